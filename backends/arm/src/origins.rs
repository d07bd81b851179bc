//! Which source each symbol of a linked image came from.
//!
//! A linker lists the local symbols of each input after a symbol that names its source. Mapping symbols are local, so
//! they also tell whose code lies at an address.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use lockstep_semantics::image::ImageSymbol;
use object::elf;
use object::read::elf::Sym;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ArmObject;
use crate::program::{Location, Program};

/// An index into [`Table::files`].
pub type File = usize;

#[derive(Clone, Debug, Default)]
pub struct Origins {
    /// Of the whole image, which its excerpts share.
    table: Arc<Table>,
    /// In an excerpt, the index that each symbol has in the whole.
    whole_indices: Option<Vec<usize>>,
    /// The files that the object has been scoped to.
    ours: FxHashSet<File>,
}

#[derive(Clone, Debug, Default)]
struct Table {
    /// The local symbols of the image from this index on are from this file.
    files: Vec<(usize, String)>,
    by_unit_name: FxHashMap<OsString, Vec<File>>,
    /// The file of each mapping symbol.
    code: BTreeMap<Location, File>,
    /// The indices of the symbols that were global in their objects, and that the linker has made local.
    localised: FxHashSet<usize>,
}

impl Origins {
    /// Takes each ELF symbol in turn, with the index that it would have in the image.
    pub fn note(&mut self, symbol: &impl Sym, name: &str, index: usize) {
        let table = Arc::make_mut(&mut self.table);
        if symbol.st_type() == elf::STT_FILE {
            if let Some(unit) = unit_name(name) {
                table.by_unit_name.entry(unit.to_owned()).or_default().push(table.files.len());
            }
            table.files.push((index, name.to_owned()));
        } else if symbol.is_local() && symbol.st_visibility() != elf::STV_DEFAULT {
            table.localised.insert(index);
        }
    }

    pub fn note_mapping_symbol(&mut self, at: Location) {
        let table = Arc::make_mut(&mut self.table);
        table.code.extend(table.files.len().checked_sub(1).map(|file| (at, file)));
    }

    /// For an excerpt that has the symbols at these indices.
    pub fn of_only(&self, kept: &BTreeSet<usize>) -> Origins {
        let whole_indices = Some(kept.iter().map(|&index| self.in_whole(index)).collect());
        Origins { table: self.table.clone(), whole_indices, ours: FxHashSet::default() }
    }

    fn in_whole(&self, index: usize) -> usize {
        self.whole_indices.as_ref().map_or(index, |indices| indices[index])
    }

    fn file_of(&self, index: usize) -> Option<File> {
        self.table.files.partition_point(|file| file.0 <= self.in_whole(index)).checked_sub(1)
    }

    fn file_at(&self, at: Location) -> Option<File> {
        self.table.code.range(..=at).next_back().filter(|(start, _)| start.region == at.region).map(|(_, &file)| file)
    }

    fn name(&self, file: Option<File>) -> &str {
        file.map_or("", |file| &self.table.files[file].1)
    }

    fn is_localised(&self, index: usize) -> bool {
        self.table.localised.contains(&self.in_whole(index))
    }

    fn files_named(&self, source: &str) -> &[File] {
        unit_name(source).and_then(|unit| self.table.by_unit_name.get(unit)).map_or(&[], Vec::as_slice)
    }
}

impl Program {
    /// The indices of the local symbols of a file.
    pub fn symbols_of(&self, file: File) -> impl Iterator<Item = usize> {
        let origins = &self.origins;
        let position =
            |whole: usize| origins.whole_indices.as_ref().map_or(whole, |it| it.partition_point(|&it| it < whole));
        let end = origins.table.files.get(file + 1).map_or(self.image.symbols.len(), |next| position(next.0));
        (position(origins.table.files[file].0)..end).take_while(|&index| !self.image.symbols[index].exported)
    }

    /// The file of a source's name. Among several or none, that which holds the functions that it `defines`.
    pub fn files_of(&self, source: &str, defines: &[&str]) -> FxHashSet<File> {
        let named: FxHashSet<File> = self.origins.files_named(source).iter().copied().collect();
        if named.len() == 1 {
            return named;
        }
        let symbols = defines.iter().flat_map(|name| self.symbols_named(name)).map(|&index| &self.image.symbols[index]);
        let functions = symbols.filter(|symbol| symbol.exported && symbol.is_function);
        let mut homes: FxHashSet<File> = functions.filter_map(|it| self.origins.file_at(self.entry(it).0)).collect();
        homes.retain(|file| named.is_empty() || named.contains(file));
        if homes.len() == 1 { homes } else { named }
    }
}

/// `main` for `src/main.c` and for `main.O2.i`.
fn unit_name(path: &str) -> Option<&std::ffi::OsStr> {
    Path::new(path).file_prefix()
}

