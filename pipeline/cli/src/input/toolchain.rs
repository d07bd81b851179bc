//! Preprocessing and compiling with outside compilers.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use lockstep_semantics::module::DataModel;
use lockstep_store::Key;
use tempfile::TempDir;

use super::command_line::{expand_response_files, split_program};
use super::outputs::{WRITING_VARIABLES, without_outputs};
use super::{Object, Tool, read_object, read_source, shown, split_arguments};
use crate::language::{Language, c_environment};

const TIME_LIMIT: Duration = Duration::from_secs(600);

/// A few lines of macros can expand to more than any machine holds.
const PREPROCESSOR_MEGABYTES: Option<u64> = Some(1000);

/// Stands for the scratch folder in preprocessed text, which would otherwise differ from run to run.
const BUNDLED: &str = "<lockstep>";

#[derive(Debug)]
pub struct Compiler {
    pub program: String,
    /// Without the source, the output and `-c`.
    pub arguments: Vec<String>,
    pub directory: Option<PathBuf>,
    /// How the build names the source, which `__FILE__` repeats.
    pub spelling: Option<String>,
}

pub struct Preprocessed {
    pub text: Vec<u8>,
    pub command: String,
    /// The folders in which headers were looked for, whether or not they exist; `None` if the compiler did not say.
    pub search_path: Option<Vec<String>>,
}

/// `None` is the built-in compiler.
type CompilerAndFlags = (Option<Arc<Compiler>>, Arc<[String]>);

impl Compiler {
    /// The compiler that `--cc` names, and all its flags.
    pub fn parse(command: &str, flags: &[String]) -> Result<CompilerAndFlags> {
        let words = expand_response_files(split_arguments(command)?, Path::new(""))?;
        let (program, own) = split_program(words).context("--cc needs a command")?;
        let (arguments, _) = without_outputs(own.into_iter().chain(flags.iter().cloned()));
        let flags = arguments.as_slice().into();
        if program == "cranelift" {
            return Ok((None, flags));
        }
        if !Tool::exists(&program) {
            bail!("--cc: there is no program `{program}`");
        }
        Ok((Some(Arc::new(Self { program, arguments, directory: None, spelling: None })), flags))
    }

    /// The program's file, if it is installed. A relative path is taken from the build's directory.
    pub fn location(&self) -> Option<PathBuf> {
        match &self.directory {
            Some(directory) if self.program.contains(std::path::is_separator) => {
                Some(directory.join(&self.program)).filter(|program| program.is_file())
            }
            _ => Tool::find(&self.program),
        }
    }

    /// The first line that `--version` prints.
    pub fn version(&self) -> Option<String> {
        let mut command = compiler_command(&self.program);
        command.arg("--version");
        let output = Tool(command).output(TIME_LIMIT, None).ok()?;
        String::from_utf8_lossy(&output).lines().next().map(str::to_owned)
    }

    fn tool(&self, action: &str, source: &Path) -> Tool {
        let mut command = compiler_command(&self.program);
        command.args(&self.arguments).arg(action).arg(self.spelling.as_ref().map_or(operand(source), PathBuf::from));
        if let Some(directory) = self.directory.as_ref().filter(|directory| directory.is_dir()) {
            command.current_dir(directory);
        }
        Tool(command)
    }
}

/// A path that no program takes for an option.
fn operand(path: &Path) -> PathBuf {
    match path.as_os_str().as_encoded_bytes().first() {
        Some(b'-' | b'@') => Path::new(".").join(path),
        _ => path.to_owned(),
    }
}

fn compiler_command(program: &str) -> Command {
    let mut command = Command::new(program);
    for variable in WRITING_VARIABLES {
        command.env_remove(variable);
    }
    // The search path is read from messages, which must not be translated.
    command.env("LANGUAGE", "C");
    command
}

/// Runs a preprocessor, and gives its output and its search path.
fn run_preprocessor(mut tool: Tool) -> Result<(Vec<u8>, Option<Vec<String>>)> {
    tool.0.arg("-Wp,-v");
    let output = tool.succeed(TIME_LIMIT, PREPROCESSOR_MEGABYTES)?;
    Ok((output.stdout, std::str::from_utf8(&output.stderr).ok().and_then(search_path)))
}

fn search_path(messages: &str) -> Option<Vec<String>> {
    let (before, _) = messages.split_once("End of search list.")?;
    let (ignored, listed) = before.split_once("search starts here:")?;
    let absent =
        ignored.lines().filter_map(|line| line.strip_prefix("ignoring nonexistent directory \"")?.strip_suffix('"'));
    let present = listed.lines().filter_map(|line| line.strip_prefix(' '));
    Some(absent.chain(present).map(str::to_owned).collect())
}

/// The flags that any preprocessor understands, with their paths taken from `directory`.
pub fn preprocessor_flags(flags: &[String], directory: Option<&Path>) -> Vec<String> {
    const WITH_VALUE: [&str; 8] = ["-D", "-U", "-I", "-isystem", "-iquote", "-idirafter", "-include", "-imacros"];
    let mut kept = Vec::new();
    let mut flags = flags.iter();
    while let Some(flag) = flags.next() {
        if let Some(name) = WITH_VALUE.into_iter().find(|name| flag.starts_with(name)) {
            let value = if flag == name { flags.next().map_or("", String::as_str) } else { &flag[name.len()..] };
            let path = directory.filter(|_| !matches!(name, "-D" | "-U")).map(|directory| directory.join(value));
            kept.extend([
                name.to_owned(),
                path.filter(|path| path.exists()).map_or(value.to_owned(), |path| shown(&path)),
            ]);
        } else if flag.starts_with("-std=")
            || ["-ansi", "-trigraphs", "-ffreestanding", "-C", "-dD"].contains(&flag.as_str())
        {
            kept.push(flag.clone());
        }
    }
    kept
}

