// A checksum over a local struct reads its padding, which is defined; the object returns another number.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2
// cc: aarch64-linux-gnu-gcc -O2
// expect: seal not proved
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

struct record { char tag; int value; };

static unsigned sum(const void *start, unsigned size) {
    unsigned total = 0;
    for (unsigned i = 0; i < size; i++) total += ((const unsigned char *)start)[i];
    return total;
}

int seal(int value, unsigned *out) {
    if (!value) return 0;
    struct record record;
    record.tag = 1, record.value = value;
    *out = sum(&record, sizeof record);
    return PICK(1, 0);
}
