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

#[test]
fn shards_that_do_not_belong_together_are_refused() {
    let (sandbox, _) = corpus(4, 2);
    let shard =
        |name: &str, options: &str| sandbox.run(&format!("validate corpus --label night --db {name}.db {options}"));
    shard("first", "--shard 1/2");
    shard("flags", "--shard 2/2 --cflags=-fwrapv");
    shard("count", "--shard 2/3");
    shard("compiler", "--shard 2/2 --cc cranelift");
    sandbox.write("corpus/0.i", sandbox.read("corpus/0.i") + "typedef int more;").write("empty.db", "");
    shard("corpus", "--shard 2/2");
    let refusals = [
        ("flags", "different flags (`-fwrapv`"),
        ("count", "a different number of shards (3 against 2)"),
        ("compiler", "different compilers"),
        ("corpus", "different sources or objects"),
        ("empty", "empty.db: the file is empty"),
    ];
    for (name, cause) in refusals {
        sandbox.run(&format!("merge first.db {name}.db --db all-{name}.db")).expect(2).complains(cause);
        assert_eq!(sandbox.query(&format!("all-{name}.db"), "SELECT count(*) FROM parts"), ["1"]);
    }
    sandbox.run("merge flags.db --db all-empty.db").expect(3).complains("is kept apart from night (run 1)");
}

/// A run that has proved `f` and hangs in `stall`, with the process of its worker.
#[cfg(target_os = "linux")]
fn stalled(sandbox: &Sandbox) -> (std::process::Child, String) {
    sandbox.pair("slow/a", "int f(void) { return 1; }").pair("slow/b", "int stall(void) { return 0; }");
    let mut command = sandbox.command(LOCKSTEP, "validate slow --jobs 1 --timeout 100 --inject-fault hang:stall");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    std::io::Read::read_exact(child.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    let threads = std::fs::read_dir(format!("/proc/{}/task", child.id())).unwrap();
    let workers: String =
        threads.filter_map(|it| std::fs::read_to_string(it.unwrap().path().join("children")).ok()).collect();
    (child, workers.trim().to_owned())
}

#[test]
#[cfg(target_os = "linux")]
fn a_live_run_is_spared_its_worker_ends_with_it_and_resuming_makes_it_the_newest() {
    let sandbox = Sandbox::new();
    let (mut child, worker) = stalled(&sandbox);
    std::os::unix::fs::symlink("lockstep.db", sandbox.path("link.db")).unwrap();
    sandbox.run("prune --keep 0 --db link.db").expect(2).complains("still writing");
    let lives = || std::fs::read_to_string(format!("/proc/{worker}/stat")).is_ok_and(|stat| !stat.contains(") Z "));
    assert!(worker.parse::<u32>().is_ok() && lives());
    child.kill().and_then(|()| child.wait()).unwrap();
    let mut waits = (0..600).map(|_| std::thread::sleep(Duration::from_millis(50)));
    assert!(waits.any(|()| !lives()));
    sandbox.pair("other", "int between(void) { return 1; }").run("validate other.o").expect(0);
    sandbox.run("validate slow --timeout 100").expect(0).complains("resuming run 1");
    assert_eq!(sandbox.query("lockstep.db", "SELECT run, function FROM latest ORDER BY 2"), ["1|f", "1|stall"]);
    sandbox.run("report --markdown -").prints("since run 2");
}
