/* For a function of a linked image, which is loaded at its own addresses. Each function that the driver plays gets an
   undefined instruction at its start, and the signal that this raises sends control to the driver's. */
#include <elf.h>
#include <link.h>
#include <ucontext.h>

struct diversion {
    /* With the bit that marks Thumb code. */
    uintptr_t from;
    void *to;
};

static const struct diversion *diversions;

static void map_for_image(uintptr_t address, size_t size)
{
    /* Only a fixed mapping can lie at zero, where some chips have their flash. */
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | (address ? 0 : MAP_FIXED);
    if (mmap((void *)address, size, PROT_READ | PROT_WRITE | PROT_EXEC, flags, -1, 0) != (void *)address) {
        printf("cannot place the image at %#lx\n", (unsigned long)address);
        exit(2);
    }
}

static void read_at(FILE *file, long offset, void *to, size_t size)
{
    for (size_t done = 0; done < size; done++) {
        int byte = !file || (!done && fseek(file, offset, SEEK_SET)) ? EOF : getc(file);
        if (byte == EOF) {
            puts("cannot read the image");
            exit(2);
        }
        ((volatile char *)to)[done] = byte;
    }
}

static void load_image(const char *path)
{
    FILE *file = fopen(path, "rb");
    ElfW(Ehdr) header;
    ElfW(Phdr) segment;
    read_at(file, 0, &header, sizeof header);
    for (unsigned i = 0; i < header.e_phnum; i++) {
        read_at(file, header.e_phoff + i * header.e_phentsize, &segment, sizeof segment);
        if (segment.p_type == PT_LOAD)
            read_at(file, segment.p_offset, (void *)segment.p_vaddr, segment.p_filesz);
    }
    fclose(file);
}

static void on_undefined(int number, siginfo_t *unused, void *context)
{
    mcontext_t *state = &((ucontext_t *)context)->uc_mcontext;
    for (const struct diversion *it = diversions; it->to; it++) {
#ifdef __aarch64__
        if (state->pc == it->from) {
            state->pc = (uintptr_t)it->to;
            return;
        }
#else
        if (state->arm_pc == (it->from & ~1)) {
            state->arm_pc = (uintptr_t)it->to & ~1;
            state->arm_cpsr = (state->arm_cpsr & ~0x20) | ((uintptr_t)it->to & 1) << 5;
            return;
        }
#endif
    }
    on_signal(number);
}

/* The last entry has no `to`. */
static void divert(const struct diversion *table)
{
    for (diversions = table; table->to; table++) {
        char *start = (char *)(table->from & ~(uintptr_t)1);
        if (table->from & 1)
            *(uint16_t *)start = 0xde00;
        else
            *(uint32_t *)start = sizeof(void *) == 8 ? 0 : 0xe7f000f0;
        __builtin___clear_cache(start, start + 4);
    }
    sigaction(SIGILL, &(struct sigaction){.sa_sigaction = on_undefined, .sa_flags = SA_ONSTACK | SA_SIGINFO}, 0);
}
