//! Errors in source text.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use lockstep_semantics::ir::Site;
use lockstep_semantics::source::SourceText;

/// Byte offsets into decoded source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The least span that covers both.
    pub fn to(self, other: Span) -> Span {
        Span { start: self.start.min(other.start), end: self.end.max(other.end) }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl From<Range<usize>> for Span {
    fn from(range: Range<usize>) -> Span {
        Span { start: range.start as u32, end: range.end as u32 }
    }
}

impl From<Span> for Site {
    fn from(span: Span) -> Site {
        Site::Source { start: span.start, end: span.end }
    }
}

/// An error as a parser passes it around, before it is placed in its file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    pub span: Span,
    pub message: String,
}

impl SyntaxError {
    pub fn new(span: Span, message: impl Into<String>) -> Self {
        Self { span, message: message.into() }
    }

    pub fn locate(self, source: &SourceText) -> Diagnostic {
        let position = source.locate(self.span.start);
        let line_text = position.line_text;
        let start = line_text.floor_char_boundary(position.column as usize);
        let end = line_text.ceil_char_boundary(start + self.span.range().len());
        let excerpt = Excerpt { line: position.line, text: line_text.into(), marked: start..end };
        Diagnostic { file: position.file.into(), message: self.message, excerpt: Some(excerpt) }
    }
}

/// An error that can be shown without the source. It displays as `file:line:column: message`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub file: String,
    pub message: String,
    excerpt: Option<Excerpt>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Excerpt {
    line: u32,
    text: String,
    marked: Range<usize>,
}

impl Diagnostic {
    /// An error in a file as a whole.
    pub fn in_file(file: &str, message: impl Into<String>) -> Self {
        Self { file: file.into(), message: message.into(), excerpt: None }
    }

    pub fn line(&self) -> Option<u32> {
        self.excerpt.as_ref().map(|excerpt| excerpt.line)
    }

    /// The message over the offending line, with the span underlined.
    pub fn render(&self, colour: bool) -> String {
        let Some(excerpt) = &self.excerpt else { return format!("error: {self}") };
        let snippet = Snippet::source(&excerpt.text)
            .line_start(excerpt.line as usize)
            .path(&self.file)
            .annotation(AnnotationKind::Primary.span(excerpt.marked.clone()));
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[Level::ERROR.primary_title(&self.message).element(snippet)])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.excerpt {
            Some(Excerpt { line, text, marked }) => {
                write!(f, "{}:{line}:{}: {}", self.file, text[..marked.start].chars().count() + 1, self.message)
            }
            None => write!(f, "{}: {}", self.file, self.message),
        }
    }
}

impl std::error::Error for Diagnostic {}

#[cfg(test)]
mod tests {
    use super::*;

    fn locate(text: &str, span: Range<usize>) -> Diagnostic {
        let source = SourceText { path: "a.c".into(), text: text.into(), markers: Vec::new() };
        SyntaxError::new(span.into(), "wrong").locate(&source)
    }

    #[test]
    fn names_the_line_and_underlines_the_span() {
        let diagnostic = locate("one\né two\n", 7..10);
        assert_eq!(diagnostic.to_string(), "a.c:2:3: wrong");
        assert!(diagnostic.render(false).ends_with("2 | é two\n  |   ^^^"), "{}", diagnostic.render(false));
    }

    #[test]
    fn spans_past_the_line_or_the_text_still_render() {
        for (text, span) in [("", 0..0), ("one\n", 4..4), ("one\ntwo", 1..7)] {
            assert!(locate(text, span).render(false).starts_with("error: wrong"));
        }
    }
}
