//! What the processor that an object was built for refuses to do: misaligned accesses, and instructions that it lacks.

use lockstep_semantics::bits::Width;
use lockstep_semantics::ir::{Fault, Sync};
use lockstep_semantics::module::Module;
use lockstep_semantics::promises::Promise;
use lockstep_system::Profile;
use rustc_hash::FxHashMap;

use crate::ArmObject;
use crate::cpu::Cpu;
use crate::flow::Demands;
use crate::instruction::{self, Instruction, Position};
use crate::meaning::{Bv, Emitter};
use crate::program::{Isa, Program, Target};

/// The default asks nothing of the code.
#[derive(Clone, Debug, Default)]
pub struct Chip {
    is_known: bool,
    /// Every access must be aligned, and not only those of the instructions that always need it.
    pub strict_alignment: bool,
    /// The minor version of ARMv8-A, if the flags say that it has none of the later extensions for atomics.
    minor_version: Option<u32>,
    /// By function of the source.
    pub demands: FxHashMap<String, Demands>,
}

/// What the build attributes say beyond the architecture.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extensions {
    /// `Tag_FP_arch`.
    pub float_version: u64,
    pub single_precision_only: bool,
    pub division: bool,
    pub signal_processing: bool,
}

/// Values of `Tag_CPU_arch`.
const V4T: u64 = 2;
const V5T: u64 = 3;
const V5TE: u64 = 4;
const V5TEJ: u64 = 5;
const V6: u64 = 6;
const V6T2: u64 = 8;
const V6K: u64 = 9;
const V7: u64 = 10;
const V6_M: u64 = 11;
const V6S_M: u64 = 12;
const V7E_M: u64 = 13;
const V8_M_BASELINE: u64 = 16;
const V8_M_MAINLINE: u64 = 17;
const V8_1_M: u64 = 21;

const ARMV8_0_CORES: [&str; 7] =
    ["cortex-a34", "cortex-a35", "cortex-a53", "cortex-a57", "cortex-a72", "cortex-a73", "thunderx"];

impl Chip {
    pub fn without_demands(&self) -> Chip {
        Chip { demands: FxHashMap::default(), ..*self }
    }
}

impl Program {
    pub fn checks(&self, promise: Promise) -> bool {
        self.chip.is_known && !self.assumed.has(promise)
    }
}

impl ArmObject {
    /// Makes an access that the processor would fault on, or an instruction that it lacks, a fault of the code.
    /// The build attributes and the compiler's flags say which processor that is.
    pub fn hold_to_processor(&mut self, flags: &[String]) {
        let last = |prefix: &str| flags.iter().rev().find_map(|flag| flag.strip_prefix(prefix));
        let asks_alignment = flags.iter().rev().find_map(|flag| match &**flag {
            "-mno-unaligned-access" | "-mstrict-align" => Some(true),
            "-munaligned-access" | "-mno-strict-align" => Some(false),
            _ => None,
        });
        let is_old = matches!(self.program.target.architecture, 1..=V5TEJ | V6_M | V6S_M | V8_M_BASELINE);
        let minor_version = match (last("-march="), last("-mcpu=")) {
            (Some(name), _) | (_, Some(name)) if name.contains("+lse") || name.contains("+rcpc") => None,
            (Some(name), _) => ["armv8-a", "armv8.1-a"].iter().position(|known| name.starts_with(known)),
            (_, name) => name.filter(|name| name.split(['+', '.']).any(|it| ARMV8_0_CORES.contains(&it))).map(|_| 0),
        };
        let chip = &mut self.program.chip;
        chip.is_known = true;
        chip.strict_alignment = is_old || asks_alignment == Some(true);
        chip.minor_version = minor_version.map(|minor| minor as u32);
    }

    /// Learns what each function of the source asks of barriers and exclusive accesses.
    pub fn learn_atomics(&mut self, module: &Module) {
        self.program.chip.demands = Demands::of_functions(module);
        // An attribute or a directive may allow what the flags do not.
        if ["+lse", "+rcpc", "\"lse\"", "arch=", ".arch"].iter().any(|text| module.source.text.contains(text)) {
            self.program.chip.minor_version = None;
        }
    }
}

/// The alignment in bytes that one access of an instruction needs.
pub fn alignment(c: &Cpu, width: Width, sync: Sync) -> u32 {
    let (chip, bytes) = (&c.program.chip, width / 8);
    let is_single = (c.name.starts_with("ldr") || c.name.starts_with("str")) && !c.name.ends_with('d');
    let is_elements = c.name.ends_with(['1', '2', '3', '4']);
    match sync {
        _ if !c.program.checks(Promise::Alignment) || !bytes.is_power_of_two() => 1,
        Sync::Atomic { .. } => bytes,
        _ if c.position.isa != Isa::A64 && !is_single && !is_elements && c.name != "tbh" => bytes.min(4),
        _ if !chip.strict_alignment => 1,
        // Whole registers move at once here, and an element at a time on the processor.
        _ if is_elements && bytes >= 8 => 1,
        _ => bytes,
    }
}

/// A fault unless `address` is a multiple of `bytes`, or `unless` holds.
pub fn demand_alignment(ir: &Emitter, program: &Program, address: Bv, bytes: u32, unless: Option<Bv>) {
    if program.checks(Promise::Alignment) && bytes > 1 {
        let aligned = ir.wrap(address.value).low(bytes.trailing_zeros()).equals(0);
        let holds = unless.map_or(aligned, |unless| aligned | ir.wrap(unless.value));
        ir.builder().guard(holds.value, Fault::Misaligned);
    }
}

