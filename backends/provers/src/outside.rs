//! How to call outside provers, and how to read their answers. Running them is the caller's business.

use crate::export::Format;

/// In the form of a template that a user may give too.
const KNOWN: [(&str, &str); 5] = [
    ("z3", "z3 -smt2 {smtlib}"),
    ("cvc5", "cvc5 --lang=smt2 {smtlib}"),
    ("bitwuzla", "bitwuzla {smtlib}"),
    ("eprover", "eprover --auto --silent {tptp}"),
    ("vampire", "vampire --time_limit {seconds} --proof off {tptp}"),
];

const FILES: [(&str, Format); 5] = [
    ("{smtlib}", Format::SmtLib),
    ("{tptp}", Format::Tptp),
    ("{tptp-tff}", Format::TptpTff),
    ("{file}", Format::SmtLib),
    ("{}", Format::SmtLib),
];

#[derive(Clone, Debug)]
pub struct Prover {
    words: Vec<String>,
    placeholder: &'static str,
    pub format: Format,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    Valid,
    /// It found a model, which refutes the claim if the encoding is exact.
    Model,
    /// It gave up.
    Unknown,
    /// It complained of the input, or said nothing that is an answer.
    Unintelligible,
}

impl Prover {
    /// From the name of a known prover, or from the words of a command. There `{smtlib}`, `{tptp}` or `{tptp-tff}`
    /// stands for the problem's file, which is otherwise appended as SMT-LIB, and `{seconds}` for the time limit.
    pub fn new(mut words: Vec<String>) -> Self {
        if let Some((_, template)) = KNOWN.iter().find(|(name, _)| words == [*name]) {
            words = template.split(' ').map(str::to_owned).collect();
        }
        let named = FILES.into_iter().find(|(placeholder, _)| words.iter().any(|word| word.contains(placeholder)));
        let (placeholder, format) = named.unwrap_or(FILES[0]);
        words.extend(named.is_none().then(|| placeholder.to_owned()));
        Self { words, placeholder, format }
    }

    pub fn program(&self) -> &str {
        &self.words[0]
    }

    pub fn arguments(&self, file: &str, seconds: u64) -> Vec<String> {
        let filled = |word: &String| word.replace("{seconds}", &seconds.to_string()).replace(self.placeholder, file);
        self.words[1..].iter().map(filled).collect()
    }
}

/// Reads an SMT-LIB response or an SZS status. An answer after an error is to some other problem than the one posed.
pub fn read_reply(output: &str) -> Reply {
    for line in output.lines().map(str::trim) {
        let status = line.split_once("SZS status ").and_then(|(_, rest)| rest.split_whitespace().next());
        return match status.unwrap_or(line) {
            "unsat" | "Theorem" | "Unsatisfiable" | "ContradictoryAxioms" => Reply::Valid,
            "sat" | "CounterSatisfiable" | "Satisfiable" => Reply::Model,
            "unknown" | "timeout" | "Unknown" | "GaveUp" | "Timeout" | "ResourceOut" | "MemoryOut" => Reply::Unknown,
            _ if status.is_some() || line.starts_with("(error") => Reply::Unintelligible,
            _ => continue,
        };
    }
    Reply::Unintelligible
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn answers_are_read_in_both_conventions() {
        assert_eq!(read_reply("unsat\r\n"), Reply::Valid);
        assert_eq!(read_reply("# Proof found!\n# SZS status Theorem\n"), Reply::Valid);
        assert_eq!(read_reply("% SZS status CounterSatisfiable for goal"), Reply::Model);
        assert_eq!(read_reply("% SZS status GaveUp for unsat"), Reply::Unknown);
        assert_eq!(read_reply("(error \"line 3: unknown constant\")\nsat\n"), Reply::Unintelligible);
        assert_eq!(read_reply("the problem may be unsat"), Reply::Unintelligible);
    }

    #[test]
    fn a_template_chooses_its_format() {
        let prover = Prover::new(["solve", "-t{seconds}", "{tptp-tff}"].map(String::from).into());
        assert_eq!(
            (prover.format, prover.arguments("a b.p", 3)),
            (Format::TptpTff, vec!["-t3".into(), "a b.p".into()])
        );
        assert_eq!(Prover::new(vec!["solve".into()]).arguments("a.smt2", 3), ["a.smt2"]);
    }
}
