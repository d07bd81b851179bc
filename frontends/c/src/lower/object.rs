//! Automatic objects and temporaries: their storage, their initialisers, and copies of whole aggregates.

use lockstep_semantics::ir::{self, Fault, Inst, LocalId, Overlap, Value};
use lockstep_semantics::types::AccessType;

use super::function::{Lowerer, Storage, Val};
use super::place::{Aliasing, Place, Reach};
use super::types::MAX_MASK_BYTES;
use crate::ast::{Expr, ExprKind, Initializer, Item, VariableId};
use crate::types::{Kind, Length, Quals, Ty};

/// How many members of a copied struct are accessed under their own types.
const MAX_TYPED_MEMBERS: usize = 8;

fn mentions(expr: &Expr, id: VariableId) -> bool {
    let mut found = matches!(expr.kind, ExprKind::Variable(named) if named == id);
    expr.each_child(&mut |child| found = found || mentions(child, id));
    found
}

impl Lowerer<'_, '_> {
    pub fn storage(&mut self, id: VariableId) -> Storage {
        if let Some(&storage) = self.storage.get(&id) {
            return storage;
        }
        let (variable, types) = (&self.unit[id], self.types);
        let name = Some(variable.name).filter(|name| !name.is_empty());
        let storage = if self.unit.fits_variable(id) {
            Storage::Variable(self.ir.new_var(types.width(variable.ty), name))
        } else {
            let (size, align) = (types.size(variable.ty), variable.align.unwrap_or(types.align(variable.ty)));
            let local = self.ir.new_local(name.unwrap_or("compound literal"), size.unwrap_or(0), align);
            let mut element = variable.ty;
            while let Kind::Array(inner, _) = types.kind(element) {
                element = inner;
            }
            if variable.ty.is(Quals::CONST) || element.is(Quals::CONST) {
                self.ir.mark_constant(local);
            }
            Storage::Local(local)
        };
        self.storage.insert(id, storage);
        storage
    }

    /// Starts the life of an object in memory.
    pub fn begin(&mut self, id: VariableId) -> Storage {
        let (storage, ty) = (self.storage(id), self.unit[id].ty);
        if let Storage::Local(local) = storage {
            let size = self.types.has_variable_size(ty).then(|| self.size_of(ty));
            if let Some(size) = size {
                self.guard_object_size(size);
            }
            self.ir.push(Inst::Begin(local, size));
            self.flow.own(local, size.is_some(), self.unit[id].cleanup.as_ref().map(|_| id));
            if self.may_show_padding(id) {
                let address = self.ir.compute(self.ir.pointer_width(), ir::Expr::Local(local));
                self.ir.push(Inst::Forget { address, mask: [0xff].into() });
            }
        }
        storage
    }

    /// Whether the program may read bytes of a variable that belong to no member that it has stored. Forgetting a byte
    /// that is indeterminate anyway then tells the prover that the body holds such bytes.
    fn may_show_padding(&mut self, id: VariableId) -> bool {
        let variable = &self.unit[id];
        let mut ty = variable.ty;
        while let Kind::Array(element, _) = self.types.kind(ty) {
            ty = element;
        }
        let is_small = |size: u64| (1..=MAX_MASK_BYTES).contains(&size);
        self.types.size(variable.ty).is_some_and(is_small)
            && !variable.ty.is(Quals::VOLATILE)
            && self.types.record(ty).is_some_and(|record| {
                record.holds_union || variable.address_taken && self.module.types.padding(ty).is_some()
            })
    }

    pub fn guard_object_size(&mut self, size: Value) {
        let negative = self.ir.sign_bit(size);
        crate::arithmetic::guard_not(&mut self.ir, negative, Fault::BadArgument);
    }

    pub fn declare(&mut self, id: VariableId, initializer: Option<&Initializer>) {
        if self.types.opaque(self.unit[id].ty).is_some() && initializer.is_none() {
            return;
        }
        match (self.begin(id), initializer) {
            (Storage::Variable(var), None) => {
                self.ir.push(Inst::Assign(var, ir::Expr::Indeterminate));
            }
            (_, None) => {}
            (Storage::Local(local), Some(Initializer { items, .. }))
                if let [Item { value: call @ Expr { kind: ExprKind::Call { .. }, ty, .. }, .. }] = &items[..]
                    && self.types.record(*ty).is_some()
                    && *ty == self.unit[id].ty.bare()
                    && !self.unit[id].ty.is(Quals::VOLATILE)
                    && !mentions(call, id) =>
            {
                self.call_into(call, local);
            }
            (_, Some(initializer)) => {
                let place = self.variable_place(id).initialised();
                self.initialise(&place, initializer);
            }
        }
    }

