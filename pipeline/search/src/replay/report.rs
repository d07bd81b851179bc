//! Shrinks an input that shows a difference, and describes it in the source's terms.

use lockstep_semantics::bits::signed;
use lockstep_semantics::concrete::ObjectKind;
use lockstep_semantics::types::{TypeId, TypeKind, Types};

use super::input::Input;
use super::layout::{HEAP, Layout, STACK_POINTER};
use super::lockstep::{Ending, Options, Replay, little_endian, replay};
use crate::findings::{Counterexample, Side, Trace};
use crate::pair::Pair;

const SHRINKING_RUNS: u32 = 300;
/// A counterexample lists so many runs of bytes, each so long.
const SHOWN_RUNS: usize = 8;
const SHOWN_BYTES: usize = 24;

/// What lies this close to a pointer is taken to be in its buffer.
const BUFFER_EXTENT: u64 = 1 << 12;

fn pointer_argument(input: &Input, index: usize) -> u64 {
    little_endian(input.arguments[index].iter().copied()) as u64
}

/// Whether an argument points into a global, or into the buffer of another.
fn points_near_others(pair: &Pair<'_>, input: &Input, index: usize) -> bool {
    let (own, types) = (pointer_argument(input, index), &pair.binding.module.types);
    let is_near = |(other, ty): (usize, &TypeId)| {
        let is_pointer = other != index && matches!(types[*ty].kind, TypeKind::Pointer(_));
        is_pointer && pointer_argument(input, other).abs_diff(own) < BUFFER_EXTENT
    };
    own != 0 && (!HEAP.contains(&own) || pair.signature().params.iter().enumerate().any(is_near))
}

/// Gives an argument a buffer of its own, with the same contents.
fn move_apart(input: &mut Input, index: usize) {
    let old = pointer_argument(input, index);
    let new = HEAP.start + (HEAP.end - HEAP.start) / 2 + index as u64 % 64 * 0x10_0000 + old % 16;
    let near = input.memory.iter().filter(|(address, _)| address.wrapping_sub(old) < BUFFER_EXTENT);
    let moved: Vec<(u64, u8)> = near.map(|(address, &byte)| (new + address.wrapping_sub(old), byte)).collect();
    input.memory.extend(moved);
    let size = input.arguments[index].len();
    input.arguments[index] = new.to_le_bytes()[..size].to_vec();
}

/// Separates buffers, makes numbers smaller and drops writes of callees while `differs` still holds.
pub fn shrink(pair: &Pair<'_>, mut input: Input, mut differs: impl FnMut(&Input) -> bool) -> Input {
    let (types, mut runs) = (&pair.binding.module.types, 0..SHRINKING_RUNS);
    let mut attempt = |input: &mut Input, change: &dyn Fn(&mut Input)| {
        let mut changed = input.clone();
        change(&mut changed);
        let better = runs.next().is_some() && differs(&changed);
        if better {
            *input = changed;
        }
        better
    };
    for index in 0..input.responses.len().min(8) {
        attempt(&mut input, &|input| input.responses[index].writes = Some(Vec::new()));
    }
    for (index, &ty) in pair.signature().params.iter().enumerate() {
        if matches!(types[ty].kind, TypeKind::Pointer(_)) && points_near_others(pair, &input, index) {
            attempt(&mut input, &|input| move_apart(input, index));
        }
    }
    let numbers =
        pair.signature().params.iter().enumerate().filter(|(_, ty)| matches!(types[**ty].kind, TypeKind::Int { .. }));
    let numbers: Vec<usize> = numbers.map(|(index, _)| index).collect();
    // A second pass, since one argument may only shrink once another has.
    for &index in numbers.iter().chain(&numbers).rev() {
        let size = input.arguments[index].len();
        loop {
            let value = signed(little_endian(input.arguments[index].iter().copied()), size as u32 * 8);
            let mut smaller = [0, 1, -1, value / 256, value / 2, value - value.signum()]
                .into_iter()
                .filter(|other| other.unsigned_abs() < value.unsigned_abs());
            let mut set = |other: i128| {
                attempt(&mut input, &|input| input.arguments[index] = other.to_le_bytes()[..size].to_vec())
            };
            if !smaller.any(&mut set) {
                break;
            }
        }
    }
    input
}

