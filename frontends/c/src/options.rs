//! The compiler flags that change what a program means.

use lockstep_semantics::module::DataModel;

use crate::harmless;

/// Declares a flag, attribute or pragma harmless, when it stands among the flags with the name after it.
pub const HARMLESS_FLAG: &str = "--harmless=";

/// These take the next word, which may itself look like a flag.
const WITH_VALUE: [&str; 6] = ["-Xlinker", "-Xassembler", "-Xpreprocessor", "-MT", "-MQ", "-o"];

/// The defaults are those of GCC and Clang for ARM: `gnu17`, hosted, with an unsigned `char`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// The year of the standard: 1989, 1999, 2011, 2017 or 2023.
    pub(crate) standard: u32,
    /// `asm` and `typeof` are keywords.
    pub(crate) gnu: bool,
    /// The flags or the line markers show that the compiler is Clang.
    pub(crate) clang: bool,
    gnu89_inline: bool,
    pub(crate) signed_char: bool,
    pub(crate) unsigned_bit_fields: bool,
    /// A volatile bit-field is accessed as the procedure call standard says.
    pub(crate) strict_volatile_bit_fields: bool,
    short_enums: Option<bool>,
    short_wchar: Option<bool>,
    pack: Option<Pack>,
    /// A struct with a tag or a typedef name may be an anonymous member.
    pub(crate) named_anonymous_members: bool,
    /// As in `-fstrict-flex-arrays=N`.
    strict_flexible_arrays: u8,
    pub(crate) overflow: Overflow,
    pub(crate) wrapping_pointers: bool,
    pub(crate) strict_aliasing: bool,
    pub(crate) zero_is_memory: bool,
    pub(crate) hosted: bool,
    builtins: bool,
    /// Named by `-fno-builtin-NAME`.
    not_builtin: Vec<String>,
    /// `None` leaves it to the compiler.
    pub(crate) contraction: Option<Contraction>,
    single_precision_constants: bool,
    /// `None` leaves it to the standard.
    pub(crate) finite_loops: Option<bool>,
    pub(crate) liberties: Liberties,
    /// They come from `-Ofast`, so another level takes them back.
    liberties_by_level: bool,
    pub(crate) general_registers_only: bool,
    pub(crate) open_mp: bool,
    unified_syntax: bool,
    /// A pragma promises that the rounds of some loop do not depend on each other.
    pub(crate) independent_rounds: bool,
    /// What the user has declared harmless.
    harmless: Vec<String>,
    /// Names the first flag or pragma that is neither modelled nor harmless.
    pub(crate) blocked: Option<&'static str>,
}

/// What a signed overflow does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overflow {
    Undefined,
    Wraps,
    Traps,
}

/// Where a product and a sum may be fused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Contraction {
    Nowhere,
    InExpressions,
    AcrossStatements,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Pack {
    /// `-fpack-struct` without a number.
    Tightly,
    Limit(u64),
}

/// The ways in which floating point may depart from IEEE 754.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Liberties {
    pub regroups: bool,
    pub reciprocals: bool,
    pub finite: bool,
    pub unsigned_zeros: bool,
    /// Of functions, complex quotients or subnormal numbers.
    pub approximates: bool,
}

impl Liberties {
    pub fn any(self) -> bool {
        self != Self::default()
    }

    fn unsafe_ones(self, on: bool) -> Self {
        Self { regroups: on, reciprocals: on, unsigned_zeros: on, approximates: on, ..self }
    }

    pub fn all(on: bool) -> Self {
        Self { finite: on, ..Self::default() }.unsafe_ones(on)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            standard: 2017,
            gnu: true,
            clang: false,
            gnu89_inline: false,
            signed_char: false,
            unsigned_bit_fields: false,
            strict_volatile_bit_fields: true,
            short_enums: None,
            short_wchar: None,
            pack: None,
            named_anonymous_members: false,
            strict_flexible_arrays: 0,
            overflow: Overflow::Undefined,
            wrapping_pointers: false,
            strict_aliasing: true,
            zero_is_memory: false,
            hosted: true,
            builtins: true,
            not_builtin: Vec::new(),
            contraction: None,
            single_precision_constants: false,
            finite_loops: None,
            liberties: Liberties::default(),
            liberties_by_level: false,
            general_registers_only: false,
            open_mp: false,
            unified_syntax: false,
            independent_rounds: false,
            harmless: Vec::new(),
            blocked: None,
        }
    }
}

