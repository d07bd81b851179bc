//! The standard streams. A reader that has gone away, as `head` does, is no failure.

use std::io::{ErrorKind, Write};

use anyhow::{Context, Result};
use lockstep_reports::terminal::Style;
use lockstep_syntax::Diagnostic;

pub fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(text.as_ref()).and_then(|()| stdout.flush()) {
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

pub fn complain(text: &str) {
    // There is nowhere left to report a failure of this.
    let _ = std::io::stderr().write_all(text.as_bytes());
}

/// Shows an error with its line of source.
pub fn diagnose(diagnostic: &Diagnostic) {
    complain(&(diagnostic.render(Style::for_stream(&std::io::stderr()).has_colour()) + "\n"));
}
