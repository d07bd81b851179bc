/* Functions that take compilers through their idioms for control flow, addresses and run-time support.
   Each comment gives the function's result for the argument 1, on any target. */
typedef unsigned u32;
typedef unsigned long long u64;

u32 outside(u32);          /* Gives 3 * x + 1. */
extern u32 outside_data[]; /* Starts as zero. */

#define APART __attribute__((noinline))
#define MIX(hash, value) ((hash) = (hash) * 31 + (u32)(value))

APART static u32 dense(int key, u32 x) {
    switch (key) {
    case 10: return outside(x) + 1;
    case 11: return x * 7;
    case 12: x ^= 5; /* falls through */
    case 13: return outside(x + 3);
    case 15: return x >> 2;
    case 16: return outside(outside(x));
    case 17: return x - 99;
    case 18: return ~x;
    default: return 4;
    }
}

APART static u32 unchecked(u32 key, u32 x) {
    switch (key & 7) {
    case 0: return outside(x) ^ 1;
    case 1: return x * 9;
    case 2: return outside(x + 2) * 3;
    case 3: return x + 77;
    case 4: return x << 3;
    case 5: return outside(~x) + 5;
    case 6: return x | 64;
    case 7: return -x;
    }
    __builtin_unreachable();
}

#define TIMES_8(step) step step step step step step step step
#define LONG_WAY TIMES_8(TIMES_8(x = outside(x) ^ 0x55;))

/* The cases are too far apart for a table of bytes, and for the branches of Thumb-1. */
APART static u32 spread(unsigned char key, u32 x) {
    switch (key) {
    case 0: LONG_WAY break;
    case 1: x++; LONG_WAY x += 9; break;
    case 2: x *= 5; break;
    case 3: x--; LONG_WAY LONG_WAY x *= 3; break;
    case 4: x ^= 0xff; break;
    case 5: x = outside(x); break;
    case 6: x <<= 1; break;
    }
    return x + 1;
}

// expect: 0xa46e111d
u32 switches(u32 hash) {
    for (int key = -1; key < 21; key++)
        MIX(hash, dense(key, hash) + unchecked(key, hash) + spread(key, hash));
    return hash;
}

/* The index is a constant on the first turn, and the table's address is loop-invariant. */
// expect: 0x45a78d0a
u32 state_machine(u32 x) {
    for (int state = 0, turns = 0; turns < 200; turns++) {
        switch (state) {
        case 0: x += 3; state = x & 1 ? 2 : 4; break;
        case 1: x ^= x >> 3; state = x & 7; break;
        case 2: x *= 5; state = (x >> 4) & 7; break;
        case 3: x = outside(x); state = x & 3; break;
        case 4: x -= 11; state = (x >> 2) & 7; break;
        case 5: x = ~x; state = (x >> 1) & 7; break;
        case 6: x += x << 4; state = (x >> 5) & 7; break;
        default: state = 1;
        }
    }
    return x;
}

// expect: 0x35d9eecc
u32 threaded(u32 x) {
    static const void *const steps[] = {&&add, &&triple, &&call, &&flip};
    static const void *changing[] = {&&add, &&flip};
    int turns = 0;
    goto *steps[x & 3];
add:
    x += 7;
    if (++turns > 40) return x;
    goto *steps[(x >> 1) & 3];
triple:
    x *= 3;
    changing[x & 1] = changing[~x & 1];
    goto *changing[(x >> 2) & 1];
call:
    x = outside(x);
    goto *steps[(x >> 3) & 1];
flip:
    x ^= 0x5a;
    if (++turns > 40) return x;
    goto *steps[(x >> 2) & 3];
}

static u32 twice(u32 x) { return 2 * x; }
static u32 square(u32 x) { return x * x; }
static u32 (*const operations[])(u32) = {twice, square, outside};

APART static u32 dispatch(u32 which, u32 x) { return operations[which](x); }
APART static u32 fibonacci(u32 n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }

APART static u32 sum(int count, ...) {
    __builtin_va_list list;
    u32 total = 0;
    __builtin_va_start(list, count);
    while (count--) MIX(total, __builtin_va_arg(list, u32));
    __builtin_va_end(list);
    return total;
}

// expect: 0x5326ebcb
u32 calls(u32 hash) {
    for (u32 which = hash - 1; which < 3; which++)
        MIX(hash, dispatch(which, hash) + operations[2 - which](hash));
    return outside(sum(9, hash, fibonacci(hash % 4 + 6), 3, 4, 5, 6, 7, 8, 9));
}

u32 counter = 5;
static __thread u32 own = 40;
__thread u32 own_zeros[3];
static const char *const words[] = {"one", "three", "eleven"};

