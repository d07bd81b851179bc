//! `--require`, `--waivers`, `lockstep.toml` and the evidence pack.

use serde_json::Value;

use crate::sandbox::{ADD, Sandbox};

const MASK: &str = "unsigned mask(unsigned x) {\n    return x & 15;\n}\n";
/// No model gives the object's `mask` for this.
const UNMODELLED: &str =
    "unsigned mask(unsigned x) {\n    __asm__ volatile(\"no such instruction\");\n    return x & 15;\n}\n";

/// A unit in which `add` is proved and `mask` is not.
fn half_proved() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("unit.i", format!("{ADD}{UNMODELLED}")).object("unit.o", &format!("{ADD}{MASK}"));
    sandbox
}

fn bound_waiver(sandbox: &Sandbox) -> String {
    let hash = sandbox.run("validate unit.i --json --function mask").fields("hash").remove(0);
    format!("unsupported mask#{hash} -- read on Monday, \"twice\"\n")
}

#[test]
fn a_run_fails_with_less_than_the_required_share() {
    let sandbox = half_proved();
    sandbox.run("validate unit.i --require 30").expect(0).prints("gate passed");
    sandbox.run("validate unit.i --require 90").expect(3).prints("gate failed").prints("unsupported mask#");
    sandbox.run("validate unit.i --require 101").expect(2).complains("a percentage from 0 to 100");
    sandbox.write("all.txt", "* mask -- reviewed\n");
    sandbox.run("validate unit.i --require 100 --strict --waivers all.txt").expect(0);
    sandbox.write("bad.txt", "\n* mask#12 -- reviewed\n");
    sandbox.run("validate unit.i --waivers bad.txt").expect(2).complains("bad.txt:2: expected 16 hexadecimal digits");
}

#[test]
fn all_of_the_code_means_the_data_too() {
    let sandbox = Sandbox::new();
    sandbox
        .write("unit.i", format!("{ADD}_Alignas(4096) int ring[2] = {{1}};"))
        .object("unit.o", &format!("{ADD}int ring[2] = {{1}};"));
    sandbox.run("validate unit.i --require 99").expect(0);
    sandbox.run("validate unit.i --require 100").expect(3).prints("unknown ring#");
}

#[test]
fn a_waived_refutation_is_shown_and_does_not_fail() {
    let sandbox = Sandbox::new();
    sandbox.write("unit.i", MASK).object("unit.o", &MASK.replace("15", "14"));
    sandbox.write("known.txt", "refuted mask -- a known bug\n").write("other.txt", "unknown mask -- too hard\n");
    sandbox.run("validate unit.i --waivers known.txt").expect(0).prints("refuted: mask");
    sandbox.run("validate unit.i --waivers other.txt").expect(1).complains("other.txt:1: this waiver covers nothing");
}

#[test]
fn a_bound_waiver_lapses_when_its_source_or_its_code_changes() {
    let sandbox = half_proved();
    sandbox.write("waivers.txt", bound_waiver(&sandbox));
    let gate = || sandbox.run("validate unit.i --require 100 --waivers waivers.txt");
    gate().expect(0);
    let more = "unsigned twice(unsigned x) { return x + x; }\n";
    sandbox.write("unit.i", format!("{more}{ADD}{UNMODELLED}")).object("unit.o", &format!("{more}{ADD}{MASK}"));
    gate().expect(0);
    sandbox.object("unit.o", &format!("{more}{ADD}{}", MASK.replace("15", "7")));
    gate().expect(3).complains("it lapses when the source or the code changes");
    sandbox
        .write("unit.i", format!("{ADD}{}", UNMODELLED.replace("no such", "another")))
        .object("unit.o", &format!("{ADD}{MASK}"));
    gate().expect(3);
}

#[test]
fn the_settings_file_gives_what_the_command_line_leaves_out() {
    let sandbox = half_proved();
    sandbox.run("validate").expect(2).complains("list them in lockstep.toml");
    sandbox.write("lockstep.toml", "paths = ['unit.i']\nrequire = 100\n");
    sandbox.run("validate").expect(3);
    sandbox.run("validate --require 10").expect(0);
    sandbox.run("validate unit.i").expect(0);
    sandbox.write("ci/known.txt", "* mask -- reviewed\n");
    sandbox.write("ci/gate.toml", "paths = ['../unit.i']\nrequire = 100\nwaivers = 'known.txt'\n");
    sandbox.run("validate --config ci/gate.toml").expect(0).prints("gate passed");
    sandbox.write("lockstep.toml", "paths = ['unit.i']\nrequired = 100\n");
    sandbox.run("validate").expect(2).complains("lockstep.toml:2: unknown field `required`");
    sandbox.write("lockstep.toml", "paths = ['unit.i']\nrequire = 200\n");
    sandbox.run("validate").expect(2).complains("a percentage from 0 to 100");
}

#[test]
fn the_evidence_pack_has_the_hashes_the_waivers_and_what_is_left() {
    let sandbox = half_proved();
    let pack = || {
        sandbox.run("report --evidence pack").expect(0);
        serde_json::from_str::<Value>(&sandbox.read("pack/evidence.json")).unwrap()
    };
    sandbox.run("validate unit.i --require 100 --cflags=-O2").expect(3);
    let first = pack();
    assert_eq!((&first["review"][0]["name"], &first["review"][1]), (&"mask".into(), &Value::Null));
    let summed = sandbox.tool("sha256sum", "unit.o").stdout;
    assert_eq!(first["builds"][0]["object_sha256"], summed[..64]);
    assert_eq!(first["builds"][0]["flags"], "-O2");
    assert!(sandbox.read("pack/run.csv").contains("gate,\"failed: "));
    assert!(
        sandbox.read("pack/trace.csv").contains("return a + b;") && sandbox.read("pack/trace.html").contains("add w")
    );

    sandbox.write("waivers.txt", bound_waiver(&sandbox));
    sandbox.run("validate unit.i --require 100 --waivers waivers.txt --harmless=-fodd").expect(0);
    let second = pack();
    assert_eq!((&second["review"], &second["waivers"][0]["bound"]), (&Value::Array(Vec::new()), &true.into()));
    assert!(sandbox.read("pack/waivers.csv").contains(r#""read on Monday, ""twice""""#));
    assert!(sandbox.read("pack/assumptions.csv").contains("'-fodd (--harmless)"));
    assert!(sandbox.read("pack/index.html").contains("not qualified"));
}
