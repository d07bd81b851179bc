// Wrong: compact (CREL) relocations send wrong to another function and another element.
// cc: clang-19 --target=aarch64-none-elf -O2 -Wa,--crel,--allow-experimental-crel
// expect: wrong_call refuted
// expect: wrong_entry not proved
// expect: right_call proved
// expect: right_entry proved
extern int levels[8];
int put(int), get(int);

#ifdef OBJECT
int wrong_call(void) { return get(levels[3]) ^ 1; }
int *wrong_entry = &levels[1];
#else
int wrong_call(void) { return put(levels[3]) ^ 1; }
int *wrong_entry = &levels[2];
#endif

int right_call(void) { return put(levels[3]) ^ 1; }
int *right_entry = &levels[2];
