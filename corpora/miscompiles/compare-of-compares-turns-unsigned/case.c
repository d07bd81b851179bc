#include "../../demo/types.h"

int32_t rank_gap(int32_t mine, int32_t theirs)
{
    int32_t behind = mine < theirs;
    int32_t ahead = theirs < mine;
    return 20 + (behind < ahead);
}
