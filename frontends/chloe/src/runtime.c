void *malloc(__SIZE_TYPE__);
void free(void *);
void exit(int);

static struct chloe_block {
    struct chloe_block *next;
    chloe_cell count, cells[];
} *chloe_live, *chloe_retired;
static chloe_cell chloe_retired_cells;

static chloe_cell chloe_start(struct chloe_block *block) { return (unsigned long)block->cells / 8; }

chloe_cell chloe_new(chloe_cell count) {
    int fits = count > 0 && count < __PTRDIFF_MAX__ / 16;
    struct chloe_block *block = fits ? malloc(sizeof *block + count * 8) : 0;
    if (!block) exit(3);
    block->next = chloe_live;
    block->count = count;
    chloe_live = block;
    return chloe_start(block);
}

/* Any cell frees its block. Freed blocks are held back, so that a dangling address equals no new one. */
void chloe_free(chloe_cell address) {
    struct chloe_block **link = &chloe_live, *block;
    while ((block = *link) && (address < chloe_start(block) || address >= chloe_start(block) + block->count))
        link = &block->next;
    if (!block) exit(4);
    *link = block->next;
    block->next = chloe_retired;
    chloe_retired = block;
    if ((chloe_retired_cells += block->count) < 1 << 24) return;
    for (chloe_retired_cells = 0; (block = chloe_retired); free(block)) chloe_retired = block->next;
}
