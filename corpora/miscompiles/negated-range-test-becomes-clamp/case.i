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

int32_t outside_window(int32_t v, int32_t if_neg, int32_t if_pos)
{
    int32_t marker = v < 0 ? if_neg : if_pos;
    _Bool outside = !((uint32_t)v < 1000u);
    return outside ? v : marker;
}
