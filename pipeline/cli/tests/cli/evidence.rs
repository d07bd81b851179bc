//! `recheck`, `export`, outside provers and reproducers, all from the store alone.

use std::path::Path;

use crate::sandbox::{ADD, Sandbox, WRONG_ADD, fields, repository};

/// Equal, but not by rewriting.
const SOURCE: &str = "unsigned mix(unsigned *p, unsigned b) { p[1] = b; return (*p | b) - (*p & b); }\n";
const BUILT: &str = "unsigned mix(unsigned *p, unsigned b) { p[1] = b; return *p ^ b; }\n";

/// A database with `mix` proved and `add` refuted, whose inputs are gone.
fn stored_run() -> Sandbox {
    let sandbox = Sandbox::new();
    let source = format!("int limit = 3;\n{SOURCE}{ADD}");
    sandbox.write("in/unit.i", source).object("in/unit.o", &format!("int limit = 3;\n{BUILT}{WRONG_ADD}"));
    assert_eq!(sandbox.run("validate in --json").verdicts(), ["mix proved", "add refuted", "limit proved"]);
    std::fs::remove_dir_all(sandbox.path("in")).unwrap();
    sandbox
}

fn verdict(sandbox: &Sandbox, function: &str) -> String {
    sandbox.query("lockstep.db", &format!("SELECT verdict FROM latest WHERE function = '{function}'")).concat()
}

#[test]
fn recheck_accepts_what_was_proved_and_finds_what_was_tampered_with() {
    stored_run().run("recheck --certify").expect(0).prints("2 proofs checked again, 0 failed");
    for (victim, tampering) in [
        ("mix", "UPDATE findings SET proof = '{]' WHERE function = 'mix'"),
        ("mix", "UPDATE findings SET proof = NULL WHERE function = 'mix'"),
        ("mix", "UPDATE inputs SET data = substr(data, 2)"),
        ("add", "UPDATE outcomes SET verdict = 'proved'"),
        (
            "add",
            "UPDATE findings SET counterexample = NULL, claim = '\"every_input\"'; UPDATE outcomes SET verdict = 'proved'",
        ),
    ] {
        let sandbox = stored_run();
        rusqlite::Connection::open(sandbox.path("lockstep.db")).unwrap().execute_batch(tampering).unwrap();
        sandbox.run("recheck").expect(1).prints(&format!("error: {victim}"));
        assert_eq!(verdict(&sandbox, victim), "error", "{tampering}");
    }
}

#[test]
#[cfg(unix)]
fn a_prover_that_disagrees_is_an_error_and_one_that_hangs_is_stopped() {
    let sandbox = stored_run();
    sandbox.run("recheck --prover absent-prover").expect(2).complains("no program `absent-prover`");
    sandbox
        .run("recheck --function mix --prover 'tail -f {smtlib}' --timeout 0.1")
        .expect(0)
        .prints("0 confirmed, 0 contradicted");
    sandbox.run("recheck --function mix --prover 'sh -c \"echo sat\"'").expect(1).prints("PROVERS DISAGREE");
    assert_eq!(verdict(&sandbox, "mix"), "error");
    assert_eq!(sandbox.query("lockstep.db", "SELECT DISTINCT result FROM opinions ORDER BY 1"), ["invalid", "open"]);
}

#[test]
#[cfg(unix)]
fn validate_leaves_to_a_prover_only_what_is_open() {
    let sandbox = Sandbox::new();
    // The constant is prime, which no budget here is enough to show.
    let factors = "int splits(unsigned a, unsigned b) { return (unsigned long)a * b == 2305843009213693951; }";
    sandbox.write("unit.i", format!("{ADD}int splits(unsigned a, unsigned b) {{ return 0; }}"));
    sandbox.object("unit.o", &format!("{ADD}{factors}"));
    for (answer, verdict) in [("unknown", "splits unknown"), ("unsat", "splits proved")] {
        let ran = sandbox.run(&format!("validate . --json --timeout 1 --prover 'sh -c \"echo {answer}\"'"));
        assert_eq!(ran.verdicts(), ["add proved", verdict]);
    }
    assert_eq!(sandbox.query("lockstep.db", "SELECT DISTINCT function FROM opinions"), ["splits"]);
    sandbox.run("recheck").expect(0).prints("2 proofs checked again");
}

