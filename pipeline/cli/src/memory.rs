//! Keeping processes within a limit on memory. What they hold is known on Linux, and taken as zero elsewhere.

use std::path::Path;
use std::time::Duration;

use lockstep_reports::terminal::printable;

use crate::{console, exit};

/// Leaves room below 2 GB for what a process takes between two looks at it.
pub const DEFAULT_MEGABYTES: u64 = 1800;

pub const WATCH_INTERVAL: Duration = Duration::from_millis(50);

pub fn resident_megabytes(process: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim_end_matches("kB").trim().parse().ok());
    kilobytes.unwrap_or(0u64) >> 10
}

/// A process and its descendants. A compiler does its work in a child.
pub fn family(process: u32) -> Vec<u32> {
    let threads = std::fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    let children: String =
        threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok()).collect();
    let descendants = children.split_whitespace().filter_map(|child| child.parse().ok()).flat_map(family);
    std::iter::once(process).chain(descendants).collect()
}

pub fn end_descendants(process: u32) {
    #[cfg(target_os = "linux")]
    for descendant in
        family(process).into_iter().skip(1).filter_map(|id| rustix::process::Pid::from_raw(id.cast_signed()))
    {
        // It may have ended since it was listed.
        let _ = rustix::process::kill_process(descendant, rustix::process::Signal::KILL);
    }
}

/// Ends this process with an error about `file` if it ever holds too much. It is for commands that have no workers.
pub fn confine(file: &Path, megabytes: u64) -> std::io::Result<()> {
    let message = format!("{}: the memory limit of {megabytes} MB ran out; --memory sets it", file.display());
    let watch = move || {
        loop {
            std::thread::sleep(WATCH_INTERVAL);
            if resident_megabytes(std::process::id()) > megabytes {
                console::complain(&format!("error: {}\n", printable(&message)));
                std::process::exit(exit::BAD_INPUT.into());
            }
        }
    };
    std::thread::Builder::new().spawn(watch).map(drop)
}
