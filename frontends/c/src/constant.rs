//! Constant expressions, as generously as GCC and Clang fold them, and the initial bytes of static objects.

use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::ir::{Builder, Value};
use lockstep_semantics::module::Linkage;
use lockstep_syntax::SyntaxError;

use crate::arithmetic::{self, Scalar};
use crate::ast::{BinaryOp, Builtin, Content, Expr, ExprKind, GlobalId, Initializer, Item, LabelId, UnaryOp, Unit};
use crate::types::{Quals, Ty};

const MAX_IMAGE_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constant {
    Number(Value),
    Complex([Value; 2]),
    Address(GlobalId, i64),
}

/// The start of a static object. The rest is zero.
#[derive(Clone, Debug, Default)]
pub struct Image {
    pub bytes: Vec<u8>,
    /// Offset, target and addend.
    pub pointers: Vec<(u64, GlobalId, i64)>,
}

/// What stands for the address of a label.
pub fn label_number(label: LabelId) -> u128 {
    (u128::from(label.0) + 1) * 4
}

fn bits(value: Value) -> Option<Bits> {
    if let Value::Const(bits) = value { Some(bits) } else { None }
}

impl Unit<'_> {
    pub fn constant(&self, expr: &Expr) -> Option<Constant> {
        Folder::new(self).value(expr)
    }

    pub fn constant_bits(&self, expr: &Expr) -> Option<Bits> {
        match expr.kind {
            ExprKind::Const(bits) => Some(bits),
            _ => bits(Folder::new(self).number(expr)?),
        }
    }

    pub fn constant_integer(&self, expr: &Expr) -> Option<i128> {
        let bits = self.constant_bits(expr).filter(|_| self.types.is_integer(expr.ty))?;
        Some(if self.types.is_signed(expr.ty) { bits.signed() } else { bits.value() as i128 })
    }

    /// The bytes from where a constant pointer points to the end of its object, if they never change.
    pub fn constant_bytes(&self, pointer: &Expr) -> Option<Vec<u8>> {
        let Constant::Address(id, offset) = self.constant(pointer)? else { return None };
        let image = self.fixed_image(id).filter(|image| image.pointers.is_empty())?;
        let mut bytes = image.bytes.clone();
        bytes.resize(self.types.size(self[id].ty).filter(|&size| size <= 1 << 16)? as usize, 0);
        bytes.get(usize::try_from(offset).ok()?..).map(<[u8]>::to_vec)
    }

    /// Without its terminator.
    pub fn constant_string(&self, pointer: &Expr) -> Option<Vec<u8>> {
        let mut bytes = self.constant_bytes(pointer)?;
        bytes.truncate(bytes.iter().position(|&byte| byte == 0)?);
        Some(bytes)
    }

    /// Whether nothing can write to the global.
    pub fn is_read_only(&self, id: GlobalId) -> bool {
        let global = &self[id];
        global.ty.is(Quals::CONST) && !global.ty.is(Quals::VOLATILE) || global.name == STRING_NAME
    }

    fn fixed_image(&self, id: GlobalId) -> Option<&Image> {
        match &self[id].content {
            Content::Data(image) if self.is_read_only(id) && self[id].linkage != Linkage::Weak => Some(image),
            _ => None,
        }
    }

    pub fn image(&self, initializer: &Initializer) -> Result<Image, SyntaxError> {
        let (mut image, mut folder) = (Image::default(), Folder::new(self));
        folder.in_initializer = true;
        for item in &initializer.items {
            let span = item.value.span;
            if (item.bit_offset + item.bits) / 8 > MAX_IMAGE_BYTES {
                return Err(SyntaxError::new(span, "an initialiser of more than 64 MiB"));
            }
            folder.write(&mut image, item).ok_or_else(|| match &item.value.kind {
                ExprKind::Unsupported(what) => SyntaxError::new(span, what),
                _ => SyntaxError::new(span, "an initialiser that does not fold to a constant"),
            })?;
        }
        Ok(image)
    }
}

