// What the call of a subject can draw on. Each trial fills the memory anew.
enum { LENGTH = 48 };

extern u32 words[LENGTH], other_words[LENGTH];
extern i16 halves[LENGTH];
extern u8 bytes[LENGTH];
extern char text[LENGTH], other_text[LENGTH];
extern struct record records[4];
extern struct node nodes[8];

// Often small, or at the edge of a type.
u32 any(void);
u64 any_wide(void);
u32 below(u32);
