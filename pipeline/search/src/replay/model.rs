//! Turns a way in which an obligation fails into inputs that can be run.

use lockstep_provers::embedded::Answer;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Model, Term};
use lockstep_semantics::types::TypeKind;

use super::input::{Input, Response, Style};
use super::layout::{HEAP, Layout, RETURN_ADDRESS, STACK_POINTER};
use crate::kernel::globals::Base;
use crate::kernel::proof::Owner;
use crate::kernel::{HistoryId, Kernel, Moment};
use crate::search::{Inquiry, Judge};
use crate::unit::initial_parts;

/// At most so many accesses are steered into valid memory.
const STEERED_ACCESSES: usize = 200;
/// Statics up to this size are held at their first values.
const LARGEST_STATIC: u64 = 64;

/// An input on which the condition holds at that moment. With `apart`, pointer arguments have buffers of their own.
pub fn realise(
    judge: &mut Judge<'_>,
    layout: &Layout,
    moment: &Moment,
    condition: Term,
    apart: bool,
    effort: u64,
) -> Option<Input> {
    let mut wishes = fixed_layout(&mut judge.kernel, layout);
    wishes.extend(valid_pointers(&mut judge.kernel, layout, moment, apart));
    let path = wishes.into_iter().try_fold(moment.path.clone(), |path, wish| path.and(judge.arena(), wish))?;
    let mut inquiry = Inquiry::exactly(&Moment { path, ..*moment });
    match judge.can_hold(&mut inquiry, condition, effort) {
        Answer::Satisfiable(model) => Some(input_of(&mut judge.kernel, layout, moment, model)),
        _ => None,
    }
}

fn fixed_layout(kernel: &mut Kernel<'_>, layout: &Layout) -> Vec<Term> {
    let (binding, link) = (kernel.pair().binding, kernel.pair().convention().link_register());
    let mut places = vec![(kernel.inputs().stack_pointer, STACK_POINTER)];
    places.extend(
        kernel
            .inputs()
            .registers
            .iter()
            .filter(|register| register.0 == link)
            .map(|register| (register.1, RETURN_ADDRESS)),
    );
    places.extend(kernel.globals().bases.iter().map(|(&term, base)| match *base {
        Base::Region(region) => (term, layout.regions[region.index()]),
        Base::Floating(symbol) => (term, layout.objects[symbol.index()].address),
    }));
    let (used, memory) = (kernel.globals().used.clone(), kernel.inputs().memory);
    let statics: Vec<_> = used.into_iter().filter_map(|id| Some((id, kernel.globals().address_of(id)?))).collect();
    let terms = kernel.terms();
    let mut wishes: Vec<Term> =
        places.into_iter().map(|(term, address)| terms.with_constant(Op::Eq, term, address.into())).collect();
    for (id, start) in statics.into_iter().filter(|&(id, _)| binding.is_internal(id) && !binding.is_constant(id)) {
        let Some(data) = binding.module.data(id) else { continue };
        let (bytes, pointers) = initial_parts(&data.initial);
        for offset in
            0..data.size.filter(|&size| size <= LARGEST_STATIC && pointers.is_empty() && !data.volatile).unwrap_or(0)
        {
            let address = terms.offset(start, offset.into());
            let byte = terms.load(memory, address, 8);
            wishes.push(terms.with_constant(Op::Eq, byte, bytes.get(offset as usize).copied().unwrap_or(0).into()));
        }
    }
    wishes
}

fn valid_pointers(kernel: &mut Kernel<'_>, layout: &Layout, moment: &Moment, apart: bool) -> Vec<Term> {
    let (pair, arguments, bases) = (kernel.pair(), kernel.inputs().arguments.clone(), kernel.globals().bases.clone());
    let accesses = kernel.accesses(Owner::Source, moment.history, HistoryId::default());
    let accesses: Vec<_> = accesses.into_iter().map(|(path, address, _)| (path, address)).collect();
    let (types, mut wishes) = (&pair.binding.module.types, Vec::new());
    let mut valid = vec![(HEAP.start + 0x1000, HEAP.end - HEAP.start - 0x2000)];
    let globals = kernel
        .globals()
        .used
        .iter()
        .map(|id| &layout.objects[id.index()])
        .filter(|object| !object.hidden && !object.floating);
    valid.extend(globals.take(8).map(|object| (object.address, object.size)));
    let terms = kernel.terms();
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
    for (index, (&ty, pieces)) in pair.signature().params.iter().zip(&arguments).enumerate() {
        if let (TypeKind::Pointer(target), &[pointer]) = (&types[ty].kind, &pieces[..]) {
            let own = [(HEAP.start + (index as u64 + 1) * 0x10_0000, 16)];
            let allowed = [terms.is_zero(pointer), within(terms, pointer, if apart { &own } else { &valid })];
            let misalignment = terms.with_constant(Op::And, pointer, (types[*target].align.max(1) - 1).into());
            wishes.extend([terms.any(allowed), terms.is_zero(misalignment)]);
        }
    }
    for (path, address) in accesses.iter().rev().take(STEERED_ACCESSES) {
        let (parts, constant) = terms.summands(*address);
        let placed = parts.iter().any(|part| bases.contains_key(&part.0)) || constant as u32 as i32 > 0xffff;
        if !placed && !parts.is_empty() {
            let (taken, inside) = (path.condition(terms), within(terms, *address, &valid));
            wishes.push(terms.implies(taken, inside));
        }
    }
    wishes
}

fn input_of(kernel: &mut Kernel<'_>, layout: &Layout, moment: &Moment, mut model: Model) -> Input {
    let mut outcomes = kernel.outcomes(moment.history);
    let mut spelled = Default::default();
    outcomes.retain(|outcome| {
        outcome.path.literals().iter().all(|&literal| {
            let literal = crate::search::spell_out(kernel, literal, &mut spelled);
            model.holds(kernel.arena(), literal)
        })
    });
    let terms = kernel.arena();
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
    input.arguments = kernel.inputs().arguments.iter().map(|pieces| bytes(&mut model, pieces)).collect();
    input.registers = kernel.inputs().registers.iter().map(|&(var, term)| (var, model.eval(terms, term))).collect();
    input.memory.extend(contents(&model, kernel.inputs().memory, 0));
    input.memory.extend(contents(&model, kernel.inputs().frame, STACK_POINTER));
    for &(table, symbol) in &kernel.globals().foreign_tables {
        input.memory.extend(contents(&model, table, layout.objects[symbol.index()].address));
    }
    for outcome in outcomes {
        let result = (!outcome.result.is_empty()).then(|| bytes(&mut model, &outcome.result));
        input.responses.push(Response { result, writes: outcome.memory.map(|memory| contents(&model, memory, 0)) });
    }
    input
}