/// The name of every string literal's global.
pub const STRING_NAME: &str = "string literal";

impl Image {
    fn write_bits(&mut self, bit_offset: u64, width: u64, value: u128) {
        self.bytes.resize(self.bytes.len().max((bit_offset + width).div_ceil(8) as usize), 0);
        if bit_offset.is_multiple_of(8) && width.is_multiple_of(8) {
            let (start, length) = (bit_offset as usize / 8, width as usize / 8);
            return self.bytes[start..start + length].copy_from_slice(&value.to_le_bytes()[..length]);
        }
        for (bit, at) in (bit_offset..bit_offset + width).enumerate() {
            let byte = &mut self.bytes[at as usize / 8];
            *byte = *byte & !(1 << (at % 8)) | ((value >> bit) as u8 & 1) << (at % 8);
        }
    }

    fn byte(&self, offset: u64) -> u8 {
        self.bytes.get(offset as usize).copied().unwrap_or(0)
    }
}

struct Folder<'u, 's> {
    unit: &'u Unit<'s>,
    /// Only folds: its guards are thrown away, since compilers wrap where a constant overflows.
    ir: Builder,
    in_initializer: bool,
    operand: Option<Constant>,
}

impl<'u, 's> Folder<'u, 's> {
    fn new(unit: &'u Unit<'s>) -> Self {
        Self { unit, ir: Builder::new(unit.types.pointer_width()), in_initializer: false, operand: None }
    }

    fn write(&mut self, image: &mut Image, item: &Item) -> Option<()> {
        let (types, offset) = (&self.unit.types, item.bit_offset / 8);
        if image.bytes.len() as u64 > offset {
            image.pointers.retain(|pointer| !(offset..offset + item.bits / 8).contains(&pointer.0));
        }
        if types.scalar(item.value.ty).is_none() && !types.is_complex(item.value.ty) {
            let ExprKind::Load(place) = &item.value.kind else { return None };
            let (source, start) = self.stored(place)?;
            for index in 0..item.bits / 8 {
                image.write_bits((offset + index) * 8, 8, source.byte(start + index).into());
            }
            let copied = source.pointers.iter().filter(|pointer| (start..start + item.bits / 8).contains(&pointer.0));
            image.pointers.extend(copied.map(|&(at, target, addend)| (at - start + offset, target, addend)));
            return Some(());
        }
        match self.value(&item.value)? {
            Constant::Number(value) => image.write_bits(item.bit_offset, item.bits, bits(value)?.value()),
            Constant::Complex(parts) => {
                for (index, part) in (0..).zip(parts) {
                    image.write_bits(item.bit_offset + index * item.bits / 2, item.bits / 2, bits(part)?.value());
                }
            }
            Constant::Address(..) if item.is_bit_field => return None,
            Constant::Address(target, addend) => {
                image.write_bits(item.bit_offset, item.bits, 0);
                image.pointers.push((offset, target, addend));
            }
        }
        Some(())
    }

    /// The image that holds a constant object, and its offset there.
    fn stored(&mut self, place: &Expr) -> Option<(&'u Image, u64)> {
        let Constant::Address(id, offset) = self.address(place)? else { return None };
        let (offset, global) = (u64::try_from(offset).ok()?, &self.unit[id]);
        let inside = offset.checked_add(self.unit.types.size(place.ty)?)? <= self.unit.types.size(global.ty)?;
        let image = match &global.content {
            Content::Data(image) if global.linkage == Linkage::Anonymous && self.in_initializer => image,
            _ => self.unit.fixed_image(id)?,
        };
        (inside && !place.ty.is(Quals::VOLATILE)).then_some((image, offset))
    }

