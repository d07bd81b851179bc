//! Lifts what compilers and linkers make of `tests/programs/program.c`, and runs it.

use std::collections::HashMap;
use std::fs;
use std::rc::Rc;

use lockstep_semantics::bits::Bits;
use lockstep_semantics::image::{CallTreatment, ImageSymbol, ObjectCode, RegionId, RegionKind};
use lockstep_semantics::ir::{self, Body, Terminator};
use tempfile::TempDir;

use super::evaluator::{World, evaluate};
use super::{crate_path, run, updating};
use crate::ArmObject;
use crate::registers::general;

const SOURCE: &str = include_str!("../../tests/programs/program.c");
const STACK: u128 = 0x7000_0000;
const RETURN_ADDRESS: u128 = 0x6000_0001;

/// Objects that are checked in, so that they are tested where there is no cross compiler.
const RECORDED: [(&str, &str); 6] = [
    ("aarch64-gcc.o", "aarch64-linux-gnu-gcc -O2 -fpic -fstack-protector-strong -mbranch-protection=standard"),
    ("aarch64-clang.o", "clang-19 --target=aarch64-none-elf -O2"),
    ("arm7tdmi-gcc.o", "arm-none-eabi-gcc -marm -mcpu=arm7tdmi -O2"),
    ("armv7a-clang.o", "clang-19 --target=armv7a-linux-gnueabihf -O2 -fPIC"),
    ("cortex-m0-gcc.o", "arm-none-eabi-gcc -mthumb -mcpu=cortex-m0 -Os -fshort-wchar"),
    ("cortex-m4f-gcc.o", "arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfloat-abi=hard -O2 -ffunction-sections"),
];

pub fn recorded(name: &str) -> Vec<u8> {
    fs::read(crate_path("tests/programs").join(name)).unwrap()
}

struct Process<'a> {
    object: &'a ArmObject,
    addresses: Vec<u64>,
    memory: HashMap<u64, u8>,
    bodies: HashMap<&'a str, Rc<Body>>,
}

impl<'a> Process<'a> {
    fn load(object: &'a ArmObject) -> Self {
        let regions = &object.image().regions;
        // Odd places within their pages, so that both halves of an address count.
        let place = |index: u64, align: u64| (0x4000_0000 + index * 0x1_0ac4).next_multiple_of(align.max(8));
        let addresses: Vec<u64> =
            (0..).zip(regions).map(|(index, it)| it.address.unwrap_or(place(index, it.align))).collect();
        let mut process = Process { object, addresses, memory: HashMap::new(), bodies: HashMap::new() };
        for (region, start) in regions.iter().zip(process.addresses.clone()) {
            process.write(start, &region.bytes).unwrap();
            for relocation in &region.relocations {
                let [plus, minus] =
                    [relocation.target, relocation.relative_to].map(|it| it.map_or(0, |it| process.address(it)));
                let value = plus.wrapping_sub(minus).wrapping_add_signed(relocation.addend);
                process.write(start + relocation.offset, &value.to_le_bytes()[..relocation.size as usize]).unwrap();
            }
        }
        process
    }

    /// Runs a function, and checks that it keeps the calling convention.
    fn run(&mut self, function: &'a ImageSymbol, registers: &mut [Bits]) -> Result<(), String> {
        let (object, convention) = (self.object, self.object.convention());
        let treat = |name: &str, open: usize| match name {
            "outside" | "memcpy" | "memmove" | "memset" => CallTreatment::Call,
            _ if open > 1 => CallTreatment::Call,
            _ => CallTreatment::Inline,
        };
        let body = self.bodies.entry(&function.name).or_insert_with(|| Rc::new(object.lift(function, &treat))).clone();
        ir::verify(&body).map_err(|error| error.to_string())?;
        let link = &mut registers[convention.link_register().index()];
        *link = Bits::new(link.width(), RETURN_ADDRESS);
        let before = registers.to_vec();
        let target = evaluate(&body, registers, self)?;
        let changed = (0..before.len())
            .find(|&index| convention.registers()[index].callee_saved && before[index] != registers[index]);
        match changed {
            _ if u128::from(target) != RETURN_ADDRESS => Err(format!("returns to {target:#x}")),
            Some(index) => Err(format!("changes {}", convention.registers()[index].name)),
            None => Ok(()),
        }
    }
}

