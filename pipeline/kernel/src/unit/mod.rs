//! How the globals of a source correspond to the bytes of its object.

mod data;
mod flags;
mod guard;
mod placement;
mod statics;
mod usage;
mod weak;

pub use data::{Mismatch, initial_parts, is_read_only};
use lockstep_semantics::image::{ImageSymbol, ObjectCode, RegionId, RegionKind};
use lockstep_semantics::lines::Lines;
use lockstep_semantics::linking::{Directives, SymbolDirectives};
use lockstep_semantics::module::{Initial, Linkage, Module, SymbolId, SymbolKind};
use rustc_hash::FxHashMap;
use usage::Usage;

/// Rewrites the source so that its statics and weak symbols have the form that the object gives them. Its behaviour
/// stays the same.
pub fn match_statics(module: &mut Module, object: &dyn ObjectCode) {
    weak::settle(module, object);
    guard::settle(module, object);
    flags::shrink_to_flags(module, object);
}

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
    /// `None` if the front end did not say, which is not the same as there being none.
    directives: Option<&'a SymbolDirectives>,
    /// By symbol: where the object's references to it lead. For a weak definition that is an undefined symbol.
    named: Vec<Option<Spot>>,
    /// By symbol: the object's symbol for what the source defines.
    definitions: Vec<Option<&'a ImageSymbol>>,
    by_place: Vec<(&'a ImageSymbol, u64)>,
    scheduled: Vec<placement::Scheduled>,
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
    pub fn new(module: &'a Module, directives: Option<&'a SymbolDirectives>, object: &'a dyn ObjectCode) -> Self {
        let image = object.image();
        let mut by_stem: FxHashMap<&str, Vec<&ImageSymbol>> = FxHashMap::default();
        for symbol in &image.symbols {
            by_stem.entry(without_number(&symbol.name)).or_default().push(symbol);
        }
        let file_scope =
            module.ids().filter(|&id| !matches!(module[id].linkage, Linkage::InFunction(_) | Linkage::Anonymous));
        let by_name = file_scope.map(|id| (module[id].name.as_str(), id)).collect();
        let residents = vec![Vec::new(); image.regions.len()];
        let mut local_functions: Vec<_> = image.symbols.iter().filter(|it| it.is_function && !it.exported).collect();
        local_functions.sort_by_key(|symbol| (symbol.region, symbol.offset));
        let mut binding = Self {
            module,
            object,
            usage: usage::of(module),
            directives,
            named: Vec::new(),
            definitions: Vec::new(),
            by_place: placement::by_place(&image.symbols),
            scheduled: Vec::new(),
            by_name,
            residents,
            special: Vec::new(),
            local_functions,
            lines: Lines::new(&module.source),
        };
        let mut taken = Vec::new();
        for id in module.ids() {
            let found = binding.locate(id, &by_stem, &taken);
            let is_external = |symbol: &&ImageSymbol| image[symbol.region].kind == RegionKind::External;
            let is_replaceable = |symbol: &&ImageSymbol| object.linking().weak.contains(&symbol.name);
            let stand_in = found.filter(is_replaceable).and_then(|weak| {
                by_stem[without_number(&weak.name)].iter().copied().filter(is_external).find(|it| it.name == weak.name)
            });
            let spot = stand_in.or(found).map(Spot::from);
            binding.definitions.push(found.filter(|symbol| !is_external(symbol) && binding.is_defined(id)));
            taken.extend(spot.filter(|_| matches!(module[id].linkage, Linkage::InFunction(_))));
            spot.into_iter().for_each(|spot| binding.residents[spot.region.index()].push(id));
            binding.named.push(spot);
        }
        let special = |residents: &Vec<SymbolId>| {
            [Self::is_constant, Self::is_never_read]
                .map(|is| residents.iter().copied().filter(|&id| is(&binding, id)).collect())
        };
        binding.special = binding.residents.iter().map(special).collect();
        binding.scheduled = binding.table_entries();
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
    fn locate(
        &self,
        id: SymbolId,
        by_stem: &FxHashMap<&str, Vec<&'a ImageSymbol>>,
        taken: &[Spot],
    ) -> Option<&'a ImageSymbol> {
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
                let mut candidates = stem(&format!("{function}.{}", symbol.name)).chain(numbered).filter(fits);
                candidates.find(|&found| !taken.contains(&found.into()))
            }
            // In an image, an exported symbol of its name is another unit's.
            Linkage::Internal => {
                let namesakes = stem(&symbol.name).filter(fits).filter(|found| found.name == symbol.name);
                namesakes
                    .filter(|found| !found.exported || !self.object.linking().is_linked())
                    .min_by_key(|it| it.exported)
            }
            _ => stem(&symbol.name).filter(|found| found.name == symbol.name).max_by_key(|found| found.exported),
        }
    }

    /// The file-scope symbol of this name, with aliases followed.
    pub fn symbol(&self, name: &str) -> Option<SymbolId> {
        self.declared(name).map(|id| self.module.resolve(id))
    }

    fn declared(&self, name: &str) -> Option<SymbolId> {
        self.by_name.get(name).copied()
    }

    pub fn named_spot(&self, id: SymbolId) -> Option<Spot> {
        self.named[id.index()]
    }

    /// The object's symbol for a definition of the source.
    pub fn definition(&self, id: SymbolId) -> Option<&'a ImageSymbol> {
        self.definitions[id.index()]
    }

    fn defined_spot(&self, id: SymbolId) -> Option<Spot> {
        self.definition(id).map(Spot::from)
    }

    fn is_defined(&self, id: SymbolId) -> bool {
        match self.module.data(id) {
            Some(data) => !matches!(data.initial, Initial::Elsewhere),
            None => self.has_body(self.module.resolve(id)) && self.module[id].linkage != Linkage::Inline,
        }
    }

    fn directives(&self, id: SymbolId) -> Option<&'a Directives> {
        self.directives?.get(&id)
    }

    pub fn is_allocator(&self, id: SymbolId) -> bool {
        self.directives(id).is_some_and(|directives| directives.is_allocator)
    }

    /// Code that the source does not show may reach it, by its name or by its section.
    pub fn is_handed_over(&self, id: SymbolId) -> bool {
        self.module.data(id).is_some_and(|data| data.exposed)
            || self.directives(id).is_some_and(|it| it.section.is_some())
    }

    /// Which symbol it is rests on the compiler's habits, since another static has its name.
    pub fn is_guessed(&self, id: SymbolId) -> bool {
        let stem = |id: SymbolId| self.module[id].name.split('.').next();
        let is_namesake = |other: SymbolId| other != id && stem(other) == stem(id);
        let is_renamed = self.module[id].name.contains('.')
            || self.definition(id).is_some_and(|it| without_number(&it.name) != it.name);
        self.module[id].linkage != Linkage::Anonymous && is_renamed && self.module.ids().any(is_namesake)
    }

    /// A weak symbol may be null, unless the unit defines it, and a weak function may be an alias of another.
    pub fn may_have_no_bytes(&self, id: SymbolId) -> bool {
        self.module[id].linkage == Linkage::Weak && (self.module.data(id).is_none() || !self.is_defined(id))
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
        given && self.is_constant(id) && self.module[id].linkage != Linkage::Weak && !self.is_set_at_start_up(id)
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
