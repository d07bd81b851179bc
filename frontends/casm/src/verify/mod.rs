//! Whether two models reach the same final state from every initial one.

mod execute;
mod expression;
mod replay;
mod value;

use std::collections::BTreeSet;
use std::time::Instant;

use execute::{Execution, Shared, Uses, Write};
use lockstep_provers::embedded::{Answer, Certificate, Solver};
use lockstep_semantics::term::{Model, Term, Terms};

use crate::Program;
use crate::ast::{PROGRAM, Type};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Of each model, and the rounds of each `iterate`.
    pub steps: u64,
    pub deadline: Instant,
    /// Keep a checked certificate of each unsatisfiable query.
    pub certificates: bool,
}

#[derive(Clone, Debug)]
pub struct Obligation {
    pub name: String,
    pub statement: String,
    pub premises: Vec<Term>,
    pub goal: Term,
    /// `None` if the solver gave up.
    pub is_valid: Option<bool>,
    pub needed_solver: bool,
}

/// An initial state on which the interpreter ends the two models differently.
#[derive(Clone, Debug)]
pub struct Difference {
    /// Locations and values.
    pub inputs: Vec<(String, String)>,
    /// What each model does.
    pub outcomes: [String; 2],
}

#[derive(Clone, Debug)]
pub enum Conclusion {
    /// Every obligation is valid, and on some input both models end without an error. If they have outputs, they
    /// share one, and their agreement does not hinge on an input that reads `undef`.
    Equal,
    Different(Difference),
    Unsupported(String),
    Undecided(String),
    /// The declarations leave nothing to compare, or disagree.
    Incomparable(String),
}

#[derive(Debug)]
pub struct Comparison {
    pub conclusion: Conclusion,
    /// As they were built, without rewriting.
    pub terms: Terms,
    pub obligations: Vec<Obligation>,
    pub certificates: Vec<Certificate>,
}

/// Compares the functions that both models declare. The inputs are those that `assure` admits in the first model.
pub fn compare(programs: [&Program; 2], limits: Limits) -> Comparison {
    let (mut comparison, unset) = compare_with(programs, limits, BTreeSet::new());
    if matches!(comparison.conclusion, Conclusion::Equal) && !unset.is_empty() {
        // Nearly all that is computed from `undef` is `undef`, so any two models would agree on it.
        let names = unset.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
        if !matches!(compare_with(programs, limits, unset).0.conclusion, Conclusion::Equal) {
            comparison.conclusion = Conclusion::Undecided(format!(
                "the models were shown to agree only while unset locations of {names} read `undef`; \
                 declare an input `(symbolic)`, and give anything else a value with `initially`"
            ));
        }
    }
    comparison
}

/// Also gives the functions that may be inputs which nobody marked as such.
fn compare_with(
    programs: [&Program; 2],
    limits: Limits,
    as_inputs: BTreeSet<String>,
) -> (Comparison, BTreeSet<String>) {
    let mut solver = Solver::new(u64::MAX, limits.deadline);
    solver.certificates = limits.certificates.then(Vec::new);
    let shared = Shared {
        terms: Terms::unrewritten(value::WORD),
        solver,
        deadline: limits.deadline,
        texts: Default::default(),
        variables: Default::default(),
        inputs: Vec::new(),
        gaps: Vec::new(),
        assumed: Vec::new(),
        as_inputs,
        uses: Uses::default(),
    };
    let mut judge = Judge { programs, limits, shared, obligations: Vec::new(), unmarked: BTreeSet::new() };
    let conclusion = common_functions(programs).map_or_else(Conclusion::Incomparable, |common| judge.conclude(&common));
    let Judge { shared, obligations, unmarked, .. } = judge;
    let certificates = shared.solver.certificates.unwrap_or_default();
    (Comparison { conclusion, terms: shared.terms, obligations, certificates }, unmarked)
}

