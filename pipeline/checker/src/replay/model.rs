//! Turns a way in which an obligation fails into inputs that can be run.

use lockstep_provers::embedded::Answer;
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::Addresses;
use lockstep_semantics::term::{Model, Term};
use lockstep_semantics::types::TypeKind;

use super::input::{Input, Response, Style};
use super::layout::{HEAP, Layout, RETURN_ADDRESS, STACK_POINTER};
use crate::unit::initial_parts;
use crate::walk::globals::Base;
use crate::walk::{Moment, Walk};

/// At most so many accesses are steered into valid memory.
const STEERED_ACCESSES: usize = 200;
/// Statics up to this size are held at their first values.
const LARGEST_STATIC: u64 = 64;

/// An input on which the condition holds at that moment. With `apart`, pointer arguments have buffers of their own.
pub fn realise(
    walk: &mut Walk<'_>,
    layout: &Layout,
    moment: &Moment,
    condition: Term,
    apart: bool,
    effort: u64,
) -> Option<Input> {
    let mut wishes = fixed_layout(walk, layout);
    wishes.extend(valid_pointers(walk, layout, apart));
    let path = wishes.into_iter().try_fold(moment.path.clone(), |path, wish| path.and(&walk.cx.terms, wish))?;
    let mut inquiry = walk.inquire_exactly(&Moment { path, ..*moment });
    match walk.can_hold(&mut inquiry, condition, effort) {
        Answer::Satisfiable(model) => Some(input_of(walk, layout, model)),
        _ => None,
    }
}

fn fixed_layout(walk: &mut Walk<'_>, layout: &Layout) -> Vec<Term> {
    let (binding, link) = (walk.pair.binding, walk.pair.convention().link_register());
    let mut places = vec![(walk.cx.entry_stack_pointer, STACK_POINTER)];
    places.extend(
        walk.inputs.registers.iter().filter(|register| register.0 == link).map(|register| (register.1, RETURN_ADDRESS)),
    );
    places.extend(walk.cx.addresses.bases.iter().map(|(&term, base)| match *base {
        Base::Region(region) => (term, layout.regions[region.index()]),
        Base::Floating(symbol) => (term, layout.objects[symbol.index()].address),
    }));
    let terms = &mut walk.cx.terms;
    let mut wishes: Vec<Term> =
        places.into_iter().map(|(term, address)| terms.with_constant(Op::Eq, term, address.into())).collect();
    for id in
        walk.cx.addresses.used.clone().into_iter().filter(|&id| binding.is_internal(id) && !binding.is_constant(id))
    {
        let (Some(data), Ok(start)) = (binding.module.data(id), walk.cx.addresses.symbol(terms, id)) else { continue };
        let (bytes, pointers) = initial_parts(&data.initial);
        for offset in
            0..data.size.filter(|&size| size <= LARGEST_STATIC && pointers.is_empty() && !data.volatile).unwrap_or(0)
        {
            let address = terms.offset(start, offset.into());
            let byte = terms.load(walk.inputs.memory, address, 8);
            wishes.push(terms.with_constant(Op::Eq, byte, bytes.get(offset as usize).copied().unwrap_or(0).into()));
        }
    }
    wishes
}

fn valid_pointers(walk: &mut Walk<'_>, layout: &Layout, apart: bool) -> Vec<Term> {
    let (binding, terms, mut wishes) = (walk.pair.binding, &mut walk.cx.terms, Vec::new());
    let types = &binding.module.types;
    let mut valid = vec![(HEAP.start + 0x1000, HEAP.end - HEAP.start - 0x2000)];
    let globals = walk
        .cx
        .addresses
        .used
        .iter()
        .map(|id| &layout.objects[id.index()])
        .filter(|object| !object.hidden && !object.floating);
    valid.extend(globals.take(8).map(|object| (object.address, object.size)));
    let within = |terms: &mut lockstep_semantics::term::Terms, address: Term, ranges: &[(u64, u64)]| {
        let each: Vec<Term> = ranges
            .iter()
            .map(|&(start, size)| {
                let offset = terms.offset(address, -i128::from(start));
                terms.with_constant(Op::Ult, offset, size.into())
            })
            .collect();
        terms.any(each)
    };
    for (index, (&ty, pieces)) in walk.pair.signature().params.iter().zip(&walk.inputs.arguments).enumerate() {
        if let (TypeKind::Pointer(target), &[pointer]) = (&types[ty].kind, &pieces[..]) {
            let own = [(HEAP.start + (index as u64 + 1) * 0x10_0000, 16)];
            let allowed = [terms.is_zero(pointer), within(terms, pointer, if apart { &own } else { &valid })];
            let misalignment = terms.with_constant(Op::And, pointer, (types[*target].align.max(1) - 1).into());
            wishes.extend([terms.any(allowed), terms.is_zero(misalignment)]);
        }
    }
    for (path, address, _) in walk.cx.plain_accesses[0].iter().take(STEERED_ACCESSES) {
        let (parts, constant) = terms.summands(*address);
        let placed =
            parts.iter().any(|part| walk.cx.addresses.bases.contains_key(&part.0)) || constant as u32 as i32 > 0xffff;
        if !placed && !parts.is_empty() {
            let (taken, inside) = (path.condition(terms), within(terms, *address, &valid));
            wishes.push(terms.implies(taken, inside));
        }
    }
    wishes
}

fn input_of(walk: &mut Walk<'_>, layout: &Layout, mut model: Model) -> Input {
    let terms = &walk.cx.terms;
    let bytes = |model: &mut Model, pieces: &[Term]| -> Vec<u8> {
        pieces
            .iter()
            .flat_map(|&piece| model.eval(terms, piece).to_le_bytes().into_iter().take(terms.width(piece) as usize / 8))
            .collect()
    };
    let contents = |model: &Model, memory: Term, start: u64| -> Vec<(u64, u8)> {
        let wrap = lockstep_semantics::bits::mask(terms.pointer_width()) as u64;
        let given = model
            .bytes
            .iter()
            .filter(|(key, _)| key.0 == memory)
            .map(|(key, &byte)| (key.1.wrapping_add(start) & wrap, byte));
        let mut given: Vec<_> = given.collect();
        given.sort_unstable();
        given
    };
    let mut input = Input { style: Style::numbered(0), ..Input::default() };
    input.arguments = walk.inputs.arguments.iter().map(|pieces| bytes(&mut model, pieces)).collect();
    input.registers = walk.inputs.registers.iter().map(|&(var, term)| (var, model.eval(terms, term))).collect();
    input.memory.extend(contents(&model, walk.inputs.memory, 0));
    input.memory.extend(contents(&model, walk.inputs.frame, STACK_POINTER));
    for &(table, symbol) in &walk.cx.addresses.foreign_tables {
        input.memory.extend(contents(&model, table, layout.objects[symbol.index()].address));
    }
    for outcome in &walk.outcomes {
        if outcome.path.literals().iter().all(|&literal| model.holds(terms, literal)) {
            let result = (!outcome.result.is_empty()).then(|| bytes(&mut model, &outcome.result));
            input.responses.push(Response { result, writes: outcome.memory.map(|memory| contents(&model, memory, 0)) });
        }
    }
    input
}
