//! Deny by default: the flags, attributes and pragmas that are known to change nothing.

use std::sync::{LazyLock, Mutex, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};

static SECTIONS: LazyLock<FxHashMap<&str, Vec<&str>>> = LazyLock::new(|| {
    let mut sections: FxHashMap<&str, Vec<&str>> = FxHashMap::default();
    let mut title = "";
    for line in include_str!("harmless.txt").lines().filter(|line| !line.starts_with('#')) {
        match line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(name) => title = name,
            None => sections.entry(title).or_default().extend(line.split_whitespace()),
        }
    }
    sections
});

/// A pattern that ends in `*` is a prefix.
pub fn matches(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |prefix| name.starts_with(prefix))
}

fn lists(section: &str, name: &str) -> bool {
    SECTIONS[section].iter().any(|pattern| matches(pattern, name))
}

pub fn flag(flag: &str) -> bool {
    for (on, off) in [("-f", "-fno-"), ("-m", "-mno-")] {
        if let Some(name) = flag.strip_prefix(off) {
            return lists(off, name) || lists(on, name) && !lists("on only", &format!("{on}{name}"));
        }
        if let Some(name) = flag.strip_prefix(on) {
            return lists(on, name);
        }
    }
    lists("flags", flag)
}

pub fn attribute(name: &str) -> bool {
    lists("attributes", name)
}

pub fn pragma(words: &[&str]) -> bool {
    words.is_empty() || (1..=words.len().min(2)).any(|count| lists("pragmas", &words[..count].join(".")))
}

/// The reason that names what blocks. Types and globals hold their reasons as static text, so each is kept once.
pub fn reason(kind: &str, name: &str) -> &'static str {
    static REASONS: LazyLock<Mutex<FxHashSet<&'static str>>> = LazyLock::new(Mutex::default);
    let text = format!("the {kind} `{name:.80}`, which is not modelled (see --harmless)");
    let mut reasons = REASONS.lock().unwrap_or_else(PoisonError::into_inner);
    let reason = reasons.get(text.as_str()).copied().unwrap_or_else(|| text.leak());
    reasons.insert(reason);
    reason
}
