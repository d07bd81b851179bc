/* Blocks of the heap. A function's name gives its verdict. */
#include <stdlib.h>

int total;

/*@ requires \valid(kept);
    assigns \nothing;
    ensures *kept == \old(*kept) && total == \old(total);
    ensures \result == \null || \valid(\result) && *\result == 7;
*/
int *holds_fresh(int *kept) {
    int *cell = malloc(sizeof *cell), *other = malloc(sizeof *other);
    if (cell) *cell = 7;
    if (other) *other = 8;
    free(other);
    return cell;
}

/*@ ensures \result == \null || \valid(\result); */
int *fails_returns_a_freed_block(void) {
    int *cell = malloc(sizeof *cell);
    free(cell);
    return cell;
}

/*@ ensures \result == 0; */
int holds_cleared(void) {
    int *cells = calloc(4, sizeof *cells);
    return cells ? cells[3] : 0;
}

/*@ ensures \result == 0; */
int fails_not_cleared(void) {
    int *cells = malloc(4 * sizeof *cells);
    return cells && cells[3];
}

/*@ ensures \true; */
void holds_freed_on_another_path(int early) {
    int *cell = malloc(sizeof *cell);
    if (early) free(cell);
    if (cell && !early) *cell = 1;
}

/*@ ensures \true; */
void fails_freed_on_one_path(int early) {
    int *cell = malloc(sizeof *cell);
    if (early) free(cell);
    if (cell) *cell = 1;
}

/*@ ensures \true; */
void fails_freed_twice(void) {
    int *cell = malloc(sizeof *cell);
    free(cell);
    free(cell);
}

/*@ ensures \true; */
void fails_unchecked(void) { *(int *)malloc(sizeof(int)) = 1; }

/*@ ensures \true; */
void fails_too_small(void) {
    int *cell = malloc(sizeof(short));
    if (cell) *cell = 1;
}

/*@ requires \valid(given); */
void open_frees_the_callers(int *given) { free(given); }

/* A late round frees what the next one writes. */
/*@ ensures \true; */
void open_frees_in_a_loop(unsigned n) {
    int *cell = malloc(sizeof *cell);
    if (!cell) return;
    /*@ loop invariant i <= n; */
    for (unsigned i = 0; i < n; i++) {
        *cell = 1;
        if (i == 900) free(cell);
    }
}
