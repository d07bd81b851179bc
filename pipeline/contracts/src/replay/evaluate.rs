//! The value of an assertion in a concrete state.

use std::ops::Range;
use std::rc::Rc;

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::concrete::{Concrete, Machine, Memory, ObjectKind, World};
use lockstep_semantics::contract::{Assertion, Extent, Locations};
use lockstep_semantics::op::Op;

use super::LOCALS;
use crate::layout::{Kind, Layout, NULL_PAGE};

/// A function's parameters, and memory when it was entered.
#[derive(Clone)]
pub struct Activation {
    /// `None` where indeterminate.
    pub params: Vec<Option<Bits>>,
    pub memory: Rc<std::cell::RefCell<Memory>>,
}

/// What outlasts one evaluation.
pub struct Lasting {
    /// With whether it may be written.
    pub grants: Vec<(Range<u64>, bool)>,
    pub steps_left: u64,
}

pub struct Evaluator<'e, 'm> {
    pub layout: &'e Layout,
    pub pointer_width: Width,
    pub machine: &'e mut Machine<'m>,
    pub world: &'e mut dyn World,
    pub lasting: &'e mut Lasting,
    pub activation: Activation,
    pub variables: Vec<Option<Bits>>,
    pub result: Option<Bits>,
    /// `\valid` gives memory, and does not ask about it.
    pub is_granting: bool,
    pub bound: Vec<(u32, Bits)>,
    /// The variables of the quantifiers that failed last, innermost first.
    pub failed_at: Vec<(String, Bits)>,
}

pub fn is_within(inner: &Range<u64>, outer: &Range<u64>) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

pub fn touches(a: &Range<u64>, b: &Range<u64>) -> bool {
    a.start.max(b.start) < a.end.min(b.end)
}

pub fn bytes_at(start: u64, length: u64) -> Range<u64> {
    start..start.saturating_add(length)
}

impl Lasting {
    /// Of bytes that are in no local.
    pub fn is_valid(&self, layout: &Layout, bytes: &Range<u64>, writes: bool) -> bool {
        bytes.is_empty()
            || layout.globals.iter().any(|it| it.kind.admits(writes) && is_within(bytes, &bytes_at(it.start, it.size)))
            || self.grants.iter().any(|(granted, writable)| (*writable || !writes) && is_within(bytes, granted))
    }
}

impl Evaluator<'_, '_> {
    pub fn holds(&mut self, condition: &Assertion) -> Option<bool> {
        self.failed_at.clear();
        Some(self.eval(condition)?.value() == 1)
    }

    pub fn ranges(&mut self, locations: &Locations) -> Option<Vec<Range<u64>>> {
        locations.extents.iter().map(|extent| self.range(extent)).collect()
    }

    fn range(&mut self, extent: &Extent) -> Option<Range<u64>> {
        Some(bytes_at(self.eval(&extent.start)?.value() as u64, self.eval(&extent.length)?.value() as u64))
    }

    fn validity(&mut self, bytes: Range<u64>, writable: bool) -> Option<bool> {
        if touches(&bytes, &LOCALS) {
            let mut locals =
                self.machine.objects.iter().filter(|it| it.live && matches!(it.kind, ObjectKind::Local(_)));
            return (!self.is_granting)
                .then(|| locals.any(|local| is_within(&bytes, &bytes_at(local.address, local.size))));
        } else if !self.is_granting || bytes.is_empty() {
            return Some(self.lasting.is_valid(self.layout, &bytes, writable));
        }
        let is_possible = self.layout.globals.iter().all(|global| {
            let (whole, is_open) =
                (bytes_at(global.start, global.size), global.kind == Kind::Opaque && global.size > 1);
            !touches(&bytes, &whole) || is_within(&bytes, &whole) && (global.kind.admits(writable) || is_open)
        });
        let last = u64::MAX >> (64 - self.pointer_width);
        let is_possible =
            is_possible && bytes.start >= NULL_PAGE && bytes.end < last && bytes.end - bytes.start <= last / 2;
        self.lasting.grants.extend(is_possible.then_some((bytes, writable)));
        Some(is_possible)
    }

    pub fn load(&mut self, address: Bits, width: Width, old: bool) -> Option<Bits> {
        let mut then = old.then(|| self.activation.memory.borrow_mut());
        then.iter_mut().for_each(|memory| std::mem::swap(&mut **memory, &mut self.machine.memory));
        // A byte of a local that was never written has no object here to say so.
        let is_blank = |offset| LOCALS.contains(&offset) && self.machine.memory.get(offset).is_none();
        let is_blank = bytes_at(address.value() as u64, (width / 8).into()).any(is_blank);
        let datum = self.machine.peek(self.world, Concrete::exactly(address), (width / 8).into(), None);
        then.iter_mut().for_each(|memory| std::mem::swap(&mut **memory, &mut self.machine.memory));
        (datum.undefined.value() == 0 && !is_blank).then_some(datum.bits)
    }

    /// `None` when the steps run out, or it depends on what is indeterminate.
    fn eval(&mut self, assertion: &Assertion) -> Option<Bits> {
        self.lasting.steps_left = self.lasting.steps_left.checked_sub(1)?;
        Some(match assertion {
            Assertion::Const(bits) => *bits,
            Assertion::Parameter(position) => (*self.activation.params.get(*position)?)?,
            Assertion::Variable(position) => (*self.variables.get(*position)?)?,
            Assertion::Result => self.result?,
            Assertion::Bound(variable) => self.bound.iter().rfind(|entry| entry.0 == *variable)?.1,
            Assertion::Address(id) => Bits::new(self.pointer_width, self.layout.global(*id)?.start.into()),
            Assertion::Load { address, width, old } => {
                let address = self.eval(address)?;
                self.load(address, *width, *old)?
            }
            Assertion::Valid { bytes, writable } => {
                let bytes = self.range(bytes)?;
                Bits::new(1, self.validity(bytes, *writable)?.into())
            }
            Assertion::Op(Op::Select, operands) => {
                let taken = if self.eval(operands.first()?)?.value() == 1 { 1 } else { 2 };
                self.eval(operands.get(taken)?)?
            }
            Assertion::Op(op, operands) => {
                let mut values = [self.eval(operands.first()?)?; 3];
                if matches!(op, Op::And | Op::Or) && values[0] == Bits::new(1, (*op == Op::Or).into()) {
                    return Some(values[0]);
                }
                for (value, operand) in values.iter_mut().zip(operands).skip(1) {
                    *value = self.eval(operand)?;
                }
                op.eval(&values[..op.arity()])
            }
            Assertion::ForAll(quantifier) => {
                let (low, high) = (self.eval(&quantifier.low)?, self.eval(&quantifier.high)?);
                let number = |bits: Bits| if quantifier.signed { bits.signed() } else { bits.value() as i128 };
                for value in (number(low)..number(high)).map(|value| Bits::new(low.width(), value as u128)) {
                    self.bound.push((quantifier.variable, value));
                    let holds = self.holds(&quantifier.body)?;
                    self.bound.pop();
                    if !holds {
                        self.failed_at.push((quantifier.name.clone(), value));
                        return Some(Bits::new(1, 0));
                    }
                }
                Bits::new(1, 1)
            }
        })
    }
}
