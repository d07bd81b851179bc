/* Loops and their annotations. A function's name gives its verdict: holds, fails, or open for neither. */
#include <stddef.h>

int total, other, table[1000];

/*@ requires 0 <= n < 30000; ensures \result == n * (n + 1) / 2; */
int holds_sum(int n) {
    int sum = 0;
    /*@ loop invariant 1 <= i <= n + 1 && sum == (i - 1) * i / 2; loop variant n - i; */
    for (int i = 1; i <= n; i++) sum += i;
    return sum;
}

/*@ requires 0 <= n <= 65536; ensures \result == n * (n + 1) / 2; */
int open_sum_that_overflows_in_its_last_round(int n) {
    int sum = 0;
    /*@ loop invariant 1 <= i <= n + 1 && sum == (i - 1) * i / 2; */
    for (int i = 1; i <= n; i++) sum += i;
    return sum;
}

/*@ requires 0 <= n < 30000; ensures \result == n * (n + 1) / 2; */
int fails_sum(int n) {
    int sum = 0;
    /*@ loop invariant sum == (i - 1) * i / 2; */
    for (int i = 1; i < n; i++) sum += i;
    return sum;
}

/*@ ensures \result == 0; */
int fails_invariant_on_entry(int n) {
    int i = 0;
    /*@ loop invariant i > 0; */
    while (i < n) i++;
    return 0;
}

/*@ ensures \result == 0; */
int fails_invariant_in_the_third_round(int n) {
    /*@ loop invariant i < 3; */
    for (int i = 0; i < n; i++) {}
    return 0;
}

/*@ requires n == 2000; ensures \result < 1000; */
unsigned fails_false_only_after_many_rounds(unsigned n) {
    unsigned i = 0;
    /*@ loop invariant i < 1000; */
    while (i < n) i++;
    return i;
}

/*@ requires n == 6000 && total == 1; ensures total == 1; */
void fails_change_that_shows_late(unsigned n) {
    /*@ loop invariant \true; */
    for (unsigned i = 0; i < n; i++) if (i == 5000) total = 0;
}

/*@ ensures \result == 0; */
int open_variable_that_changes_late(unsigned n) {
    int a = 0, b = 0, c[2] = {0, 0};
    /*@ loop invariant \true; */
    for (unsigned i = 0; i < n; i++) { c[1] = b; b = a; a = i > 5000; }
    return c[1];
}

/*@ ensures \result == 0; */
int open_local_array_that_changes_late(unsigned n) {
    int cells[4] = {0};
    /*@ loop invariant \true; */
    for (unsigned i = 0; i < n; i++) if (i > 5000) cells[i & 3] = 1;
    return cells[2];
}

/*@ ensures \result == 0; */
int open_local_written_through_a_moving_pointer(unsigned n) {
    int cell = 0, *p = &other;
    /*@ loop invariant \true; */
    for (unsigned i = 0; i < n; i++) { *p = 1; if (i > 5000) p = &cell; }
    return cell;
}

/*@ ensures other == \old(other); */
void holds_what_the_loop_leaves_alone(unsigned n) {
    /*@ loop invariant \true; */
    for (unsigned i = 0; i < n; i++) table[i % 1000] = total = 3;
}

/*@ ensures \true; */
void open_wrong_loop_assigns(void) {
    /*@ loop invariant i <= 2; loop assigns i, total; */
    for (unsigned i = 0; i < 2; i++) other = 1;
}

/*@ ensures \true; */
void open_variant_that_does_not_fall(unsigned n) {
    /*@ loop invariant \true; loop variant n; */
    while (n) {}
}

/*@ ensures \result == n; */
unsigned open_without_an_invariant(unsigned n) { unsigned i = 0; while (i < n) i++; return i; }

/*@ requires n <= 6; ensures \result == 3 * n; */
unsigned holds_by_unrolling(unsigned n) { unsigned sum = 0; while (n--) sum += 3; return sum; }

/*@ requires n > 0 && \valid_read(a + (0 .. n - 1));
    ensures \forall integer k; 0 <= k < n ==> a[k] <= \result;
    ensures \exists integer k; 0 <= k < n && a[k] == \result;
*/
int holds_maximum(const int *a, int n) {
    int best = 0;
    /*@ loop invariant 0 <= best < i <= n;
        loop invariant \forall integer k; 0 <= k < i ==> a[k] <= a[best];
        loop variant n - i;
    */
    for (int i = 1; i < n; i++) if (a[i] > a[best]) best = i;
    return a[best];
}

/*@ requires n > 0 && \valid_read(a + (0 .. n - 1));
    ensures \forall integer k; 0 <= k < n ==> a[k] <= \result;
*/
int fails_maximum(const int *a, int n) {
    int best = 0;
    /*@ loop invariant 0 <= best < n && 1 <= i; */
    for (int i = 1; i < n - 1; i++) if (a[i] > a[best]) best = i;
    return a[best];
}

/*@ requires \valid(to + (0 .. n - 1)) && \valid_read(from + (0 .. n - 1)) && \separated(to + (0 .. n - 1), from + (0 .. n - 1));
    assigns to[0 .. n - 1];
    ensures \forall integer k; 0 <= k < n ==> to[k] == \old(from[k]);
*/
void holds_copy(char *to, const char *from, size_t n) {
    /*@ loop invariant i <= n && \forall integer k; 0 <= k < i ==> to[k] == \at(from[k], Pre);
        loop assigns i, to[0 .. i - 1];
    */
    for (size_t i = 0; i < n; i++) to[i] = from[i];
}

/*@ requires n <= 1000; ensures \forall integer k; 0 <= k < n ==> table[k] == 0; */
void holds_moving_pointer(unsigned n) {
    int *p = table;
    /*@ loop invariant n <= \at(n, Pre) && p == table + (\at(n, Pre) - n);
        loop invariant \forall integer k; 0 <= k < \at(n, Pre) - n ==> table[k] == 0;
    */
    while (n > 0) { *p++ = 0; n--; }
}

/*@ requires rows <= 1000; ensures \result == 7 * rows; */
unsigned holds_nested(unsigned rows) {
    unsigned count = 0;
    /*@ loop invariant i <= rows && count == 7 * i; */
    for (unsigned i = 0; i < rows; i++) {
        unsigned j = 0;
        /*@ loop invariant j < 7 && count == 7 * i + j; */
        do count++; while (++j < 7);
    }
    return count;
}
