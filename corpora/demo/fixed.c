/* Fixed-point control arithmetic. */
#include "types.h"

typedef int16_t q15;
typedef int32_t q16_16;

static int32_t clamp(int32_t value, int32_t least, int32_t most)
{
    return value < least ? least : value > most ? most : value;
}

q15 q15_add(q15 a, q15 b)
{
    return (q15)clamp(a + b, -32768, 32767);
}

q15 q15_multiply(q15 a, q15 b)
{
    return (q15)clamp((a * b + 0x4000) >> 15, -32768, 32767);
}

q16_16 q16_multiply(q16_16 a, q16_16 b)
{
    return (q16_16)((int64_t)a * b >> 16);
}

int32_t q16_round(q16_16 value)
{
    return (value >> 16) + (value >> 15 & 1);
}

uint32_t adc_to_millivolts(uint16_t reading)
{
    return (reading & 0xfff) * 3300u / 4095;
}

int32_t low_pass(int32_t *state, int16_t sample)
{
    *state += sample - *state / 16;
    return *state / 16;
}

int32_t limit_slew(int32_t now, int32_t wanted, uint16_t step)
{
    return now + clamp(wanted - now, -step, step);
}

struct pi_controller {
    q15 proportional, integral;
    int32_t sum, limit;
};

int32_t pi_step(struct pi_controller *pi, q15 error)
{
    pi->sum = clamp(pi->sum + pi->integral * error, -pi->limit, pi->limit);
    return (pi->proportional * error + pi->sum) >> 15;
}

uint32_t add_saturating(uint32_t a, uint32_t b)
{
    uint32_t sum;
    return __builtin_add_overflow(a, b, &sum) ? 0xffffffffu : sum;
}
