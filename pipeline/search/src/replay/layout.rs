//! Where everything lies in a concrete run.

use std::ops::Range;

use lockstep_semantics::concrete::{Object, ObjectKind};
use lockstep_semantics::image::{RegionId, RegionKind};
use lockstep_semantics::module::SymbolId;

use crate::unit::{Binding, Spot};

pub const FIRST_REGION: u64 = 0x0100_0000;
/// Buffers that inputs point to.
pub const HEAP: Range<u64> = 0x5000_0000..0x6000_0000;
pub const RETURN_ADDRESS: u64 = 0x7600_0000;
pub const STACK_POINTER: u64 = 0x7800_0000;
/// Copies of arguments, and the space for a result.
pub const BUFFERS: u64 = 0x7a00_0000;
pub const SOURCE_LOCALS: u64 = 0x7b00_0000;
/// The size given to an array whose declaration has none.
const OPEN_SIZE: u64 = 4096;
/// The distance between two symbols that bound a section.
const SECTION_SIZE: u64 = 64;

pub struct Layout {
    pub regions: Vec<u64>,
    /// By symbol of the source.
    pub objects: Vec<Object>,
    pub reserved: Vec<Range<u64>>,
    /// The regions that have contents, by address.
    sorted: Vec<(u64, RegionId)>,
    /// The indices of the objects by address, each with the greatest end of it and those before it.
    by_address: Vec<(usize, u64)>,
}

/// In an image, an array of no given size may be a mark that a linker script puts before other objects. It ends where
/// the next of them starts.
fn end_open_arrays(binding: &Binding<'_>, objects: &mut [Object]) {
    let is_open = |id| binding.module.data(id).is_some_and(|data| data.size.is_none_or(|size| size == 0));
    let mut starts: Vec<u64> =
        binding.module.ids().filter(|&id| !is_open(id)).map(|id| objects[id.index()].address).collect();
    starts.sort_unstable();
    for id in binding.module.ids().filter(|&id| is_open(id)) {
        let object = &mut objects[id.index()];
        let next = starts.get(starts.partition_point(|&start| start < object.address));
        object.size = next.map_or(object.size, |next| object.size.min(next - object.address));
    }
}

/// Pairs of undefined symbols of no size whose names say that they are the start and the end of one section.
fn section_bounds(binding: &Binding<'_>) -> Vec<[(SymbolId, RegionId); 2]> {
    let (module, image) = (binding.module, binding.object.image());
    let mark = |id: SymbolId| {
        let region = binding.named_spot(id)?.region;
        let is_open = module.data(id)?.size.is_none() && image[region].kind == RegionKind::External;
        (is_open && image[region].address.is_none()).then_some((id, region))
    };
    let with_end = |start: (SymbolId, RegionId)| {
        let name = &module[start.0].name;
        let ends = [name.replace("start", "end"), name.replace("START", "END"), name.replacen("_s", "_e", 1)];
        let end = ends.iter().filter(|end| *end != name).find_map(|end| mark(binding.symbol(end)?))?;
        Some([start, end])
    };
    module.ids().filter_map(mark).filter_map(with_end).collect()
}

