/* Conditioning of sensor readings, in floating point and in integers. */
#include "types.h"

struct calibration {
    float gain, offset;
};

float calibrated(const struct calibration *calibration, int16_t raw)
{
    return raw * calibration->gain + calibration->offset;
}

float dead_band(float value, float width)
{
    return __builtin_fabsf(value) < width ? 0.0f : value;
}

uint8_t duty_cycle(float fraction)
{
    if (!(fraction > 0.0f))
        return 0;
    return fraction < 1.0f ? (uint8_t)(fraction * 255.0f) : 255;
}

int16_t median_of_three(int16_t a, int16_t b, int16_t c)
{
    int16_t low = a < b ? a : b, high = a < b ? b : a;
    return c < low ? low : c > high ? high : c;
}

int16_t mean_of_eight(const int16_t samples[8])
{
    int32_t sum = 0;
    for (int at = 0; at < 8; at++)
        sum += samples[at];
    return (int16_t)(sum / 8);
}

struct range {
    int16_t least, most;
};

struct range widen_range(struct range range, int16_t sample)
{
    if (sample < range.least)
        range.least = sample;
    if (sample > range.most)
        range.most = sample;
    return range;
}
