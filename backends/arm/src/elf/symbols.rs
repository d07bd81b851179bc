//! Reads the symbol table.

use lockstep_semantics::image::{ImageSymbol, Region, RegionId, RegionKind, Relocation};
use object::LittleEndian as LE;
use object::read::elf::{FileHeader, SectionHeader, Sym, SymbolTable};
use object::{SymbolIndex, elf};

use super::{Purpose, Reader, alignment, external_region, zeroed_region};
use crate::Error;
use crate::program::{Isa, Location};
use crate::references::Use;

/// What a relocation gets from a symbol.
#[derive(Clone, Copy, Default)]
pub struct Resolved {
    /// `None` in a section that is not loaded.
    pub pointer: Option<Location>,
    /// Its index in the image.
    pub symbol: Option<usize>,
}

impl<Elf: FileHeader<Endian = LE>> Reader<'_, Elf> {
    pub(super) fn load_symbols(&mut self, table: &SymbolTable<Elf>) -> Result<Vec<Resolved>, Error> {
        let mut resolved = Vec::with_capacity(table.len());
        for (index, symbol) in table.enumerate() {
            let name = String::from_utf8_lossy(table.symbol_name(LE, symbol)?);
            if name == "__gnu_lto_slim" {
                return Err(Error::LinkTimeBitcode);
            }
            let pointer = self.symbol_pointer(table, index, &name)?;
            self.program.origins.note(symbol, &name, self.program.image.symbols.len());
            self.note_binding(symbol, &name, pointer);
            let added = pointer.and_then(|pointer| self.add_symbol(symbol, &name, pointer));
            let is_replaceable = self.purpose != Purpose::WholeProgram && !self.program.linked && symbol.is_weak();
            resolved.push(match added {
                Some(_) if is_replaceable && !symbol.is_undefined(LE) => self.stand_in(symbol, &name),
                _ => Resolved { pointer, symbol: added },
            });
        }
        self.program.index_functions();
        Ok(resolved)
    }

    /// A linker script's marks have no type either, and may lie in code. In an image, such a symbol is a function only
    /// if something jumps there and no other function starts there.
    pub(super) fn tell_marks_from_functions(&mut self) {
        let program = &mut self.program;
        let is_mark = |index: &usize| {
            let start = program.entry(&program.image.symbols[*index]).0;
            let is_shared =
                program.functions[&start].iter().any(|other| self.untyped_entries.binary_search(other).is_err());
            is_shared || program.references_to(start, 1).iter().all(|reference| reference.usage != Use::Jump)
        };
        let marks: Vec<usize> = self.untyped_entries.iter().copied().filter(is_mark).collect();
        for index in marks {
            let symbol = &mut program.image.symbols[index];
            symbol.is_function = false;
            symbol.offset &= !1;
        }
        program.functions.clear();
        program.index_functions();
    }

    fn note_binding(&mut self, symbol: &Elf::Sym, name: &str, pointer: Option<Location>) {
        let linking = &mut self.program.linking;
        match symbol.st_bind() {
            elf::STB_LOCAL | elf::STB_GLOBAL => {}
            elf::STB_WEAK => _ = linking.weak.insert(unversioned(name).to_owned()),
            other => _ = linking.unmodelled.get_or_insert(format!("the binding {other} of the symbol {name}")),
        }
        let has_no_section = symbol.is_undefined(LE) || symbol.is_common(LE);
        if let Some(pointer) = pointer.filter(|_| has_no_section && symbol.st_type() == elf::STT_TLS) {
            linking.sections.entry(pointer.region).or_default().thread_local = true;
        }
    }

    /// An undefined symbol for whichever definition of a weak one the linker takes.
    fn stand_in(&mut self, symbol: &Elf::Sym, name: &str) -> Resolved {
        let name = unversioned(name);
        let region = self.external(name);
        self.program.linking.sections.entry(region).or_default().thread_local = symbol.st_type() == elf::STT_TLS;
        let symbols = &mut self.program.image.symbols;
        symbols.push(ImageSymbol {
            name: name.into(),
            region,
            offset: 0,
            size: 0,
            is_function: false,
            exported: false,
        });
        Resolved { pointer: Some(Location { region, offset: 0 }), symbol: Some(symbols.len() - 1) }
    }

    pub(super) fn symbol_pointer(
        &mut self,
        table: &SymbolTable<Elf>,
        index: SymbolIndex,
        name: &str,
    ) -> Result<Option<Location>, Error> {
        let Ok(symbol) = table.symbol(index) else { return Ok(None) };
        let value: u64 = symbol.st_value(LE).into();
        let region = match symbol.st_shndx(LE) {
            _ if symbol.st_type() == elf::STT_FILE => return Ok(None),
            elf::SHN_UNDEF => self.external(unversioned(name)),
            // The symbol is on a resolver, and the function that it will choose is not known.
            _ if symbol.st_type() == elf::STT_GNU_IFUNC => {
                let chosen = self.resolvers.entry(value).or_insert_with(|| unversioned(name).into());
                if chosen.starts_with('_') || matches!(&**chosen, "index" | "rindex" | "bcmp") {
                    *chosen = unversioned(name).into();
                }
                self.external(unversioned(name))
            }
            elf::SHN_ABS => self.program.add_region(Region { address: Some(value), ..external_region(name) }),
            elf::SHN_COMMON => {
                let (size, align) = (symbol.st_size(LE).into(), alignment(value, name)?);
                self.program.add_region(zeroed_region(name, RegionKind::Writable, size, align))
            }
            _ => {
                let Some(section) = table.symbol_section(LE, symbol, index)? else { return Ok(None) };
                let header = self.sections.section(section)?;
                let address: u64 = header.sh_addr(LE).into();
                // A linker script may put a mark in a table that is only for tools, as `__exidx_start` is.
                let is_loaded = header.sh_flags(LE).into() & u64::from(elf::SHF_ALLOC) != 0;
                let is_mark = symbol.st_type() == elf::STT_NOTYPE && !name.starts_with(['$', '.']);
                if self.program.linked && is_loaded && is_mark && self.placed[section.0].is_none() {
                    let region = self.program.add_region(Region { address: Some(value), ..external_region(name) });
                    return Ok(Some(Location { region, offset: 0 }));
                }
                return Ok(self.placed[section.0].map(|start| match symbol.st_type() {
                    _ if !self.program.linked => start.moved(value as i64),
                    elf::STT_TLS => Location { offset: value as i64, ..start },
                    _ => start.moved(value.wrapping_sub(address) as i64),
                }));
            }
        };
        Ok(Some(Location { region, offset: 0 }))
    }

    /// The region of an undefined symbol.
    pub(super) fn external(&mut self, name: &str) -> RegionId {
        if let Some(&region) = self.externals.get(name) {
            return region;
        }
        let region = if name == "__stack_chk_guard" { self.stack_guard(name) } else { external_region(name) };
        let region = self.program.add_region(region);
        self.externals.insert(name.into(), region);
        region
    }

    /// The stack protector's secret is unknown, and nothing changes it.
    fn stack_guard(&mut self, name: &str) -> Region {
        let size = self.program.target.pointer_bytes();
        let target = Some(self.program.add_region(external_region("<stack canary>")));
        Region {
            bytes: vec![0; size as usize],
            relocations: vec![Relocation { offset: 0, size, target, relative_to: None, addend: 0 }],
            ..zeroed_region(name, RegionKind::ReadOnly, size, size)
        }
    }

    fn add_symbol(&mut self, symbol: &Elf::Sym, name: &str, at: Location) -> Option<usize> {
        if symbol.is_local() && symbol.st_type() == elf::STT_NOTYPE {
            if let Some(content) = mapping_symbol(name) {
                std::sync::Arc::make_mut(&mut self.program.contents).insert(at, content);
                self.program.origins.note_mapping_symbol(at);
                return None;
            } else if name.starts_with(".L") {
                return None;
            }
        }
        if name.is_empty() || symbol.st_type() == elf::STT_SECTION {
            return None;
        }
        // Assembly often leaves out the type of a global function.
        let untyped_entry = symbol.st_type() == elf::STT_NOTYPE && !symbol.is_local() && self.program.is_code(at);
        let is_function = self.program.image[at.region].kind != RegionKind::External
            && (symbol.st_type() == elf::STT_FUNC || untyped_entry);
        let thumb = untyped_entry && self.program.content(at) == Some(Some(Isa::Thumb));
        if untyped_entry {
            self.untyped_entries.push(self.program.image.symbols.len());
        }
        self.program.image.symbols.push(ImageSymbol {
            name: unversioned(name).into(),
            region: at.region,
            offset: at.offset as u64 | u64::from(thumb),
            size: symbol.st_size(LE).into(),
            is_function,
            exported: !symbol.is_local() && !symbol.is_undefined(LE) && symbol.st_type() != elf::STT_GNU_IFUNC,
        });
        Some(self.program.image.symbols.len() - 1)
    }
}

/// What `$x`, `$a`, `$t` or `$d` says follows it.
fn mapping_symbol(name: &str) -> Option<Option<Isa>> {
    match name.split('.').next()? {
        "$x" => Some(Some(Isa::A64)),
        "$a" => Some(Some(Isa::A32)),
        "$t" => Some(Some(Isa::Thumb)),
        "$d" => Some(None),
        _ => None,
    }
}

/// A linker writes `puts@GLIBC_2.17` for `puts`.
fn unversioned(name: &str) -> &str {
    name.split_once('@').map_or(name, |(name, _)| name)
}
