//! Lvalues: where they are, and reading and writing them.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{self, Access, Fault, Sync, Value, Var};
use lockstep_semantics::types::AccessType;

use super::function::{Lowerer, Storage, Val};
use crate::arithmetic::Scalar;
use crate::ast::{Expr, ExprKind, VariableId};
use crate::types::{Kind, Length, Quals, Ty};

#[derive(Clone, Copy)]
pub struct Place {
    pub ty: Ty,
    /// The variable that holds it, in which case nothing else here matters.
    pub variable: Option<(VariableId, Var)>,
    pub base: Value,
    pub offset: u64,
    /// Of `base + offset`.
    pub align: u64,
    /// For a bit-field: its offset in bits from the address, which is that of its struct, and its width.
    pub field: Option<(u64, Width)>,
    /// For a bit-field: the bits that C makes one memory location with it, with the padding after them.
    pub location: Option<(u64, u64)>,
    pub aliasing: Aliasing,
    pub reach: Reach,
}

/// How a place was found.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Local,
    Global,
    /// So it may be misaligned or of another type.
    Pointer,
}

/// What strict aliasing says of an access.
#[derive(Clone, Copy, PartialEq)]
pub enum Aliasing {
    Anything,
    ByType,
    /// Bytes of this struct or union that have no one type: a bit-field, or a member of a union.
    Within(Ty),
    /// Inside this struct at this offset. `element` if the last step was into an array.
    Member {
        outer: Ty,
        offset: u64,
        element: bool,
    },
}

/// The greatest power of two that divides both.
fn common_alignment(align: u64, offset: u64) -> u64 {
    1 << (align | offset).trailing_zeros()
}

impl Place {
    pub fn address(&self, lowerer: &mut Lowerer) -> Value {
        lowerer.pointer_add(self.base, lowerer.size(self.offset))
    }

    /// What is `offset` bytes into it.
    pub fn part(&self, ty: Ty, offset: u64) -> Place {
        let align = common_alignment(self.align, offset);
        Place { ty, offset: self.offset.wrapping_add(offset), align, ..*self }
    }

    /// Initialising an object is not an atomic access.
    pub fn initialised(&self) -> Place {
        Place {
            ty: self.ty.bare().with(if self.ty.is(Quals::VOLATILE) { Quals::VOLATILE } else { Quals::NONE }),
            ..*self
        }
    }
}

impl Lowerer<'_, '_> {
    /// An object of the function's own, or one whose type nothing may rely on.
    pub fn place_at(&self, base: Value, ty: Ty, align: u64) -> Place {
        let aliasing = Aliasing::Anything;
        Place { ty, variable: None, base, offset: 0, align, field: None, location: None, aliasing, reach: Reach::Local }
    }

    pub fn pointee_place(&self, pointer: Value, ty: Ty) -> Place {
        let aliasing = if self.options.strict_aliasing { Aliasing::ByType } else { Aliasing::Anything };
        Place { aliasing, reach: Reach::Pointer, ..self.place_at(pointer, ty, self.types.align(ty)) }
    }

    pub fn variable_place(&mut self, id: VariableId) -> Place {
        let variable = &self.unit[id];
        let base = match self.storage(id) {
            Storage::Variable(var) => {
                return Place { variable: Some((id, var)), ..self.place_at(self.size(0), variable.ty, 1) };
            }
            Storage::Local(local) => self.ir.compute(self.ir.pointer_width(), ir::Expr::Local(local)),
            Storage::At(address) => Value::Var(address),
        };
        self.declared_place(base, variable.ty, variable.align)
    }

    fn declared_place(&self, base: Value, ty: Ty, declared_align: Option<u64>) -> Place {
        let align = self.types.align(ty).min(declared_align.unwrap_or(u64::MAX));
        Place { align, reach: Reach::Local, ..self.pointee_place(base, ty) }
    }

    /// An address that is a plain number, such as a device's, belongs to no object.
    pub fn pointer_add(&mut self, pointer: Value, bytes: Value) -> Value {
        match (pointer, bytes) {
            _ if bytes == self.size(0) => pointer,
            (Value::Const(_), Value::Const(_)) => self.ir.add(pointer, bytes),
            (Value::Const(null), _) if null.value() == 0 => bytes,
            _ => self.ir.compute(self.ir.pointer_width(), ir::Expr::PointerAdd(pointer, bytes)),
        }
    }

