//! The two states on entry: the same arguments, where each side expects them, and the same memory.

use std::collections::BTreeMap;
use std::rc::Rc;

use lockstep_semantics::abi::{Passing, Piece, Place};
use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::Var;
use lockstep_semantics::meaning::Domain;
use lockstep_semantics::program::Parameter;
use lockstep_semantics::symbolic::{Area, AreaInfo, Context, Fact, Root, Shared, Side, SideKind, State, Symbolic};
use lockstep_semantics::term::{MEMORY, Term, Terms, Unknown};
use lockstep_semantics::types::{TypeId, TypeKind};

use super::globals::{Globals, STACK_REACH};
use super::passing::{Bytes, extend};
use super::proof::Owner;
use super::{Cut, Draft, History, Kernel};
use crate::pair::Pair;

/// The unknowns that make up an input.
#[derive(Clone, Debug)]
pub struct Inputs {
    /// Little-endian pieces of each.
    pub arguments: Vec<Vec<Term>>,
    /// What registers hold before the arguments are put in.
    pub registers: Vec<(Var, Term)>,
    pub stack_pointer: Term,
    pub memory: Term,
    /// What the frame holds before the arguments are put in, by offset from the stack pointer.
    pub frame: Term,
    /// The object's area for an indirect result.
    pub result_area: Option<usize>,
}

fn private_area(terms: &mut Terms, name: &str, size: u64, align: u64) -> AreaInfo {
    let unknown =
        Unknown { name: format!("&{name}"), aligned_bits: align.max(1).trailing_zeros(), extent: 0, on_stack: true };
    let base = terms.declare(unknown, terms.pointer_width());
    AreaInfo { name: name.into(), base, start: base, size: Some(size) }
}

impl<'a> Kernel<'a> {
    /// `steps` limits symbolic execution.
    pub fn new(
        pair: &'a Pair<'a>,
        bound: Option<u32>,
        slots: &BTreeMap<u32, i64>,
        mut terms: Terms,
        steps: u64,
    ) -> Self {
        let (module, convention) = (pair.binding.module, pair.convention());
        let mut globals = Globals::new(pair.binding);
        let aligned_bits = convention.stack_align().trailing_zeros();
        let stack = globals
            .place(&mut terms, Unknown { name: "stack".into(), aligned_bits, extent: 2 * STACK_REACH, on_stack: true });
        let entry_stack_pointer = terms.offset(stack, STACK_REACH.into());

        let mut object_areas =
            vec![AreaInfo { name: "sp".into(), base: stack, start: entry_stack_pointer, size: None }];
        let passed = pair
            .placement
            .params
            .iter()
            .zip(&pair.signature().params)
            .chain(pair.placement.result.iter().zip(&pair.signature().result));
        for (_, &ty) in passed.filter(|(passing, _)| matches!(passing, Passing::Indirect(_))) {
            object_areas.push(private_area(&mut terms, "buffer", module.types[ty].size, module.types[ty].align));
        }
        let result_area = matches!(pair.placement.result, Some(Passing::Indirect(_))).then(|| object_areas.len() - 1);
        let locals = pair.source.body.locals.iter().zip(0..);
        let source_areas = locals.map(|(local, index)| {
            let mut area = private_area(&mut terms, &format!("{}#{index}", local.name), local.size, local.align);
            area.name.clone_from(&local.name);
            area
        });
        let source = Side { program: &pair.source, areas: source_areas.collect(), kind: SideKind::Source(module) };
        let object = Side {
            program: &pair.object,
            areas: object_areas,
            kind: SideKind::Object { stack_pointer: convention.stack_pointer() },
        };

        let [memory, frame] = ["memory", "frame"].map(|name| terms.fresh(name, MEMORY));
        let cx = Context {
            pointer_parameters: Default::default(),
            terms,
            addresses: globals,
            assumptions: Vec::new(),
            demands: Vec::new(),
            plain_accesses: Default::default(),
            steps_left: steps,
            entry_stack_pointer,
            saved_registers: Vec::new(),
        };
        let bases = source.areas.iter().chain(&object.areas).map(|area| area.base);
        let named: Vec<Term> = bases.chain([memory, frame]).collect();
        let mut kernel = Self {
            pair,
            cx,
            source: Rc::new(source),
            object: Rc::new(object),
            inputs: Inputs {
                arguments: Vec::new(),
                registers: Vec::new(),
                stack_pointer: entry_stack_pointer,
                memory,
                frame,
                result_area,
            },
            bound,
            slots: BTreeMap::new(),
            cuts: Vec::new(),
            steps: Vec::new(),
            histories: vec![History::default()],
            abbreviations: Default::default(),
            births: Default::default(),
            born: Default::default(),
            draft: Draft::default(),
        };
        named.into_iter().for_each(|term| kernel.adopt(term));
        slots.iter().for_each(|(&local, &slot)| kernel.bind_slot(local as usize, slot));
        let entry = kernel.enter();
        kernel.seal();
        kernel.add_cut(entry);
        kernel
    }

    /// Any value of a type.
    pub(super) fn any_value(&mut self, shown: &str, ty: TypeId) -> Bytes {
        let types = &self.pair.binding.module.types;
        let pieces = match types.scalar_width(ty) {
            Some(width) if types[ty].kind == TypeKind::Bool => {
                let bit = self.unknown(shown, 1);
                vec![self.cx.terms.resize(bit, width, false)]
            }
            Some(width) if width <= 128 => vec![self.unknown(shown, width)],
            _ => {
                let (size, word) = (types[ty].size, self.pair.binding.module.model.pointer_bytes);
                let offsets = (0..size).step_by(word as usize);
                offsets.map(|at| self.unknown(&format!("{shown}+{at}"), word.min(size - at) as Width * 8)).collect()
            }
        };
        Bytes::of(&mut self.cx.terms, &pieces)
    }