#[test]
fn certify_marks_what_the_sat_solver_decided() {
    let sandbox = Sandbox::new();
    sandbox.write("mix.i", SOURCE).object("mix.o", BUILT).run("validate . --certify --strict").expect(0);
    let methods = sandbox.query("lockstep.db", "SELECT DISTINCT method FROM obligations ORDER BY 1");
    assert_eq!(methods, ["rewriting", "sat, certified"]);
}

#[test]
fn export_writes_unrewritten_obligations_certificates_and_facts() {
    let sandbox = stored_run();
    let export = |format: &str, options: &str, columns: &str| {
        sandbox.run(&format!("export --format {format} --out {format} {options}")).expect(0);
        fields(&sandbox.read(&format!("{format}/index.jsonl")), columns)
    };
    let problems = export("smtlib", "--function mix", "file");
    let stored = sandbox.query("lockstep.db", "SELECT obligation FROM obligations WHERE function = 'mix'");
    assert_eq!(problems.len(), stored.len());
    let texts: Vec<_> = problems.iter().map(|file| sandbox.read(&format!("smtlib/{file}"))).collect();
    assert!(texts.iter().all(|text| text.starts_with("; Obligation") && text.contains("The encoding is exact.")));
    assert!(texts.iter().any(|text| text.contains("bvsub") && text.contains("bvxor")));
    for format in ["tptp", "tptp-tff"] {
        assert_eq!(export(format, "--result invalid", "function result")[0], "add invalid");
    }
    let row = &export("lrat", "--function mix", "file certificate accepted")[0];
    let [cnf, lrat, "true"] = row.split(' ').collect::<Vec<_>>()[..] else { panic!("{row}") };
    let clause = |line: &str| line.split(' ').map(|lit| lit.parse().unwrap()).filter(|&lit| lit != 0).collect();
    let clauses: Vec<Vec<i32>> = sandbox.read(&format!("lrat/{cnf}")).lines().skip(1).map(clause).collect();
    assert!(ordeal_lrat::check(&clauses, &sandbox.read(&format!("lrat/{lrat}"))).is_ok());
    assert!(export("facts", "", "relation").contains(&"obligation".to_owned()));
    assert!(sandbox.read("facts/function.facts").starts_with("1\tmix\tfunction\tin/unit.i\tin/unit.o\n"));
    assert!(sandbox.read("facts/schema.dl").contains(".decl verdict(id:number, verdict:symbol, reason:symbol)"));
}

#[test]
#[ignore = "needs z3, cvc5 and eprover"]
fn outside_provers_confirm_both_verdicts() {
    let sandbox = stored_run();
    for prover in ["z3", "cvc5", "cvc5 --lang=tptp {tptp}", "cvc5 --lang=tptp {tptp-tff}", "eprover"] {
        let ran = sandbox.run(&format!("recheck --prover '{prover}' --timeout 3")).expect(0).prints(" 0 contradicted");
        assert!(ran.stderr.is_empty() && !ran.stdout.contains(" 0 confirmed"), "{ran:?}");
    }
    let answers = sandbox
        .query("lockstep.db", "SELECT DISTINCT function, result FROM opinions WHERE prover = 'z3' ORDER BY 1, 2");
    assert!(answers.contains(&"add|invalid".into()) && answers.last().unwrap() == "mix|valid", "{answers:?}");
}

/// The reproducer of each refuted function must fail on `bad` and pass on `good`. Returns how many there are.
fn reproduce(sandbox: &Sandbox, source: &Path, bad: &Path, good: &Path) -> usize {
    let verdicts =
        sandbox.run(&format!("validate '{}' '{}' --json", source.display(), bad.display())).expect(1).verdicts();
    let refuted: Vec<_> = verdicts.iter().filter_map(|row| row.strip_suffix(" refuted")).collect();
    for name in &refuted {
        sandbox.run(&format!("explain {name} --reproducer bug")).expect(0);
        let ran = [bad, good].map(|object| sandbox.tool("sh", &format!("bug/run.sh '{}'", object.display())));
        assert_eq!(
            ran.each_ref().map(|ran| ran.status),
            [1, 0],
            "{name} of {bad:?}: {ran:?}\n{}",
            sandbox.read("bug/driver.c")
        );
    }
    refuted.len()
}

