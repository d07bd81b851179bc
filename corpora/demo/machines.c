/* State machines. */
#include "types.h"

enum charge_state { IDLE, PRECHARGE, CONSTANT_CURRENT, CONSTANT_VOLTAGE, FULL, FAULT };

void set_charge_current(unsigned milliamps);

enum charge_state charger_next(enum charge_state state, unsigned millivolts, unsigned milliamps)
{
    if (millivolts > 4300)
        return FAULT;
    switch (state) {
    case IDLE: return millivolts < 3000 ? PRECHARGE : CONSTANT_CURRENT;
    case PRECHARGE: return millivolts < 3000 ? PRECHARGE : IDLE;
    case CONSTANT_CURRENT: return millivolts < 4200 ? CONSTANT_CURRENT : CONSTANT_VOLTAGE;
    case CONSTANT_VOLTAGE: return milliamps < 50 ? FULL : CONSTANT_VOLTAGE;
    case FULL: return millivolts < 4050 ? IDLE : FULL;
    default: return FAULT;
    }
}

void charger_enter(enum charge_state state)
{
    set_charge_current(state == PRECHARGE ? 100 : state == CONSTANT_CURRENT || state == CONSTANT_VOLTAGE ? 1000 : 0);
}

struct button {
    uint8_t history;
    bool pressed;
};

/* True once for each press. */
bool debounce(struct button *button, bool level)
{
    bool was_pressed = button->pressed;
    button->history = (uint8_t)(button->history << 1 | level);
    if (button->history == 0xff)
        button->pressed = true;
    else if (button->history == 0)
        button->pressed = false;
    return button->pressed && !was_pressed;
}

int32_t encoder_position;

void encoder_edge(unsigned pins)
{
    static const int8_t step[16] = {0, 1, -1, 0, -1, 0, 0, 1, 1, 0, 0, -1, 0, -1, 1, 0};
    static uint8_t last;
    last = (last << 2 | (pins & 3)) & 15;
    encoder_position += step[last];
}

struct slip_decoder {
    uint8_t frame[32];
    uint8_t length;
    bool escaped;
};

/* The length of the frame that this byte ends, or 0. */
unsigned slip_receive(struct slip_decoder *slip, uint8_t byte)
{
    unsigned length = slip->length;
    if (byte == 0xc0) {
        slip->length = 0;
        return length;
    }
    if (slip->escaped)
        byte = byte == 0xdc ? 0xc0 : 0xdb;
    else if (byte == 0xdb) {
        slip->escaped = true;
        return 0;
    }
    slip->escaped = false;
    if (length < sizeof slip->frame)
        slip->frame[slip->length++] = byte;
    return 0;
}

struct handler {
    int (*run)(void *context, int event);
    void *context;
};

int dispatch_event(const struct handler *handlers, unsigned count, unsigned event)
{
    if (event >= count || !handlers[event].run)
        return -1;
    return handlers[event].run(handlers[event].context, (int)event);
}
