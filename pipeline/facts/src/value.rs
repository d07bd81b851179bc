//! What is known of a register: a few addresses or numbers that it may hold, each exactly or give or take an index.

use lockstep_semantics::bits::{Bits, Width, mask, signed};
use lockstep_semantics::op::Op;

const MOST_PLACES: usize = 4;
/// A smaller number that is added to something unknown is an offset, not an address.
const LEAST_ADDRESS: i64 = 256;
/// A pointer that a loop moves stays this close to where it was.
const NEAR: u64 = 1 << 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Base {
    Zero,
    /// The stack pointer on entry.
    Stack,
    /// What this argument register held on entry.
    Argument(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub base: Base,
    pub offset: i64,
    pub is_exact: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Value {
    #[default]
    Unknown,
    OneOf(Vec<Place>),
    /// Some element of the constant that holds this address.
    ElementOf(u64),
}

impl Place {
    fn blurred(self) -> Self {
        Self { is_exact: false, ..self }
    }

    fn covers(self, other: Place) -> bool {
        let is_near = self.base != Base::Zero || self.offset.abs_diff(other.offset) < NEAR;
        self == other || !self.is_exact && self.base == other.base && is_near
    }

    fn is_address(self) -> bool {
        self.base == Base::Stack || self.base == Base::Zero && self.offset >= LEAST_ADDRESS
    }

    /// Of two that are added, the one that is more likely the pointer gives the base.
    fn plus(self, other: Place, width: Width) -> Option<Place> {
        let (pointer, addend) = match (self.base, other.base) {
            (Base::Zero, Base::Zero) => (self, other),
            (Base::Argument(_), _) if other.is_address() && is_large(other, width) => return Some(other.blurred()),
            (_, Base::Argument(_)) if self.is_address() && is_large(self, width) => return Some(self.blurred()),
            (_, Base::Zero) => (self, other),
            (Base::Zero, _) => (other, self),
            _ => return None,
        };
        let sum = (pointer.offset as u128).wrapping_add(addend.offset as u128) & mask(width);
        let offset = if pointer.base == Base::Zero { sum as i64 } else { signed(sum, width) as i64 };
        Some(Place { base: pointer.base, offset, is_exact: pointer.is_exact && addend.is_exact })
    }
}

/// Whether it is too far from zero, either way, to be the offset of a field.
fn is_large(place: Place, width: Width) -> bool {
    place.base == Base::Stack || signed(place.offset as u128, width).unsigned_abs() >= u128::from(NEAR)
}

impl Value {
    pub fn at(base: Base, offset: i64) -> Self {
        Self::OneOf(vec![Place { base, offset, is_exact: true }])
    }

    pub fn number(value: u64) -> Self {
        Self::at(Base::Zero, value as i64)
    }

    pub fn places(&self) -> &[Place] {
        if let Self::OneOf(places) = self { places } else { &[] }
    }

    /// If it can be nothing else.
    pub fn exactly(&self) -> Option<Place> {
        match self.places() {
            [only] if only.is_exact => Some(*only),
            _ => None,
        }
    }

    fn of(places: impl IntoIterator<Item = Option<Place>>) -> Self {
        let Some(places) = places.into_iter().collect::<Option<Vec<_>>>() else { return Self::Unknown };
        let mut kept: Vec<Place> = Vec::new();
        for place in places {
            if !kept.iter().any(|known| known.covers(place)) {
                kept.push(place);
            }
        }
        if kept.len() > MOST_PLACES {
            let whole = kept[0].blurred();
            return if kept.iter().all(|&place| whole.covers(place)) {
                Self::OneOf(vec![whole])
            } else {
                Self::Unknown
            };
        }
        if kept.is_empty() { Self::Unknown } else { Self::OneOf(kept) }
    }

    /// What was known comes first, so that joining again and again comes to an end.
    pub fn joined(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::OneOf(these), Self::OneOf(those)) => Self::of(these.iter().chain(those).copied().map(Some)),
            _ if self == other => self.clone(),
            _ => Self::Unknown,
        }
    }

    fn plus(&self, other: &Self, width: Width) -> Self {
        let indexed = |places: &[Place]| {
            let is_pointer = |place: &&Place| {
                place.base != Base::Zero
                    || place.is_address() && signed(place.offset as u128, width).unsigned_abs() >= LEAST_ADDRESS as u128
            };
            Self::of(places.iter().map(|place| Some(place).filter(is_pointer).map(|place| place.blurred())))
        };
        match (self, other) {
            (Self::OneOf(these), Self::OneOf(those)) => {
                Self::of(these.iter().flat_map(|this| those.iter().map(move |that| this.plus(*that, width))))
            }
            (Self::OneOf(places), _) | (_, Self::OneOf(places)) => indexed(places),
            _ => Self::Unknown,
        }
    }

    fn as_bits(&self, width: Width) -> Option<Bits> {
        let place = self.exactly().filter(|place| place.base == Base::Zero && width <= 64)?;
        Some(Bits::new(width, u128::from(place.offset as u64)))
    }

    /// `operands` come with their widths, and `width` is that of the result.
    pub fn computed(op: Op, operands: &[(Value, Width)], width: Width) -> Self {
        let known: Option<Vec<_>> = operands.iter().map(|(value, width)| value.as_bits(*width)).collect();
        if let Some(bits) = known.filter(|_| width <= 64) {
            return Self::number(op.eval(&bits).value() as u64);
        }
        let first = &operands[0].0;
        let constant = operands.get(1).and_then(|(value, width)| value.as_bits(*width));
        match (op, constant) {
            _ if width > 64 => Self::Unknown,
            (Op::Add, _) => first.plus(&operands[1].0, width),
            (Op::Sub, Some(bits)) => {
                first.plus(&Self::number((bits.value().wrapping_neg() & mask(width)) as u64), width)
            }
            (Op::Sub, None) => first.plus(&Self::Unknown, width),
            (Op::Select, _) => operands[1].0.joined(&operands[2].0),
            // Aligning the stack pointer lowers it by up to this much.
            (Op::And, Some(bits))
                if first.places().iter().any(|place| place.base == Base::Stack) && bits.signed() < 0 =>
            {
                first.plus(&Self::number((bits.value() | 3) as u64).plus(&Self::number(1), width), width)
            }
            // The low bit of a pointer to code chooses the instruction set.
            (Op::Or, Some(bits)) if bits.value() == 1 && matches!(first, Self::ElementOf(_)) => first.clone(),
            _ => Self::Unknown,
        }
    }
}
