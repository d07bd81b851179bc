// Wrong: the message is read before the flag, or the fence, that publishes it.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// cc: aarch64-linux-gnu-gcc -O2
// expect: receive proved
// expect: receive_early not proved
// expect: fenced proved
// expect: fenced_early not proved
struct inbox { int full, message; };
#ifdef OBJECT
#define EARLY(wait) int message = in->message; wait; return message
#else
#define EARLY(wait) wait; return in->message
#endif
#define ACQUIRE __atomic_load_n(&in->full, __ATOMIC_ACQUIRE)
#define FENCE __atomic_thread_fence(__ATOMIC_SEQ_CST)
int receive(struct inbox *in) { ACQUIRE; return in->message; }
int receive_early(struct inbox *in) { EARLY(ACQUIRE); }
int fenced(struct inbox *in) { FENCE; return in->message; }
int fenced_early(struct inbox *in) { EARLY(FENCE); }
