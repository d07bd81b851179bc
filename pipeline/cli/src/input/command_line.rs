//! The words of a compiler's command as builds write them: behind launchers, and spread over response files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::read_text;

/// Programs that cache or distribute the compilation which follows them.
const LAUNCHERS: [&str; 9] =
    ["ccache", "sccache", "cachepot", "buildcache", "distcc", "pump", "icecc", "icerun", "gomacc"];

const COMPILERS: [&str; 9] = ["cc", "gcc", "xgcc", "c++", "g++", "clang", "clang++", "armclang", "tiarmclang"];

/// The beginnings of options with which a compiler runs or loads another program.
const LOADERS: [&str; 4] = ["-wrapper", "-fplugin", "-fpass-plugin", "-load"];

/// Files that each name the next twice would otherwise expand without end.
const MOST_RESPONSE_FILES: usize = 1000;

fn file_name(program: &str) -> &str {
    let name = program.rsplit(['/', '\\']).next().unwrap_or(program);
    name.strip_suffix(".exe").unwrap_or(name)
}

/// The compiler and its arguments. A launcher is never run: it may be absent, and its cache is no part of the check.
pub fn split_program(words: Vec<String>) -> Option<(String, Vec<String>)> {
    let mut words = words.into_iter().peekable();
    let mut program = words.next()?;
    while LAUNCHERS.contains(&file_name(&program)) {
        let is_setting = |word: &String| !word.starts_with('-') && word.contains('=');
        while words.next_if(is_setting).is_some() {}
        // `distcc -c a.c` means the default compiler.
        let is_program = |word: &String| !word.starts_with('-') && !word.ends_with(".c");
        program = words.next_if(is_program).unwrap_or_else(|| "cc".to_owned());
    }
    Some((program, words.collect()))
}

/// Whether it is named as GCC or Clang is, with any target in front and any version behind.
pub fn is_compiler(program: &str) -> bool {
    let unversioned = file_name(program).trim_end_matches(|c: char| c.is_ascii_digit() || c == '.' || c == '-');
    COMPILERS.contains(&unversioned.rsplit('-').next().unwrap_or(unversioned))
}

/// The first argument that makes a compiler run or load another program.
pub fn loader(arguments: &[String]) -> Option<&str> {
    let loads = |argument: &&String| LOADERS.iter().any(|start| argument.starts_with(start));
    arguments.iter().find(loads).map(String::as_str)
}

/// Replaces each `@FILE` by the arguments in it, and so on within those. Every name is taken from `directory`.
pub fn expand_response_files(words: Vec<String>, directory: &Path) -> Result<Vec<String>> {
    let mut expansion = Expansion { directory, open: Vec::new(), files_read: 0, words: Vec::new() };
    expansion.add(words)?;
    Ok(expansion.words)
}

struct Expansion<'a> {
    directory: &'a Path,
    open: Vec<PathBuf>,
    files_read: usize,
    words: Vec<String>,
}

impl Expansion<'_> {
    fn add(&mut self, words: Vec<String>) -> Result<()> {
        for word in words {
            let Some(name) = word.strip_prefix('@').filter(|name| !name.is_empty()) else {
                self.words.push(word);
                continue;
            };
            let file = self.directory.join(name);
            if self.open.contains(&file) {
                bail!("{}: the response file includes itself", file.display());
            }
            self.files_read += 1;
            if self.files_read > MOST_RESPONSE_FILES {
                bail!("{}: more than {MOST_RESPONSE_FILES} response files in one command", file.display());
            }
            let text = read_text(&file).context("cannot read a response file")?;
            let inner = response_words(&text).with_context(|| format!("{}: a quote is not closed", file.display()))?;
            self.open.push(file);
            self.add(inner)?;
            self.open.pop();
        }
        Ok(())
    }
}

/// As GCC reads them. Unlike a shell, it knows no comments, and a backslash escapes within any quotes.
fn response_words(text: &str) -> Option<Vec<String>> {
    let mut words = Vec::new();
    let mut word: Option<String> = None;
    let mut quote = None;
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match (character, quote) {
            ('\\', _) => word.get_or_insert_default().extend(characters.next()),
            (_, Some(open)) if character == open => quote = None,
            ('\'' | '"', None) => {
                quote = Some(character);
                word.get_or_insert_default();
            }
            (_, None) if character.is_ascii_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn launchers_are_passed_over() {
        let split = |command: &str| split_program(command.split(' ').map(str::to_owned).collect()).unwrap();
        assert_eq!(split("/opt/ccache debug=true distcc arm-gcc -c"), ("arm-gcc".into(), vec!["-c".into()]));
        assert_eq!(split("distcc -c"), ("cc".into(), vec!["-c".into()]));
        assert_eq!(split("/usr/lib/ccache/gcc -c").0, "/usr/lib/ccache/gcc");
    }

    #[test]
    fn compilers_are_known_by_name() {
        for name in ["cc", "/opt/bin/arm-none-eabi-gcc-12.2.1", "clang-19", "C:\\llvm\\armclang.exe"] {
            assert!(is_compiler(name), "{name}");
        }
        for name in ["sh", "gcc/rm", "arm-none-eabi-gcc-ar", "notgcc"] {
            assert!(!is_compiler(name), "{name}");
        }
    }

    #[test]
    fn a_response_file_has_no_comments() {
        let words = response_words("-DA='x y' #z\n'' \"a\\\"b\"").unwrap();
        assert_eq!(words, ["-DA=x y", "#z", "", "a\"b"]);
        assert_eq!(response_words("'open"), None);
    }
}
