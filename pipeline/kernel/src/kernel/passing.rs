//! Values of any size, and how they move through registers, the stack and memory.

use lockstep_semantics::abi::{Passing, Piece, Place};
use lockstep_semantics::bits::Width;
use lockstep_semantics::float::FloatOp;
use lockstep_semantics::ir::{Access, Value};
use lockstep_semantics::meaning::{Domain, Origin};
use lockstep_semantics::op::Op;
use lockstep_semantics::symbolic::{Area, Executor, Halt, SideKind, Symbolic};
use lockstep_semantics::term::{Term, Terms};
use lockstep_semantics::types::{Type, TypeId, TypeKind, Types};

use super::globals::Globals;

pub type Runner<'e, 'a> = Executor<'e, 'a, Globals<'a>>;

/// No aggregate that is passed or returned is larger.
const LARGEST_AGGREGATE: u64 = 1 << 14;

/// Consecutive pieces, little-endian.
#[derive(Clone, Debug, Default)]
pub struct Bytes(pub Vec<Symbolic>);

impl Bytes {
    pub fn one(datum: Symbolic) -> Self {
        Self(vec![datum])
    }

    pub fn of(terms: &mut Terms, pieces: &[Term]) -> Self {
        let defined =
            |&bits: &Term| Symbolic { bits, undefined: terms.constant(terms.width(bits), 0), origin: Origin::UNKNOWN };
        Self(pieces.iter().map(defined).collect())
    }

    pub fn terms(&self) -> Vec<Term> {
        self.0.iter().map(|piece| piece.bits).collect()
    }

    fn with_offsets(&self, terms: &Terms) -> Vec<(u64, Symbolic)> {
        let advance = |offset: &mut u64, &piece: &Symbolic| {
            Some((std::mem::replace(offset, *offset + u64::from(terms.width(piece.bits) / 8)), piece))
        };
        self.0.iter().scan(0, advance).collect()
    }

    /// Up to sixteen bytes. Those past the end are indeterminate.
    pub fn slice(&self, terms: &mut Terms, offset: u64, size: u64) -> Symbolic {
        let mut area = Area::blank(terms, true);
        let near = self.with_offsets(terms).into_iter().filter(|(at, _)| at + 16 > offset && *at < offset + size);
        area.cells.extend(near.map(|(at, piece)| (at as i64, piece)));
        area.read(terms, offset as i64, size as i64)
    }

    pub fn put_in_area(&self, runner: &mut Runner<'_, '_>, area: usize) {
        for (offset, piece) in self.with_offsets(&runner.cx.terms) {
            runner.write_area(area, offset as i64, piece);
        }
    }

    pub fn store(&self, runner: &mut Runner<'_, '_>, address: Symbolic) -> Result<(), Halt> {
        self.with_offsets(&runner.cx.terms).into_iter().try_for_each(|(offset, piece)| {
            let at = Symbolic { bits: runner.cx.terms.offset(address.bits, offset.into()), ..address };
            runner.store(at, piece, Access::PLAIN)
        })
    }

    pub fn load(runner: &mut Runner<'_, '_>, address: Symbolic, size: u64) -> Result<Self, Halt> {
        if size > LARGEST_AGGREGATE {
            return Err(Halt::Unsupported(format!("an aggregate of {size} bytes that is passed or returned").into()));
        }
        let word = u64::from(runner.cx.terms.pointer_width() / 8);
        let pieces = (0..size).step_by(word as usize).map(|offset| {
            let at = Symbolic { bits: runner.cx.terms.offset(address.bits, offset.into()), ..address };
            runner.load(at, word.min(size - offset) as Width * 8, Access::PLAIN)
        });
        pieces.collect::<Result<_, _>>().map(Self)
    }

    /// Puts one piece where the convention has it, on entry or in a result register. Other bits keep their junk.
    pub fn put_at_entry(&self, object: &mut Runner<'_, '_>, piece: Piece) {
        let given = self.0.iter().map(|part| u64::from(object.cx.terms.width(part.bits) / 8)).sum::<u64>();
        let mut offset = piece.offset;
        while offset < given.min(piece.offset + piece.size) {
            let size = (given.min(piece.offset + piece.size) - offset).min(16);
            let datum = self.slice(&mut object.cx.terms, offset, size);
            match piece.place {
                Place::Stack(at) => object.write_area(0, (at + offset - piece.offset) as i64, datum),
                Place::Register(var) => {
                    let (old, used) = (object.get(var).bits, size as Width * 8);
                    let terms = &mut object.cx.terms;
                    let spare = (terms.width(old) > used).then(|| terms.extract(old, used, terms.width(old) - used));
                    let bits = spare.map_or(datum.bits, |spare| terms.concat(spare, datum.bits));
                    let bits = object.defined(bits);
                    object.set(var, bits);
                }
            }
            offset += size;
        }
    }
}

