//! What a run is asked to check, in a form that is the same wherever the corpus was checked out.

use std::path::Path;

use lockstep_semantics::promises::Assumed;
use lockstep_store::{Key, Scope};

use crate::args::Validate;
use crate::input::{Job, Object, read_source, shown};
use crate::version;

/// `jobs` are those of all shards.
pub fn of(args: &Validate, flags: &[String], jobs: &[Job]) -> Scope {
    let mut scope = Scope::default();
    scope.paths = args.paths.iter().map(|path| shown(path)).collect();
    scope.functions.clone_from(&args.function);
    let assumed: Assumed = args.assume.iter().copied().collect();
    scope.assumed = Some(assumed.iter().map(|promise| promise.name().to_owned()).collect());
    if args.shard.count == 1 {
        return scope;
    }
    let aspects = [
        ("sources or objects", format!("{} pairs, {:.12}", jobs.len(), Key::of_parts(jobs.iter().map(corpus_entry)))),
        ("compilers", compilers(args, jobs)),
        ("flags", portable(flags)),
        (
            "flags in the build",
            format!("{:.12}", Key::of_parts(jobs.iter().flat_map(Job::pairs).map(|pair| build_flags(pair, flags)))),
        ),
        ("harmless flags", args.harmless.join(" ")),
        ("assumptions", assumed.to_string()),
        ("functions", args.function.join(" ")),
        ("budgets", format!("{:?}", args.timeout)),
        ("provers", format!("{}{}", args.prover.join(" "), if args.certify { " --certify" } else { "" })),
        ("versions of Lockstep", version::VERSION.to_owned()),
    ];
    scope.aspects.extend(aspects.map(|(name, value)| (name.to_owned(), value)));
    scope
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Of each path only its last part.
fn portable(words: &[String]) -> String {
    words.iter().map(|word| file_name(word)).collect::<Vec<_>>().join(" ")
}

fn build_flags(pair: &crate::input::Pair, given: &[String]) -> String {
    let is_of_build = pair.compiler.as_ref().is_some_and(|compiler| compiler.directory.is_some());
    let own = pair.flags.iter().filter(|flag| is_of_build && !flag.contains('/') && !given.contains(flag));
    own.cloned().collect::<Vec<_>>().join(" ")
}

/// An object counts by its name alone, since it holds the folder in which it was built.
fn corpus_entry(job: &Job) -> Key {
    let is_compiled = job.pairs().iter().any(|pair| pair.object == Object::Compiled);
    let object = if is_compiled { "" } else { file_name(&job.pairing.object) };
    let names = Key::of_parts([file_name(&job.pairing.source), object]);
    Key::of_parts([names].into_iter().chain(job.pairs().iter().map(|pair| text_hash(&pair.source))))
}

/// Without line markers, which name folders too. A source that cannot be read is reported by its shard.
fn text_hash(source: &Path) -> Key {
    let text = read_source(source).unwrap_or_default();
    Key::of_parts(text.split(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"# ")))
}

fn compilers(args: &Validate, jobs: &[Job]) -> String {
    let mut programs = std::collections::BTreeMap::new();
    for compiler in jobs.iter().flat_map(Job::pairs).filter_map(|pair| pair.compiler.as_deref()) {
        let version = || if compiler.directory.is_none() { compiler.version() } else { None };
        programs.entry(file_name(&compiler.program)).or_insert_with(version);
    }
    let commands = args.cc.iter().map(|command| portable(&command.split(' ').map(str::to_owned).collect::<Vec<_>>()));
    let versions = programs.into_iter().map(|(name, version)| version.unwrap_or_else(|| name.to_owned()));
    commands.chain(versions).collect::<Vec<_>>().join("; ")
}
