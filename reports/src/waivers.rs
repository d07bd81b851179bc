//! Known findings. Each line of a waiver file is `VERDICT FUNCTION[#HASH] [WHERE] -- REASON`.

use lockstep_store::{FileOutcomes, JudgedFile, Verdict};

use crate::{Line, Row};

/// The length of the hash to which a waiver can be bound.
pub const HASH_DIGITS: usize = 16;

#[derive(Debug, Default)]
pub struct Waivers(Vec<Waiver>);

#[derive(Debug)]
struct Waiver {
    line: usize,
    /// `None` for `*`.
    verdict: Option<Verdict>,
    function: String,
    /// Of the subject's source and bytes, when they were reviewed.
    hash: Option<String>,
    /// Matches the end of the path of the source, the object or the defining file, or the configuration.
    place: Option<String>,
    reason: String,
}

impl Waivers {
    /// An error gives the line and the cause.
    pub fn parse(text: &str) -> Result<Self, (usize, String)> {
        let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim));
        let waivers = lines.filter(|(_, text)| !text.is_empty() && !text.starts_with('#'));
        let parsed = waivers.map(|(line, text)| Waiver::parse(line, text).map_err(|cause| (line, cause)));
        parsed.collect::<Result<_, _>>().map(Self)
    }

    /// Why this verdict is accepted, if it is.
    pub fn reason(&self, (pairing, outcome): Row) -> Option<&str> {
        self.reason_for((pairing, &outcome.clone().into()))
    }

    pub(crate) fn reason_for(&self, row: Line) -> Option<&str> {
        self.0.iter().find(|waiver| waiver.covers(row)).map(|waiver| waiver.reason.as_str())
    }

    /// The line of the first waiver that covers a row.
    pub(crate) fn line_for(&self, row: Line) -> Option<usize> {
        self.0.iter().find(|waiver| waiver.covers(row)).map(|waiver| waiver.line)
    }

    /// Whether the waiver that covers a row lapses when the row's source or bytes change.
    pub(crate) fn is_bound(&self, row: Line) -> bool {
        self.0.iter().find(|waiver| waiver.covers(row)).is_some_and(|waiver| waiver.hash.is_some())
    }

    pub(crate) fn lines(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|waiver| waiver.line)
    }

    /// What to say of the waiver on a line, if it covers nothing.
    pub fn warning(&self, line: usize) -> &'static str {
        match self.0.iter().any(|waiver| waiver.line == line && waiver.hash.is_some()) {
            true => "this waiver covers nothing; it lapses when the source or the code changes",
            false => "this waiver covers nothing",
        }
    }

    /// The lines of the waivers that cover nothing.
    pub fn unused(&self, files: &[FileOutcomes]) -> Vec<usize> {
        self.unused_among(&files.iter().map(JudgedFile::from).collect::<Vec<_>>())
    }

    pub fn unused_among(&self, files: &[JudgedFile]) -> Vec<usize> {
        let unused = self.0.iter().filter(|waiver| !crate::rows(files).any(|row| waiver.covers(row)));
        unused.map(|waiver| waiver.line).collect()
    }
}

impl Waiver {
    fn parse(line: usize, text: &str) -> Result<Self, String> {
        const FORM: &str = "expected `VERDICT FUNCTION [WHERE] -- REASON`";
        let text = text.replace('\t', " ");
        let (subject, reason) = text.split_once(" -- ").ok_or(format!("a waiver needs a reason; {FORM}"))?;
        let (verdict, rest) = subject.trim().split_once(' ').ok_or(FORM)?;
        let (function, place) = rest.trim().split_once(' ').unzip();
        let function = function.unwrap_or(rest.trim());
        let (function, hash) = function.split_once('#').map_or((function, None), |(name, hash)| (name, Some(hash)));
        if hash.is_some_and(|hash| hash.len() != HASH_DIGITS || !hash.bytes().all(|digit| digit.is_ascii_hexdigit())) {
            return Err(format!("expected {HASH_DIGITS} hexadecimal digits after `#`"));
        }
        Ok(Self {
            line,
            hash: hash.map(str::to_ascii_lowercase),
            verdict: if verdict == "*" { None } else { Some(verdict.parse()?) },
            function: function.to_owned(),
            place: place.map(|place| place.trim().to_owned()),
            reason: reason.trim().to_owned(),
        })
    }

    fn covers(&self, (pairing, outcome): Line) -> bool {
        let is_at = |place: &String| {
            let names = [&pairing.source, &pairing.object, &pairing.configuration, &outcome.subject.defined_in];
            names.iter().any(|name| matches(place, name) || matches(&format!("*/{place}"), name))
        };
        outcome.verdict != Verdict::Proved
            && self.verdict.is_none_or(|verdict| verdict == outcome.verdict || verdict == outcome.own)
            && (self.hash.is_none() || self.hash == outcome.footprint.hash)
            && matches(&self.function, &outcome.subject.name)
            && self.place.as_ref().is_none_or(is_at)
    }
}

/// `*` stands for any text.
fn matches(pattern: &str, text: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == text };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = text.strip_prefix(first).and_then(|text| text.strip_suffix(last));
    let after = |text: &'_ str, part: &str| text.find(part).map(|at| at + part.len());
    inner.and_then(|inner| middle.split('*').try_fold(inner, |text, part| Some(&text[after(text, part)?..]))).is_some()
}

#[cfg(test)]
mod tests {
    use lockstep_store::{Kind, Outcome, Pairing, Subject};

    use super::*;

    #[test]
    fn a_waiver_covers_only_its_verdict_function_and_place() {
        let waivers =
            Waivers::parse("\u{feff}# known\r\n\r\nrefuted rank_* my rank.c -- it's a -- known bug\r\n").unwrap();
        let reason = |source: &str, name, verdict| {
            let pairing = Pairing { source: source.into(), ..Pairing::default() };
            waivers
                .reason((&pairing, &Outcome::unchecked(Subject::named(name, Kind::Function), verdict, String::new())))
        };
        assert_eq!(reason("src/my rank.c", "rank_gap", Verdict::Refuted), Some("it's a -- known bug"));
        assert_eq!(reason("src/army rank.c", "rank_gap", Verdict::Refuted), None);
        assert_eq!(reason("src/my rank.c", "frank_gap", Verdict::Refuted), None);
        assert_eq!(reason("src/my rank.c", "rank_gap", Verdict::Unknown), None);
    }

    #[test]
    fn a_bad_line_is_named() {
        for bad in ["refuted f", "refuted f -- ", "wrong f -- why", "f -- why"] {
            assert_eq!(Waivers::parse(&format!("* f -- why\n{bad}")).unwrap_err().0, 2, "{bad}");
        }
    }

    #[test]
    fn stars_match_in_order() {
        assert!(matches("a*b*c*d", "a-b-c-d") && matches("*", "") && matches("a*a", "aa"));
        assert!(!matches("a*c*b*d", "a-b-c-d") && !matches("a*a", "a"));
    }
}
