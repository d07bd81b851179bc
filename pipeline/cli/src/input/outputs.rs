//! The options of GCC and Clang that write files. They go, so that running a build's command again leaves its tree alone.

use std::path::PathBuf;

/// Variables that make a compiler write a file whatever its options are.
pub const WRITING_VARIABLES: [&str; 7] = [
    "DEPENDENCIES_OUTPUT",
    "SUNPRO_DEPENDENCIES",
    "CC_PRINT_OPTIONS_FILE",
    "CC_PRINT_HEADERS_FILE",
    "CC_PRINT_PROC_STAT_FILE",
    "CC_PRINT_INTERNAL_STAT_FILE",
    "CC_LOG_DIAGNOSTICS_FILE",
];

/// Options that write, and whose value is the next word. One dash stands for two as well, here and below.
const WRITERS_WITH_VALUE: &[&str] = &[
    "-o",
    "-output",
    "-output-pch",
    "-MF",
    "-MT",
    "-MQ",
    "-MJ",
    "-aux-info",
    "-auxbase",
    "-auxbase-strip",
    "-dump",
    "-dumpbase",
    "-dumpbase-ext",
    "-dumpdir",
    "-serialize-diagnostics",
    "-serialize-diagnostic-file",
    "-diagnostic-log-file",
    "-dependency-file",
    "-dependency-dot",
    "-module-dependency-dir",
    "-header-include-file",
    "-gen-cdb-fragment-path",
    "-index-store-path",
    "-index-unit-output-path",
    "-arcmt-migrate-report-output",
    "-split-dwarf-file",
    "-split-dwarf-output",
    "-stack-usage-file",
    "-opt-record-file",
    "-coverage-notes-file",
    "-info-output-file",
];

/// The beginnings of options that write, and that are one word.
const WRITERS: &[&str] = &[
    "-M",
    "-o",
    "-dependencies",
    "-user-dependencies",
    "-write-dependencies",
    "-write-user-dependencies",
    "-print-missing-file-dependencies",
    "-fdeps-",
    "-save-temps",
    "-save-stats",
    "-stats-file=",
    "-dump",
    "-aux-info=",
    "-fdump-",
    "-fopt-info",
    "-fstack-usage",
    "-fcallgraph-info",
    "-fsave-optimization-record",
    "-foptimization-record-",
    "-ftest-coverage",
    "-fprofile-note=",
    "-coverage-notes-file=",
    "-gsplit-dwarf",
    "-time=",
    "-ftime-trace",
    "-fproc-stat-report",
    "-fdiagnostics-format=",
    "-fdiagnostics-add-output=",
    "-fdiagnostics-set-output=",
    "-serialize-diagnostics=",
    "-fcrash-diagnostics",
    "-gen-reproducer",
    "-freport-bug",
    "-fthin-link-bitcode=",
    "-fmodules-cache-path=",
    "-fmodule-output",
    "-emit-symbol-graph",
    "-symbol-graph-dir=",
    "-info-output-file=",
    "-print-on-crash-path=",
    "-ir-dump-directory=",
];

/// Options that write nothing, and whose value is the next word, which may look like one that does.
const OTHERS_WITH_VALUE: [&str; 11] =
    ["-D", "-U", "-I", "-include", "-imacros", "-isystem", "-iquote", "-idirafter", "-L", "-Xlinker", "-x"];

/// Who reads an option: the driver, or a program to which the driver hands it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reader {
    Driver,
    Preprocessor,
    Assembler,
    Clang,
    Llvm,
}

/// What an option is to this module.
enum Role {
    Kept,
    KeptWithValue,
    Writer,
    WriterWithValue,
}

fn role(reader: Reader, word: &str) -> Role {
    let name = word.strip_prefix('-').filter(|rest| rest.starts_with('-')).unwrap_or(word);
    let is_long = name.len() < word.len();
    match reader {
        // There `-MD` names its file, as it does not to the driver.
        Reader::Preprocessor | Reader::Assembler if matches!(name, "-MD" | "-MMD") => Role::WriterWithValue,
        Reader::Assembler if name == "-o" => Role::WriterWithValue,
        Reader::Assembler if name.starts_with("-MD") || name.starts_with("-a") && name != "-alternate" => Role::Writer,
        Reader::Assembler if word.starts_with("-o") => Role::Writer,
        Reader::Assembler => Role::Kept,
        _ if WRITERS_WITH_VALUE.contains(&name) => Role::WriterWithValue,
        _ if OTHERS_WITH_VALUE.contains(&word) => Role::KeptWithValue,
        // `--optimize` and LLVM's `-openmp-…` are not `-o` with a file.
        _ if name.starts_with("-o") && !name.starts_with("-output") && (is_long || reader == Reader::Llvm) => {
            Role::Kept
        }
        _ if WRITERS.iter().any(|start| name.starts_with(start)) || dumps_every_pass(name) => Role::Writer,
        _ => Role::Kept,
    }
}

