//! Which source each symbol of a linked image came from.

use std::path::Path;

use lockstep_semantics::image::ImageSymbol;
use object::elf;
use object::read::elf::Sym;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ArmObject;

#[derive(Clone, Debug, Default)]
pub struct Origins {
    /// The local symbols of the image from this index on are from this file.
    files: Vec<(usize, String)>,
    weak: FxHashSet<String>,
}

impl Origins {
    fn file_of(&self, index: usize) -> &str {
        self.files[..self.files.partition_point(|file| file.0 <= index)].last().map_or("", |file| &file.1)
    }

    /// Takes each ELF symbol in turn, with the index that it would have in the image.
    pub fn note(&mut self, symbol: &impl Sym, name: &str, index: usize) {
        if symbol.st_type() == elf::STT_FILE {
            self.files.push((index, name.to_owned()));
        } else if symbol.is_weak() {
            self.weak.insert(name.to_owned());
        }
    }
}

/// `main` for `src/main.c` and for `main.O2.i`.
fn unit_name(path: &str) -> Option<&std::ffi::OsStr> {
    Path::new(path).file_prefix()
}

impl ArmObject {
    /// In a linked image, whether no strong definition took the place of this one.
    pub fn is_weak(&self, name: &str) -> bool {
        self.program.origins.weak.contains(name)
    }

    /// Whether a local symbol came from this source, as far as the symbol table says. In an object all did.
    pub fn is_from_source(&self, symbol: &ImageSymbol, source: &str) -> bool {
        let Some(index) = self.program.image.symbols.element_offset(symbol) else { return false };
        !self.program.linked || unit_name(self.program.origins.file_of(index)) == unit_name(source)
    }

    /// Whether the linker made this function, to reach another that a branch cannot.
    pub fn is_veneer(&self, symbol: &ImageSymbol) -> bool {
        crate::flow::is_stub(&self.program, self.program.entry(symbol).0)
    }

    /// Leaves the plain name of a static in a linked image to the one that is certainly from this source. The others
    /// become `name@file`.
    pub fn scope_to_source(&mut self, source: &str) {
        if !self.program.linked {
            return;
        }
        let file_of = |index: usize| self.program.origins.file_of(index);
        let is_ours = |index: usize| file_of(index).is_empty() || unit_name(file_of(index)) == unit_name(source);
        let symbols = &mut self.program.image.symbols;
        // Two sources in different folders may share a name.
        let mut claims: FxHashMap<String, u32> = FxHashMap::default();
        for (_, symbol) in symbols.iter().enumerate().filter(|(index, symbol)| !symbol.exported && is_ours(*index)) {
            *claims.entry(symbol.name.clone()).or_default() += 1;
        }
        for (index, symbol) in symbols.iter_mut().enumerate() {
            let is_static = !symbol.exported && self.program.image.regions[symbol.region.index()].size > 0;
            if is_static && (!is_ours(index) || claims[&symbol.name] > 1) {
                symbol.name = format!("{}@{}", symbol.name, file_of(index));
            }
        }
    }
}
