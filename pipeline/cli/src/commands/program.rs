//! `lockstep run` and `lockstep compile`, which take one source. Without an object, both see it as an AArch64
//! compiler would.

use anyhow::{Context, Result, bail};
use lockstep_semantics::bits::Bits;
use lockstep_semantics::concrete::{Ending, Interpreter};
use lockstep_semantics::ir::Site;
use lockstep_semantics::module::Module;
use lockstep_semantics::types::{TypeId, TypeKind};
use lockstep_store::UnitInputs;

use super::{chloe, dec, write_file};
use crate::args::{Compile, Emit, Program, Run};
use crate::input::{Toolchain, read_source, shown, split_flags};
use crate::language::Language;
use crate::runtime::Library;
use crate::{console, exit, machine, mixed};

fn read(program: &Program) -> Result<UnitInputs> {
    let (language, flags) = (Language::require(&program.file)?, split_flags(&program.cflags)?);
    let mut source = read_source(&program.file)?;
    if language.needs_preprocessor() {
        source = Toolchain::default().preprocess(&program.file, None, &flags, || Ok(machine::BUILT_IN_MODEL))?.text;
    }
    Ok(UnitInputs { path: shown(&program.file), source, object: Vec::new(), flags, preprocessor: None })
}

pub fn compile(args: &Compile) -> Result<u8> {
    if args.output.canonicalize().is_ok_and(|output| args.program.file.canonicalize().is_ok_and(|file| file == output))
    {
        bail!("{}: the output would overwrite the source", args.output.display());
    }
    let inputs = read(&args.program)?;
    let language = Language::require(&inputs.path)?;
    match args.emit {
        Emit::C if args.harness && language == Language::Chloe => return chloe::write_harness(&inputs, &args.output),
        _ if args.harness => bail!("{}: --harness is for Chloe, with --emit c", inputs.path),
        Emit::Object => {
            let compiled = machine::compile(&inputs)?;
            if !compiled.refused.is_empty() {
                bail!(
                    "{}: {}",
                    inputs.path,
                    Vec::from_iter(compiled.refused.into_iter().map(|(_, reason)| reason)).join("; ")
                );
            }
            write_file(&args.output, compiled.object)?;
        }
        Emit::C => write_file(
            &args.output,
            language.generated_c(&inputs.path, &inputs.source)?.map_or(inputs.source, String::into_bytes),
        )?,
    }
    Ok(exit::SUCCESS)
}

pub fn run(args: &Run) -> Result<u8> {
    if !mixed::is_c(&args.program.file) {
        mixed::reject_run_flags(args)?;
    }
    if super::casm::is_casm(&args.program.file) {
        return super::casm::run(args);
    }
    if args.casm != super::casm::Flags::default() {
        bail!("{}: the options for CASM need a .casm file", args.program.file.display());
    }
    let path = shown(&args.program.file);
    match Language::require(&path)? {
        Language::Chloe => return chloe::run(&read(&args.program)?, args),
        Language::Dec => return dec::run(&read(&args.program)?, args),
        Language::Bossa => return super::bossa::run(&read(&args.program)?, args),
        _ if args.trace => bail!("{path}: --trace is not for C"),
        _ => {}
    }
    let program = mixed::program_to_run(args)?;
    let module = &program.module;
    let name = args.function.as_deref().unwrap_or("main");
    let entry =
        module.find(name).and_then(|id| Some((id, module.function(id).filter(|found| found.definition.is_some())?)));
    let (id, function) = entry.with_context(|| format!("{path}: no function `{name}`; --function names another"))?;
    let wanted = function.signature.params.len();
    if (args.function.is_some() || !args.arguments.is_empty()) && args.arguments.len() != wanted {
        bail!("{path}: `{name}` takes {}", lockstep_reports::counted(wanted as u64, "argument"));
    }
    let arguments: Vec<_> = integers(args)?.into_iter().map(i128::cast_unsigned).collect();
    let mut library = Library::default();
    let ending = Interpreter::new(module, program.convention()).run(id, &arguments, args.steps, &mut library);
    library.flush()?;
    match ending {
        Ending::Returned(value) if args.function.is_some() => {
            let result = value.zip(function.signature.result);
            console::print(result.map(|(value, ty)| format!("{}\n", scalar(module, ty, value))).unwrap_or_default())?;
            Ok(exit::SUCCESS)
        }
        Ending::Returned(value) => Ok(value.map_or(0, |status| status.value() as u8)),
        Ending::Exited(status) => Ok(status as u8),
        Ending::Undefined(fault, site) => {
            stop(&program, site, format!("undefined behaviour: {}", fault.describe()), exit::FAILED)
        }
        Ending::Unsupported(what, site) => stop(&program, site, format!("unsupported: {what}"), exit::UNDECIDED),
        Ending::Exhausted => {
            stop(&program, Site::Nowhere, "the steps or the call depth ran out".into(), exit::UNDECIDED)
        }
    }
}

pub fn integers(args: &Run) -> Result<Vec<i128>> {
    args.arguments.iter().map(|text| text.parse().with_context(|| format!("bad argument `{text}`"))).collect()
}

fn scalar(module: &Module, ty: TypeId, value: Bits) -> String {
    match (&module.types[ty].kind, value.width()) {
        (TypeKind::Int { signed: true, .. }, _) => value.signed().to_string(),
        (TypeKind::Int { .. } | TypeKind::Bool, _) => value.value().to_string(),
        (TypeKind::Float, 32) => f32::from_bits(value.value() as u32).to_string(),
        (TypeKind::Float, 64) => f64::from_bits(value.value() as u64).to_string(),
        _ => format!("{:#x}", value.value()),
    }
}

fn stop(program: &mixed::Program, site: Site, message: String, status: u8) -> Result<u8> {
    console::diagnose(&program.diagnostic(site, message));
    Ok(status)
}
