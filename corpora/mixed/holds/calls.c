/* Calls in both directions, with arguments in registers and on the stack, and a global of each side. */

unsigned calls;
extern unsigned bias;

/*@ assigns calls;
    ensures \result == (unsigned)(a + 2 * b + 3 * c + 4 * d + 5 * e + 6 * f + 7 * g + 8 * h + 9 * i + 10 * j);
*/
unsigned weigh(unsigned a, unsigned b, unsigned c, unsigned d, unsigned e, unsigned f, unsigned g, unsigned h,
               unsigned i, unsigned j) {
    calls++;
    return a + 2 * b + 3 * c + 4 * d + 5 * e + 6 * f + 7 * g + 8 * h + 9 * i + 10 * j;
}

/* Calls weigh with its last two arguments exchanged, adds bias, and counts itself too. */
/*@ assigns calls;
    ensures \result == (unsigned)(a + 2 * b + 3 * c + 4 * d + 5 * e + 6 * f + 7 * g + 8 * h + 9 * j + 10 * i + bias);
    ensures calls == (unsigned)(\old(calls) + 2);
*/
unsigned relay(unsigned a, unsigned b, unsigned c, unsigned d, unsigned e, unsigned f, unsigned g, unsigned h,
               unsigned i, unsigned j);

int main(void) {
    unsigned weight = relay(1, 0, 0, 0, 1, 0, 0, 0, 2, 1);
    //@ assert weight == 42 && calls == 2;
    return weight;
}
