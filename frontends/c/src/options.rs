//! The compiler flags that change what a program means.

use lockstep_semantics::module::DataModel;

/// The defaults are those of GCC and Clang for ARM: `gnu17`, hosted, with an unsigned `char`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// The year of the standard: 1989, 1999, 2011, 2017 or 2023.
    pub(crate) standard: u32,
    /// `asm` and `typeof` are keywords.
    pub(crate) gnu: bool,
    gnu89_inline: bool,
    pub(crate) signed_char: bool,
    pub(crate) unsigned_bit_fields: bool,
    short_enums: Option<bool>,
    short_wchar: Option<bool>,
    /// As `#pragma pack` at the top of the file.
    pub(crate) pack: Option<u64>,
    pub(crate) wrapping_integers: bool,
    pub(crate) wrapping_pointers: bool,
    pub(crate) strict_aliasing: bool,
    pub(crate) hosted: bool,
    builtins: bool,
    /// Named by `-fno-builtin-NAME`.
    not_builtin: Vec<String>,
    pub(crate) contract: bool,
    pub(crate) single_precision_constants: bool,
    /// `None` leaves it to the standard.
    pub(crate) finite_loops: Option<bool>,
    /// A flag under which floating point no longer follows IEEE 754.
    pub(crate) inexact_floats: Option<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            standard: 2017,
            gnu: true,
            gnu89_inline: false,
            signed_char: false,
            unsigned_bit_fields: false,
            short_enums: None,
            short_wchar: None,
            pack: None,
            wrapping_integers: false,
            wrapping_pointers: false,
            strict_aliasing: true,
            hosted: true,
            builtins: true,
            not_builtin: Vec::new(),
            contract: true,
            single_precision_constants: false,
            finite_loops: None,
            inexact_floats: None,
        }
    }
}

impl Options {
    /// Reads a compiler's command line. Later flags win, and those that do not change meaning are ignored.
    pub fn from_flags(flags: &[String]) -> Self {
        let mut options = Self::default();
        for flag in flags {
            if let Some(name) = flag.strip_prefix("-std=").or(flag.strip_prefix("--std=")) {
                options.set_standard(name);
            } else if let Some(name) = flag.strip_prefix("-fno-builtin-") {
                options.not_builtin.push(name.into());
            } else if let Some(feature) = flag.strip_prefix("-fno-") {
                options.set_feature(feature, false);
            } else if let Some(feature) = flag.strip_prefix("-f") {
                options.set_feature(feature, true);
            } else if flag == "-ansi" {
                options.set_standard("c89");
            } else if flag == "-Ofast" {
                options.set_feature("fast-math", true);
            }
        }
        options
    }

    /// With the arguments of an `optimize` attribute or pragma applied.
    pub(crate) fn optimized<'a>(&self, flags: impl Iterator<Item = &'a str>) -> Self {
        let mut options = self.clone();
        for flag in flags {
            let feature = flag.trim().trim_start_matches("-f");
            options.set_feature(feature.trim_start_matches("no-"), !feature.starts_with("no-"));
        }
        options
    }

    pub(crate) fn has_gnu89_inline(&self) -> bool {
        self.gnu89_inline || self.standard == 1989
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

    fn set_feature(&mut self, feature: &str, on: bool) {
        match feature {
            "wrapv" => self.wrapping_integers = on,
            "wrapv-pointer" => self.wrapping_pointers = on,
            "strict-overflow" => (self.wrapping_integers, self.wrapping_pointers) = (!on, !on),
            "strict-aliasing" => self.strict_aliasing = on,
            "signed-char" => self.signed_char = on,
            "unsigned-char" => self.signed_char = !on,
            "signed-bitfields" => self.unsigned_bit_fields = !on,
            "unsigned-bitfields" => self.unsigned_bit_fields = on,
            "short-enums" => self.short_enums = Some(on),
            "short-wchar" => self.short_wchar = Some(on),
            "pack-struct" => self.pack = on.then_some(1),
            "builtin" => self.builtins = on,
            "freestanding" => (self.hosted, self.builtins) = (!on, !on),
            "hosted" => (self.hosted, self.builtins) = (on, on),
            "gnu89-inline" => self.gnu89_inline = on,
            "finite-loops" => self.finite_loops = Some(on),
            "single-precision-constant" => self.single_precision_constants = on,
            "fast-math" | "unsafe-math-optimizations" | "associative-math" | "reciprocal-math" | "finite-math-only" => {
                self.inexact_floats = on.then(|| format!("-f{feature}"))
            }
            "signed-zeros" if !on => self.inexact_floats = Some("-fno-signed-zeros".into()),
            _ => match feature.split_once('=') {
                Some(("fp-contract", mode)) => self.contract = mode != "off",
                Some(("pack-struct", bytes)) => self.pack = bytes.parse().ok().filter(|n: &u64| n.is_power_of_two()),
                _ => {}
            },
        }
    }
}