impl World for Process<'_> {
    fn address(&self, region: RegionId) -> u64 {
        self.addresses[region.index()]
    }

    fn read(&mut self, address: u64, bytes: usize) -> Result<Vec<u8>, String> {
        Ok((address..).take(bytes).map(|address| self.memory.get(&address).copied().unwrap_or(0)).collect())
    }

    fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), String> {
        self.memory.extend((address..).zip(bytes.iter().copied()));
        Ok(())
    }

    fn call(&mut self, target: u64, registers: &mut [Bits]) -> Result<(), String> {
        let image = self.object.image();
        let is_callable =
            |symbol: &&ImageSymbol| symbol.is_function || image[symbol.region].kind == RegionKind::External;
        let callee = image.symbols.iter().filter(is_callable).find(|it| self.address(it.region) + it.offset == target);
        let callee = callee.ok_or(format!("calls {target:#x}"))?;
        if callee.name != "outside" {
            return self.run(callee, registers);
        }
        let result = (registers[general(0).index()].value() as u32).wrapping_mul(3).wrapping_add(1);
        for (value, register) in registers.iter_mut().zip(self.object.convention().registers()) {
            *value = if register.callee_saved { *value } else { Bits::new(register.width, 0xdead_dead_dead) };
        }
        registers[general(0).index()] = Bits::new(registers[general(0).index()].width(), result.into());
        Ok(())
    }
}

/// The functions that do not give their expected result, each with the reason.
fn failures(bytes: &[u8]) -> Vec<String> {
    let object = crate::read(bytes).unwrap();
    let check = |text: &str| {
        let (expected, rest) = text.split_once("\nu32 ").unwrap();
        let name = rest.split('(').next().unwrap();
        let convention = object.convention();
        let mut registers: Vec<Bits> =
            (1..).zip(convention.registers()).map(|(n, it)| Bits::new(it.width, n * 0x0101_0101)).collect();
        let width = registers[general(0).index()].width();
        registers[general(0).index()] = Bits::new(width, 1);
        registers[convention.stack_pointer().index()] = Bits::new(width, STACK);
        let mut process = Process::load(&object);
        let outcome = process.run(object.image().symbol(name).unwrap(), &mut registers).and_then(|()| {
            let result = format!("{:#x}", registers[general(0).index()].value() as u32);
            if result == expected.trim() { Ok(()) } else { Err(format!("gives {result}")) }
        });
        outcome.and_then(|()| check_shape(name, &process.bodies[name])).err().map(|error| format!("{name}: {error}"))
    };
    SOURCE.split("// expect: ").skip(1).filter_map(check).collect()
}

/// Nothing is unsupported, and a `switch` is on its index, with no case that the source lacks.
fn check_shape(name: &str, body: &Body) -> Result<(), String> {
    body.blocks.iter().try_for_each(|block| match &block.terminator {
        Terminator::Unsupported(reason) => Err(reason.to_string()),
        Terminator::Switch { cases, .. } if name != "threaded" && cases.iter().any(|case| case.0 > 8) => {
            Err(format!("{} at {:x?}", block.terminator, block.site))
        }
        _ => Ok(()),
    })
}

#[test]
fn recorded_objects_give_the_expected_results() {
    for (name, _) in RECORDED {
        assert_eq!(failures(&recorded(name)), Vec::<String>::new(), "{name}");
    }
}

pub fn build(command: &str) -> Vec<u8> {
    let folder = TempDir::new().unwrap();
    for name in ["program.c", "outside.c"] {
        fs::write(folder.path().join(name), recorded(name)).unwrap();
    }
    run(folder.path(), &format!("{command} -w -ffp-contract=off -o output"));
    fs::read(folder.path().join("output")).unwrap()
}

