//! C's types, interned.

use std::rc::Rc;

use lockstep_semantics::bits::Width;
use lockstep_semantics::index_type;
use lockstep_semantics::module::DataModel;
use rustc_hash::FxHashMap;

use crate::arithmetic::Scalar;
use crate::ast::VariableId;
use crate::layout::{Member, Record};

index_type!(RecordId);
index_type!(EnumId);
index_type!(PrototypeId);

/// A set of qualifiers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Quals(u8);

impl Quals {
    pub const NONE: Quals = Quals(0);
    pub const CONST: Quals = Quals(1);
    pub const VOLATILE: Quals = Quals(2);
    pub const RESTRICT: Quals = Quals(4);
    pub const ATOMIC: Quals = Quals(8);
    /// The attribute, which travels as a qualifier does but has no bearing on compatibility.
    pub const MAY_ALIAS: Quals = Quals(16);
}

impl std::ops::BitOr for Quals {
    type Output = Quals;

    fn bitor(self, other: Quals) -> Quals {
        Quals(self.0 | other.0)
    }
}

/// An array carries the qualifiers of its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ty {
    id: u32,
    pub quals: Quals,
    /// Set by a typedef.
    pub align: Option<u32>,
}

macro_rules! basic_types {
    ($($name:ident = $id:literal),*) => {
        $(pub const $name: Ty = Ty { id: $id, quals: Quals::NONE, align: None };)*
    };
}

impl Ty {
    basic_types!(
        VOID = 0,
        BOOL = 1,
        CHAR = 2,
        UCHAR = 4,
        USHORT = 6,
        INT = 7,
        UINT = 8,
        LONG = 9,
        ULONG = 10,
        LONG_LONG = 11,
        ULONG_LONG = 12,
        INT128 = 13,
        UINT128 = 14,
        HALF = 15,
        FLOAT = 16,
        DOUBLE = 17,
        LONG_DOUBLE = 18,
        UNKNOWN = 19
    );

    /// Without qualifiers or a typedef's alignment.
    pub fn bare(self) -> Ty {
        Ty { id: self.id, quals: Quals::NONE, align: None }
    }

    pub fn with(self, quals: Quals) -> Ty {
        Ty { quals: self.quals | quals, ..self }
    }

    /// Whether it has any of these.
    pub fn is(self, quals: Quals) -> bool {
        self.quals.0 & quals.0 != 0
    }

    pub fn is_void(self) -> bool {
        self.bare() == Ty::VOID
    }

