//! The share of the instructions in real C libraries that lift.

use std::collections::BTreeMap;
use std::path::Path;

use lockstep_semantics::image::ObjectCode;

use super::run;
use crate::instruction::{self, Position};
use crate::{ArmObject, archive_members};

/// Counts every instruction that the mapping symbols mark as code, by its mnemonic if it does not lift.
fn sweep(object: &ArmObject, lifted: &mut usize, refused: &mut BTreeMap<String, usize>) {
    let program = &object.program;
    let ir = instruction::emitter(program, object.convention());
    for (&start, isa) in program.contents.iter().filter_map(|(start, isa)| Some((start, (*isa)?))) {
        let mut position = Position::new((start, isa));
        while instruction::fetch(program, position).is_some()
            && (position.at == start || !program.contents.contains_key(&position.at))
        {
            let step = instruction::lift(&ir, program, position);
            match step.flow {
                Ok(_) => *lifted += 1,
                Err(reason) => *refused.entry(reason.split('`').nth(1).unwrap_or("unknown").into()).or_default() += 1,
            }
            position = step.next;
        }
    }
}

fn assert_share(compiler: &str, least: f64) {
    let (mut lifted, mut refused) = (0, BTreeMap::new());
    for library in ["libc.a", "libm.a"] {
        let path = run(Path::new("."), &format!("{compiler} -print-file-name={library}"));
        let bytes = std::fs::read(path.trim()).unwrap();
        for member in archive_members(&bytes).unwrap() {
            sweep(&crate::read(member.bytes).unwrap(), &mut lifted, &mut refused);
        }
    }
    let total = lifted + refused.values().sum::<usize>();
    let share = 100.0 * lifted as f64 / total as f64;
    println!("{compiler}: {lifted} of {total} instructions lift ({share:.3}%); not {refused:?}");
    assert!(share >= least);
}

#[test]
#[ignore = "needs arm-none-eabi-gcc with newlib"]
fn newlib_lifts() {
    for flags in ["-mthumb -march=armv6-m", "-mthumb -march=armv7e-m+fp -mfloat-abi=hard", "-marm"] {
        assert_share(&format!("arm-none-eabi-gcc {flags}"), 99.5);
    }
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc and arm-linux-gnueabihf-gcc with glibc"]
fn glibc_lifts() {
    assert_share("aarch64-linux-gnu-gcc", 99.0);
    assert_share("arm-linux-gnueabihf-gcc", 99.0);
}
