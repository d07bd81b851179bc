# 0 "timers.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "timers.c"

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
# 3 "timers.c" 2

uint32_t ticks_now(void);
void read_clock(uint32_t *seconds);

struct timer {
    struct timer *next;
    uint32_t deadline, period;
};


_Bool is_before(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}

void timer_start(struct timer *timer, uint32_t period)
{
    timer->deadline = ticks_now() + period;
    timer->period = period;
}

void timer_insert(struct timer **list, struct timer *timer)
{
    while (*list && !is_before(timer->deadline, (*list)->deadline))
        list = &(*list)->next;
    timer->next = *list;
    *list = timer;
}

struct timer *timer_take_due(struct timer **list, uint32_t now)
{
    struct timer *first = *list;
    if (!first || is_before(now, first->deadline))
        return ((void *)0);
    *list = first->next;
    first->deadline += first->period;
    return first;
}

uint64_t extend_ticks(uint32_t low)
{
    static uint64_t total;
    total += low - (uint32_t)total;
    return total;
}

_Bool is_leap_year(uint16_t year)
{
    return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
}

uint8_t from_bcd(uint8_t bcd)
{
    return (uint8_t)((bcd >> 4) * 10 + (bcd & 15));
}

uint32_t seconds_until(uint32_t moment)
{
    uint32_t now;
    read_clock(&now);
    return moment > now ? moment - now : 0;
}
