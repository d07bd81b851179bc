# 0 "case.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "case.c"
# 1 "../../demo/types.h" 1

typedef signed char int8_t;
typedef unsigned char uint8_t;
typedef short int16_t;
typedef unsigned short uint16_t;
typedef int int32_t;
typedef unsigned uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;
typedef __typeof__(sizeof 0) size_t;
# 2 "case.c" 2

uint16_t tally[12];

static inline void add_pair(uint16_t *at, uint32_t both)
{
    uint32_t pair;
    __builtin_memcpy(&pair, at, sizeof pair);
    pair += both;
    __builtin_memcpy(at, &pair, sizeof pair);
}

void spread_votes(uint32_t both)
{
    for (int k = 0; k < 6; k++) {
        add_pair(&tally[k], both);
        add_pair(&tally[k + 2], both);
    }
}
