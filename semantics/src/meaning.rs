//! What an instruction does, written once for concrete values and for terms.

use crate::bits::{Bits, Width};
use crate::ir::{Access, Expr, Fault, Inst, LocalId, Overlap, Value, Var};
use crate::op::Op;

/// What a pointer was derived from, in a domain's own numbering.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Origin(pub u32);

impl Origin {
    pub const UNKNOWN: Origin = Origin(0);
}

/// The contents of a variable or of a few bytes of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datum<W> {
    pub bits: W,
    /// Which of the bits are indeterminate.
    pub undefined: W,
    pub origin: Origin,
}

pub trait Domain {
    type Word: Copy;
    /// Why a run cannot go on.
    type Halt;

    fn constant(&mut self, bits: Bits) -> Self::Word;
    fn apply(&mut self, op: Op, operands: &[Self::Word]) -> Self::Word;
    fn width_of(&self, word: Self::Word) -> Width;
    /// May say no when it cannot tell.
    fn is_plainly_zero(&self, word: Self::Word) -> bool;
    /// Behaviour is undefined in a source, and not modelled in object code, unless the condition holds.
    fn require(&mut self, holds: Self::Word, otherwise: Fault) -> Result<(), Self::Halt>;

    fn get(&mut self, var: Var) -> Datum<Self::Word>;
    fn set(&mut self, var: Var, datum: Datum<Self::Word>);
    fn variable_width(&self, var: Var) -> Width;
    /// The value of an expression without operands: an address, or arbitrary bits.
    fn leaf(&mut self, expr: &Expr, width: Width) -> Result<Datum<Self::Word>, Self::Halt>;

    /// Checks a pointer that arithmetic took from `from` to `to`.
    fn moved(&mut self, from: Datum<Self::Word>, by: Self::Word, to: Self::Word) -> Result<(), Self::Halt>;
    fn same_object(&mut self, a: Datum<Self::Word>, b: Datum<Self::Word>) -> Self::Word;
    fn restrict(&mut self, pointer: Datum<Self::Word>, scope: LocalId) -> Origin;
    /// Sees each computation on a pointer, and may know its result better than the addresses do.
    fn on_pointers(&mut self, op: Option<Op>, a: Datum<Self::Word>, b: Datum<Self::Word>) -> Option<Self::Word>;
    /// The origin of a choice between two pointers.
    fn either(&mut self, condition: Self::Word, then: Origin, otherwise: Origin) -> Origin;

    fn load(&mut self, at: Datum<Self::Word>, width: Width, access: Access) -> Result<Datum<Self::Word>, Self::Halt>;
    fn store(&mut self, at: Datum<Self::Word>, datum: Datum<Self::Word>, access: Access) -> Result<(), Self::Halt>;
    fn copy(&mut self, ends: [Datum<Self::Word>; 2], length: Self::Word, overlap: Overlap) -> Result<(), Self::Halt>;
    fn fill(&mut self, to: Datum<Self::Word>, byte: Self::Word, length: Self::Word) -> Result<(), Self::Halt>;
    fn begin(&mut self, local: LocalId, size: Option<Self::Word>) -> Result<(), Self::Halt>;
    fn end(&mut self, local: LocalId);
    fn fence(&mut self);

    fn defined(&mut self, bits: Self::Word) -> Datum<Self::Word> {
        Datum { bits, undefined: self.constant(Bits::new(self.width_of(bits), 0)), origin: Origin::UNKNOWN }
    }

    fn indeterminate(&mut self, width: Width) -> Datum<Self::Word> {
        let [bits, undefined] = [0, u128::MAX].map(|value| self.constant(Bits::new(width, value)));
        Datum { bits, undefined, origin: Origin::UNKNOWN }
    }

    fn operand(&mut self, value: Value) -> Datum<Self::Word> {
        match value {
            Value::Var(var) => self.get(var),
            Value::Const(bits) => {
                let bits = self.constant(bits);
                self.defined(bits)
            }
        }
    }

    /// An operand whose use is undefined if any of its bits is indeterminate.
    fn used(&mut self, value: Value) -> Result<Datum<Self::Word>, Self::Halt> {
        let mut datum = self.operand(value);
        if !self.is_plainly_zero(datum.undefined) {
            let none = self.constant(Bits::new(self.width_of(datum.bits), 0));
            let determinate = self.apply(Op::Eq, &[datum.undefined, none]);
            self.require(determinate, Fault::Indeterminate)?;
            datum.undefined = none;
        }
        Ok(datum)
    }
}