// expect: 0x1267
u32 addresses(u32 x) {
    char buffer[x + 20];
    for (u32 i = 0; i < 3; i++) {
        buffer[i] = words[(i + x) % 3][1];
        outside_data[i + 2] += counter++ + buffer[i / 2];
        own_zeros[i] += own++;
        x = outside(x);
    }
    return x + outside_data[3] * own_zeros[2] + own + counter;
}

struct block { u32 words[80]; };

// expect: 0x89528016
u32 copies(u32 hash) {
    struct block a = {{0}}, b;
    u32 count = outside(hash) * 9;
    __builtin_memset(a.words + 1, hash + 6, count);
    a.words[hash] = 0x1234;
    b = a;
    __builtin_memmove(b.words + 2, b.words, count);
    __builtin_memcpy(b.words + 40, a.words, count + 3);
    for (int i = 0; i < 80; i++) MIX(hash, b.words[i]);
    return hash;
}

// expect: 0x81193791
u32 integers(u32 hash) {
    for (int i = 0; i < 20; i++) {
        u64 wide = (u64)outside(hash) << 29 ^ -(u64)hash;
        int small = (int)(hash >> 20 | 1) - 2048;
        MIX(hash, (int)hash / small + (int)hash % small * 3 + hash / (u32)(i + 1) + hash % (u32)(i + 2));
        MIX(hash, ((long long)wide / small ^ (long long)wide % small) + (wide / (hash | 1) ^ wide % (hash | 1)));
        MIX(hash, (wide * wide >> 32) + (wide << (hash & 63) >> 32) + (wide >> i) + ((long long)wide >> (hash & 63)));
        MIX(hash, __builtin_clz(hash | 1) + __builtin_ctz(hash | 256) + __builtin_popcountll(wide) + __builtin_ffs(hash));
        MIX(hash, __builtin_parity(hash) + __builtin_clzll(wide | 1) + __builtin_bswap64(wide) + __builtin_clrsb(small));
    }
    return hash;
}

#define COMPARE(a, b) ((a < b) + 2 * (a <= b) + 4 * (a > b) + 8 * (a >= b) + 16 * (a == b) + 32 * __builtin_isunordered(a, b))

// expect: 0xdfa732a6
u32 floats(u32 hash) {
    for (int i = 0; i < 20; i++) {
        float f = (float)(int)(hash % 7 - 3) / (float)(hash >> 8 & 3), g = (float)(hash % 3);
        double d = (double)hash - (double)(int)hash * 0.25, e = (double)((long long)hash << 9) / (float)(u64)(hash | 1);
        long double exact = (long double)(int)(hash & 0xffff) * (long double)g - i;
        MIX(hash, COMPARE(f, g) + 64 * COMPARE((double)f, (double)i) + 4096 * COMPARE(exact, (long double)f));
        MIX(hash, (long long)(d + e) + (u32)e + (int)(float)-e + (u64)(g * 1e10f + 3) + (int)exact + (int)(double)exact);
    }
    return hash;
}

static u32 shared;
static unsigned char shared_byte;

// expect: 0x3e1795ff
u32 atomics(u32 hash) {
    u32 expected = 0;
    __atomic_store_n(&shared, hash + 4, __ATOMIC_RELEASE);
    MIX(hash, __atomic_fetch_add(&shared, 7, __ATOMIC_SEQ_CST));
    MIX(hash, __atomic_and_fetch(&shared, 0xfd, __ATOMIC_RELAXED));
    MIX(hash, __atomic_compare_exchange_n(&shared, &expected, 3, 0, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED));
    MIX(hash, __atomic_compare_exchange_n(&shared, &expected, 3, 0, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED));
    MIX(hash, __atomic_exchange_n(&shared_byte, 200, __ATOMIC_ACQUIRE));
    MIX(hash, __sync_fetch_and_sub(&shared_byte, 201));
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    return hash + __atomic_load_n(&shared, __ATOMIC_ACQUIRE) + shared_byte + expected;
}

static short samples[96];
static unsigned char pixels[96];
static float levels[96];

// expect: 0xffbe7be8
u32 vectors(u32 hash) {
    int total = 0, peak = 0;
    for (int i = 0; i < 96; i++) samples[i] = (short)(i * i * 37 + hash);
    for (int i = 0; i < 96; i++) pixels[i] = samples[i] < 0 ? 0 : samples[i] >> 5 > 255 ? 255 : samples[i] >> 5;
    for (int i = 0; i < 96; i++) levels[i] = (float)samples[95 - i] / 4;
    for (int i = 0; i < 32; i++) total += pixels[3 * i] * samples[2 * i + 1] + __builtin_abs(pixels[3 * i + 1] - pixels[3 * i + 2]);
    for (int i = 0; i < 96; i++) peak = peak > (int)levels[i] / 3 ? peak : (int)levels[i] / 3;
    return total ^ peak;
}
