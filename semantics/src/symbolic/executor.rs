//! The symbolic domain: instructions on the terms of one state.

use std::rc::Rc;

use super::aliasing::Root;
use super::{Addresses, Area, Context, Demand, Fact, Halt, Side, SideKind, State, Symbolic};
use crate::bits::{Bits, Width};
use crate::ir::{Access, Expr, Fault, LocalId, Overlap, Var};
use crate::meaning::{Domain, Origin};
use crate::op::Op;
use crate::term::{Node, Term, Terms};

pub struct Executor<'e, 'a, A> {
    pub cx: &'e mut Context<A>,
    pub side: &'e Side<'a>,
    pub state: &'e mut State,
}

impl<A: Addresses> Executor<'_, '_, A> {
    pub fn is_source(&self) -> bool {
        matches!(self.side.kind, SideKind::Source(_))
    }

    /// Leaves the condition to be proved.
    pub fn demand(&mut self, holds: Term, statement: &'static str) {
        if self.state.path.decides(&self.cx.terms, holds) != Some(true) {
            let fact = Fact { path: self.state.path.clone(), holds };
            self.cx.demands.push(Demand { fact, statement, of_source: self.is_source(), point: self.state.point });
        }
    }

    pub fn area_mut(&mut self, area: usize) -> (&mut Area, &mut Terms) {
        (Rc::make_mut(&mut self.state.areas[area]), &mut self.cx.terms)
    }

    /// A helper or an interrupt may overwrite whatever lies below the stack pointer.
    fn release_stack(&mut self, before: Term, now: Term) {
        let start = self.side.areas[0].start;
        let [Some(low), Some(high)] = [before, now].map(|top| self.cx.terms.distance(top, start)) else { return };
        if low < high {
            let (frame, terms) = self.area_mut(0);
            frame.uncover(terms, low as i64, high as i64);
            let junk = terms.fresh("frame", crate::term::MEMORY);
            let [at, length] = [low, high - low].map(|number| terms.pointer(number));
            frame.bytes =
                if terms.unknown(frame.bytes).is_some() { junk } else { terms.copy(frame.bytes, at, junk, at, length) };
        }
    }

    /// The area that a pointer lies inside, if nothing outside the function can know its address.
    fn private_target(&mut self, pointer: Term) -> Option<(usize, bool)> {
        let (area, offset) = self.area_of(pointer)?;
        let (offset, content) = (self.cx.terms.signed_value(offset)?, &self.state.areas[area]);
        let inside = self.side.areas[area].size.map_or(offset < 0, |size| (0..size.into()).contains(&offset));
        let known_outside = content.shared.iter().any(|shared| shared.end != i64::MAX);
        (inside && content.live).then_some((area, known_outside))
    }
}

/// Whether the shorter way from one address to the other passes zero.
fn wraps_between(terms: &mut Terms, from: Term, to: Term) -> Term {
    let by = terms.sub(to, from);
    let (backwards, lower) = (terms.with_constant(Op::Slt, by, 0), terms.ult(to, from));
    terms.xor(backwards, lower)
}

impl<A: Addresses> Domain for Executor<'_, '_, A> {
    type Word = Term;
    type Halt = Halt;

    fn constant(&mut self, bits: Bits) -> Term {
        self.cx.terms.constant(bits.width(), bits.value())
    }

    fn apply(&mut self, op: Op, operands: &[Term]) -> Term {
        self.cx.terms.op(op, operands)
    }

    fn width_of(&self, word: Term) -> Width {
        self.cx.terms.width(word)
    }

    fn is_plainly_zero(&self, word: Term) -> bool {
        self.cx.terms.value(word) == Some(0)
    }

    fn require(&mut self, holds: Term, otherwise: Fault) -> Result<(), Halt> {
        if !self.is_source() {
            let statement = match otherwise {
                Fault::StrayJump => "a jump goes where it was followed",
                Fault::Overlap => "the ends of a copy do not overlap",
                Fault::OutOfBounds => "a store stays inside its buffer",
                Fault::Misaligned => "an access is aligned as the processor needs",
                Fault::StackAlignment => "the stack is aligned for a call",
                _ => "nothing traps",
            };
            self.demand(holds, statement);
            return Ok(());
        }
        match self.cx.terms.value(holds) {
            Some(1) => {}
            Some(_) => return Err(Halt::Undefined),
            None => self.cx.assumptions.push(Fact { path: self.state.path.clone(), holds }),
        }
        Ok(())
    }

