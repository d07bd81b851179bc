# 0 "sensors.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "sensors.c"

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
# 3 "sensors.c" 2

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
