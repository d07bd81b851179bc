//! Gives the program to the shipped rules, and keeps what several questions share.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use lockstep_rules::whole::calls::{self, Calls, Way};
use lockstep_rules::whole::stack::{self, Deepest, Frame};
use lockstep_rules::whole::summaries::Property;
use lockstep_rules::whole::touches::{self, Base, Direction, Touch};

use crate::program::{AT_EXIT, Callee, Holder, Program};
use crate::source::FunctionType;
use crate::survey::FrameKind;

pub struct Graph {
    /// The call site, the callee and the reason.
    pub targets: Vec<(usize, usize, Way)>,
    /// The call sites that have no target.
    pub aimless: Vec<usize>,
    /// Callers and callees, sorted.
    pub edges: Vec<(usize, usize)>,
    pub callers: Vec<Vec<usize>>,
    pub type_names: Vec<String>,
}

/// For each function that is, or leads to, one of `ends`: the next on a shortest way there. An end is its own.
pub fn ways_to(ends: impl IntoIterator<Item = usize>, predecessors: &[Vec<usize>]) -> HashMap<usize, usize> {
    let mut pending: VecDeque<_> = ends.into_iter().collect();
    let mut next: HashMap<_, _> = pending.iter().map(|&end| (end, end)).collect();
    while let Some(function) = pending.pop_front() {
        for &earlier in &predecessors[function] {
            next.entry(earlier).or_insert_with(|| {
                pending.push_back(earlier);
                function
            });
        }
    }
    next
}

/// From `start` to an end of [`ways_to`].
pub fn way_from(start: usize, next: &HashMap<usize, usize>) -> Vec<usize> {
    std::iter::successors(Some(start), |here| next.get(here).copied().filter(|next| next != here)).collect()
}

impl Program {
    pub(crate) fn graph(&self) -> &Graph {
        self.graph.get_or_init(|| {
            let (calls, type_names) = self.call_facts();
            let (targets, aimless) = calls::resolve(&calls);
            let mut edges: Vec<_> =
                targets.iter().map(|&(site, callee, _)| (self.calls[site].caller, callee)).collect();
            edges.sort_unstable();
            edges.dedup();
            let mut callers = vec![Vec::new(); self.functions.len()];
            edges.iter().for_each(|&(caller, callee)| callers[callee].push(caller));
            Graph { targets, aimless, edges, callers, type_names }
        })
    }

    fn call_facts(&self) -> (Calls, Vec<String>) {
        let mut calls = Calls::default();
        for (site, call) in self.calls.iter().enumerate() {
            match call.callee {
                Callee::Direct(callee) => calls.direct.push((site, call.caller, callee)),
                Callee::Pointer(table) => {
                    calls.through_pointer.push((site, call.caller));
                    calls.reads_table.extend(table.map(|table| (site, table)));
                }
            }
        }
        let readers: Vec<_> = calls.reads_table.iter().map(|&(site, table)| (table, self.calls[site].caller)).collect();
        for &(function, holder) in &self.addresses_taken {
            let takers: Vec<_> = match holder {
                Holder::Function(taker) => vec![taker],
                // A table that is seen to be called through counts as in the hands of those callers.
                Holder::Variable(table) => {
                    calls.holds.push((table, function));
                    readers.iter().filter(|reader| reader.0 == table).map(|reader| reader.1).collect()
                }
                Holder::Schedule(_, runner)
                    if self.functions.iter().any(|it| it.name == runner) || runner == AT_EXIT =>
                {
                    let sites =
                        calls.through_pointer.iter().filter(|(_, caller)| self.functions[*caller].name == runner);
                    calls.direct.extend(sites.map(|&(site, caller)| (site, caller, function)));
                    continue;
                }
                Holder::Schedule(..) | Holder::Anonymous(_) => Vec::new(),
            };
            calls.in_data.extend(takers.is_empty().then_some(function));
            calls.taken_by.extend(takers.into_iter().map(|taker| (function, taker)));
        }
        let mut names = Vec::new();
        let mut numbers = HashMap::new();
        let mut number = |name: &FunctionType| {
            *numbers.entry(name.clone()).or_insert_with(|| {
                names.push(name.clone());
                names.len() - 1
            })
        };
        for (id, function) in self.functions.iter().enumerate() {
            calls.has_type.extend(function.written.types.iter().map(|name| (id, number(name))));
            calls.calls_type.extend(function.written.called_types.iter().map(|name| (id, number(name))));
        }
        let called: BTreeSet<_> = calls.calls_type.iter().map(|&(_, ty)| ty).collect();
        for ty in called {
            calls.fits.extend(
                (0..names.len()).filter(|&target| names[ty].may_call(&names[target])).map(|target| (ty, target)),
            );
        }
        (calls, names.iter().map(FunctionType::to_string).collect())
    }

    /// By function.
    pub(crate) fn frames(&self) -> Vec<Frame> {
        let mut most: BTreeMap<(usize, usize), u64> = BTreeMap::new();
        for &(site, callee, _) in &self.graph().targets {
            let held = most.entry((self.calls[site].caller, callee)).or_default();
            *held = self.calls[site].stack_bytes.max(*held);
        }
        let mut frames = vec![Frame::default(); self.functions.len()];
        frames.iter_mut().zip(&self.functions).for_each(|(frame, function)| frame.bytes = function.frame_bytes);
        most.into_iter().for_each(|((caller, callee), held)| frames[caller].callees.push((callee, held)));
        frames
    }

    pub(crate) fn depths(&self) -> Vec<Deepest> {
        stack::depths(&self.frames())
    }

    pub(crate) fn touches(&self) -> Vec<Touch> {
        let mut accesses = Vec::new();
        for (id, function) in self.functions.iter().enumerate() {
            accesses.extend(function.accesses.iter().map(|access| (id, access.place, access.direction)));
        }
        let mut passes = Vec::new();
        for &(site, callee, _) in &self.graph().targets {
            let call = &self.calls[site];
            passes.extend(call.arguments.iter().map(|&(register, place)| (call.caller, callee, register, place)));
        }
        touches::touches(&accesses, &passes)
    }

    /// What keeps a function's own code from having a bound on its stack.
    pub(crate) fn own_doubts(&self, depths: &[Deepest]) -> Vec<(usize, Property)> {
        let mut own: Vec<_> =
            self.graph().aimless.iter().map(|&site| (self.calls[site].caller, Property::UnknownTarget)).collect();
        for (id, function) in self.functions.iter().enumerate() {
            own.extend(depths[id].recurs_through.map(|_| (id, Property::Recursion)));
            match function.frame_kind {
                _ if function.object.is_none() => own.push((id, Property::OutsideCode)),
                FrameKind::Dynamic => own.push((id, Property::DynamicFrame)),
                FrameKind::Unknown => own.push((id, Property::UnknownFrame)),
                FrameKind::Static => {}
            }
        }
        own
    }

    pub(crate) fn own_effects(&self) -> Vec<(usize, Property)> {
        let through_pointer = self.calls.iter().filter(|call| matches!(call.callee, Callee::Pointer(_)));
        let mut own: Vec<_> = through_pointer.map(|call| (call.caller, Property::CallsPointer)).collect();
        for touch in self.touches() {
            let property = match (touch.place.base, touch.direction) {
                (Base::Variable(id), _) if self.variables[id].is_constant => continue,
                (Base::Variable(_), Direction::Read) => Property::ReadsData,
                (Base::Variable(_), Direction::Write) => Property::WritesData,
                _ => Property::TouchesDevice,
            };
            own.push((touch.function, property));
        }
        own
    }
}
