//! Object code, as every back end delivers it.

use crate::abi::Convention;
use crate::index_type;
use crate::ir::{Body, Site};
use crate::linking::Linking;
use crate::module::DataModel;
use crate::promises::Assumed;

index_type!(RegionId);

/// A run of bytes that the linker places as a whole: a section, a common or undefined symbol, a GOT entry.
#[derive(Clone, Debug)]
pub struct Region {
    pub name: String,
    pub kind: RegionKind,
    /// Zero for an external region.
    pub size: u64,
    /// A power of two.
    pub align: u64,
    /// Known in a linked image.
    pub address: Option<u64>,
    /// May be shorter than `size`; the rest is zero.
    pub bytes: Vec<u8>,
    /// Sorted by offset. They replace the bytes under them. Those inside instructions are left out.
    pub relocations: Vec<Relocation>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegionKind {
    Code,
    /// Constant once the program runs, so `.data.rel.ro` and the GOT too.
    ReadOnly,
    Writable,
    /// An undefined symbol, whose name the region has.
    External,
}

/// `size` bytes at `offset` hold the address of `target`, less that of `relative_to`, plus `addend`.
#[derive(Clone, Copy, Debug)]
pub struct Relocation {
    pub offset: u64,
    pub size: u64,
    /// `None` for a kind of relocation that is not modelled: the bytes are unknown.
    pub target: Option<RegionId>,
    pub relative_to: Option<RegionId>,
    pub addend: i64,
}

#[derive(Clone, Debug)]
pub struct ImageSymbol {
    pub name: String,
    pub region: RegionId,
    /// What a pointer to the symbol adds to the region's address, so odd for a Thumb function.
    pub offset: u64,
    pub size: u64,
    pub is_function: bool,
    /// Global or weak.
    pub exported: bool,
}

/// The data and symbols of one object. An undefined symbol has an external region and a symbol at its offset zero.
#[derive(Clone, Debug, Default)]
pub struct Image {
    pub regions: Vec<Region>,
    pub symbols: Vec<ImageSymbol>,
}

impl std::ops::Index<RegionId> for Image {
    type Output = Region;

    fn index(&self, id: RegionId) -> &Region {
        &self.regions[id.index()]
    }
}

impl Image {
    pub fn ids(&self) -> impl Iterator<Item = RegionId> + use<> {
        (0..self.regions.len()).map(RegionId::from_index)
    }

    pub fn symbol(&self, name: &str) -> Option<&ImageSymbol> {
        let named = || self.symbols.iter().filter(|symbol| symbol.name == name);
        named().find(|symbol| symbol.exported).or_else(|| named().next())
    }
}

/// What becomes of a direct call to a function whose code the image holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallTreatment {
    Inline,
    /// It stays an [`Inst::MachineCall`](crate::ir::Inst::MachineCall).
    Call,
    /// The path ends in [`Terminator::Cut`](crate::ir::Terminator::Cut).
    Cut,
}

/// An object file or linked image, with the means to turn its code into IR.
pub trait ObjectCode: Send + Sync {
    /// `AArch64`, `A32` or `Thumb`, for the function of this name.
    fn isa_name(&self, function: &str) -> &'static str;

    fn data_model(&self) -> DataModel;

    fn image(&self) -> &Image;

    fn linking(&self) -> &Linking {
        Linking::plain()
    }

    /// The promises that a proof about this code may take for granted.
    fn assumed(&self) -> Assumed {
        Assumed::default()
    }

    fn convention(&self) -> &dyn Convention;

    /// The code reachable from a function symbol, as one body whose first variables are the convention's registers.
    ///
    /// `treat` is given the name of each function of the image that is called, and the number of its activations that
    /// are already open. What cannot be lifted ends its path in `Terminator::Unsupported`.
    fn lift(&self, function: &ImageSymbol, treat: &dyn Fn(&str, usize) -> CallTreatment) -> Body;

    /// The other functions whose code calls this one or jumps into it. `None` if it may be reached in another way: it
    /// is exported, or its address is taken.
    fn callers(&self, _function: &ImageSymbol) -> Option<Vec<&ImageSymbol>> {
        None
    }

    /// The instruction at a site that `lift` produced, in assembly syntax.
    fn disassemble(&self, site: Site) -> String;
}
