/* A driver for a memory-mapped serial port. Every access to it must happen, once and in order. */
#include "types.h"

struct uart {
    volatile uint32_t status, data, divisor;
    volatile struct {
        unsigned enable : 1, parity : 2, two_stop_bits : 1, : 4, receive_interrupt : 1, send_interrupt : 1;
    } control;
};

enum { RECEIVED = 1 << 0, SEND_READY = 1 << 1, FRAMING_ERROR = 1 << 4, OVERRUN = 1 << 5 };

#define CONSOLE ((struct uart *)0x40011000)
#define WATCHDOG_KEY (*(volatile uint16_t *)0x40003000)

void on_byte(uint8_t byte);

uint32_t uart_errors;

void uart_set_baud(struct uart *uart, uint32_t clock, uint32_t baud)
{
    uart->divisor = (clock + baud / 2) / baud;
}

void uart_enable(struct uart *uart, unsigned parity)
{
    uart->control.parity = parity;
    uart->control.enable = 1;
}

bool uart_try_send(struct uart *uart, uint8_t byte)
{
    if (!(uart->status & SEND_READY))
        return false;
    uart->data = byte;
    return true;
}

void uart_send(struct uart *uart, uint8_t byte)
{
    while (!(uart->status & SEND_READY)) {
    }
    uart->data = byte;
}

void console_interrupt(void)
{
    uint32_t status = CONSOLE->status;
    if (status & (FRAMING_ERROR | OVERRUN)) {
        uart_errors++;
        CONSOLE->status = status & (FRAMING_ERROR | OVERRUN);
    } else if (status & RECEIVED) {
        on_byte((uint8_t)CONSOLE->data);
    }
}

void watchdog_feed(void)
{
    WATCHDOG_KEY = 0x5555;
    WATCHDOG_KEY = 0xaaaa;
}
