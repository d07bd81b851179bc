//! The library functions that compilers know, and that `__builtin_` names stand for.

use lockstep_semantics::module::Effects;

use crate::ast::Promises;
use crate::types::{Kind, Prototype, Quals, Ty, TypeTable};

pub struct LibraryFunction {
    /// The result, then the parameters: `v` void, `i` int, `l` long, `q` long long, `z` size_t, `p` void *, `s` char *,
    /// `r` the real type, `c` its complex type, `a` va_list, and `.` for more. A capital is a pointer to const.
    letters: &'static str,
    real: Ty,
    /// The name without the suffix that tells `float` and `long double` versions apart.
    pub stem: String,
    pub promises: Promises,
}

const ALL_POINTERS: u64 = u64::MAX;

fn plain(name: &str) -> Option<(&'static str, Effects, u64)> {
    let pure = |letters| (letters, Effects::Pure, ALL_POINTERS);
    let strict = |letters| (letters, Effects::Any, ALL_POINTERS);
    let any = |letters| (letters, Effects::Any, 0);
    let computed = |letters| (letters, Effects::Const, 0);
    Some(match name {
        "memcpy" | "memmove" | "mempcpy" => strict("ppPz"),
        "memset" => strict("ppiz"),
        "bzero" => strict("vpz"),
        "bcopy" => strict("vPpz"),
        "strcpy" | "stpcpy" | "strcat" => strict("ssS"),
        "strncpy" | "stpncpy" | "strncat" => strict("ssSz"),
        "strdup" => strict("sS"),
        "strndup" => strict("sSz"),
        "memcmp" | "bcmp" => pure("iPPz"),
        "memchr" => pure("pPiz"),
        "strlen" => pure("zS"),
        "strnlen" => pure("zSz"),
        "strcmp" | "strcasecmp" => pure("iSS"),
        "strncmp" | "strncasecmp" => pure("iSSz"),
        "strchr" | "strrchr" | "index" | "rindex" => pure("sSi"),
        "strstr" | "strpbrk" => pure("sSS"),
        "strspn" | "strcspn" => pure("zSS"),
        "isalnum" | "isalpha" | "isblank" | "iscntrl" | "isgraph" | "islower" | "isprint" | "ispunct" | "isspace"
        | "isupper" | "isxdigit" | "tolower" | "toupper" => pure("ii"),
        "abs" | "ffs" | "isdigit" | "isascii" | "toascii" => computed("ii"),
        "labs" => computed("ll"),
        "llabs" | "imaxabs" => computed("qq"),
        "ffsl" => computed("il"),
        "ffsll" => computed("iq"),
        "abort" => any("v"),
        "exit" | "_exit" | "_Exit" => any("vi"),
        "malloc" | "alloca" => any("pz"),
        "calloc" | "aligned_alloc" => any("pzz"),
        "realloc" => any("ppz"),
        "free" => any("vp"),
        "putchar" => any("ii"),
        "puts" => strict("iS"),
        "fputc" | "putc" => strict("iip"),
        "fputs" => strict("iSp"),
        "fwrite" => strict("zPzzp"),
        "printf" | "scanf" => ("iS.", Effects::Any, 1),
        "fprintf" | "fscanf" => ("ipS.", Effects::Any, 3),
        "sprintf" => ("isS.", Effects::Any, 3),
        "sscanf" => ("iSS.", Effects::Any, 3),
        "snprintf" => ("iszS.", Effects::Any, 4),
        "vprintf" => strict("iSa"),
        "vfprintf" => strict("ipSa"),
        "vsprintf" => strict("isSa"),
        "vsnprintf" => ("iszSa", Effects::Any, 4),
        _ => return None,
    })
}