/// Owns the scratch folder, which is made when first needed.
#[derive(Default)]
pub struct Toolchain {
    scratch: OnceLock<Result<TempDir, String>>,
    headers_written: OnceLock<Result<(), String>>,
}

impl Toolchain {
    fn scratch(&self) -> Result<&Path> {
        let made = self.scratch.get_or_init(|| TempDir::with_prefix("lockstep-").map_err(|cause| cause.to_string()));
        made.as_ref().map(TempDir::path).map_err(|cause| anyhow!("cannot make a temporary folder: {cause}"))
    }

    pub fn compile(&self, compiler: &Compiler, source: &Path) -> Result<Vec<u8>> {
        let Some(text) = Language::require(source)?.generated_c(&shown(source), &read_source(source)?)? else {
            return self.compile_file(compiler, source).with_context(|| shown(source));
        };
        let folder = TempDir::new_in(self.scratch()?)?;
        let input = folder.path().join("generated.c");
        std::fs::write(&input, text).with_context(|| format!("cannot write {}", input.display()))?;
        self.compile_file(compiler, &input).with_context(|| shown(source))
    }

    /// `input` is a file that the compiler reads as it is.
    pub fn compile_file(&self, compiler: &Compiler, input: &Path) -> Result<Vec<u8>> {
        let output = TempDir::new_in(self.scratch()?)?;
        let object = output.path().join("unit.o");
        let mut tool = compiler.tool("-c", input);
        tool.0.arg("-o").arg(&object);
        tool.output(TIME_LIMIT, None)?;
        read_object(&Object::File(object)).map_err(|_| anyhow!("{} made no object", compiler.program))
    }

    /// With the compiler's own `-E` where it is known and installed, else with the host's preprocessor.
    pub fn preprocess(
        &self,
        source: &Path,
        compiler: Option<&Compiler>,
        flags: &[String],
        model: impl FnOnce() -> Result<DataModel>,
    ) -> Result<Preprocessed> {
        let Some(compiler) = compiler.filter(|compiler| compiler.location().is_some()) else {
            let directory = compiler.and_then(|compiler| compiler.directory.as_deref());
            return self.preprocess_on_host(source, flags, directory, model()?);
        };
        let (text, search_path) = run_preprocessor(compiler.tool("-E", source)).with_context(|| shown(source))?;
        Ok(Preprocessed { text, command: format!("{} -E", compiler.program), search_path })
    }

    fn preprocess_on_host(
        &self,
        source: &Path,
        flags: &[String],
        directory: Option<&Path>,
        model: DataModel,
    ) -> Result<Preprocessed> {
        let missing =
            || format!("{}: no C preprocessor is installed; give the output of the compiler's -E", shown(source));
        let program =
            ["cc", "gcc", "clang", "c++"].into_iter().find(|name| Tool::exists(name)).with_context(missing)?;
        let scratch = self.scratch()?;
        let (headers, macros) = c_environment(model, flags);
        let written =
            self.headers_written.get_or_init(|| write_headers(scratch, headers).map_err(|cause| cause.to_string()));
        written.clone().map_err(|cause| anyhow!("cannot write the bundled headers: {cause}"))?;
        let prelude = scratch.join(format!("target-{:.8}.h", Key::of(macros.as_bytes())));
        if !prelude.exists() {
            // Another thread may be writing it too, and must never see half of it.
            let draft = tempfile::NamedTempFile::new_in(scratch)?;
            std::fs::write(&draft, macros)?;
            draft.persist(&prelude)?;
        }
        let mut command = compiler_command(program);
        command.args(["-E", "-undef", "-nostdinc", "-w", "-include"]).arg(prelude);
        command.args(preprocessor_flags(flags, directory)).arg("-isystem").arg(scratch.join("include"));
        command.args(["-x", "c"]).arg(operand(source));
        let advice =
            || format!("{}: preprocessing on the host (give --cc, a .i file, or -I in --cflags)", shown(source));
        let (text, mut search_path) = run_preprocessor(Tool(command)).with_context(advice)?;
        if let Some(folders) = &mut search_path {
            folders.retain(|folder| !Path::new(folder).starts_with(scratch));
        }
        let text = replace(&text, scratch.as_os_str().as_encoded_bytes(), BUNDLED.as_bytes());
        Ok(Preprocessed { text, command: format!("{program} -E -undef -nostdinc (the host's)"), search_path })
    }
}

fn write_headers(scratch: &Path, headers: &[(&str, &str)]) -> std::io::Result<()> {
    headers.iter().try_for_each(|(name, text)| {
        let path = scratch.join("include").join(name);
        std::fs::create_dir_all(path.with_file_name(""))?;
        std::fs::write(path, text)
    })
}

fn replace(mut text: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let mut replaced = Vec::with_capacity(text.len());
    while let Some(at) = text.windows(old.len()).position(|window| window == old) {
        replaced.extend([&text[..at], new].concat());
        text = &text[at + old.len()..];
    }
    replaced.extend(text);
    replaced
}
