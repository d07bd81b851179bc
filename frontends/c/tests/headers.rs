//! The bundled headers and macros, through the host's preprocessor.

use std::path::Path;
use std::process::Command;

use lockstep_c::{HEADERS, Options, predefined_macros};
use lockstep_semantics::module::DataModel;

const CHECKS: &str = r#"
static_assert(sizeof(int64_t) == 8 && sizeof(uintptr_t) == sizeof(void *) && SIZE_MAX == (size_t)-1, "");
static_assert(CHAR_MAX == (char)255 && ULONG_MAX == -1UL && INT64_MIN < 0 && UINT64_C(1) << 63, "");
static_assert(alignof(max_align_t) == 2 * sizeof(long) && sizeof(wchar_t) == sizeof L'a', "");
static_assert(1 + LDBL_EPSILON != 1 && 1 + LDBL_EPSILON / 2 == 1 && isinf(FLT_MAX * 2), "");
int bump(atomic_int *counter) { assert(counter); return atomic_fetch_add(counter, 1); }
"#;

#[test]
#[ignore = "needs cc"]
fn every_header_is_read_for_both_targets() {
    let include = Path::new(env!("CARGO_MANIFEST_DIR")).join("include");
    for pointer_bytes in [4, 8] {
        let (model, options) = (DataModel { pointer_bytes, short_enums: false, wchar_bytes: 4 }, Options::default());
        let includes: String = HEADERS.iter().map(|(name, _)| format!("#include <{name}>\n")).collect();
        let source = Path::new(env!("CARGO_TARGET_TMPDIR")).join("headers.c");
        std::fs::write(&source, predefined_macros(model, &options) + &includes + CHECKS).unwrap();
        let output = Command::new("cc").args(["-E", "-undef", "-nostdinc", "-I"]).args([&include, &source]).output();
        let module = lockstep_c::lower("headers.c", &output.unwrap().stdout, model, &options).unwrap();
        assert!(module.find("bump").is_some());
    }
}
