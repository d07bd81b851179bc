//! Linked images: `examples/firmware`, built in several ways and then damaged.

use crate::sandbox::{Ran, Sandbox, repository};

const IMAGE: &str = "build/thermostat.elf";
const CLANG: &str = "'CC=clang-19 --target=thumbv7em-none-eabi -fshort-enums'";
const LLD: &str = "'LINK=ld.lld-19 --gc-sections'";

pub struct Firmware(pub Sandbox);

impl Firmware {
    pub fn sources() -> Self {
        let sandbox = Sandbox::new();
        sandbox.tool("cp", &format!("-r '{}/.' .", repository().join("examples/firmware").display())).expect(0);
        sandbox.tool("rm", "-rf build lockstep.db").expect(0);
        Self(sandbox)
    }

    pub fn build(self, settings: &str) -> Self {
        self.0.tool("make", &format!("record {settings}")).expect(0);
        self
    }

    pub fn validate(&self, options: &str) -> Ran {
        self.0.run(&format!("validate build/compile_commands.json {IMAGE} --timeout 3 {options}"))
    }

    fn ranges(&self, columns: &str, condition: &str) -> Vec<String> {
        let sql = format!("SELECT {columns} FROM ranges WHERE run = (SELECT max(run) FROM ranges) AND {condition}");
        self.0.query("lockstep.db", &sql)
    }

    /// The offset in the file, the run-time address and the size of each loadable segment.
    fn segments(&self) -> Vec<[usize; 3]> {
        let headers = self.0.tool("readelf", &format!("-lW {IMAGE}")).stdout;
        let segment = |line: &str| {
            let words: Vec<_> = line.split_whitespace().collect();
            [1, 2, 4].map(|column| usize::from_str_radix(&words[column][2..], 16).unwrap())
        };
        headers.lines().filter(|line| line.trim_start().starts_with("LOAD")).map(segment).collect()
    }

    /// Validates with some bits changed, `at` bytes into the first range that fits the condition.
    fn with_damage(&self, condition: &str, at: usize, bits: u8, options: &str) -> Ran {
        let sql = format!("SELECT address FROM ranges WHERE run = 1 AND {condition} ORDER BY address");
        let address = self.0.query("lockstep.db", &sql).first().expect(condition).parse::<usize>().unwrap() + at;
        let [offset, start, _] =
            self.segments().into_iter().find(|[_, start, size]| (*start..start + size).contains(&address)).unwrap();
        let intact = std::fs::read(self.0.path(IMAGE)).unwrap();
        let mut damaged = intact.clone();
        damaged[offset + address - start] ^= bits;
        self.0.write(IMAGE, damaged);
        let ran = self.validate(options);
        self.0.write(IMAGE, intact);
        ran
    }

    #[track_caller]
    fn expect_whole_account(&self) {
        let loaded: usize = self.segments().iter().map(|[_, _, size]| size).sum();
        assert_eq!(
            self.ranges("sum(size)", "class <> 'unexplained'"),
            [loaded.to_string()],
            "{:?}",
            self.ranges("*", "class = 'unexplained'")
        );
    }
}

#[test]
#[ignore = "needs cross compilers and Bear"]
fn the_example_passes_its_gate_through_bear() {
    let firmware = Firmware::sources().build("");
    firmware.0.run("validate").expect(0).prints("gate passed").prints("proved: thermostat.hex");
    firmware.expect_whole_account();
    let class_of = |symbol: &str| firmware.ranges("class, origin", &format!("symbol = '{symbol}'")).concat();
    assert_eq!(class_of("sleep"), "library|sleep.s.o");
    assert_eq!(class_of("__udivmoddi4"), "library|libgcc.a(_udivmoddi4.o)");
    assert_eq!(class_of("__flash_store_veneer"), "linker|Null");
    assert_eq!(firmware.ranges("class, verdict", "symbol = 'flash_store' AND address >= 0x20000000"), ["code|proved"]);
    firmware.0.run("recheck").expect(0);
    firmware.0.run("merge lockstep.db --db merged.db").expect(0);
    let count = |database| firmware.0.query(database, "SELECT count(*) FROM ranges");
    assert_eq!(count("merged.db"), count("lockstep.db"));
    firmware.0.run("report --evidence pack").expect(0);
    let summed = firmware.0.tool("sha256sum", IMAGE).stdout;
    assert!(firmware.0.read("pack/inputs.csv").contains(&summed[..64]));
    let trace = firmware.0.read("pack/trace.csv");
    assert!(trace.contains("run-time helper") && trace.contains("uart_start,2,source,uart.c:"), "{trace}");
}

