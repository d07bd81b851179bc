//! A seeded sample of each campaign in `campaigns/`.

use crate::sandbox::{LOCKSTEP, Ran, Sandbox, repository};

fn campaign(name: &str, options: &str) -> Ran {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("python3", &format!("-B -m campaigns {name} '{LOCKSTEP}' {options}"));
    Ran::from(command.env("PYTHONPATH", repository())).expect(0)
}

#[test]
#[ignore = "needs Python, the cross compilers and QEMU"]
fn no_mutant_that_differs_is_proved() {
    campaign("mutate", "--mutants 200 --each 20").prints("\n0 findings");
}

#[test]
#[ignore = "needs Python, Csmith, the cross compilers and QEMU"]
fn csmith_programs_show_no_fault() {
    campaign("csmith", "--programs 12").prints("12 programs validated\n0 faults");
}

#[test]
#[ignore = "needs Python, Csmith, the cross compilers and z3"]
fn the_benchmarks_run() {
    let options = "--corpus csmith --isa a64 --programs 2 --timeout 0.5 --z3-timeout 0.1";
    campaign("benchmark", options).prints("Median file").prints("Times as fast");
    campaign("growth", "--isa t32 --shape functions --size 3").prints("| proved");
}

#[test]
#[ignore = "needs Python, the cross compilers and Bear"]
fn the_campaigns_on_images_run() {
    campaign("linking", "--sources 2").prints("20 sources");
    let sandbox = Sandbox::new();
    sandbox.tool("cp", &format!("-r '{}/.' .", repository().join("examples/firmware").display())).expect(0);
    sandbox.tool("make", "record").expect(0);
    let [commands, image] = ["compile_commands.json", "thermostat.elf"].map(|name| sandbox.path("build").join(name));
    let flips =
        campaign("flips", &format!("'{}' '{}' --flips 12", commands.display(), image.display())).prints("| library");
    assert!(!flips.stdout.contains("(library)"), "{}", flips.stdout);
}
