//! The promises that a unit takes for granted. They are kept among its flags, and so are part of every key of the cache.

use lockstep_semantics::promises::Assumed;

const FLAG: &str = "--assume=";

pub fn flag(assumed: Assumed) -> String {
    format!("{FLAG}{assumed}")
}

pub fn is_flag(flag: &str) -> bool {
    flag.starts_with(FLAG)
}

/// A unit that was stored before the promises were proved has no such flag, and assumes them all.
pub fn among(flags: &[String]) -> Assumed {
    let names = flags.iter().rev().find_map(|flag| flag.strip_prefix(FLAG));
    names.map_or_else(Assumed::all, |names| names.split(", ").filter_map(|name| name.parse().ok()).collect())
}