#[test]
#[ignore = "needs cross compilers and Bear"]
fn no_class_of_byte_can_be_changed_behind_the_gate() {
    let firmware = Firmware::sources().build("");
    let gate = "--require 100 --waivers waivers.txt";
    firmware.validate(gate).expect(0);
    for (condition, at, bits, status) in [
        ("symbol = 'flash_store'", 0, 1, 1),
        ("symbol = 'vectors'", 4, 4, 1),
        ("symbol = 'settings'", 0, 1, 1),
        ("symbol = 'sleep'", 4, 0x10, 3),
        ("symbol = '__udivmoddi4'", 10, 1, 3),
        ("symbol = '__flash_store_veneer'", 4, 2, 1),
        ("symbol = '.ARM.exidx'", 4, 2, 3),
        ("class = 'padding'", 0, 0x40, 3),
    ] {
        let ran = firmware.with_damage(condition, at, bits, gate);
        assert!(ran.status == status || status == 1 && ran.status == 3, "{condition}: {}", ran.stdout);
    }
    // A call between two members of a library is no byte of either until it is relocated.
    let listing = firmware.0.tool("arm-none-eabi-objdump", &format!("-d {IMAGE}")).stdout;
    let call = listing.lines().find(|line| line.contains("bl\t") && line.ends_with("<__udivmoddi4>")).unwrap();
    let address = usize::from_str_radix(call.trim().split(':').next().unwrap(), 16).unwrap();
    let start: usize = firmware.0.query("lockstep.db", "SELECT min(address) FROM ranges")[0].parse().unwrap();
    firmware.with_damage("1", address + 2 - start, 2, gate).expect(3).prints("gate failed: unexplained");
}

#[test]
#[ignore = "needs cross compilers and Bear"]
fn a_flash_file_must_hold_the_image_and_nothing_else() {
    let firmware = Firmware::sources().build("");
    let sandbox = &firmware.0;
    sandbox.tool("arm-none-eabi-objcopy", &format!("-O binary --gap-fill 0xff {IMAGE} good.bin")).expect(0);
    let good = std::fs::read(sandbox.path("good.bin")).unwrap();
    let mut changed = good.clone();
    *changed.last_mut().unwrap() ^= 1;
    sandbox
        .write("changed.bin", changed)
        .write("short.bin", &good[..100])
        .write("long.bin", [&good[..], b"more"].concat());
    let rows = firmware.validate("good.bin changed.bin short.bin long.bin --json").expect(1).verdicts();
    assert_eq!(
        rows[rows.len() - 4..],
        ["good.bin proved", "changed.bin refuted", "short.bin refuted", "long.bin refuted"]
    );
    let hex = sandbox.read("build/thermostat.hex");
    sandbox
        .write("cut.hex", &hex[..hex.rfind(':').unwrap()])
        .write("sum.hex", hex.replacen(":10000000", ":10000100", 1));
    firmware.validate("cut.hex").expect(2).complains("cut.hex: the file is cut short");
    firmware.validate("sum.hex").expect(2).complains("sum.hex: line 2 is not a record");
    sandbox.run("validate good.bin").expect(2).complains("name the ELF image");
}

#[test]
#[ignore = "needs cross compilers, LLD and Bear"]
fn images_as_they_are_linked_raise_no_alarm() {
    for settings in [
        "EXTRA=-flto",
        "'EXTRA=-O0 -fno-data-sections -fno-function-sections'",
        "'CPU=-mcpu=cortex-m0 -mthumb'",
        &format!("{CLANG} {LLD}"),
        &format!("{CLANG} {LLD} EXTRA=-flto"),
    ] {
        let firmware = Firmware::sources().build(settings);
        let rows = firmware.validate("--json").expect(0).fields("function own");
        assert!(rows.contains(&"vectors proved".to_owned()), "{settings}: {rows:?}");
        assert!(rows.contains(&"flash_store proved".to_owned()), "{settings}: {rows:?}");
        assert!(!rows.iter().any(|row| row.starts_with("data_start ")), "{settings}: a mark is no function");
        firmware.expect_whole_account();
    }
}