    fn initialise(&mut self, place: &Place, initializer: &Initializer) {
        if self.types.scalar(place.ty).is_some() {
            let value = initializer.items.last().map_or(self.placeholder(place.ty), |item| self.value(&item.value));
            self.store(place, value);
            return;
        }
        if place.ty.is(Quals::VOLATILE) {
            let value = self.temporary(place.ty).1;
            self.initialise(&value, initializer);
            return self.write_volatile(place, value.base);
        }
        let Some(size) = self.types.size(place.ty).filter(|_| initializer.items.len() < 1 << 16) else {
            self.unsupported("an initialiser of this size", Ty::VOID);
            return;
        };
        let whole = Place { ty: place.ty.bare(), aliasing: Aliasing::Anything, ..*place };
        let mut covered = 0;
        for item in &initializer.items {
            covered = if item.bit_offset <= covered { covered.max(item.bit_offset + item.bits) } else { covered };
        }
        let address = whole.address(self);
        if covered < size * 8 {
            self.ir.push(Inst::Fill { to: address, byte: self.ir.constant(8, 0), length: self.size(size) });
        }
        for item in &initializer.items {
            let (ty, value) = (item.value.ty.bare(), self.value(&item.value));
            let part = match item.is_bit_field {
                true => Place { ty, field: Some((item.bit_offset, item.bits as u32)), ..whole },
                false => whole.part(ty, item.bit_offset / 8),
            };
            if let Val::Aggregate(from) = value {
                let (to, length) = (part.address(self), self.size(item.bits / 8));
                self.ir.push(Inst::Copy { to, from, length, overlap: Overlap::Exact });
            } else {
                self.store(&part, value);
            }
        }
        self.forget_padding(address, whole.ty);
        for slack in initializer.slack.iter().filter(|slack| slack.end - slack.start <= MAX_MASK_BYTES) {
            let address = self.pointer_add(address, self.size(slack.start));
            self.ir.push(Inst::Forget { address, mask: vec![0xff; (slack.end - slack.start) as usize].into() });
        }
    }

    pub fn forget_padding(&mut self, address: Value, ty: Ty) {
        let mut innermost = ty;
        while let Some(element) = self.types.element(innermost) {
            innermost = element;
        }
        if self.types.record(innermost).is_none() {
            return;
        }
        if self.types.size(ty).is_none_or(|size| size > MAX_MASK_BYTES) {
            self.unsupported("a struct value of more than 1 MiB", Ty::VOID);
        } else if let Some(mask) = self.module.types.padding(ty) {
            self.ir.push(Inst::Forget { address, mask });
        }
    }

    /// An object that lives until the end of the full expression.
    pub fn temporary(&mut self, ty: Ty) -> (LocalId, Place) {
        let align = self.types.align(ty);
        let (local, address) = self.temporary_bytes(self.types.size(ty).unwrap_or(0), align);
        (local, self.place_at(address, ty.bare(), align))
    }

    pub fn temporary_bytes(&mut self, size: u64, align: u64) -> (LocalId, Value) {
        let local = self.ir.new_local("temporary", size, align);
        self.ir.push(Inst::Begin(local, None));
        self.temporaries.push(local);
        (local, self.ir.compute(self.ir.pointer_width(), ir::Expr::Local(local)))
    }

    pub fn spill(&mut self, value: Val, ty: Ty) -> Place {
        let place = self.temporary(ty).1;
        self.store(&place, value);
        place
    }

    /// A value as calls and returns take it.
    pub fn passed(&mut self, value: Val, ty: Ty) -> Value {
        if let Val::Complex(_) = value { self.spill(value, ty).base } else { value.word() }
    }

