//! How the globals of a source correspond to the bytes of its object.

mod data;
mod flags;
mod statics;
mod usage;

pub use data::{Mismatch, initial_parts, is_read_only};
pub use flags::match_statics;
use lockstep_semantics::image::{ImageSymbol, ObjectCode, RegionId, RegionKind};
use lockstep_semantics::lines::Lines;
use lockstep_semantics::module::{Initial, Linkage, Module, SymbolId, SymbolKind};
use rustc_hash::FxHashMap;
use usage::Usage;

/// A place in the object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Spot {
    pub region: RegionId,
    pub offset: u64,
}

impl From<&ImageSymbol> for Spot {
    fn from(symbol: &ImageSymbol) -> Self {
        Self { region: symbol.region, offset: symbol.offset }
    }
}

pub struct Binding<'a> {
    pub module: &'a Module,
    pub object: &'a dyn ObjectCode,
    usage: Vec<Usage>,
    /// By symbol: where the symbol table puts it.
    named: Vec<Option<Spot>>,
    by_name: FxHashMap<&'a str, SymbolId>,
    /// By region: the symbols that lie in it.
    residents: Vec<Vec<SymbolId>>,
    /// By region: those of its residents that are constant, and those that are never read.
    special: Vec<[Vec<SymbolId>; 2]>,
    /// The object's local function symbols, in the order of their places.
    local_functions: Vec<&'a ImageSymbol>,
    lines: Lines,
}

impl<'a> Binding<'a> {
    pub fn new(module: &'a Module, object: &'a dyn ObjectCode) -> Self {
        let image = object.image();
        let mut by_stem: FxHashMap<&str, Vec<&ImageSymbol>> = FxHashMap::default();
        for symbol in &image.symbols {
            by_stem.entry(without_number(&symbol.name)).or_default().push(symbol);
        }
        let file_scope =
            module.ids().filter(|&id| !matches!(module[id].linkage, Linkage::InFunction(_) | Linkage::Anonymous));
        let by_name = file_scope.map(|id| (module[id].name.as_str(), module.resolve(id))).collect();
        let residents = vec![Vec::new(); image.regions.len()];
        let mut local_functions: Vec<_> = image.symbols.iter().filter(|it| it.is_function && !it.exported).collect();
        local_functions.sort_by_key(|symbol| (symbol.region, symbol.offset));
        let mut binding = Self {
            module,
            object,
            usage: usage::of(module),
            named: Vec::new(),
            by_name,
            residents,
            special: Vec::new(),
            local_functions,
            lines: Lines::new(&module.source),
        };
        let mut taken = Vec::new();
        for id in module.ids() {
            let spot = binding.locate(id, &by_stem, &taken);
            taken.extend(spot.filter(|_| matches!(module[id].linkage, Linkage::InFunction(_))));
            spot.into_iter().for_each(|spot| binding.residents[spot.region.index()].push(id));
            binding.named.push(spot);
        }
        let special = |residents: &Vec<SymbolId>| {
            [Self::is_constant, Self::is_never_read]
                .map(|is| residents.iter().copied().filter(|&id| is(&binding, id)).collect())
        };
        binding.special = binding.residents.iter().map(special).collect();
        binding
    }

    pub fn line(&self, offset: u32) -> u32 {
        self.lines.place(&self.module.source, offset).1
    }

    pub fn constants_in(&self, region: RegionId) -> &[SymbolId] {
        &self.special[region.index()][0]
    }

    pub fn never_read_in(&self, region: RegionId) -> &[SymbolId] {
        &self.special[region.index()][1]
    }

    /// GCC calls a function's static `name.3`, numbering from the last one, and Clang `function.name`.
    fn locate(&self, id: SymbolId, by_stem: &FxHashMap<&str, Vec<&ImageSymbol>>, taken: &[Spot]) -> Option<Spot> {
        let symbol = &self.module[id];
        let stem = |name: &str| by_stem.get(without_number(name)).into_iter().flatten().copied();
        let size = self.module.data(id).and_then(|data| data.size);
        let fits = |found: &&ImageSymbol| size.is_none_or(|size| size == found.size);
        match &symbol.linkage {
            Linkage::Anonymous => None,
            Linkage::InFunction(function) => {
                let mut numbered: Vec<_> =
                    stem(&symbol.name).filter(|found| found.name != symbol.name && !found.is_function).collect();
                numbered.sort_by_key(|found| std::cmp::Reverse((found.name.len(), &found.name)));
                let mut candidates =
                    stem(&format!("{function}.{}", symbol.name)).chain(numbered).filter(fits).map(Spot::from);
                candidates.find(|spot| !taken.contains(spot))
            }
            Linkage::Internal => {
                stem(&symbol.name).filter(fits).find(|found| found.name == symbol.name).map(Spot::from)
            }
            _ => stem(&symbol.name)
                .filter(|found| found.name == symbol.name)
                .max_by_key(|found| found.exported)
                .map(Spot::from),
        }
    }

    pub fn symbol(&self, name: &str) -> Option<SymbolId> {
        self.by_name.get(name).copied()
    }

    pub fn named_spot(&self, id: SymbolId) -> Option<Spot> {
        self.named[id.index()]
    }

    pub fn residents(&self, region: RegionId) -> &[SymbolId] {
        &self.residents[region.index()]
    }

    pub fn is_internal(&self, id: SymbolId) -> bool {
        matches!(self.module[id].linkage, Linkage::Internal | Linkage::InFunction(_) | Linkage::Anonymous)
    }

    /// Only the unit's own code can reach it.
    pub fn is_hidden(&self, id: SymbolId) -> bool {
        self.is_internal(id) && !self.usage[id.index()].escapes
    }

    /// No defined run changes it.
    pub fn is_constant(&self, id: SymbolId) -> bool {
        let unwritten = self.is_hidden(id) && !self.usage[id.index()].written;
        self.module.data(id).is_some_and(|data| !data.volatile && (data.constant || unwritten))
    }

    /// Its contents are its initialiser's, whatever is linked with it.
    pub fn is_known_constant(&self, id: SymbolId) -> bool {
        let given =
            self.module.data(id).is_some_and(|data| matches!(data.initial, Initial::Zero | Initial::Bytes { .. }));
        given && self.is_constant(id) && self.module[id].linkage != Linkage::Weak
    }

    pub fn is_never_read(&self, id: SymbolId) -> bool {
        self.is_hidden(id) && !self.usage[id.index()].read && self.module.data(id).is_some_and(|data| !data.volatile)
    }

    pub fn size(&self, id: SymbolId) -> Option<u64> {
        self.module.data(id).and_then(|data| data.size)
    }

    pub fn has_body(&self, id: SymbolId) -> bool {
        matches!(&self.module[id].kind, SymbolKind::Function(function) if function.definition.is_some())
    }

    pub fn is_undefined_in_object(&self, id: SymbolId) -> bool {
        self.named_spot(id).is_some_and(|spot| self.object.image()[spot.region].kind == RegionKind::External)
    }
}

fn without_number(name: &str) -> &str {
    match name.rsplit_once('.') {
        Some((stem, number)) if !number.is_empty() && number.bytes().all(|digit| digit.is_ascii_digit()) => stem,
        _ => name,
    }
}
