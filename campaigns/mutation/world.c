// The inputs and the external functions of a subject, and a digest of all that it does to them.
#include <stdarg.h>
#include <string.h>

#include "world.h"
#include "inputs.h"

u32 counter, limit, history[8], gate[2], words[LENGTH], other_words[LENGTH];
volatile u32 device;
i16 halves[LENGTH];
u8 bytes[LENGTH];
char text[LENGTH], other_text[LENGTH];
struct record records[4];
struct node nodes[8];

static u32 state, digest;

static u32 draw(void) {
    state ^= state << 13;
    state ^= state >> 17;
    return state ^= state << 5;
}

u32 below(u32 bound) { return (draw() >> 16) * bound >> 16; }

u32 any(void) {
    u32 bits = draw(), power = 1u << (bits >> 8 & 31);
    switch (bits >> 29) {
    case 0: case 1: return bits & 15;
    case 2: return bits & 255;
    case 3: return -(bits & 7);
    case 4: return power - (bits & 1);
    default: return draw();
    }
}

u64 any_wide(void) {
    u64 high = any();
    return high << 32 | any();
}

static void note(u32 value) {
    digest = (digest ^ value) * 0x9e3779b1;
    digest ^= digest >> 15;
}

static void note_bytes(const void *start, u32 size) {
    for (u32 at = 0, word; at < size; at += 4) {
        memcpy(&word, (const char *)start + at, 4);
        note(word);
    }
}

#define NOTE(object) note_bytes(&object, sizeof object)

// A callee may read and write any global. These look at a few, which keeps a trial short.
static u32 called(u32 callee, u32 argument) {
    note(callee), note(argument), note(counter), note(words[0]), note(records[0].id), NOTE(history);
    if (below(4) == 0) counter = any(), words[0] = any();
    return any();
}

u32 ask(u32 x) { return called(1, x); }
void tell(u32 x) { called(2, x); }
void warn(u32 x) { called(3, x); }
u64 ask_wide(u32 x, u64 y) { return NOTE(y), called(4, x), any_wide(); }
void tell_record(struct record record) { NOTE(record), called(5, 0); }
void tell_words(const u32 *start, u32 count) { note_bytes(start, 4 * count), called(6, count); }

u32 ask_many(u32 a, u32 b, u32 c, u32 d, u32 e, u32 f, u32 g, u32 h, u8 i, i16 j) {
    u32 all[] = {a, b, c, d, e, f, g, h, i, j};
    return NOTE(all), called(7, 0);
}

struct pair ask_pair(struct pair pair) {
    pair.first = called(8, pair.first);
    pair.second = called(8, pair.second);
    return pair;
}

void tell_text(const char *start) {
    while (*start) note(*start++);
    called(9, 0);
}

void tell_list(u32 count, ...) {
    va_list list;
    va_start(list, count);
    for (u32 i = 0; i < count; i++) note(va_arg(list, u32));
    va_end(list);
    called(10, count);
}

void fill(u32 *start, u32 count) {
    called(11, count);
    for (u32 i = 0; i < count; i++) start[i] = any();
}

static void set_up(void) {
    counter = any(), limit = any(), device = any(), gate[1] = draw();
    gate[0] = below(16) ? gate[1] >> 3 ^ 0x5bd1e995 : draw();
    for (int i = 0; i < LENGTH; i++) {
        words[i] = any(), other_words[i] = any(), halves[i] = any(), bytes[i] = any();
        text[i] = other_text[i] = 1 + below(below(4) ? 126 : 255);
    }
    other_text[below(LENGTH)] ^= 1;
    text[below(LENGTH)] = other_text[LENGTH - 1] = 0;
    for (int i = 0; i < 8; i++) {
        history[i] = any();
        nodes[i].next = i < 7 && below(8) ? &nodes[i + 1] : 0;
        nodes[i].key = below(8), nodes[i].value = any();
    }
    for (u32 at = 0; at < sizeof records; at += 4) {
        u32 word = any();
        memcpy((char *)records + at, &word, 4);
    }
}

u64 call_subject(void);

// The digest of one call. It depends on no address, so every machine gives the same.
u32 trial(u32 number) {
    state = (number + 1) * 0x9e3779b1, digest = 0;
    set_up();
    u64 result = call_subject();
    NOTE(result), NOTE(counter), NOTE(limit), NOTE(history), NOTE(gate), note(device);
    NOTE(words), NOTE(other_words), NOTE(halves), NOTE(bytes), NOTE(text), NOTE(other_text), NOTE(records);
    for (int i = 0; i < 8; i++) {
        note(nodes[i].next ? nodes[i].next - nodes : -1), note(nodes[i].key), note(nodes[i].value);
    }
    return digest;
}
