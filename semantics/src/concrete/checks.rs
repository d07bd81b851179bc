//! Undefined behaviour that depends on objects: bounds, lifetimes, effective types and `restrict`.

use rustc_hash::FxHashMap;

use super::{Concrete, Machine, Object, ObjectKind};
use crate::ir::{Access, Fault};
use crate::meaning::Origin;
use crate::op::Op;
use crate::types::{AccessType, TypeKind, Types};

/// A pointer from outside the run is taken to lie in an object no larger than this.
const LARGEST_FOREIGN_OBJECT: u64 = 1 << 24;
/// Compilers take addresses below this for members of a null pointer.
const NULL_PAGE: u64 = 4096;
/// Each byte costs an entry in a table, so a cautious run does not vouch for a longer copy.
const LONGEST_TYPED_COPY: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Provenance {
    pub object: Option<usize>,
    /// For a `restrict` pointer, the origin of the pointer that it was made from.
    pub narrows: Option<Origin>,
}

#[derive(Clone, Debug)]
pub(super) struct RestrictScope {
    /// The local whose life is the scope.
    pub owner: Origin,
    /// All that are based on one of these count as the one pointer.
    pointers: Vec<Origin>,
    /// Breaking it is not taken for undefined, but refutes nothing.
    advisory: bool,
    uses: FxHashMap<u64, Uses>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Uses {
    based: bool,
    otherwise: bool,
    written: bool,
}

/// Whether the outermost type that one access names is a part of the other's.
fn nested(types: &Types, a: AccessType, b: AccessType) -> bool {
    let [a, b] = [a, b].map(|access| access.member_of.map_or(access.scalar, |(record, _)| record));
    types.contains(a, b) || types.contains(b, a)
}

/// A linker script puts a symbol of no size at the end of a section.
fn bound_one_section(a: &Object, b: &Object) -> bool {
    let ends = |mark: &Object, whole: &Object| {
        matches!(mark.kind, ObjectKind::Symbol(_))
            && mark.size == 0
            && !mark.floating
            && !mark.initialised
            && mark.address == whole.address.wrapping_add(whole.size)
    };
    ends(a, b) || ends(b, a)
}

impl Machine<'_> {
    pub(super) fn open_restrict(&mut self, from: Concrete, owner: Origin) -> Origin {
        let ancestry = |origin| std::iter::successors(Some(origin), |it: &Origin| self.origins[it.0 as usize].narrows);
        let open = self.restricted.iter().position(|scope| scope.advisory && scope.owner == owner);
        if let Some(scope) = open.map(|index| &self.restricted[index]) {
            let is_same = |&&pointer: &&Origin| self.origins[pointer.0 as usize].narrows == Some(from.origin);
            let is_based = ancestry(from.origin).any(|origin| scope.pointers.contains(&origin));
            if let Some(known) = is_based.then_some(from.origin).or(scope.pointers.iter().find(is_same).copied()) {
                return known;
            }
        }
        self.origins.push(Provenance { narrows: Some(from.origin), ..self.origins[from.origin.0 as usize] });
        let (pointer, advisory) = (Origin(self.origins.len() as u32 - 1), from.undefined.value() != 0);
        match open {
            Some(index) => self.restricted[index].pointers.push(pointer),
            None => self.restricted.push(RestrictScope {
                owner,
                pointers: vec![pointer],
                advisory,
                uses: FxHashMap::default(),
            }),
        }
        pointer
    }

    /// The object that a pointer was derived from, or else the one that it points into.
    fn target(&self, pointer: Concrete) -> Option<&Object> {
        self.object_of(pointer.origin).or_else(|| self.object_at(pointer.address())).or_else(|| {
            let inside =
                |object: &&Object| object.live && pointer.address().wrapping_sub(object.address) <= object.size;
            if self.cautious { None } else { self.objects.iter().rev().find(inside) }
        })
    }

    pub(super) fn check_access(&mut self, at: Concrete, size: u64, write: bool, access: Access) -> Result<(), Fault> {
        let (Some(module), address) = (self.module, at.address()) else {
            return if at.address().is_multiple_of(access.align.into()) { Ok(()) } else { Err(Fault::Misaligned) };
        };
        if address < self.lowest_address() {
            return Err(Fault::NullPointer);
        }
        if !address.is_multiple_of(access.align.into()) {
            return Err(Fault::Misaligned);
        }
        let end = address.checked_add(size).filter(|&end| end >> (at.bits.width() - 1) >> 1 == 0);
        let end = end.ok_or(Fault::OutOfBounds)?;
        // No processor has memory between the lowest and the highest 2^48 bytes.
        if self.cautious && !matches!(address >> 48, 0 | 0xffff) {
            return Err(Fault::OutOfBounds);
        }
        let mut declared = None;
        match self.target(at) {
            Some(object) if !object.live => return Err(Fault::DeadObject),
            Some(object) if address < object.address || end > object.address + object.size => {
                return Err(Fault::OutOfBounds);
            }
            Some(object) if write && object.constant => return Err(Fault::WriteToConstant),
            Some(object) if self.cautious && object.hidden && self.object_of(at.origin).is_none() => {
                return Err(Fault::OutOfBounds);
            }
            Some(&Object { kind: ObjectKind::Symbol(symbol), address: start, .. }) => {
                let data = module.data(symbol).ok_or(Fault::OutOfBounds)?;
                // The type of a symbol that marks the start of a section says nothing of the rest.
                declared =
                    (data.size.is_some() || module.types.is_aggregate(data.ty)).then_some((data.ty, address - start));
            }
            Some(_) => {}
            None if self.reserved.iter().any(|range| address < range.end && range.start < end) => {
                return Err(Fault::OutOfBounds);
            }
            None => {}
        }
        if let Some(ty) = access.ty.filter(|_| self.cautious) {
            let holds = |(outer, offset): (_, u64)| {
                if module.types.names_container(ty) {
                    return module.types.contains(outer, ty.scalar);
                }
                module.types.holds_at(outer, offset, &|inner| module.types.compatible(inner, ty.scalar))
                    && ty.member_of.is_none_or(|(record, _)| module.types.contains(outer, record))
            };
            if !declared.is_none_or(holds) {
                return Err(Fault::EffectiveType);
            }
            let extent = if ty == AccessType::whole(ty.scalar) { module.types[ty.scalar].size } else { size };
            if extent > LONGEST_TYPED_COPY {
                return Err(Fault::EffectiveType);
            }
            self.check_effective_type(address, address.saturating_add(extent), ty)?;
            if self.object_of(at.origin).is_none() {
                self.note_member(&module.types, address, ty);
            }
        }
        self.check_restrict(at, end, write)
    }

