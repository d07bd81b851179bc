//! How a run scales with the number of files and of workers: `cargo bench --bench scale [-- FILES]`.
//!
//! The corpus is generated, and compiled by the built-in compiler. Memory is read from Linux's `/proc`.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const LOCKSTEP: &str = env!("CARGO_BIN_EXE_lockstep");
/// Each run is made so often, and its shortest time counts.
const ROUNDS: usize = 2;

/// Three small functions: arithmetic, memory, and a loop with a call.
fn source(seed: usize) -> String {
    let mut random = fastrand::Rng::with_seed(seed as u64);
    let [a, b, c] = [(); 3].map(|()| ["+", "-", "^", "|", "&"][random.usize(..5)]);
    let (k, shift, count) = (random.u32(1..100_000), random.u32(1..31), random.u32(2..6));
    format!(
        "struct cell {{ unsigned key; unsigned short uses; }};
         unsigned report(unsigned);
         unsigned mix{seed}(unsigned x, unsigned y) {{ return x < {k} ? (x {a} y) >> {shift} : (y {b} {k}) * 5; }}
         void touch{seed}(struct cell *c, unsigned key) {{ if (c->key != key) c->uses = 0; c->key = key {c} {k}; c->uses++; }}
         unsigned fold{seed}(const unsigned *p) {{
             unsigned sum = {k};
             for (int i = 0; i < {count}; i++) sum = sum {a} p[i];
             return report(sum);
         }}\n"
    )
}

/// The first tenth of the files go into `corpus/0`.
fn generate(corpus: &Path, files: usize) {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let make = |index: usize| {
        let folder = corpus.join((index * 10 / files).to_string());
        let (source_path, object) = (folder.join(format!("{index}.i")), folder.join(format!("{index}.o")));
        std::fs::create_dir_all(&folder).and_then(|()| std::fs::write(&source_path, source(index))).unwrap();
        assert!(
            Command::new(LOCKSTEP).arg("compile").arg(source_path).arg("-o").arg(object).status().unwrap().success()
        );
    };
    std::thread::scope(|scope| {
        for first in 0..threads {
            scope.spawn(move || (first..files).step_by(threads).for_each(make));
        }
    });
}

/// The sum of the peaks of a process and its children.
fn peak_megabytes(process: &str) -> f64 {
    let read = |file: &Path| std::fs::read_to_string(file).unwrap_or_default();
    let home = Path::new("/proc").join(process);
    let status = read(&home.join("status"));
    let own = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok());
    let tasks = home.join("task").read_dir().into_iter().flatten().flatten();
    let children: String = tasks.map(|task| read(&task.path().join("children"))).collect();
    own.unwrap_or(0.0) / 1024.0 + children.split_whitespace().map(peak_megabytes).sum::<f64>()
}

/// Seconds and peak megabytes.
fn measure(title: &str, corpus: &Path, database: &Path, workers: usize) -> (f64, f64) {
    let began = Instant::now();
    let mut command = Command::new(LOCKSTEP);
    command.arg("validate").arg(corpus).arg("--db").arg(database).args([
        "--quiet",
        "--strict",
        "--jobs",
        &workers.to_string(),
    ]);
    let mut child = command.stdout(Stdio::null()).spawn().unwrap();
    let mut peak = 0f64;
    while child.try_wait().unwrap().is_none() {
        peak = peak.max(peak_megabytes(&child.id().to_string()));
        std::thread::sleep(Duration::from_millis(25));
    }
    let seconds = began.elapsed().as_secs_f64();
    assert!(child.wait().unwrap().success(), "not every function was proved");
    println!("{title:32} {seconds:7.2} s {peak:6.0} MB");
    (seconds, peak)
}

fn main() {
    let files: usize = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(20_000);
    let scratch = tempfile::tempdir().unwrap();
    let corpus = scratch.path().join("corpus");
    generate(&corpus, files);
    // Or the system would write the corpus out during the first runs, on a core that a worker needs.
    assert!(Command::new("sync").status().unwrap().success());
    let (mut least, mut peak, mut kilobytes) = ([f64::INFINITY; 4], 0f64, 0.0);
    for round in 0..ROUNDS {
        let [small_db, single_db, large_db] =
            ["small", "single", "large"].map(|name| scratch.path().join(format!("{name}{round}.db")));
        let small = measure(&format!("{} files, two workers", files / 10), &corpus.join("0"), &small_db, 2);
        let large = measure(&format!("{files} files, two workers"), &corpus, &large_db, 2);
        kilobytes = large_db.metadata().unwrap().len() as f64 / 1024.0 / (3 * files) as f64;
        let rerun = measure("the same again", &corpus, &large_db, 2);
        let single = measure(&format!("{files} files, one worker"), &corpus, &single_db, 1);
        for (least, (seconds, megabytes)) in least.iter_mut().zip([small, large, rerun, single]) {
            (*least, peak) = (least.min(seconds), peak.max(megabytes));
        }
    }
    let [small, large, rerun, single] = least;
    println!();
    println!("ten times the files take {:.1} times as long (target: at most 12)", large / small);
    println!("peak memory is {peak:.0} MB (target: under 1024)");
    println!("two workers are {:.2} times as fast as one (target: at least 1.7)", single / large);
    println!("an unchanged rerun takes {:.3} of the cold run (target: at most 0.1)", rerun / large);
    println!("the store holds {kilobytes:.1} KB a function (target: under 20)");
}
