/* Bit manipulation. */
#include "types.h"

uint32_t field_get(uint32_t word, unsigned low, unsigned width)
{
    return word >> low & ((1u << width) - 1);
}

uint32_t field_set(uint32_t word, unsigned low, unsigned width, uint32_t value)
{
    uint32_t mask = ((1u << width) - 1) << low;
    return (word & ~mask) | (value << low & mask);
}

int32_t sample_from_24_bits(uint32_t raw)
{
    return (int32_t)((raw & 0xffffff) ^ 0x800000) - 0x800000;
}

uint32_t round_up_to_power_of_two(uint32_t size)
{
    return size <= 1 ? 1 : 2u << (31 - __builtin_clz(size - 1));
}

uint8_t mirror_byte(uint8_t byte)
{
    byte = (uint8_t)(byte << 4 | byte >> 4);
    byte = (uint8_t)((byte & 0x33) << 2 | (byte >> 2 & 0x33));
    return (uint8_t)((byte & 0x55) << 1 | (byte >> 1 & 0x55));
}

uint16_t from_gray_code(uint16_t code)
{
    for (unsigned step = 8; step; step /= 2)
        code ^= code >> step;
    return code;
}

uint64_t rotate_left_64(uint64_t word, unsigned count)
{
    return word << (count & 63) | word >> (-count & 63);
}

/* Claims the lowest free slot of 32, or gives -1. */
int claim_slot(uint32_t *used)
{
    if (*used == 0xffffffffu)
        return -1;
    int slot = __builtin_ctz(~*used);
    *used |= 1u << slot;
    return slot;
}

void bitmap_assign(uint32_t *bitmap, size_t index, bool value)
{
    if (value)
        bitmap[index / 32] |= 1u << index % 32;
    else
        bitmap[index / 32] &= ~(1u << index % 32);
}
