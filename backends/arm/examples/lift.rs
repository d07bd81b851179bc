//! Lifts every function of some objects, archives or images, and reports what could not be lifted and how long it took.
//!
//! `lift [--print FUNCTION] FILE...`

use std::collections::{BTreeMap, HashSet};
use std::error::Error;
use std::time::{Duration, Instant};

use lockstep_arm::{ArmObject, archive_members, is_archive};
use lockstep_semantics::image::{CallTreatment, ObjectCode};
use lockstep_semantics::ir::{self, Body, Site, Terminator};

#[derive(Default)]
struct Totals {
    functions: usize,
    instructions: usize,
    switches: usize,
    time: Duration,
    /// How often each reason ended a path, and in which function first.
    unsupported: BTreeMap<String, (usize, String)>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (printed, paths) = match &arguments[..] {
        [flag, function, paths @ ..] if flag == "--print" => (Some(function.as_str()), paths),
        paths => (None, paths),
    };
    let mut totals = Totals::default();
    for path in paths {
        let bytes = std::fs::read(path).map_err(|error| format!("{path}: {error}"))?;
        let members = if is_archive(&bytes) { archive_members(&bytes)? } else { Vec::new() };
        let files = members.iter().map(|member| member.bytes).chain(members.is_empty().then_some(&bytes[..]));
        for file in files {
            let object = lockstep_arm::read(file).map_err(|error| format!("{path}: {error}"))?;
            lift_all(&object, printed, &mut totals).map_err(|error| format!("{path}: {error}"))?;
        }
    }
    for (reason, (count, function)) in &totals.unsupported {
        println!("{count:6} {reason}, as in {function}");
    }
    let Totals { functions, instructions, switches, time, .. } = totals;
    let each = time.as_secs_f64() * 1e6 / instructions as f64;
    println!("{functions} functions, {switches} switches, {instructions} instructions, {each:.1} µs an instruction");
    Ok(())
}

fn lift_all(object: &ArmObject, printed: Option<&str>, totals: &mut Totals) -> Result<(), String> {
    for function in object.image().symbols.iter().filter(|symbol| symbol.is_function) {
        let start = Instant::now();
        let body = object.lift(function, &|_, _| CallTreatment::Call);
        totals.time += start.elapsed();
        ir::verify(&body).map_err(|error| format!("{}: {error}", function.name))?;
        if printed == Some(&function.name) {
            print(object, &body);
        }
        let sites = body.blocks.iter().flat_map(|block| block.insts.iter().map(|inst| inst.1).chain([block.site]));
        totals.instructions += sites.collect::<HashSet<Site>>().len();
        totals.functions += 1;
        for block in &body.blocks {
            match &block.terminator {
                Terminator::Switch { .. } => totals.switches += 1,
                Terminator::Unsupported(reason) => {
                    let kind = reason.split(" (").next().unwrap_or(reason);
                    totals.unsupported.entry(kind.into()).or_insert((0, function.name.clone())).0 += 1;
                }
                _ => {}
            }
        }
    }
    Ok(())
}

fn print(object: &ArmObject, body: &Body) {
    for (index, block) in body.blocks.iter().enumerate() {
        println!("b{index}:");
        let insts = block.insts.iter().map(|(inst, site)| (inst.to_string(), *site));
        let mut last = Site::Nowhere;
        for (text, site) in insts.chain([(block.terminator.to_string(), block.site)]) {
            if std::mem::replace(&mut last, site) != site {
                println!("  ; {}", object.disassemble(site));
            }
            println!("    {text}");
        }
    }
}
