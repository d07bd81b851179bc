//! C with its assembly objects and its ACSL comments, for `run` and `verify`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, bail};
use clap::ValueEnum;
use lockstep_c::{Options, Surroundings};
use lockstep_contracts::Specification;
use lockstep_semantics::abi::Convention;
use lockstep_semantics::contract::Claims;
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::ir::Site;
use lockstep_semantics::module::{DataModel, Module};
use lockstep_semantics::source::SourceText;
use lockstep_store::UnitInputs;
use lockstep_syntax::{Diagnostic, Span, SyntaxError};
use lockstep_system::Profile;

use crate::args::{Run, Verify};
use crate::input::{self, Toolchain, read_object, read_source, shown, split_flags};
use crate::language::Language;
use crate::verification::{Checked, MARK, Request};
use crate::{console, machine};

const PROCESSOR_FLAG: &str = "--processor=";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Processor {
    #[default]
    Aarch64,
    /// AArch32 with CPSR
    Arm,
    CortexM,
}

#[derive(clap::Args)]
#[group(id = "mixed")]
pub struct VerifyFlags {
    /// More objects or kernels, each of which is checked with the source in turn
    #[arg(value_name = "MORE")]
    pub more: Vec<PathBuf>,
    /// For C: macros, include paths and the flags that change meaning
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true)]
    cflags: Vec<String>,
    /// For C without an object: what it runs on [default: aarch64]
    #[arg(long, value_enum)]
    processor: Option<Processor>,
}

#[derive(clap::Args)]
#[group(id = "mixed")]
pub struct RunFlags {
    /// For C: the object with its assembly routines, in place of one beside it
    #[arg(long, value_name = "FILE")]
    object: Option<PathBuf>,
    /// For C without an object: what it runs on [default: aarch64]
    #[arg(long, value_enum)]
    processor: Option<Processor>,
}

/// A source that is joined with what it needs of an object.
pub struct Program {
    pub module: Module,
    claims: Claims,
    target: Target,
    uses_object: bool,
}

enum Target {
    Object(Box<machine::Object>),
    Bare(Processor),
}

pub fn is_c(path: &Path) -> bool {
    matches!(Language::of(path), Some(Language::C | Language::PreprocessedC))
}

fn named_processor(flags: &[String]) -> Option<Processor> {
    flags.iter().find_map(|flag| Processor::from_str(flag.strip_prefix(PROCESSOR_FLAG)?, true).ok())
}

impl Target {
    /// An empty object is none.
    fn of(object: &[u8], flags: &[String]) -> Result<Self> {
        if !object.is_empty() {
            return Ok(Self::Object(Box::new(lockstep_arm::read_as_final(object)?)));
        }
        Ok(Self::Bare(named_processor(flags).unwrap_or_default()))
    }

    fn object(&self) -> Option<&machine::Object> {
        if let Self::Object(object) = self { Some(object) } else { None }
    }

    fn parts(&self) -> (DataModel, &dyn Convention, Profile) {
        let narrow = DataModel { pointer_bytes: 4, ..machine::BUILT_IN_MODEL };
        match self {
            Self::Object(object) => (object.data_model(), object.convention(), object.profile()),
            Self::Bare(Processor::Aarch64) => (machine::BUILT_IN_MODEL, lockstep_arm::aapcs64(), Profile::AArch64),
            Self::Bare(Processor::Arm) => (narrow, lockstep_arm::aapcs32(), Profile::Application),
            Self::Bare(Processor::CortexM) => (narrow, lockstep_arm::aapcs32(), Profile::Microcontroller),
        }
    }
}

impl Program {
    fn link(inputs: &UnitInputs, reads_claims: bool) -> Result<Self> {
        let target = Target::of(&inputs.object, &inputs.flags)?;
        let (model, convention, profile) = target.parts();
        let processor = lockstep_c::Processor { registers: convention.registers(), state: profile.registers() };
        let shared_names = target.object().map(lockstep_linker::shared_names).unwrap_or_default();
        let surroundings = Surroundings { processor: reads_claims.then_some(processor), shared_names: &shared_names };
        let options = Options::from_flags(&inputs.flags);
        let (mut module, mut claims) =
            lockstep_c::lower_with(&inputs.path, &inputs.source, model, &options, &surroundings)?;
        match lockstep_linker::link(&mut module, &mut claims, target.object(), profile) {
            Ok(uses_object) => Ok(Self { module, claims, target, uses_object }),
            Err(error) => Err(diagnostic(&module.source, error.site, error.message).into()),
        }
    }

    pub fn convention(&self) -> &dyn Convention {
        self.target.parts().1
    }

    /// As in `0x0c  bx lr`.
    fn instruction(&self, site: Site) -> Option<String> {
        let Site::Code { offset, .. } = site else { return None };
        Some(format!("{offset:#04x}  {}", self.target.object()?.disassemble(site)))
    }

    /// A message about a place in either language.
    pub fn diagnostic(&self, site: Site, message: String) -> Diagnostic {
        let place = self.instruction(site).map(|it| format!(", in the object at {it}")).unwrap_or_default();
        diagnostic(&self.module.source, site, message + &place)
    }
}

fn diagnostic(source: &SourceText, site: Site, message: String) -> Diagnostic {
    match site {
        Site::Source { start, end } => SyntaxError::new(Span { start, end }, message).locate(source),
        _ => Diagnostic::in_file(&source.path, message),
    }
}

