// Return addresses that are signed and checked, with landing pads; the twin calls with another argument.
// cc: clang-19 --target=thumbv8.1m.main-none-eabihf -mcpu=cortex-m85 -mbranch-protection=standard -O2
// expect: relay proved
// expect: wrong_relay refuted
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

int next(int);
int relay(int x) { return next(x + 1) * 3; }
int wrong_relay(int x) { return next(x + PICK(1, 2)) * 3; }
