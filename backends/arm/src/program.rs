//! What lifting needs to know of an object: its image, which bytes are code, and the relocations in that code.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use lockstep_semantics::bits::{Width, signed};
use lockstep_semantics::image::{Image, ImageSymbol, RegionId, RegionKind};
use lockstep_semantics::linking::Linking;
use lockstep_system::Profile;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Isa {
    A64,
    A32,
    Thumb,
}

impl Isa {
    pub fn name(self) -> &'static str {
        match self {
            Isa::A64 => "AArch64",
            Isa::A32 => "A32",
            Isa::Thumb => "Thumb",
        }
    }
}

/// The processor and the variant of the ABI that an object was built for.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub pointer_width: Width,
    pub profile: Profile,
    pub interworking: Interworking,
    /// The build attribute `Tag_CPU_arch`, or zero.
    pub architecture: u64,
    pub extensions: crate::chip::Extensions,
    /// The size of the AArch32 floating-point register file in words: 0, 32 or 64.
    pub float_words: u32,
    pub hard_float: bool,
    pub short_enums: bool,
    pub wchar_bytes: u64,
}

impl Target {
    pub const AARCH64: Target =
        Target { pointer_width: 64, profile: Profile::AArch64, float_words: 0, ..Target::AARCH32 };
    pub const AARCH32: Target = Target {
        pointer_width: 32,
        profile: Profile::Application,
        interworking: Interworking::Arithmetic,
        architecture: 0,
        extensions: crate::chip::Extensions {
            float_version: 0,
            single_precision_only: false,
            division: false,
            signal_processing: false,
        },
        float_words: 64,
        hard_float: false,
        short_enums: false,
        wchar_bytes: 4,
    };

    pub fn is_64(&self) -> bool {
        self.pointer_width == 64
    }

    /// From ARMv4T to ARMv6, ARMv6-M, and the baseline of ARMv8-M.
    pub fn is_thumb1(&self) -> bool {
        matches!(self.architecture, 2..=7 | 9 | 11 | 12 | 16)
    }

    pub fn pointer_bytes(&self) -> u64 {
        u64::from(self.pointer_width / 8)
    }
}

/// Which writes to the program counter choose between A32 and Thumb. Each level includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Interworking {
    /// `bx`, from ARMv4T.
    Exchange,
    /// Loads, from ARMv5T.
    Loads,
    /// Data processing in A32, from ARMv7.
    Arithmetic,
    /// The processor has one instruction set, so every caller uses it.
    Needless,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Location {
    pub region: RegionId,
    pub offset: i64,
}

impl Location {
    pub fn moved(self, bytes: i64) -> Location {
        Location { offset: self.offset.wrapping_add(bytes), ..self }
    }
}

/// A value that the linker settles: the address of `plus`, less that of `minus`, plus `addend`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkValue {
    pub plus: Option<RegionId>,
    pub minus: Option<RegionId>,
    pub addend: i64,
}

impl LinkValue {
    pub fn constant(addend: i64) -> LinkValue {
        LinkValue { addend, ..LinkValue::default() }
    }

    pub fn moved(self, bytes: i64) -> LinkValue {
        LinkValue { addend: self.addend.wrapping_add(bytes), ..self }
    }

    pub fn between(to: Location, from: Location) -> LinkValue {
        LinkValue { plus: Some(to.region), minus: Some(from.region), addend: to.offset.wrapping_sub(from.offset) }
    }
}

impl From<Location> for LinkValue {
    fn from(location: Location) -> LinkValue {
        LinkValue { plus: Some(location.region), minus: None, addend: location.offset }
    }
}

