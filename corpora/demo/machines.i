# 0 "machines.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "machines.c"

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
# 3 "machines.c" 2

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
    _Bool pressed;
};


_Bool debounce(struct button *button, _Bool level)
{
    _Bool was_pressed = button->pressed;
    button->history = (uint8_t)(button->history << 1 | level);
    if (button->history == 0xff)
        button->pressed = 1;
    else if (button->history == 0)
        button->pressed = 0;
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
    _Bool escaped;
};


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
        slip->escaped = 1;
        return 0;
    }
    slip->escaped = 0;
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
