//! Joins objects into a program, as a linker would.

use std::collections::HashMap;

use lockstep_arm::ArmObject;
use lockstep_rules::whole::touches::{Base, Place};

use super::reader::Reader;
use super::{Callee, Checked, Holder, Program};
use crate::source::Sources;

/// The names that objects share, for functions or for variables.
#[derive(Default)]
pub(super) struct Names {
    /// What stands for each name that some object refers to without defining it.
    pub wanted: HashMap<String, usize>,
    /// The definition of each name, and whether it is weak.
    defined: HashMap<String, (usize, bool)>,
}

impl Names {
    pub fn define(&mut self, name: &str, id: usize, is_weak: bool) {
        let known = self.defined.entry(name.to_owned()).or_insert((id, is_weak));
        if known.1 && !is_weak {
            *known = (id, is_weak);
        }
    }

    /// For each of `count`, itself, or the definition that it stands for.
    fn resolution(&self, count: usize) -> Vec<usize> {
        let mut resolved: Vec<_> = (0..count).collect();
        for (name, &stand_in) in &self.wanted {
            resolved[stand_in] = self.defined.get(name).map_or(stand_in, |&(id, _)| id);
        }
        resolved
    }
}

#[derive(Default)]
pub struct Builder {
    pub(super) program: Program,
    pub(super) functions: Names,
    pub(super) variables: Names,
}

impl Builder {
    /// `checked` is what a run found of the object's functions.
    pub fn add(&mut self, name: &str, object: &ArmObject, sources: &Sources, checked: Vec<Checked>) {
        self.program.objects.push(name.to_owned());
        Reader::new(self, object).read(sources, checked);
    }

    pub fn finish(self) -> Program {
        let Self { mut program, functions, variables } = self;
        let function = functions.resolution(program.functions.len());
        let variable = variables.resolution(program.variables.len());
        let resolve = |place: &mut Place| {
            if let Base::Variable(id) = &mut place.base {
                *id = variable[*id];
            }
        };
        for defined in &mut program.functions {
            defined.accesses.iter_mut().for_each(|access| resolve(&mut access.place));
            defined.leans_on.iter_mut().for_each(|other| *other = function[*other]);
        }
        for call in &mut program.calls {
            call.arguments.iter_mut().for_each(|(_, place)| resolve(place));
            call.callee = match call.callee {
                Callee::Direct(id) => Callee::Direct(function[id]),
                Callee::Pointer(table) => Callee::Pointer(table.map(|id| variable[id])),
            };
        }
        program.vectors.iter_mut().for_each(|(_, id)| *id = function[*id]);
        program.addresses_taken.iter_mut().for_each(|(id, _)| *id = function[*id]);
        // An undefined symbol whose address is taken is no function unless something shows that it is.
        let mut is_function: Vec<_> = program.functions.iter().map(|it| it.object.is_some()).collect();
        for call in &program.calls {
            if let Callee::Direct(id) = call.callee {
                is_function[id] = true;
            }
        }
        program.addresses_taken.retain(|&(id, _)| is_function[id]);
        program.addresses_taken.sort_unstable();
        program.addresses_taken.dedup();
        let objects = &program.objects;
        tell_apart(
            program.functions.iter_mut().filter_map(|it| Some((&mut it.name, &objects[it.object?], it.address))),
        );
        tell_apart(
            program.variables.iter_mut().filter_map(|it| Some((&mut it.name, &objects[it.object?], it.address))),
        );
        program
    }
}

/// Namesakes become `name@object`, or within one object `name@address`.
fn tell_apart<'a>(named: impl Iterator<Item = (&'a mut String, &'a String, u64)>) {
    let mut groups: HashMap<String, Vec<_>> = HashMap::new();
    named.for_each(|entry| groups.entry(entry.0.clone()).or_default().push(entry));
    for group in groups.into_values().filter(|group| group.len() > 1) {
        let mut objects: HashMap<&String, usize> = HashMap::new();
        group.iter().for_each(|(_, object, _)| *objects.entry(object).or_default() += 1);
        for (name, object, address) in group {
            *name += &if objects[object] > 1 { format!("@{address:#x}") } else { format!("@{object}") };
        }
    }
}

impl Holder {
    pub(crate) fn name(self, program: &Program) -> &str {
        match self {
            Holder::Function(id) => &program.functions[id].name,
            Holder::Variable(id) => &program.variables[id].name,
            Holder::Anonymous(object) | Holder::Schedule(object, _) => &program.objects[object],
        }
    }
}
