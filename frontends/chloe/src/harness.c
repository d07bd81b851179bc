int printf(const char *, ...);
static long chloe_checks;

/* Stops at the first difference, since a wrong address cannot be followed. */
static __attribute__((unused)) void chloe_expect(const char *place, chloe_cell found, chloe_cell expected) {
    chloe_checks++;
    if (found == expected) return;
    printf("failed: %s is %lld, not %lld\n", place, found, expected);
    exit(1);
}

/* The start of a block that is seen for the first time. */
static __attribute__((unused)) chloe_cell chloe_claim(const char *place, chloe_cell start, chloe_cell count) {
    struct chloe_block **link = &chloe_live, *block;
    while ((block = *link) && chloe_start(block) != start) link = &block->next;
    chloe_expect(place, block ? block->count : 0, count);
    *link = block->next;
    return start;
}
