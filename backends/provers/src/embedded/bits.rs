//! Queries as circuits, refined until the model is a real one or there is none.

use lockstep_semantics::bits::{mask, signed};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Model, Node, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::blast::{is_abstract, rough_gates};
use super::circuit::{Lit, TRUE};
use super::lemmas::{self, Lemma};
use super::sat::Sat;
use super::{Answer, Solver};

/// Effort for a first try, before equal inner terms are looked for.
pub(super) const FIRST_TRY: u64 = 600;
/// Floating-point arithmetic is refined one point at a time, which seldom ends.
const POINT_LIMIT: u32 = 12;
/// A round of refinement costs one unit of effort for so many gates.
const GATES_PER_EFFORT: usize = 100;
/// Giving the solver a gate costs so many times what it costs to keep it there.
const NEW_GATE_WEIGHT: usize = 5;
const SETTING_UP: u64 = 4;
const LARGE_CIRCUIT: usize = 100_000;

pub struct BitSession {
    sat: Option<Sat>,
    /// Each is asserted once a model breaks it.
    pub(super) waiting: Vec<Term>,
    /// Those that one has, in that order.
    pub(super) needed: Vec<Term>,
    /// The terms that the solver has been told of, with their operands.
    seen: FxHashSet<Term>,
    /// Those of them that are variables or abstract.
    free: Vec<Term>,
    /// Abstract terms that have had their cheap lemmas, and those that have their full definition.
    hinted: FxHashSet<Term>,
    defined: FxHashSet<Term>,
    /// Products, each with a narrower one that is its low bits.
    tied: FxHashSet<(Term, Term)>,
    points: u32,
    /// Arithmetic gets its circuits, so that models are real.
    pub(super) exact: bool,
    pub(super) has_rough_models: bool,
    pub(super) models: Vec<Model>,
    /// Terms that sweeping has shown equal to older ones.
    pub(super) merged: FxHashMap<Term, Term>,
    /// If `Some`, premises are only assumed, by these bits, so that `core` can list those that any answer rested on.
    assumed: Option<Vec<(Lit, Term)>>,
    core: Vec<Term>,
    skips_stores: bool,
    /// The gates whose encoding has been counted.
    paid_for: usize,
}

/// What the solver set a free term to: its value, in the bits that are known.
#[derive(Clone, Copy)]
struct Guess {
    term: Term,
    value: u128,
    known: u128,
}

/// Where guesses disagree with each other or with the meaning of their terms.
#[derive(Default)]
struct Flaws {
    /// Equal operands and different results, or overlapping loads with different bytes.
    clashes: Vec<(Term, Term)>,
    wrong: Vec<Term>,
}

impl BitSession {
    pub fn new(mut premises: Vec<Term>) -> Self {
        premises.retain(|&premise| premise != Terms::TRUE);
        premises.sort_unstable();
        premises.dedup();
        let [seen, hinted, defined] = std::array::from_fn(|_| FxHashSet::default());
        Self {
            sat: None,
            waiting: premises,
            needed: Vec::new(),
            seen,
            free: Vec::new(),
            hinted,
            defined,
            tied: FxHashSet::default(),
            points: 0,
            exact: false,
            has_rough_models: false,
            models: Vec::new(),
            merged: FxHashMap::default(),
            assumed: None,
            core: Vec::new(),
            skips_stores: false,
            paid_for: 0,
        }
    }

    /// Whether some literals can hold together, and if not, which of them cannot. With no `exact`, a load need not agree with
    /// the stores before it, and only a first try is made. Spends no effort below `floor`.
    pub fn check_all(
        solver: &mut Solver,
        terms: &mut Terms,
        literals: &[Term],
        exact: Option<bool>,
        floor: u64,
    ) -> (Answer, Vec<Term>) {
        if literals.contains(&Terms::FALSE) {
            return (Answer::Unsatisfiable, vec![Terms::FALSE]);
        }
        let left = |solver: &Solver| solver.effort_left.saturating_sub(floor);
        let mut first =
            Self { assumed: Some(Vec::new()), skips_stores: exact.is_none(), ..Self::new(literals.to_vec()) };
        first.needed = first.waiting.clone();
        first.needed.clone().into_iter().for_each(|literal| first.assert(solver, terms, literal, literal));
        let answer = first.refine(solver, terms, Terms::TRUE, left(solver).min(3 * FIRST_TRY));
        let exact = match (&answer, exact) {
            (Answer::Unknown, Some(exact)) => exact,
            (Answer::Satisfiable(_), Some(true)) if first.has_rough_models => true,
            _ => return (answer, first.core),
        };
        // Sweeping needs models, so the literals become the goal.
        let (mut whole, goal) = (Self::new(Vec::new()), terms.all(first.waiting.clone()));
        let check = if exact { Self::check } else { Self::check_roughly };
        (check(&mut whole, solver, terms, goal, left(solver)), first.waiting)
    }

