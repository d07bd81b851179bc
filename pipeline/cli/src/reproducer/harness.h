/* What every driver needs: memory at fixed addresses, and comparisons that end the run. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* entry.S notes the callee-saved registers before and after the call. */
extern unsigned char registers_before[256], registers_after[256];

static unsigned calls_made;

#define DIFFERS(...) (printf("MISCOMPILED: " __VA_ARGS__), puts(""), fflush(stdout), _exit(1))

static void agree(void)
{
    puts("the object does what the source does");
    exit(0);
}

static void on_signal(int number)
{
    DIFFERS("%s", number == SIGALRM ? "the object is still running after 10 s" : strsignal(number));
}

static void start(void)
{
    static char spare_stack[1 << 16];
    static const int fatal[] = {SIGSEGV, SIGBUS, SIGILL, SIGTRAP, SIGFPE, SIGALRM};
    sigaltstack(&(stack_t){.ss_sp = spare_stack, .ss_size = sizeof spare_stack}, 0);
    for (unsigned i = 0; i < sizeof fatal / sizeof *fatal; i++)
        sigaction(fatal[i], &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_ONSTACK}, 0);
    alarm(10);
}

static void map(uintptr_t address, size_t size)
{
    if (mmap((void *)address, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != (void *)address) {
        printf("cannot place memory at %#lx\n", (unsigned long)address);
        exit(2);
    }
}

static void put(void *to, const void *bytes, size_t size)
{
    memcpy(to, bytes, size);
}

/* Bytes are shown in the order of their addresses. */
static void expect(const char *what, const void *actual, const void *expected, size_t size)
{
    char is[65] = "", should[65] = "";
    if (!memcmp(actual, expected, size))
        return;
    for (size_t i = 0; i < size && i < 32; i++) {
        sprintf(is + 2 * i, "%02x", ((const unsigned char *)actual)[i]);
        sprintf(should + 2 * i, "%02x", ((const unsigned char *)expected)[i]);
    }
    DIFFERS("%s has the bytes %s; the source gives %s", what, is, should);
}

static void expect_integer(const char *what, long long actual, long long expected)
{
    if (actual != expected)
        DIFFERS("%s is %lld; the source gives %lld", what, actual, expected);
}

static void expect_registers_kept(void)
{
    if (memcmp(registers_before, registers_after, sizeof registers_before))
        DIFFERS("the stack pointer or a callee-saved register is not restored");
}
