//! What a source asks of the linker, and what an object tells it, beyond code and bytes.

use std::collections::{BTreeMap, BTreeSet};

use crate::image::RegionId;

/// When a function that is listed in a table runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    BeforeMain,
    AfterMain,
}

/// An entry in a table of constructors or destructors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Schedule {
    pub phase: Phase,
    pub priority: Option<u32>,
}

/// What a source asks for one of its definitions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Directives {
    /// Code that the source does not show may name it.
    pub used: bool,
    pub section: Option<String>,
    pub schedules: Vec<Schedule>,
    /// Of a function. That of data is in its [`Data`](crate::module::Data).
    pub align: Option<u64>,
    /// It is the library's `malloc` or `calloc`, which the compiler may take to leave every object alone.
    pub is_allocator: bool,
}

/// Only the symbols that have any are listed.
pub type SymbolDirectives = BTreeMap<crate::module::SymbolId, Directives>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stage {
    #[default]
    Relocatable,
    /// Linked, with every symbol settled.
    Static,
    /// Linked, with symbols left for a loader.
    Dynamic,
}

/// The parts of a section that a linker may move apart, and merge with their equals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pieces {
    /// Each ends with a zero character of this many bytes.
    Strings(u64),
    /// Each has this many bytes.
    Constants(u64),
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Section {
    /// As the object has it. A region of code is taken as constant even so.
    pub writable: bool,
    pub executable: bool,
    pub thread_local: bool,
    pub pieces: Option<Pieces>,
    /// The section is a table of functions that run then.
    pub schedule: Option<Schedule>,
    /// Names a flag that is not modelled.
    pub unmodelled: Option<String>,
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Linking {
    pub stage: Stage,
    pub sections: BTreeMap<RegionId, Section>,
    /// The names of the weak symbols.
    pub weak: BTreeSet<String>,
    /// Names something that is not modelled and may change the meaning of the whole object.
    pub unmodelled: Option<String>,
}

impl Linking {
    /// That of an object which says nothing.
    pub fn plain() -> &'static Linking {
        static PLAIN: std::sync::LazyLock<Linking> = std::sync::LazyLock::new(Linking::default);
        &PLAIN
    }

    pub fn section(&self, region: RegionId) -> &Section {
        static PLAIN: std::sync::LazyLock<Section> = std::sync::LazyLock::new(Section::default);
        self.sections.get(&region).unwrap_or(&PLAIN)
    }

    pub fn is_linked(&self) -> bool {
        self.stage != Stage::Relocatable
    }
}