    /// Ranks run from 1 for `char` to 6 for `__int128`.
    pub fn integer(rank: u8, signed: bool) -> Ty {
        Ty { id: 2 + 2 * u32::from(rank) - u32::from(signed), ..Ty::VOID }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Length {
    Fixed(u64),
    Unknown,
    /// A hidden variable holds it.
    Variable(VariableId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Void,
    Bool,
    Int {
        rank: u8,
        signed: bool,
    },
    Enum(EnumId),
    /// Ranks run from 0 for half precision to 3 for `long double`.
    Float(u8),
    Complex(Ty),
    Pointer(Ty),
    Array(Ty, Length),
    Vector(Ty, u64),
    Record(RecordId),
    Function(PrototypeId),
    /// Names a type that is not modelled. Whatever is done with it is unsupported.
    Opaque(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Prototype {
    pub result: Ty,
    /// `None` where the declaration does not say.
    pub params: Option<Vec<Ty>>,
    pub variadic: bool,
    pub noreturn: bool,
    /// A call leaves the secure state of TrustZone.
    pub non_secure: bool,
}

pub struct TypeTable {
    pub model: DataModel,
    pub records: Vec<Record>,
    /// The integer type of each.
    pub enums: Vec<Ty>,
    /// With the depth to which each nests.
    kinds: Vec<(Kind, u32)>,
    interned: FxHashMap<Kind, u32>,
    prototypes: Vec<Rc<Prototype>>,
    prototype_ids: FxHashMap<Rc<Prototype>, PrototypeId>,
}

impl TypeTable {
    pub fn new(model: DataModel, signed_char: bool) -> Self {
        let mut kinds = vec![Kind::Void, Kind::Bool, Kind::Int { rank: 1, signed: signed_char }];
        kinds.extend((1..=6).flat_map(|rank| [true, false].map(|signed| Kind::Int { rank, signed })));
        kinds.extend((0..4).map(Kind::Float));
        kinds.push(Kind::Opaque("a value of unknown type"));
        Self {
            model,
            records: Vec::new(),
            enums: Vec::new(),
            kinds: kinds.into_iter().map(|kind| (kind, 0)).collect(),
            interned: FxHashMap::default(),
            prototypes: Vec::new(),
            prototype_ids: FxHashMap::default(),
        }
    }

    pub fn intern(&mut self, kind: Kind) -> Ty {
        if let Some(&id) = self.interned.get(&kind) {
            return Ty { id, ..Ty::VOID };
        }
        let depth = match kind {
            Kind::Pointer(inner) | Kind::Array(inner, _) => self.depth(inner) + 1,
            Kind::Function(id) => {
                let prototype = &self.prototypes[id.index()];
                let parts = prototype.params.iter().flatten().chain([&prototype.result]);
                parts.map(|&part| self.depth(part)).max().unwrap_or(0) + 1
            }
            _ => 0,
        };
        let id = self.kinds.len() as u32;
        self.kinds.push((kind, depth));
        self.interned.insert(kind, id);
        Ty { id, ..Ty::VOID }
    }

    /// How far a walk over the type may recurse.
    pub fn depth(&self, ty: Ty) -> u32 {
        self.record(ty).map_or(self.kinds[ty.id as usize].1, |record| record.depth)
    }

    pub fn kind(&self, ty: Ty) -> Kind {
        self.kinds[ty.id as usize].0
    }

    pub fn pointer_to(&mut self, ty: Ty) -> Ty {
        self.intern(Kind::Pointer(ty))
    }

    pub fn array_of(&mut self, element: Ty, length: Length) -> Ty {
        self.intern(Kind::Array(Ty { quals: Quals::NONE, ..element }, length)).with(element.quals)
    }

    pub fn function(&mut self, prototype: Prototype) -> Ty {
        let id = self.prototype_ids.get(&prototype).copied().unwrap_or_else(|| {
            let (id, prototype) = (PrototypeId::from_index(self.prototypes.len()), Rc::new(prototype));
            self.prototypes.push(prototype.clone());
            self.prototype_ids.insert(prototype, id);
            id
        });
        self.intern(Kind::Function(id))
    }

    pub fn prototype(&self, ty: Ty) -> Option<Rc<Prototype>> {
        if let Kind::Function(id) = self.kind(ty) { Some(self.prototypes[id.index()].clone()) } else { None }
    }

    pub fn record(&self, ty: Ty) -> Option<&Record> {
        if let Kind::Record(id) = self.kind(ty) { Some(&self.records[id.index()]) } else { None }
    }

    pub fn members(&self, ty: Ty) -> &[Member] {
        self.record(ty).map_or(&[], |record| &record.members)
    }

    pub fn pointee(&self, ty: Ty) -> Option<Ty> {
        if let Kind::Pointer(to) = self.kind(ty) { Some(to) } else { None }
    }

    /// Of an array, a vector or a complex number.
    pub fn element(&self, ty: Ty) -> Option<Ty> {
        match self.kind(ty) {
            Kind::Array(element, _) | Kind::Vector(element, _) | Kind::Complex(element) => Some(element.with(ty.quals)),
            _ => None,
        }
    }

    pub fn size_t(&self) -> Ty {
        if self.model.pointer_bytes == 8 { Ty::ULONG } else { Ty::UINT }
    }

    pub fn ptrdiff_t(&self) -> Ty {
        if self.model.pointer_bytes == 8 { Ty::LONG } else { Ty::INT }
    }

    pub fn pointer_width(&self) -> Width {
        self.model.pointer_bytes as Width * 8
    }

    /// The integer type of lowest rank with this size.
    pub fn integer_of_size(&self, bytes: u64, signed: bool) -> Option<Ty> {
        (1..=6).map(|rank| Ty::integer(rank, signed)).find(|&ty| self.size(ty) == Some(bytes))
    }

    /// The bare type, with an enum replaced by its integer type.
    pub fn underlying(&self, ty: Ty) -> Ty {
        if let Kind::Enum(id) = self.kind(ty) { self.enums[id.index()] } else { ty.bare() }
    }

    /// `None` unless the type is complete and its size constant.
    pub fn size(&self, ty: Ty) -> Option<u64> {
        let pointer = self.model.pointer_bytes;
        match self.kind(ty) {
            Kind::Void | Kind::Bool | Kind::Function(_) => Some(1),
            Kind::Int { rank, .. } => Some([0, 1, 2, 4, pointer, 8, 16][usize::from(rank)]),
            Kind::Enum(id) => self.size(self.enums[id.index()]),
            Kind::Float(rank) => Some([2, 4, 8, 2 * pointer][usize::from(rank)]),
            Kind::Complex(part) => Some(2 * self.size(part)?),
            Kind::Pointer(_) => Some(pointer),
            Kind::Array(element, Length::Fixed(length)) | Kind::Vector(element, length) => {
                self.size(element)?.checked_mul(length)
            }
            Kind::Record(id) => self.records[id.index()].size,
            Kind::Array(..) | Kind::Opaque(_) => None,
        }
    }

    /// Of a scalar.
    pub fn width(&self, ty: Ty) -> Width {
        self.size(ty).unwrap_or(1) as Width * 8
    }

    pub fn align(&self, ty: Ty) -> u64 {
        if let Some(align) = ty.align {
            return align.into();
        }
        let greatest = 2 * self.model.pointer_bytes;
        let whole = || self.size(ty).unwrap_or(1).min(greatest);
        match self.kind(ty) {
            Kind::Array(element, _) => self.align(element.with(ty.quals)),
            Kind::Complex(_) | Kind::Record(_) if ty.is(Quals::ATOMIC) && self.fits_register(ty) => {
                self.align(ty.bare()).max(whole())
            }
            Kind::Complex(part) => self.align(part),
            Kind::Record(id) => self.records[id.index()].align,
            _ => whole(),
        }
    }

    fn fits_register(&self, ty: Ty) -> bool {
        matches!(self.size(ty), Some(1 | 2 | 4 | 8 | 16))
    }

    pub fn scalar(&self, ty: Ty) -> Option<Scalar> {
        match self.kind(self.underlying(ty)) {
            Kind::Bool => Some(Scalar::Bool),
            Kind::Int { signed, .. } => Some(Scalar::Int { width: self.width(ty), signed }),
            Kind::Float(_) => Some(Scalar::Float(self.width(ty))),
            Kind::Pointer(_) => Some(Scalar::Pointer(self.pointer_width())),
            _ => None,
        }
    }

    pub fn is_integer(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Bool | Kind::Int { .. } | Kind::Enum(_))
    }

    pub fn is_signed(&self, ty: Ty) -> bool {
        matches!(self.kind(self.underlying(ty)), Kind::Int { signed: true, .. })
    }

    pub fn is_float(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Float(_))
    }

    pub fn is_complex(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Complex(_))
    }

    pub fn is_arithmetic(&self, ty: Ty) -> bool {
        self.is_integer(ty) || self.is_float(ty) || self.is_complex(ty)
    }

    pub fn is_array(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Array(..))
    }

    pub fn is_vector(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Vector(..))
    }

