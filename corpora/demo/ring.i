# 0 "ring.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "ring.c"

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
# 3 "ring.c" 2



struct ring {
    uint8_t data[64u];
    uint16_t written, taken;
    uint32_t overruns;
};

void ring_reset(struct ring *ring)
{
    ring->written = ring->taken = 0;
    ring->overruns = 0;
}

unsigned ring_count(const struct ring *ring)
{
    return (uint16_t)(ring->written - ring->taken);
}

_Bool ring_is_full(const struct ring *ring)
{
    return ring_count(ring) >= 64u;
}

_Bool ring_put(struct ring *ring, uint8_t byte)
{
    if (ring_is_full(ring)) {
        ring->overruns++;
        return 0;
    }
    ring->data[ring->written++ % 64u] = byte;
    return 1;
}

int ring_get(struct ring *ring)
{
    if (ring->written == ring->taken)
        return -1;
    return ring->data[ring->taken++ % 64u];
}

int ring_peek(const struct ring *ring, unsigned ahead)
{
    return ahead < ring_count(ring) ? ring->data[(ring->taken + ahead) % 64u] : -1;
}

unsigned ring_skip(struct ring *ring, unsigned most)
{
    unsigned count = ring_count(ring);
    if (count > most)
        count = most;
    ring->taken += count;
    return count;
}


unsigned ring_contiguous(const struct ring *ring)
{
    unsigned to_end = 64u - ring->taken % 64u, count = ring_count(ring);
    return count < to_end ? count : to_end;
}
