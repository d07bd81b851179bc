//! What the terms of an annotation stand for, and the conversions between them.

use std::rc::Rc;

use lockstep_semantics::bits::Width;
use lockstep_semantics::contract::{Assertion, Extent};
use lockstep_semantics::op::Op;
use lockstep_syntax::Span;

use super::Reader;
use super::number::{Node, Number, bits, node, not};
use crate::arithmetic::Scalar;
use crate::parse::{Result, invalid};
use crate::types::{Kind, Length, Ty};

#[derive(Clone)]
pub enum Value {
    Number(Number),
    Truth(Truth),
    /// With `count`, a set of so many neighbouring pointers.
    Pointer {
        address: Node,
        to: Ty,
        count: Option<Number>,
    },
    Object(Object),
    /// `first .. last`.
    Range(Number, Number),
}

#[derive(Clone)]
pub struct Truth {
    pub holds: Node,
    /// Pairs in order, the lesser first, if it holds.
    pub if_true: Vec<[Number; 2]>,
    pub if_false: Vec<[Number; 2]>,
}

/// Something in memory, or with `count` so many neighbours.
#[derive(Clone)]
pub struct Object {
    pub address: Node,
    pub ty: Ty,
    pub count: Option<Number>,
    /// The first bit and the width of a bit-field.
    pub field: Option<(Width, Width)>,
    /// The bits that a register of the processor has.
    pub mask: Option<u32>,
    pub old: bool,
}

impl Object {
    pub fn at(address: Node, ty: Ty, old: bool) -> Self {
        Self { address, ty, count: None, field: None, mask: None, old }
    }
}

impl From<Node> for Truth {
    fn from(holds: Node) -> Self {
        Self { holds, if_true: Vec::new(), if_false: Vec::new() }
    }
}

impl Truth {
    pub fn negated(self) -> Self {
        Self { holds: not(self.holds), if_true: self.if_false, if_false: self.if_true }
    }

    pub fn and(self, other: Self) -> Self {
        let if_true = [self.if_true, other.if_true].concat();
        Self { holds: node(Op::And, [self.holds, other.holds]), if_true, if_false: Vec::new() }
    }

    pub fn or(self, other: Self) -> Self {
        let if_false = [self.if_false, other.if_false].concat();
        Self { holds: node(Op::Or, [self.holds, other.holds]), if_true: Vec::new(), if_false }
    }
}

impl Reader<'_, '_> {
    pub(super) fn pointer_width(&self) -> Width {
        self.parser.types().pointer_width()
    }

    /// Of the token that was taken last.
    pub(super) fn here(&self) -> Span {
        self.parser.cursor.since(Span { start: u32::MAX, end: 0 })
    }

    pub(super) fn fail<T>(&self, message: impl Into<String>) -> Result<T> {
        invalid(self.here(), message)
    }

    pub(super) fn bounded<T>(&self, computed: Option<T>) -> Result<T> {
        computed.map_or_else(|| self.fail("this number may need more than 127 bits; cast it to a type"), Ok)
    }

    /// The value of a scalar whose bits these are.
    pub(super) fn scalar(&self, bits: Node, ty: Ty) -> Result<Value> {
        let types = self.parser.types();
        match (types.pointee(ty), types.scalar(ty)) {
            (Some(to), _) => Ok(Value::Pointer { address: bits, to, count: None }),
            (_, Some(scalar @ (Scalar::Bool | Scalar::Int { .. }))) => {
                Ok(Value::Number(Number::exact(bits, scalar.width(), scalar.is_signed())))
            }
            _ => self.fail(format!("an annotation cannot compute with `{}`", types.spell(ty))),
        }
    }

    /// Reads an object, or lets an array or function decay.
    pub(super) fn read(&self, value: Value) -> Result<Value> {
        let Value::Object(Object { address, ty, count, field, mask, old }) = value else { return Ok(value) };
        let types = self.parser.types();
        let load = |width| Rc::new(Assertion::Load { address: address.clone(), width, old });
        match (types.kind(ty), field) {
            _ if count.is_some() => self.fail("a range of objects has no value"),
            (Kind::Array(element, _), _) => Ok(Value::Pointer { address, to: element, count: None }),
            (Kind::Function(_), _) => Ok(Value::Pointer { address, to: ty, count: None }),
            (_, Some((low, width))) if low + width <= 128 => {
                let field = node(Op::Extract { low, width }, [load((low + width).next_multiple_of(8))]);
                Ok(Value::Number(Number::exact(field, width, types.is_signed(ty))))
            }
            (_, Some(_)) => self.fail("this bit-field is too wide"),
            _ => match (self.scalar(load(types.scalar(ty).map_or(8, Scalar::width)), ty)?, mask) {
                (Value::Number(whole), Some(mask)) => {
                    Ok(Value::Number(whole.combine(Op::And, &Number::constant(mask.into()))))
                }
                (value, _) => Ok(value),
            },
        }
    }

    /// A pointer counts as its address.
    pub(super) fn number(&self, value: Value) -> Result<Number> {
        match self.read(value)? {
            Value::Number(number) => Ok(number),
            Value::Truth(truth) => Ok(Number::exact(truth.holds, 1, false)),
            Value::Pointer { address, count: None, .. } => Ok(Number::exact(address, self.pointer_width(), false)),
            _ => self.fail("expected a number, found a range"),
        }
    }

