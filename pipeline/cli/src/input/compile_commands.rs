//! Reading a `compile_commands.json`, in both its forms.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use lockstep_store::Pairing;
use serde::Deserialize;

use super::toolchain::{expand_response_files, preprocessor_flags};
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
    object: PathBuf,
    compiler: Arc<Compiler>,
}

/// The entries for sources in a language that Lockstep reads.
pub fn read(path: &Path) -> Result<Vec<Command>> {
    let text = read_text(path)?;
    let commands = || {
        let entries: Vec<Entry> = serde_json::from_str(&text).with_context(|| why_not_json(&text))?;
        let home = std::path::absolute(path)?.with_file_name("");
        let known = entries.into_iter().filter(|entry| Language::of(&entry.file).is_some());
        let commands = known.map(|entry| entry.into_command(&home)).collect::<Result<Vec<_>>>()?;
        if commands.is_empty() {
            bail!("it compiles no C source");
        }
        Ok(commands)
    };
    commands().with_context(|| shown(path))
}

/// In Shift-JIS the second byte of a character may be a backslash.
fn why_not_json(text: &str) -> &'static str {
    match text.chars().flat_map(lockstep_syntax::original_bytes).eq(text.bytes()) {
        true => "not a list of compile commands",
        false => "not a list of compile commands in UTF-8; save it as UTF-8",
    }
}

impl Entry {
    fn into_command(self, home: &Path) -> Result<Command> {
        let directory: PathBuf = home.join(&self.directory).components().collect();
        let words = match (self.arguments, &self.command) {
            (Some(arguments), _) => arguments,
            (None, Some(command)) => split_arguments(command)?,
            (None, None) => Vec::new(),
        };
        let mut words = expand_response_files(words, &directory)?.into_iter();
        let no_command = || format!("the entry for {} has no `command` or `arguments`", self.file.display());
        let program = words.next().with_context(no_command)?;
        let source: PathBuf = directory.join(&self.file).components().collect();
        let is_source = |word: &str| !word.starts_with('-') && Path::new(word).file_name() == source.file_name();
        let (mut arguments, mut output, mut spelling) = (Vec::new(), None, None);
        // The outputs go, so that running the command again never overwrites what the build made.
        while let Some(word) = words.next() {
            match word.as_str() {
                "-o" | "--output" => output = words.next().map(PathBuf::from),
                "-MF" | "-MT" | "-MQ" | "-MJ" => drop(words.next()),
                "-c" | "--" | "-fstack-usage" => {}
                _ if ["-M", "-Wp,-M", "-Wa,-a", "-save-temps"].iter().any(|start| word.starts_with(start)) => {}
                _ if word.starts_with("-o") => output = Some(word[2..].into()),
                _ if is_source(&word) => spelling = Some(word),
                _ => arguments.push(word),
            }
        }
        let default = || Path::new(source.file_name().unwrap_or_default()).with_extension("o");
        let object = directory.join(output.or(self.output).unwrap_or_else(default));
        let compiler = Arc::new(Compiler { program, arguments, directory: Some(directory), spelling });
        Ok(Command { source, object, compiler })
    }
}

impl Command {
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
        job.pairing.object = format!("{} [not built; compiled afresh]", self.object.display());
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
