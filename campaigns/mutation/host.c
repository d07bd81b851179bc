// Prints the digest of all the trials of a source. It is built with sanitizers, which stop at undefined behaviour.
#include <stdio.h>

unsigned trial(unsigned);

int main(void) {
    unsigned all = 0;
    for (unsigned number = 0; number < TRIALS; number++) all = all * 31 + trial(number);
    printf("%x\n", all);
}
