//! Which source goes with which object.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use lockstep_store::Pairing;

use super::compile_commands::Command;
use super::notes::{LeftOut, Notes};
use super::scan::{Entry, Found, is_object_name};
use super::{Compiler, Job, Object, Pair, Request, Work, files, shown};
use crate::language::{EXTENSIONS, Language};

fn folder(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

fn stem(path: &Path) -> String {
    shown(path.file_stem().unwrap_or_default().as_ref())
}

/// For `a.b.c`: `a.b.c` with no tag, `a.b` with the tag `c`, and `a` with the tag `b.c`.
fn names_and_tags(stem: &str) -> impl Iterator<Item = (&str, &str)> {
    std::iter::once((stem, "")).chain(stem.rmatch_indices('.').map(|(dot, _)| (&stem[..dot], &stem[dot + 1..])))
}

/// The sources of a run, and which of them have found an object.
struct Sources {
    entries: Vec<Entry>,
    /// By stem, with the preferred language first.
    by_name: HashMap<String, Vec<usize>>,
    /// The folder and stem of each source that an object was paired with, or with a form of.
    served: HashSet<(PathBuf, String)>,
    flags: Arc<[String]>,
}

impl Sources {
    fn new(entries: Vec<Entry>, flags: &[String]) -> Self {
        let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
        entries.iter().enumerate().for_each(|(index, entry)| by_name.entry(stem(&entry.path)).or_default().push(index));
        by_name.values_mut().for_each(|indices| indices.sort_by_key(|&index| Language::of(&entries[index].path)));
        Self { entries, by_name, served: HashSet::new(), flags: flags.into() }
    }

    fn called(&self, name: &str) -> impl Iterator<Item = &Path> {
        self.by_name.get(name).into_iter().flatten().map(|&index| self.entries[index].path.as_path())
    }

    /// The source of an object and the object's tag: one in its folder, else the given one whose folder ends most like
    /// the object's, else one that lies beside it without having been given.
    fn find(&self, object: &Path) -> Result<(PathBuf, String), String> {
        let (home, full) = (folder(object), stem(object));
        for (name, tag) in names_and_tags(&full) {
            if let Some(source) = self.called(name).find(|source| folder(source) == home) {
                return Ok((source.to_owned(), tag.to_owned()));
            }
        }
        // Automake and newlib name the members of a library `libc_a-memcpy.o`.
        let unprefixed = full.split_once('-').map(|(_, name)| (name, ""));
        for (name, tag) in names_and_tags(&full).chain(unprefixed) {
            let likeness =
                |source: &Path| folder(source).iter().rev().zip(home.iter().rev()).take_while(|(a, b)| a == b).count();
            let Some(best) = self.called(name).map(likeness).max() else { continue };
            let nearest: Vec<_> = self.called(name).filter(|source| likeness(source) == best).collect();
            return match nearest.iter().find(|source| folder(source) != folder(nearest[0])) {
                Some(rival) => Err(format!("could be from {} or {}", nearest[0].display(), rival.display())),
                None => Ok((nearest[0].to_owned(), tag.to_owned())),
            };
        }
        let beside = names_and_tags(&full).find_map(|(name, tag)| {
            let mut candidates = EXTENSIONS.iter().map(|(extension, _)| home.join(format!("{name}.{extension}")));
            candidates.find(|source| source.is_file()).map(|source| (source, tag.to_owned()))
        });
        let name = full.split('.').next().unwrap_or_default();
        let is_cpp = home.join(format!("{name}.C")).is_file();
        let hint = if is_cpp { format!("; compilers take {name}.C for C++") } else { String::new() };
        beside.ok_or_else(|| format!("no source for it: expected {name}.i or {name}.c{hint}"))
    }

    fn job(&mut self, source: &Path, object: Object, name: String, tag: &str) -> Job {
        let full = stem(source);
        self.served.insert((folder(source).to_owned(), full.clone()));
        if Language::of(source) == Some(Language::PreprocessedC) {
            self.served.extend(names_and_tags(&full).map(|(name, _)| (folder(source).to_owned(), name.to_owned())));
        }
        // In `main.c.o` the `c` is no tag.
        let tag = if source.extension().is_some_and(|extension| extension == tag) { "" } else { tag };
        let pairing = Pairing { source: shown(source), object: name, configuration: tag.to_owned() };
        let pair = Pair { source: source.to_owned(), object, compiler: None, flags: self.flags.clone() };
        Job { pairing, work: Work::Validate(pair) }
    }

    fn pair_object(&mut self, object: &Entry) -> Job {
        let path = &object.path;
        let found = match (self.find(path), self.entries.as_slice()) {
            (Ok((source, tag)), [only]) if source == only.path => Ok((source, tag)),
            (_, [only]) if only.named && object.named => Ok((only.path.clone(), String::new())),
            (found, _) => found,
        };
        match found {
            Ok((source, tag)) => {
                // `X.TAG.i` beside `X.TAG.o` is still a configuration of X.
                let full = stem(path);
                let own_tag = full.split_once('.').filter(|_| tag.is_empty()).map(|(_, tag)| tag);
                self.job(&source, Object::File(path.clone()), shown(path), own_tag.unwrap_or(&tag))
            }
            Err(cause) => Job::reject(None, Some(path), format!("{}: {cause}", path.display())),
        }
    }

    fn pair_archive(&mut self, archive: &Path) -> Vec<Job> {
        let members = match files::members(archive) {
            Ok(members) => members,
            Err(cause) => return vec![Job::reject(None, Some(archive), format!("{cause:#}"))],
        };
        let mut occurrences: HashMap<String, u32> = HashMap::new();
        let mut jobs = Vec::new();
        for (member, object) in members {
            let count = *occurrences.entry(member.clone()).and_modify(|count| *count += 1).or_insert(1);
            let again = if count > 1 { format!(" #{count}") } else { String::new() };
            let name = format!("{}({member}{again})", shown(archive));
            jobs.push(match self.find(&archive.with_file_name(&member)) {
                Ok((source, tag)) => self.job(&source, object, name, &tag),
                Err(_) => {
                    Job { pairing: Pairing { object: name, ..Pairing::default() }, work: Work::WithoutSource(object) }
                }
            });
        }
        if !jobs.iter().any(|job| matches!(job.work, Work::Validate(_))) {
            return vec![Job::reject(None, Some(archive), format!("{}: no source for any member", archive.display()))];
        }
        jobs
    }

    /// One image is made of every source. Of several, each goes with the source of its name if there is one.
    fn pair_image(&mut self, image: &Path, alone: bool) -> Vec<Job> {
        let namesake = self.find(image).ok().filter(|_| !alone || self.entries.is_empty());
        let preferred = |path: &&Path| {
            self.called(&stem(path)).find(|rival| folder(rival) == folder(path)).is_some_and(|best| best == *path)
        };
        let every = self.entries.iter().map(|entry| entry.path.as_path()).filter(preferred);
        let sources: Vec<_> = match namesake {
            Some(found) => vec![found],
            None => every.map(|source| (source.to_owned(), String::new())).collect(),
        };
        if sources.is_empty() {
            let cause = format!("{}: name the sources of this image, or its compile_commands.json", image.display());
            return vec![Job::reject(None, Some(image), cause)];
        }
        sources
            .iter()
            .map(|(source, tag)| self.job(source, Object::Image(image.to_owned()), shown(image), tag))
            .collect()
    }

    /// A source that was named alone takes the objects beside it.
    fn pair_remaining(&mut self) -> Vec<Job> {
        let unserved = |entry: &&Entry| !self.served.contains(&(folder(&entry.path).to_owned(), stem(&entry.path)));
        let remaining: Vec<_> =
            self.entries.iter().filter(unserved).map(|entry| (entry.path.clone(), entry.named)).collect();
        let mut listings: HashMap<PathBuf, Vec<PathBuf>> = HashMap::new();
        let mut jobs = Vec::new();
        for (source, named) in remaining {
            let before = jobs.len();
            if named {
                let name = stem(&source);
                for object in listings.entry(folder(&source).to_owned()).or_insert_with(|| objects_in(folder(&source)))
                {
                    if let Some((_, tag)) = names_and_tags(&stem(object)).find(|(prefix, _)| *prefix == name) {
                        let form = preprocessed_form(&source, object);
                        jobs.push(self.job(&form, Object::File(object.clone()), shown(object), tag));
                    }
                }
            }
            if jobs.len() == before {
                let cause = format!("{}: no object for it; name one, or give --cc to compile it", source.display());
                jobs.push(Job::reject(Some(&source), None, cause));
            }
        }
        jobs
    }
}

/// `X.TAG.i` or `X.i` if it lies beside the object, since that is what the compiler saw.
fn preprocessed_form(source: &Path, object: &Path) -> PathBuf {
    let forms = [object.with_extension("i"), source.with_extension("i")];
    forms.into_iter().find(|form| form.is_file()).unwrap_or_else(|| source.to_owned())
}

fn objects_in(folder: &Path) -> Vec<PathBuf> {
    let entries = Path::new(".").join(folder).read_dir().into_iter().flatten().flatten();
    let mut objects: Vec<_> =
        entries.map(|entry| folder.join(entry.file_name())).filter(|path| is_object_name(path)).collect();
    objects.sort();
    objects
}

/// Beside a `compile_commands.json`, sets aside what was found in a folder and cannot be checked without the build's
/// flags. An object stays if it has a source that the build does not compile.
fn set_aside_for_build(found: &mut Found, commands: &[Command], notes: &mut Notes) {
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let built: HashSet<_> =
        commands.iter().flat_map(|command| [real(&command.source), real(&command.object)]).collect();
    let is_built = |path: &Path| built.contains(&real(path)) || built.contains(&real(&path.with_extension("c")));
    let is_probe = |path: &Path| path.iter().any(|part| part.as_encoded_bytes().starts_with(b"CompilerId"));
    let sources = Sources::new(std::mem::take(&mut found.sources), &[]);
    let mut wanted = HashSet::new();
    found.objects.retain(|object| {
        if object.named || built.contains(&real(&object.path)) || is_probe(&object.path) {
            return object.named;
        }
        match sources.find(&object.path) {
            Ok((source, _)) if !is_built(&source) => {
                wanted.insert(source.with_extension(""));
                true
            }
            _ => {
                notes.leave_out(LeftOut::NotInBuild, &object.path);
                false
            }
        }
    });
    for source in sources.entries {
        if source.named || wanted.contains(&source.path.with_extension("")) {
            found.sources.push(source);
        } else if !is_built(&source.path) && !is_probe(&source.path) {
            notes.leave_out(LeftOut::NotInBuild, &source.path);
        }
    }
    for list in [&mut found.archives, &mut found.images] {
        for entry in list.extract_if(.., |entry| !entry.named) {
            notes.leave_out(LeftOut::Linked, &entry.path);
        }
    }
}

/// Pairs the objects that exist with their sources.
pub fn pair(mut found: Found, commands: &[Command], flags: &[String], notes: &mut Notes) -> Vec<Job> {
    let mut jobs = Vec::new();
    if !found.databases.is_empty() {
        set_aside_for_build(&mut found, commands, notes);
    }
    if found.images.is_empty() {
        jobs.extend(commands.iter().map(|command| command.against_its_object(flags)));
    }
    let mut sources = Sources::new(found.sources, flags);
    jobs.extend(found.objects.iter().map(|object| sources.pair_object(object)));
    for archive in &found.archives {
        jobs.extend(sources.pair_archive(&archive.path));
    }
    for image in &found.images {
        jobs.extend(commands.iter().map(|command| command.against_image(&image.path, flags)));
        if commands.is_empty() || !sources.entries.is_empty() {
            jobs.extend(sources.pair_image(&image.path, found.images.len() == 1));
        }
    }
    jobs.extend(sources.pair_remaining());
    jobs
}

/// A job for each source under each compiler. Objects count only where they are named.
pub fn compile_each(mut found: Found, entries: &[Command], request: &Request, notes: &mut Notes) -> Result<Vec<Job>> {
    let Request { compilers: commands, flags, .. } = *request;
    let mut jobs = Vec::new();
    if found.databases.is_empty() {
        found.foreign.iter().for_each(|source| notes.leave_out(LeftOut::NotC, source));
    } else {
        set_aside_for_build(&mut found, entries, notes);
    }
    let originals = found.sources.iter().filter(|entry| Language::of(&entry.path) == Some(Language::C));
    let originals: HashSet<_> = originals.map(|entry| (folder(&entry.path), stem(&entry.path))).collect();
    let is_derived = |entry: &&Entry| {
        let from_original = |(name, _): (&str, &str)| originals.contains(&(folder(&entry.path), name.to_owned()));
        Language::of(&entry.path) == Some(Language::PreprocessedC)
            && names_and_tags(&stem(&entry.path)).any(from_original)
    };
    let mut compilers = Vec::new();
    for command in commands {
        compilers.push((command, Compiler::parse(command, flags)?));
    }
    for entry in found.sources.iter().filter(|entry| entry.named || !is_derived(entry)) {
        for (command, (compiler, flags)) in &compilers {
            jobs.push(Job::compile(&entry.path, compiler.clone(), flags.clone(), command));
        }
    }
    for entry in entries {
        for command in commands {
            let (compiler, flags) = Compiler::parse(command, &[&entry.portable_flags(), flags].concat())?;
            jobs.push(Job::compile(&entry.source, compiler, flags, command));
        }
    }
    let mut sources = Sources::new(found.sources, flags);
    jobs.extend(found.objects.iter().filter(|object| object.named).map(|object| sources.pair_object(object)));
    for archive in found.archives.iter().filter(|archive| archive.named) {
        jobs.extend(sources.pair_archive(&archive.path));
    }
    for image in found.images.iter().filter(|image| image.named) {
        jobs.extend(sources.pair_image(&image.path, found.images.len() == 1));
    }
    Ok(jobs)
}