    fn load(&mut self, place: &Expr) -> Option<Constant> {
        let types = &self.unit.types;
        match &place.kind {
            ExprKind::Variable(id) => return Some(Constant::Number(Value::Const(self.unit[*id].constant?))),
            ExprKind::Member(base, index) if types.members(base.ty)[*index].bit_width.is_some() => return None,
            ExprKind::Part(whole, index) if !whole.designates() => {
                return Some(Constant::Number(self.parts(whole)?[*index as usize]));
            }
            _ => {}
        }
        let (width, (image, offset)) = (types.scalar(place.ty)?.width(), self.stored(place)?);
        let size = u64::from(width / 8);
        let overlaps = |at: u64| at < offset + size && offset < at + types.model.pointer_bytes;
        if let Some(&(at, target, addend)) = image.pointers.iter().find(|pointer| overlaps(pointer.0)) {
            return (at == offset && width == types.pointer_width()).then_some(Constant::Address(target, addend));
        }
        let value = (offset..offset + size).rev().fold(0, |value, at| value << 8 | u128::from(image.byte(at)));
        Some(self.integer(width, value))
    }

    fn integer(&self, width: Width, value: u128) -> Constant {
        Constant::Number(self.ir.constant(width, value))
    }

    fn number(&mut self, expr: &Expr) -> Option<Value> {
        if let Constant::Number(value) = self.value(expr)? { Some(value) } else { None }
    }

    fn parts(&mut self, expr: &Expr) -> Option<[Value; 2]> {
        match self.value(expr)? {
            Constant::Complex(parts) => Some(parts),
            Constant::Number(real) => Some([real, self.ir.constant_like(real, 0)]),
            Constant::Address(..) => None,
        }
    }

    /// Of a real type, or of the parts of a complex one.
    fn scalar(&self, ty: Ty) -> Option<Scalar> {
        let types = &self.unit.types;
        types.scalar(types.element(ty).filter(|_| types.is_complex(ty)).unwrap_or(ty))
    }

    fn is_true(&mut self, value: Constant, ty: Ty) -> Option<bool> {
        match value {
            Constant::Number(value) => {
                let scalar = self.scalar(ty)?;
                Some(bits(arithmetic::truth(&mut self.ir, scalar, value))?.value() == 1)
            }
            Constant::Complex([real, imaginary]) => {
                Some(self.is_true(Constant::Number(real), ty)? || self.is_true(Constant::Number(imaginary), ty)?)
            }
            Constant::Address(id, _) => (self.unit[id].linkage != Linkage::Weak).then_some(true),
        }
    }

    fn truth(&mut self, expr: &Expr) -> Option<bool> {
        let value = self.value(expr)?;
        self.is_true(value, expr.ty)
    }

    fn moved(&mut self, base: Constant, bytes: i128) -> Option<Constant> {
        match base {
            Constant::Address(id, offset) => Some(Constant::Address(id, offset.wrapping_add(bytes as i64))),
            Constant::Number(value) => Some(Constant::Number(self.ir.add_constant(value, bytes))),
            Constant::Complex(_) => None,
        }
    }

    fn scaled(&mut self, index: &Expr, element: Ty) -> Option<i128> {
        let count = self.number(index)?;
        let count = bits(self.ir.resize(count, 128, self.unit.types.is_signed(index.ty)))?.signed();
        Some(count.wrapping_mul(self.unit.types.size(element)?.into()))
    }

    fn address(&mut self, place: &Expr) -> Option<Constant> {
        let types = &self.unit.types;
        let (base, bytes) = match &place.kind {
            ExprKind::Global(id) if !self.unit[*id].thread_local => return Some(Constant::Address(*id, 0)),
            ExprKind::Deref(pointer) => return self.value(pointer),
            ExprKind::Member(base, index) => (&**base, (types.members(base.ty)[*index].bit_offset / 8).into()),
            ExprKind::Part(base, index) => (&**base, (index * types.size(place.ty)?).into()),
            ExprKind::Index(parts) => (&parts[0], self.scaled(&parts[1], place.ty)?),
            _ => return None,
        };
        let base = self.address(base)?;
        self.moved(base, bytes)
    }