impl Options {
    /// Reads a compiler's command line. Later flags win. One that is neither modelled nor harmless makes every
    /// definition unsupported.
    pub fn from_flags(flags: &[String]) -> Self {
        let mut options = Self::default();
        options.harmless.extend(flags.iter().filter_map(|flag| flag.strip_prefix(HARMLESS_FLAG)).map(String::from));
        // Such objects hold ordinary code beside the compiler's own form of it.
        if flags.iter().any(|flag| flag == "-ffat-lto-objects") {
            options.harmless.push("-flto*".into());
        }
        let mut words = flags.iter().map(String::as_str);
        while let Some(word) = words.next() {
            match word {
                _ if WITH_VALUE.contains(&word) => drop(words.next()),
                "-mllvm" => options.block_flag(words.next().unwrap_or(word)),
                "-x" => options.read(&format!("-x{}", words.next().unwrap_or_default())),
                _ if word.starts_with('-') && word != "-" && word != "--" => options.read(word),
                _ => {}
            }
        }
        options
    }

    /// Applies an argument of an `optimize` attribute or pragma, which Clang passes over.
    pub(crate) fn optimize(&mut self, argument: &str) {
        let argument = argument.trim();
        match argument.chars().next() {
            _ if self.clang => {}
            None | Some('0'..='9') => {}
            Some('-') => self.read(argument),
            Some('O') => self.read(&format!("-{argument}")),
            Some(_) => self.read(&format!("-f{argument}")),
        }
    }

    /// Applies an argument of a `target` attribute or pragma. The others only choose instructions.
    pub(crate) fn target(&mut self, argument: &str) {
        let has_no_floats = argument.split('+').any(|extension| extension == "nofp");
        self.general_registers_only |= has_no_floats || argument.trim() == "general-regs-only";
    }

    pub(crate) fn is_declared_harmless(&self, name: &str) -> bool {
        self.harmless.iter().any(|pattern| harmless::matches(pattern, name))
    }

    pub(crate) fn has_gnu89_inline(&self) -> bool {
        self.gnu89_inline || self.standard == 1989
    }

    /// Clang accepts the flag and ignores it.
    pub(crate) fn has_single_precision_constants(&self) -> bool {
        self.single_precision_constants && !self.clang
    }

    /// Of inline assembly for Thumb-1.
    pub(crate) fn has_divided_syntax(&self) -> bool {
        !self.clang && !self.unified_syntax
    }

    pub(crate) fn wraps(&self) -> bool {
        self.overflow == Overflow::Wraps
    }

    pub(crate) fn contraction(&self) -> Contraction {
        let is_strict = (self.clang || !self.gnu) && !self.liberties.any();
        self.contraction.unwrap_or(if is_strict { Contraction::InExpressions } else { Contraction::AcrossStatements })
    }

    /// As `#pragma pack` at the top of the file.
    pub(crate) fn pack_limit(&self) -> Option<u64> {
        match self.pack? {
            Pack::Tightly => self.clang.then_some(1),
            Pack::Limit(bytes) => Some(bytes),
        }
    }

    /// As the `packed` attribute on every struct, under which a member keeps an alignment of its own.
    pub(crate) fn packs_every_struct(&self) -> bool {
        self.pack == Some(Pack::Tightly) && !self.clang
    }

    /// Whether an array of this length may run on past it, where it ends a struct.
    pub(crate) fn may_be_flexible(&self, length: u64) -> bool {
        self.strict_flexible_arrays == 0 || self.strict_flexible_arrays == 1 && length == 1
    }

    /// Whether the compiler knows the library function of this name.
    pub(crate) fn is_builtin(&self, name: &str) -> bool {
        self.builtins && !self.not_builtin.iter().any(|excepted| excepted == name)
    }

    /// The target's model as the flags change it.
    pub(crate) fn model(&self, target: DataModel) -> DataModel {
        DataModel {
            short_enums: self.short_enums.unwrap_or(target.short_enums),
            wchar_bytes: self.short_wchar.map_or(target.wchar_bytes, |short| if short { 2 } else { 4 }),
            ..target
        }
    }

    fn read(&mut self, flag: &str) {
        if !self.model_flag(flag) && !harmless::flag(flag) {
            self.block_flag(flag);
        }
    }

    fn block_flag(&mut self, flag: &str) {
        if self.blocked.is_none() && !self.is_declared_harmless(flag) {
            self.blocked = Some(harmless::reason("flag", flag));
        }
    }

    /// Says whether the flag is one of those that are modelled.
    fn model_flag(&mut self, flag: &str) -> bool {
        if let Some(name) = flag.strip_prefix("-fno-builtin-") {
            self.not_builtin.push(name.into());
            return true;
        }
        if let Some(feature) = flag.strip_prefix("-fno-") {
            return self.set_feature(feature, false);
        }
        if let Some(feature) = flag.strip_prefix("-f") {
            return self.set_feature(feature, true) || self.set_value(feature);
        }
        match flag.split_once('=').unwrap_or((flag, "")) {
            ("-std" | "--std", name) => self.set_standard(name),
            ("-ansi" | "--ansi", _) => self.set_standard("c89"),
            ("--target" | "-target", _) => self.clang = true,
            ("-march" | "-mcpu", name) => self.target(name),
            ("-masm-syntax-unified", _) => self.unified_syntax = true,
            ("-mgeneral-regs-only", _) => self.general_registers_only = true,
            ("-mlow-precision-div" | "-mlow-precision-sqrt" | "-mlow-precision-recip-sqrt", _) => {}
            ("-Ofast", _) => (self.liberties, self.liberties_by_level) = (Liberties::all(true), true),
            _ if flag.starts_with("-O") && self.liberties_by_level => _ = self.set_feature("fast-math", false),
            // Lockstep's own, which its commands keep among the flags.
            ("--harmless" | "--verify" | "--processor", _) => {}
            _ => return false,
        }
        true
    }