    /// The bytes that `count` elements take. No object is so large that the product could overflow.
    pub fn scaled(&mut self, count: Value, count_type: Ty, element: Ty) -> Value {
        let (width, size) = (self.ir.pointer_width(), self.size_of(element));
        let count_width = self.ir.width(count);
        let count = self.ir.resize(count, count_width.max(width), self.types.is_signed(count_type));
        if let Value::Const(size) = size
            && size.value() > 1
            && !self.options.wrapping_pointers
        {
            let limit = ((1u128 << (width - 1)) - 1) / size.value();
            if count_width >= width || limit >> count_width == 0 {
                let biased = self.ir.add_constant(count, limit as i128);
                let in_range = self.ir.ult(biased, self.ir.constant_like(count, 2 * limit as i128 + 1));
                self.ir.guard(in_range, Fault::PointerArithmetic);
            }
        }
        let count = self.ir.resize(count, width, false);
        if size == self.size(1) { count } else { self.ir.mul(count, size) }
    }

    pub fn size_of(&mut self, ty: Ty) -> Value {
        let (element, length) = match (self.types.size(ty), self.types.kind(ty)) {
            (Some(size), _) => return self.size(size),
            (_, Kind::Array(element, Length::Fixed(length))) => (element, self.size(length)),
            (_, Kind::Array(element, Length::Variable(hidden))) => {
                let place = self.variable_place(hidden);
                (element, self.load(&place).word())
            }
            _ => {
                let what = self.types.opaque(ty).unwrap_or("the size of an incomplete type");
                return self.unsupported(what, self.types.size_t()).word();
            }
        };
        let size = self.size_of(element);
        self.ir.mul(length, size)
    }

    pub fn place(&mut self, expr: &Expr) -> Place {
        self.place_for(expr, false)
    }

    /// `address_only` allows the element just past the end of an array.
    pub fn place_for(&mut self, expr: &Expr, address_only: bool) -> Place {
        let outer = std::mem::replace(&mut self.ir.site, expr.span.into());
        let place = match &expr.kind {
            ExprKind::Variable(id) => self.variable_place(*id),
            ExprKind::Global(id) => {
                if let Some(what) = self.unit[*id].unusable {
                    self.unsupported(what, Ty::VOID);
                }
                let symbol = self.module.symbol(*id);
                let base = self.ir.compute(self.ir.pointer_width(), ir::Expr::Symbol(symbol));
                Place { reach: Reach::Global, ..self.declared_place(base, expr.ty, self.unit[*id].align) }
            }
            ExprKind::Deref(pointer) => match &pointer.kind {
                // Compilers see through `*&`, and so still know that a member is packed.
                ExprKind::Address(inner) if inner.ty == expr.ty => self.place_for(inner, address_only),
                _ => {
                    let pointer = self.value(pointer).word();
                    self.pointee_place(pointer, expr.ty)
                }
            },
            ExprKind::Member(whole, index) => {
                let whole = self.place(whole);
                self.member_place(&whole, *index)
            }
            ExprKind::Index(parts) => self.element_place(parts, expr.ty, address_only),
            ExprKind::Part(whole, index) => {
                let whole = self.place(whole);
                self.complex_part(&whole, *index)
            }
            ExprKind::CompoundLiteral(id, initializer) => {
                self.declare(*id, Some(initializer));
                self.variable_place(*id)
            }
            _ => match self.value(expr) {
                Val::Aggregate(address) => self.place_at(address, expr.ty, 1),
                value => self.spill(value, expr.ty),
            },
        };
        self.ir.site = outer;
        place
    }