/// A relocation inside an instruction. On AArch32 the instruction holds the addend.
#[derive(Clone, Copy, Debug)]
pub struct Fixup {
    pub kind: FixupKind,
    pub value: LinkValue,
    /// The index in the image of the symbol that is named.
    pub symbol: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FixupKind {
    /// The target of a branch, `adr` or literal load.
    Relative,
    /// The value without its low 12 bits, for `adrp`.
    Page,
    /// The same for `add`, where the linker checks that the value has 24 bits.
    High12,
    /// The low 12 bits, for an access of `1 << scale` bytes.
    Low12 { scale: u32 },
    /// The distance from the page of `minus` to `plus`, for a load of 8 bytes.
    FromPage,
    /// Bits `low..low + width` of the value.
    Bits { low: Width, width: Width },
    /// Marks the call through a descriptor of a thread-local variable.
    DescriptorCall,
    /// A type that is not modelled.
    Unknown(u32),
}

#[derive(Clone, Debug)]
pub struct Program {
    pub image: Image,
    pub target: Target,
    pub linked: bool,
    pub linking: Linking,
    pub fixups: FxHashMap<Location, Fixup>,
    /// Mapping symbols: where code of an instruction set, or data (`None`), starts.
    pub contents: Arc<BTreeMap<Location, Option<Isa>>>,
    /// The symbols of the functions that start at each place, exported ones first.
    pub functions: BTreeMap<Location, Vec<usize>>,
    pub origins: crate::origins::Origins,
    pub thread_pointer: Location,
    /// A region whose address stands for the secret of pointer authentication.
    pub authentication_key: RegionId,
    pub assumed: lockstep_semantics::promises::Assumed,
    /// The registers that the compiler may not change, with their names.
    pub reserved: Vec<(lockstep_semantics::ir::Var, String)>,
    pub chip: crate::chip::Chip,
    /// By the start of each naked function.
    pub transcripts: FxHashMap<Location, crate::assembly::Transcript>,
    /// See [`Program::addresses_taken`].
    pub addresses_taken: OnceLock<BTreeSet<Location>>,
    /// See [`Program::references`].
    pub references: OnceLock<Arc<crate::references::References>>,
    /// See [`Program::symbols_named`].
    pub by_name: OnceLock<FxHashMap<String, Vec<usize>>>,
    /// See [`Program::by_place`].
    pub by_place: OnceLock<Vec<(usize, Location)>>,
    /// Where a linked image starts to run.
    pub entry_point: Option<Location>,
}

impl Program {
    /// Fills [`Program::functions`] from the symbols.
    pub fn index_functions(&mut self) {
        for exported in [true, false] {
            for (index, symbol) in self.image.symbols.iter().enumerate() {
                if symbol.is_function && symbol.exported == exported {
                    let (start, _) = self.entry(symbol);
                    self.functions.entry(start).or_default().push(index);
                }
            }
        }
    }

    /// Where the code of a function symbol starts, and its instruction set.
    pub fn entry(&self, symbol: &ImageSymbol) -> (Location, Isa) {
        self.code_at(Location { region: symbol.region, offset: symbol.offset as i64 })
    }

    /// Takes the instruction set from the low bit of a pointer to code.
    pub fn code_at(&self, pointer: Location) -> (Location, Isa) {
        match pointer.offset & 1 {
            _ if self.target.is_64() => (pointer, Isa::A64),
            0 => (pointer, Isa::A32),
            _ => (pointer.moved(-1), Isa::Thumb),
        }
    }

    /// The addresses that relocations put into data or registers.
    pub fn addresses_taken(&self) -> &BTreeSet<Location> {
        self.addresses_taken.get_or_init(|| {
            let relocations = self.image.regions.iter().flat_map(|region| &region.relocations);
            let in_data = relocations.map(|it| LinkValue { plus: it.target, minus: it.relative_to, addend: it.addend });
            let in_code = self.fixups.values().filter(|it| it.kind != FixupKind::Relative).map(|it| it.value);
            in_data.chain(in_code).filter(|value| value.plus.is_some()).filter_map(|value| self.locate(value)).collect()
        })
    }

    /// What the mapping symbols say is at a place, if they say anything.
    pub fn content(&self, at: Location) -> Option<Option<Isa>> {
        let (start, content) = self.contents.range(..=at).next_back()?;
        (start.region == at.region).then_some(*content)
    }

    pub fn is_code(&self, at: Location) -> bool {
        let is_executable = self.image[at.region].kind == RegionKind::Code || self.is_function_among_data(at);
        is_executable && self.bytes(at, 2).is_some() && self.content(at) != Some(None)
    }