#[test]
#[ignore = "needs the cross compilers and QEMU"]
fn each_real_miscompilation_shows_under_qemu() {
    let cases = repository().join("corpora/miscompiles").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let show = |case: std::path::PathBuf| {
        let [source, bad, good] = ["case.i", "case.bad.o", "case.good.o"].map(|name| case.join(name));
        reproduce(&Sandbox::new(), &source, &bad, &good)
    };
    assert!(cases.filter(|case| case.is_dir()).map(show).sum::<usize>() >= 10);
}

const KINDS: &str = "
    struct pair { float x, y; };
    struct big { long long a; char b; int c[5]; };
    extern int shared; static int counter; int table[4];
    int probe(int, double); void fill(int *);
    int calls(int x) { return probe(x, 1.5) + probe(x + K, 2.5); }
    int escapes(void) { int local; fill(&local); return local ^ K; }
    struct pair floats(struct pair p, double d) { p.y = K ? p.x : p.y; return p; }
    struct big aggregate(int a, int b, int c, int d, struct big s) { s.c[3] ^= K; return s; }
    int globals(void) { shared = counter++; table[K] = 7; return 0; }
    int *pointers(int **p) { *p = &table[K]; return &shared; }
    int main(void) { return K; }
";

#[test]
#[ignore = "needs the cross compilers and QEMU"]
fn reproducers_cover_calls_aggregates_and_globals_on_every_isa() {
    let sandbox = Sandbox::new();
    sandbox.write("kinds.c", KINDS).write("kinds.i", KINDS.replace('K', "0"));
    for (compiler, flags) in
        [("aarch64-linux-gnu-gcc", ""), ("arm-linux-gnueabihf-gcc", "-marm"), ("arm-none-eabi-gcc", "-mcpu=cortex-m0")]
    {
        for (object, k) in [("good.o", 0), ("bad.o", 1)] {
            sandbox.tool(compiler, &format!("{flags} -O2 -DK={k} -c kinds.c -o {object}")).expect(0);
        }
        assert_eq!(reproduce(&sandbox, Path::new("kinds.i"), Path::new("bad.o"), Path::new("good.o")), 7, "{compiler}");
    }
}

#[test]
#[ignore = "needs a cross compiler, QEMU and C-Vise"]
fn a_refutation_is_reduced_to_a_small_source_that_still_shows_it() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.c",
        "int other(int y) { return y * 7; }\nint f(int x) { int unused = other(x); return x == 4000; }\n",
    );
    // This compiler takes one constant for another.
    let compiler = "#!/bin/sh\nfor word; do case $word in *.[ci]) source=$word ;; *) set -- \"$@\" \"$word\" ;; esac; shift; done\n\
                    case \" $* \" in *\" -E \"*) exec aarch64-linux-gnu-gcc \"$@\" \"$source\" ;; esac\n\
                    sed s/4000/4001/ \"$source\" | aarch64-linux-gnu-gcc \"$@\" -x c -\n";
    sandbox.write("bad-gcc", compiler).tool("chmod", "+x bad-gcc").expect(0);
    sandbox.run("validate a.c --cc './bad-gcc -O1'").expect(1);
    sandbox.run("reduce other --out bug").expect(2).complains("nothing to reduce");
    sandbox.run("reduce f --out bug --cc aarch64-linux-gnu-gcc").expect(2).complains("is not refuted when");
    sandbox.run("reduce f --out bug --minutes 1").expect(0).prints("refuted: f");
    let reduced = sandbox.read("bug/bug.c");
    assert!(reduced.contains("4000") && !reduced.contains("other"), "{reduced}");
    assert!(sandbox.read("bug/command.txt").ends_with("bad-gcc -O1 -c bug.c\n"));
    sandbox.tool("sh", "bug/run.sh").expect(1);
}