    pub fn member_place(&self, whole: &Place, index: usize) -> Place {
        let Some(record) = self.types.record(whole.ty) else { return *whole };
        let member = &record.members[index];
        let (ty, bytes) = (member.ty.with(whole.ty.quals), member.bit_offset / 8);
        let aliasing = match whole.aliasing {
            _ if record.may_alias => Aliasing::Anything,
            Aliasing::Anything | Aliasing::Within(_) => whole.aliasing,
            Aliasing::Member { outer, .. } if record.is_union || member.bit_width.is_some() => Aliasing::Within(outer),
            _ if record.is_union || member.bit_width.is_some() => Aliasing::Within(whole.ty.bare()),
            Aliasing::ByType => Aliasing::Member { outer: whole.ty.bare(), offset: bytes, element: false },
            Aliasing::Member { outer, offset, .. } => {
                Aliasing::Member { outer, offset: offset + bytes, element: false }
            }
        };
        match member.bit_width {
            Some(width) => {
                let is_apart = |at: &usize| record.members[*at].bit_width.is_none_or(|width| width == 0);
                let first = (0..index).rfind(is_apart).map_or(0, |before| before + 1);
                let next = (index..record.members.len()).find(is_apart).map(|at| record.members[at].bit_offset);
                let end = next.or(self.types.size(whole.ty).map(|size| size * 8)).filter(|_| !record.is_union);
                let location = end.map(|end| (record.members[first].bit_offset, end));
                Place { ty, field: Some((member.bit_offset, width)), location, aliasing, ..*whole }
            }
            None => Place { aliasing, ..whole.part(ty, bytes) },
        }
    }

    pub fn complex_part(&self, whole: &Place, index: u64) -> Place {
        let ty = self.types.element(whole.ty).unwrap_or(whole.ty);
        let aliasing = if let Aliasing::Member { .. } = whole.aliasing { Aliasing::ByType } else { whole.aliasing };
        Place { aliasing, ..whole.part(ty, index * self.types.size(ty).unwrap_or(0)) }
    }

    fn element_place(&mut self, parts: &[Expr; 2], ty: Ty, address_only: bool) -> Place {
        let [array, index] = parts;
        let (whole, count) = self.place_and_value(array, index);
        // An unsigned index in the upper half of the address space would wrap, and reach back before the array.
        let may_be_negative = self.types.is_signed(index.ty) || self.ir.width(count) >= self.ir.pointer_width();
        if let Kind::Array(_, Length::Fixed(length @ 1..)) | Kind::Vector(_, length) = self.types.kind(array.ty)
            && !self.may_be_flexible(array)
        {
            let wide = self.ir.resize(
                count,
                self.ir.width(count).max(self.ir.pointer_width()),
                self.types.is_signed(index.ty),
            );
            let inside = self.ir.ult(wide, self.ir.constant_like(wide, i128::from(length) + i128::from(address_only)));
            self.ir.guard(inside, Fault::OutOfBounds);
        } else if self.may_be_flexible(array) && !address_only && may_be_negative {
            let inside = self.ir.slt(self.ir.constant_like(count, -1), count);
            self.ir.guard(inside, Fault::OutOfBounds);
        }
        let aliasing = match whole.aliasing {
            _ if self.types.is_vector(array.ty) => Aliasing::Anything,
            Aliasing::Member { outer, offset, .. } => Aliasing::Member { outer, offset, element: true },
            other => other,
        };
        match self.scaled(count, index.ty, ty) {
            Value::Const(bytes) => Place { aliasing, ..whole.part(ty, bytes.signed() as u64) },
            bytes => {
                let (start, stride) = (whole.address(self), self.types.size(ty).unwrap_or(self.types.align(ty)));
                let (base, align) = (self.pointer_add(start, bytes), common_alignment(whole.align, stride));
                Place { ty, base, offset: 0, align, aliasing, ..whole }
            }
        }
    }

    /// Compilers let an array that ends a struct, or is in a union, run on past its declared length.
    fn may_be_flexible(&self, array: &Expr) -> bool {
        if matches!(self.types.kind(array.ty), Kind::Array(_, Length::Fixed(length @ 1..)) if !self.options.may_be_flexible(length))
        {
            return false;
        }
        match &array.kind {
            ExprKind::Member(whole, index) => self.types.record(whole.ty).is_some_and(|record| {
                let is_last = record.is_union || index + 1 == record.members.len();
                is_last && (!matches!(whole.kind, ExprKind::Member(..)) || self.may_be_flexible(whole))
            }),
            _ => false,
        }
    }

