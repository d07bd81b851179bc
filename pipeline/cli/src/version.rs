//! Which Lockstep this is.

use std::io::Read;
use std::path::{Path, PathBuf};

use lockstep_store::Key;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// On Linux this stays the running program even after its file is replaced.
pub fn executable() -> std::io::Result<PathBuf> {
    let running = Path::new("/proc/self/exe");
    if running.exists() { Ok(running.to_owned()) } else { std::env::current_exe() }
}

/// Tells builds of one version apart, so that none reuses another's findings. The first page of an executable holds
/// the linker's build id and the size of each segment.
pub fn identity() -> Key {
    let mut page = Vec::new();
    match executable().and_then(std::fs::File::open).and_then(|file| file.take(4096).read_to_end(&mut page)) {
        Ok(_) => Key::of_parts([VERSION.as_bytes(), &page]),
        Err(_) => Key::unique(),
    }
}
