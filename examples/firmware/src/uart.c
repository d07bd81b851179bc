#include "thermostat.h"

struct uart {
    volatile uint32_t status, data, divider, control;
};

#define UART ((struct uart *)0x40004400)

enum { ENABLE = 1 << 13, TRANSMIT = 1 << 3 };

void uart_start(uint32_t baud)
{
    UART->divider = CLOCK_HZ / baud;
    UART->control |= ENABLE | TRANSMIT;
}

/* The transmit queue holds more than one reading. */
void uart_put_hex(uint32_t value)
{
    for (int shift = 12; shift >= 0; shift -= 4)
        UART->data = "0123456789abcdef"[value >> shift & 15];
}
