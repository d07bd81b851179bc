//! The part of a linked image that one source has to do with. It has all the bytes and few of the symbols, so the work
//! on each source does not grow with the number of the others.

use std::collections::BTreeSet;

use lockstep_semantics::image::Image;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ArmObject;
use crate::identity::start_of;
use crate::program::{Location, Program};

/// What checking looks up by name, though no source names it.
const ALWAYS_KEPT: [&str; 5] =
    ["__stack_chk_guard", "__init_array_start", "__init_array_end", "__fini_array_start", "__fini_array_end"];

impl Program {
    pub fn symbols_named(&self, name: &str) -> &[usize] {
        let by_name = self.by_name.get_or_init(|| {
            let mut by_name: FxHashMap<String, Vec<usize>> = FxHashMap::default();
            for (index, symbol) in self.image.symbols.iter().enumerate() {
                by_name.entry(symbol.name.clone()).or_default().push(index);
            }
            by_name
        });
        by_name.get(name).map_or(&[], Vec::as_slice)
    }

    /// The symbols that hold a place, and if it is code, all the names of its function.
    fn symbols_over(&self, at: Location) -> impl Iterator<Item = usize> {
        let names = self.function_around(at).into_iter().flat_map(|start| &self.functions[&start]);
        names.copied().chain(self.symbols_overlapping(at..at.moved(1)))
    }

    /// `own` are the source's symbols, and `named` those of others that it declares. Code that the own ones reach
    /// without the source naming it may be lifted with them, so it is kept with all that it reaches in turn.
    fn reach_of(&self, own: &[usize], named: &[usize]) -> BTreeSet<usize> {
        let symbols = &self.image.symbols;
        let mut kept: BTreeSet<usize> = own.iter().chain(named).copied().collect();
        for &index in named {
            kept.extend(self.functions.get(&start_of(&symbols[index])).into_iter().flatten());
        }
        let mut followed: FxHashSet<usize> = kept.iter().copied().collect();
        let mut pending = own.to_vec();
        while let Some(index) = pending.pop() {
            for reference in self.references_from(self.extent_of(&symbols[index])) {
                for other in self.symbols_over(reference.to) {
                    kept.insert(other);
                    pending.extend((symbols[other].is_function && followed.insert(other)).then_some(other));
                }
            }
        }
        for symbol in own.iter().map(|&index| &symbols[index]) {
            let extent = self.extent_of(symbol);
            // A flexible array may reach past its symbol, into the next one.
            kept.extend(self.symbols_overlapping(extent.start..extent.end.moved(1)));
            if symbol.is_function && !symbol.exported {
                let callers = self.references_to(extent.start, symbol.size).iter();
                kept.extend(callers.flat_map(|reference| self.symbols_over(reference.from)));
                kept.extend(self.callers(symbol).into_iter().flatten().filter_map(|it| symbols.element_offset(it)));
            }
        }
        kept
    }

    fn with_only(&self, kept: &BTreeSet<usize>) -> Program {
        let symbols: Vec<_> = kept.iter().map(|&index| self.image.symbols[index].clone()).collect();
        let mut excerpt = Program {
            image: Image { regions: self.image.regions.clone(), symbols },
            linking: self.linking.clone(),
            fixups: self.fixups.clone(),
            contents: self.contents.clone(),
            functions: Default::default(),
            origins: self.origins.of_only(kept),
            reserved: self.reserved.clone(),
            addresses_taken: Default::default(),
            references: self.references().clone().into(),
            chip: self.chip.clone(),
            transcripts: Default::default(),
            by_place: Default::default(),
            by_name: Default::default(),
            ..*self
        };
        excerpt.index_functions();
        excerpt
    }
}

impl ArmObject {
    /// A linked image as one source sees it, as after [`scope_to_source`](Self::scope_to_source). What it `defines`
    /// for good tells it from another source of its name; it `declares` its other global names.
    pub fn excerpt(&self, source: &str, defines: &[&str], declares: &[&str]) -> ArmObject {
        let program = &self.program;
        let files = program.files_of(source, defines);
        let named = |name: &&str| program.symbols_named(name).iter().copied();
        let weak = declares.iter().filter(|name| self.is_weak(name));
        let local = files.iter().flat_map(|&file| program.symbols_of(file));
        let own: Vec<usize> = local.chain(defines.iter().chain(weak).flat_map(named)).collect();
        let named: Vec<usize> = declares.iter().chain(&ALWAYS_KEPT).flat_map(named).collect();
        let mut excerpt = ArmObject::new(program.with_only(&program.reach_of(&own, &named)));
        excerpt.scope_to(files);
        excerpt
    }
}
