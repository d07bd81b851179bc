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

struct name { char text[16]; };
struct record { uint32_t owner : 24, level : 8; struct name label; uint32_t serial; struct name note; uint32_t state : 6, spare : 26; };

void stamp_record(struct record *r)
{
    r->level = 70;
    r->label = (struct name){"unnamed record."};
    r->serial = 0x01020304u;
    r->note = (struct name){"nothing to add."};
    r->state = 3;
}