    fn set_standard(&mut self, name: &str) {
        self.gnu = name.starts_with("gnu");
        self.standard = match name.trim_start_matches("iso9899:").trim_start_matches("gnu").trim_start_matches('c') {
            "89" | "90" | "1990" | "199409" => 1989,
            "99" | "9x" | "1999" => 1999,
            "11" | "1x" | "2011" => 2011,
            "2x" | "23" | "2y" | "2024" => 2023,
            _ => 2017,
        };
    }

    fn set_overflow(&mut self, overflow: Overflow, on: bool) {
        if on {
            self.overflow = overflow;
        } else if self.overflow == overflow {
            self.overflow = Overflow::Undefined;
        }
    }

    fn set_feature(&mut self, feature: &str, on: bool) -> bool {
        match feature {
            "wrapv" => self.set_overflow(Overflow::Wraps, on),
            "trapv" => self.set_overflow(Overflow::Traps, on),
            "wrapv-pointer" => self.wrapping_pointers = on,
            "strict-overflow" => {
                self.set_overflow(Overflow::Wraps, !on);
                self.wrapping_pointers = !on;
            }
            "strict-aliasing" => self.strict_aliasing = on,
            "delete-null-pointer-checks" => self.zero_is_memory = !on,
            "signed-char" => self.signed_char = on,
            "unsigned-char" => self.signed_char = !on,
            "signed-bitfields" => self.unsigned_bit_fields = !on,
            "unsigned-bitfields" => self.unsigned_bit_fields = on,
            "strict-volatile-bitfields" | "aapcs-bitfield-width" => self.strict_volatile_bit_fields = on,
            "aapcs-bitfield-load" => self.strict_volatile_bit_fields &= !on,
            "short-enums" => self.short_enums = Some(on),
            "short-wchar" => self.short_wchar = Some(on),
            "pack-struct" => self.pack = on.then_some(Pack::Tightly),
            "ms-extensions" | "plan9-extensions" | "ms-anonymous-structs" => self.named_anonymous_members = on,
            "strict-flex-arrays" => self.strict_flexible_arrays = if on { 3 } else { 0 },
            "builtin" => self.builtins = on,
            "freestanding" => (self.hosted, self.builtins) = (!on, !on),
            "hosted" => (self.hosted, self.builtins) = (on, on),
            "gnu89-inline" => self.gnu89_inline = on,
            "finite-loops" => self.finite_loops = Some(on),
            "openmp" | "openmp-simd" | "openacc" => self.open_mp = on,
            "single-precision-constant" => self.single_precision_constants = on,
            "fast-math" => (self.liberties, self.liberties_by_level) = (Liberties::all(on), false),
            "unsafe-math-optimizations" => self.liberties = self.liberties.unsafe_ones(on),
            "associative-math" => self.liberties.regroups = on,
            "reciprocal-math" => self.liberties.reciprocals = on,
            "finite-math-only" => self.liberties.finite = on,
            "honor-nans" | "honor-infinities" => self.liberties.finite |= !on,
            "signed-zeros" => self.liberties.unsigned_zeros = !on,
            "approx-func" | "cx-limited-range" | "cx-fortran-rules" => self.liberties.approximates |= on,
            _ => return false,
        }
        true
    }

    fn set_value(&mut self, feature: &str) -> bool {
        let (name, value) = feature.split_once('=').unwrap_or((feature, ""));
        match (name, value, value.parse::<u8>()) {
            ("fp-contract", "off", _) => self.contraction = Some(Contraction::Nowhere),
            ("fp-contract", "on", _) => self.contraction = Some(Contraction::InExpressions),
            ("fp-contract", "fast" | "fast-honor-pragmas", _) => self.contraction = Some(Contraction::AcrossStatements),
            ("fp-model", "fast" | "aggressive", _) => self.liberties = Liberties::all(true),
            ("fp-model", "strict", _) => self.contraction = Some(Contraction::Nowhere),
            ("denormal-fp-math", "preserve-sign" | "positive-zero", _) => self.liberties.approximates = true,
            ("pack-struct", _, Ok(bytes)) if bytes.is_power_of_two() => self.pack = Some(Pack::Limit(bytes.into())),
            ("strict-flex-arrays", _, Ok(level)) => self.strict_flexible_arrays = level,
            // The back end holds the object to these.
            _ => return name.starts_with("fixed-") && name != "fixed-point",
        }
        true
    }
}
