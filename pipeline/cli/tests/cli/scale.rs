//! Killed, sharded and concurrent runs must give the verdicts of a plain one.

use std::process::Stdio;
use std::time::Duration;

use crate::sandbox::{LOCKSTEP, Ran, Sandbox, repository};

const VERDICTS: &str = "SELECT source, object, function, verdict, reason FROM latest ORDER BY 1, 2, 3";

/// A corpus with some refuted functions, and the verdicts of a plain run.
fn corpus(files: usize, functions: usize) -> (Sandbox, Vec<String>) {
    let sandbox = Sandbox::new();
    for file in 0..files {
        let function =
            |n| format!("unsigned f{n}(unsigned *p, unsigned x) {{ p[1] = x * {file}; return *p + {n}; }}\n");
        let source: String = (0..functions).map(function).collect();
        let built = if file % 5 == 0 { source.replace("+ 1;", "- 1;") } else { source.clone() };
        sandbox.write(&format!("corpus/{file}.i"), source).object(&format!("corpus/{file}.o"), &built);
    }
    sandbox.run("validate corpus --db plain.db").expect(1);
    let plain = sandbox.query("plain.db", VERDICTS);
    assert_eq!(plain.len(), files * functions);
    (sandbox, plain)
}

#[test]
fn a_run_killed_at_random_points_resumes() {
    let (sandbox, plain) = corpus(30, 12);
    // The function that hangs is in the middle, and keeps each attempt from finishing.
    sandbox.pair("corpus/2b", "int stall(void) { return 0; }");
    let start = |options: &str| {
        let mut command = sandbox.command(LOCKSTEP, &format!("validate corpus --jobs 2 {options}"));
        command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
    };
    let committed = || sandbox.query("lockstep.db", "SELECT count(*) FROM findings")[0].parse::<usize>().unwrap();
    sandbox.run("merge plain.db --db lockstep.db").expect(0);
    sandbox.run("prune --keep 0").expect(0);
    let mut random = fastrand::Rng::with_seed(6);
    let mut before = 0;
    for attempt in 0..8 {
        let mut child = start("--inject-fault hang:stall");
        std::thread::sleep(Duration::from_millis(random.u64(..350)));
        while attempt == 7 && committed() == 0 {
            std::thread::sleep(Duration::from_millis(20));
        }
        child.kill().and_then(|()| child.wait()).unwrap();
        assert!(committed() >= before);
        before = committed();
    }
    sandbox.run("runs").complains("did not finish");
    for name in ["corpus/2b.i", "corpus/2b.o"] {
        std::fs::remove_file(sandbox.path(name)).unwrap();
    }
    sandbox.run("validate corpus").expect(1).complains("resuming run");
    assert_eq!(sandbox.query("lockstep.db", VERDICTS), plain);
    assert_eq!(sandbox.query("lockstep.db", "SELECT count(*), sum(cached) FROM verdicts"), [format!("360|{before}")]);
    assert_eq!(sandbox.query("lockstep.db", "PRAGMA integrity_check"), ["ok"]);
}

#[test]
fn shards_merge_into_one_run_however_often_and_a_missing_one_is_reported() {
    let (sandbox, plain) = corpus(10, 2);
    for shard in 1..=3 {
        sandbox.run(&format!("validate corpus --shard {shard}/3 --label night --db {shard}.db"));
    }
    sandbox.run("merge 3.db 1.db").expect(3).complains("night (run 1) is missing shard 2/3");
    sandbox.run("merge 2.db").expect(0);
    sandbox.run("merge 1.db 2.db 3.db 1.db").expect(0);
    assert_eq!(sandbox.query("lockstep.db", VERDICTS), plain);
    assert_eq!(sandbox.query("lockstep.db", "SELECT run, label, functions FROM summaries"), ["1|night|20"]);
    sandbox.run("explain f1").expect(0).prints("Source trace");
    sandbox.run("validate corpus").prints("20 from the cache");
}

#[test]
fn runs_that_share_a_database_do_not_disturb_each_other() {
    let (sandbox, plain) = corpus(10, 3);
    let start = |_| sandbox.command(LOCKSTEP, "validate corpus").stdout(Stdio::null()).spawn().unwrap();
    for mut child in [1, 2, 3, 4].map(start) {
        assert_eq!(child.wait().unwrap().code(), Some(1));
    }
    assert_eq!(sandbox.query("lockstep.db", VERDICTS), plain);
    assert_eq!(sandbox.query("lockstep.db", "SELECT functions, refuted FROM summaries"), ["30|2"; 4]);
    assert_eq!(sandbox.query("lockstep.db", "PRAGMA integrity_check"), ["ok"]);
}

#[test]
#[ignore = "needs Slurm and root"]
fn a_slurm_array_and_its_merge_job_give_the_plain_verdicts() {
    let (sandbox, plain) = corpus(10, 2);
    let script = r#"bash "$1/examples/slurm/submit.sh" 3 night lockstep.db corpus
                    for _ in $(seq 400); do [ -n "$(squeue --noheader)" ] || exit 0; sleep 0.5; done; exit 1"#;
    let mut command = sandbox.write("job.sh", script).command("bash", "");
    command.arg(repository().join(".ci/with-slurm")).args(["bash", "job.sh"]).arg(repository());
    Ran::from(command.env("LOCKSTEP", LOCKSTEP)).expect(0);
    assert!(sandbox.read("lockstep.db.shards/merge.log").contains("night (run 1): 18 proved"));
    assert_eq!(sandbox.query("lockstep.db", VERDICTS), plain);
}