    /// A linker script may put functions that run from RAM among the variables.
    fn is_function_among_data(&self, at: Location) -> bool {
        let is_sized = |start| self.functions[&start].iter().any(|&index| self.image.symbols[index].size > 0);
        self.linking.section(at.region).executable && self.function_around(at).is_some_and(is_sized)
    }

    /// Why the bytes of the file may not be the instruction that runs at a place.
    pub fn why_unmodelled(&self, at: Location) -> Option<String> {
        let region = &self.image[at.region];
        let start = at.offset as u64;
        let length = if self.content(at) == Some(Some(Isa::Thumb)) && self.bytes(at, 2) < Some(0xe800) { 2 } else { 4 };
        let first = region.relocations.partition_point(|relocation| relocation.offset + relocation.size <= start);
        let is_overwritten = region.relocations.get(first).is_some_and(|relocation| relocation.offset < start + length);
        if is_overwritten || (1..length).any(|inside| self.fixups.contains_key(&at.moved(inside as i64))) {
            return Some(format!("a relocation that does not fit the instruction at {start:#x} of {}", region.name));
        }
        self.linking.section(at.region).unmodelled.clone()
    }

    /// The little-endian number in up to 16 bytes of the file, relocations aside.
    pub fn bytes(&self, at: Location, size: u64) -> Option<u128> {
        let start = usize::try_from(at.offset).ok()?;
        let bytes = self.image[at.region].bytes.get(start..start.checked_add(size as usize)?)?;
        Some(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u128::from(byte)))
    }

    /// What up to 8 bytes of memory that cannot change hold. A plain number is zero-extended.
    pub fn constant(&self, at: Location, size: u64) -> Option<LinkValue> {
        let is_constant = matches!(self.image[at.region].kind, RegionKind::Code | RegionKind::ReadOnly)
            || self.is_function_among_data(at) && self.is_function_among_data(at.moved(size as i64 - 1));
        self.initial(at, size).filter(|_| is_constant)
    }

    /// The same for any memory, when the program starts.
    pub fn initial(&self, at: Location, size: u64) -> Option<LinkValue> {
        let (region, bytes) = (&self.image[at.region], self.bytes(at, size)?);
        let start = at.offset as u64;
        let first = region.relocations.partition_point(|relocation| relocation.offset + relocation.size <= start);
        let in_instruction = || (-3..size as i64).any(|offset| self.fixups.contains_key(&at.moved(offset)));
        match region.relocations.get(first).filter(|relocation| relocation.offset < start + size) {
            None if self.is_code(at) && in_instruction() => None,
            None => Some(LinkValue::constant(bytes as i64)),
            Some(found) if (found.offset, found.size) == (start, size) && found.target.is_some() => {
                Some(LinkValue { plus: found.target, minus: found.relative_to, addend: found.addend })
            }
            Some(_) => None,
        }
    }

    /// The place that a value points to.
    pub fn locate(&self, value: LinkValue) -> Option<Location> {
        match value {
            LinkValue { plus: Some(region), minus: None, addend } => {
                let at = Location { region, offset: signed(addend as u128, self.target.pointer_width) as i64 };
                Some(self.rebase(at))
            }
            LinkValue { plus: None, minus: None, addend } => self.region_at(addend as u64),
            _ => None,
        }
    }

    /// In a linked image, an offset may lead out of one section and into another.
    pub fn rebase(&self, at: Location) -> Location {
        let region = &self.image[at.region];
        let outside = region.address.filter(|_| at.offset as u64 >= region.size);
        outside.and_then(|base| self.region_at(base.wrapping_add(at.offset as u64))).unwrap_or(at)
    }

    pub fn region_at(&self, address: u64) -> Option<Location> {
        let address = address & (u64::MAX >> (64 - self.target.pointer_width));
        self.image.ids().find_map(|region| {
            let offset = address.checked_sub(self.image[region].address?)?;
            (offset < self.image[region].size).then_some(Location { region, offset: offset as i64 })
        })
    }
}
