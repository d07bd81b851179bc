//! Lockstep's proof search and proof checking. It knows no language and no instruction set, and does no I/O.

mod account;
mod data;
mod recheck;

use std::ops::Range;

pub use account::Segment;
pub use lockstep_kernel::findings::*;
use lockstep_kernel::{findings, kernel, pair, unit};
pub use lockstep_kernel::{match_statics, source_program};
pub use lockstep_search::{Budget, CUT_SHORT};
use lockstep_search::{search, verdict};
use lockstep_semantics::image::{ImageSymbol, ObjectCode};
use lockstep_semantics::linking::SymbolDirectives;
use lockstep_semantics::module::{Initial, Linkage, Module, SymbolId};
pub use recheck::{Evidence, Formula, Rechecked};
use unit::Binding;

/// A source and the object that was compiled from it.
pub struct Unit<'a> {
    inner: lockstep_search::Unit<'a>,
}

impl<'a> Unit<'a> {
    /// The source must have been through [`match_statics`].
    pub fn new(source: &'a Module, object: &'a dyn ObjectCode) -> Self {
        Self::of(Binding::new(source, None, object))
    }

    /// As [`new`](Self::new), and holds the object to the source's sections and constructors too.
    pub fn with_directives(source: &'a Module, directives: &'a SymbolDirectives, object: &'a dyn ObjectCode) -> Self {
        Self::of(Binding::new(source, Some(directives), object))
    }

    fn of(binding: Binding<'a>) -> Self {
        Self { inner: lockstep_search::Unit::new(binding) }
    }

    /// The exported globals that have an initialiser.
    pub fn initialised_data(&self) -> Vec<String> {
        let module = self.inner.binding.module;
        let is_initialised = |id| module.data(id).is_some_and(|data| !matches!(data.initial, Initial::Zero));
        let globals = self.globals().into_iter().filter(|global| !self.inner.binding.is_internal(global.id));
        globals.filter(|global| is_initialised(global.id)).map(|global| global.name).collect()
    }

    /// The globals that get a verdict of their own: the exported ones, and the statics that are handed to code
    /// which the source does not show. In a linked image, all that have a symbol.
    pub fn globals(&self) -> Vec<Global<'a>> {
        let (binding, module) = (&self.inner.binding, self.inner.binding.module);
        let is_linked = binding.object.linking().is_linked();
        let mut globals = Vec::new();
        for id in module.ids().filter(|&id| module.resolve(id) == id) {
            let Some(data) = module.data(id).filter(|data| !matches!(data.initial, Initial::Elsewhere)) else {
                continue;
            };
            let symbol = binding.definition(id);
            let has_row = match symbol {
                _ if !binding.is_internal(id) && !is_linked => true,
                Some(_) => is_linked || binding.is_handed_over(id),
                None => !is_linked && data.exposed && module[id].linkage == Linkage::Internal,
            };
            if has_row {
                globals.push(Global {
                    id,
                    name: symbol.map_or(&module[id].name, |symbol| &symbol.name).clone(),
                    symbol,
                });
            }
        }
        globals
    }

    /// In a linked image, the addresses of what the source accounts for without a symbol: its literals, and the
    /// entries that run its constructors.
    pub fn unnamed_bytes(&self) -> Vec<Range<u64>> {
        let slots =
            self.inner.binding.schedule_slots().into_iter().filter_map(|slot| self.inner.binding.address_of(slot));
        let mut ranges = self.inner.binding.unnamed_constants();
        ranges.extend(slots.map(|address| address..address + self.inner.binding.module.model.pointer_bytes));
        ranges
    }

    /// Searches for a proof or a counterexample for a function or global, by its name in the object.
    pub fn check(&self, name: &str, budget: Budget) -> Findings {
        match self.subject(name) {
            Subject::Data(id) => data::check(&self.inner.binding, id),
            Subject::Function(symbol) => self.held_to_declaration(symbol, search::search(&self.inner, symbol, budget)),
            Subject::Absent(findings) => *findings,
        }
    }

    /// A function is searched after those that it calls. This searches those now, and calls `before_each` for each.
    pub fn prepare(&self, name: &str, budget: Budget, before_each: &mut dyn FnMut()) {
        search::prepare(&self.inner, name, budget, before_each);
    }

    /// Derives the obligations of a stored proof and decides them, without searching.
    pub fn recheck(&self, name: &str, proof: &str, budget: Budget) -> Findings {
        self.recheck_with(name, proof, budget, Evidence::default()).findings
    }

    /// As [`recheck`](Self::recheck), and keeps what others can check.
    pub fn recheck_with(&self, name: &str, proof: &str, budget: Budget, evidence: Evidence) -> Rechecked {
        match self.subject(name) {
            Subject::Data(id) => data::check(&self.inner.binding, id).into(),
            Subject::Function(symbol) => {
                let rechecked = recheck::recheck(&self.inner, symbol, proof, budget, evidence);
                Rechecked { findings: self.held_to_declaration(symbol, rechecked.findings), ..rechecked }
            }
            Subject::Absent(findings) => (*findings).into(),
        }
    }

    fn subject(&self, name: &str) -> Subject<'a> {
        let binding = &self.inner.binding;
        if let Some(what) = &binding.object.linking().unmodelled {
            return Subject::Absent(Box::new(Obstacle::Unsupported(what.clone()).into()));
        }
        let is_data = |&id: &SymbolId| binding.module.data(id).is_some();
        let declared = binding.symbol(name);
        let is_called_so = |&id: &SymbolId| binding.definition(id).is_some_and(|symbol| symbol.name == name);
        // In an image, another unit may export a function under the name of a static.
        let own = declared.filter(is_called_so).and_then(|id| binding.definition(id));
        match own.or_else(|| binding.object.image().symbol(name)).filter(|symbol| symbol.is_function) {
            Some(symbol) => Subject::Function(symbol),
            None => {
                match declared.filter(is_data).or_else(|| binding.module.ids().filter(is_data).find(is_called_so)) {
                    Some(id) => Subject::Data(id),
                    None => Subject::Absent(Box::new(
                        Obstacle::Undecided(format!("the object has no function `{name}`")).into(),
                    )),
                }
            }
        }
    }

    /// Withdraws the claim about a function whose symbol is not what the source declares, and a refutation that
    /// rests on a guess.
    fn held_to_declaration(&self, symbol: &ImageSymbol, findings: Findings) -> Findings {
        if let Some(name) = findings.counterexample.as_ref().and_then(|_| self.inner.binding.guess_behind(symbol)) {
            let why = format!(
                "a test shows a difference, but several statics are called as `{name}` is, and the symbols may be mixed up"
            );
            return Obstacle::Undecided(why).into();
        }
        match self.inner.binding.why_misdeclared(symbol) {
            Some(obstacle) if findings.claim.is_some() => {
                Findings { claim: None, obstacle: Some(obstacle), ..findings }
            }
            _ => findings,
        }
    }
}

/// A variable or constant that the source defines.
#[non_exhaustive]
pub struct Global<'a> {
    pub id: SymbolId,
    /// As [`Unit::check`] takes it.
    pub name: String,
    pub symbol: Option<&'a ImageSymbol>,
}

enum Subject<'a> {
    Data(SymbolId),
    Function(&'a ImageSymbol),
    Absent(Box<Findings>),
}
