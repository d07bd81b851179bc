//! All that preprocessing a source depends on, so that a later run can tell without running it that nothing has changed.
//!
//! A record lists each file that was read, with its hash. It also lists each folder in which a header might be looked
//! for, with a hash of which of the names asked for it holds. So a header that appears is noticed, whether it hides
//! another or only `__has_include` asks for it.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::{Arc, Mutex};

use lockstep_store::Key;

use super::toolchain::Preprocessed;
use super::{Pair, Tool, read_source, shown};
use crate::threads::lock;

/// Variables that change what GCC or Clang reads or defines.
const VARIABLES: [&str; 9] = [
    "CPATH",
    "C_INCLUDE_PATH",
    "GCC_EXEC_PREFIX",
    "COMPILER_PATH",
    "SOURCE_DATE_EPOCH",
    "SDKROOT",
    "CCC_OVERRIDE_OPTIONS",
    "CLANG_NO_DEFAULT_CONFIG",
    "PATH",
];

/// Options that name a file of more options.
const OPTION_FILES: [&str; 6] = ["-specs=", "--specs=", "-specs", "--specs", "--config=", "--config"];

struct Header {
    hash: String,
    /// The headers that it names. `None` if it may ask for a file that cannot be told without preprocessing.
    asks_for: Option<Vec<String>>,
}

/// What this run has seen of the file system, since most sources share most of their headers.
#[derive(Default)]
pub struct Headers {
    read: Mutex<HashMap<String, Option<Arc<Header>>>>,
    /// By folder and name.
    present: Mutex<HashMap<String, HashMap<String, bool>>>,
}

impl Headers {
    /// Stands for the command, the compiler's file, its files of options and the environment.
    pub fn surroundings(&self, pair: &Pair) -> Key {
        let compiler = pair.compiler.as_deref();
        let program = compiler.and_then(|compiler| compiler.location()).or_else(|| Tool::find("cc"));
        let metadata = program.and_then(|program| program.metadata().ok());
        let identity = metadata.map(|metadata| (metadata.len(), metadata.modified().ok()));
        let mut parts = vec![format!("{compiler:?} {identity:?} {:?}", VARIABLES.map(std::env::var_os))];
        let mut flags = pair.flags.iter().peekable();
        while let Some(flag) = flags.next() {
            let Some(joined) = OPTION_FILES.iter().find_map(|option| flag.strip_prefix(option)) else { continue };
            let name = if joined.is_empty() { flags.peek().map_or("", |next| next.as_str()) } else { joined };
            parts.extend(self.header(&shown(&home(pair).join(name))).map(|file| file.hash.clone()));
        }
        Key::of_parts(parts)
    }

    /// `None` if what the preprocessor read cannot be told, so that it must run every time.
    pub fn record(&self, pair: &Pair, preprocessed: &Preprocessed) -> Option<Vec<(String, String)>> {
        let is_on_host = pair.compiler.as_ref().is_none_or(|compiler| compiler.location().is_none());
        let home = if is_on_host { Path::new("") } else { home(pair) };
        let located = |name: &str| Path::new(".").join(home).join(name);
        let mut files = vec![shown(&pair.source)];
        files.extend(included_files(&preprocessed.text)?.into_iter().map(|name| shown(&located(name))));
        let mut folders: BTreeSet<_> = preprocessed.search_path.as_ref()?.iter().map(|name| located(name)).collect();
        folders.extend(files.iter().map(|file| Path::new(".").join(file).with_file_name("")));
        folders.insert(located(""));
        let folders: Vec<_> = folders.iter().map(|folder| shown(&folder.join(""))).collect();
        self.describe(&files, &folders)
    }

    pub fn are_unchanged(&self, record: &[(String, String)]) -> bool {
        let (folders, files): (Vec<_>, Vec<_>) =
            record.iter().map(|(path, _)| path.clone()).partition(|path| path.ends_with(std::path::is_separator));
        self.describe(&files, &folders).is_some_and(|now| now == record)
    }