    fn enter(&mut self) -> Cut {
        let (pair, convention) = (self.pair, self.pair.convention());
        let dead = Rc::new(Area::blank(&mut self.cx.terms, false));
        let source = State::entering(self.inputs.memory, vec![dead; self.source.areas.len()], &pair.source.loops);
        let top = pair.placement.stack_bytes as i64;
        let callers = Shared { start: top, end: i64::MAX, slot: top };
        let mut areas = vec![Rc::new(Area { shared: vec![callers], ..Area::holding(self.inputs.frame) })];
        areas.extend(
            (1..self.object.areas.len()).map(|_| Rc::new(Area::holding(self.cx.terms.fresh("buffer", MEMORY)))),
        );
        let mut cut = Cut::entering(source, State::entering(self.inputs.memory, areas, &pair.object.loops));

        let saved_for_varargs = pair.placement.variadic_areas.iter().flat_map(|area| &area.registers);
        let mut needed = pair.object.liveness.at_start(cut.object.point.block).to_vec();
        needed.extend(
            saved_for_varargs.filter_map(|piece| if let Place::Register(var) = piece.place { Some(var) } else { None }),
        );
        needed.extend(pair.registers_to_restore());
        needed.push(convention.link_register());
        for var in needed {
            let Some(register) =
                convention.registers().get(var.index()).filter(|_| !cut.object.vars.contains_key(&var))
            else {
                continue;
            };
            let is_stack = var == convention.stack_pointer();
            let value =
                if is_stack { self.cx.entry_stack_pointer } else { self.unknown(&register.name, register.width) };
            self.cx
                .saved_registers
                .extend((register.callee_saved || var == convention.link_register()).then_some(value));
            self.inputs.registers.push((var, value));
            self.on(Owner::Object, &mut cut.object, |object| {
                let value = object.defined(value);
                object.set(var, value);
            });
        }
        self.pass_arguments(&mut cut);
        self.pass_unnamed(&mut cut);
        cut
    }

    fn pass_arguments(&mut self, cut: &mut Cut) {
        let (pair, types) = (self.pair, &self.pair.binding.module.types);
        let mut buffers = 1..;
        for (index, ((&param, &ty), passing)) in
            pair.params.iter().zip(&pair.signature().params).zip(&pair.placement.params).enumerate()
        {
            let value = self.any_value(&pair.param_name(index), ty);
            self.inputs.arguments.push(value.terms());
            if let (Some(&range), [datum]) = (pair.preconditions().get(index), &value.0[..])
                && !pair.ignores(index)
            {
                let holds = super::calls::lies_in(&mut self.cx.terms, datum.bits, range);
                self.cx.assumptions.extend((holds != Terms::TRUE).then(|| Fact { path: Default::default(), holds }));
            }
            match param {
                Parameter::Scalar(var) => {
                    let datum = value.slice(&mut self.cx.terms, 0, types[ty].size);
                    let root = Root::Parameter { index: index as u32, restricted: pair.restricted.contains(&var) };
                    let is_pointer = matches!(types[ty].kind, TypeKind::Pointer(_));
                    self.cx.pointer_parameters.extend(is_pointer.then_some((index as u32, datum.bits)));
                    cut.source
                        .vars
                        .insert(var, if is_pointer { Symbolic { origin: root.into(), ..datum } } else { datum });
                }
                Parameter::Aggregate(local) => self.on(Owner::Source, &mut cut.source, |source| {
                    source.area_mut(local.index()).0.live = true;
                    value.put_in_area(source, local.index());
                }),
            }
            self.on(Owner::Object, &mut cut.object, |object| match *passing {
                Passing::Direct(ref pieces) => {
                    let value = extend(&mut object.cx.terms, &value, &types[ty], pieces);
                    pieces.iter().for_each(|&piece| value.put_at_entry(object, piece));
                }
                Passing::Indirect(place) => {
                    let area = buffers.next().unwrap_or(0);
                    value.put_in_area(object, area);
                    pass_buffer(object, area, place);
                }
            });
        }
        if let (Some(area), Some(Passing::Indirect(place))) = (self.inputs.result_area, &pair.placement.result) {
            self.on(Owner::Object, &mut cut.object, |object| pass_buffer(object, area, *place));
        }
    }

    /// The source finds its unnamed arguments in locals that hold the registers and go on into the caller's stack.
    fn pass_unnamed(&mut self, cut: &mut Cut) {
        for (area, local) in self.pair.placement.variadic_areas.iter().zip(&self.pair.variadic) {
            let mut content = Area::blank(&mut self.cx.terms, true);
            for piece in &area.registers {
                if let Place::Register(var) = piece.place {
                    let datum = Bytes::one(cut.object.vars[&var]).slice(&mut self.cx.terms, 0, piece.size);
                    content.write(&mut self.cx.terms, piece.offset as i64, datum);
                }
            }
            let size = self.pair.source.body.locals[local.index()].size as i64;
            if let Some(stack) = area.stack {
                content.shared.push(Shared { start: size, end: i64::MAX, slot: stack as i64 });
                self.bind_slot(local.index(), stack as i64 - size);
            }
            cut.source.areas[local.index()] = Rc::new(content);
        }
    }
}

fn pass_buffer(object: &mut super::passing::Runner<'_, '_>, area: usize, place: Place) {
    let size = u64::from(object.cx.terms.pointer_width() / 8);
    Bytes::of(&mut object.cx.terms, &[object.side.areas[area].start])
        .put_at_entry(object, Piece { offset: 0, size, place });
}
