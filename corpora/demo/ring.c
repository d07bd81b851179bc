/* A byte queue between an interrupt handler and the main loop. The counters run freely and wrap. */
#include "types.h"

#define RING_SIZE 64u

struct ring {
    uint8_t data[RING_SIZE];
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

bool ring_is_full(const struct ring *ring)
{
    return ring_count(ring) >= RING_SIZE;
}

bool ring_put(struct ring *ring, uint8_t byte)
{
    if (ring_is_full(ring)) {
        ring->overruns++;
        return false;
    }
    ring->data[ring->written++ % RING_SIZE] = byte;
    return true;
}

int ring_get(struct ring *ring)
{
    if (ring->written == ring->taken)
        return -1;
    return ring->data[ring->taken++ % RING_SIZE];
}

int ring_peek(const struct ring *ring, unsigned ahead)
{
    return ahead < ring_count(ring) ? ring->data[(ring->taken + ahead) % RING_SIZE] : -1;
}

unsigned ring_skip(struct ring *ring, unsigned most)
{
    unsigned count = ring_count(ring);
    if (count > most)
        count = most;
    ring->taken += count;
    return count;
}

/* How many bytes a DMA transfer can take without wrapping. */
unsigned ring_contiguous(const struct ring *ring)
{
    unsigned to_end = RING_SIZE - ring->taken % RING_SIZE, count = ring_count(ring);
    return count < to_end ? count : to_end;
}
