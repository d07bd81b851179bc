//! Source text, and the way from a byte offset back to the file and line that a person wrote.

/// The text that a front end parsed. For C this is the output of the preprocessor.
#[derive(Clone, Debug, Default)]
pub struct SourceText {
    pub path: String,
    pub text: String,
    /// Sorted by offset. Text before the first marker counts its lines from the top of `path`.
    pub markers: Vec<LineMarker>,
}

/// Says that the line starting at `offset` is line `line` of `file`.
#[derive(Clone, Debug)]
pub struct LineMarker {
    pub offset: u32,
    pub file: String,
    pub line: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position<'a> {
    pub file: &'a str,
    pub line: u32,
    /// Bytes from the start of `line_text`.
    pub column: u32,
    pub line_text: &'a str,
}

impl SourceText {
    pub fn locate(&self, offset: u32) -> Position<'_> {
        let offset = self.text.floor_char_boundary(offset as usize);
        let marker = self.markers[..self.markers.partition_point(|marker| marker.offset as usize <= offset)].last();
        let (file, first_line, from) = marker.map_or((&self.path, 1, 0), |m| (&m.file, m.line, m.offset as usize));
        let newlines = self.text.as_bytes()[from..offset].iter().filter(|&&byte| byte == b'\n').count();
        let start = self.text[..offset].rfind('\n').map_or(0, |newline| newline + 1);
        Position {
            file,
            line: first_line.saturating_add(newlines as u32),
            column: (offset - start) as u32,
            line_text: self.text[start..].lines().next().unwrap_or(""),
        }
    }
}
