# 1 "<command line>"
typedef unsigned long size_t;
struct node;

static char const *pretty(unsigned n, struct node **const list, size_t size, ...) { return __PRETTY_FUNCTION__; }
static const char *intricate(int (*callback)(void)) { return __PRETTY_FUNCTION__; }

// expect: 1
int pretty_name(void) { const char *a = pretty(0, 0, 0), *b = "const char *pretty(unsigned int, struct node **const, size_t, ...)"; while (*a && *a == *b) a++, b++; return *a == *b; }
// expect: stops at Clang's `__PRETTY_FUNCTION__` for this declaration
int pretty_name_is_not_guessed(void) { return *intricate(0); }
