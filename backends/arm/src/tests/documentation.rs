//! Writes the list of instructions from the tables.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::{crate_path, updating};
use crate::encoding::Family;
use crate::{a64, aarch32};

const INTRODUCTION: &str = "# ARM instructions

`UPDATE_EXPECT=1 cargo test -p lockstep-arm documentation` writes this page from the tables of encodings. Aliases such as
`mov`, `cset` and `push` count under the instruction that they stand for. Any instruction that is not listed is
`unsupported`. See [ARM object code](arm.md).
";

fn names(families: &[&Family], lifted: bool) -> String {
    let rows = families.iter().flat_map(|family| family.rows).filter(|row| row.lift.is_some() == lifted);
    let without_type = |name: &'static str| if name.starts_with('v') { name.split('.').next().unwrap() } else { name };
    let names: BTreeSet<&str> =
        rows.flat_map(|row| row.names.split('/')).map(without_type).filter(|name| !name.is_empty()).collect();
    names.into_iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")
}

fn section(page: &mut String, title: &str, families: &[&Family]) {
    writeln!(page, "\n## {title}\n\n| Family | Instructions |\n|---|---|").unwrap();
    for family in families {
        writeln!(page, "| {} | {} |", family.title, names(&[family], true)).unwrap();
    }
    writeln!(page, "| Refused by name | {} |", names(families, false)).unwrap();
}

#[test]
fn documentation_lists_what_the_tables_hold() {
    let is_shared =
        |family: &&Family| ["Vector", "Scalar", "Coprocessor"].iter().any(|it| family.title.starts_with(it));
    let (shared, a32): (Vec<&Family>, Vec<&Family>) = aarch32::A32_FAMILIES.iter().copied().partition(is_shared);
    let mut page = INTRODUCTION.to_owned();
    section(&mut page, "AArch64", a64::FAMILIES);
    section(&mut page, "A32", &a32);
    section(
        &mut page,
        "Thumb",
        &[aarch32::NARROW_FAMILIES, aarch32::WIDE_FAMILIES, aarch32::MICROCONTROLLER_FAMILIES].concat(),
    );
    section(&mut page, "Both A32 and Thumb", &shared);
    let path = crate_path("../../docs/arm-instructions.md");
    if updating() {
        std::fs::write(&path, &page).unwrap();
    }
    assert_eq!(std::fs::read_to_string(path).unwrap().replace("\r\n", "\n"), page);
}