    fn refuse_atomic(&mut self, place: &Place) {
        if place.ty.is(Quals::ATOMIC) {
            self.unsupported("an atomic access to a whole struct, vector or complex number", Ty::VOID);
        } else if place.ty.is(Quals::VOLATILE) && self.types.is_complex(place.ty) {
            self.ir.leave_to_compiler();
        }
    }

    /// A temporary holds a value, whatever the qualifiers of its members.
    fn is_volatile_whole(&self, place: &Place) -> bool {
        let is_temporary = place.reach == Reach::Local && place.aliasing == Aliasing::Anything;
        place.ty.is(Quals::VOLATILE) || !is_temporary && self.types.holds_volatile(place.ty)
    }

    pub fn load_composite(&mut self, place: &Place) -> Val {
        if place.ty.is_void() {
            return Val::Void;
        }
        self.refuse_atomic(place);
        if self.types.is_complex(place.ty) {
            return Val::Complex([0, 1].map(|index| self.load(&self.complex_part(place, index)).word()));
        }
        if self.is_volatile_whole(place) {
            return Val::Aggregate(self.read_volatile(place));
        }
        let address = place.address(self);
        self.touch_members(place, address);
        Val::Aggregate(place.address(self))
    }

    pub fn store_composite(&mut self, place: &Place, value: Val) -> Val {
        self.refuse_atomic(place);
        match value {
            Val::Complex(parts) => {
                for (index, part) in (0..).zip(parts) {
                    self.store(&self.complex_part(place, index), Val::Scalar(part));
                }
                value
            }
            Val::Aggregate(from) if self.is_volatile_whole(place) => {
                self.write_volatile(place, from);
                value
            }
            Val::Aggregate(from) => {
                let (to, length) = (place.address(self), self.size_of(place.ty));
                self.ir.push(Inst::Copy { to, from, length, overlap: Overlap::Exact });
                self.touch_members(place, to);
                self.forget_padding(to, place.ty);
                Val::Aggregate(to)
            }
            Val::Void | Val::Scalar(_) => value,
        }
    }

    /// A copy has neither alignment nor type, and compilers rely on both. Loads whose results go unused state them.
    fn touch_members(&mut self, whole: &Place, address: ir::Value) {
        if whole.reach == Reach::Pointer && self.types.size(whole.ty) > Some(0) && self.types.record(whole.ty).is_some()
        {
            let access = self.access(whole);
            if access.ty.is_some() {
                let ty = AccessType::whole(self.module.types.id(whole.ty));
                self.ir.load(address, 8, ir::Access { ty: Some(ty), sync: ir::Sync::Plain, align: 1 });
            }
        }
        let (mut pending, mut touched) = (vec![*whole], 0);
        for _ in 0..8 * MAX_TYPED_MEMBERS {
            let Some(place) = pending.pop().filter(|_| whole.reach == Reach::Pointer && touched < MAX_TYPED_MEMBERS)
            else {
                return;
            };
            match self.types.kind(place.ty) {
                Kind::Record(_) => {
                    let members = 0..self.types.members(place.ty).len().min(MAX_TYPED_MEMBERS);
                    pending.extend(members.rev().map(|index| self.member_place(&place, index)));
                }
                Kind::Array(element, Length::Fixed(1..)) if self.types.size(element) > Some(0) => {
                    let aliasing = match place.aliasing {
                        Aliasing::Member { outer, .. } if self.types.size(element) == Some(1) => {
                            Aliasing::Within(outer)
                        }
                        other => other,
                    };
                    pending.push(Place { ty: element.with(place.ty.quals), aliasing, ..place });
                }
                _ if let (Some((bit_offset, 1..)), Aliasing::Within(_)) = (place.field, place.aliasing) => {
                    let byte = place.part(place.ty, bit_offset / 8);
                    let (address, access) = (byte.address(self), self.access(&byte));
                    self.ir.load(address, 8, access);
                    touched += 1;
                }
                _ if self.types.scalar(place.ty).is_some() && place.field.is_none() => {
                    let access = ir::Access { sync: ir::Sync::Plain, ..self.access(&place) };
                    if touched == 0 || access.ty.is_some() {
                        let address = place.address(self);
                        self.ir.load(address, self.types.width(place.ty), access);
                        touched += 1;
                    }
                }
                _ => {}
            }
        }
    }
}