impl Layout {
    pub fn new(binding: &Binding<'_>) -> Self {
        let (image, module) = (binding.object.image(), binding.module);
        let size_of =
            |id| binding.module.data(id).map_or(1, |data| data.size.filter(|&size| size > 0).unwrap_or(OPEN_SIZE));
        let (mut free, mut reserved) = (FIRST_REGION, Vec::new());
        let mut take = |size: u64, align: u64| {
            let address = free.next_multiple_of(align.clamp(256, 1 << 20));
            free = address + size.min(1 << 28) + 256;
            address
        };
        let mut regions = Vec::new();
        for id in image.ids() {
            let declared = binding.residents(id).first().filter(|_| image[id].kind == RegionKind::External);
            let align = declared.and_then(|&symbol| module.data(symbol)).map_or(image[id].align, |data| data.align);
            let size = declared.map_or(image[id].size, |&symbol| size_of(symbol));
            reserved.extend(image[id].address.map(|address| address..address.saturating_add(size)));
            regions.push(image[id].address.unwrap_or_else(|| take(size, align)));
        }
        let bounds = section_bounds(binding);
        for &[(_, start), (_, end)] in &bounds {
            regions[end.index()] = regions[start.index()] + SECTION_SIZE;
        }
        let size_of = |id| match bounds.iter().flatten().position(|bound| bound.0 == id) {
            Some(position) => [SECTION_SIZE, 0][position % 2],
            None => size_of(id),
        };
        let objects = module.ids().map(|id| {
            let (internal, known) = (binding.is_internal(id), binding.is_known_constant(id));
            let spot = binding.named_spot(id).filter(|_| !(internal && known));
            let (size, data) = (size_of(id), module.data(id));
            Object {
                kind: ObjectKind::Symbol(id),
                address: spot.map_or_else(
                    || take(size, data.map_or(1, |data| data.align)),
                    |spot| regions[spot.region.index()].wrapping_add(spot.offset),
                ),
                size: if module.resolve(id) == id { size } else { 0 },
                constant: data.is_none_or(|data| data.constant),
                live: true,
                floating: spot.is_none() || binding.has_body(id),
                initialised: internal || known,
                hidden: internal,
            }
        });
        let mut objects: Vec<Object> = objects.collect();
        if binding.object.linking().is_linked() {
            end_open_arrays(binding, &mut objects);
        }
        let mut order: Vec<usize> = (0..objects.len()).collect();
        order.sort_by_key(|&index| objects[index].address);
        let with_end = |end: &mut u64, index: usize| {
            *end = objects[index].address.saturating_add(objects[index].size).max(*end);
            Some((index, *end))
        };
        let by_address = order.into_iter().scan(0, with_end).collect();
        reserved.extend([FIRST_REGION - 4096..free + 4096, RETURN_ADDRESS..0x8000_0000]);
        let mut sorted: Vec<_> =
            image.ids().filter(|&id| image[id].size > 0).map(|id| (regions[id.index()], id)).collect();
        sorted.sort_unstable();
        Self { regions, objects, reserved, sorted, by_address }
    }

    pub fn spot_at(&self, binding: &Binding<'_>, address: u64) -> Option<Spot> {
        let (start, region) = self.sorted[self.sorted.partition_point(|entry| entry.0 <= address).checked_sub(1)?];
        (address - start < binding.object.image()[region].size).then_some(Spot { region, offset: address - start })
    }

    /// The byte that the object itself supplies at an address: all but those of globals that others may have written.
    pub fn object_byte(&self, binding: &Binding<'_>, address: u64) -> Option<u8> {
        let Spot { region: id, offset } = self.spot_at(binding, address)?;
        let region = &binding.object.image()[id];
        if self.objects_at(address).any(|object| !object.initialised) {
            return None;
        }
        let covering = region.relocations[..region.relocations.partition_point(|entry| entry.offset <= offset)].last();
        Some(match covering.filter(|entry| offset < entry.offset + entry.size) {
            Some(entry) => {
                let [target, origin] = [entry.target, entry.relative_to]
                    .map(|region| region.map_or(0, |region| self.regions[region.index()]));
                (target.wrapping_sub(origin).wrapping_add(entry.addend as u64) >> (8 * (offset - entry.offset).min(7)))
                    as u8
            }
            None => region.bytes.get(offset as usize).copied().unwrap_or(0),
        })
    }

    /// The global of the source that holds an address.
    pub fn object_at(&self, address: u64) -> Option<&Object> {
        self.objects_at(address).last()
    }

    /// More than one only where an array is declared without a size.
    fn objects_at(&self, address: u64) -> impl Iterator<Item = &Object> {
        let below = self.by_address.partition_point(|entry| self.objects[entry.0].address <= address);
        let near = self.by_address[..below].iter().rev().take_while(move |entry| entry.1 > address);
        near.map(|entry| &self.objects[entry.0]).filter(move |object| address - object.address < object.size)
    }
}
