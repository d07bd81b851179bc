//! A refutation as a folder that needs no Lockstep: the object, a C driver, and a script that runs them under QEMU.

mod c_types;
mod driver;
mod entry;

use anyhow::{Context, Result, bail};
use lockstep_checker::Witness;
use lockstep_reports::terminal::{self, Style};
use lockstep_semantics::image::{ObjectCode, RegionKind};
use lockstep_store::{Outcome, Pairing, UnitInputs};

use crate::unit::Loaded;

/// The name under which the driver knows a symbol of the object, clear of the C library's.
fn linked_name(name: &str) -> String {
    format!("unit_{}", name.replace(|c: char| !c.is_ascii_alphanumeric(), "_"))
}

/// The files of the folder, by name.
pub fn files(
    pairing: &Pairing,
    outcome: &Outcome,
    inputs: UnitInputs,
    witness: &str,
) -> Result<Vec<(&'static str, Vec<u8>)>> {
    let witness: Witness = serde_json::from_str(witness).context("the stored counterexample cannot be read")?;
    let loaded = Loaded::new(&inputs)?;
    if loaded.object.is_linked() {
        bail!("a linked image cannot be linked with a driver; validate the object of {}", pairing.source);
    }
    let name = &outcome.subject.name;
    let function = loaded.module.find(name).and_then(|id| loaded.module.function(id));
    let signature = &function.context("only a function has a reproducer")?.signature;
    let driver = driver::write(&loaded, name, signature, &witness);
    let image = loaded.object.image();
    let exported =
        image.symbols.iter().filter(|symbol| symbol.exported && image[symbol.region].kind != RegionKind::External);
    let mut renamed = driver.symbols;
    renamed.extend(exported.map(|symbol| symbol.name.clone()));
    let symbols: String = renamed.iter().map(|name| format!("{name} {}\n", linked_name(name))).collect();
    let (triple, qemu) = match loaded.module.model.pointer_bytes {
        8 => ("aarch64-linux-gnu", "qemu-aarch64"),
        _ => ("arm-linux-gnueabihf", "qemu-arm"),
    };
    let script = include_str!("run.sh").replace("@TRIPLE@", triple).replace("@QEMU@", qemu);
    let readme = format!(
        "{}\nFlags: {}\n\n\
         `sh run.sh` links unit.o with driver.c and runs it under QEMU. It exits with 1 where the object departs from\n\
         source.i, with 0 if it does not, and with 2 if the run cannot be set up. `sh run.sh OTHER.o` tries another\n\
         build of the same source. It needs {triple}-gcc and {qemu}.\n",
        terminal::verdict(pairing, outcome, Style::PLAIN),
        if inputs.flags.is_empty() { "not recorded".to_owned() } else { inputs.flags.join(" ") },
    );
    Ok(vec![
        ("README.txt", readme.into()),
        ("run.sh", script.into()),
        ("driver.c", driver.text.into()),
        ("harness.h", include_bytes!("harness.h").into()),
        ("entry.S", entry::write(&loaded, &linked_name(name), signature, &witness).into()),
        ("symbols.txt", symbols.into()),
        ("source.i", inputs.source),
        ("unit.o", inputs.object),
    ])
}
