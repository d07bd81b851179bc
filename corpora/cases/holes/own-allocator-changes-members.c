// Wrong: a freestanding program's malloc may change any struct.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2 -ffreestanding
// expect: grow not proved
void *malloc(unsigned);
struct buffer { unsigned size; void *block; };
unsigned grow(struct buffer *b) {
    unsigned size = b->size;
    b->block = malloc(size);
#ifdef OBJECT
    return size;
#else
    return b->size;
#endif
}