/// A type with the members of its enums, on which the meaning of its values depends.
fn spelled(program: &Program, ty: &Type) -> String {
    let all = |types: &[Type]| types.iter().map(|ty| spelled(program, ty)).collect::<Vec<_>>().join(", ");
    match ty {
        Type::Enum(of) => {
            let members: Vec<_> = program.spec.enums[*of].members.iter().map(|member| member.text.as_str()).collect();
            format!("{{ {} }}", members.join(", "))
        }
        Type::List(item) => format!("List({})", spelled(program, item)),
        Type::Tuple(items) => format!("Tuple({})", all(items)),
        plain => plain.show(&[]),
    }
}

fn signature(program: &Program, function: usize) -> String {
    let declared = &program.spec.functions[function];
    let params: String = declared.params.iter().map(|ty| spelled(program, ty) + " ").collect::<Vec<_>>().join("* ");
    let attribute = if declared.symbolic { "(symbolic) " } else { "" };
    format!("{attribute}{params}-> {}", spelled(program, &declared.result))
}

/// Their indices in each model.
fn common_functions([first, second]: [&Program; 2]) -> Result<[Vec<usize>; 2], String> {
    if first.dialect != second.dialect {
        return Err("the models are in different dialects".into());
    }
    let mut common = [Vec::new(), Vec::new()];
    for (one, function) in first.spec.functions.iter().enumerate().skip(PROGRAM + 1) {
        let name = &function.name.text;
        let Some(other) = second.spec.functions.iter().position(|it| it.name.text == *name) else { continue };
        let (here, there) = (signature(first, one), signature(second, other));
        if here != there {
            return Err(format!(
                "`{name}` is `{here}` in {} but `{there}` in {}",
                first.source.path, second.source.path
            ));
        }
        common[0].push(one);
        common[1].push(other);
    }
    if common[0].is_empty() { Err("the models have no function in common".into()) } else { Ok(common) }
}

struct Judge<'a> {
    programs: [&'a Program; 2],
    limits: Limits,
    shared: Shared,
    obligations: Vec<Obligation>,
    /// The functions that a rule reads as `undef` without testing for that.
    unmarked: BTreeSet<String>,
}

