//! Whether the object puts each definition where the source lets it. A proof takes addresses from the object, so it
//! stands only if these checks pass.

use std::collections::BTreeSet;

use lockstep_semantics::image::{ImageSymbol, RegionKind};
use lockstep_semantics::linking::{Phase, Schedule};
use lockstep_semantics::module::{Data, Initial, Linkage, SymbolId};

use super::{Binding, Spot, initial_parts, is_read_only};
use crate::findings::Obstacle;

/// The symbols between which a C library looks for each table, in whatever section a linker script puts it.
const TABLE_BOUNDS: [(Phase, &str, &str); 2] = [
    (Phase::BeforeMain, "__init_array_start", "__init_array_end"),
    (Phase::AfterMain, "__fini_array_start", "__fini_array_end"),
];

impl Binding<'_> {
    /// Why no proof can stand that takes the addresses of these globals.
    pub fn why_unusable(&self, used: impl IntoIterator<Item = SymbolId>) -> Option<Obstacle> {
        self.reachable(used).into_iter().find_map(|id| self.why_misplaced(id).or_else(|| self.why_starts_wrong(id)))
    }

    /// Why a function is not what its source declares, whatever its code does.
    pub fn why_misdeclared(&self, symbol: &ImageSymbol) -> Option<Obstacle> {
        let id = self.declared(&symbol.name)?;
        let start = Spot { region: symbol.region, offset: symbol.offset & !1 };
        let align = self.directives(id).and_then(|directives| directives.align).unwrap_or(1);
        let flaw = (self.wrong_binding(id))
            .or_else(|| self.wrong_section(id, start))
            .or_else(|| self.wrong_alignment(start, align))
            .or_else(|| self.wrong_schedule(id, symbol));
        flaw.map(|flaw| Obstacle::Undecided(format!("`{}` {flaw}", symbol.name)))
    }

    /// The symbols that these lead to through the initialisers of statics, and these.
    pub fn reachable(&self, roots: impl IntoIterator<Item = SymbolId>) -> BTreeSet<SymbolId> {
        let mut pending: Vec<SymbolId> = roots.into_iter().collect();
        let mut found = BTreeSet::new();
        while let Some(id) = pending.pop() {
            if let (true, Some(data)) = (found.insert(id), self.module.data(id)) {
                let targets = initial_parts(&data.initial).1.iter().map(|pointer| self.module.resolve(pointer.target));
                pending.extend(targets.filter(|&target| self.is_internal(target)));
            }
        }
        found
    }

    /// The functions of the unit that a proof takes for granted: those that it `called`, and the statics whose address
    /// it `used`.
    pub fn leans_on(&self, used: impl IntoIterator<Item = SymbolId>, called: &[String]) -> Vec<String> {
        let mut functions = self.reachable(used);
        functions.retain(|&id| self.has_body(id) && !self.is_undefined_in_object(id));
        functions.retain(|&id| {
            self.is_internal(id) && self.named_spot(id).is_some() || called.contains(&self.module[id].name)
        });
        functions.into_iter().map(|id| self.module[id].name.clone()).collect()
    }

    /// A proof lets a static hold anything, the same on both sides. That needs them to start alike.
    fn why_starts_wrong(&self, id: SymbolId) -> Option<Obstacle> {
        let data = self.module.data(id)?;
        if !self.is_internal(id) || self.is_constant(id) || self.is_never_read(id) {
            return None;
        }
        let differs =
            self.check_initial(id, self.named_spot(id)?).is_err() && !matches!(data.initial, Initial::Elsewhere);
        let name = &self.module[id].name;
        differs.then(|| Obstacle::Undecided(format!("no proof that the static `{name}` starts with the same value")))
    }

    fn why_misplaced(&self, id: SymbolId) -> Option<Obstacle> {
        let data = self.module.data(id)?;
        let spot = self.defined_spot(id).or(self.named_spot(id))?;
        let section = self.object.linking().section(spot.region);
        let name = &self.module[id].name;
        if let Some(what) = &section.unmodelled {
            return Some(Obstacle::Unsupported(format!("`{name}` lies under {what}")));
        }
        let region = &self.object.image()[spot.region];
        let is_frozen = is_read_only(region.kind) && !self.is_constant(id) && data.size.is_some_and(|size| size > 0);
        let is_defined = self.defined_spot(id).is_some();
        let flaw = match (data.thread_local, section.thread_local) {
            (true, false) => Some("is thread-local in the source alone".to_owned()),
            (false, true) => Some("is thread-local in the object alone".to_owned()),
            _ if is_frozen && section.writable && self.is_variable_of_image(id) => {
                Some(format!("may change, and lies in {}, which is taken as constant", region.name))
            }
            _ if !is_defined => None,
            _ if is_frozen => Some(format!("may be written, and lies in the read-only {}", region.name)),
            _ => (self.wrong_binding(id))
                .or_else(|| self.wrong_section(id, spot))
                .or_else(|| self.wrong_alignment(spot, data.align))
                .or_else(|| self.wrong_overlap(id, data, spot)),
        };
        flaw.map(|flaw| Obstacle::Undecided(format!("`{name}` {flaw}")))
    }

    /// A symbol that a linker script gives has no bytes of its own.
    fn is_variable_of_image(&self, id: SymbolId) -> bool {
        self.defined_spot(id).is_some()
            || self.object.image().symbol(&self.module[id].name).is_some_and(|it| it.size > 0)
    }

    fn wrong_binding(&self, id: SymbolId) -> Option<String> {
        let linking = self.object.linking();
        if linking.is_linked() {
            return None;
        }
        let symbol = self.definitions[id.index()]?;
        match &self.module[id].linkage {
            Linkage::Weak if !linking.weak.contains(&symbol.name) => Some("is weak in the source alone".into()),
            Linkage::External if linking.weak.contains(&symbol.name) => Some("is weak in the object alone".into()),
            Linkage::External | Linkage::Weak if !symbol.exported => Some("is not exported by the object".into()),
            Linkage::Internal | Linkage::InFunction(_) if symbol.exported => {
                Some("is static in the source alone".into())
            }
            _ => None,
        }
    }

    /// A linker script renames sections as it likes.
    fn wrong_section(&self, id: SymbolId, spot: Spot) -> Option<String> {
        let wanted = self.directives(id)?.section.as_ref().filter(|_| !self.object.linking().is_linked())?;
        let actual = &self.object.image()[spot.region].name;
        (actual != wanted).then(|| format!("belongs in {wanted}, and lies in {actual}"))
    }

    fn wrong_alignment(&self, spot: Spot, align: u64) -> Option<String> {
        (!self.is_aligned(spot, align))
            .then(|| format!("needs an alignment of {align}, which the object does not give it"))
    }

    pub(super) fn is_aligned(&self, spot: Spot, align: u64) -> bool {
        let region = &self.object.image()[spot.region];
        let base = region.address.unwrap_or(region.align);
        base.wrapping_add(spot.offset).is_multiple_of(align) && (region.address.is_some() || base >= align)
    }

    /// Compilers and linkers merge constants whose addresses they take not to matter.
    fn wrong_overlap(&self, id: SymbolId, data: &Data, spot: Spot) -> Option<String> {
        let own = self.definitions[id.index()]?;
        let size = data.size.filter(|&size| size > 0)?;
        let linking = self.object.linking();
        let may_share = |other: &ImageSymbol| {
            let is_alias = self.symbol(&other.name) == Some(id) || linking.weak.contains(&other.name);
            let must_differ = own.exported && other.exported && !linking.is_linked();
            let is_constant = is_read_only(self.object.image()[spot.region].kind) && !other.is_function;
            let is_same_place = other.offset == spot.offset;
            std::ptr::eq(other, own)
                || is_alias && is_same_place && other.size == own.size
                || is_constant && !must_differ
        };
        let other = self.symbols_over(spot, size).find(|other| !may_share(other))?;
        Some(format!("shares its bytes with `{}`", other.name))
    }

    /// The object's symbols that have a byte among `size` from a spot.
    fn symbols_over(&self, spot: Spot, size: u64) -> impl Iterator<Item = &ImageSymbol> {
        let end = spot.offset.saturating_add(size);
        let below = self.by_place.partition_point(|(it, _)| (it.region, start_of(it)) < (spot.region, end));
        let near = self.by_place[..below].iter().rev();
        let near = near.take_while(move |(it, reach)| it.region == spot.region && *reach > spot.offset);
        near.map(|(it, _)| *it).filter(move |it| start_of(it).saturating_add(it.size) > spot.offset)
    }

    fn wrong_schedule(&self, id: SymbolId, symbol: &ImageSymbol) -> Option<String> {
        let directives = self.directives.filter(|_| self.module.resolve(id) == id)?;
        let mut wanted = directives.get(&id).map(|it| it.schedules.clone()).unwrap_or_default();
        let is_linked = self.object.linking().is_linked();
        let is_ours = |target: Spot| target == symbol.into() || Some(target) == self.named_spot(id);
        let mut actual: Vec<_> =
            self.scheduled.iter().filter(|it| is_ours(it.function)).map(|it| it.schedule).collect();
        // The entry may be there for another name of the same code.
        let is_shared = |&other: &SymbolId| other != id && self.defined_spot(other) == Some(symbol.into());
        if wanted.is_empty() && directives.iter().any(|(other, it)| is_shared(other) && !it.schedules.is_empty()) {
            return None;
        }
        for schedules in [&mut wanted, &mut actual] {
            schedules.iter_mut().filter(|it| is_linked || it.priority == Some(65535)).for_each(|it| it.priority = None);
            schedules.sort_unstable();
        }
        let describe = |schedules: &[Schedule]| {
            let each = schedules.iter().map(|it| {
                let role = if it.phase == Phase::BeforeMain { "a constructor" } else { "a destructor" };
                it.priority.map_or(role.to_owned(), |priority| format!("{role} of priority {priority}"))
            });
            if schedules.is_empty() { "a plain function".to_owned() } else { each.collect::<Vec<_>>().join(" and ") }
        };
        (wanted != actual)
            .then(|| format!("is {} in the source, and {} in the object", describe(&wanted), describe(&actual)))
    }

    /// The entries of the object's tables of constructors and destructors.
    pub(super) fn table_entries(&self) -> Vec<Scheduled> {
        let (image, linking) = (self.object.image(), self.object.linking());
        let sections = linking.sections.iter().filter_map(|(&region, section)| Some((region, section.schedule?)));
        let mut tables: Vec<_> =
            sections.map(|(region, when)| (Spot { region, offset: 0 }, image[region].size, when)).collect();
        for (phase, start, end) in TABLE_BOUNDS.into_iter().filter(|_| linking.is_linked()) {
            if let (Some(start), Some(end)) = (image.symbol(start), image.symbol(end))
                && start.region == end.region
                && linking.section(start.region).schedule.is_none()
                && image[start.region].kind != RegionKind::External
            {
                tables.push((
                    start.into(),
                    end.offset.saturating_sub(start.offset),
                    Schedule { phase, priority: None },
                ));
            }
        }
        let mut entries = Vec::new();
        for (start, size, schedule) in tables {
            let size = size.min(image[start.region].bytes.len() as u64);
            for offset in (0..size).step_by(self.module.model.pointer_bytes as usize) {
                let slot = Spot { offset: start.offset.wrapping_add(offset), ..start };
                entries.extend(self.pointee(slot, 0).map(|function| Scheduled { slot, function, schedule }));
            }
        }
        // An entry that the source spells as a variable is compared as data.
        entries.retain(|entry| self.symbols_over(entry.slot, 1).next().is_none());
        entries
    }

    /// The entries of those tables that run a constructor or a destructor of this source.
    pub fn schedule_slots(&self) -> Vec<Spot> {
        let declared = self.directives.into_iter().flatten().filter(|(_, directives)| !directives.schedules.is_empty());
        let functions: Vec<Spot> = declared.filter_map(|(&id, _)| self.named_spot(id)).collect();
        self.scheduled.iter().filter(|entry| functions.contains(&entry.function)).map(|entry| entry.slot).collect()
    }
}

/// An entry in a table of constructors or destructors.
pub struct Scheduled {
    slot: Spot,
    function: Spot,
    schedule: Schedule,
}

fn start_of(symbol: &ImageSymbol) -> u64 {
    symbol.offset & !u64::from(symbol.is_function)
}

/// The symbols that have bytes, by place, each with the greatest end of it and those before it in its region.
pub fn by_place(symbols: &[ImageSymbol]) -> Vec<(&ImageSymbol, u64)> {
    // Clang's block of merged globals has a symbol around those of its parts.
    let sized = symbols.iter().filter(|symbol| symbol.size > 0 && !symbol.name.contains("_MergedGlobals"));
    let mut sorted: Vec<_> = sized.map(|symbol| (symbol, start_of(symbol).saturating_add(symbol.size))).collect();
    sorted.sort_by_key(|(symbol, _)| (symbol.region, start_of(symbol)));
    for index in 1..sorted.len() {
        if sorted[index - 1].0.region == sorted[index].0.region {
            sorted[index].1 = sorted[index].1.max(sorted[index - 1].1);
        }
    }
    sorted
}
