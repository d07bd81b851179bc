// An allocator leaves a struct alone, but may set a scalar such as errno.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: grow proved
// expect: failed not proved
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
int failed(int *error, void **block) {
    *error = 0;
    *block = malloc(8);
#ifdef OBJECT
    return 0;
#else
    return *error;
#endif
}