    fn describe(&self, files: &[String], folders: &[String]) -> Option<Vec<(String, String)>> {
        let headers = files.iter().map(|file| self.header(file)).collect::<Option<Vec<_>>>()?;
        let mut names = BTreeSet::new();
        for (file, header) in files.iter().zip(&headers) {
            names.extend(header.asks_for.as_ref()?.iter().map(String::as_str));
            // The name by which a macro or `-include` asked for it is one of these.
            names.extend(folders.iter().filter_map(|folder| file.strip_prefix(folder)));
        }
        let hashes = headers.iter().map(|header| header.hash.clone());
        let mut record: Vec<_> = files.iter().cloned().zip(hashes).collect();
        let mut present = lock(&self.present);
        for folder in folders {
            let known = present.entry(folder.clone()).or_default();
            let mut holds = |name: &&&str| match known.get(**name) {
                Some(&exists) => exists,
                None => *known.entry((**name).to_owned()).or_insert(Path::new(folder).join(name).is_file()),
            };
            record.push((folder.clone(), format!("{:.16}", Key::of_parts(names.iter().filter(|name| holds(name))))));
        }
        Some(record)
    }

    fn header(&self, path: &str) -> Option<Arc<Header>> {
        if let Some(known) = lock(&self.read).get(path) {
            return known.clone();
        }
        let header = read_source(Path::new(path)).ok().map(|bytes| {
            let asks_for = names_asked_for(&String::from_utf8_lossy(&bytes));
            Arc::new(Header { hash: format!("{:.32}", Key::of(&bytes)), asks_for })
        });
        lock(&self.read).insert(path.to_owned(), header.clone());
        header
    }
}

fn home(pair: &Pair) -> &Path {
    pair.compiler.as_ref().and_then(|compiler| compiler.directory.as_deref()).unwrap_or(Path::new(""))
}

/// The files that the line markers say were entered; `None` if that cannot be told.
fn included_files(text: &[u8]) -> Option<BTreeSet<&str>> {
    let mut markers = text.split(|&byte| byte == b'\n').filter(|line| line.starts_with(b"# ")).peekable();
    markers.peek()?;
    let mut files = BTreeSet::new();
    for marker in markers {
        let (name, flags) = std::str::from_utf8(marker).ok()?.split_once('"')?.1.rsplit_once('"')?;
        if flags.starts_with(" 1") && !name.starts_with('<') {
            files.insert(name);
        }
    }
    Some(files)
}

/// The name in `<name>` or `"name"` at the start of a text.
fn quoted_name(text: &str) -> Option<&str> {
    let text = text.trim_start();
    let (name, _) = match text.strip_prefix('<') {
        Some(rest) => rest.split_once('>')?,
        None => text.strip_prefix('"')?.split_once('"')?,
    };
    Some(name)
}

/// The operands of `#include` and `__has_include`, whether or not they are reached. No line marker tells of an
/// embedded file, or of a test whose operand is a macro, so those give `None`.
fn names_asked_for(text: &str) -> Option<Vec<String>> {
    let mut names = Vec::new();
    for line in text.replace("\\\r\n", "").replace("\\\n", "").lines() {
        let Some((_, directive)) = line.split_once('#') else { continue };
        let directive = directive.trim_start();
        let is_embedding = directive.strip_prefix("embed").is_some_and(|rest| !rest.starts_with(char::is_alphanumeric));
        if is_embedding || directive.contains("__has_embed(") || directive.contains("__has_embed (") {
            return None;
        }
        if let Some(rest) = directive.strip_prefix("include") {
            names.extend(quoted_name(rest.trim_start_matches("_next")).map(str::to_owned));
        }
        for (at, test) in directive.match_indices("__has_include") {
            if matches!(directive[..at].trim_end(), "define" | "undef") {
                continue;
            }
            let rest = directive[at + test.len()..].trim_start_matches("_next").trim_start_matches('_').trim_start();
            match rest.strip_prefix('(') {
                Some(operand) => names.push(quoted_name(operand)?.to_owned()),
                None if directive.starts_with("define") => return None,
                None => {}
            }
        }
    }
    Some(names)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_file_asks_for_is_known_or_said_to_be_unknown() {
        let plain = "#include <a.h>\n# if defined(__has_include) && \\\n __has_include_next( \"b/c.h\" )\n\
                     #define __has_include(x) 0\n#endif /* __has_include */";
        assert_eq!(names_asked_for(plain).unwrap(), ["a.h", "b/c.h"]);
        for hidden in ["#if __has_include(NAME)", "#define HAS __has_include", " # embed \"a\"", "#if __has_embed(X)"] {
            assert_eq!(names_asked_for(hidden), None, "{hidden}");
        }
    }
}
