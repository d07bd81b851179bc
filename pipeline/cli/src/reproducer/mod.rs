//! A refutation as a folder that needs no Lockstep: the object, a C driver, and a script that runs them under QEMU.

mod c_types;
mod driver;
mod entry;
mod image;

use anyhow::{Context, Result};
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
    let name = &outcome.subject.name;
    let function = loaded.module.find(name).and_then(|id| loaded.module.function(id));
    let signature = &function.context("only a function has a reproducer")?.signature;
    let is_linked = loaded.object.is_linked();
    let pages = is_linked.then(|| image::pages(&inputs.object, driver::PAGE)).transpose()?;
    let driver = driver::write(&loaded, pages, name, signature, &witness);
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
    let script = if is_linked { include_str!("run-image.sh") } else { include_str!("run.sh") };
    let script = script.replace("@TRIPLE@", triple).replace("@QEMU@", qemu);
    let (joins, other) = match is_linked {
        true => ("loads image.elf into", "OTHER.elf` tries another\nimage that has everything at the same addresses"),
        false => ("links unit.o with", "OTHER.o` tries another\nbuild of the same source"),
    };
    let parts = crate::unit::parts(&inputs)?.unwrap_or_else(|| vec![inputs.clone()]);
    let flags = parts.first().map(|part| crate::image::split_attributes(&part.flags).1.join(" ")).unwrap_or_default();
    let readme = format!(
        "{}\nFlags: {}\n\n\
         `sh run.sh` {joins} driver.c and runs it under QEMU. It exits with 1 where the object departs from\n\
         source.i, with 0 if it does not, and with 2 if the run cannot be set up. `sh run.sh {other}. \
         It needs {triple}-gcc and {qemu}.\n",
        terminal::verdict(pairing, outcome, Style::PLAIN),
        if flags.is_empty() { "not recorded" } else { &flags },
    );
    let mut entry = entry::write(&loaded, &linked_name(name), signature, &witness);
    entry.extend(image::trampoline(&loaded, name, &linked_name(name)));
    let mut files = vec![
        ("README.txt", readme.into()),
        ("run.sh", script.into()),
        ("driver.c", driver.text.into()),
        ("harness.h", include_bytes!("harness.h").into()),
        ("entry.S", entry.into()),
        ("source.i", parts.into_iter().flat_map(|part| part.source).collect()),
    ];
    files.extend(match is_linked {
        true => [("image.h", include_bytes!("image.h").into()), ("image.elf", inputs.object)],
        false => [("symbols.txt", symbols.into()), ("unit.o", inputs.object)],
    });
    Ok(files)
}
