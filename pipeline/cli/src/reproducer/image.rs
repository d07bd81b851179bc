//! What a reproducer needs to know of a linked image: its pages, and the addresses of its functions.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use lockstep_arm::LinkedImage;
use lockstep_semantics::image::{ImageSymbol, ObjectCode};

use crate::unit::Loaded;

/// Of one section or segment.
const MAX_BYTES: u64 = 1 << 30;

/// The start of each page that has a section or a segment in it.
pub fn pages(bytes: &[u8], page: u64) -> Result<BTreeSet<u64>> {
    let image = LinkedImage::read(bytes)?;
    let regions = image.object().image().regions.iter().filter(|region| region.size > 0);
    let sections = regions.filter_map(|region| Some(region.address?..region.address? + region.size));
    let extents: Vec<_> = sections.chain(image.segments().iter().map(|segment| segment.addresses())).collect();
    ensure!(extents.iter().all(|it| it.end - it.start <= MAX_BYTES), "the image is too large for a driver");
    Ok(extents.into_iter().flat_map(|extent| (extent.start & !(page - 1)..extent.end).step_by(page as usize)).collect())
}

/// What a pointer to a symbol holds.
pub fn pointer_to(loaded: &Loaded, symbol: &ImageSymbol) -> Option<u64> {
    Some(loaded.object.image()[symbol.region].address?.wrapping_add(symbol.offset))
}

/// Assembly that gives a name to a function of the image. It changes only the register that a veneer may.
pub fn trampoline(loaded: &Loaded, function: &str, name: &str) -> Option<String> {
    let address = pointer_to(loaded, loaded.object.image().symbol(function)?)?;
    let (register, jump) = if loaded.module.model.pointer_bytes == 8 { ("x16", "br") } else { ("r12", "bx") };
    Some(format!("\n    .text\n{name}:\n    ldr {register}, ={address:#x}\n    {jump} {register}\n"))
}
