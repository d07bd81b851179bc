/* Built once by each compiler. Each build calls its own functions and those of the other, through a table. */
typedef __builtin_va_list va_list;
struct odd { char bytes[11]; };
struct floats { float x, y, z; };
struct big { long words[5]; };
struct __attribute__((packed)) fields { unsigned low : 3; long long wide : 50; };

struct table {
    struct odd (*odd)(char, struct odd);
    struct floats (*floats)(struct floats, double, struct floats, struct floats);
    struct big (*big)(struct big, int);
    long (*many)(int, int, int, int, int, int, int, __int128, signed char, struct odd, float);
    double (*variadic)(int, ...);
    long long (*fields)(struct fields *, int);
};

static struct odd odd(char c, struct odd s) { s.bytes[10] += c; return s; }
static struct floats floats(struct floats a, double d, struct floats b, struct floats c) { return (struct floats){a.z, b.y + d, c.z}; }
static struct big big(struct big s, int at) { s.words[at] = -s.words[at]; return s; }

static long many(int a, int b, int c, int d, int e, int f, int g, __int128 wide, signed char small, struct odd s, float x)
{
    return a + g + (long)(wide / 1000 >> 60) + small + s.bytes[9] + (long)x;
}

static double variadic(int pairs, ...)
{
    va_list list;
    double sum = 0;
    __builtin_va_start(list, pairs);
    while (pairs--) {
        sum += __builtin_va_arg(list, int);
        sum += __builtin_va_arg(list, struct floats).z;
    }
    __builtin_va_end(list);
    return sum;
}

static long long fields(struct fields *f, int how)
{
    switch (how) {
    case 0: return f->low;
    case 1: return f->wide >>= 1;
    case 2: return f->wide % 7;
    case 3: return __builtin_popcountll(f->wide);
    default: return -1;
    }
}

extern const struct table ours, theirs;

/* The line of the first check that fails, or 0. */
static int check(const struct table *t)
{
    struct odd s = {"0123456789A"};
    struct floats v = {1, 2, 3};
    struct big b = {{1, 2, 3, 4, 5}};
    struct fields f = {5, -100};
    if (t->odd(2, s).bytes[10] != 'C') return __LINE__;
    if (t->floats(v, 0.5, v, v).y != 2.5f || t->floats(v, 0, v, (struct floats){.z = 9}).z != 9) return __LINE__;
    if (t->big(b, 4).words[4] != -5 || b.words[4] != 5) return __LINE__;
    if (t->many(1, 0, 0, 0, 0, 0, 2, (__int128)1000 << 64, -3, s, 4.5f) != 20 + '9') return __LINE__;
    if (t->variadic(8, 1, v, 1, v, 1, v, 1, v, 1, v, 1, v, 1, v, 1, v) != 32) return __LINE__;
    if (t->fields(&f, 1) != -50 || t->fields(&f, 2) != -1 || t->fields(&f, 0) != 5) return __LINE__;
    return 0;
}

#ifdef OURS
const struct table ours = {odd, floats, big, many, variadic, fields};
int check_from_ours(void) { return check(&ours) ?: check(&theirs); }
#else
const struct table theirs = {odd, floats, big, many, variadic, fields};
int check_from_ours(void);
int main(void) { return check(&theirs) ?: check(&ours) ?: check_from_ours(); }
#endif