    fn value(&mut self, expr: &Expr) -> Option<Constant> {
        let types = &self.unit.types;
        let width = self.scalar(expr.ty)?.width();
        let truth = |holds: bool| Constant::Number(Value::Const(Bits::new(width, holds.into())));
        match &expr.kind {
            ExprKind::Const(bits) => Some(Constant::Number(Value::Const(*bits))),
            ExprKind::LabelAddress(label) if self.in_initializer => Some(self.integer(width, label_number(*label))),
            ExprKind::Load(place) => self.load(place),
            ExprKind::Address(place) => self.address(place),
            ExprKind::Convert(operand) => self.convert(operand, expr.ty),
            ExprKind::Unary(UnaryOp::Not, operand) => Some(truth(!self.truth(operand)?)),
            ExprKind::Unary(op, operand) => {
                let (scalar, value) = (self.scalar(operand.ty)?, self.value(operand)?);
                let mut apply = |op, value| arithmetic::unary(&mut self.ir, op, scalar, value, true);
                match value {
                    Constant::Number(value) => Some(Constant::Number(apply(*op, value))),
                    Constant::Complex([real, imaginary]) => {
                        let real = if *op == UnaryOp::Negate { apply(*op, real) } else { real };
                        Some(Constant::Complex([real, apply(UnaryOp::Negate, imaginary)]))
                    }
                    Constant::Address(..) => None,
                }
            }
            ExprKind::Binary(op, operands) if operands.iter().any(|operand| types.is_complex(operand.ty)) => {
                self.complex_binary(*op, operands)
            }
            ExprKind::Binary(op, operands) => self.binary(*op, operands),
            ExprKind::Offset { operands, subtract } => {
                let (base, bytes) = (self.value(&operands[0])?, self.scaled(&operands[1], types.pointee(expr.ty)?)?);
                self.moved(base, if *subtract { bytes.wrapping_neg() } else { bytes })
            }
            ExprKind::Difference(operands) => {
                let Constant::Number(bytes) = self.binary(BinaryOp::Sub, operands)? else { return None };
                let size = types.size(types.pointee(operands[0].ty)?)?;
                Some(self.integer(width, bits(bytes)?.signed().checked_div(size.into())? as u128))
            }
            ExprKind::And(operands) => Some(truth(self.truth(&operands[0])? && self.truth(&operands[1])?)),
            ExprKind::Or(operands) => Some(truth(self.truth(&operands[0])? || self.truth(&operands[1])?)),
            ExprKind::Conditional(parts) => {
                let condition = self.value(&parts[0])?;
                self.operand = Some(condition);
                let chosen = if self.is_true(condition, parts[0].ty)? { 1 } else { 2 };
                self.value(&parts[chosen])
            }
            ExprKind::Operand(_) => self.operand,
            ExprKind::Builtin(Builtin::MakeComplex, parts) => {
                Some(Constant::Complex([self.number(&parts[0])?, self.number(&parts[1])?]))
            }
            ExprKind::Builtin(Builtin::MayBeConstant, _) => Some(truth(false)),
            ExprKind::Builtin(Builtin::Intrinsic(intrinsic), args) => {
                let args: Vec<Value> = args.iter().map(|arg| self.number(arg)).collect::<Option<_>>()?;
                let result = intrinsic.apply(&mut self.ir, &args, true);
                Some(Constant::Number(self.ir.resize(result, width, false)))
            }
            ExprKind::Builtin(Builtin::Overflow(op), args) if types.is_integer(args[2].ty) => {
                let mut typed = |arg: &Expr| Some((self.number(arg)?, types.scalar(arg.ty)?));
                let (operands, to) = ([typed(&args[0])?, typed(&args[1])?], typed(&args[2])?.1);
                Some(truth(bits(arithmetic::overflowing(&mut self.ir, *op, operands, to)?.1)?.value() == 1))
            }
            ExprKind::Call { operands, builtin } if *builtin || self.in_initializer => {
                let ([callee, string], "strlen") = (&operands[..], self.unit[operands[0].addressed_global()?].name)
                else {
                    return None;
                };
                let length = self.unit.constant_string(string).filter(|_| !callee.eventful)?.len();
                Some(self.integer(width, length as u128))
            }
            _ => None,
        }
    }

