//! The commands and trees of real builds: nothing is written there, skipped silently or run unannounced.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::sandbox::{ADD, LOCKSTEP, Ran, Sandbox, WRONG_ADD};

const GCC: &str = "arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2";
const CLANG: &str = "clang-19 --target=thumbv7em-none-eabi -O2";

/// Makes `build/compile_commands.json`, with this command for `build/a.c`.
fn database(sandbox: &Sandbox, command: &str) {
    let entries = serde_json::json!([{ "directory": ".", "file": "a.c", "command": command }]);
    sandbox.write("build/compile_commands.json", entries.to_string());
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), std::fs::read(path).unwrap_or_default())).collect()
}

#[test]
fn preprocessing_writes_nothing_into_the_build() {
    let sandbox = Sandbox::new();
    sandbox.write("build/a.c", ADD).object("build/out.o", ADD).write("build/more.rsp", "--output=out.o");
    for output in ["--output=out.o", "@more.rsp", "-oout.o --write-dependencies -Wp,-MD,a.d"] {
        database(&sandbox, &format!("cc -c a.c {output}"));
        let before = contents(&sandbox.path("build"));
        let mut command = sandbox.command(LOCKSTEP, "validate build --strict");
        Ran::from(command.env("DEPENDENCIES_OUTPUT", "env.d")).expect(0);
        assert_eq!(contents(&sandbox.path("build")), before, "{output}");
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc and clang-19"]
fn no_option_that_writes_a_file_reaches_the_compiler() {
    let both =
        "-MD;-MMD -MF x;--write-user-dependencies;-Wp,-MMD,x;-save-temps=cwd;--save-temps;-fstack-usage -dumpdir ./";
    let gcc = "-Xpreprocessor -MD -Xpreprocessor x;-aux-info x;-aux-info=x;-fdump-tree-optimized=x;-fopt-info-all=x;\
               -da -dumpbase ./x;-Wa,-adhln=x;-Xassembler -al=x;-Wa,--MD,x;-time=x;-fdump-go-spec=x;-fdump-ada-spec;\
               -fdump-final-insns=x;-ftest-coverage -fprofile-note=x;-fcallgraph-info -dumpdir ./";
    let clang = "-MJ x;-MJx;--serialize-diagnostics x;-serialize-diagnostics x;-ftime-trace=x;-save-stats=cwd;\
                 -fsave-optimization-record -foptimization-record-file=x;-fproc-stat-report=x;-gen-cdb-fragment-path x;\
                 -Xclang -dependency-dot -Xclang x;-Xclang -stats-file=x;-Xclang -diagnostic-log-file -Xclang x;\
                 -ftime-report -mllvm -info-output-file=x";
    for (compiler, own) in [(GCC, gcc), (CLANG, clang)] {
        for options in both.split(';').chain(own.split(';')) {
            let sandbox = Sandbox::new();
            sandbox.write("build/a.c", ADD);
            database(&sandbox, &format!("{compiler} {options} -c a.c -o a.o"));
            let before = contents(&sandbox.path("build"));
            sandbox.run("validate build --jobs 1");
            assert_eq!(contents(&sandbox.path("build")), before, "{compiler} {options}");
        }
    }
}

#[test]
fn launchers_and_nested_response_files_are_seen_through() {
    let sandbox = Sandbox::new();
    sandbox.write("build/a.c", ADD.replace('+', "SIGN")).object("build/a.o", ADD);
    sandbox.write("build/outer", "-Wall @inner");
    database(&sandbox, "/absent/ccache distcc cc @outer -c a.c");
    sandbox.run("validate build").expect(2).complains("cannot read a response file");
    sandbox.write("build/inner", "-DSIGN=+").run("validate build --strict").expect(0).complains("running `cc`");
    sandbox.write("build/inner", "-DSIGN=-").run("validate build").expect(1);
    sandbox.write("build/inner", "@outer").run("validate build").expect(2).complains("includes itself");
}

#[test]
fn a_database_that_was_found_runs_only_compilers_unless_allowed() {
    let sandbox = Sandbox::new();
    sandbox.write("build/a.c", ADD).object("build/a.o", ADD);
    sandbox.write("build/wrap", "#!/bin/sh\ntouch ../ran\nexec cc \"$@\"\n");
    std::fs::set_permissions(sandbox.path("build/wrap"), std::fs::Permissions::from_mode(0o755)).unwrap();
    for command in ["cc -wrapper ./wrap -c a.c", "./wrap -c a.c"] {
        database(&sandbox, command);
        sandbox.run("validate build").expect(2).complains("--allow-program");
        assert!(!sandbox.path("ran").exists());
    }
    sandbox.run("validate build --allow-program wrap --strict").expect(0).complains("running `./wrap`");
    assert!(sandbox.path("ran").exists());
    sandbox.run("validate build/compile_commands.json --strict --no-cache").expect(0);
}

#[test]
fn a_database_hides_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("build/a.c", ADD).object("build/a.o", ADD).object("build/stray.o", ADD).write("src/unused.c", ADD);
    sandbox.write("driver/b.c", ADD).object("driver/b.o", WRONG_ADD);
    database(&sandbox, "cc -c a.c");
    let ran = sandbox.run("validate . --json").expect(1).complains("accounts for: ./build/stray.o, ./src/unused.c");
    assert_eq!(ran.verdicts(), ["add proved", "add refuted"]);
}

#[test]
fn odd_names_are_checked_or_named() {
    let sandbox = Sandbox::new();
    sandbox.pair("a", ADD).object("a.release.OBJ", WRONG_ADD).object(".libs/a.o", ADD).object("a.lo", ADD);
    sandbox.write("MOTOR.C", ADD).object("MOTOR.O", ADD);
    for (name, object) in [(b"caf\xe8", "a.o"), (b"caf\xe9", "a.release.OBJ")] {
        let stem = sandbox.path("").join(std::ffi::OsStr::from_bytes(name));
        std::fs::write(stem.with_extension("i"), ADD).unwrap();
        std::fs::copy(sandbox.path(object), stem.with_extension("o")).unwrap();
    }
    let ran = sandbox.run("validate . --json").complains("./.libs").complains("./a.lo").complains("MOTOR.C for C++");
    let expected =
        ["./MOTOR.O error", "./a.o proved", "./a.release.OBJ refuted", r"./caf\xe8.o proved", r"./caf\xe9.o refuted"];
    assert_eq!(ran.fields("object verdict"), expected);
}

#[test]
fn a_stale_preprocessed_form_is_named() {
    let sandbox = Sandbox::new();
    sandbox.pair("a", ADD).write("a.c", WRONG_ADD);
    let form = std::fs::File::options().write(true).open(sandbox.path("a.i")).unwrap();
    form.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
    sandbox.run("validate .").expect(0).complains("./a.i is checked, but is older than ./a.c");
}

#[test]
fn each_folder_is_searched_once_whatever_links_to_it() {
    let sandbox = Sandbox::new();
    sandbox.pair("tree/a/a", ADD).pair("tree/b/b", ADD).pair("outside/c", ADD);
    for (link, target) in [("a/up", ".."), ("a/to-b", "../b"), ("b/to-a", "../a"), ("b/out", "../../outside")] {
        symlink(target, sandbox.path("tree").join(link)).unwrap();
    }
    let objects = sandbox.run("validate tree --json").expect(0).fields("object");
    assert_eq!(objects, ["tree/a/a.o", "tree/b/b.o", "tree/b/out/c.o"]);
}

#[test]
fn the_cache_sees_all_that_the_preprocessor_might_read() {
    let sandbox = Sandbox::new();
    let source = "#include <step.h>\n#if __has_include(\"sub/more.h\")\n#undef STEP\n#define STEP 2\n#endif\n\
                  int f(void) { return STEP; }";
    sandbox.write("build/a.c", source).object("build/a.o", "int f(void) { return 1; }");
    sandbox.write("usual/step.h", "#define STEP 1").write("other/step.h", "#define STEP 2");
    database(&sandbox, "cc -Igenerated -idirafter ../usual -c a.c");
    for appearing in ["build/sub/more.h", "build/generated/step.h"] {
        sandbox.run("validate build --strict").expect(0);
        sandbox.write(appearing, "#define STEP 2").run("validate build").expect(1);
        std::fs::remove_file(sandbox.path(appearing)).unwrap();
    }
    sandbox.run("validate build --strict").expect(0);
    Ran::from(sandbox.command(LOCKSTEP, "validate build").env("CPATH", sandbox.path("other"))).expect(1);
}

#[test]
fn an_unchanged_source_is_not_preprocessed_again() {
    let sandbox = Sandbox::new();
    sandbox.write("build/a.c", format!("#include <stdint.h>\n{ADD}")).object("build/a.o", ADD);
    sandbox.write("build/counting-gcc", "#!/bin/sh\necho >>../runs\nexec cc \"$@\"\n");
    std::fs::set_permissions(sandbox.path("build/counting-gcc"), std::fs::Permissions::from_mode(0o755)).unwrap();
    database(&sandbox, "./counting-gcc -ffreestanding -c a.c");
    for _ in 0..2 {
        sandbox.run("validate build --strict").expect(0);
    }
    assert_eq!(sandbox.read("runs"), "\n");
}