    pub fn access(&mut self, place: &Place) -> Access {
        let ty = place.ty;
        let is_byte = matches!(self.types.kind(self.types.underlying(ty)), Kind::Int { rank: 1, .. });
        let typed = match place.aliasing {
            _ if ty.is(Quals::MAY_ALIAS) => None,
            Aliasing::Anything => None,
            Aliasing::Within(outer) => Some((outer, None)),
            // Clang holds a `char` member to the type of its struct. Only GCC does so for an element of a `char` array.
            Aliasing::Member { outer, element: true, .. } if is_byte => Some((outer, None)),
            Aliasing::Member { outer, offset, .. } => Some((ty, Some((self.module.types.id(outer), offset)))),
            Aliasing::ByType => (!is_byte).then_some((ty, None)),
        };
        let sync = if ty.is(Quals::ATOMIC) {
            Sync::Atomic { ordered: true, exclusive: false }
        } else if ty.is(Quals::VOLATILE) {
            Sync::Volatile
        } else {
            Sync::Plain
        };
        Access {
            align: place.align.min(2 * self.types.model.pointer_bytes) as u32,
            ty: typed.map(|(ty, member_of)| AccessType { scalar: self.module.types.id(ty), member_of }),
            sync,
        }
    }

    /// What the type of a pointer says of its alignment. That of a variable needs no saying, and counts as 1.
    pub fn pointer_alignment(&self, pointer: &Expr) -> u64 {
        let pointee = self.types.pointee(pointer.ty).filter(|&ty| self.types.size(ty).is_some() && !ty.is_void());
        match (&pointer.kind, pointee) {
            (ExprKind::Address(place), _) => self.place_alignment(place),
            (ExprKind::Convert(inner), None) if self.types.pointee(inner.ty).is_some() => self.pointer_alignment(inner),
            (ExprKind::Convert(inner), _) if matches!(inner.kind, ExprKind::Address(_)) => {
                self.pointer_alignment(inner)
            }
            (_, pointee) => pointee.map_or(1, |ty| self.types.align(ty)),
        }
    }

    fn place_alignment(&self, place: &Expr) -> u64 {
        match &place.kind {
            ExprKind::Deref(pointer) => self.pointer_alignment(pointer),
            ExprKind::Member(whole, index) => self.types.record(whole.ty).map_or(1, |record| {
                common_alignment(self.place_alignment(whole), record.members[*index].bit_offset / 8)
            }),
            ExprKind::Index(parts) => {
                let stride = self.types.size(place.ty).unwrap_or(1);
                let index = self.unit.constant_integer(&parts[1]).map_or(1, |index| index as u64);
                common_alignment(self.place_alignment(&parts[0]), stride.wrapping_mul(index))
            }
            _ => 1,
        }
    }

    /// States that an address is aligned, by a load whose result goes unused.
    pub fn touch_aligned(&mut self, address: Value, align: u64) {
        let align = align.min(2 * self.types.model.pointer_bytes) as u32;
        self.ir.load(address, 8, Access { align, ..Access::PLAIN });
    }

    /// The bytes through which a bit-field is accessed: a place, its width, and where the field starts in it.
    fn container(&mut self, place: &Place, bit_offset: u64, width: Width, is_store: bool) -> (Place, Width, Width) {
        let declared = u64::from(self.types.width(place.ty));
        let is_contained = bit_offset % declared + u64::from(width) <= declared && place.align * 8 >= declared;
        let (start, end) = if place.ty.is(Quals::VOLATILE) && is_contained {
            // The procedure call standard has a volatile field accessed in the width of its type.
            (bit_offset / declared * declared, bit_offset / declared * declared + declared)
        } else if let Some((first, end)) = place.location.filter(|_| is_contained && is_store) {
            // A compiler may write the neighbours back with it.
            let unit = bit_offset / declared * declared;
            (unit.max(first / 8 * 8), (unit + declared).min(end.next_multiple_of(8)))
        } else {
            (bit_offset / 8 * 8, (bit_offset + u64::from(width)).next_multiple_of(8))
        };
        if place.ty.is(Quals::VOLATILE) && !(is_contained && self.options.strict_volatile_bit_fields) {
            self.ir.leave_to_compiler();
        }
        // Compilers reach a field through the aligned word around it.
        if place.reach == Reach::Pointer && !place.ty.is(Quals::VOLATILE) && !(start / 8).is_multiple_of(place.align) {
            let word = place.part(place.ty, start / 8 / place.align * place.align).address(self);
            self.touch_aligned(word, place.align);
        }
        if end - start > 128 || place.ty.is(Quals::VOLATILE) && end - start > 64 {
            self.unsupported("a bit-field that lies in no aligned container of its type", Ty::VOID);
            return (*place, width.next_multiple_of(8), 0);
        }
        (
            Place { field: None, ..place.part(place.ty, start / 8) },
            (end - start) as Width,
            (bit_offset - start) as Width,
        )
    }

