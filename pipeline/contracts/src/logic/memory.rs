//! What assertions say of memory: its contents, and which of it is valid.

use std::collections::HashMap;
use std::rc::Rc;

use lockstep_checker::Obstacle;
use lockstep_semantics::bits::Width;
use lockstep_semantics::contract::{Extent, Locations};
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::{Area, State, Symbolic};
use lockstep_semantics::term::{Node, Term, Terms};

use super::{Logic, Scene, Use};
use crate::layout::Kind;
use crate::places::{Span, alternatives, contains, is_addressable, overlap};

/// All memory at one moment.
#[derive(Clone, Debug)]
pub struct View {
    pub memory: Term,
    undefined: Term,
    pub areas: Rc<[Rc<Area>]>,
}

impl View {
    pub fn of(state: &State) -> Self {
        Self { memory: state.memory, undefined: state.undefined, areas: state.areas.as_slice().into() }
    }
}

/// Memory that a contract says is valid, if `holds`.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    pub holds: Term,
    /// It held when it was made, though a block may have been freed since.
    pub was_given: Term,
    pub span: Span,
    writable: bool,
    /// The run has allocated it, and may free it.
    is_block: bool,
}

/// The bits, with any value in place of those that are indeterminate.
pub fn settled(terms: &mut Terms, Symbolic { bits, undefined, .. }: Symbolic) -> Term {
    if terms.value(undefined) == Some(0) {
        return bits;
    }
    let anything = terms.fresh("indeterminate", terms.width(bits));
    let noise = terms.and(anything, undefined);
    terms.xor(bits, noise)
}

/// Aligned accesses of one size either coincide or are apart, which spares the solver the cases in between.
fn load(terms: &mut Terms, memory: Term, address: Term, width: Width, known: &mut HashMap<Term, Term>) -> Term {
    if let Some(&value) = known.get(&memory) {
        return value;
    }
    let low_bits = u128::from(width / 8).wrapping_sub(1);
    let is_aligned =
        |address| width.is_power_of_two() && terms.known_zeros(terms.normal(address)) & low_bits == low_bits;
    let value = match terms[memory] {
        Node::Store { memory, address: written, value }
            if terms.width(value) == width && is_aligned(address) && is_aligned(written) =>
        {
            let (same, older) = (terms.eq(address, written), load(terms, memory, address, width, known));
            terms.select(same, value, older)
        }
        Node::Op(Op::Select, [condition, then, otherwise]) => {
            let [then, otherwise] = [then, otherwise].map(|memory| load(terms, memory, address, width, known));
            terms.select(condition, then, otherwise)
        }
        _ => terms.load(memory, address, width),
    };
    known.insert(memory, value);
    value
}

impl Logic {
    pub fn spans(&mut self, terms: &mut Terms, locations: &Locations, scene: &Scene) -> Result<Vec<Span>, Obstacle> {
        locations.extents.iter().map(|extent| self.span(terms, extent, scene)).collect()
    }

    pub(super) fn span(&mut self, terms: &mut Terms, extent: &Extent, scene: &Scene) -> Result<Span, Obstacle> {
        Ok([
            self.encode(terms, &extent.start, scene, Use::Both)?,
            self.encode(terms, &extent.length, scene, Use::Both)?,
        ])
    }

    /// That bytes off the stack are in a global, or in memory that a contract gave.
    pub fn is_valid(&self, terms: &mut Terms, span: Span, writes: bool) -> Term {
        let base = self.places.base_of(terms, span[0]);
        let mut ways = vec![terms.is_zero(span[1])];
        for global in
            self.places.globals.iter().filter(|it| it.kind.admits(writes) && base.is_none_or(|base| base.id == it.id))
        {
            let size = terms.pointer(global.size.into());
            ways.push(contains(terms, [global.start, size], span));
        }
        let is_settled = base.is_some_and(|base| base.kind.admits(false));
        for grant in self.grants.iter().filter(|grant| !is_settled && (grant.writable || !writes)) {
            let inside = contains(terms, grant.span, span);
            ways.push(terms.and(grant.holds, inside));
        }
        terms.any(ways)
    }

