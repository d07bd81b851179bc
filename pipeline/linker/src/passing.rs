//! Arguments and results between the form that a source gives them and the places of the calling convention.

use lockstep_semantics::abi::{Passing, Piece, Place};
use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{Access, Builder, Expr, Fault, Inst, LocalId, Overlap, Value, Var};
use lockstep_semantics::types::{Type, TypeId, TypeKind, Types};

pub struct Mover<'m> {
    pub ir: &'m mut Builder,
    pub types: &'m Types,
    pub stack_pointer: Var,
}

fn is_signed(ty: &Type) -> bool {
    matches!(ty.kind, TypeKind::Int { signed: true, .. })
}

impl Mover<'_> {
    fn on_stack(&mut self, offset: u64) -> Value {
        let top = self.ir.get(self.stack_pointer);
        self.ir.add_constant(top, offset.into())
    }

    fn read(&mut self, place: Place, width: Width) -> Value {
        match place {
            Place::Register(var) => {
                let whole = self.ir.get(var);
                self.ir.extract(whole, 0, width)
            }
            Place::Stack(offset) => {
                let address = self.on_stack(offset);
                self.ir.load(address, width, Access::PLAIN)
            }
        }
    }

    /// The rest of a register stays as it is.
    pub fn write(&mut self, place: Place, value: Value) {
        match place {
            Place::Register(var) => {
                let value = self.ir.compute(self.ir.width(value), Expr::Freeze(value));
                let whole = self.ir.insert(Value::Var(var), 0, value);
                self.ir.set(var, whole);
            }
            Place::Stack(offset) => {
                let address = self.on_stack(offset);
                self.ir.store(address, value, Access::PLAIN);
            }
        }
    }

    pub fn pointer(&mut self, place: Place) -> Value {
        self.read(place, self.ir.pointer_width())
    }

    pub fn copy(&mut self, to: Value, from: Value, bytes: u64) {
        let length = self.ir.constant(self.ir.pointer_width(), bytes.into());
        self.ir.push(Inst::Copy { to, from, length, overlap: Overlap::Any });
    }

    /// A live local of this type, and its address.
    pub fn buffer(&mut self, ty: TypeId) -> (LocalId, Value) {
        let local = self.ir.new_local(&self.types[ty].name, self.types[ty].size, self.types[ty].align);
        self.ir.push(Inst::Begin(local, None));
        (local, self.ir.compute(self.ir.pointer_width(), Expr::Local(local)))
    }

    /// Puts a scalar, or the aggregate at an address, in its places.
    pub fn put(&mut self, value: Value, ty: TypeId, passing: &Passing) {
        let pieces = match *passing {
            Passing::Direct(ref pieces) => pieces,
            Passing::Indirect(place) => return self.write(place, value),
        };
        for &Piece { offset, size, place } in pieces {
            if !self.types.is_aggregate(ty) {
                let width = self.ir.width(value).max(8 * (offset + size) as Width);
                let wide = self.ir.resize(value, width, is_signed(&self.types[ty]));
                let part = self.ir.extract(wide, 8 * offset as Width, 8 * size as Width);
                self.write(place, part);
                continue;
            }
            let (from, size) = (self.ir.add_constant(value, offset.into()), size.min(self.types[ty].size - offset));
            if let Place::Stack(at) = place {
                let to = self.on_stack(at);
                self.copy(to, from, size);
            } else {
                let part = self.ir.load(from, 8 * size as Width, Access::PLAIN);
                self.write(place, part);
            }
        }
    }

    /// Takes a scalar from its places, or an aggregate, whose address this gives.
    pub fn take(&mut self, ty: TypeId, passing: &Passing) -> Value {
        match (passing, self.types.scalar_width(ty)) {
            (&Passing::Indirect(place), _) => self.pointer(place),
            (Passing::Direct(pieces), Some(width)) => self.take_scalar(pieces, &self.types[ty], width),
            (Passing::Direct(pieces), None) => {
                let (_, buffer) = self.buffer(ty);
                for &Piece { offset, size, place } in pieces {
                    let (to, size) =
                        (self.ir.add_constant(buffer, offset.into()), size.min(self.types[ty].size - offset));
                    if let Place::Stack(at) = place {
                        let from = self.on_stack(at);
                        self.copy(to, from, size);
                    } else {
                        let part = self.read(place, 8 * size as Width);
                        self.ir.store(to, part, Access::PLAIN);
                    }
                }
                buffer
            }
        }
    }

    /// Compiled code relies on a narrow integer being extended where the convention says so.
    fn take_scalar(&mut self, pieces: &[Piece], ty: &Type, width: Width) -> Value {
        let parts: Vec<Value> = pieces.iter().map(|piece| self.read(piece.place, 8 * piece.size as Width)).collect();
        let whole =
            parts.into_iter().reduce(|low, high| self.ir.concat(high, low)).unwrap_or(self.ir.constant(width, 0));
        let value = self.ir.extract(whole, 0, width);
        if self.ir.width(whole) > width && ty.kind != TypeKind::Float {
            let extended = self.ir.resize(value, self.ir.width(whole), is_signed(ty));
            let is_extended = self.ir.eq(extended, whole);
            self.ir.guard(is_extended, Fault::Extension);
        }
        if ty.kind == TypeKind::Bool {
            let is_valid = self.ir.ult(value, self.ir.constant(width, 2));
            self.ir.guard(is_valid, Fault::InvalidBool);
        }
        value
    }
}
