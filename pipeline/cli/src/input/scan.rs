//! Sorting the paths on a command line, and the contents of folders, by what they are.

use std::path::{Path, PathBuf};

use super::Job;
use super::files::{Binary, sniff};
use crate::language::Language;

#[derive(Default)]
pub struct Found {
    pub sources: Vec<Entry>,
    pub objects: Vec<Entry>,
    pub archives: Vec<Entry>,
    pub images: Vec<Entry>,
    /// Files in the format of `compile_commands.json`.
    pub databases: Vec<PathBuf>,
    pub rejected: Vec<Job>,
}

pub struct Entry {
    pub path: PathBuf,
    /// Named on the command line, not found in a folder.
    pub named: bool,
}

pub fn scan(paths: &[PathBuf]) -> Found {
    let mut found = Found::default();
    for path in paths {
        match path.metadata() {
            Ok(metadata) if metadata.is_dir() => found.search(path, &mut Vec::new()),
            Ok(_) => found.add_named(path),
            Err(cause) => found.reject(path, &cause),
        }
    }
    found
}

fn extension(path: &Path) -> &str {
    path.extension().and_then(|extension| extension.to_str()).unwrap_or("")
}

pub fn is_object_name(path: &Path) -> bool {
    matches!(extension(path), "o" | "obj")
}

impl Found {
    fn reject(&mut self, path: &Path, cause: &dyn std::fmt::Display) {
        let (source, object) = if Language::of(path).is_some() { (Some(path), None) } else { (None, Some(path)) };
        self.rejected.push(Job::reject(source, object, format!("{}: {cause}", path.display())));
    }

    fn add_named(&mut self, path: &Path) {
        let entry = Entry { path: path.to_owned(), named: true };
        if Language::of(path).is_some() {
            return self.sources.push(entry);
        }
        match (sniff(path), extension(path)) {
            (Some(Binary::Image), _) => self.images.push(entry),
            (Some(Binary::Archive), _) | (None, "a") => self.archives.push(entry),
            (Some(Binary::Relocatable), _) | (None, "o" | "obj" | "elf" | "axf" | "bc") => self.objects.push(entry),
            (None, "json") => self.databases.push(entry.path),
            (None, _) => self.reject(path, &"not a source, an object, an archive or a compile_commands.json"),
        }
    }

    /// `links` holds the targets of the symbolic links that led here, so that a cycle ends.
    fn search(&mut self, folder: &Path, links: &mut Vec<PathBuf>) {
        let entries = folder.read_dir().and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
        let mut entries = match entries {
            Ok(entries) => entries,
            Err(cause) => return self.reject(folder, &cause),
        };
        entries.sort_by_cached_key(|entry| entry.file_name());
        for entry in entries.iter().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b".")) {
            let path = entry.path();
            match entry.file_type() {
                Ok(kind) if kind.is_dir() => self.search(&path, links),
                Ok(kind) if kind.is_symlink() && path.is_dir() => self.follow(&path, links),
                _ => self.add_found(path),
            }
        }
    }

    fn follow(&mut self, link: &Path, links: &mut Vec<PathBuf>) {
        let (Ok(target), Some(Ok(parent))) = (link.canonicalize(), link.parent().map(Path::canonicalize)) else {
            return;
        };
        if !parent.starts_with(&target) && !links.contains(&target) {
            links.push(target);
            self.search(link, links);
            links.pop();
        }
    }

    fn add_found(&mut self, path: PathBuf) {
        let list = match extension(&path) {
            _ if Language::of(&path).is_some() => &mut self.sources,
            _ if is_object_name(&path) => &mut self.objects,
            "a" => &mut self.archives,
            "elf" | "axf" => &mut self.images,
            "json" if path.ends_with("compile_commands.json") => return self.databases.push(path),
            _ => return,
        };
        list.push(Entry { path, named: false });
    }
}
