//! Running outside programs: never through a shell, and never for ever.

use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::files::MAX_SOURCE_BYTES;

pub const WATCH_INTERVAL: Duration = Duration::from_millis(50);

/// The memory that a process holds. It is known on Linux, and zero elsewhere.
pub fn resident_megabytes(process: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim_end_matches("kB").trim().parse().ok());
    kilobytes.unwrap_or(0u64) >> 10
}

pub struct Tool(pub Command);

pub struct ToolOutput {
    /// `None` if it was stopped.
    pub status: Option<std::process::ExitStatus>,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

impl Tool {
    /// Whether the program is at this path or, for a bare name, on `PATH`.
    pub fn exists(program: &str) -> bool {
        if program.contains(std::path::is_separator) {
            return Path::new(program).is_file();
        }
        let file = format!("{program}{}", std::env::consts::EXE_SUFFIX);
        let folders = std::env::var_os("PATH").unwrap_or_default();
        std::env::split_paths(&folders).any(|folder| folder.join(&file).is_file())
    }

    fn name(&self) -> String {
        self.0.get_program().to_string_lossy().into_owned()
    }

    /// The program is stopped when it passes a limit.
    pub fn run(&mut self, limit: Duration, megabytes: Option<u64>) -> Result<ToolOutput> {
        let spawned = self.0.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = spawned.with_context(|| format!("cannot run {}", self.name()))?;
        let deadline = Instant::now() + limit;
        let streams = [collect(child.stdout.take()), collect(child.stderr.take())];
        let within_limits =
            || Instant::now() < deadline && megabytes.is_none_or(|most| resident_megabytes(child.id()) <= most);
        let [stdout, stderr] = streams.map(|stream| {
            loop {
                match stream.recv_timeout(WATCH_INTERVAL) {
                    Err(_) if within_limits() => {}
                    received => break received.ok(),
                }
            }
        });
        let in_time = stdout.is_some() && stderr.is_some();
        if !in_time {
            child.kill()?;
        }
        let status = Some(child.wait()?).filter(|_| in_time);
        Ok(ToolOutput { status, stdout: stdout.unwrap_or_default(), stderr: stderr.unwrap_or_default() })
    }

    /// The standard output of a program that succeeds, or else its first complaint.
    pub fn output(&mut self, limit: Duration) -> Result<Vec<u8>> {
        let output = self.run(limit, None)?;
        let complaints = String::from_utf8_lossy(&output.stderr);
        let complaint = complaints.lines().find(|line| line.contains("error")).or(complaints.lines().next());
        match (output.status, complaint) {
            _ if output.stdout.len() as u64 > MAX_SOURCE_BYTES => {
                bail!("{} wrote more than the limit of {} MB", self.name(), MAX_SOURCE_BYTES >> 20)
            }
            (Some(status), _) if status.success() => Ok(output.stdout),
            (Some(_), Some(complaint)) => bail!("{} failed: {complaint}", self.name()),
            (Some(status), None) => bail!("{} failed with {status}", self.name()),
            (None, _) => bail!("{} did not finish in {} s", self.name(), limit.as_secs()),
        }
    }
}

fn collect(stream: Option<impl Read + Send + 'static>) -> mpsc::Receiver<Vec<u8>> {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        let mut bytes = Vec::new();
        // What was read before a failure is still the best account of what the program said.
        let _ = stream.map(|stream| stream.take(MAX_SOURCE_BYTES + 1).read_to_end(&mut bytes));
        sender.send(bytes)
    });
    receiver
}
