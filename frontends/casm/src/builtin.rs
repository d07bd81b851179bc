//! The built-in functions by name, and the bit-vector library in terms of the shared operations.

use lockstep_semantics::bits::Width;
use lockstep_semantics::op::Op;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Hex,
    Len,
    /// Once checked, its list comes first in both dialects.
    Nth,
    Cons,
    App,
    Peek,
    Tail,
    Pow,
    Symbolic,
    BooleanToInt,
    IntToBoolean,
    EnumToInt,
    IntToEnum,
    AsInt,
    AsFloat,
    AsRational,
    Bits(BitOperation),
}

/// Takes sizes, then operands. Operands are cut to size, and the result is extended with zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitOperation {
    /// One size, the width.
    Plain(Op),
    /// The highest and the lowest bit.
    Extract,
    /// The old and the new width.
    SignExtend,
    ZeroExtend,
}

const fn plain(op: Op) -> Builtin {
    Builtin::Bits(BitOperation::Plain(op))
}

const NAMES: &[(&str, Builtin)] = &[
    ("hex", Builtin::Hex),
    ("len", Builtin::Len),
    ("nth", Builtin::Nth),
    ("cons", Builtin::Cons),
    ("app", Builtin::App),
    ("peek", Builtin::Peek),
    ("tail", Builtin::Tail),
    ("pow", Builtin::Pow),
    ("symbolic", Builtin::Symbolic),
    ("Boolean2Int", Builtin::BooleanToInt),
    ("Int2Boolean", Builtin::IntToBoolean),
    ("Enum2Int", Builtin::EnumToInt),
    ("Int2Enum", Builtin::IntToEnum),
    ("asInt", Builtin::AsInt),
    ("asFloat", Builtin::AsFloat),
    ("asRational", Builtin::AsRational),
    ("BVadd", plain(Op::Add)),
    ("BVsub", plain(Op::Sub)),
    ("BVmul", plain(Op::Mul)),
    ("BVudiv", plain(Op::UDiv)),
    ("BVurem", plain(Op::URem)),
    ("BVsdiv", plain(Op::SDiv)),
    ("BVsrem", plain(Op::SRem)),
    ("BVneg", plain(Op::Neg)),
    ("BVnot", plain(Op::Not)),
    ("BVand", plain(Op::And)),
    ("BVor", plain(Op::Or)),
    ("BVxor", plain(Op::Xor)),
    ("BVshl", plain(Op::Shl)),
    ("BVlshr", plain(Op::LShr)),
    ("BVashr", plain(Op::AShr)),
    ("BVeq", plain(Op::Eq)),
    ("BVult", plain(Op::Ult)),
    ("BVslt", plain(Op::Slt)),
    ("BVextract", Builtin::Bits(BitOperation::Extract)),
    ("BVse", Builtin::Bits(BitOperation::SignExtend)),
    ("BVze", Builtin::Bits(BitOperation::ZeroExtend)),
];

impl Builtin {
    pub fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    pub fn name(self) -> &'static str {
        NAMES.iter().find(|entry| entry.1 == self).map_or("", |entry| entry.0)
    }

    pub fn arity(self) -> usize {
        match self {
            Self::Nth | Self::Cons | Self::App | Self::Pow => 2,
            Self::Bits(BitOperation::Plain(op)) => 1 + op.arity(),
            Self::Bits(_) => 3,
            _ => 1,
        }
    }
}

impl BitOperation {
    pub const BAD_SIZES: &str = "the sizes of a bit-vector operation must be known, in order, and within 64 bits";

    pub fn size_count(self) -> usize {
        if matches!(self, Self::Plain(_)) { 1 } else { 2 }
    }

    /// The width of the operands and the operation on them, if the sizes make sense.
    pub fn at(self, sizes: &[i64]) -> Option<(Width, Op)> {
        let size = |index: usize| Width::try_from(*sizes.get(index)?).ok().filter(|&size| size <= 64);
        let (width, op) = match self {
            Self::Plain(op) => (size(0)?, op),
            Self::Extract => (64, Op::Extract { low: size(1)?, width: size(0)?.checked_sub(size(1)?)? + 1 }),
            Self::SignExtend => (size(0)?, Op::SignExtend(size(1)?)),
            Self::ZeroExtend => (size(0)?, Op::ZeroExtend(size(1)?)),
        };
        (width > 0 && op.result_width(&[width; 2][..op.arity()]).is_some()).then_some((width, op))
    }
}
