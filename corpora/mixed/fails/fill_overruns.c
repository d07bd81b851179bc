/* The loop tests its counter after the store, so it writes one word too many. */
#include <stddef.h>

/*@ requires \valid(words + (0 .. count - 1));
    ensures \forall integer k; 0 <= k < count ==> words[k] == value;
    at next:
      loop invariant x0 == (size_t)words && x1 == count && w2 == value && x3 <= count;
      loop invariant \forall integer k; 0 <= k < x3 ==> words[k] == value;
*/
void fill(unsigned *words, size_t count, unsigned value);