/// `X.o` and each `X.TAG.o`, but for those that have a source of their own.
fn objects_beside(source: &Path) -> Vec<PathBuf> {
    let (folder, stem) =
        (source.parent().unwrap_or(Path::new("")), source.file_stem().unwrap_or_default().to_string_lossy());
    let entries = std::fs::read_dir(Path::new(".").join(folder)).into_iter().flatten().flatten();
    let is_ours = |name: &str| {
        let tag = name.strip_suffix(".o").and_then(|name| name.strip_prefix(&*stem));
        tag.is_some_and(|tag| tag.is_empty() || tag.starts_with('.') && !folder.join(format!("{stem}{tag}.c")).exists())
    };
    let mut found: Vec<_> = entries
        .map(|entry| entry.file_name())
        .filter(|name| is_ours(&name.to_string_lossy()))
        .map(|name| folder.join(name))
        .collect();
    found.sort();
    found
}

/// Reads a source as a compiler for its object would. `keeps` are more flags for the preprocessor.
fn read(source: &Path, object: Option<&Path>, flags: Vec<String>, keeps: &[&str]) -> Result<UnitInputs> {
    let read = |path: &Path| match input::is_assembly(path) {
        true => input::assemble(path, named_processor(&flags), &flags),
        false => read_object(&input::Object::File(path.into())),
    };
    let bytes = object.map(read).transpose()?;
    let name = || object.map(shown).unwrap_or_default();
    if bytes.as_ref().is_some_and(Vec::is_empty) {
        bail!("{}: the file is empty", name());
    }
    let (object, mut text) = (bytes.unwrap_or_default(), read_source(source)?);
    let model = Target::of(&object, &flags).with_context(name)?.parts().0;
    if Language::require(source)?.needs_preprocessor() {
        let all: Vec<_> = flags.iter().cloned().chain(keeps.iter().map(|&flag| flag.into())).collect();
        text = Toolchain::default().preprocess(source, None, &all, || Ok(model))?.text;
    }
    Ok(UnitInputs { path: shown(source), source: text, object, flags, preprocessor: None })
}

fn flags_for(processor: Option<Processor>, cflags: &[String]) -> Result<Vec<String>> {
    let named = processor.and_then(|it| it.to_possible_value()).map(|it| format!("{PROCESSOR_FLAG}{}", it.get_name()));
    Ok(named.into_iter().chain(split_flags(cflags)?).collect())
}

/// With the object that is named, or else the first beside the source that defines something for it.
pub fn program_to_run(args: &Run) -> Result<Program> {
    let (source, flags) = (&args.program.file, flags_for(args.mixed.processor, &args.program.cflags)?);
    let link = |object: Option<&Path>| Program::link(&read(source, object, flags.clone(), &[])?, false);
    if let Some(object) = &args.mixed.object {
        return link(Some(object));
    }
    // An object that was compiled from the source, for whatever machine, is none of its assembly.
    for object in objects_beside(source) {
        let is_arm =
            read_object(&input::Object::File(object.clone())).is_ok_and(|bytes| lockstep_arm::read(&bytes).is_ok());
        if is_arm
            && let program = link(Some(&object))?
            && program.uses_object
        {
            return Ok(program);
        }
    }
    link(None)
}

pub fn reject_run_flags(args: &Run) -> Result<()> {
    if args.mixed.object.is_some() || args.mixed.processor.is_some() {
        bail!("{}: --object and --processor are for C", args.program.file.display());
    }
    Ok(())
}

/// The source with each object that is named or lies beside it, or else alone, and the name of the object. `None` for
/// another language.
pub fn units_to_verify(args: &Verify) -> Result<Option<Vec<(UnitInputs, String)>>> {
    let VerifyFlags { more, cflags, processor } = &args.mixed;
    if !is_c(&args.file) {
        let takes_several = Language::of(&args.file) == Some(Language::Bossa);
        if !more.is_empty() && !takes_several || !cflags.is_empty() || processor.is_some() {
            bail!("{}: several objects, --cflags and --processor are for C", args.file.display());
        }
        return Ok(None);
    }
    let named: Vec<_> = args.other.iter().chain(more).cloned().collect();
    let mut objects: Vec<_> =
        if named.is_empty() { objects_beside(&args.file) } else { named }.into_iter().map(Some).collect();
    if objects.is_empty() {
        objects.push(None);
    }
    let flags = [vec![MARK.to_owned()], flags_for(*processor, cflags)?].concat();
    let unit = |object: Option<PathBuf>| {
        let inputs = read(&args.file, object.as_deref(), flags.clone(), &["-C", "-dD"])?;
        Ok((inputs, object.as_deref().map(shown).unwrap_or_default()))
    };
    objects.into_iter().map(unit).collect::<Result<_>>().map(Some)
}

/// Checks each function that has a body and an annotation.
pub fn check(&Request { inputs, only, budget, evidence }: &Request<'_>) -> Result<(SourceText, Vec<Checked>)> {
    let program = Program::link(inputs, true)?;
    let specification = Specification::annotated(program.module.clone(), program.convention(), &program.claims);
    let mut checked = Vec::new();
    for routine in &program.claims.routines {
        let (symbol, began) = (&program.module[routine.function], Instant::now());
        let has_body = program.module.function(routine.function).is_some_and(|function| function.definition.is_some());
        let contract = program.claims.contracts.iter().find(|contract| contract.function == routine.function);
        if !has_body && only.is_none() {
            console::complain(&format!(
                "note: nothing defines `{}`, so its contract is assumed\n",
                symbol.name.escape_debug()
            ));
        }
        let Some(contract) = contract.filter(|_| has_body && only.is_none_or(|name| name == symbol.name)) else {
            continue;
        };
        let mut rechecked = specification.check(contract, budget, evidence);
        if let Some(found) = &mut rechecked.findings.counterexample {
            found.object_does =
                program.instruction(found.object_site).map(|it| format!("is at {it}")).unwrap_or_default();
        }
        checked.push(Checked { name: symbol.name.clone(), site: symbol.site, rechecked, took: began.elapsed() });
    }
    Ok((program.module.source.clone(), checked))
}
