//! Running outside programs: never through a shell, and never for ever.

use std::io::Read;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::files::MAX_SOURCE_BYTES;
use crate::memory::{WATCH_INTERVAL, end_descendants, family, resident_megabytes};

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
        Self::find(program).is_some()
    }

    pub fn find(program: &str) -> Option<PathBuf> {
        if program.contains(std::path::is_separator) {
            return Some(PathBuf::from(program)).filter(|path| path.is_file());
        }
        let file = format!("{program}{}", std::env::consts::EXE_SUFFIX);
        let folders = std::env::var_os("PATH").unwrap_or_default();
        std::env::split_paths(&folders).map(|folder| folder.join(&file)).find(|path| path.is_file())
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
        let held = || family(child.id()).into_iter().map(resident_megabytes).sum::<u64>();
        let within_limits = || Instant::now() < deadline && megabytes.is_none_or(|most| held() <= most);
        let mut in_time = true;
        let [stdout, stderr] = streams.map(|stream| {
            while in_time {
                match stream.recv_timeout(WATCH_INTERVAL) {
                    Ok(bytes) => return bytes,
                    Err(_) => in_time = within_limits(),
                }
            }
            Vec::new()
        });
        if !in_time {
            end_descendants(child.id());
            child.kill()?;
        }
        let status = Some(child.wait()?).filter(|_| in_time);
        Ok(ToolOutput { status, stdout, stderr })
    }

    /// The standard output of a program that succeeds, or else its first complaint.
    pub fn output(&mut self, limit: Duration, megabytes: Option<u64>) -> Result<Vec<u8>> {
        Ok(self.succeed(limit, megabytes)?.stdout)
    }

    /// All that a program which succeeds has written, or else its first complaint.
    pub fn succeed(&mut self, limit: Duration, megabytes: Option<u64>) -> Result<ToolOutput> {
        let began = Instant::now();
        let output = self.run(limit, megabytes)?;
        let complaints = String::from_utf8_lossy(&output.stderr).into_owned();
        let complaints = complaints.rsplit("End of search list.\n").next().unwrap_or_default();
        let complaint = complaints
            .lines()
            .find(|line| line.contains("error") || line.contains("Error"))
            .or(complaints.lines().next());
        match (output.status, complaint) {
            _ if output.stdout.len() as u64 > MAX_SOURCE_BYTES => {
                bail!("{} wrote more than the limit of {} MB", self.name(), MAX_SOURCE_BYTES >> 20)
            }
            (Some(status), _) if status.success() => Ok(output),
            (Some(_), Some(complaint)) => bail!("{} failed: {complaint}", self.name()),
            (Some(status), None) => bail!("{} failed with {status}", self.name()),
            (None, _) => match megabytes.filter(|_| began.elapsed() < limit) {
                Some(most) => bail!("{} needed more than the limit of {most} MB of memory", self.name()),
                None => bail!("{} did not finish in {} s", self.name(), limit.as_secs()),
            },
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
