//! Which source each symbol of a linked image came from.
//!
//! A linker lists the local symbols of each input after a symbol that names its source. Mapping symbols are local, so
//! they also tell whose code lies at an address.

use std::collections::BTreeMap;
use std::path::Path;

use lockstep_semantics::image::ImageSymbol;
use object::elf;
use object::read::elf::Sym;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ArmObject;
use crate::program::Location;

/// An index into [`Origins::files`].
type File = usize;

#[derive(Clone, Debug, Default)]
pub struct Origins {
    /// The local symbols of the image from this index on are from this file.
    files: Vec<(usize, String)>,
    /// The file of each mapping symbol.
    code: BTreeMap<Location, File>,
    /// The indices of the symbols that were global in their objects, and that the linker has made local.
    localised: FxHashSet<usize>,
    /// The files that the object has been scoped to.
    ours: FxHashSet<File>,
    /// The symbols that scoping has renamed, each with the length of its name before.
    renamed: Vec<(usize, usize)>,
}

impl Origins {
    /// Takes each ELF symbol in turn, with the index that it would have in the image.
    pub fn note(&mut self, symbol: &impl Sym, name: &str, index: usize) {
        if symbol.st_type() == elf::STT_FILE {
            self.files.push((index, name.to_owned()));
        } else if symbol.is_local() && symbol.st_visibility() != elf::STV_DEFAULT {
            self.localised.insert(index);
        }
    }

    pub fn note_mapping_symbol(&mut self, at: Location) {
        self.code.extend(self.files.len().checked_sub(1).map(|file| (at, file)));
    }

    fn file_of(&self, index: usize) -> Option<File> {
        self.files.partition_point(|file| file.0 <= index).checked_sub(1)
    }

    fn file_at(&self, at: Location) -> Option<File> {
        self.code.range(..=at).next_back().filter(|(start, _)| start.region == at.region).map(|(_, &file)| file)
    }

    fn name(&self, file: Option<File>) -> &str {
        file.map_or("", |file| &self.files[file].1)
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
        symbol.exported || index.is_some_and(|index| self.program.origins.localised.contains(&index))
    }

    /// Whether the code of a linked image was generated at link time.
    pub fn is_optimised_at_link_time(&self) -> bool {
        let origins = &self.program.origins;
        let mut functions = self.program.functions.keys().filter(|&&at| !crate::flow::is_stub(&self.program, at));
        let is_made =
            |at: &Location| origins.file_at(*at).is_some_and(|file| is_made_at_link_time(&origins.files[file].1));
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
            Some(file) if !origins.files[file].1.is_empty() => file,
            _ if symbol.is_function => origins.file_at(self.program.entry(symbol).0)?,
            _ => listed.filter(|file| origins.ours.contains(file))?,
        };
        Some(origins.ours.contains(&file))
    }

    /// The local symbols that a source of this name may have given.
    pub fn local_symbols_of(&self, source: &str) -> impl Iterator<Item = &ImageSymbol> {
        let (files, symbols) = (&self.program.origins.files, &self.program.image.symbols);
        let mut stretches = vec![symbols.as_slice()];
        if self.program.linked {
            let ends = files.iter().skip(1).map(|file| file.0).chain([symbols.len()]);
            let named = files.iter().zip(ends).filter(|(file, _)| unit_name(&file.1) == unit_name(source));
            stretches = named.map(|(file, end)| &symbols[file.0..end]).collect();
        }
        let is_defined = |symbol: &&ImageSymbol| self.program.image[symbol.region].size > 0;
        stretches.into_iter().flatten().filter(|symbol| !symbol.exported).filter(is_defined)
    }

    /// Leaves the plain name of a static in a linked image to the one that is certainly from this source. The others
    /// become `name@file`.
    pub fn scope_to_source(&mut self, source: &str) {
        self.scope_to_unit(source, &[]);
    }

    /// As [`scope_to_source`](Self::scope_to_source). The functions that only this source defines tell it from
    /// another of its name.
    pub fn scope_to_unit(&mut self, source: &str, functions: &[&str]) {
        let origins = &self.program.origins;
        let mut files: FxHashSet<File> =
            (0..origins.files.len()).filter(|&file| unit_name(&origins.files[file].1) == unit_name(source)).collect();
        if files.len() != 1 {
            let functions: FxHashSet<&str> = functions.iter().copied().collect();
            let symbols = self.program.image.symbols.iter();
            let defined = symbols.filter(|it| it.exported && it.is_function && functions.contains(&*it.name));
            let mut homes: FxHashSet<File> =
                defined.filter_map(|it| origins.file_at(self.program.entry(it).0)).collect();
            homes.retain(|file| files.is_empty() || files.contains(file));
            if homes.len() == 1 {
                files = homes;
            }
        }
        self.scope_to(files);
    }

    /// As [`scope_to_source`](Self::scope_to_source), for sources that were optimised together at link time.
    pub fn scope_to_program(&mut self, sources: &[&str]) {
        let names: FxHashSet<_> = sources.iter().map(|source| unit_name(source)).collect();
        let files = &self.program.origins.files;
        let is_ours = |&file: &File| is_made_at_link_time(&files[file].1) || names.contains(&unit_name(&files[file].1));
        self.scope_to((0..files.len()).filter(is_ours).collect());
    }

    fn scope_to(&mut self, files: FxHashSet<File>) {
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
            let was_global = origins.localised.contains(&index) || symbol.name.starts_with("__") && symbol.is_function;
            if is_ours(index) { ours == 1 } else { was_global && all == 1 }
        };
        let kept: Vec<bool> = image.symbols.iter().enumerate().map(keeps_name).collect();
        let mut renamed = Vec::new();
        for (index, symbol) in image.symbols.iter_mut().enumerate().filter(|(index, _)| !kept[*index]) {
            renamed.push((index, symbol.name.len()));
            symbol.name.push('@');
            symbol.name.push_str(origins.name(origins.file_of(index)));
        }
        self.program.origins.renamed.extend(renamed);
    }

    /// Undoes scoping and reserved registers, so that an image serves its next source without being read again.
    pub fn forget_source(&mut self) {
        for (index, length) in self.program.origins.renamed.drain(..).rev() {
            self.program.image.symbols[index].name.truncate(length);
        }
        self.program.origins.ours.clear();
        self.program.reserved.clear();
    }
}
