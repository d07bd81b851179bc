# 0 "text.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "text.c"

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
# 3 "text.c" 2

int console_printf(const char *format, ...);

int hex_digit(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    c |= 0x20;
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

int parse_hex_byte(const char *text)
{
    int high = hex_digit(text[0]);
    if (high < 0)
        return -1;
    int low = hex_digit(text[1]);
    return low < 0 ? -1 : high << 4 | low;
}

void format_hex16(char *text, uint16_t value)
{
    for (int at = 0; at < 4; at++)
        text[at] = "0123456789abcdef"[value >> (12 - 4 * at) & 15];
    text[4] = '\0';
}

const char *skip_blanks(const char *text)
{
    while (*text == ' ' || *text == '\t')
        text++;
    return text;
}

uint32_t parse_decimal(const char *text)
{
    uint32_t value = 0;
    for (; *text >= '0' && *text <= '9'; text++)
        value = value * 10 + (uint32_t)(*text - '0');
    return value;
}

_Bool starts_with(const char *text, const char *prefix)
{
    while (*prefix)
        if (*text++ != *prefix++)
            return 0;
    return 1;
}

unsigned utf8_length(uint8_t first)
{
    return first < 0x80 ? 1 : first < 0xc2 ? 0 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : first < 0xf5 ? 4 : 0;
}

void report_voltage(unsigned channel, uint16_t millivolts)
{
    console_printf("channel %u: %u.%03u V\n", channel, millivolts / 1000u, millivolts % 1000u);
}
