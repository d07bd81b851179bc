// Wrong: copy_packed takes a packed member to be aligned. The others rely on what their types say.
// cc: clang-19 --target=thumbv6m-none-eabi -O2
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m0 -O2
// expect: copy_words proved
// expect: clear_member proved
// expect: middle proved
// expect: copy_packed not proved
void *memcpy(void *, const void *, unsigned);
void *memset(void *, int, unsigned);
struct context { int state; char key[32]; unsigned low : 9, middle : 17; };
struct __attribute__((packed)) frame { unsigned length; };

void copy_words(unsigned *to, const unsigned *from, unsigned count) { memcpy(to, from, 4 * count); }
void clear_member(struct context *context) { memset(context->key, 0, sizeof context->key); }
unsigned middle(const struct context *context) { return context->middle; }

void copy_packed(unsigned *to, const struct frame *frame) {
#ifdef OBJECT
    *to = *(const unsigned *)(const void *)frame;
#else
    memcpy(to, &frame->length, 4);
#endif
}
