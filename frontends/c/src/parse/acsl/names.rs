//! What the names in an annotation refer to: C's own, those with a backslash, and registers.

use std::rc::Rc;

use lockstep_semantics::bits::Width;
use lockstep_semantics::contract::{Assertion, STATE_PREFIX};
use lockstep_semantics::module::{Linkage, SymbolId};
use lockstep_semantics::op::Op;

use super::number::{Node, Number, bits};
use super::value::{Object, Value};
use super::{Moment, Reader};
use crate::ast::{Global, Reference, VariableId};
use crate::lexer::Tok;
use crate::parse::Result;
use crate::parse::scope::Binding;
use crate::types::Ty;

/// The position of an item in a list, to which it is added if it is new.
fn position<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl<'s> Reader<'_, 's> {
    pub(super) fn name(&mut self, name: &'s str) -> Result<Value> {
        let wants_address = std::mem::take(&mut self.wants_address);
        if let Some((_, variable)) = self.bound.iter().rfind(|bound| bound.0 == name) {
            return Ok(Value::Number(variable.clone()));
        }
        match self.parser.names.get(name) {
            Some(Binding::Variable(id)) => self.variable(id, wants_address),
            Some(Binding::Constant(value, _)) => Ok(Value::Number(Number::constant(value))),
            Some(Binding::Global(id)) => {
                Ok(Value::Object(Object::at(self.refer_to(Reference::Global(id)), self.parser.unit[id].ty, self.old)))
            }
            Some(Binding::Typedef(_)) => self.fail(format!("expected a term, found the type `{name}`")),
            None => self.built_in(name),
        }
    }

    /// Lowering puts the real thing in its place.
    fn refer_to(&mut self, reference: Reference) -> Node {
        Rc::new(Assertion::Address(SymbolId::from_index(position(&mut self.parser.unit.references, reference))))
    }

    fn variable(&mut self, id: VariableId, wants_address: bool) -> Result<Value> {
        let (name, ty) = (self.parser.unit[id].name, self.parser.unit[id].ty);
        let is_scalar = self.parser.types().scalar(ty).is_some();
        if self.moment != Moment::Statement || self.old {
            return match self.params.iter().position(|&param| param == id).map(|it| Rc::new(Assertion::Parameter(it))) {
                Some(value) if is_scalar => self.scalar(value, ty),
                Some(address) => Ok(Value::Object(Object::at(address, ty, true))),
                None => self.fail(format!("`{name}` has no value on entry")),
            };
        }
        let index = position(&mut self.variables, id);
        if is_scalar && !wants_address {
            let value = self.refer_to(Reference::Scalar(id, index));
            return self.scalar(value, ty);
        }
        self.parser.unit[id].address_taken = true;
        Ok(Value::Object(Object::at(Rc::new(Assertion::Variable(index)), ty, false)))
    }

    fn built_in(&mut self, name: &'s str) -> Result<Value> {
        match name {
            "\\true" | "\\false" => Ok(Value::Truth(bits(1, (name == "\\true").into()).into())),
            "\\null" => Ok(Value::Pointer { address: bits(self.pointer_width(), 0), to: Ty::VOID, count: None }),
            "\\forall" | "\\exists" => self.quantified(name == "\\forall"),
            "\\result" => {
                let prototype = self.parser.types().prototype(self.parser.unit[self.function].ty);
                match prototype.map(|it| it.result).filter(|ty| !ty.is_void()) {
                    Some(ty) if self.moment == Moment::Return && !self.old => {
                        self.scalar(Rc::new(Assertion::Result), ty)
                    }
                    _ => self.fail("`\\result` stands only in `ensures`, of a function that has one"),
                }
            }
            "\\old" | "\\at" => self.on_entry(name == "\\at"),
            "\\valid" | "\\valid_read" | "\\separated" | "\\abs" | "\\min" | "\\max" => {
                let arguments = self.arguments()?;
                self.apply(name, arguments)
            }
            _ => match self.register(name.trim_start_matches('\\'))? {
                Some(register) => Ok(register),
                None if name.starts_with('\\') => self.fail(format!("`{name}` is not supported")),
                None => self.fail(format!("`{name}` is neither declared nor a register of this processor")),
            },
        }
    }

    fn apply(&mut self, name: &str, arguments: Vec<Value>) -> Result<Value> {
        let number = |index: usize| self.number(arguments[index].clone());
        let (a, b) = match (name, arguments.len()) {
            ("\\valid" | "\\valid_read", 1) => {
                return self.valid(arguments[0].clone(), name == "\\valid").map(Value::Truth);
            }
            ("\\separated", 2..=16) => return self.separated(arguments).map(Value::Truth),
            ("\\abs", 1) => (number(0)?, Number::constant(0).combine(Op::Sub, &number(0)?)),
            ("\\min" | "\\max", 2) => (number(0)?, number(1)?),
            (_, count) => return self.fail(format!("`{name}` cannot take {count} arguments")),
        };
        let takes_first = self.bounded(if name == "\\min" { a.less(&b) } else { b.less(&a) })?;
        Ok(Value::Number(Number::select(takes_first, &a, &b)))
    }

    fn on_entry(&mut self, has_label: bool) -> Result<Value> {
        self.parser.expect(Tok::LeftParen)?;
        let outer = std::mem::replace(&mut self.old, true);
        let value = self.term();
        self.old = outer;
        let value = value?;
        if has_label {
            self.parser.expect(Tok::Comma)?;
            if !["Pre", "Old"].contains(&self.parser.name()?) {
                return self.fail("`\\at` knows only the labels `Pre` and `Old`");
            }
        }
        self.parser.expect(Tok::RightParen).map(|_| value)
    }

    fn register(&mut self, name: &'s str) -> Result<Option<Value>> {
        let Some(processor) = self.parser.processor else { return Ok(None) };
        if let Some(state) = processor.state.iter().find(|state| state.name == name) {
            let link_name = Some(format!("{STATE_PREFIX}{name}"));
            let known = self.parser.unit.globals.iter().position(|global| global.link_name == link_name);
            let id = known.map(crate::ast::GlobalId::from_index).unwrap_or_else(|| {
                self.parser
                    .new_global(Global { link_name, ..Global::new(name, Ty::UINT, Linkage::External, self.here()) })
            });
            let word = Object::at(self.refer_to(Reference::Global(id)), Ty::UINT, self.old);
            return Ok(Some(Value::Object(Object { mask: Some(state.bits), ..word })));
        }
        let find = |name: &str| processor.registers.iter().find(|it| it.name == name && it.width >= 32);
        let low_half = name.strip_prefix('w').and_then(|number| find(&format!("x{number}")));
        let Some(register) = find(name).or(low_half) else { return Ok(None) };
        if matches!(self.moment, Moment::Statement | Moment::Throughout) {
            return self
                .fail(format!("`{name}` has a meaning only in `requires`, `ensures`, or at a label of assembly"));
        }
        self.names_registers = true;
        let index = position(&mut self.parser.routine(self.function).registers, register.name.clone());
        let on_entry = self.old || self.moment == Moment::Entry;
        let value = Rc::new(if on_entry {
            Assertion::Parameter(self.params.len() + index)
        } else {
            Assertion::Variable(index)
        });
        let width: Width = if low_half.is_some() { 32 } else { register.width };
        Ok(Some(Value::Number(Number::exact(value, register.width, false).wrapped(width, false))))
    }
}
