/* The sum loop of the paper, corrected: it clears its registers and returns the sum. The sum wraps at 32 bits. */

#define SUM(n) ((unsigned)((n) * ((n) + 1) / 2))

/*@ requires n >= 1;
    assigns \nothing;
    ensures \result == SUM(n);
    at again:
      loop invariant r0 == n && r2 < n;
      loop invariant r1 == SUM(r2);
      loop variant n - r2;
*/
unsigned loop(unsigned n);

/*@ ensures \result == 55; */
int main(void) {
    int s = 10;
    int result = loop(s);
    return result;
}