    fn convert(&mut self, operand: &Expr, ty: Ty) -> Option<Constant> {
        let (from, to, value) = (self.scalar(operand.ty)?, self.scalar(ty)?, self.value(operand)?);
        if to == Scalar::Bool {
            let holds = self.is_true(value, operand.ty)?;
            return Some(self.integer(8, holds.into()));
        }
        let parts = match value {
            Constant::Address(..) => {
                return (to.width() == from.width() && !matches!(to, Scalar::Float(_))).then_some(value);
            }
            Constant::Number(real) => [real, self.ir.constant_like(real, 0)],
            Constant::Complex(parts) => parts,
        };
        let parts = parts.map(|part| arithmetic::convert(&mut self.ir, from, to, part));
        Some(if self.unit.types.is_complex(ty) { Constant::Complex(parts) } else { Constant::Number(parts[0]) })
    }

    fn binary(&mut self, op: BinaryOp, [a, b]: &[Expr; 2]) -> Option<Constant> {
        use Constant::{Address, Number};
        let scalar = self.scalar(a.ty)?;
        let operands = match (self.value(a)?, op, self.value(b)?) {
            (Number(_), BinaryOp::Div | BinaryOp::Rem, Number(divisor))
                if !matches!(scalar, Scalar::Float(_)) && bits(divisor)?.value() == 0 =>
            {
                return None;
            }
            (Number(a), _, Number(b)) => [a, b],
            (base @ Address(..), BinaryOp::Add, Number(bytes)) | (Number(bytes), BinaryOp::Add, base @ Address(..)) => {
                return self.moved(base, bits(bytes)?.signed());
            }
            (base @ Address(..), BinaryOp::Sub, Number(bytes)) => return self.moved(base, -bits(bytes)?.signed()),
            (Address(x, a), _, Address(y, b)) if x == y && (op.compares() || op == BinaryOp::Sub) => {
                [a, b].map(|offset| self.ir.constant(scalar.width(), offset as u128))
            }
            (address @ Address(..), BinaryOp::Eq | BinaryOp::Ne, Number(null)) if bits(null)?.value() == 0 => {
                [self.is_true(address, a.ty).map(|_| self.ir.constant_like(null, 1))?, null]
            }
            _ => return None,
        };
        Some(Number(arithmetic::binary(&mut self.ir, op, scalar, operands, true)))
    }

    /// Folds what is exact or rounds once: sums, and products and quotients with a real or imaginary number.
    fn complex_binary(&mut self, op: BinaryOp, [x, y]: &[Expr; 2]) -> Option<Constant> {
        let (scalar, [a, b], [c, d]) = (self.scalar(x.ty)?, self.parts(x)?, self.parts(y)?);
        let [x_real, y_real] = [x, y].map(|operand| !self.unit.types.is_complex(operand.ty));
        let has_zero = [a, b, c, d].contains(&self.ir.constant_like(a, 0));
        let negated = arithmetic::unary(&mut self.ir, UnaryOp::Negate, scalar, d, true);
        let mut apply = |op, x, y| arithmetic::binary(&mut self.ir, op, scalar, [x, y], true);
        Some(Constant::Complex(match op {
            BinaryOp::Add | BinaryOp::Sub if x_real => [apply(op, a, c), if op == BinaryOp::Add { d } else { negated }],
            BinaryOp::Add | BinaryOp::Sub => [apply(op, a, c), if y_real { b } else { apply(op, b, d) }],
            BinaryOp::Mul | BinaryOp::Div if y_real => [apply(op, a, c), apply(op, b, c)],
            BinaryOp::Mul if x_real => [apply(op, a, c), apply(op, a, d)],
            BinaryOp::Mul if has_zero => {
                let [ac, bd, ad, bc] = [(a, c), (b, d), (a, d), (b, c)].map(|(x, y)| apply(op, x, y));
                [apply(BinaryOp::Sub, ac, bd), apply(BinaryOp::Add, ad, bc)]
            }
            _ => return None,
        }))
    }
}