/// What GCC and LLVM call the objects that they make while linking. GNU ld leaves GCC's without a name.
fn is_made_at_link_time(file: &str) -> bool {
    matches!(file, "" | "<artificial>" | "ld-temp.o") || file.contains(".ltrans")
}

impl ArmObject {
    /// In a linked image, whether no strong definition took the place of this one.
    pub fn is_weak(&self, name: &str) -> bool {
        self.program.linking.weak.contains(name)
    }

    /// Whether the linker made this function, to reach another that a branch cannot.
    pub fn is_veneer(&self, symbol: &ImageSymbol) -> bool {
        crate::flow::is_stub(&self.program, self.program.entry(symbol).0)
    }

    /// Whether other objects could name the symbol, before the linker made the hidden ones local.
    pub fn was_global(&self, symbol: &ImageSymbol) -> bool {
        let index = self.program.image.symbols.element_offset(symbol);
        symbol.exported || index.is_some_and(|index| self.program.origins.is_localised(index))
    }

    /// Whether the code of a linked image was generated at link time.
    pub fn is_optimised_at_link_time(&self) -> bool {
        let origins = &self.program.origins;
        let mut functions = self.program.functions.keys().filter(|&&at| !crate::flow::is_stub(&self.program, at));
        let is_made =
            |at: &Location| origins.file_at(*at).is_some_and(|file| is_made_at_link_time(&origins.table.files[file].1));
        self.program.linked && functions.any(is_made)
    }

    /// Whether a symbol came from the sources in scope. `None` where the symbol table does not say.
    pub fn is_in_scope(&self, symbol: &ImageSymbol) -> Option<bool> {
        if !self.program.linked {
            return Some(true);
        }
        let origins = &self.program.origins;
        let listed = origins.file_of(self.program.image.symbols.element_offset(symbol)?).filter(|_| !symbol.exported);
        let file = match listed {
            Some(file) if !origins.table.files[file].1.is_empty() => file,
            _ if symbol.is_function => origins.file_at(self.program.entry(symbol).0)?,
            _ => listed.filter(|file| origins.ours.contains(file))?,
        };
        Some(origins.ours.contains(&file))
    }

    /// The local symbols that a source of this name may have given.
    pub fn local_symbols_of(&self, source: &str) -> impl Iterator<Item = &ImageSymbol> {
        let program = &self.program;
        let indices: Vec<usize> = match program.linked {
            true => program.origins.files_named(source).iter().flat_map(|&file| program.symbols_of(file)).collect(),
            false => (0..program.image.symbols.len()).collect(),
        };
        let symbols = indices.into_iter().map(|index| &program.image.symbols[index]);
        symbols.filter(|symbol| !symbol.exported && program.image[symbol.region].size > 0)
    }

    /// Leaves the plain name of a static in a linked image to the one that is certainly from this source. The others
    /// become `name@file`.
    pub fn scope_to_source(&mut self, source: &str) {
        self.scope_to(self.program.files_of(source, &[]));
    }

    /// As [`scope_to_source`](Self::scope_to_source), for sources that were optimised together at link time.
    pub fn scope_to_program(&mut self, sources: &[&str]) {
        let names: FxHashSet<_> = sources.iter().map(|source| unit_name(source)).collect();
        let files = &self.program.origins.table.files;
        let is_ours = |&file: &File| is_made_at_link_time(&files[file].1) || names.contains(&unit_name(&files[file].1));
        self.scope_to((0..files.len()).filter(is_ours).collect());
    }

    pub(crate) fn scope_to(&mut self, files: FxHashSet<File>) {
        if !self.program.linked {
            return;
        }
        self.program.origins.ours = files;
        let origins = &self.program.origins;
        let image = &mut self.program.image;
        let is_ours = |index: usize| {
            let file = origins.file_of(index);
            origins.name(file).is_empty() || file.is_some_and(|file| origins.ours.contains(&file))
        };
        // How many local symbols of each name are ours, and how many there are.
        let mut claims: FxHashMap<&str, (u32, u32)> = FxHashMap::default();
        for (index, symbol) in image.symbols.iter().enumerate().filter(|(_, symbol)| !symbol.exported) {
            let claim = claims.entry(&symbol.name).or_default();
            claim.0 += u32::from(is_ours(index));
            claim.1 += 1;
        }
        let keeps_name = |(index, symbol): (usize, &ImageSymbol)| {
            if symbol.exported || image.regions[symbol.region.index()].size == 0 {
                return true;
            }
            let (ours, all) = claims[&*symbol.name];
            let was_global = origins.is_localised(index) || symbol.name.starts_with("__") && symbol.is_function;
            if is_ours(index) { ours == 1 } else { was_global && all == 1 }
        };
        let kept: Vec<bool> = image.symbols.iter().enumerate().map(keeps_name).collect();
        for (index, symbol) in image.symbols.iter_mut().enumerate().filter(|(index, _)| !kept[*index]) {
            symbol.name.push('@');
            symbol.name.push_str(origins.name(origins.file_of(index)));
        }
        self.program.by_name.take();
    }
}