    /// Valid memory is an object of the caller's, or a part of one global that may be used so.
    fn grant(&mut self, terms: &mut Terms, span: Span, writable: bool) -> Term {
        let (holds, empty) = (terms.fresh("valid", 1), terms.is_zero(span[1]));
        let mut facts = vec![is_addressable(terms, span)];
        let too_long = terms.with_constant(Op::Slt, span[1], 0);
        facts.push(terms.not(too_long));
        let base = self.places.base_of(terms, span[0]).filter(|base| base.kind == Kind::Opaque);
        for (index, other) in self.places.spans(terms).into_iter().enumerate() {
            let global = self.places.globals.get(index);
            if global.zip(base).is_none_or(|(global, base)| global.id != base.id) {
                let touches = overlap(terms, span, other);
                let inside = if global.is_some_and(|it| it.kind.admits(writable)) {
                    contains(terms, other, span)
                } else {
                    Terms::FALSE
                };
                facts.push(terms.implies(touches, inside));
            }
        }
        let filled = terms.not(empty);
        let counts = terms.and(holds, filled);
        self.premises.extend(facts.into_iter().map(|fact| terms.implies(counts, fact)));
        self.grants.push(Grant { holds: counts, was_given: counts, span, writable, is_block: false });
        holds
    }

    /// A new block, which if it `lives` overlaps nothing that is valid now.
    pub fn grant_block(&mut self, terms: &mut Terms, span: Span, lives: Term) {
        let too_long = terms.with_constant(Op::Slt, span[1], 0);
        let mut facts = vec![is_addressable(terms, span), terms.not(too_long)];
        let fixed = self.places.spans(terms).into_iter().map(|other| (Terms::TRUE, other));
        for (holds, other) in fixed.chain(self.grants.iter().map(|grant| (grant.holds, grant.span))) {
            let touches = overlap(terms, span, other);
            let clashes = terms.and(holds, touches);
            facts.push(terms.not(clashes));
        }
        // Even an empty block has an address of its own.
        for block in self.grants.iter().filter(|grant| grant.is_block) {
            let is_same = terms.eq(block.span[0], span[0]);
            let clashes = terms.and(block.holds, is_same);
            facts.push(terms.not(clashes));
        }
        self.premises.extend(facts.into_iter().map(|fact| terms.implies(lives, fact)));
        self.grants.push(Grant { holds: lives, was_given: lives, span, writable: true, is_block: true });
    }

    /// On `path`, ends the block that starts at `pointer`. Gives the condition that there was one.
    pub fn release_block(&mut self, terms: &mut Terms, pointer: Term, path: Term) -> Term {
        let mut matches = Vec::new();
        for block in self.grants.iter_mut().filter(|grant| grant.is_block) {
            let is_meant = terms.eq(block.span[0], pointer);
            matches.push(terms.and(block.holds, is_meant));
            let ends = terms.and(path, is_meant);
            let lasts = terms.not(ends);
            block.holds = terms.and(block.holds, lasts);
        }
        terms.any(matches)
    }

    pub(super) fn validity(&mut self, terms: &mut Terms, [start, length]: Span, writable: bool, view: &View) -> Term {
        if self.is_granting && !terms.on_stack(start) {
            return self.grant(terms, [start, length], writable);
        }
        let mut ways = Vec::new();
        for (condition, start) in alternatives(terms, start) {
            let valid = match self.places.local_of(terms, start) {
                Some((local, _)) if view.areas[local].live => {
                    let info = &self.places.locals[local];
                    let size = view.areas[local].size.unwrap_or_else(|| terms.pointer(info.size.unwrap_or(0).into()));
                    contains(terms, [info.base, size], [start, length])
                }
                _ if terms.on_stack(start) => Terms::FALSE,
                _ => self.is_valid(terms, [start, length], writable),
            };
            ways.push(terms.and(condition, valid));
        }
        terms.any(ways)
    }

    pub(super) fn read(&self, terms: &mut Terms, view: &View, address: Term, width: Width) -> Result<Term, Obstacle> {
        let mut value = None;
        for (condition, address) in alternatives(terms, address) {
            let datum = if terms.on_stack(address) {
                let untraced = || Obstacle::Unsupported("a claim about a stack address that cannot be traced".into());
                let (local, offset) = self.places.local_of(terms, address).ok_or_else(untraced)?;
                let area = &view.areas[local];
                terms
                    .signed_value(offset)
                    .map(|offset| area.read(terms, offset as i64, (width / 8).into()))
                    .unwrap_or_else(|| {
                        let arrays = area.arrays(terms, &area.cells_in(terms, i64::MIN, i64::MAX));
                        let [bits, undefined] = arrays.map(|array| terms.load(array, offset, width));
                        Symbolic { bits, undefined, origin: Default::default() }
                    })
            } else {
                let bits = load(terms, view.memory, address, width, &mut HashMap::new());
                Symbolic { bits, undefined: terms.load(view.undefined, address, width), origin: Default::default() }
            };
            let bits = settled(terms, datum);
            value = Some(value.map_or(bits, |other| terms.select(condition, bits, other)));
        }
        value.ok_or_else(|| Obstacle::Error("an address has no value".into()))
    }
}