/// Of the first word of `ldrd` and `strd`, where that is more than a word's.
pub fn doubleword_alignment(target: Target) -> u32 {
    if matches!(target.architecture, V5TE | V5TEJ) { 8 } else { 1 }
}

/// The name of the instruction at a place, if the processor does not have it.
pub fn missing_instruction(program: &Program, position: Position) -> Option<&'static str> {
    let (word, size) = instruction::fetch(program, position).filter(|_| program.checks(Promise::Instructions))?;
    let found = instruction::decode(position, word, size)?;
    let (name, target) = (found.form.name(found.word).ok()?, program.target);
    let is_missing = match position.isa {
        Isa::A64 => program.chip.minor_version.is_some_and(|minor| minor < minor_version_of(word, name)),
        _ if name.starts_with('v') => lacks_float(target, found, name),
        _ if target.profile == Profile::Microcontroller => microcontroller_lacks(target, name, size),
        isa => application_lacks(target, name, isa, size),
    };
    is_missing.then_some(name)
}

fn minor_version_of(word: u32, name: &str) -> u32 {
    let is_read_modify_write = word & 0x3f20_0c00 == 0x3820_0000;
    match name {
        // ARMv8.2 may have it.
        _ if name.starts_with("ldapr") => 2,
        _ => (is_read_modify_write || name.starts_with("cas")).into(),
    }
}

fn lacks_float(target: Target, found: Instruction, name: &str) -> bool {
    let Extensions { float_version, single_precision_only, .. } = target.extensions;
    let is_vector = matches!(found.word >> 24, 0xf2..=0xf4);
    let is_double = found.word & 0x0f00_0f10 == 0x0e00_0b00 || found.word & 0x0fbf_0fd0 == 0x0eb7_0ac0;
    let needed = match name {
        "vfma" | "vfms" | "vfnma" | "vfnms" => 5,
        "vmaxnm" | "vminnm" | "vcvta" | "vcvtn" | "vcvtp" | "vcvtm" => 7,
        _ if name.starts_with("vrint") || name.starts_with("vsel") => 7,
        _ => 0,
    };
    match is_vector {
        true => target.profile == Profile::Microcontroller && target.architecture != V8_1_M,
        false => single_precision_only && is_double || (1..needed).contains(&float_version),
    }
}

fn is_acquire_or_release(name: &str) -> bool {
    name.starts_with("lda") || name.starts_with("stl")
}

fn is_signal_processing(name: &str) -> bool {
    let is_parallel = ["add16", "add8", "sub16", "sub8", "asx", "sax", "sat16", "xtb16", "xtab16"];
    let starts = ["pkh", "qadd", "qdadd", "qsub", "qdsub", "sxta", "uxta", "usad", "umaal", "sel", "smm", "smu", "sml"];
    is_parallel.iter().any(|end| name.ends_with(end)) || starts.iter().any(|start| name.starts_with(start))
}

fn microcontroller_lacks(target: Target, name: &str, size: u32) -> bool {
    let is_v6 = size == 2 && !matches!(name, "it" | "cbz" | "cbnz")
        || matches!(name, "bl" | "dmb" | "dsb" | "isb" | "udf")
        || name.starts_with("mrs")
        || name.starts_with("msr");
    let is_exclusive = name.starts_with("ldrex") || name.starts_with("strex");
    let has_signal_processing = target.architecture == V7E_M || target.extensions.signal_processing;
    match target.architecture {
        _ if name.ends_with("exd") || name == "blx" && size == 4 => true,
        V6_M | V6S_M => !is_v6,
        V8_M_BASELINE => {
            let added = ["b", "cbz", "cbnz", "movw", "movt", "sdiv", "udiv", "clrex", "sg"].contains(&name);
            !(is_v6 || added || is_exclusive || is_acquire_or_release(name) || name.starts_with("tt"))
        }
        V7 | V7E_M if is_acquire_or_release(name) => true,
        // `smlal` is also the name of the form that multiplies halves, so that one passes.
        V7 | V8_M_MAINLINE | V8_1_M if !has_signal_processing => {
            is_signal_processing(name) && !matches!(name, "smull" | "smlal")
        }
        _ => false,
    }
}

fn application_lacks(target: Target, name: &str, isa: Isa, size: u32) -> bool {
    let version = target.architecture;
    let has_thumb2 = version == V6T2 || version > V6K;
    match name {
        _ if version == 0 || version > V7 => false,
        _ if is_acquire_or_release(name) => true,
        "sdiv" | "udiv" => version < V7 || isa == Isa::A32 && !target.extensions.division,
        "dmb" | "dsb" | "isb" => version < V7,
        "movw" | "movt" | "bfi" | "bfc" | "sbfx" | "ubfx" | "rbit" | "mls" | "it" | "cbz" | "cbnz" => !has_thumb2,
        "blx" | "clz" => version < V5T,
        _ if isa == Isa::Thumb && size == 4 && name != "bl" => !has_thumb2,
        "ldrd" | "strd" => version < V5TE,
        "bx" => version < V4T,
        _ => {
            version < V6
                && ["rev", "sxt", "uxt", "ldrex", "strex", "ssat", "usat"].iter().any(|it| name.starts_with(it))
        }
    }
}