    fn get(&mut self, var: Var) -> Symbolic {
        if let Some(&datum) = self.state.vars.get(&var) {
            let terms = &self.cx.terms;
            let Node::Op(Op::Select, [condition, then, otherwise]) = terms[terms.normal(datum.bits)] else {
                return datum;
            };
            let chosen = self.state.path.decides(terms, condition).map(|holds| if holds { then } else { otherwise });
            return Symbolic { bits: chosen.unwrap_or(datum.bits), ..datum };
        }
        let variable = &self.side.program.body.vars[var.index()];
        if self.is_source() {
            return self.indeterminate(variable.width);
        }
        let junk = self.cx.terms.fresh(variable.name.as_deref().unwrap_or("arbitrary"), variable.width);
        let junk = self.defined(junk);
        self.set(var, junk);
        junk
    }

    fn set(&mut self, var: Var, datum: Symbolic) {
        let before = self.state.vars.insert(var, datum);
        if let (SideKind::Object { stack_pointer }, Some(before)) = (self.side.kind, before)
            && var == stack_pointer
        {
            self.release_stack(before.bits, datum.bits);
        }
    }

    fn variable_width(&self, var: Var) -> Width {
        self.side.program.body.vars[var.index()].width
    }

    fn leaf(&mut self, expr: &Expr, width: Width) -> Result<Symbolic, Halt> {
        let terms = &mut self.cx.terms;
        let (bits, root) = match (expr, self.side.kind) {
            (&Expr::Symbol(symbol), SideKind::Source(module)) => {
                let symbol = module.resolve(symbol);
                (self.cx.addresses.symbol(terms, symbol).map_err(Halt::Unsupported)?, Root::Symbol(symbol))
            }
            (&Expr::Local(local), _) => (self.side.areas[local.index()].start, Root::Unknown),
            (&Expr::Region(region), _) => (self.cx.addresses.region(terms, region), Root::Unknown),
            (Expr::Arbitrary, _) => (terms.fresh("arbitrary", width), Root::Unknown),
            _ => return Err(Halt::Unsupported("variadic arguments outside a variadic function".into())),
        };
        Ok(Symbolic { origin: root.into(), ..self.defined(bits) })
    }

    fn moved(&mut self, from: Symbolic, by: Term, to: Term) -> Result<(), Halt> {
        let terms = &mut self.cx.terms;
        if terms.value(by) == Some(0) || terms.value(from.bits).is_some() || terms.on_stack(from.bits) {
            return Ok(());
        }
        if let Root::Symbol(symbol) = Root::from(from.origin) {
            return self.assume_within(symbol, to, 0);
        }
        let mut wraps = wraps_between(terms, from.bits, to);
        // No object is larger than half the address space, so the steps from a parameter add up to less.
        if let (Root::Parameter { index, .. }, None) = (Root::from(from.origin), terms.value(by))
            && let Some(&parameter) = self.cx.pointer_parameters.get(&index)
            && parameter != from.bits
        {
            let far = wraps_between(terms, parameter, to);
            wraps = terms.or(wraps, far);
        }
        let (still, nulls) = (terms.is_zero(by), [terms.is_zero(from.bits), terms.is_zero(to)]);
        let (moves, null) = (terms.not(still), terms.any(nulls));
        let from_null = terms.and(moves, null);
        self.assume_not(wraps)?;
        match self.side.kind {
            SideKind::Source(module) if module.types.zero_is_memory() => Ok(()),
            _ => self.assume_not(from_null),
        }
    }

    fn same_object(&mut self, _: Symbolic, _: Symbolic) -> Term {
        Terms::TRUE
    }

