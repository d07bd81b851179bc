#include "../../demo/types.h"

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