    /// Whether the goal can hold together with the premises.
    pub fn check(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, effort: u64) -> Answer {
        let floor = solver.effort_left.saturating_sub(effort);
        let answer = self.check_roughly(solver, terms, goal, effort);
        if !(self.has_rough_models && matches!(answer, Answer::Satisfiable(_))) {
            return answer;
        }
        (self.models, self.has_rough_models, self.exact) = (Vec::new(), false, true);
        let answer = self.check_roughly(solver, terms, goal, solver.effort_left.saturating_sub(floor));
        self.exact = false;
        answer
    }

    /// As [`check`](Self::check), but a model may give products, quotients and floats values that they do not have.
    pub fn check_roughly(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, effort: u64) -> Answer {
        let floor = solver.effort_left.saturating_sub(effort);
        self.replace_quotients(solver, terms, goal);
        let goal = if self.merged.is_empty() { goal } else { terms.substitute(goal, &mut self.merged.clone()) };
        match self.refine(solver, terms, goal, effort.min(FIRST_TRY)) {
            Answer::Unknown if effort > FIRST_TRY => {
                let simpler = self.sweep(solver, terms, goal, floor + effort / 2);
                match self.refine(solver, terms, simpler, (4 * FIRST_TRY).min(solver.effort_left.saturating_sub(floor)))
                {
                    Answer::Unknown => match self.path_by_path(solver, terms, simpler, floor + effort / 4) {
                        (Answer::Unknown, rest) => {
                            self.refine(solver, terms, rest, solver.effort_left.saturating_sub(floor))
                        }
                        (answer, _) => answer,
                    },
                    answer => answer,
                }
            }
            answer => answer,
        }
    }

    /// Where a goal multiplies by a reciprocal, the quotient becomes that product, so that rewriting can cancel it.
    fn replace_quotients(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term) {
        let cone = terms.cone([goal]);
        for &quotient in &cone {
            let by_constant = matches!(terms[quotient], Node::Op(Op::UDiv | Op::SDiv, [_, divisor, _]) if terms.value(divisor).is_some());
            if !by_constant || self.merged.contains_key(&quotient) {
                continue;
            }
            for lemma in lemmas::reciprocals(terms, quotient, &cone).into_iter().filter(|lemma| lemma.left == quotient)
            {
                let fails = terms.not(lemma.premise);
                if matches!(self.refine(solver, terms, fails, FIRST_TRY), Answer::Unsatisfiable) {
                    self.merged.insert(quotient, lemma.right);
                    break;
                }
            }
        }
    }

    pub(super) fn sweep_and_refine(
        &mut self,
        solver: &mut Solver,
        terms: &mut Terms,
        goal: Term,
        floor: u64,
    ) -> Answer {
        let simpler = self.sweep(solver, terms, goal, floor);
        self.refine(solver, terms, simpler, solver.effort_left.saturating_sub(floor))
    }

    pub(super) fn refine(&mut self, solver: &mut Solver, terms: &mut Terms, goal: Term, effort: u64) -> Answer {
        let opposite = terms.not(goal);
        if goal == Terms::FALSE || self.assumed.is_none() && self.waiting.binary_search(&opposite).is_ok() {
            return Answer::Unsatisfiable;
        }
        if let Some(index) = self.models.iter_mut().position(|model| model.holds(terms, goal)) {
            return Answer::Satisfiable(self.models[index].clone());
        }
        let (floor, goal_bit) = (solver.effort_left.saturating_sub(effort), self.word(solver, terms, goal)[0]);
        self.points = 0;
        while solver.effort_left > floor && !solver.exhausted() {
            match self.solve(solver, goal_bit, solver.effort_left - floor) {
                None => break,
                Some(false) => return Answer::Unsatisfiable,
                Some(true) => {}
            }
            let guesses = self.guesses(solver);
            let (mut model, _) = self.model_of(terms, &guesses, false);
            if model.holds(terms, goal) && self.waiting.iter().all(|&premise| model.holds(terms, premise)) {
                self.models.push(model.clone());
                return Answer::Satisfiable(model);
            }
            let (mut guessed, flaws) = self.model_of(terms, &guesses, true);
            let broken: Vec<Term> =
                self.waiting.iter().copied().filter(|&premise| !guessed.holds(terms, premise)).collect();
            let mut progress = self.mend_cheaply(solver, terms, &flaws, &mut guessed);
            for premise in broken.into_iter().filter(|premise| !self.needed.contains(premise)).collect::<Vec<_>>() {
                progress = true;
                self.needed.push(premise);
                self.assert(solver, terms, premise, premise);
                if !self.merged.is_empty() {
                    let swept = terms.substitute(premise, &mut self.merged.clone());
                    self.assert(solver, terms, swept, premise);
                }
            }
            if progress || flaws.wrong.iter().filter(|&&term| self.define_load(solver, terms, term)).count() > 0 {
                continue;
            }
            if !self.exact {
                self.has_rough_models = true;
                self.models.push(guessed.clone());
                return Answer::Satisfiable(guessed);
            }
            if !self.define_arithmetic(solver, terms, &flaws, &mut guessed) {
                break;
            }
        }
        Answer::Unknown
    }

