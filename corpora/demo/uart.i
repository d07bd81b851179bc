# 0 "uart.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "uart.c"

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
# 3 "uart.c" 2

struct uart {
    volatile uint32_t status, data, divisor;
    volatile struct {
        unsigned enable : 1, parity : 2, two_stop_bits : 1, : 4, receive_interrupt : 1, send_interrupt : 1;
    } control;
};

enum { RECEIVED = 1 << 0, SEND_READY = 1 << 1, FRAMING_ERROR = 1 << 4, OVERRUN = 1 << 5 };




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

_Bool uart_try_send(struct uart *uart, uint8_t byte)
{
    if (!(uart->status & SEND_READY))
        return 0;
    uart->data = byte;
    return 1;
}

void uart_send(struct uart *uart, uint8_t byte)
{
    while (!(uart->status & SEND_READY)) {
    }
    uart->data = byte;
}

void console_interrupt(void)
{
    uint32_t status = ((struct uart *)0x40011000)->status;
    if (status & (FRAMING_ERROR | OVERRUN)) {
        uart_errors++;
        ((struct uart *)0x40011000)->status = status & (FRAMING_ERROR | OVERRUN);
    } else if (status & RECEIVED) {
        on_byte((uint8_t)((struct uart *)0x40011000)->data);
    }
}

void watchdog_feed(void)
{
    (*(volatile uint16_t *)0x40003000) = 0x5555;
    (*(volatile uint16_t *)0x40003000) = 0xaaaa;
}