/// Compilers disagree on whether these set `errno`, and it is not modelled.
fn mathematical(stem: &str) -> Option<(&'static str, Effects, u64)> {
    let (letters, effects) = match stem {
        "fabs" | "floor" | "ceil" | "trunc" | "round" | "roundeven" | "rint" | "nearbyint" => ("rr", Effects::Const),
        "sin" | "cos" | "tan" | "atan" | "tanh" | "asinh" | "cbrt" | "erf" => ("rr", Effects::Const),
        "copysign" | "fmin" | "fmax" => ("rrr", Effects::Const),
        "fma" => ("rrrr", Effects::Const),
        "creal" | "cimag" => ("rc", Effects::Const),
        "conj" => ("cc", Effects::Const),
        "sqrt" | "exp" | "exp2" | "expm1" | "log" | "log2" | "log10" | "log1p" | "logb" | "asin" | "acos" | "sinh"
        | "cosh" | "acosh" | "atanh" | "erfc" | "tgamma" => ("rr", Effects::Const),
        "pow" | "fmod" | "remainder" | "atan2" | "hypot" | "fdim" | "nextafter" => ("rrr", Effects::Const),
        "ldexp" | "scalbn" => ("rri", Effects::Const),
        "ilogb" => ("ir", Effects::Const),
        "lround" | "lrint" => ("lr", Effects::Const),
        "llround" | "llrint" => ("qr", Effects::Const),
        "cabs" | "carg" => ("rc", Effects::Const),
        "frexp" | "modf" => ("rrp", Effects::Any),
        _ => return None,
    };
    Some((letters, effects, 0))
}

impl LibraryFunction {
    pub fn find(name: &str) -> Option<Self> {
        let suffixed = |suffix: &str, real: Ty| {
            let stem = name.strip_suffix(suffix)?;
            Some((mathematical(stem)?, stem, real))
        };
        let ((letters, effects, nonnull), stem, real) = (plain(name).map(|entry| (entry, name, Ty::DOUBLE)))
            .or_else(|| suffixed("", Ty::DOUBLE))
            .or_else(|| suffixed("f", Ty::FLOAT))
            .or_else(|| suffixed("l", Ty::LONG_DOUBLE))?;
        let noreturn = matches!(name, "abort" | "exit" | "_exit" | "_Exit");
        let promises = Promises { noreturn, effects, nonnull, ..Promises::default() };
        Some(Self { letters, real, stem: stem.into(), promises })
    }

    pub fn prototype(&self, types: &mut TypeTable, va_list: Ty) -> Prototype {
        let mut parts = self.letters.trim_end_matches('.').bytes().map(|letter| match letter {
            b'v' => Ty::VOID,
            b'i' => Ty::INT,
            b'l' => Ty::LONG,
            b'q' => Ty::LONG_LONG,
            b'z' => types.size_t(),
            b'p' => types.pointer_to(Ty::VOID),
            b'P' => types.pointer_to(Ty::VOID.with(Quals::CONST)),
            b's' => types.pointer_to(Ty::CHAR),
            b'S' => types.pointer_to(Ty::CHAR.with(Quals::CONST)),
            b'c' => types.intern(Kind::Complex(self.real)),
            b'a' => va_list,
            _ => self.real,
        });
        let result = parts.next().unwrap_or(Ty::VOID);
        Prototype {
            result,
            params: Some(parts.collect()),
            variadic: self.letters.ends_with('.'),
            noreturn: false,
            non_secure: false,
        }
    }

    /// Whether a call with these types is one to the library's function, and not to a namesake.
    pub fn accepts(&self, result: Ty, args: &[Ty], types: &TypeTable) -> bool {
        let named = self.letters.trim_end_matches('.');
        let integer = |ty: Ty, like: Ty| types.is_integer(ty) && types.size(ty) == types.size(like);
        let fits = |(letter, ty): (u8, Ty)| match letter {
            b'v' => true,
            b'i' => integer(ty, Ty::INT),
            b'l' | b'z' => integer(ty, Ty::LONG),
            b'q' => integer(ty, Ty::LONG_LONG),
            b'r' => ty.bare() == self.real,
            b'c' => types.kind(ty) == Kind::Complex(self.real),
            b'a' => types.record(ty).is_some(),
            _ => types.pointee(ty).is_some(),
        };
        let counted = args.len() + 1 == named.len() || named != self.letters && args.len() >= named.len();
        counted && named.bytes().zip([result].into_iter().chain(args.iter().copied())).all(fits)
    }
}
