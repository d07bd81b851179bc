//! Reading a `compile_commands.json`, in both its forms.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use lockstep_store::Pairing;
use serde::Deserialize;

use super::command_line::{expand_response_files, is_compiler, loader, split_program};
use super::outputs::without_outputs;
use super::toolchain::preprocessor_flags;
use super::{Compiler, Job, Object, Pair, Work, read_text, shown, split_arguments};
use crate::language::Language;

#[derive(Deserialize)]
struct Entry {
    #[serde(default)]
    directory: PathBuf,
    file: PathBuf,
    command: Option<String>,
    arguments: Option<Vec<String>>,
    output: Option<PathBuf>,
}

pub struct Command {
    pub source: PathBuf,
    pub object: PathBuf,
    compiler: Arc<Compiler>,
}

#[derive(Default)]
pub struct Database {
    pub commands: Vec<Command>,
    /// For each entry whose command cannot be read.
    pub rejected: Vec<Job>,
    /// The sources in languages that Lockstep does not read.
    pub foreign: Vec<PathBuf>,
    /// What the build has made of those.
    pub foreign_objects: Vec<PathBuf>,
}

pub fn read(path: &Path) -> Result<Database> {
    let text = read_text(path)?;
    parse(&text, &std::path::absolute(path)?).with_context(|| shown(path))
}

fn parse(text: &str, path: &Path) -> Result<Database> {
    let entries: Vec<Entry> = serde_json::from_str(text).with_context(|| why_not_json(text))?;
    let mut database = Database::default();
    for entry in entries {
        let directory: PathBuf = path.with_file_name("").join(&entry.directory).components().collect();
        let source: PathBuf = directory.join(&entry.file).components().collect();
        if Language::of(&source).is_none() {
            let command = entry.into_command(directory, source.clone());
            database.foreign_objects.extend(command.map(|it| it.object).ok().filter(|object| object.is_file()));
            database.foreign.push(source);
            continue;
        }
        match entry.into_command(directory, source.clone()) {
            Ok(command) => database.commands.push(command),
            Err(cause) => {
                let cause = format!("{}: the entry for {}: {cause:#}", shown(path), shown(&source));
                database.rejected.push(Job::reject(Some(&source), None, cause));
            }
        }
    }
    if database.commands.is_empty() && database.rejected.is_empty() {
        bail!("it compiles no C source");
    }
    Ok(database)
}

/// In Shift-JIS the second byte of a character may be a backslash.
fn why_not_json(text: &str) -> &'static str {
    match text.chars().flat_map(lockstep_syntax::original_bytes).eq(text.bytes()) {
        true => "not a list of compile commands",
        false => "not a list of compile commands in UTF-8; save it as UTF-8",
    }
}

impl Entry {
    fn into_command(self, directory: PathBuf, source: PathBuf) -> Result<Command> {
        let words = match (self.arguments, &self.command) {
            (Some(arguments), _) => arguments,
            (None, Some(command)) => split_arguments(command)?,
            (None, None) => Vec::new(),
        };
        let words = expand_response_files(words, &directory)?;
        let (program, words) = split_program(words).context("it has no `command` or `arguments`")?;
        let (mut arguments, output) = without_outputs(words);
        let is_source = |word: &String| !word.starts_with('-') && Path::new(word).file_name() == source.file_name();
        let spelling = arguments.iter().rposition(is_source).map(|position| arguments.remove(position));
        let default = || Path::new(source.file_name().unwrap_or_default()).with_extension("o");
        let object = directory.join(output.or(self.output).unwrap_or_else(default));
        let compiler = Arc::new(Compiler { program, arguments, directory: Some(directory), spelling });
        Ok(Command { source, object, compiler })
    }
}

impl Command {
    /// The program that preprocessing will run; `None` if it is not installed, and the host's stands in.
    pub fn installed_program(&self) -> Option<&str> {
        self.compiler.location().map(|_| self.program())
    }

    pub fn program(&self) -> &str {
        &self.compiler.program
    }

    /// What the command would run besides a compiler, if anything.
    pub fn stranger(&self) -> Option<String> {
        let program = self.installed_program()?;
        if !is_compiler(program) {
            return Some(format!("`{program}`, which is not named as a compiler is"));
        }
        loader(&self.compiler.arguments).map(|option| format!("`{program}` with `{option}`, which loads other code"))
    }

    fn flags(&self, extra: &[String]) -> Arc<[String]> {
        self.compiler.arguments.iter().chain(extra).cloned().collect()
    }

    fn job(&self, object: Object, path: &Path, extra: &[String]) -> Job {
        let pairing = Pairing { source: shown(&self.source), object: shown(path), configuration: String::new() };
        let compiler = Some(self.compiler.clone());
        Job {
            pairing,
            work: Work::Validate(Pair { source: self.source.clone(), object, compiler, flags: self.flags(extra) }),
        }
    }

    /// Against the object that the build left, or, where it has not run, against what the command makes.
    pub fn against_its_object(&self, extra: &[String]) -> Job {
        if self.object.exists() {
            return self.job(Object::File(self.object.clone()), &self.object, extra);
        }
        let mut job = Job::compile(&self.source, Some(self.compiler.clone()), self.flags(extra), "");
        job.pairing.object = format!("{} [not built; compiled afresh]", shown(&self.object));
        job
    }

    pub fn against_image(&self, image: &Path, extra: &[String]) -> Job {
        self.job(Object::Image(image.to_owned()), image, extra)
    }

    /// The macros and include paths, for another compiler in another directory.
    pub fn portable_flags(&self) -> Vec<String> {
        preprocessor_flags(&self.compiler.arguments, self.compiler.directory.as_deref())
    }
}
