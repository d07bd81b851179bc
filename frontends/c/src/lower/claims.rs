//! The claims of a unit in terms of its symbols, and the markers that tie them to its code.

use std::rc::Rc;

use lockstep_semantics::bits::Bits;
use lockstep_semantics::contract::{Assertion, Claims, Clause, Contract, Locations};
use lockstep_semantics::ir::{Site, Value};
use lockstep_semantics::module::SymbolId;

use super::ModuleBuilder;
use super::function::Lowerer;
use crate::ast::{GlobalId, Marker, Reference};

/// These change nothing that a claim can name.
const PRINTERS: [&str; 3] = ["printf", "puts", "putchar"];
/// These must not be reached.
const FAILURES: [&str; 3] = ["abort", "__assert_func", "__assert_fail"];

impl ModuleBuilder<'_> {
    pub(super) fn claims(&mut self) -> Claims {
        let (unit, mut claims) = (self.unit, self.unit.claims.clone());
        let mut resolve = |reference: SymbolId| {
            Some(Rc::new(match unit.references[reference.index()] {
                Reference::Global(id) => Assertion::Address(self.symbol(id)),
                Reference::Scalar(id, index) if unit.fits_variable(id) => Assertion::Variable(index),
                Reference::Scalar(id, index) => {
                    let (address, width) = (Rc::new(Assertion::Variable(index)), unit.types.width(unit[id].ty));
                    Assertion::Load { address, width, old: false }
                }
            }))
        };
        claims.each_assertion_mut(|root| *root = root.with_addresses(&mut resolve));
        let Claims { contracts, annotations, routines } = &mut claims;
        let mut globals: Vec<&mut SymbolId> = contracts.iter_mut().map(|contract| &mut contract.function).collect();
        globals.extend(annotations.iter_mut().flat_map(|it| [&mut it.marker, &mut it.function]));
        for routine in routines {
            globals.extend([&mut routine.function, &mut routine.entry].into_iter().chain(&mut routine.exit));
            globals.extend(routine.labels.iter_mut().map(|label| &mut label.2));
        }
        globals.into_iter().for_each(|id| *id = self.symbol(GlobalId(id.0)));
        claims
    }

    /// Contracts for the library functions that the unit uses and says nothing of.
    pub(super) fn library_contracts(&self) -> Vec<Contract> {
        let contract = |name: &&str| {
            let id = self
                .by_link_name
                .get(name)
                .filter(|&&id| !self.unit[id].is_defined() && self.unit[id].entry_marker.is_none())?;
            let never = Clause { condition: Rc::new(Assertion::Const(Bits::new(1, 0))), site: Site::Nowhere };
            let (requires, nothing) = (Vec::from_iter(FAILURES.contains(name).then_some(never)), Vec::new());
            let assigns = Some(Locations { extents: nothing, site: Site::Nowhere });
            Some(Contract { requires, assigns, ..Contract::of(*self.of_global.get(id)?) })
        };
        PRINTERS.iter().chain(&FAILURES).filter_map(contract).collect()
    }
}

impl Lowerer<'_, '_> {
    pub fn mark_entry(&mut self, params: Vec<Value>) {
        if let Some(marker) = self.global.entry_marker {
            let activation = *self.activation.insert(self.ir.new_var(32, None));
            self.ir.call_marker(self.module.symbol(marker), params, Some(activation));
        }
    }

    /// A variable is given as itself, and not as a copy, so that a checker can change it there.
    pub fn mark(&mut self, marker: &Marker) {
        self.ir.site = marker.span.into();
        let mut args = Vec::from_iter(self.activation.map(Value::Var));
        for &id in &marker.variables {
            let place = self.variable_place(id);
            args.push(place.variable.map_or(place.base, |(_, var)| Value::Var(var)));
        }
        self.ir.call_marker(self.module.symbol(marker.function), args, None);
    }
}