    fn load_bits(&mut self, place: &Place, width: Width) -> Value {
        let (address, access) = (place.address(self), self.access(place));
        self.ir.load(address, width, access)
    }

    fn store_bits(&mut self, place: &Place, value: Value) {
        let (address, access) = (place.address(self), self.access(place));
        self.ir.store(address, value, access);
    }

    /// A volatile integer of two words, for which the processor has no single access.
    fn goes_by_words(&mut self, place: &Place) -> bool {
        self.types.size(place.ty) == Some(2 * self.types.model.pointer_bytes)
            && !self.types.is_float(place.ty)
            && !self.types.is_vector(place.ty)
            && self.access(place).sync == Sync::Volatile
    }

    /// In the order that the compiler chooses.
    fn access_by_words(&mut self, place: &Place, stored: Option<Value>) -> Val {
        let (choice, bytes, width) =
            (self.module.new_choice(), self.types.model.pointer_bytes, self.ir.pointer_width());
        let whole = Place { aliasing: Aliasing::Anything, ..*place };
        self.choose(&[choice], place.ty.bare(), |this, arm| {
            let mut value = stored.unwrap_or(this.ir.constant(2 * width, 0));
            for index in [[0, 1], [1, 0]][arm] {
                let (half, low) = (whole.part(place.ty, index * bytes), index as Width * width);
                if stored.is_some() {
                    let word = this.ir.extract(value, low, width);
                    this.store_bits(&half, word);
                } else {
                    let word = this.load_bits(&half, width);
                    value = this.ir.insert(value, low, word);
                }
            }
            Val::Scalar(value)
        })
    }

    pub fn load(&mut self, place: &Place) -> Val {
        if let Some((_, var)) = place.variable {
            return Val::Scalar(self.read_variable(var));
        }
        let Some(scalar) = self.types.scalar(place.ty) else { return self.load_composite(place) };
        if let Some((bit_offset, width)) = place.field {
            let (container, container_width, low) = self.container(place, bit_offset, width, false);
            let whole = self.load_bits(&container, container_width);
            let field = self.ir.extract(whole, low, width);
            return Val::Scalar(self.ir.resize(field, scalar.width(), scalar.is_signed()));
        }
        if self.goes_by_words(place) {
            return self.access_by_words(place, None);
        }
        let (address, access) = (place.address(self), self.access(place));
        let value = self.ir.load(address, scalar.width(), access);
        self.note_access(place, address, false);
        if scalar == Scalar::Bool {
            let valid = self.ir.ult(value, self.ir.constant(8, 2));
            self.ir.guard(valid, Fault::InvalidBool);
        }
        Val::Scalar(value)
    }

    /// Gives the value that the object has afterwards.
    pub fn store(&mut self, place: &Place, value: Val) -> Val {
        let Val::Scalar(word) = value else { return self.store_composite(place, value) };
        if let Some((id, var)) = place.variable {
            self.write_variable(id, var, word);
        } else if let Some((bit_offset, width)) = place.field {
            let (container, container_width, low) = self.container(place, bit_offset, width, true);
            let field = self.ir.extract(word, 0, width);
            let mut whole = field;
            if width < container_width {
                let old = self.load_bits(&container, container_width);
                whole = self.ir.insert(old, low, field);
            }
            self.store_bits(&container, whole);
            return Val::Scalar(self.ir.resize(field, self.ir.width(word), self.types.is_signed(place.ty)));
        } else if self.goes_by_words(place) {
            self.access_by_words(place, Some(word));
        } else {
            let (address, access) = (place.address(self), self.access(place));
            self.ir.store(address, word, access);
            self.note_access(place, address, true);
        }
        value
    }
}
