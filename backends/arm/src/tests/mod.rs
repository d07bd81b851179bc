//! Tests that need the tables of encodings, or the evaluator that they share.

mod abi;
mod cases;
mod coverage;
mod documentation;
mod evaluator;
mod faults;
mod inputs;
mod programs;
mod qemu;
mod syntax;
mod words;

use std::path::{Path, PathBuf};
use std::process::Command;

fn crate_path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

/// Whether files of expectations are to be written anew.
fn updating() -> bool {
    std::env::var_os("UPDATE_EXPECT").is_some()
}

/// Runs a command line that has no quoting, in `folder`, and gives its standard output.
fn run(folder: &Path, line: &str) -> String {
    let words: Vec<&str> = line.split_whitespace().collect();
    let output = Command::new(words[0]).args(&words[1..]).current_dir(folder).output();
    let output = output.unwrap_or_else(|error| panic!("{}: {error}", words[0]));
    assert!(output.status.success(), "{line}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}
