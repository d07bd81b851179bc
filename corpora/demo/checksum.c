/* Checksums of the kinds that serial protocols and boot loaders use. */
#include "types.h"

uint8_t crc8_update(uint8_t crc, uint8_t byte)
{
    crc ^= byte;
    for (int bit = 0; bit < 8; bit++)
        crc = crc & 0x80 ? (uint8_t)(crc << 1) ^ 0x07 : (uint8_t)(crc << 1);
    return crc;
}

static const uint16_t crc16_of_nibble[16] = {
    0x0000, 0x1021, 0x2042, 0x3063, 0x4084, 0x50a5, 0x60c6, 0x70e7,
    0x8108, 0x9129, 0xa14a, 0xb16b, 0xc18c, 0xd1ad, 0xe1ce, 0xf1ef,
};

uint16_t crc16_update(uint16_t crc, uint8_t byte)
{
    crc = (uint16_t)(crc << 4) ^ crc16_of_nibble[(crc >> 12) ^ (byte >> 4)];
    return (uint16_t)(crc << 4) ^ crc16_of_nibble[(crc >> 12) ^ (byte & 15)];
}

uint16_t crc16(const uint8_t *bytes, size_t length)
{
    uint16_t crc = 0xffff;
    while (length--)
        crc = crc16_update(crc, *bytes++);
    return crc;
}

uint32_t crc32_update(uint32_t crc, uint8_t byte)
{
    crc ^= byte;
    for (int bit = 0; bit < 8; bit++)
        crc = crc >> 1 ^ (0xedb88320u & -(crc & 1));
    return crc;
}

uint16_t internet_fold(uint32_t sum)
{
    sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t)~(sum + (sum >> 16));
}

/* The checksum of an NMEA sentence covers what stands between `$` and `*`. */
uint8_t nmea_checksum(const char *sentence)
{
    uint8_t sum = 0;
    for (const char *at = sentence + 1; *at && *at != '*'; at++)
        sum ^= (uint8_t)*at;
    return sum;
}

uint32_t name_hash(const char *name)
{
    uint32_t hash = 2166136261u;
    while (*name)
        hash = (hash ^ (uint8_t)*name++) * 16777619u;
    return hash;
}

bool has_odd_parity(uint32_t word)
{
    word ^= word >> 16;
    word ^= word >> 8;
    word ^= word >> 4;
    return 0x6996 >> (word & 15) & 1;
}
