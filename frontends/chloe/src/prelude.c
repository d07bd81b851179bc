/* Generated from Chloe. An address is a byte address divided by 8, so adding 1 moves it by a cell. */
typedef long long chloe_cell;
#define chloe_at(address) (*(chloe_cell *)((unsigned long)(address) * 8))
chloe_cell chloe_new(chloe_cell count);
void chloe_free(chloe_cell address);

/* The least integer modulo -1 is 0 in Chloe, and undefined in C. */
static inline __attribute__((always_inline, unused)) chloe_cell chloe_remainder(chloe_cell a, chloe_cell b) {
    return b == -1 ? 0 : a % b;
}
