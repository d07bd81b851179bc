//! Inline assembly: a template means what it assembles to.
//!
//! There is no second description of the instruction set. `search` looks for the word that the tables disassemble to a
//! line, and the lifter gives that word its meaning.

mod naked;
mod operands;
mod routine;
mod search;
mod spellings;
mod syntax;
#[cfg(test)]
mod tests;

use lockstep_semantics::ir::Builder;
use lockstep_semantics::module::Signature;
use lockstep_semantics::types::Types;
use lockstep_system::{Assembler, Crossing, Profile, Request, Routine};
pub use naked::Transcript;

use self::operands::Allocation;
use self::syntax::Statement;
use crate::ArmObject;
use crate::program::Isa;

/// Stands first among the lines of a naked function if they are in the divided syntax.
const DIVIDED: &str = ".syntax divided";

impl ArmObject {
    /// A function that was inlined everywhere has no symbol, and is taken to be like the others.
    fn isa_named(&self, function: &str) -> Isa {
        let symbols = &self.program.image.symbols;
        let named = self.program.image.symbol(function).filter(|symbol| symbol.is_function);
        match named.or_else(|| symbols.iter().find(|symbol| symbol.is_function)) {
            Some(symbol) => self.program.entry(symbol).1,
            None if self.program.target.is_64() => Isa::A64,
            None => Isa::A32,
        }
    }

    pub(crate) fn isa_name_for(&self, function: &str) -> &'static str {
        self.isa_named(function).name()
    }

    fn statements(&self, isa: Isa, request: &Request, allocation: &mut Allocation) -> Result<Vec<Statement>, String> {
        let is_divided = request.divided_syntax && isa == Isa::Thumb && self.program.target.is_thumb1();
        let text = allocation.substituted(&syntax::without_comments(&request.text, isa))?;
        Ok(syntax::statements(&if is_divided { format!("{DIVIDED}\n{text}") } else { text }))
    }
}

impl Assembler for ArmObject {
    fn profile(&self) -> Profile {
        self.program.target.profile
    }

    fn assemble(&self, function: &str, request: &Request) -> Result<Routine, String> {
        let isa = self.isa_named(function);
        let mut allocation = Allocation::new(self, isa, request)?;
        let statements = self.statements(isa, request, &mut allocation)?;
        routine::build(self, isa, request, &allocation, &statements)
    }

    fn lines(&self, function: &str, request: &Request) -> Result<Vec<String>, String> {
        let isa = self.isa_named(function);
        let statements = self.statements(isa, request, &mut Allocation::new(self, isa, request)?)?;
        Ok(statements.iter().map(Statement::to_string).collect())
    }

    fn cross(&self, ir: &mut Builder, crossing: Crossing, signature: &Signature, types: &Types) {
        crate::flow::expect_crossing(self, ir, crossing, signature, types);
    }
}