fn assert_all_run(commands: impl IntoIterator<Item = String>) {
    let of_command = |command: String| failures(&build(&command)).into_iter().map(move |it| format!("{command}: {it}"));
    let mut failures: Vec<String> = commands.into_iter().flat_map(of_command).collect();
    // Unoptimised, Clang's compare-and-swap gives two low registers to the `cmp` that is for high ones.
    failures
        .retain(|it| !(it.starts_with("clang") && it.contains("-O0") && it.contains("UNPREDICTABLE form of `cmp`")));
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn at_each_level(compilers: &[&str]) -> Vec<String> {
    compilers
        .iter()
        .flat_map(|compiler| ["-O0", "-Os", "-O3"].map(|level| format!("{compiler} {level} -c program.c")))
        .collect()
}

#[test]
#[ignore = "needs the GCC cross compilers and clang-19"]
fn objects_of_gcc_give_the_expected_results() {
    for (name, command) in RECORDED.iter().filter(|_| updating()) {
        fs::write(crate_path("tests/programs").join(name), build(&format!("{command} -c program.c"))).unwrap();
    }
    assert_all_run(at_each_level(&[
        "aarch64-linux-gnu-gcc",
        "aarch64-linux-gnu-gcc -fPIC -march=armv8.4-a -fstack-protector-all -mbranch-protection=pac-ret+leaf+bti",
        "aarch64-linux-gnu-gcc -fno-pic -mcmodel=large -mno-outline-atomics -ffunction-sections -fdata-sections",
        "arm-linux-gnueabihf-gcc -mfpu=neon -fstack-protector-all",
        "arm-linux-gnueabihf-gcc -marm -fPIC",
        "arm-none-eabi-gcc -marm -mcpu=arm7tdmi",
        "arm-none-eabi-gcc -mthumb -mcpu=arm7tdmi",
        "arm-none-eabi-gcc -marm -march=armv7-a -mlong-calls",
        "arm-none-eabi-gcc -mthumb -mcpu=cortex-m0",
        "arm-none-eabi-gcc -mthumb -mcpu=cortex-m0 -fPIC",
        "arm-none-eabi-gcc -mthumb -mcpu=cortex-m3 -g",
        "arm-none-eabi-gcc -mthumb -mcpu=cortex-m33 -mfloat-abi=hard",
    ]));
}

#[test]
#[ignore = "needs clang-14 and clang-19"]
fn objects_of_clang_give_the_expected_results() {
    assert_all_run(at_each_level(&[
        "clang-19 --target=aarch64-none-elf",
        "clang-14 --target=aarch64-linux-gnu -fPIC -fstack-protector-all -mbranch-protection=standard",
        "clang-19 --target=armv7a-none-eabi",
        "clang-19 --target=armv7a-linux-gnueabihf -fPIC",
        "clang-19 --target=thumbv7a-linux-gnueabihf -fPIC -fstack-protector-all",
        "clang-19 --target=armv4t-none-eabi",
        "clang-19 --target=thumbv6m-none-eabi",
        "clang-19 --target=thumbv7em-none-eabi",
        "clang-19 --target=thumbv8m.base-none-eabi",
        "clang-19 --target=thumbv8m.main-none-eabihf -ffunction-sections",
    ]));
}

#[test]
#[ignore = "needs the GCC cross compilers"]
fn linked_images_give_the_expected_results() {
    let image = "-nostdlib -static program.c outside.c -lgcc -Wl,-e,calls,--section-start=.far=0x20000000";
    let library = "-nostdlib -fPIC -shared program.c";
    // A static glibc chooses its `memcpy` when it starts.
    let with_glibc = "-static -DWITH_LIBRARY program.c outside.c";
    let commands = [
        ("aarch64-linux-gnu-gcc -O2 -fno-pic", image),
        ("aarch64-linux-gnu-gcc -O2", with_glibc),
        ("arm-linux-gnueabihf-gcc -O2", with_glibc),
        ("aarch64-linux-gnu-gcc -O2 -fstack-protector-all -ftls-model=initial-exec", library),
        ("arm-linux-gnueabihf-gcc -O2 -fstack-protector-all -ftls-model=initial-exec", library),
        ("arm-none-eabi-gcc -O2 -marm -mcpu=arm7tdmi", image),
        ("arm-none-eabi-gcc -Os -mthumb -mcpu=arm7tdmi", image),
        ("arm-none-eabi-gcc -Os -mthumb -mcpu=cortex-m0 -Wl,-Ttext=0", image),
        ("arm-none-eabi-gcc -O2 -mthumb -mcpu=cortex-m4 -Wl,-Ttext=0x8000000", image),
    ];
    assert_all_run(commands.map(|(compiler, rest)| format!("{compiler} {rest}")));
}
