//! A temporary folder in which to run `lockstep`.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub const LOCKSTEP: &str = env!("CARGO_BIN_EXE_lockstep");

pub const ADD: &str = "unsigned add(unsigned a, unsigned b) {\n    return a + b;\n}\n";
pub const WRONG_ADD: &str = "unsigned add(unsigned a, unsigned b) { return a | b; }\n";

pub struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Makes an object of some C with the built-in compiler.
    pub fn object(&self, name: &str, source: &str) -> &Self {
        self.write(".scratch.i", source).run(&format!("compile .scratch.i -o '{name}'")).expect(0);
        self
    }

    /// Makes `STEM.i` and a correct `STEM.o`.
    pub fn pair(&self, stem: &str, source: &str) -> &Self {
        self.write(&format!("{stem}.i"), source).object(&format!("{stem}.o"), source)
    }

    pub fn command(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(shlex::split(arguments).unwrap()).current_dir(self.0.path()).env("RUST_BACKTRACE", "0");
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.tool(LOCKSTEP, arguments)
    }

    pub fn tool(&self, program: &str, arguments: &str) -> Ran {
        Ran::from(&mut self.command(program, arguments))
    }

    /// The rows of a query, each as its columns between bars.
    pub fn query(&self, database: &str, sql: &str) -> Vec<String> {
        let connection = rusqlite::Connection::open(self.path(database)).unwrap();
        let mut statement = connection.prepare(sql).unwrap();
        let columns = statement.column_count();
        let cell = |row: &rusqlite::Row, column| match row.get_unwrap(column) {
            rusqlite::types::Value::Text(text) => text,
            rusqlite::types::Value::Integer(number) => number.to_string(),
            other => format!("{other:?}"),
        };
        let rows = statement
            .query_map([], |row| Ok((0..columns).map(|column| cell(row, column)).collect::<Vec<_>>().join("|")));
        rows.unwrap().map(Result::unwrap).collect()
    }
}

impl From<&mut Command> for Ran {
    fn from(command: &mut Command) -> Self {
        let output = command.output().unwrap_or_else(|cause| panic!("{command:?}: {cause}"));
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self { status: output.status.code().unwrap_or(-1), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(self.status, status, "\n{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no `{text}` in:\n{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn complains(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no `{text}` in:\n{}", self.stderr);
        self
    }

    /// Some fields of each line of `--json`, between spaces.
    pub fn fields(&self, names: &str) -> Vec<String> {
        fields(&self.stdout, names)
    }

    pub fn verdicts(&self) -> Vec<String> {
        self.fields("function verdict")
    }
}

pub fn fields(json_lines: &str, names: &str) -> Vec<String> {
    let row = |line: &str| {
        let row: Value = serde_json::from_str(line).unwrap();
        let field = |name: &str| row[name].as_str().map_or(row[name].to_string(), str::to_owned);
        names.split(' ').map(field).collect::<Vec<_>>().join(" ")
    };
    json_lines.lines().map(row).collect()
}
