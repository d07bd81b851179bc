typedef unsigned int bossa_word;
typedef char bossa_word_has_32_bits[sizeof(bossa_word) == 4 ? 1 : -1];

#define BOSSA_PROCESSES 32u
#define BOSSA_NOBODY BOSSA_PROCESSES

/* One copy of each move and of the scan keeps the code small, and its loops easy to validate. */
#ifdef __GNUC__
#define BOSSA_HELPER static inline __attribute__((unused))
#define BOSSA_SHARED __attribute__((unused, noinline))
#else
#define BOSSA_HELPER static inline
#define BOSSA_SHARED
#endif

BOSSA_HELPER bossa_word bossa_less(bossa_word a, bossa_word b) { return (int)a < (int)b; }

BOSSA_HELPER bossa_word bossa_equal(bossa_word a, bossa_word b) { return a == b; }

BOSSA_HELPER bossa_word bossa_divide(bossa_word a, bossa_word b)
{
    return b == 0u ? 0u : b == ~0u ? 0u - a : (bossa_word)((int)a / (int)b);
}

BOSSA_HELPER bossa_word bossa_remainder(bossa_word a, bossa_word b)
{
    return b == 0u ? a : b == ~0u ? 0u : (bossa_word)((int)a % (int)b);
}
