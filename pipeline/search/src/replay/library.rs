//! The C library's functions, as far as compilers know what they do.

use std::sync::LazyLock;

use rustc_hash::FxHashSet;

/// What a compiler may do around a call, beyond what it may do around any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Knowledge {
    None,
    /// It ends the program, so what was stored before it may be dropped.
    Ends,
    /// It may be exchanged for another that prints the same.
    Prints,
    /// It may be added, dropped or exchanged, and its result is known.
    Computes,
}

const ENDS: [&str; 4] = ["abort", "exit", "_exit", "_Exit"];
const PRINTS: [&str; 10] =
    ["printf", "fprintf", "vprintf", "vfprintf", "puts", "fputs", "putchar", "putc", "fputc", "fwrite"];
const COMPUTES: &str = "abs labs llabs imaxabs alloca aligned_alloc bcmp bcopy bzero calloc free malloc realloc posix_memalign \
    ffs ffsl ffsll index rindex setjmp _setjmp sigsetjmp longjmp vfork sprintf snprintf vsprintf vsnprintf atoi atol atoll \
    isalnum isalpha isascii isblank iscntrl isdigit isgraph islower isprint ispunct isspace isupper isxdigit isinf isnan \
    toascii tolower toupper";
const STRING_PREFIXES: [&str; 7] = ["__", "str", "stp", "mem", "wcs", "wmem", "isw"];
const MATHEMATICS: &str = "acos acosh asin asinh atan atan2 atanh cabs carg cbrt ceil cexp cimag conj copysign cos cosh cpow creal \
    erf erfc exp exp10 exp2 expm1 fabs fdim finite floor fma fmax fmin fmod frexp hypot ilogb ldexp lgamma llrint llround log \
    log10 log1p log2 logb lrint lround modf nan nearbyint nextafter pow remainder rint round scalbn sin sincos sinh sqrt tan \
    tanh tgamma trunc";

pub fn knowledge(name: &str) -> Knowledge {
    static LISTS: LazyLock<[FxHashSet<&str>; 2]> =
        LazyLock::new(|| [COMPUTES, MATHEMATICS].map(|list| list.split_whitespace().collect()));
    let [computes, mathematics] = &*LISTS;
    if ENDS.contains(&name) || name.starts_with("__assert") {
        Knowledge::Ends
    } else if PRINTS.contains(&name.trim_end_matches("_unlocked")) {
        Knowledge::Prints
    } else if computes.contains(name)
        || STRING_PREFIXES
            .iter()
            .any(|prefix| name.strip_prefix(prefix).is_some_and(|rest| *prefix == "__" || !rest.contains('_')))
        || [Some(name), name.strip_suffix(['f', 'l'])].into_iter().flatten().any(|stem| mathematics.contains(stem))
    {
        Knowledge::Computes
    } else {
        Knowledge::None
    }
}
