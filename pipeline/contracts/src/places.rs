//! The addresses of globals and locals as terms, and what the globals hold before a run.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use lockstep_semantics::bits::mask;
use lockstep_semantics::contract::{Claims, STATE_PREFIX};
use lockstep_semantics::image::RegionId;
use lockstep_semantics::ir::{Body, Callee, Expr, Inst};
use lockstep_semantics::module::{Initial, Linkage, Module, SymbolId};
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::{Addresses, AreaInfo, ConstantData};
use lockstep_semantics::term::{Node, Term, Terms, Unknown};

use crate::Specification;
use crate::hooks::Hook;
use crate::layout::{Kind, NULL_PAGE};

/// The address and the length of a run of bytes.
pub type Span = [Term; 2];

#[derive(Clone, Copy, Debug)]
pub struct Placed {
    pub id: SymbolId,
    pub kind: Kind,
    pub start: Term,
    /// One for a function or an array of unknown size.
    pub size: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Places {
    /// Those that the function can reach.
    pub globals: Rc<[Placed]>,
    /// The body's locals, and then the processor's state, which no pointer from outside reaches either.
    pub locals: Rc<[AreaInfo]>,
    pub has_pointers: bool,
}

pub fn contains(terms: &mut Terms, [start, length]: Span, [address, size]: Span) -> Term {
    let (offset, room) = (terms.sub(address, start), terms.sub(length, size));
    let fits = [terms.ule(size, length), terms.ule(offset, room)];
    terms.all(fits)
}

pub fn overlap(terms: &mut Terms, a: Span, b: Span) -> Term {
    if let (Some(x @ 1..0x1000_0000), Some(y @ 1..0x1000_0000)) = (terms.value(a[1]), terms.value(b[1])) {
        let (x, y) = (x as u64, y as u64);
        return if terms.apart(a[0], x, b[0], y) { Terms::FALSE } else { terms.overlap(a[0], x, b[0], y) };
    }
    let each = [(a, b), (b, a)].map(|([start, length], [other, other_length])| {
        let (offset, empty) = (terms.sub(start, other), terms.is_zero(length));
        let both = [terms.ult(offset, other_length), terms.not(empty)];
        terms.all(both)
    });
    terms.any(each)
}

/// That the bytes are past the null page, and end before the addresses do.
pub fn is_addressable(terms: &mut Terms, [start, length]: Span) -> Term {
    let (low, room) = (terms.with_constant(Op::Ult, start, NULL_PAGE.into()), terms.not(length));
    let all = [terms.not(low), terms.ule(start, room)];
    terms.all(all)
}

/// An address that may be on the stack or not, split by its conditions into ones that plainly are or are not.
pub fn alternatives(terms: &mut Terms, address: Term) -> Vec<(Term, Term)> {
    let parts = if terms.on_stack(address) { terms.summands(address).0 } else { Vec::new() };
    let chooses = |&(part, factor): &(Term, u128)| match terms[part] {
        Node::Op(Op::Select, operands) if factor == 1 && terms.on_stack(part) => Some((part, operands)),
        _ => None,
    };
    let Some((whole, [condition, then, otherwise])) = parts.iter().find_map(chooses) else {
        return vec![(Terms::TRUE, address)];
    };
    let (rest, mut found) = (terms.sub(address, whole), Vec::new());
    for (holds, base) in [(condition, then), (terms.not(condition), otherwise)] {
        let address = terms.add(rest, base);
        found.extend(alternatives(terms, address).into_iter().map(|(also, it)| (terms.and(holds, also), it)));
    }
    found
}

/// The globals that the claims about a body name: those of its markers, and the contracts of what it calls.
fn claimed(spec: &Specification<'_>, body: &Body) -> Vec<SymbolId> {
    let (mut claims, mut named) = (Claims::default(), Vec::new());
    let callee = |inst: &Inst| match inst {
        Inst::Call(call) if let Callee::Direct(id) = call.form.callee => Some(id),
        _ => None,
    };
    for id in body.insts().filter_map(callee).collect::<BTreeSet<_>>() {
        let annotation = if let Some(&Hook::Claim(annotation)) = spec.hooks.get(&id) { Some(annotation) } else { None };
        claims.annotations.extend(annotation.cloned());
        claims.contracts.extend(spec.contract(annotation.map_or(id, |it| it.function)).cloned());
    }
    claims.each_assertion(|root| {
        root.with_addresses(&mut |id| {
            named.push(id);
            None
        });
    });
    named
}

/// The globals that the body or its claims name, and those that their initialisers lead to.
fn reachable(spec: &Specification<'_>, body: &Body) -> BTreeSet<SymbolId> {
    let named = |inst: &Inst| if let Inst::Assign(_, Expr::Symbol(id)) = *inst { Some(id) } else { None };
    let (mut pending, mut reached) = (claimed(spec, body), BTreeSet::new());
    pending.extend(body.insts().filter_map(named));
    while let Some(id) = pending.pop() {
        if reached.insert(spec.module.resolve(id))
            && let Some(Initial::Bytes { pointers, .. }) = spec.module.data(id).map(|data| &data.initial)
        {
            pending.extend(pointers.iter().map(|pointer| pointer.target));
        }
    }
    reached
}

impl Places {
    /// Also gives what holds of every layout.
    pub fn new(spec: &Specification<'_>, body: &Body, terms: &mut Terms) -> (Self, Vec<Term>) {
        let (module, width, reached) = (&*spec.module, terms.pointer_width(), reachable(spec, body));
        let (mut globals, mut locals, mut premises) = (Vec::new(), Vec::new(), Vec::new());
        for global in spec.layout.globals.iter().filter(|it| !spec.has_pointers || reached.contains(&it.id)) {
            let (symbol, size) = (&module[global.id], if global.kind == Kind::Opaque { 1 } else { global.size });
            let aligned_bits = module.data(global.id).map_or(0, |data| data.align.max(1).trailing_zeros());
            let is_solid = global.kind != Kind::Opaque && size < 1 << 29 && !may_be_absent(module, global.id);
            let unknown = Unknown {
                name: format!("&{}", symbol.name),
                aligned_bits,
                extent: if is_solid { size } else { 0 },
                on_stack: global.kind == Kind::State,
            };
            let start =
                if spec.has_pointers { terms.declare(unknown, width) } else { terms.pointer(global.start.into()) };
            globals.push(Placed { id: global.id, kind: global.kind, start, size });
        }
        for local in &body.locals {
            let (name, aligned_bits) = (format!("&{}", local.name), local.align.max(1).trailing_zeros());
            let base = terms.declare(Unknown { name, aligned_bits, extent: 0, on_stack: true }, width);
            locals.push(AreaInfo { name: local.name.clone(), base, start: base, size: Some(local.size) });
        }
        for state in globals.iter().filter(|global| global.kind == Kind::State) {
            let name = module[state.id].name.trim_start_matches(STATE_PREFIX).into();
            locals.push(AreaInfo { name, base: state.start, start: state.start, size: Some(state.size) });
        }
        let places = Self { globals: globals.into(), locals: locals.into(), has_pointers: spec.has_pointers };
        let spans = if spec.has_pointers { places.spans(terms) } else { Vec::new() };
        for (index, &span) in spans.iter().enumerate() {
            let global = places.globals.get(index);
            let addressable = is_addressable(terms, span);
            if global.is_some_and(|it| may_be_absent(module, it.id)) {
                let absent = terms.is_zero(span[0]);
                premises.push(terms.or(absent, addressable));
                continue;
            }
            premises.push(addressable);
            for earlier in &spans[..index] {
                if let (Some(a @ 1..), Some(b @ 1..)) = (terms.value(span[1]), terms.value(earlier[1])) {
                    let touch = terms.overlap(span[0], a as u64, earlier[0], b as u64);
                    premises.push(terms.not(touch));
                }
            }
        }
        (places, premises)
    }

