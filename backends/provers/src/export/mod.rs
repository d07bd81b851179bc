//! Obligations as files for outside provers. The terms are written as they stand, so give unrewritten ones.

mod flat;
mod fof;
mod gates;
mod smtlib;
mod tff;

use std::collections::BTreeSet;

use lockstep_semantics::term::{MEMORY, Term, Terms};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    SmtLib,
    /// First-order form at the level of bits, which any TPTP prover reads.
    Tptp,
    /// Typed first-order form, with words as integers.
    TptpTff,
}

impl Format {
    pub fn extension(self) -> &'static str {
        if self == Format::SmtLib { "smt2" } else { "p" }
    }
}

/// The claim that `goal` holds wherever all the premises do.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub terms: &'a Terms,
    pub premises: &'a [Term],
    pub goal: Term,
}

pub struct Encoded {
    pub text: String,
    /// Operations that the text treats as arbitrary functions. If there are any, a model refutes nothing.
    pub uninterpreted: BTreeSet<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("the encoding would be too large")]
pub struct TooLarge;

/// `header` is put in comments at the top, followed by how to read the prover's answer.
pub fn encode(problem: Problem, format: Format, header: &[String]) -> Result<Encoded, TooLarge> {
    let mut uninterpreted = BTreeSet::new();
    let (body, comment, reading) = match format {
        Format::SmtLib => (smtlib::encode(problem, &mut uninterpreted), ';', "`unsat` confirms the claim."),
        Format::Tptp => (fof::encode(&flat::flatten(problem, &mut uninterpreted)?)?, '%', TPTP_READING),
        Format::TptpTff => (tff::encode(&flat::flatten(problem, &mut uninterpreted)?)?, '%', TPTP_READING),
    };
    let exactness = match uninterpreted.iter().cloned().collect::<Vec<_>>().join(", ") {
        none if none.is_empty() => "The encoding is exact.".to_owned(),
        operations => format!("Left uninterpreted, so that a model refutes nothing: {operations}."),
    };
    let lines = header.iter().map(String::as_str).chain([reading, &exactness]);
    let plain = |c: char| if c.is_ascii_graphic() || c == ' ' { c } else { '?' };
    let comments: String =
        lines.map(|line| format!("{comment} {}\n", line.chars().map(plain).collect::<String>())).collect();
    Ok(Encoded { text: comments + &body, uninterpreted })
}

const TPTP_READING: &str = "The status Theorem, or Unsatisfiable, confirms the claim.";

/// A name that both languages accept and that no two things share.
fn identifier(prefix: &str, number: usize, name: &str) -> String {
    let plain: String = name.chars().take(40).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    format!("{prefix}{number}_{plain}")
}

/// Splits the arguments of an uninterpreted function into a label for the function and those that are words. Neither
/// language can compare memories, so each memory gives a function of its own.
fn specialise(
    terms: &Terms,
    name: &str,
    args: &[Term],
    width: u32,
    uninterpreted: &mut BTreeSet<String>,
) -> (String, Vec<Term>) {
    let mut label = format!("{name} {width}");
    for &arg in args {
        label += &match terms.width(arg) {
            MEMORY => {
                uninterpreted.insert(format!("the dependence of {name} on memory"));
                format!(" m{}", terms.normal(arg).0)
            }
            width => format!(" {width}"),
        };
    }
    (label, args.iter().copied().filter(|&arg| terms.width(arg) != MEMORY).collect())
}
