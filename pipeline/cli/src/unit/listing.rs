//! The source lines and the instructions of one function, for reading side by side.

use lockstep_checker::Segment;
use lockstep_facts::Cut;
use lockstep_reports::html::{Listing, Piece};
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::ir::{Body, Site};
use lockstep_semantics::module::{Linkage, SymbolId};

use super::Loaded;

const MAX_LINES: usize = 20_000;
const MAX_CALLEES: usize = 12;
/// A macro can make a line of any length.
pub(super) const MAX_LINE_BYTES: usize = 400;

pub(super) fn sites(body: &Body) -> impl Iterator<Item = Site> {
    body.blocks.iter().flat_map(|block| block.insts.iter().map(|(_, site)| *site).chain([block.site]))
}

impl Loaded {
    pub fn listing(&self, name: &str) -> Listing {
        let instructions = self.instruction_sites(name).into_iter().take(MAX_LINES).map(|site| self.place(site, true));
        let numbered = |(offset, line): (usize, &str)| {
            let shown = line[..line.floor_char_boundary(MAX_LINE_BYTES)].trim_end();
            (self.lines.place(&self.module.source, offset as u32).1, shown.to_owned())
        };
        let source = self.definition_lines(name).into_iter().flatten().take(MAX_LINES).map(numbered).collect();
        Listing { source, instructions: instructions.collect() }
    }

    /// The static functions that a function names, and those that they name, the nearest first.
    pub fn static_callees(&self, name: &str) -> Vec<Piece> {
        let is_defined = |id: SymbolId| self.module.function(id).is_some_and(|function| function.definition.is_some());
        let mut found: Vec<_> = self.original(name).filter(|&id| is_defined(id)).into_iter().collect();
        let mut next = 0;
        while let Some(&caller) = found.get(next).filter(|_| found.len() <= MAX_CALLEES) {
            for callee in self.named_by(caller) {
                if self.module[callee].linkage == Linkage::Internal && is_defined(callee) && !found.contains(&callee) {
                    found.push(callee);
                }
            }
            next += 1;
        }
        let piece = |&id: &SymbolId| {
            let Site::Source { start, .. } = self.module[id].site else { return None };
            let mut piece = Piece::default();
            piece.name = self.module[id].name.clone();
            piece.file = self.lines.place(&self.module.source, start).0.to_owned();
            piece.listing = self.listing(&piece.name);
            Some(piece)
        };
        found.iter().skip(1).take(MAX_CALLEES).filter_map(piece).collect()
    }

    /// Where each segment starts on the two sides.
    pub fn cuts(&self, segments: &[Segment]) -> Vec<Cut> {
        let start = |(number, segment): (usize, &Segment)| {
            let mut cut = Cut::default();
            cut.kind = if number == 0 { "entry" } else { "segment" }.to_owned();
            cut.address = segment.object.iter().find_map(|site| match *site {
                Site::Code { region, offset } => {
                    Some(self.object.image()[region].address.unwrap_or(0).wrapping_add(offset.into()))
                }
                _ => None,
            })?;
            if let Some(&Site::Source { start, .. }) = segment.source.iter().find(|site| **site != Site::Nowhere) {
                let (file, line) = self.lines.place(&self.module.source, start);
                (cut.file, cut.line) = (file.to_owned(), line);
            }
            Some(cut)
        };
        segments.iter().enumerate().filter_map(start).collect()
    }

    /// The definition that a symbol, or a clone such as `f.constprop.0`, was compiled from.
    pub(super) fn original(&self, name: &str) -> Option<SymbolId> {
        self.module.find(name).or_else(|| self.module.find(super::subjects::stem(name)))
    }

    /// Each with its offset in the checked text.
    pub(super) fn definition_lines(&self, name: &str) -> Option<Vec<(usize, &str)>> {
        let (module, id) = (&self.module, self.original(name)?);
        let Site::Source { start, end } = module[id].site else { return None };
        let body =
            module.function(id).and_then(|function| function.definition.as_ref()).map(|definition| &definition.body);
        let ends = body.into_iter().flat_map(sites).filter_map(|site| match site {
            Site::Source { end, .. } => Some(end),
            _ => None,
        });
        let last = ends.fold(end, u32::max) as usize;
        let text = &module.source.text;
        let mut offset = text.get(..start as usize)?.rfind('\n').map_or(0, |newline| newline + 1);
        let mut lines = Vec::new();
        for line in text[offset..].split_inclusive('\n') {
            // Closing braces have no sites.
            if offset >= last && !line.trim_start().starts_with('}') {
                break;
            }
            if !line.starts_with('#') && !line.trim().is_empty() {
                lines.push((offset, line));
            }
            offset += line.len();
        }
        Some(lines)
    }

    pub(super) fn instruction_sites(&self, name: &str) -> Vec<Site> {
        let symbol = self.object.image().symbol(name).filter(|symbol| symbol.is_function);
        symbol.map(|symbol| self.object.sites_of(symbol)).unwrap_or_default()
    }
}
