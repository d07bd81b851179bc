/* Loops of any length in both languages, on AArch64, with interrupts masked around the one in assembly. */
#include <stddef.h>

/*@ requires \valid(words + (0 .. count - 1));
    assigns words[0 .. count - 1];
    guarded words[0 .. count - 1] by (daif & 0x80) != 0;
    ensures \forall integer k; 0 <= k < count ==> words[k] == value;
    at next:
      loop invariant x0 == (size_t)words && x1 == count && w2 == value && x3 <= count;
      loop invariant \forall integer k; 0 <= k < x3 ==> words[k] == value;
      loop assigns words[0 .. count - 1];
      loop variant count - x3;
*/
void fill(unsigned *words, size_t count, unsigned value);

/*@ requires \valid_read(words + (0 .. count - 1));
    assigns \nothing;
    ensures \result <= count && (\result < count ==> words[\result] == value);
    ensures \forall integer k; 0 <= k < \result ==> words[k] != value;
*/
size_t find(const unsigned *words, size_t count, unsigned value) {
    size_t at = 0;
    /*@ loop invariant at <= count;
        loop invariant \forall integer k; 0 <= k < at ==> words[k] != value;
        loop variant count - at;
    */
    while (at < count && words[at] != value) at++;
    return at;
}

unsigned table[1000];

/*@ ensures \result == 1000; */
size_t find_what_is_not_there(void) {
    fill(table, 1000, 7);
    return find(table, 1000, 8);
}