    /// Only the function's own parameters count, whose scope is the whole run. They are marked on entry.
    fn restrict(&mut self, pointer: Symbolic, _: LocalId) -> Origin {
        pointer.origin
    }

    fn on_pointers(&mut self, op: Option<Op>, a: Symbolic, b: Symbolic) -> Option<Term> {
        if op != Some(Op::Eq) || !self.cx.terms.on_stack(a.bits) && !self.cx.terms.on_stack(b.bits) {
            return None;
        }
        let differ = match (self.private_target(a.bits), self.private_target(b.bits)) {
            (Some(x), Some(y)) => x.0 != y.0,
            (Some((_, known_outside)), None) | (None, Some((_, known_outside))) => [a.bits, b.bits]
                .into_iter()
                .any(|other| self.cx.terms.value(other) == Some(0) || !known_outside && !self.cx.terms.on_stack(other)),
            (None, None) => false,
        };
        differ.then_some(Terms::FALSE)
    }

    fn either(&mut self, _: Term, then: Origin, otherwise: Origin) -> Origin {
        if then == otherwise { then } else { Origin::UNKNOWN }
    }

    fn load(&mut self, at: Symbolic, width: Width, access: Access) -> Result<Symbolic, Halt> {
        self.demand_aligned(at.bits, access)?;
        self.read(at, (width / 8).into(), access)
    }

    fn store(&mut self, at: Symbolic, datum: Symbolic, access: Access) -> Result<(), Halt> {
        self.demand_aligned(at.bits, access)?;
        self.write(at, datum, access, Terms::TRUE)
    }

    fn copy(&mut self, [to, from]: [Symbolic; 2], length: Term, overlap: Overlap) -> Result<(), Halt> {
        // Different areas do not overlap, and a private one overlaps no visible memory.
        let areas = [to, from].map(|end| self.area_of(end.bits).map(|found| found.0));
        if overlap == Overlap::Exact && areas[0] == areas[1] {
            let terms = &mut self.cx.terms;
            let distances = [terms.sub(to.bits, from.bits), terms.sub(from.bits, to.bits)];
            if terms.value(length).is_some_and(|length| length > 1) {
                // In this form a load of one part plainly misses a store to another.
                let most = terms.offset(length, -1);
                let close = distances.map(|distance| {
                    let past = terms.offset(distance, -1);
                    terms.ult(past, most)
                });
                let close = terms.any(close);
                let allowed = terms.not(close);
                self.require(allowed, Fault::Overlap)?;
                return self.copy_block(to, from, length);
            }
            let (same, close) = (terms.eq(to.bits, from.bits), distances.map(|distance| terms.ult(distance, length)));
            let close = terms.any(close);
            let allowed = terms.implies(close, same);
            self.require(allowed, Fault::Overlap)?;
        }
        self.copy_block(to, from, length)
    }

    fn fill(&mut self, to: Symbolic, byte: Term, length: Term) -> Result<(), Halt> {
        self.fill_block(to, byte, length)
    }

    fn begin(&mut self, local: LocalId, size: Option<Term>) -> Result<(), Halt> {
        if size.is_some() && self.state.areas[local.index()].live {
            return Err(Halt::Unsupported("a stack allocation that is repeated while the last one lives".into()));
        }
        let (area, _) = self.area_mut(local.index());
        (area.live, area.size) = (true, size);
        Ok(())
    }

    fn end(&mut self, local: LocalId) {
        if !self.state.areas[local.index()].live {
            return;
        }
        let shared = self.state.areas[local.index()].shared.clone();
        for range in shared.iter().filter(|range| range.end != i64::MAX) {
            let (address, terms) = (self.slot_address(range.slot), &mut self.cx.terms);
            let (ones, length) = (terms.constant(8, 0xff), terms.pointer((range.end - range.start).into()));
            self.state.undefined = terms.fill(self.state.undefined, address, ones, length);
        }
        self.state.areas[local.index()] = Rc::new(Area { shared, ..Area::blank(&mut self.cx.terms, false) });
    }

    fn fence(&mut self) {
        self.state.fenced = Terms::TRUE;
    }
}
