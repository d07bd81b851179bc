/* Time keeping, and a list of timers sorted by deadline. */
#include "types.h"

uint32_t ticks_now(void);
void read_clock(uint32_t *seconds);

struct timer {
    struct timer *next;
    uint32_t deadline, period;
};

/* Right across the wrap of the counter. */
bool is_before(uint32_t a, uint32_t b)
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
        return NULL;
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

bool is_leap_year(uint16_t year)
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
