# 0 "packet.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "packet.c"

# 1 "types.h" 1

typedef signed char int8_t;
typedef unsigned char uint8_t;
typedef short int16_t;
typedef unsigned short uint16_t;
typedef int int32_t;
typedef unsigned uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;
typedef __typeof__(sizeof 0) size_t;
# 3 "packet.c" 2

void *memcpy(void *to, const void *from, size_t length);
int radio_send(const void *bytes, size_t length);

uint16_t read_be16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

uint32_t read_le32(const uint8_t *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

void write_be32(uint8_t *bytes, uint32_t word)
{
    bytes[0] = (uint8_t)(word >> 24);
    bytes[1] = (uint8_t)(word >> 16);
    bytes[2] = (uint8_t)(word >> 8);
    bytes[3] = (uint8_t)word;
}

struct __attribute__((packed)) header {
    uint8_t version : 3, needs_reply : 1, kind : 4;
    uint16_t length;
    uint32_t sender;
};

_Bool header_is_valid(const struct header *header)
{
    return header->version == 2 && header->kind < 12 && header->length <= 240;
}

int send_reply(const struct header *request, uint32_t self)
{
    struct header reply = {.version = 2, .kind = request->kind, .length = 0, .sender = self};
    return radio_send(&reply, sizeof reply);
}

struct can_id {
    uint8_t priority, source;
    uint32_t group;
};

struct can_id can_split(uint32_t identifier)
{
    struct can_id id = {identifier >> 26 & 7, identifier & 0xff, identifier >> 8 & 0x3ffff};
    if ((id.group >> 8 & 0xff) < 240)
        id.group &= ~0xffu;
    return id;
}

uint32_t can_join(struct can_id id)
{
    return (uint32_t)id.priority << 26 | id.group << 8 | id.source;
}

uint32_t zigzag(int32_t value)
{
    return (uint32_t)value << 1 ^ (uint32_t)(value >> 31);
}

size_t write_varint(uint8_t *bytes, uint32_t value)
{
    size_t length = 0;
    for (; value >= 0x80; value >>= 7)
        bytes[length++] = (uint8_t)(value | 0x80);
    bytes[length++] = (uint8_t)value;
    return length;
}