/// A narrow integer as wide as its piece.
pub fn extend(terms: &mut Terms, value: &Bytes, ty: &Type, pieces: &[Piece]) -> Bytes {
    match (&ty.kind, pieces, &value.0[..]) {
        (TypeKind::Int { .. } | TypeKind::Bool, [piece], [datum]) if piece.size > ty.size => {
            let (width, signed) = (piece.size as Width * 8, matches!(ty.kind, TypeKind::Int { signed: true, .. }));
            let (bits, undefined) =
                (terms.resize(datum.bits, width, signed), terms.resize(datum.undefined, width, true));
            Bytes::one(Symbolic { bits, undefined, ..*datum })
        }
        _ => value.clone(),
    }
}

/// The value of a source operand: a scalar, or the bytes at an aggregate's address with its padding indeterminate.
pub fn source_value(source: &mut Runner<'_, '_>, types: &Types, value: Value, ty: TypeId) -> Result<Bytes, Halt> {
    let datum = source.operand(value);
    if !types.is_aggregate(ty) {
        return Ok(Bytes::one(datum));
    }
    if source.cx.terms.signed_value(datum.undefined) == Some(-1) {
        return Ok(Bytes::default());
    }
    let (mut bytes, padding) = (Bytes::load(source, datum, types[ty].size)?, types.padding(ty));
    let terms = &mut source.cx.terms;
    let absent = terms.extract(datum.undefined, 0, 1);
    for (piece, padding) in bytes.0.iter_mut().zip(padding.chunks(terms.pointer_width() as usize / 8)) {
        let mask = padding.iter().rev().fold(0, |mask, &byte| mask << 8 | i128::from(byte));
        let (padded, absent) =
            (terms.with_constant(Op::Or, piece.undefined, mask), terms.resize(absent, terms.width(piece.bits), true));
        piece.undefined = terms.or(padded, absent);
    }
    Ok(bytes)
}

/// What is at a place, at a call or a return.
pub fn object_piece(object: &mut Runner<'_, '_>, place: Place, size: u64) -> Result<Bytes, Halt> {
    match (place, object.side.kind) {
        (Place::Register(var), _) => {
            let whole = Bytes::one(object.get(var));
            Ok(Bytes::one(whole.slice(&mut object.cx.terms, 0, size)))
        }
        (Place::Stack(offset), SideKind::Object { stack_pointer }) => {
            let top = object.get(stack_pointer);
            let at = Symbolic { bits: object.cx.terms.offset(top.bits, offset.into()), ..top };
            Bytes::load(object, at, size)
        }
        (Place::Stack(_), SideKind::Source(_)) => Ok(Bytes::default()),
    }
}

pub fn object_pointer(object: &mut Runner<'_, '_>, place: Place) -> Result<Symbolic, Halt> {
    let size = u64::from(object.cx.terms.pointer_width() / 8);
    Ok(object_piece(object, place, size)?.slice(&mut object.cx.terms, 0, size))
}

/// The value that object code passes or returns.
pub fn object_value(object: &mut Runner<'_, '_>, passing: &Passing, size: u64) -> Result<Bytes, Halt> {
    match *passing {
        Passing::Direct(ref pieces) => {
            let pieces: Result<Vec<Bytes>, Halt> =
                pieces.iter().map(|piece| object_piece(object, piece.place, piece.size)).collect();
            Ok(Bytes(pieces?.into_iter().flat_map(|piece| piece.0).collect()))
        }
        Passing::Indirect(place) => {
            let address = object_pointer(object, place)?;
            Bytes::load(object, address, size)
        }
    }
}

/// The source's pieces, each with the same bytes of the object's value.
pub fn side_by_side(terms: &mut Terms, source: &Bytes, object: &Bytes) -> Vec<(Symbolic, Term)> {
    let pieces = source.with_offsets(terms).into_iter();
    pieces
        .map(|(offset, piece)| (piece, object.slice(terms, offset, (terms.width(piece.bits) / 8).into()).bits))
        .collect()
}

/// The object's bits are the source's, where those are determinate.
pub fn refines(terms: &mut Terms, source: Symbolic, object: Term) -> Term {
    match terms.signed_value(source.undefined) {
        Some(0) => terms.eq(source.bits, object),
        _ => {
            let (different, determinate) = (terms.xor(source.bits, object), terms.not(source.undefined));
            let wrong = terms.and(different, determinate);
            let (equal, right) = (terms.eq(source.bits, object), terms.is_zero(wrong));
            terms.or(equal, right)
        }
    }
}

pub fn both_nan(terms: &mut Terms, a: Term, b: Term) -> Term {
    let each = [a, b].map(|value| terms.op(Op::Float(FloatOp::Unordered), &[value, value]));
    terms.all(each)
}
