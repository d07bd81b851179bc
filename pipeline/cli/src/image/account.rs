//! Says what each loadable byte of an image is. The surest explanations come first, and what none fits is unexplained.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use lockstep_arm::{LibraryMatcher, LinkedImage, Piece};
use lockstep_store::{ByteRange, Class, Judged, Role, Verdict};

use super::canvas::Canvas;
use crate::input::shown;
use crate::unit::UNNAMED_BYTES;

pub struct Painter<'a> {
    image: &'a LinkedImage<'a>,
    /// Each with the name of its source.
    outcomes: &'a [(&'a str, Judged)],
    /// By address.
    symbols: Vec<Piece>,
    canvas: Canvas,
    matcher: LibraryMatcher<'a>,
}

/// Bytes with several names have the weakest of their verdicts. Lower is weaker.
fn strength(verdict: Verdict) -> u8 {
    match verdict {
        Verdict::Refuted => 0,
        Verdict::Error => 1,
        Verdict::Unsupported => 2,
        Verdict::Unknown => 3,
        Verdict::Bounded => 4,
        Verdict::Proved => 5,
    }
}

/// Whether a symbol is one that a compiler gives to a constant which has no name in the source.
fn is_named_by_compiler(symbol: &str) -> bool {
    let tables = ["CSWTCH.", "switch.table.", ".L", "__const.", "C."];
    tables.iter().chain(&["__func__.", "__FUNCTION__.", "__PRETTY_FUNCTION__."]).any(|it| symbol.starts_with(it))
}

fn named(addresses: Range<u64>, class: Class, symbol: Option<&str>, origin: Option<&str>) -> ByteRange {
    let mut range = ByteRange::new(addresses, class);
    range.symbol = symbol.map(str::to_owned);
    range.origin = origin.map(str::to_owned);
    range
}

fn judged(addresses: Range<u64>, class: Class, (source, outcome): &(&str, Judged)) -> ByteRange {
    let mut range = named(addresses, class, Some(&outcome.subject.name), Some(source));
    range.verdict = Some(outcome.own);
    range
}