/// Executes an instruction other than a call or a system operation.
pub fn execute<D: Domain>(domain: &mut D, inst: &Inst) -> Result<(), D::Halt> {
    match *inst {
        Inst::Assign(var, ref expr) => {
            let datum = evaluate(domain, expr, domain.variable_width(var))?;
            domain.set(var, datum);
        }
        Inst::Store { address, value, access } => {
            let (at, datum) = (domain.used(address)?, domain.operand(value));
            domain.store(at, datum, access)?;
        }
        Inst::Copy { to, from, length, overlap } => {
            let (ends, length) = ([domain.used(to)?, domain.used(from)?], domain.used(length)?);
            domain.copy(ends, length.bits, overlap)?;
        }
        Inst::Fill { to, byte, length } => {
            let (to, byte, length) = (domain.used(to)?, domain.used(byte)?, domain.used(length)?);
            domain.fill(to, byte.bits, length.bits)?;
        }
        Inst::Forget { address, ref mask } => forget(domain, address, mask)?,
        Inst::Guard(holds, fault) => {
            let holds = domain.used(holds)?;
            domain.require(holds.bits, fault)?;
        }
        Inst::Begin(local, size) => {
            let size = size.map(|size| domain.used(size)).transpose()?;
            domain.begin(local, size.map(|size| size.bits))?;
        }
        Inst::End(local) => domain.end(local),
        Inst::Fence => domain.fence(),
        Inst::AssumeTerminates | Inst::Call(_) | Inst::MachineCall { .. } | Inst::System(_) => {}
    }
    Ok(())
}

fn evaluate<D: Domain>(domain: &mut D, expr: &Expr, width: Width) -> Result<Datum<D::Word>, D::Halt> {
    Ok(match *expr {
        Expr::Copy(value) => domain.operand(value),
        Expr::Op(op, operands) => operate(domain, op, operands)?,
        Expr::Load(address, access) => {
            let at = domain.used(address)?;
            domain.load(at, width, access)?
        }
        Expr::Indeterminate => domain.indeterminate(width),
        Expr::PointerAdd(pointer, offset) => {
            let (pointer, offset) = (domain.used(pointer)?, domain.used(offset)?);
            let bits = domain.apply(Op::Add, &[pointer.bits, offset.bits]);
            domain.moved(pointer, offset.bits, bits)?;
            Datum { bits, ..pointer }
        }
        Expr::Expose(pointer) => {
            let pointer = domain.operand(pointer);
            domain.on_pointers(None, pointer, pointer);
            Datum { origin: Origin::UNKNOWN, ..pointer }
        }
        Expr::Freeze(value) => match domain.operand(value) {
            datum if domain.is_plainly_zero(datum.undefined) => datum,
            datum => {
                let anything = domain.leaf(&Expr::Arbitrary, width)?.bits;
                let noise = domain.apply(Op::And, &[anything, datum.undefined]);
                let bits = domain.apply(Op::Xor, &[datum.bits, noise]);
                domain.defined(bits)
            }
        },
        Expr::SameObject(a, b) => {
            let (a, b) = (domain.used(a)?, domain.used(b)?);
            let same = domain.same_object(a, b);
            domain.defined(same)
        }
        Expr::Restrict(pointer, scope) => {
            let pointer = domain.operand(pointer);
            Datum { origin: domain.restrict(pointer, scope), ..pointer }
        }
        _ => domain.leaf(expr, width)?,
    })
}

fn operate<D: Domain>(domain: &mut D, op: Op, operands: [Value; 3]) -> Result<Datum<D::Word>, D::Halt> {
    let arity = op.arity();
    if op == Op::Select {
        let condition = domain.used(operands[0])?.bits;
        let (then, otherwise) = (domain.operand(operands[1]), domain.operand(operands[2]));
        let bits = domain.apply(op, &[condition, then.bits, otherwise.bits]);
        let plain = domain.is_plainly_zero(then.undefined) && domain.is_plainly_zero(otherwise.undefined);
        let undefined =
            if plain { then.undefined } else { domain.apply(op, &[condition, then.undefined, otherwise.undefined]) };
        return Ok(Datum { bits, undefined, origin: domain.either(condition, then.origin, otherwise.origin) });
    }
    let moves_bits = matches!(op, Op::Extract { .. } | Op::ZeroExtend(_) | Op::SignExtend(_) | Op::Concat);
    let mut fetch = |value: Value| if moves_bits { Ok(domain.operand(value)) } else { domain.used(value) };
    let a = fetch(operands[0])?;
    let b = if arity > 1 { fetch(operands[1])? } else { a };
    let c = if arity > 2 { fetch(operands[2])? } else { a };
    let pointers = a.origin != Origin::UNKNOWN || b.origin != Origin::UNKNOWN;
    let known = if pointers || op == Op::Eq { domain.on_pointers(Some(op), a, b) } else { None };
    let bits = known.unwrap_or_else(|| domain.apply(op, &[a.bits, b.bits, c.bits][..arity]));
    if domain.is_plainly_zero(a.undefined) && domain.is_plainly_zero(b.undefined) {
        return Ok(domain.defined(bits));
    }
    Ok(Datum { bits, undefined: domain.apply(op, &[a.undefined, b.undefined][..arity]), origin: Origin::UNKNOWN })
}

fn forget<D: Domain>(domain: &mut D, address: Value, mask: &[u8]) -> Result<(), D::Halt> {
    let start = domain.used(address)?;
    for (offset, &bits) in mask.iter().enumerate().filter(|(_, bits)| **bits != 0) {
        let offset = domain.constant(Bits::new(domain.width_of(start.bits), offset as u128));
        let at = Datum { bits: domain.apply(Op::Add, &[start.bits, offset]), ..start };
        let (mut byte, bits) = (domain.load(at, 8, Access::PLAIN)?, domain.constant(Bits::new(8, bits.into())));
        byte.undefined = domain.apply(Op::Or, &[byte.undefined, bits]);
        domain.store(at, byte, Access::PLAIN)?;
    }
    Ok(())
}