/// GCC's `-da`, whose letter may stand among others.
fn dumps_every_pass(name: &str) -> bool {
    name.strip_prefix("-d")
        .is_some_and(|letters| letters.contains('a') && letters.chars().all(|c| "aAHpPx".contains(c)))
}

/// Follows the words that each reader gets, since an option and its value may be handed on one by one.
#[derive(Default)]
struct Filter {
    /// The readers that await a value, and whether it stays.
    awaiting: Vec<(Reader, bool)>,
}

impl Filter {
    fn keeps(&mut self, reader: Reader, word: &str) -> bool {
        if let Some(position) = self.awaiting.iter().position(|(waiting, _)| *waiting == reader) {
            return self.awaiting.remove(position).1;
        }
        let role = role(reader, word);
        let stays = matches!(role, Role::Kept | Role::KeptWithValue);
        if matches!(role, Role::KeptWithValue | Role::WriterWithValue) {
            self.awaiting.push((reader, stays));
        }
        stays
    }

    fn awaits_value(&self) -> bool {
        self.awaiting.iter().any(|(reader, _)| *reader == Reader::Driver)
    }
}

fn hands_on_next_word(word: &str) -> Option<Reader> {
    match word {
        "-Xpreprocessor" => Some(Reader::Preprocessor),
        "-Xassembler" | "--for-assembler" => Some(Reader::Assembler),
        "-Xclang" => Some(Reader::Clang),
        "-mllvm" => Some(Reader::Llvm),
        _ => None,
    }
}

const LISTS: [(&str, Reader); 5] = [
    ("-Wp,", Reader::Preprocessor),
    ("-Wa,", Reader::Assembler),
    ("--for-assembler=", Reader::Assembler),
    ("-Xclang=", Reader::Clang),
    ("-mllvm=", Reader::Llvm),
];

/// A compiler's arguments without `-c` and without those that write files, and the object that they name.
pub fn without_outputs(words: impl IntoIterator<Item = String>) -> (Vec<String>, Option<PathBuf>) {
    let mut filter = Filter::default();
    let mut kept = Vec::new();
    let mut object = None;
    let mut words = words.into_iter();
    while let Some(word) = words.next() {
        if filter.awaits_value() {
            kept.extend(filter.keeps(Reader::Driver, &word).then_some(word));
        } else if let Some(reader) = hands_on_next_word(&word) {
            if let Some(handed) = words.next().filter(|handed| filter.keeps(reader, handed)) {
                kept.extend([word, handed]);
            }
        } else if let Some((start, reader)) = LISTS.into_iter().find(|(start, _)| word.starts_with(start)) {
            let parts: Vec<_> = word[start.len()..].split(',').filter(|part| filter.keeps(reader, part)).collect();
            if !parts.is_empty() {
                kept.push(format!("{start}{}", parts.join(",")));
            }
        } else if word == "-o" || word == "--output" {
            object = words.next().map(PathBuf::from);
        } else if let Some(file) = joined_output(&word) {
            object = Some(file.into());
        } else if word == "--coverage" || word == "-coverage" {
            // Its other half changes the code.
            kept.push("-fprofile-arcs".to_owned());
        } else if !matches!(word.as_str(), "-c" | "--compile" | "--") && filter.keeps(Reader::Driver, &word) {
            kept.push(word);
        }
    }
    (kept, object)
}

fn joined_output(word: &str) -> Option<&str> {
    let is_another_option = ["-objcmt-", "-object-file-name"].iter().any(|start| word.starts_with(start));
    word.strip_prefix("--output=").or(word.strip_prefix("-o")).filter(|_| !is_another_option)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filtered(command: &str) -> (String, Option<PathBuf>) {
        let (kept, object) = without_outputs(command.split(' ').map(str::to_owned));
        (kept.join(" "), object)
    }

    #[test]
    fn every_spelling_of_the_output_names_the_object() {
        for output in ["-o a.o", "-oa.o", "--output a.o", "--output=a.o", "-o b.o --output=a.o"] {
            assert_eq!(filtered(&format!("-O2 -c {output} -g")), ("-O2 -g".to_owned(), Some("a.o".into())));
        }
    }

    #[test]
    fn what_is_handed_on_loses_only_its_outputs() {
        let cases = [
            ("-Wp,-MD,a.d,-DX", "-Wp,-DX"),
            ("-Wp,-MD -Wp,a.d -MD -DY", "-DY"),
            ("-Xpreprocessor -MD -Xpreprocessor a.d -Xpreprocessor -DX", "-Xpreprocessor -DX"),
            ("-Xclang -dependency-file -Xclang a.d -Xclang -fwrapv", "-Xclang -fwrapv"),
            ("-Wa,-adhln=a.lst,-mthumb,--MD,a.d,--alternate", "-Wa,-mthumb,--alternate"),
            ("-I -odd -D -MX --optimize -dD -da --coverage", "-I -odd -D -MX --optimize -dD -fprofile-arcs"),
        ];
        for (given, expected) in cases {
            assert_eq!(filtered(given), (expected.to_owned(), None));
        }
    }
}