impl Judge<'_> {
    fn conclude(&mut self, common: &[Vec<usize>; 2]) -> Conclusion {
        let [(first_fails, first), (second_fails, second)] = [0, 1].map(|side| {
            let mut execution = Execution::new(self.programs[side], &mut self.shared, side == 0, self.limits.steps);
            execution.run();
            (execution.failed, execution.state)
        });
        self.unmarked = &self.shared.uses.read_unset - &self.shared.uses.tested_for_undef;
        let terms = &mut self.shared.terms;
        let (fail_alike, fails) = (terms.eq(first_fails, second_fails), terms.or(first_fails, second_fails));
        let both_end = terms.not(fails);
        let mut goals = vec![("errors".to_owned(), "the models fail on the same inputs".to_owned(), fail_alike)];
        for (&one, &other) in common[0].iter().zip(&common[1]) {
            let name = &self.programs[0].spec.functions[one].name.text;
            let same = self.same_values([one, other], [&first, &second], both_end);
            goals.push((format!("final.{name}"), format!("`{name}` ends the same in both models"), same));
        }

        let mut premises = self.shared.assumed.clone();
        let in_gap = self.shared.terms.any(self.shared.gaps.iter().map(|gap| gap.condition));
        let followed = self.shared.terms.not(in_gap);
        let statement = "every run was followed to its end".to_owned();
        let mut doubt = self.pose("ends".into(), statement, &premises, followed).map(|mut model| {
            let gap = self.shared.gaps.iter().find(|gap| model.holds(&self.shared.terms, gap.condition));
            let reason = gap.map(|gap| gap.reason.clone()).unwrap_or_default();
            if gap.is_some_and(|gap| gap.is_unsupported) {
                Conclusion::Unsupported(reason)
            } else {
                Conclusion::Undecided(reason)
            }
        });
        premises.push(followed);
        for (name, statement, goal) in goals {
            if let Some(mut model) = self.pose(name, statement, &premises, goal) {
                match replay::difference(self.programs, common, &self.shared, &mut model, self.limits.steps) {
                    Some(difference) => return Conclusion::Different(difference),
                    None => doubt = Some(Conclusion::Undecided("a difference did not show in the interpreter".into())),
                }
            }
        }
        let is_open = self.obligations.iter().any(|obligation| obligation.is_valid.is_none());
        doubt.unwrap_or_else(|| match self.shared.satisfy(&premises, both_end, u64::MAX) {
            Answer::Satisfiable(_) if !is_open => self.require_shared_output(&common[0], &premises, both_end),
            Answer::Unsatisfiable => Conclusion::Undecided("on no input do the models end without an error".into()),
            _ => Conclusion::Undecided("the time ran out".into()),
        })
    }

    /// Models that keep all their results to themselves agree on the rest whatever they compute.
    fn require_shared_output(&mut self, common: &[usize], premises: &[Term], both_end: Term) -> Conclusion {
        let functions = &self.programs[0].spec.functions;
        let is_common = |name: &String| common.iter().any(|&function| functions[function].name.text == *name);
        let Uses { updates, prints, .. } = std::mem::take(&mut self.shared.uses);
        let (compared, own): (Vec<_>, Vec<_>) = updates.into_iter().partition(|(name, _)| is_common(name));
        let mut happens = |conditions: Vec<Term>| {
            let any = self.shared.terms.any(conditions);
            let goal = self.shared.terms.and(both_end, any);
            self.shared.satisfy(premises, goal, u64::MAX)
        };
        match happens(compared.iter().map(|(_, guard)| *guard).collect()) {
            Answer::Satisfiable(_) => return Conclusion::Equal,
            Answer::Unknown => return Conclusion::Undecided("the time ran out".into()),
            Answer::Unsatisfiable => {}
        }
        if matches!(happens(own.iter().map(|(_, guard)| *guard).chain(prints).collect()), Answer::Unsatisfiable) {
            return Conclusion::Equal;
        }
        let names: BTreeSet<_> = own.iter().map(|(name, _)| format!("; only one declares `{name}`")).collect();
        let names: String = names.into_iter().collect();
        Conclusion::Undecided(format!("the models share no output: no run updates a function that both declare{names}"))
    }

    /// The two functions agree wherever either was written. Elsewhere both still hold the same input.
    fn same_values(&mut self, functions: [usize; 2], states: [&Vec<Vec<Write>>; 2], both_end: Term) -> Term {
        let mut agreements = Vec::new();
        for write in states[0][functions[0]].iter().chain(&states[1][functions[1]]) {
            let guard = self.shared.terms.and(both_end, write.guard);
            let [one, other] = [0, 1].map(|side| {
                let mut reader = Execution::new(self.programs[side], &mut self.shared, false, 0);
                reader.state[functions[side]] = states[side][functions[side]].clone();
                reader.read(
                    functions[side],
                    &write.args,
                    guard,
                    self.programs[side].spec.functions[functions[side]].name.span,
                )
            });
            let same = value::equal(&mut self.shared.terms, &one, &other);
            agreements.push(self.shared.terms.implies(guard, same));
        }
        self.shared.terms.all(agreements)
    }

    /// Records the obligation, and gives a model that breaks it if there is one.
    fn pose(&mut self, name: String, statement: String, premises: &[Term], goal: Term) -> Option<Model> {
        let broken = self.shared.terms.not(goal);
        let (is_valid, model) = match self.shared.satisfy(premises, broken, u64::MAX) {
            Answer::Unsatisfiable => (Some(true), None),
            Answer::Satisfiable(model) => (Some(false), Some(model)),
            Answer::Unknown => (None, None),
        };
        let needed_solver = self.shared.terms.value(goal) != Some(1);
        self.obligations.push(Obligation {
            name,
            statement,
            premises: premises.to_vec(),
            goal,
            is_valid,
            needed_solver,
        });
        model
    }
}
