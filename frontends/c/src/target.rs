//! What a preprocessor that was not built for the target needs in order to stand in for one that was.

use lockstep_semantics::module::DataModel;

use crate::Options;

macro_rules! headers {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../include/", $name)))),*] };
}

/// The bundled headers, by name. They rely on [`predefined_macros`].
pub const HEADERS: &[(&str, &str)] = headers![
    "assert.h",
    "float.h",
    "iso646.h",
    "limits.h",
    "math.h",
    "stdalign.h",
    "stdarg.h",
    "stdatomic.h",
    "stdbool.h",
    "stddef.h",
    "stdint.h",
    "stdio.h",
    "stdlib.h",
    "stdnoreturn.h",
    "string.h"
];

/// The `#define` lines to put before a source, as with `cc -E -undef -nostdinc -include FILE`.
pub fn predefined_macros(model: DataModel, options: &Options) -> String {
    let DataModel { wchar_bytes, short_enums, .. } = options.model(model);
    let enum_bytes = if short_enums { 1 } else { 4 };
    let mut text = format!(
        "#define __SIZEOF_POINTER__ {}\n#define __SIZEOF_WCHAR_T__ {wchar_bytes}\n\
         #define __ARM_SIZEOF_MINIMAL_ENUM {enum_bytes}\n",
        model.pointer_bytes
    );
    if !options.signed_char {
        text += "#define __CHAR_UNSIGNED__ 1\n";
    }
    if !options.gnu {
        text += "#undef __STRICT_ANSI__\n#define __STRICT_ANSI__ 1\n";
    }
    text + include_str!("../include/predefined.h")
}