    /// Of the globals, and then of the locals.
    pub fn spans(&self, terms: &mut Terms) -> Vec<Span> {
        let locals = self.locals[..self.states().start].iter().map(|local| (local.base, local.size.unwrap_or(0)));
        let all = self.globals.iter().map(|global| (global.start, global.size)).chain(locals);
        all.map(|(start, size)| [start, terms.pointer(i128::from(size).min(mask(terms.pointer_width()) as i128))])
            .collect()
    }

    /// Which of the locals are the processor's state.
    pub fn states(&self) -> std::ops::Range<usize> {
        self.locals.len() - self.globals.iter().filter(|global| global.kind == Kind::State).count()..self.locals.len()
    }

    pub fn global(&self, id: SymbolId) -> Option<&Placed> {
        self.globals.iter().find(|global| global.id == id)
    }

    /// The global that an address is computed from.
    pub fn base_of(&self, terms: &mut Terms, address: Term) -> Option<Placed> {
        let (parts, _) = terms.summands(address);
        self.globals.iter().find(|global| parts.contains(&(global.start, 1))).copied()
    }

    /// The local that an address is computed from, and the offset in it.
    pub fn local_of(&self, terms: &mut Terms, address: Term) -> Option<(usize, Term)> {
        let (parts, _) = terms.summands(address);
        let local = self.locals.iter().position(|local| parts.contains(&(local.base, 1)))?;
        let offset = terms.sub(address, self.locals[local].base);
        (!terms.on_stack(offset)).then_some((local, offset))
    }