    fn solve(&mut self, solver: &mut Solver, goal: Lit, conflicts: u64) -> Option<bool> {
        let sat = self.sat.as_mut()?;
        let assumed = self.assumed.as_deref().unwrap_or_default();
        let bits: Vec<Lit> = assumed.iter().map(|entry| entry.0).chain([goal]).collect();
        sat.assume(&solver.blaster.circuit, &bits);
        let answer = sat.solve(solver, conflicts);
        solver.spend(
            ((sat.size() + NEW_GATE_WEIGHT * (sat.size() - std::mem::replace(&mut self.paid_for, sat.size())))
                / GATES_PER_EFFORT) as u64,
        );
        for &(bit, premise) in assumed.iter().filter(|_| answer == Some(false)) {
            self.core.extend((sat.is_to_blame(bit) && !self.core.contains(&premise)).then_some(premise));
        }
        answer
    }

    fn word(&mut self, solver: &mut Solver, terms: &Terms, term: Term) -> std::rc::Rc<[Lit]> {
        if self.sat.is_none() {
            self.sat = Some(Sat::new(solver, false));
            solver.spend(SETTING_UP);
        }
        let (mut pending, mut new) = (vec![term], Vec::new());
        while let Some(term) = pending.pop() {
            if self.seen.insert(term) {
                new.push(term);
                terms[term].each_operand(|operand| pending.push(operand));
            }
        }
        let gates: usize = new.iter().map(|&term| rough_gates(terms, term)).sum();
        // Wiring cannot be interrupted, so it is not begun if it would take more than is left. Free bits claim nothing.
        if gates > LARGE_CIRCUIT && (gates / GATES_PER_EFFORT) as u64 > solver.effort_left / NEW_GATE_WEIGHT as u64 {
            new.iter().for_each(|term| _ = self.seen.remove(term));
            solver.effort_left = 0;
            return (0..terms.width(term)).map(|_| solver.blaster.circuit.input()).collect();
        }
        let is_free = |&term: &Term| is_abstract(&terms[term]) || terms.unknown(term).is_some();
        self.free.extend(new.into_iter().filter(|&term| terms.width(term) != MEMORY).filter(is_free));
        solver.blaster.word(terms, term)
    }

    /// `holds` is the premise, or what sweeping has made of it.
    pub(super) fn assert(&mut self, solver: &mut Solver, terms: &Terms, holds: Term, premise: Term) {
        let bit = self.word(solver, terms, holds)[0];
        match &mut self.assumed {
            Some(assumed) => assumed.push((bit, premise)),
            None => self.sat.iter_mut().for_each(|sat| sat.assert(&solver.blaster.circuit, bit)),
        }
    }

    pub(super) fn learn(&mut self, solver: &mut Solver, terms: &Terms, lemma: Lemma) {
        let [premise, left, right] =
            [lemma.premise, lemma.left, lemma.right].map(|term| self.word(solver, terms, term));
        self.equate(solver, premise[0], &left, &right);
    }

    fn equate(&mut self, solver: &Solver, premise: Lit, left: &[Lit], right: &[Lit]) {
        self.sat.iter_mut().for_each(|sat| sat.assert_equal(&solver.blaster.circuit, premise, left, right));
    }

    /// Steers the next models towards random values, or with `None` stops doing so.
    pub(super) fn scatter(&mut self, solver: &Solver, mut rng: Option<&mut fastrand::Rng>) {
        for word in self.free.iter().filter_map(|&term| solver.blaster.existing(term)) {
            self.sat.iter_mut().for_each(|sat| sat.prefer(word, rng.as_mut().map(|rng| rng.u128(..))));
        }
    }

