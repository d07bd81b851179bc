//! Sorting the paths on a command line, and the contents of folders, by what they are.

use std::collections::{HashSet, VecDeque};
use std::path::{Path, PathBuf};

use super::files::{Binary, is_for_arm, sniff};
use super::notes::{LeftOut, Notes};
use super::{Job, shown};
use crate::language::Language;

/// Hidden folders that hold no build, and may be very large.
const REPOSITORIES: [&str; 4] = [".git", ".hg", ".svn", ".jj"];

#[derive(Default)]
pub struct Found {
    pub sources: Vec<Entry>,
    pub objects: Vec<Entry>,
    pub archives: Vec<Entry>,
    pub images: Vec<Entry>,
    /// Files in the format of `compile_commands.json`.
    pub databases: Vec<Entry>,
    pub rejected: Vec<Job>,
    /// Sources in C++ or assembly that were found in a folder.
    pub foreign: Vec<PathBuf>,
    pub companions: crate::image::Companions,
}

pub struct Entry {
    pub path: PathBuf,
    /// Named on the command line, not found in a folder.
    pub named: bool,
}

pub fn scan(paths: &[PathBuf], notes: &mut Notes) -> Found {
    let mut search = Search { found: Found::default(), notes, visited: HashSet::new(), links: VecDeque::new() };
    for path in paths {
        match path.metadata() {
            Ok(metadata) if metadata.is_dir() => search.folder(path),
            Ok(_) => search.found.add_named(path),
            Err(cause) => search.found.reject(path, &cause),
        }
    }
    // Links come last, so that a folder goes by its own name if it has one.
    while let Some(link) = search.links.pop_front() {
        search.follow(&link);
    }
    search.found
}

/// In lower case, since tools from Windows write `.OBJ`.
fn extension(path: &Path) -> String {
    path.extension().and_then(|extension| extension.to_str()).unwrap_or("").to_ascii_lowercase()
}

pub fn is_object_name(path: &Path) -> bool {
    matches!(extension(path).as_str(), "o" | "obj")
}

impl Found {
    fn reject(&mut self, path: &Path, cause: &dyn std::fmt::Display) {
        let (source, object) = if Language::of(path).is_some() { (Some(path), None) } else { (None, Some(path)) };
        self.rejected.push(Job::reject(source, object, format!("{}: {cause}", shown(path))));
    }

    fn add_named(&mut self, path: &Path) {
        let entry = Entry { path: path.to_owned(), named: true };
        if Language::of(path).is_some() {
            return self.sources.push(entry);
        }
        match (sniff(path), extension(path).as_str()) {
            (Some(Binary::Image), _) => self.images.push(entry),
            (Some(Binary::Archive), _) | (None, "a") => self.archives.push(entry),
            (Some(Binary::Relocatable), _) | (None, "o" | "obj" | "elf" | "axf" | "bc" | "s") => {
                self.objects.push(entry)
            }
            (None, "json") => self.databases.push(entry),
            (None, _) if crate::image::is_flash_file(path) => self.companions.flash_files.push(entry.path),
            (None, _) => self.reject(path, &"not a source, an object, an archive or a compile_commands.json"),
        }
    }
}

struct Search<'a> {
    found: Found,
    notes: &'a mut Notes,
    /// By their canonical paths.
    visited: HashSet<PathBuf>,
    links: VecDeque<PathBuf>,
}

impl Search<'_> {
    fn folder(&mut self, folder: &Path) {
        if folder.canonicalize().is_ok_and(|canonical| !self.visited.insert(canonical)) {
            return;
        }
        let entries = folder.read_dir().and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
        let mut entries = match entries {
            Ok(entries) => entries,
            Err(cause) => return self.found.reject(folder, &cause),
        };
        entries.sort_by_cached_key(|entry| entry.file_name());
        for entry in entries {
            let path = entry.path();
            if entry.file_name().as_encoded_bytes().starts_with(b".") {
                if holds_object(&entry) {
                    self.notes.leave_out(LeftOut::Hidden, &path);
                }
                continue;
            }
            match entry.file_type() {
                Ok(kind) if kind.is_dir() => self.folder(&path),
                Ok(kind) if kind.is_symlink() && path.is_dir() => self.links.push_back(path),
                _ => self.file(path),
            }
        }
    }

    /// A link to a folder above would bring in all that lies around the given paths.
    fn follow(&mut self, link: &Path) {
        let (Ok(target), Some(Ok(parent))) = (link.canonicalize(), link.parent().map(Path::canonicalize)) else {
            return;
        };
        if !parent.starts_with(&target) {
            self.folder(link);
        } else if !self.visited.contains(&target) {
            self.notes.leave_out(LeftOut::LinkUpwards, link);
        }
    }

    fn file(&mut self, path: PathBuf) {
        let found = &mut self.found;
        let list = match extension(&path).as_str() {
            _ if Language::of(&path).is_some() => &mut found.sources,
            "o" | "obj" => &mut found.objects,
            "a" => &mut found.archives,
            "elf" | "axf" => &mut found.images,
            "json" if path.ends_with("compile_commands.json") => &mut found.databases,
            "c" | "i" | "cc" | "cpp" | "cxx" | "s" => return found.foreign.push(path),
            "h" => return,
            other => {
                if is_for_arm(&path) || other == "lib" && sniff(&path).is_some() {
                    self.notes.leave_out(LeftOut::OddName, &path);
                }
                return;
            }
        };
        list.push(Entry { path, named: false });
    }
}

fn holds_object(entry: &std::fs::DirEntry) -> bool {
    if !entry.file_type().is_ok_and(|kind| kind.is_dir()) {
        return is_object_name(&entry.path());
    }
    let is_repository = REPOSITORIES.iter().any(|name| entry.file_name() == *name);
    !is_repository && entry.path().read_dir().into_iter().flatten().flatten().any(|inner| holds_object(&inner))
}