    pub fn is_function(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Function(_))
    }

    pub fn has_variable_size(&self, ty: Ty) -> bool {
        match self.kind(ty) {
            Kind::Array(element, length) => matches!(length, Length::Variable(_)) || self.has_variable_size(element),
            _ => false,
        }
    }

    /// What keeps values of this type from being modelled.
    pub fn opaque(&self, ty: Ty) -> Option<&'static str> {
        match self.kind(ty) {
            Kind::Opaque(what) => Some(what),
            Kind::Array(element, _) => self.opaque(element),
            Kind::Record(id) => self.records[id.index()].opaque,
            _ => None,
        }
    }

    pub fn holds_vector(&self, ty: Ty) -> bool {
        match self.kind(ty) {
            Kind::Vector(..) => true,
            Kind::Array(element, _) => self.holds_vector(element),
            _ => self.record(ty).is_some_and(|record| record.holds_vector),
        }
    }

    pub fn holds_volatile(&self, ty: Ty) -> bool {
        match self.kind(ty) {
            _ if ty.is(Quals::VOLATILE) => true,
            Kind::Array(element, _) => self.holds_volatile(element),
            _ => self.record(ty).is_some_and(|record| record.holds_volatile),
        }
    }

    /// The integer promotions. Half precision is computed in `float`.
    pub fn promoted(&self, ty: Ty) -> Ty {
        match self.kind(self.underlying(ty)) {
            Kind::Bool | Kind::Int { rank: 1 | 2, .. } => Ty::INT,
            Kind::Float(0) => Ty::FLOAT,
            _ => self.underlying(ty),
        }
    }

    /// The default argument promotions.
    pub fn promoted_argument(&self, ty: Ty) -> Ty {
        if self.promoted(ty) == Ty::FLOAT { Ty::DOUBLE } else { self.promoted(ty) }
    }

    /// The usual arithmetic conversions, of two real types.
    pub fn common(&self, a: Ty, b: Ty) -> Ty {
        let (a, b) = (a.bare(), b.bare());
        let (low, high) = if a.id <= b.id { (a, b) } else { (b, a) };
        match self.kind(high) {
            Kind::Int { rank, signed: true } if !self.is_signed(low) && self.size(low) == self.size(high) => {
                Ty::integer(rank, false)
            }
            _ => high,
        }
    }

    /// Ignores the qualifiers of `a` and `b` themselves.
    pub fn compatible(&self, a: Ty, b: Ty) -> bool {
        let alike = |a: Ty, b: Ty| a.quals | Quals::MAY_ALIAS == b.quals | Quals::MAY_ALIAS && self.compatible(a, b);
        if a.id == b.id {
            return true;
        }
        match (self.kind(a), self.kind(b)) {
            (Kind::Enum(_), Kind::Enum(_)) => false,
            (Kind::Pointer(a), Kind::Pointer(b)) => alike(a, b),
            (Kind::Array(_, Length::Fixed(m)), Kind::Array(_, Length::Fixed(n))) if m != n => false,
            (Kind::Array(a, _), Kind::Array(b, _)) => self.compatible(a, b),
            (Kind::Function(a), Kind::Function(b)) => {
                let (a, b) = (&self.prototypes[a.index()], &self.prototypes[b.index()]);
                let params = match (&a.params, &b.params) {
                    (Some(x), Some(y)) => x.len() == y.len() && x.iter().zip(y).all(|(&x, &y)| self.compatible(x, y)),
                    (Some(given), None) | (None, Some(given)) => {
                        given.iter().all(|&param| self.promoted_argument(param) == self.underlying(param))
                    }
                    (None, None) => true,
                };
                params && a.variadic == b.variadic && self.compatible(a.result, b.result)
            }
            _ => self.underlying(a) == self.underlying(b),
        }
    }

    /// The type as C spells it, without qualifiers.
    pub fn spell(&self, ty: Ty) -> String {
        match self.kind(ty) {
            Kind::Void => "void".into(),
            Kind::Bool => "_Bool".into(),
            Kind::Int { .. } if ty.bare() == Ty::CHAR => "char".into(),
            Kind::Int { rank: 1, signed: true } => "signed char".into(),
            Kind::Int { rank, signed } => {
                let name = ["", "char", "short", "int", "long", "long long", "__int128"][usize::from(rank)];
                if signed { name.into() } else { format!("unsigned {name}") }
            }
            Kind::Enum(_) => self.spell(self.underlying(ty)),
            Kind::Float(rank) => ["_Float16", "float", "double", "long double"][usize::from(rank)].into(),
            Kind::Complex(part) => format!("{} _Complex", self.spell(part)),
            Kind::Pointer(to) if self.pointee(to).is_some() => format!("{}*", self.spell(to)),
            Kind::Pointer(to) => format!("{} *", self.spell(to)),
            Kind::Array(element, length) => {
                let mut name = self.spell(element);
                let bound = if let Length::Fixed(length) = length { format!("[{length}]") } else { "[]".into() };
                name.insert_str(name.find('[').filter(|_| self.is_array(element)).unwrap_or(name.len()), &bound);
                name
            }
            Kind::Vector(lane, count) => format!("vector of {count} {}", self.spell(lane)),
            Kind::Record(id) => self.records[id.index()].name.clone(),
            Kind::Function(id) => format!("{} ()", self.spell(self.prototypes[id.index()].result)),
            Kind::Opaque(what) => what.into(),
        }
    }
}