    /// Operands before the terms built from them.
    fn guesses(&mut self, solver: &Solver) -> Vec<Guess> {
        self.free.sort_unstable();
        let guess = |&term: &Term| {
            let set = solver.blaster.existing(term).zip(self.sat.as_mut());
            let (value, known) = set.map_or((0, 0), |(word, sat)| sat.value(word));
            Guess { term, value, known }
        };
        self.free.iter().map(guess).collect()
    }

    /// A real model that follows the guesses as far as it can, or with `trusting` one that takes them all.
    fn model_of(&self, terms: &Terms, guesses: &[Guess], trusting: bool) -> (Model, Flaws) {
        let (mut model, mut flaws) = (Model::seeded(1 + self.models.len() as u64), Flaws::default());
        // For each byte of a memory variable, the first load of that variable itself that reads it, and what it reads.
        let mut readers: FxHashMap<(Term, u64), (Term, u8)> = FxHashMap::default();
        let mut claims: FxHashMap<(Term, u64), Term> = FxHashMap::default();
        let mut results: FxHashMap<(Node, Vec<u128>), (Term, u128)> = FxHashMap::default();
        for &Guess { term, value, known } in guesses {
            let completed = |model: &mut Model| value | model.compute(terms, term) & !known;
            let guess = completed(&mut model);
            match terms[term] {
                Node::Var(_) => {
                    model.set(term, guess);
                    continue;
                }
                Node::Load { memory, address } => {
                    let start = model.eval(terms, address);
                    for index in 0..u128::from(terms.width(term) / 8) {
                        let Some(key) = model.origin_of_byte(terms, memory, start + index) else { continue };
                        let (claimant, byte) = (*claims.entry(key).or_insert(term), (guess >> (8 * index)) as u8);
                        if *model.bytes.entry(key).or_insert(byte) != byte {
                            flaws.wrong.push(claimant);
                        }
                        if memory == key.0 {
                            let (reader, read) = *readers.entry(key).or_insert((term, byte));
                            let is_new = read != byte && flaws.clashes.last() != Some(&(reader, term));
                            flaws.clashes.extend(is_new.then_some((reader, term)));
                        }
                    }
                }
                Node::Apply(ref name, ref args) => {
                    let key = (name.clone(), model.arguments(terms, args));
                    model.results.entry(key).or_insert(guess);
                }
                _ => {}
            }
            if !trusting {
                continue;
            }
            let (earlier, result) = *results.entry(signature(terms, term, &mut model)).or_insert((term, guess));
            if (result ^ guess) & known != 0 && flaws.clashes.last() != Some(&(earlier, term)) {
                flaws.clashes.push((earlier, term));
            }
            if model.compute(terms, term) != guess {
                flaws.wrong.push(term);
            }
            model.set(term, guess);
        }
        (model, flaws)
    }

    /// Adds the lemmas that need no large circuit. Returns whether there were any.
    fn mend_cheaply(&mut self, solver: &mut Solver, terms: &mut Terms, flaws: &Flaws, model: &mut Model) -> bool {
        for &(first, second) in &flaws.clashes {
            self.reconcile(solver, terms, [first, second], model);
        }
        let mut progress = !flaws.clashes.is_empty() | self.tie_low_bits(solver, terms);
        for &term in &flaws.wrong {
            if matches!(terms[term], Node::Op(Op::UDiv | Op::SDiv | Op::Mul, _)) && self.hinted.insert(term) {
                let mut context: Vec<Term> = self.seen.iter().copied().collect();
                context.sort_unstable();
                for lemma in lemmas::arithmetic(terms, term, &context) {
                    self.learn(solver, terms, lemma);
                    progress = true;
                }
            }
        }
        progress
    }

    /// Rewriting makes the low bits of a product a narrower product, which has free bits of its own.
    fn tie_low_bits(&mut self, solver: &mut Solver, terms: &mut Terms) -> bool {
        let (mut products, before) = (self.free.clone(), self.tied.len());
        products.retain(|&term| matches!(terms[term], Node::Op(Op::Mul, _)));
        for (product, width) in products.into_iter().flat_map(|product| [8, 16, 32, 64].map(|width| (product, width))) {
            let narrow = terms.extract(product, 0, width.min(terms.width(product)));
            if narrow != product && self.seen.contains(&narrow) && self.tied.insert((product, narrow)) {
                let [narrow, wide] = [narrow, product].map(|term| self.word(solver, terms, term));
                self.equate(solver, TRUE, &narrow, &wide[..narrow.len()]);
            }
        }
        self.tied.len() > before
    }

