//! Line numbers by binary search, since a unit asks for thousands.

use crate::source::SourceText;

/// The offset at which each line of a source starts.
pub struct Lines(Vec<u32>);

impl Lines {
    pub fn new(source: &SourceText) -> Self {
        Self(std::iter::once(0).chain(source.text.match_indices('\n').map(|(at, _)| at as u32 + 1)).collect())
    }

    /// The line of the text, from zero, that holds an offset.
    fn index(&self, offset: u32) -> u32 {
        self.0.partition_point(|&start| start <= offset) as u32 - 1
    }

    /// The file and line in which a person wrote what is at an offset.
    pub fn place<'a>(&self, source: &'a SourceText, offset: u32) -> (&'a str, u32) {
        let marker = source.markers[..source.markers.partition_point(|marker| marker.offset <= offset)].last();
        let (file, first, from) =
            marker.map_or((&source.path, 1, 0), |marker| (&marker.file, marker.line, marker.offset));
        (file, first.saturating_add(self.index(offset) - self.index(from)))
    }
}
