//! The allocator of the C library, where a program gives it no body or contract of its own.

use lockstep_semantics::module::{Module, SymbolId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Allocator {
    Malloc,
    Calloc,
    Free,
}

impl Allocator {
    /// The function is declared with as many parameters as the standard's, each as wide as a pointer.
    pub fn named(module: &Module, id: SymbolId) -> Option<Self> {
        let (allocator, params) = match module[id].name.as_str() {
            "malloc" => (Self::Malloc, 1),
            "calloc" => (Self::Calloc, 2),
            "free" => (Self::Free, 1),
            _ => return None,
        };
        let function = module.function(id).filter(|function| function.definition.is_none())?;
        let is_word = |ty: &_| module.types[*ty].size == module.model.pointer_bytes;
        let signature = &function.signature;
        let gives_pointer = signature.result.as_ref().is_some_and(is_word);
        let takes_words = signature.params.len() == params && signature.params.iter().all(is_word);
        (takes_words && gives_pointer == (allocator != Self::Free)).then_some(allocator)
    }
}

/// What the AAPCS gives the most aligned fundamental type.
pub fn block_alignment(module: &Module) -> u64 {
    2 * module.model.pointer_bytes
}