    fn reconcile(&mut self, solver: &mut Solver, terms: &mut Terms, pair: [Term; 2], model: &mut Model) {
        if let [Node::Load { address: first, .. }, Node::Load { address: second, .. }] =
            pair.map(|load| terms[load].clone())
        {
            let distance = model.eval(terms, second).wrapping_sub(model.eval(terms, first));
            let distance = signed(distance, terms.pointer_width());
            let (premise, bits) = lemmas::overlapping_loads(terms, pair, [first, second], distance);
            let [premise, left, right] = [premise, pair[0], pair[1]].map(|term| self.word(solver, terms, term));
            let [from_left, from_right, shared] = bits.map(|bits| bits as usize);
            return self.equate(solver, premise[0], &left[from_left..][..shared], &right[from_right..][..shared]);
        }
        let [first, second] = pair.map(|term| ordered_operands(terms, term, model));
        let equal: Vec<Term> =
            first.into_iter().zip(second).filter(|(a, b)| a != b).map(|(a, b)| terms.eq(a, b)).collect();
        let premise = terms.all(equal);
        self.learn(solver, terms, Lemma { premise, left: pair[0], right: pair[1] });
    }

    /// Gives the first wrong operation its circuit. Returns whether anything was added.
    fn define_arithmetic(&mut self, solver: &mut Solver, terms: &mut Terms, flaws: &Flaws, model: &mut Model) -> bool {
        let mut progress = false;
        for &term in &flaws.wrong {
            if !matches!(terms[term], Node::Op(..)) || self.defined.contains(&term) {
                continue;
            }
            let result = self.word(solver, terms, term);
            if let Some(circuit) = solver.blaster.definition(terms, term) {
                self.defined.insert(term);
                self.equate(solver, TRUE, &result, &circuit);
                return true;
            }
            if self.points < POINT_LIMIT {
                let at: Vec<Term> = ordered_operands(terms, term, model)
                    .into_iter()
                    .map(|operand| {
                        let value = model.eval(terms, operand);
                        terms.with_constant(Op::Eq, operand, value as i128)
                    })
                    .collect();
                let value = model.compute(terms, term);
                let lemma =
                    Lemma { premise: terms.all(at), left: term, right: terms.constant(terms.width(term), value) };
                self.learn(solver, terms, lemma);
                progress = true;
            }
        }
        self.points += 1;
        progress
    }

    fn define_load(&mut self, solver: &mut Solver, terms: &mut Terms, load: Term) -> bool {
        let Node::Load { memory, address } = terms[load] else { return false };
        if terms.unknown(memory).is_some()
            || self.skips_stores && !matches!(terms[memory], Node::Table(_))
            || !self.defined.insert(load)
        {
            return false;
        }
        if let Some([hit, merged, before]) = lemmas::unfolded_load(terms, memory, address, terms.width(load)) {
            let missed = terms.not(hit);
            self.learn(solver, terms, Lemma { premise: hit, left: load, right: merged });
            if hit != Terms::TRUE {
                self.learn(solver, terms, Lemma { premise: missed, left: load, right: before });
            }
            self.define_load(solver, terms, before);
        } else if let Some(circuit) = solver.blaster.definition(terms, load) {
            let result = self.word(solver, terms, load);
            self.equate(solver, TRUE, &result, &circuit);
        }
        true
    }
}

/// The operands, with those that commute in the order of their values.
fn ordered_operands(terms: &Terms, term: Term, model: &mut Model) -> Vec<Term> {
    use lockstep_semantics::float::FloatOp::{Add, Fma, Mul};
    let mut operands = Vec::new();
    terms[term].each_operand(|operand| operands.push(operand));
    if matches!(terms[term], Node::Op(Op::Mul | Op::Float(Add | Mul | Fma), _)) {
        operands[..2].sort_by_key(|&operand| model.eval(terms, operand));
    }
    operands
}

/// The operation without its operands, and their values: terms with equal signatures are equal.
fn signature(terms: &Terms, term: Term, model: &mut Model) -> (Node, Vec<u128>) {
    let operands = ordered_operands(terms, term, model);
    let mut values = model.arguments(terms, &operands);
    values.extend(operands.iter().chain([&term]).map(|&part| mask(terms.width(part))));
    let operation = match terms[term] {
        Node::Op(op, _) => Node::Op(op, [Terms::TRUE; 3]),
        Node::Apply(ref name, _) => Node::Apply(name.clone(), [].into()),
        _ => Node::Const(0),
    };
    (operation, values)
}