    pub(super) fn truth(&self, value: Value) -> Result<Truth> {
        match self.read(value)? {
            Value::Truth(truth) => Ok(truth),
            value => Ok(not(self.bounded(self.number(value)?.equals(&Number::constant(0)))?).into()),
        }
    }

    pub(super) fn size(&self, ty: Ty) -> Result<i128> {
        let types = self.parser.types();
        types
            .size(ty)
            .map_or_else(|| self.fail(format!("`{}` has no constant size", types.spell(ty))), |it| Ok(it.into()))
    }

    /// A pointer plus a number or a range.
    pub(super) fn moved(&self, address: Node, to: Ty, by: Value) -> Result<Value> {
        let (first, count) = match by {
            Value::Range(first, last) => (first.clone(), Some(last.combine(Op::Sub, &first).plus(1))),
            by => (self.number(by)?, None),
        };
        let bytes = first.combine(Op::Mul, &Number::constant(self.size(to)?));
        Ok(Value::Pointer { address: node(Op::Add, [address, bytes.low_bits(self.pointer_width())]), to, count })
    }

    pub(super) fn pointee(&self, pointer: Value) -> Result<Object> {
        match self.read(pointer)? {
            Value::Pointer { address, to, count } => Ok(Object { count, ..Object::at(address, to, self.old) }),
            _ => self.fail("expected a pointer"),
        }
    }

    /// Without an index, all the elements of an array.
    pub(super) fn element(&self, array: Value, index: Option<Value>) -> Result<Value> {
        let (old, kind) = match &array {
            Value::Object(object) => (object.old, self.parser.types().kind(object.ty)),
            _ => (self.old, Kind::Void),
        };
        let index = match (index, kind) {
            (Some(index), _) => index,
            (None, Kind::Array(_, Length::Fixed(length))) => {
                Value::Range(Number::constant(0), Number::constant(i128::from(length) - 1))
            }
            (None, _) => return self.fail("`[..]` needs an array of constant length"),
        };
        let Value::Pointer { address, to, count: None } = self.read(array)? else {
            return self.fail("expected an array or a pointer");
        };
        let element = self.pointee(self.moved(address, to, index)?)?;
        Ok(Value::Object(Object { old: if matches!(kind, Kind::Array(..)) { old } else { self.old }, ..element }))
    }

    /// Reads the name of a member.
    pub(super) fn member(&mut self, whole: Value) -> Result<Value> {
        let Value::Object(mut object @ Object { count: None, .. }) = whole else {
            return self.fail("expected one struct or union");
        };
        for index in self.parser.member_path(object.ty)? {
            let member = &self.parser.types().members(object.ty)[index];
            let address = node(Op::Add, [object.address, bits(self.pointer_width(), (member.bit_offset / 8).into())]);
            let field = member.bit_width.map(|width| ((member.bit_offset % 8) as Width, width));
            object = Object { field, ..Object::at(address, member.ty, object.old) };
        }
        Ok(Value::Object(object))
    }

    /// The bytes of an object. A range that no memory could hold gets the greatest length.
    pub(super) fn extent(&self, object: Object) -> Result<Extent> {
        let (width, zero) = (self.pointer_width(), Number::constant(0));
        let size = object.field.map_or(self.size(object.ty), |(low, width)| Ok((low + width).div_ceil(8).into()))?;
        let count = object.count.unwrap_or(Number::constant(1));
        let (mut length, most) = (count.combine(Op::Mul, &Number::constant(size)), (1 << (width - 1)) / size.max(1));
        if count.high > most {
            let too_many = self.bounded(Number::constant(most).less(&count))?;
            length = Number::select(too_many, &Number::constant(-1), &length);
        }
        if count.low < 0 {
            length = Number::select(self.bounded(count.less(&zero))?, &zero, &length);
        }
        Ok(Extent { start: object.address, length: length.low_bits(width) })
    }

    pub(super) fn valid(&self, pointer: Value, writable: bool) -> Result<Truth> {
        let object = self.pointee(pointer)?;
        let (width, align) = (self.pointer_width(), self.parser.types().align(object.ty));
        let bytes = self.extent(object)?;
        let excess = node(Op::And, [bytes.start.clone(), bits(width, i128::from(align) - 1)]);
        let [aligned, empty] = [excess, bytes.length.clone()].map(|value| node(Op::Eq, [value, bits(width, 0)]));
        Ok(node(Op::And, [node(Op::Or, [aligned, empty]), Rc::new(Assertion::Valid { bytes, writable })]).into())
    }

    pub(super) fn separated(&self, pointers: Vec<Value>) -> Result<Truth> {
        let extents = pointers.into_iter().map(|it| self.extent(self.pointee(it)?)).collect::<Result<Vec<_>>>()?;
        let starts_inside = |a: &Extent, b: &Extent| {
            let inside = node(Op::Ult, [node(Op::Sub, [a.start.clone(), b.start.clone()]), b.length.clone()]);
            node(Op::And, [inside, not(node(Op::Eq, [a.length.clone(), bits(self.pointer_width(), 0)]))])
        };
        let pairs = extents.iter().enumerate().flat_map(|(index, a)| extents[..index].iter().map(move |b| (a, b)));
        let overlaps = pairs.flat_map(|(a, b)| [starts_inside(a, b), starts_inside(b, a)]);
        Ok(overlaps.fold(bits(1, 1), |apart, overlap| node(Op::And, [apart, not(overlap)])).into())
    }
}
