//! Candidates for an invariant: from observations, from templates, and from what a round leaves known.

use std::collections::BTreeMap;

use lockstep_rules::align::View;
use lockstep_semantics::bits::Width;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Node, Term, Terms};
use rustc_hash::FxHashMap;

use crate::kernel::proof::{Location, Owner, Varying};

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Guess {
    /// The low bits grow by a step each round. If `whole`, the bits above them are zero.
    Stride {
        location: Location,
        width: Width,
        step: i128,
        whole: bool,
    },
    Equal {
        object: Location,
        source: Location,
        view: View,
    },
    Affine {
        object: Location,
        source: Location,
        view: View,
        scale: i128,
        whole: bool,
    },
    /// A value of the source is spread over the lanes of the object's.
    Reduction {
        source: Location,
        lanes: Vec<Location>,
        op: Op,
    },
    Defined(Location, Term),
    /// Visible memory is this array.
    Filled(Term),
    /// A narrow counter has not wrapped.
    Exact {
        location: Location,
        step: i128,
        signed: bool,
    },
    /// The value has not moved past its first one, in this order.
    Monotone {
        location: Location,
        op: Op,
        rises: bool,
    },
    NotNegative(Location),
    /// The low half, extended, is all of it.
    Extended {
        location: Location,
        signed: bool,
    },
    RoundsBelow(Width),
    Fact(Term),
}

/// A varying location: its unknown, and what that stood for on entry.
#[derive(Clone, Copy, Debug)]
pub struct Tracked {
    pub now: Term,
    pub first: Term,
    pub partial: bool,
    /// The object writes only its low half.
    pub narrow: bool,
}

/// A value that can replace a location's unknown, after a rank: lower is used first.
pub type Definition = (u8, Location, Term);

pub struct Candidate {
    pub guess: Guess,
    pub holds: Term,
    pub defines: Option<Definition>,
}

pub struct Vocabulary<'v> {
    pub terms: &'v mut Terms,
    pub tracked: &'v BTreeMap<Location, Tracked>,
    pub rounds: Term,
    /// The location that stands for visible memory.
    pub memory: Location,
}

/// The object's locations are rather defined by the source's, so that both sides compute with the same terms.
fn own_rank(location: Location) -> u8 {
    if matches!(location, Location::Var(Owner::Object, _) | Location::Cell { owner: Owner::Object, .. }) {
        4
    } else {
        0
    }
}

