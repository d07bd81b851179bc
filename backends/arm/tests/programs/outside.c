/* What a linked image needs besides program.c. The tests never run this code, which is too far away for a branch. */
#define FAR __attribute__((section(".far")))
#define PROVIDE(name) FAR void name(void) { __asm__ volatile("nop"); }

unsigned outside_data[8];

#ifdef WITH_LIBRARY
void outside(void) {}
int main(void) { return 0; }
#else
PROVIDE(outside)
PROVIDE(memcpy)
PROVIDE(memmove)
PROVIDE(memset)
PROVIDE(__getauxval)
PROVIDE(__aeabi_read_tp)
PROVIDE(__sync_synchronize)
PROVIDE(__sync_fetch_and_sub_1)
PROVIDE(__atomic_fetch_add_4)
PROVIDE(__atomic_fetch_and_4)
PROVIDE(__atomic_exchange_1)
PROVIDE(__atomic_compare_exchange_4)
#endif
