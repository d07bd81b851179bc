/* The sum loop as the paper prints it. Even from cleared registers, it leaves the sum in r1 and returns n. */

/*@ requires n >= 1 && r1 == 0 && r2 == 0;
    ensures \result == (unsigned)(n * (n + 1) / 2);
*/
unsigned loop(unsigned n);

int main(void) {
    int s = 10;
    int result = loop(s);
    return result;
}
