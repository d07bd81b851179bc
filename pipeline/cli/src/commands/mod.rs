//! The subcommands but `validate`.

mod bossa;
pub mod casm;
mod chloe;
pub mod database;
mod dec;
mod evidence;
pub mod explain;
pub mod export;
pub mod program;
pub mod query;
pub mod recheck;
pub mod reduce;
pub mod report;
mod stored;
pub mod verify;

use std::path::Path;

use anyhow::{Context, Result};

/// Makes the folders on the way too.
fn write_file(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new(""));
    let written = std::fs::create_dir_all(folder).and_then(|()| std::fs::write(path, contents));
    written.with_context(|| format!("cannot write {}", path.display()))
}