pub fn show_value(types: &Types, ty: TypeId, bytes: &[u8]) -> String {
    let size = (types[ty].size as usize).min(bytes.len());
    let number = || little_endian(bytes[..size.min(16)].iter().copied());
    let list = |items: Vec<String>, more: bool| format!("{{{}{}}}", items.join(", "), if more { ", ..." } else { "" });
    let beyond = &bytes[size..];
    let mut text = match &types[ty].kind {
        _ if size == 0 => "{}".into(),
        TypeKind::Int { signed: true, .. } => signed(number(), size as u32 * 8).to_string(),
        TypeKind::Float if size == 4 => format!("{:?}", f32::from_bits(number() as u32)),
        TypeKind::Float if size == 8 => format!("{:?}", f64::from_bits(number() as u64)),
        TypeKind::Pointer(_) if number() == 0 => "NULL".into(),
        &TypeKind::Array { element, length } => {
            let elements = bytes[..size].chunks(types[element].size.max(1) as usize).take(12);
            list(elements.map(|element_bytes| show_value(types, element, element_bytes)).collect(), length > 12)
        }
        TypeKind::Record { fields, .. } => {
            let shown = fields.iter().take(12).map(|field| {
                let rest = &bytes[size.min(field.bit_offset as usize / 8)..size];
                let value = match field.bit_width {
                    Some(width) => (little_endian(rest.iter().copied().take(16)) >> (field.bit_offset % 8)
                        & lockstep_semantics::bits::mask(width))
                    .to_string(),
                    None => show_value(types, field.ty, &rest[..rest.len().min(types[field.ty].size as usize)]),
                };
                format!(".{} = {value}", field.name)
            });
            list(shown.collect(), fields.len() > 12)
        }
        TypeKind::Int { .. } | TypeKind::Bool if number() < 100_000 => number().to_string(),
        _ => format!("{:#x}", number()),
    };
    let negative = matches!(types[ty].kind, TypeKind::Int { signed: true, .. }) && text.starts_with('-');
    if types.scalar_width(ty).is_some() && beyond.iter().any(|&byte| byte != if negative { 0xff } else { 0 }) {
        text += &format!(" in a register that holds {:#x}", little_endian(bytes.iter().copied().take(16)));
    }
    text
}

/// An address as a global or an argument, and an offset.
pub fn show_address(pair: &Pair<'_>, layout: &Layout, input: &Input, address: u64) -> String {
    let module = pair.binding.module;
    let global = layout.object_at(address).and_then(|object| match object.kind {
        ObjectKind::Symbol(id) => Some((address - object.address, format!("&{}", module[id].name))),
        _ => None,
    });
    let pointers = pair
        .signature()
        .params
        .iter()
        .zip(&input.arguments)
        .enumerate()
        .filter(|(_, (ty, _))| matches!(module.types[**ty].kind, TypeKind::Pointer(_)));
    let offsets = pointers.map(|(index, (_, bytes))| {
        (address.wrapping_sub(little_endian(bytes.iter().copied()) as u64), pair.param_name(index))
    });
    let stack = (address.wrapping_sub(STACK_POINTER), "the caller's sp".to_string());
    match global.or_else(|| offsets.chain([stack]).filter(|(offset, _)| *offset < 0x1_0000).min()) {
        Some((0, name)) => name,
        Some((offset, name)) => format!("{name} + {offset}"),
        None => format!("{address:#x}"),
    }
}

pub fn traces(run: &Replay, input: u32) -> Vec<Trace> {
    [Side::Source, Side::Object]
        .into_iter()
        .zip(&run.steps)
        .map(|(side, steps)| Trace { input, side, steps: steps.clone() })
        .collect()
}

/// Runs the input once more, with traces. `None` if the sides then agree.
pub fn counterexample(pair: &Pair<'_>, input: Input, options: Options<'_>) -> Option<(Counterexample, Vec<Trace>)> {
    let run = replay(pair, input, Options { record_steps: true, record_visits: false, ..options });
    let Ending::Differ(difference) = &run.ending else { return None };
    let (types, input) = (&pair.binding.module.types, &run.input);
    let arguments = pair.signature().params.iter().zip(&input.arguments).enumerate();
    let mut inputs: Vec<(String, String)> =
        arguments.map(|(index, (&ty, bytes))| (pair.param_name(index), show_value(types, ty, bytes))).collect();
    let hex = |bytes: &[(u64, u8)]| {
        let shown: Vec<String> = bytes.iter().take(SHOWN_BYTES).map(|entry| format!("{:02x}", entry.1)).collect();
        shown.join(" ") + if bytes.len() > SHOWN_BYTES { " ..." } else { "" }
    };
    let runs = |bytes: &[(u64, u8)], when: &str| -> Vec<(String, String)> {
        let place =
            |run: &[(u64, u8)]| format!("bytes at {}{when}", show_address(pair, options.layout, input, run[0].0));
        bytes.chunk_by(|a, b| a.0 + 1 == b.0).take(SHOWN_RUNS).map(|run| (place(run), hex(run))).collect()
    };
    inputs.extend(runs(&run.witness.memory, ""));
    for (call, number) in run.witness.calls[..run.witness.calls.len() - usize::from(run.witness.ends_in_call)]
        .iter()
        .zip(1..)
        .take(SHOWN_RUNS)
    {
        let result =
            pair.binding.symbol(&call.callee).and_then(|id| pair.binding.module.function(id)?.signature.result);
        inputs.extend(
            result.map(|ty| (format!("{}() at call {number}", call.callee), show_value(types, ty, &call.result))),
        );
        inputs.extend(runs(&call.writes, &format!(" after call {number}")));
    }
    let counterexample = Counterexample {
        inputs,
        source_does: difference.source_does.clone(),
        object_does: difference.object_does.clone(),
        source_site: difference.source_site,
        object_site: difference.object_site,
        witness: Some(run.witness.clone()),
    };
    Some((counterexample, traces(&run, 0)))
}