#[test]
#[ignore = "needs cross compilers and Bear"]
fn a_difference_in_a_program_that_was_optimised_at_link_time_is_not_proved() {
    let firmware = Firmware::sources().build("EXTRA=-flto");
    let source = firmware.0.read("src/log.c");
    firmware.0.write("src/log.c", source.replace("FLASH_CONTROL = 1", "FLASH_CONTROL = 3"));
    let rows = firmware.validate("--json").fields("function own");
    assert!(rows.iter().any(|row| ["flash_store refuted", "flash_store unknown"].contains(&&**row)), "{rows:?}");
}

#[test]
#[ignore = "needs cross compilers and Bear"]
fn each_source_gets_its_own_statics_and_its_own_weak_definitions() {
    let firmware = Firmware::sources();
    let unit = |name: &str, step: u32| {
        format!(
            "static volatile int count = {step};
             static int step(int x) {{ return x + count + {step}; }}
             void absent(void) __attribute__((weak));
             __attribute__((weak)) int hook(void) {{ return {step}; }}
             int (*{name}(void))(int) {{ if (absent) absent(); return step; }}\n"
        )
    };
    let sandbox = &firmware.0;
    sandbox.write("a/util.c", unit("first", 1)).write("b/util.c", unit("second", 2));
    let flags = "-mcpu=cortex-m4 -mthumb -O2 -ffunction-sections";
    let link = "-nostdlib -Wl,--gc-sections,-e,first,-u,second,-u,hook a/util.c b/util.c -o two.elf";
    sandbox.tool("arm-none-eabi-gcc", &format!("{flags} {link}")).expect(0);
    let ran =
        sandbox.run(&format!("validate a/util.c b/util.c two.elf '--cflags={flags}' --json --require 100")).expect(0);
    let mut rows = ran.fields("source function");
    rows.sort();
    let expected = ["a count", "a first", "a hook", "a step", "b count", "b second", "b step"];
    assert_eq!(rows, expected.map(|row| row.replace(' ', "/util.c ")));
}

#[test]
#[ignore = "needs cross compilers, Bear and QEMU"]
fn a_function_of_an_image_has_a_reproducer() {
    let firmware = Firmware::sources();
    let sandbox = &firmware.0;
    let caller =
        "int scale(int); int gain = 3; int apply(int x) { return (scale(x & 0xff) & 0xff) * (gain & 7) ^ 0x5a; }\n";
    sandbox.write("scale.c", "int scale(int x) { return x / 2; }\n");
    for (compiler, flags) in
        [("arm-none-eabi-gcc", "-mcpu=cortex-m4 -mthumb -O2"), ("aarch64-linux-gnu-gcc", "-O2 -fno-pie -static")]
    {
        let link = |output: &str| {
            let options = format!(
                "{flags} -nostdlib -Wl,-Ttext=0x08000000,-Tdata=0x20000000,-e,apply apply.c scale.c -o {output}"
            );
            sandbox.tool(compiler, &options).expect(0);
        };
        sandbox.write("apply.c", caller.replace("gain & 7", "gain & 3"));
        link("wrong.elf");
        sandbox.write("apply.c", caller);
        link("right.elf");
        sandbox
            .run(&format!("validate apply.c scale.c wrong.elf '--cflags={flags}'"))
            .expect(1)
            .prints("refuted: apply");
        sandbox.run("explain apply --reproducer bug").expect(0);
        sandbox.tool("sh", "bug/run.sh").expect(1).prints("MISCOMPILED: the result");
        sandbox.tool("sh", "bug/run.sh right.elf").expect(0);
    }
}

#[test]
#[ignore = "needs cross compilers and Bear"]
fn diff_follows_an_image_that_is_renamed() {
    let firmware = Firmware::sources().build("");
    firmware.validate("").expect(0);
    std::fs::rename(firmware.0.path(IMAGE), firmware.0.path("release-2.elf")).unwrap();
    firmware.0.run("validate build/compile_commands.json release-2.elf --timeout 3").expect(0);
    let changes = firmware.0.run("diff 1 2 --json").expect(0).fields("change");
    assert!(changes.iter().all(|change| change == "much slower"), "{changes:?}");
}