    /// `memory` with the initial values of the constants, or of all that the program defines.
    pub fn initialised(&self, module: &Module, terms: &mut Terms, mut memory: Term, also_writable: bool) -> Term {
        let counts = |global: &&Placed| global.kind == Kind::Constant || also_writable && global.kind == Kind::Writable;
        for global in self.globals.iter().filter(counts) {
            let (bytes, pointers) = match module.data(global.id).map(|data| &data.initial) {
                Some(Initial::Bytes { bytes, pointers }) => (&bytes[..], &pointers[..]),
                Some(Initial::Zero) => (&[][..], &[][..]),
                _ => continue,
            };
            let mut table = terms.table(bytes);
            for pointer in pointers {
                let Some(target) = self.global(module.resolve(pointer.target)) else { continue };
                let (at, value) =
                    (terms.pointer(pointer.offset.into()), terms.offset(target.start, pointer.addend.into()));
                table = terms.store(table, at, value);
            }
            let (zero, length) = (terms.pointer(0), terms.pointer(global.size.into()));
            memory = terms.copy(memory, global.start, table, zero, length);
        }
        memory
    }
}

/// A weak symbol that nothing defines is null.
fn may_be_absent(module: &Module, id: SymbolId) -> bool {
    let is_defined = module.function(id).is_some_and(|function| function.definition.is_some())
        || module.data(id).is_some_and(|data| !matches!(data.initial, Initial::Elsewhere));
    module[id].linkage == Linkage::Weak && !is_defined
}

impl Addresses for Places {
    fn symbol(&mut self, _: &mut Terms, symbol: SymbolId) -> Result<Term, Arc<str>> {
        Ok(self.global(symbol).ok_or("the address of a function")?.start)
    }

    fn region(&mut self, terms: &mut Terms, _: RegionId) -> Term {
        terms.fresh("region", terms.pointer_width())
    }

    fn constants(&mut self, _: &mut Terms, _: Option<Term>, _: i128) -> Vec<ConstantData> {
        Vec::new()
    }

    fn is_hidden(&self, _: SymbolId) -> bool {
        false
    }

    fn never_read(&self, _: &mut Terms, _: Term, _: Term) -> bool {
        false
    }
}