    /// A store may give allocated memory a new type, but compilers reorder as if it could not.
    fn check_effective_type(&mut self, address: u64, end: u64, ty: AccessType) -> Result<(), Fault> {
        let Some(types) = self.module.map(|module| &module.types) else { return Ok(()) };
        let is_container = types.names_container(ty);
        for byte in address..end {
            // An access that names a container overlaps others in any way, but only within one object.
            if self.typed.get(&(byte, !is_container)).is_some_and(|other| !nested(types, other.0, ty)) {
                return Err(Fault::EffectiveType);
            }
            let earlier = self.typed.entry((byte, is_container)).or_insert((ty, address));
            if is_container {
                if !nested(types, earlier.0, ty) {
                    return Err(Fault::EffectiveType);
                }
            } else if *earlier != (ty, address) {
                let pointers = earlier.0.scalar != ty.scalar && matches!(types[ty.scalar].kind, TypeKind::Pointer(_));
                if earlier.1 != address || pointers || !types.may_alias(earlier.0, ty) {
                    return Err(Fault::EffectiveType);
                }
                earlier.0.member_of = earlier.0.member_of.or(ty.member_of);
            }
        }
        Ok(())
    }

    fn check_restrict(&mut self, at: Concrete, end: u64, write: bool) -> Result<(), Fault> {
        for scope in self.restricted.iter_mut().filter(|scope| self.cautious || !scope.advisory) {
            let mut ancestry = std::iter::successors(Some(at.origin), |origin| self.origins[origin.0 as usize].narrows);
            let based = ancestry.any(|origin| scope.pointers.contains(&origin));
            for byte in at.address()..end {
                let uses = scope.uses.entry(byte).or_default();
                *uses = Uses {
                    based: uses.based || based,
                    otherwise: uses.otherwise || !based,
                    written: uses.written || write,
                };
                let is_broken = uses.based && uses.otherwise && uses.written;
                if is_broken && !scope.advisory {
                    return Err(Fault::Restrict);
                }
                self.left_to_compiler |= is_broken;
            }
        }
        Ok(())
    }

    fn lowest_address(&self) -> u64 {
        if self.module.is_some_and(|module| module.types.zero_is_memory()) { 0 } else { NULL_PAGE }
    }

    pub(super) fn check_move(&self, from: Concrete, by: i128, to: u64) -> Result<(), Fault> {
        let within = match self.target(from) {
            _ if by == 0 => true,
            _ if i128::from(from.address()) + by != to.into() => false,
            Some(object) => to.wrapping_sub(object.address) <= object.size,
            None if !self.cautious => true,
            None => {
                from.address().min(to) >= self.lowest_address()
                    && by.unsigned_abs() < LARGEST_FOREIGN_OBJECT.into()
                    && !self.reserved.iter().any(|range| range.contains(&to))
            }
        };
        if within { Ok(()) } else { Err(Fault::PointerArithmetic) }
    }

    pub(super) fn related(&self, a: Concrete, b: Concrete) -> bool {
        match (self.target(a), self.target(b)) {
            (Some(x), Some(y)) => x.address == y.address || bound_one_section(x, y),
            _ if !self.cautious => true,
            (None, None) => {
                a.address().abs_diff(b.address()) < LARGEST_FOREIGN_OBJECT && a.address().min(b.address()) >= NULL_PAGE
            }
            _ => false,
        }
    }

    /// Whether the result of an operation, or of a conversion to an integer, could differ in another layout.
    pub(super) fn reveals_layout(&self, op: Option<Op>, a: Concrete, b: Concrete) -> bool {
        let (x, y) = (self.object_of(a.origin), self.object_of(b.origin));
        let inside = |pointer: Concrete, object: Option<&Object>| {
            object.is_none_or(|object| object.live && pointer.address() - object.address < object.size.max(1))
        };
        let mergeable = |object: Option<&Object>| object.is_some_and(|object| object.floating && object.constant);
        match op {
            Some(Op::Eq | Op::Ult | Op::Slt | Op::Sub) if x.zip(y).is_some_and(|(x, y)| x.address == y.address) => {
                mergeable(x) && op == Some(Op::Eq) && a.origin != b.origin
            }
            Some(Op::Eq) if a.address() == 0 || b.address() == 0 => false,
            Some(Op::Eq) if x.zip(y).is_some_and(|(x, y)| bound_one_section(x, y)) => false,
            Some(Op::Eq) => {
                let guessed = a.bits == b.bits && x.or(y).is_some_and(|object| object.hidden);
                !inside(a, x) || !inside(b, y) || mergeable(x) && mergeable(y) || guessed
            }
            _ => [x, y].into_iter().flatten().any(|object| object.floating),
        }
    }
}
