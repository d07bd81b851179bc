//! The build attributes of one source in an image. GNU ld merges those of all objects, but LLD keeps the first
//! object's, which may name another processor, float ABI or size of enums.

use std::collections::HashMap;
use std::sync::Mutex;

use super::libraries::{target_flags, usual_compilers};
use crate::input::{Compiler, Object, Pair, Tool, Toolchain, read_object};
use crate::threads::lock;
use crate::unit::assumed;

/// Among a unit's flags, this carries its attributes in hexadecimal, so that the store has them too.
const FLAG: &str = "--build-attributes=";

/// What each compiler command gives an empty source.
#[derive(Default)]
pub struct Attributes(Mutex<HashMap<Vec<String>, Option<Vec<u8>>>>);

/// A unit's attributes, if it has its own, and the flags that describe its source.
pub fn split_attributes(flags: &[String]) -> (Option<Vec<u8>>, Vec<String>) {
    let decode =
        |text: &str| (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect();
    let attributes = flags.iter().find_map(|flag| decode(flag.strip_prefix(FLAG)?));
    (attributes, flags.iter().filter(|flag| !flag.starts_with(FLAG) && !assumed::is_flag(flag)).cloned().collect())
}

impl Attributes {
    /// The flag that gives a source its own attributes, where those of the image may be another's.
    pub fn flag_for(&self, pair: &Pair, image: &[u8], toolchain: &Toolchain) -> Option<String> {
        let comments = lockstep_arm::comments(image);
        let mentions = |word: &str| comments.iter().any(|comment| comment.contains(word));
        let shared = lockstep_arm::attributes_of(image).filter(|_| mentions("LLD"))?;
        let beside = || {
            let object = read_object(&Object::File(pair.source.with_extension("o"))).ok()?;
            lockstep_arm::attributes_of(&object).map(<[u8]>::to_vec)
        };
        let own = match &pair.compiler {
            Some(compiler) if compiler.location().is_some() => self.probe(compiler, toolchain),
            _ => {
                beside().or_else(|| self.probe(&usual_compiler(&pair.flags).filter(|_| !mentions("clang"))?, toolchain))
            }
        }?;
        (own != shared).then(|| FLAG.to_owned() + &own.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
    }

    fn probe(&self, compiler: &Compiler, toolchain: &Toolchain) -> Option<Vec<u8>> {
        let matters = |flag: &&String| {
            flag.starts_with("-m") && *flag != "-mllvm"
                || flag.starts_with("--target=")
                || flag.contains("short-") && flag.starts_with("-f")
        };
        let mut arguments: Vec<String> = compiler.arguments.iter().filter(matters).cloned().collect();
        let target = compiler.arguments.iter().skip_while(|flag| *flag != "-target").take(2);
        arguments.extend(target.cloned());
        let command = [std::slice::from_ref(&compiler.program), &arguments].concat();
        let compile = || {
            let empty = tempfile::Builder::new().suffix(".c").tempfile().ok()?;
            let plain = Compiler {
                program: compiler.program.clone(),
                arguments,
                directory: compiler.directory.clone(),
                spelling: None,
            };
            lockstep_arm::attributes_of(&toolchain.compile(&plain, empty.path()).ok()?).map(<[u8]>::to_vec)
        };
        lock(&self.0).entry(command).or_insert_with(compile).clone()
    }
}

/// Only if the flags say which processor to compile for.
fn usual_compiler(flags: &[String]) -> Option<Compiler> {
    let program =
        usual_compilers(4, false).iter().find(|program| Tool::exists(program) && !target_flags(flags).is_empty())?;
    Some(Compiler { program: program.to_string(), arguments: flags.to_vec(), directory: None, spelling: None })
}
