/* Spelled so that one preprocessed file serves both 32-bit and 64-bit ARM. */
typedef signed char int8_t;
typedef unsigned char uint8_t;
typedef short int16_t;
typedef unsigned short uint16_t;
typedef int int32_t;
typedef unsigned uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;
typedef __typeof__(sizeof 0) size_t;

#define bool _Bool
#define true 1
#define false 0
#define NULL ((void *)0)
