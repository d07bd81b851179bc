//! From the paths on a command line to the pairs of source and object that a run validates.

mod assembly;
mod builds;
mod command_line;
mod compile_commands;
mod files;
mod headers;
mod images;
mod notes;
mod outputs;
mod pairing;
mod scan;
mod tool;
mod toolchain;

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
pub use assembly::{assemble, is_assembly};
pub use files::{read_archive, read_object, read_source, read_text};
pub use headers::Headers;
use lockstep_store::{Pairing, Shard};
use notes::Notes;
pub use tool::Tool;
pub use toolchain::{Compiler, Toolchain};

pub struct Job {
    pub pairing: Pairing,
    pub work: Work,
}

pub enum Work {
    Validate(Pair),
    /// The sources of one image that were optimised together at link time.
    Program(Vec<Pair>),
    /// A member of an archive for which no source was given.
    WithoutSource(Object),
    /// Bad input. The text names the file and the cause.
    Reject(String),
}

pub struct Pair {
    pub source: PathBuf,
    pub object: Object,
    /// The command that builds the source, where it is known.
    pub compiler: Option<Arc<Compiler>>,
    /// All that the source is built with.
    pub flags: Arc<[String]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Object {
    File(PathBuf),
    /// These bytes of an archive.
    Member(PathBuf, Range<u64>),
    /// A linked image, of which the source accounts for a part.
    Image(PathBuf),
    /// What the pair's compiler makes, or without one the built-in compiler.
    Compiled,
}

impl Job {
    fn reject(source: Option<&Path>, object: Option<&Path>, cause: String) -> Self {
        let name = |path: Option<&Path>| path.map(shown).unwrap_or_default();
        let pairing = Pairing { source: name(source), object: name(object), configuration: String::new() };
        Self { pairing, work: Work::Reject(cause) }
    }

    /// `configuration` names the compiler.
    fn compile(source: &Path, compiler: Option<Arc<Compiler>>, flags: Arc<[String]>, configuration: &str) -> Self {
        let object = format!("{} [{configuration}]", shown(source));
        let pairing = Pairing { source: shown(source), object, configuration: configuration.to_owned() };
        let pair = Pair { source: source.to_owned(), object: Object::Compiled, compiler, flags };
        Self { pairing, work: Work::Validate(pair) }
    }

    pub fn image(&self) -> Option<&Path> {
        match &self.pairs().first()?.object {
            Object::Image(path) => Some(path),
            _ => None,
        }
    }

    pub fn pairs(&self) -> &[Pair] {
        match &self.work {
            Work::Validate(pair) => std::slice::from_ref(pair),
            Work::Program(pairs) => pairs,
            Work::WithoutSource(_) | Work::Reject(_) => &[],
        }
    }
}

/// A byte that is not UTF-8 is written as `\xe9`, so that two such names stay apart.
pub fn shown(path: &Path) -> String {
    let mut text = String::new();
    for chunk in path.as_os_str().as_encoded_bytes().utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02x}")));
    }
    text
}

/// Splits a command as a shell would, without running one.
pub fn split_arguments(command: &str) -> Result<Vec<String>> {
    shlex::split(command).with_context(|| format!("unbalanced quotes in `{command}`"))
}

/// The words of every `--cflags`.
pub fn split_flags(cflags: &[String]) -> Result<Vec<String>> {
    let words = cflags.iter().map(|flags| split_arguments(flags)).collect::<Result<Vec<_>>>()?;
    command_line::expand_response_files(words.concat(), Path::new(""))
}

/// What a command line asks for.
pub struct Request<'a> {
    pub paths: &'a [PathBuf],
    /// The commands of `--cc`.
    pub compilers: &'a [String],
    pub flags: &'a [String],
    /// Programs other than compilers that a `compile_commands.json` which was found in a folder may run.
    pub allowed_programs: &'a [String],
}

pub struct Plan {
    /// In an order that depends on the paths alone.
    pub jobs: Vec<Job>,
    /// What was left out or is in doubt, and which programs will run, a line each.
    pub notes: Vec<String>,
    pub companions: crate::image::Companions,
}

pub fn plan(request: &Request) -> Result<Plan> {
    let mut notes = Notes::default();
    let mut found = scan::scan(request.paths, &mut notes);
    let commands = builds::commands(&mut found, request, &mut notes);
    let mut jobs = std::mem::take(&mut found.rejected);
    let mut companions = std::mem::take(&mut found.companions);
    companions.own_objects = commands.iter().map(|command| command.object.clone()).collect();
    let binaries: Vec<PathBuf> = found.objects.iter().chain(&found.archives).map(|entry| entry.path.clone()).collect();
    if request.compilers.is_empty() {
        jobs.extend(pairing::pair(found, &commands, request.flags, &mut notes));
    } else {
        jobs.extend(pairing::compile_each(found, &commands, request, &mut notes)?);
    }
    let mut seen = HashSet::new();
    jobs.retain(|job| seen.insert(job.pairing.clone()));
    notes.warn_of_stale_forms(&jobs);
    images::settle(&mut jobs, &binaries, &mut companions);
    let notes = notes.lines();
    if jobs.is_empty() {
        let paths: Vec<_> = request.paths.iter().map(|path| shown(path)).collect();
        let causes: String = notes.iter().map(|note| format!("; {}", note.trim_start_matches("warning: "))).collect();
        bail!("no source or object in {}{causes}", paths.join(", "));
    }
    Ok(Plan { jobs, notes, companions })
}

/// Deals the sources out in turn. The jobs of one image stay together, as do those of one source, so that no shard
/// gets all the work of one compiler.
pub fn deal(mut jobs: Vec<Job>, shard: Shard) -> Vec<Job> {
    if shard.count > 1 {
        let mut groups = std::collections::HashMap::new();
        jobs.retain(|job| {
            let by_object = job.image().is_some() || job.pairing.source.is_empty();
            let next = groups.len();
            let name = if by_object { &job.pairing.object } else { &job.pairing.source };
            *groups.entry(name.clone()).or_insert(next) % shard.count as usize + 1 == shard.index as usize
        });
    }
    jobs
}
