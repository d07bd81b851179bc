// Prints the digest of all the trials of the first variant, and then how each of the others compares with it.
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

// No accident is likely to exit with one of these.
enum { SAME = 80, DIFFERENT };

extern void *const variants[];
// `enter` calls `variant`, and notes the registers that it must keep.
void *variant;
unsigned long kept_before[32], kept_after[32];

unsigned trial(unsigned);

static unsigned expected[TRIALS];
static int traps[2];

static void trapped(int signal, siginfo_t *info, void *context) {
#ifdef __aarch64__
    unsigned long address = ((ucontext_t *)context)->uc_mcontext.pc;
#else
    unsigned long address = ((ucontext_t *)context)->uc_mcontext.arm_pc;
#endif
    write(traps[1], &address, sizeof address);
    _exit(DIFFERENT);
}

static void catch_traps(void) {
    static char stack[1 << 16];
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, 0);
    int signals[] = {SIGSEGV, SIGBUS, SIGILL, SIGTRAP, SIGFPE, SIGABRT};
    for (int i = 0; i < 6; i++) {
        sigaction(signals[i], &(struct sigaction){.sa_sigaction = trapped, .sa_flags = SA_SIGINFO | SA_ONSTACK}, 0);
    }
}

static int compare(void) {
    close(STDOUT_FILENO);
    catch_traps();
    for (unsigned number = 0; number < TRIALS; number++) {
        // Fifty trials take a few milliseconds. The alarm is for a mutant that strays into the library and sleeps.
        if (number % 50 == 0) setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_usec = 100000}, 0), alarm(5);
        if (trial(number) != expected[number]) return DIFFERENT;
        for (int i = 0; i < 32; i++) {
            if (kept_before[i] != kept_after[i]) return DIFFERENT;
        }
    }
    return SAME;
}

int main(void) {
    unsigned all = 0;
    variant = variants[0];
    for (unsigned number = 0; number < TRIALS; number++) all = all * 31 + (expected[number] = trial(number));
    printf("%x\n", all);
    if (setrlimit(RLIMIT_CORE, &(struct rlimit){0}) || pipe2(traps, O_NONBLOCK)) return 1;
    for (int i = 1; (variant = variants[i]); i++) {
        int status;
        unsigned long address;
        fflush(stdout);
        pid_t child = fork();
        if (child == 0) _exit(compare());
        if (child < 0 || waitpid(child, &status, 0) < 0) return 1;
        if (WIFSIGNALED(status) && (WTERMSIG(status) == SIGPROF || WTERMSIG(status) == SIGALRM)) puts("hangs");
        else if (status == W_EXITCODE(SAME, 0)) puts("same");
        else if (read(traps[0], &address, sizeof address) > 0) printf("traps %#lx\n", address);
        else puts("differs");
    }
}
