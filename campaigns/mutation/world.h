// What a subject can see of the harness.
typedef signed char i8;
typedef unsigned char u8;
typedef short i16;
typedef unsigned short u16;
typedef int i32;
typedef unsigned u32;
typedef long long i64;
typedef unsigned long long u64;

struct node { struct node *next; u32 key; i32 value; };
struct record { u32 id; u16 count; u8 kind; i8 delta; u32 low : 5, middle : 11; i32 high : 16; u32 extra[3]; };
struct pair { u32 first, second; };

extern u32 counter, limit, history[8], gate[2];
extern volatile u32 device;

u32 ask(u32);
void tell(u32);
void warn(u32);
u64 ask_wide(u32, u64);
u32 ask_many(u32, u32, u32, u32, u32, u32, u32, u32, u8, i16);
struct pair ask_pair(struct pair);
void tell_record(struct record);
void tell_text(const char *);
void tell_words(const u32 *, u32 count);
void tell_list(u32 count, ...);
void fill(u32 *, u32 count);

// A test that chance inputs fail, so that only the symbolic side of Lockstep sees the code behind it.
#ifdef GATED
#define GATE(leave) if ((gate[0] ^ gate[1] >> 3) != 0x5bd1e995) leave
#else
#define GATE(leave)
#endif