impl Vocabulary<'_> {
    /// `None` if it speaks of what does not vary, or of a partial value other than to define it.
    pub fn candidate(&mut self, guess: &Guess) -> Option<Candidate> {
        let (holds, defines) = self.meaning(guess)?;
        let mentioned = self.terms.cone([holds]);
        let mut partial =
            self.tracked.iter().filter(|(_, tracked)| tracked.partial && mentioned.contains(&tracked.now));
        let fine = partial.all(|(location, _)| {
            matches!(guess, Guess::Equal { .. }) && defines.is_some_and(|defines| defines.1 == *location)
        });
        (fine && holds != Terms::TRUE).then(|| Candidate { guess: guess.clone(), holds, defines })
    }

    fn get(&self, location: Location) -> Option<Tracked> {
        self.tracked.get(&location).copied().filter(|tracked| self.terms.width(tracked.now) != MEMORY)
    }

    fn viewed(&mut self, value: Term, view: View) -> Term {
        let kept = self.terms.extract(value, view.skipped, self.terms.width(value) - view.skipped);
        self.terms.resize(kept, view.width, view.signed)
    }

    /// Says that the low bits of a location are a value, or with `whole` that all of it is.
    fn low_bits(
        &mut self,
        location: Location,
        value: Term,
        whole: bool,
        rank: u8,
    ) -> Option<(Term, Option<Definition>)> {
        let tracked = self.get(location)?;
        let (all, width) = (self.terms.width(tracked.now), self.terms.width(value));
        if all == width || whole {
            let value = self.terms.resize(value, all, false);
            let unlikely = all == 64 && tracked.narrow != (width < all);
            return (all >= width)
                .then(|| (self.terms.eq(tracked.now, value), Some((rank + u8::from(unlikely), location, value))));
        }
        let low = self.terms.resize(tracked.now, width, false);
        Some((self.terms.eq(low, value), None))
    }

    fn stepped(&mut self, first: Term, step: i128) -> Term {
        let rounds = self.terms.resize(self.rounds, self.terms.width(first), false);
        let growth = self.terms.with_constant(Op::Mul, rounds, step);
        self.terms.add(first, growth)
    }

    fn meaning(&mut self, guess: &Guess) -> Option<(Term, Option<Definition>)> {
        let holds = match *guess {
            Guess::Stride { location, width, step, whole } => {
                let first = self
                    .get(location)
                    .map(|tracked| tracked.first)
                    .filter(|&first| !whole || self.terms.upper_bound(first) >> width == 0)?;
                let first = self.terms.resize(first, width, false);
                let value = self.stepped(first, step);
                return self.low_bits(location, value, whole, own_rank(location));
            }
            Guess::Equal { object, source, view } => {
                let (theirs, ours) = (self.get(object)?, self.get(source)?);
                let (value, width) = (self.viewed(ours.now, view), self.terms.width(ours.now));
                let reversible = view.skipped == 0 && view.width >= width;
                if !ours.partial && view.width == self.terms.width(theirs.now) || !reversible {
                    return self.low_bits(object, value, false, 2).filter(|_| !ours.partial);
                }
                let low = self.terms.extract(theirs.now, 0, width);
                if view.width == width {
                    return Some((self.terms.eq(ours.now, low), Some((3, source, low))));
                }
                return self.low_bits(object, value, false, 2);
            }
            Guess::Affine { object, source, view, scale, whole } => {
                let (theirs, ours) = (self.get(object)?, self.get(source)?);
                let (now, first) = (self.viewed(ours.now, view), self.viewed(ours.first, view));
                let (grown, start) = (self.terms.sub(now, first), self.terms.resize(theirs.first, view.width, false));
                let scaled = self.terms.with_constant(Op::Mul, grown, scale);
                let value = self.terms.add(start, scaled);
                return self.low_bits(object, value, whole, 6);
            }
            Guess::Reduction { source, ref lanes, op } => {
                let ours = self.get(source)?;
                let (width, mut value) = (self.terms.width(ours.now), ours.first);
                for &location in lanes {
                    let theirs = self.get(location)?;
                    for low in (0..self.terms.width(theirs.now)).step_by(width as usize) {
                        let [now, first] =
                            [theirs.now, theirs.first].map(|whole| self.terms.extract(whole, low, width));
                        let change = self.terms.op(if op == Op::Add { Op::Sub } else { op }, &[now, first]);
                        value = self.terms.op(op, &[value, change]);
                    }
                }
                return self.low_bits(source, value, false, 8);
            }
            Guess::Defined(location, value) => return self.low_bits(location, value, false, own_rank(location) + 1),
            Guess::Filled(memory) => {
                let anywhere = crate::kernel::any_address(self.terms, &[memory]);
                let [now, filled] =
                    [self.tracked.get(&self.memory)?.now, memory].map(|array| self.terms.load(array, anywhere, 8));
                return Some((self.terms.eq(now, filled), Some((0, self.memory, memory))));
            }
            Guess::Exact { location, step, signed } => {
                let (tracked, width) = (self.get(location)?, self.terms.pointer_width());
                let [now, first] = [tracked.now, tracked.first].map(|value| self.terms.resize(value, width, signed));
                let expected = self.stepped(first, step);
                self.terms.eq(now, expected)
            }
            Guess::Monotone { location, op, rises } => {
                let tracked = self.get(location)?;
                let passed =
                    self.terms.op(op, &if rises { [tracked.now, tracked.first] } else { [tracked.first, tracked.now] });
                self.terms.not(passed)
            }
            Guess::NotNegative(location) => {
                let now = self.get(location)?.now;
                let negative = self.terms.with_constant(Op::Slt, now, 0);
                self.terms.not(negative)
            }
            Guess::Extended { location, signed } => {
                let Tracked { now, first, .. } = self.get(location)?;
                if matches!(self.terms[first], Node::Var(_) | Node::Sum(..) | Node::Load { .. }) {
                    return None;
                }
                let low = self.terms.extract(now, 0, self.terms.width(now) / 2);
                let extended = self.terms.resize(low, self.terms.width(now), signed);
                self.terms.eq(now, extended)
            }
            Guess::RoundsBelow(bits) => self.terms.with_constant(Op::Ult, self.rounds, 1 << bits),
            Guess::Fact(holds) => holds,
        };
        Some((holds, None))
    }

    /// Says in terms of the next round's unknowns what a round has found out or computed.
    ///
    /// `ends` has each location's value at the end of the round, and `stale` stands for what can no longer be said.
    pub fn shifted(
        &mut self,
        term: Term,
        ends: &BTreeMap<Location, Term>,
        except: Option<Location>,
        stale: &mut FxHashMap<Width, Term>,
    ) -> Term {
        let mut replacements: FxHashMap<Term, Term> =
            [(self.rounds, self.terms.offset(self.rounds, -1))].into_iter().collect();
        for (&location, tracked) in self.tracked {
            let width = self.terms.width(tracked.now);
            let step = ends
                .get(&location)
                .filter(|_| width != MEMORY && Some(location) != except)
                .and_then(|&end| self.terms.distance(end, tracked.now));
            let before = match step {
                Some(step) => self.terms.offset(tracked.now, -step),
                // A load that passed the round's stores may well read the same in the new memory.
                None if width == MEMORY => tracked.now,
                None => *stale.entry(width).or_insert_with(|| self.terms.fresh("stale", width)),
            };
            replacements.insert(tracked.now, before);
        }
        // The source's locations go last, so that they win where both sides hold one value.
        for (location, &end) in ends.iter().rev().filter(|(location, _)| Some(**location) != except) {
            let now = self.tracked[location].now;
            let cone = self.terms.cone([end]);
            let is_state = |part: &Term| {
                self.terms.width(*part) == MEMORY || self.tracked.values().any(|tracked| tracked.now == *part)
            };
            let follows_rounds =
                (cone.contains(&self.rounds) || self.terms.value(end).is_some()) && !cone.iter().any(is_state);
            if !follows_rounds && self.terms.width(end) == self.terms.width(now) {
                replacements.insert(end, now);
                if let Node::Op(Op::Concat, [high, low, _]) = self.terms[end]
                    && self.terms.value(high) == Some(0)
                {
                    replacements.insert(low, self.terms.extract(now, 0, self.terms.width(low)));
                }
            }
        }
        self.terms.substitute(term, &mut replacements)
    }

    /// If a round has found the new value of a location to differ from a constant, that it always does.
    pub fn avoided(&mut self, literal: Term, ends: &BTreeMap<Location, Term>) -> Option<Term> {
        let Node::Op(Op::Not, [test, ..]) = self.terms[literal] else { return None };
        let Node::Op(Op::Eq, [a, b, _]) = self.terms[test] else { return None };
        let difference = self.terms.sub(a, b);
        let alike = |(location, &end): (&Location, &Term)| {
            let offset =
                self.terms.distance(end, difference).filter(|_| self.terms.width(end) == self.terms.width(a))?;
            Some((self.tracked[location].now, offset))
        };
        let (now, offset) = ends.iter().filter(|end| self.terms.width(*end.1) != MEMORY).find_map(alike)?;
        let equal = self.terms.with_constant(Op::Eq, now, offset);
        Some(self.terms.not(equal))
    }

    /// If a round only ever sets a location to constants, that it holds one of them or its first value.
    pub fn few_values(&mut self, varying: &Varying<Term>, end: Term) -> Option<Term> {
        let tracked = self.get(varying.location)?;
        let (mut pending, mut values) = (vec![end], vec![tracked.first]);
        for _ in 0..64 {
            let Some(term) = pending.pop() else {
                let each: Vec<Term> = values.into_iter().map(|value| self.terms.eq(tracked.now, value)).collect();
                return Some(self.terms.any(each));
            };
            match self.terms[term] {
                Node::Op(Op::Select, [_, then, otherwise]) => pending.extend([then, otherwise]),
                Node::Const(_) => values.push(term),
                _ if term == varying.definition.unwrap_or(tracked.now) => {}
                _ if self.terms.upper_bound(term) == 1 => {
                    values.extend([0, 1].map(|bit| self.terms.constant(self.terms.width(term), bit)))
                }
                _ => return None,
            }
        }
        None
    }

    /// If a round stores the next few bytes of a block, memory as a fill or a copy of the block so far.
    pub fn filled(&mut self, end: Term, may_copy: bool) -> Option<Term> {
        let memory = *self.tracked.get(&self.memory)?;
        let Node::Store { memory: before, address, value } = self.terms[end] else { return None };
        let size = i128::from(self.terms.width(value) / 8);
        let length = self.terms.with_constant(Op::Mul, self.rounds, size);
        let start = |this: &mut Self, address: Term| {
            let zero = this.terms.pointer(0);
            this.terms.substitute(address, &mut [(this.rounds, zero)].into_iter().collect())
        };
        let to = start(self, address);
        let cone = self.terms.cone([to]);
        let is_fixed = self.tracked.values().all(|tracked| !cone.contains(&tracked.now));
        (before == memory.now && is_fixed && (may_copy || !matches!(self.terms[value], Node::Load { .. }))).then(|| {
            match self.terms[value] {
                Node::Load { address, .. } => {
                    let from = start(self, address);
                    self.terms.copy(memory.first, to, memory.first, from, length)
                }
                _ => {
                    let byte = self.terms.extract(value, 0, 8);
                    self.terms.fill(memory.first, to, byte, length)
                }
            }
        })
    }

    /// A condition, and the orders that may be the reason for it.
    pub fn variants(&mut self, condition: Term) -> Vec<Term> {
        let (atom, negated) = match self.terms[condition] {
            Node::Op(Op::Not, [inner, ..]) => (inner, true),
            _ => (condition, false),
        };
        let mut variants = vec![condition];
        if let (true, &Node::Op(Op::Eq, [a, b, _])) = (negated, &self.terms[atom])
            && self.terms.cone([atom]).contains(&self.rounds)
            && !self.terms.cone([atom]).iter().any(|&part| self.terms.width(part) == MEMORY)
        {
            let orders = if self.terms.width(a) == 32 { &[Op::Ult, Op::Slt][..] } else { &[Op::Ult] };
            variants.extend(
                orders
                    .iter()
                    .flat_map(|&op| [(op, [a, b]), (op, [b, a])])
                    .map(|(op, operands)| self.terms.op(op, &operands)),
            );
        }
        variants
    }
}
