//! A translation unit, as every front end delivers it.

use crate::index_type;
use crate::ir::{Body, Site, Var};
use crate::source::SourceText;
use crate::types::{TypeId, Types};

index_type!(SymbolId);

/// What a front end must know of the target to lay data out. Data is little-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataModel {
    /// 4 or 8, which is also the size of `long`.
    pub pointer_bytes: u64,
    /// Each enum takes the smallest integer type that holds its values.
    pub short_enums: bool,
    pub wchar_bytes: u64,
}

#[derive(Clone, Debug)]
pub struct Module {
    pub source: SourceText,
    pub model: DataModel,
    pub types: Types,
    /// Everything that the unit defines or refers to. Declarations that nothing uses may be left out.
    pub symbols: Vec<Symbol>,
}

#[derive(Clone, Debug)]
pub struct Symbol {
    /// The name that the linker sees. For a function's static variable, the variable's own name.
    pub name: String,
    pub linkage: Linkage,
    pub site: Site,
    pub kind: SymbolKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Linkage {
    External,
    /// Another unit may replace the definition; without one the address may be null.
    Weak,
    /// An inline definition. A call may use this body or an external function of the same name.
    Inline,
    Internal,
    /// A static variable of the named function.
    InFunction(String),
    /// A string literal or another object without a name. Its address is the compiler's choice.
    Anonymous,
}

#[derive(Clone, Debug)]
pub enum SymbolKind {
    Function(Function),
    Data(Data),
    /// Another name for a symbol that is not itself an alias.
    Alias(SymbolId),
}

/// Parameter and result types. A scalar travels as a value of its size, an aggregate as the address of its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    /// At a call these are the types of the arguments, after promotion, the variadic ones included.
    pub params: Vec<TypeId>,
    /// `None` for `void`.
    pub result: Option<TypeId>,
    /// For a variadic function, the number of named parameters.
    pub variadic_after: Option<usize>,
}

/// What the declaration of a function promises of every call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Effects {
    #[default]
    Any,
    /// Reads memory and changes none.
    Pure,
    /// The result depends on the arguments alone.
    Const,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub signature: Signature,
    pub effects: Effects,
    pub definition: Option<Definition>,
}

#[derive(Clone, Debug)]
pub struct Definition {
    /// One for each parameter of the signature.
    pub params: Vec<Param>,
    pub body: Body,
}

/// On entry `var` holds the scalar, or the address of a copy of the aggregate that the function owns.
#[derive(Clone, Debug)]
pub struct Param {
    pub name: String,
    pub var: Var,
}

#[derive(Clone, Debug)]
pub struct Data {
    pub ty: TypeId,
    /// `None` where the declaration leaves it open, as `extern int a[];` does.
    pub size: Option<u64>,
    pub align: u64,
    /// Writing to it is undefined.
    pub constant: bool,
    pub volatile: bool,
    pub thread_local: bool,
    /// Code that the unit does not show, such as assembly, may reach it even if it is internal.
    pub exposed: bool,
    pub initial: Initial,
}

#[derive(Clone, Debug)]
pub enum Initial {
    /// Another unit defines it.
    Elsewhere,
    /// Defined here without an initialiser.
    Zero,
    /// `bytes` may be shorter than the object; the rest is zero, and so are the bytes under `pointers`.
    Bytes { bytes: Vec<u8>, pointers: Vec<InitialPointer> },
    /// Names the construct.
    Unsupported(String),
}

#[derive(Clone, Copy, Debug)]
pub struct InitialPointer {
    pub offset: u64,
    pub target: SymbolId,
    pub addend: i64,
}

impl std::ops::Index<SymbolId> for Module {
    type Output = Symbol;

    fn index(&self, id: SymbolId) -> &Symbol {
        &self.symbols[id.index()]
    }
}

impl Module {
    pub fn ids(&self) -> impl Iterator<Item = SymbolId> + use<> {
        (0..self.symbols.len()).map(SymbolId::from_index)
    }

    /// The file-scope symbol of this name, with aliases followed.
    pub fn find(&self, name: &str) -> Option<SymbolId> {
        let named = |symbol: &Symbol| !matches!(symbol.linkage, Linkage::InFunction(_) | Linkage::Anonymous);
        self.ids().find(|&id| self[id].name == name && named(&self[id])).map(|id| self.resolve(id))
    }

    pub fn resolve(&self, id: SymbolId) -> SymbolId {
        match self[id].kind {
            SymbolKind::Alias(target) => target,
            _ => id,
        }
    }

    pub fn function(&self, id: SymbolId) -> Option<&Function> {
        match &self[self.resolve(id)].kind {
            SymbolKind::Function(function) => Some(function),
            _ => None,
        }
    }

    pub fn data(&self, id: SymbolId) -> Option<&Data> {
        match &self[self.resolve(id)].kind {
            SymbolKind::Data(data) => Some(data),
            _ => None,
        }
    }
}