impl<'a> Painter<'a> {
    /// Starts with what the sources name, and what the linker made.
    pub fn new(image: &'a LinkedImage<'a>, outcomes: &'a [(&'a str, Judged)]) -> Self {
        let mut canvas = Canvas::new(image.segments().iter().map(|segment| segment.addresses()));
        for piece in image.inconsistencies() {
            canvas.claim(named(piece.addresses, Class::Unexplained, None, Some(&piece.name)));
        }
        let mut rows: Vec<_> = outcomes.iter().filter(|(_, outcome)| outcome.role() != Role::Internal).collect();
        rows.sort_by_key(|(_, outcome)| (strength(outcome.own), outcome.footprint.size == 0));
        for row @ (_, outcome) in rows {
            let class = if outcome.role() == Role::Data { Class::Data } else { Class::Code };
            for addresses in &outcome.footprint.addresses {
                canvas.claim(judged(addresses.clone(), class, row));
            }
        }
        for piece in image.linker_made() {
            canvas.claim(named(piece.addresses, Class::Linker, Some(&piece.name), None));
        }
        Self { image, outcomes, symbols: image.symbols(), canvas, matcher: LibraryMatcher::new(image) }
    }

    /// Whether some function is left that a library might explain.
    pub fn has_open_symbols(&self) -> bool {
        let mut functions = crate::unit::exported_functions(self.image.object()).into_iter();
        functions.any(|it| it.footprint.addresses.iter().any(|range| self.canvas.gap_at(range.start).is_some()))
            || self.symbols.iter().any(|symbol| self.canvas.gap_at(symbol.addresses.start).is_some())
    }

    /// Says whether the library is part of the image, as far as symbols show.
    pub fn add_library(&mut self, path: &Path, bytes: &[u8]) -> Result<bool> {
        let name = shown(path.file_name().map_or(path, Path::new));
        let is_open = |address| self.canvas.gap_at(address).is_some();
        let pieces = self.matcher.find_by_symbols(&name, bytes, &is_open)?;
        Ok(self.claim_for_library(pieces))
    }

    /// How many open bytes a library would explain.
    pub fn try_library(&self, bytes: &[u8]) -> u64 {
        let is_open = |address| self.canvas.gap_at(address).is_some();
        let pieces = LibraryMatcher::new(self.image).find_by_symbols("", bytes, &is_open).unwrap_or_default();
        pieces.iter().map(|piece| piece.addresses.end - piece.addresses.start).sum()
    }

    /// Whether code is left that is no padding.
    pub fn has_open_code(&self) -> bool {
        self.canvas.gaps().into_iter().any(|gap| self.image.is_in_code(gap.start) && !self.image.is_padding(gap))
    }

    /// The object of a source, which explains its weak functions that the linker replaced and left in the image.
    pub fn add_own_object(&mut self, path: &Path, bytes: &[u8]) {
        let name = format!("{}(a replaced weak function)", shown(path.file_name().map_or(path, Path::new)));
        let pieces = self.matcher.find_replaced(&name, bytes).unwrap_or_default();
        self.claim_for_library(pieces);
    }

    fn claim_for_library(&mut self, pieces: Vec<Piece>) -> bool {
        let mut has_claimed = false;
        for piece in pieces {
            has_claimed |= self.claim_by_symbol(piece.addresses, Class::Library, Some(&piece.name));
        }
        has_claimed
    }

    /// Claims some addresses, each under the name of the symbol that holds it.
    fn claim_by_symbol(&mut self, addresses: Range<u64>, class: Class, origin: Option<&str>) -> bool {
        let first = self.symbols.partition_point(|symbol| symbol.addresses.start < addresses.start).saturating_sub(1);
        let mut has_claimed = false;
        for symbol in self.symbols[first..].iter().take_while(|symbol| symbol.addresses.start < addresses.end) {
            let shared = symbol.addresses.start.max(addresses.start)..symbol.addresses.end.min(addresses.end);
            has_claimed |= self.canvas.claim(named(shared, class, Some(&symbol.name), origin));
        }
        self.canvas.claim(named(addresses, class, None, origin)) || has_claimed
    }

    pub fn finish(mut self) -> Vec<ByteRange> {
        self.claim_unnamed();
        self.claim_library_leftovers();
        self.claim_constants_of_functions();
        for gap in self.canvas.gaps() {
            self.claim_rest(gap);
        }
        self.canvas.finish()
    }

    /// The literals of the sources, which were found by their contents, and the entries that run their constructors.
    fn claim_unnamed(&mut self) {
        for (source, outcome) in self.outcomes.iter().filter(|(_, outcome)| outcome.subject.name == UNNAMED_BYTES) {
            for addresses in &outcome.footprint.addresses {
                // The same bytes may be a part of something else, of which a source knows nothing.
                let before = self.symbols.partition_point(|symbol| symbol.addresses.start < addresses.end);
                let nearest = self.symbols[..before].last().filter(|symbol| symbol.addresses.end > addresses.start);
                if nearest.is_some_and(|symbol| !is_named_by_compiler(&symbol.name)) {
                    continue;
                }
                let mut range = named(addresses.clone(), Class::Data, None, Some(source));
                if self.image.is_in_function_table(addresses.start) {
                    range.class = Class::Linker;
                    range.symbol = self.image.section_at(addresses.start).map(str::to_owned);
                } else {
                    range.verdict = Some(Verdict::Proved);
                }
                self.canvas.claim(range);
            }
        }
    }

    fn claim_library_leftovers(&mut self) {
        let mut pending = self.canvas.gaps();
        while let Some(gap) = pending.pop() {
            if self.image.is_padding(gap.clone()) {
                continue;
            }
            let pieces = self.matcher.find_in_gap(gap.clone());
            if self.claim_for_library(pieces) {
                pending.extend(self.canvas.gap_at(gap.end - 1));
            }
        }
    }

    /// A table that the compiler made has the verdict of the functions that read it, and reaches to the next one.
    fn claim_constants_of_functions(&mut self) {
        if self.canvas.gaps().into_iter().all(|gap| self.image.is_padding(gap)) {
            return;
        }
        let mut functions: HashMap<u64, Vec<&(&str, Judged)>> = HashMap::new();
        for row in self.outcomes.iter().filter(|(_, it)| matches!(it.role(), Role::Function | Role::Static)) {
            functions.entry(row.1.footprint.addresses.first().map_or(u64::MAX, |it| it.start)).or_default().push(row);
        }
        let uses = self.image.constant_uses();
        for users in uses.chunk_by(|a, b| a.constant == b.constant).rev() {
            let Some(gap) = self.canvas.gap_at(users[0].constant) else { continue };
            let Some(addresses) = self.extent_of_constant(users[0].constant, gap) else { continue };
            let rows = users.iter().filter_map(|user| functions.get(&user.function)).flatten();
            if let Some(row) = rows.min_by_key(|(_, outcome)| strength(outcome.own)) {
                self.canvas.claim(judged(addresses, Class::Data, row));
            }
        }
    }

    /// `None` for what is some other source's, since it has a name that a person wrote.
    fn extent_of_constant(&self, address: u64, gap: Range<u64>) -> Option<Range<u64>> {
        let next = self.symbols.partition_point(|symbol| symbol.addresses.start <= address);
        if let Some(symbol) = self.symbols[..next].last().filter(|symbol| symbol.addresses.contains(&address)) {
            return is_named_by_compiler(&symbol.name).then(|| symbol.addresses.clone());
        }
        let limit = self.symbols.get(next).map_or(gap.end, |symbol| symbol.addresses.start.min(gap.end));
        let section = self.image.section_at(address)?;
        let end = (address..limit).find(|&at| self.image.section_at(at) != Some(section)).unwrap_or(limit);
        Some(address..end).filter(|addresses| !self.image.is_padding(addresses.clone()))
    }

    /// Symbols that nothing has explained, and between them padding or more that is unexplained.
    fn claim_rest(&mut self, gap: Range<u64>) {
        let first = self.symbols.partition_point(|symbol| symbol.addresses.start < gap.start).saturating_sub(1);
        for symbol in self.symbols[first..].iter().take_while(|symbol| symbol.addresses.start < gap.end) {
            let shared = symbol.addresses.start.max(gap.start)..symbol.addresses.end.min(gap.end);
            // The symbol of a veneer may take in the padding after it.
            if shared.start == symbol.addresses.start || !self.image.is_padding(shared.clone()) {
                let section = self.image.section_at(shared.start);
                self.canvas.claim(named(shared, Class::Unexplained, Some(&symbol.name), section));
            }
        }
        let mut address = gap.start;
        while address < gap.end {
            let Some(open) = self.canvas.gap_at(address) else {
                address += 1;
                continue;
            };
            let section = self.image.section_at(address);
            let end = (address..open.end).find(|&at| self.image.section_at(at) != section).unwrap_or(open.end);
            let class = if self.image.is_padding(address..end) { Class::Padding } else { Class::Unexplained };
            self.canvas.claim(named(address..end, class, None, section));
            address = end;
        }
    }
}
