//! `run` and `compile`.

use crate::sandbox::{ADD, Sandbox};

const PROGRAM: &str = r#"
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
int main(void) {
    char *text = malloc(4);
    strcpy(text, "abc");
    text = realloc(text, 32);
    snprintf(text + strlen(text), 4, "%d", 123456);
    printf("%s|%-5d|%05d|%+ld|%#x|%.3u|%c|%%|%8.2s|%hhd\n", text, 42, -42, 7L, 255, 5, 'z', "xyz", 200);
    printf("%.2f|%e|%g|%g|%*d|%s\n", 3.14159, 1234.5, 0.0001, 1e10, 4, 9, strrchr(text, 'c'));
    free(text);
    return 7;
}
"#;

#[test]
fn a_program_prints_and_exits_as_it_would_natively() {
    let ran = Sandbox::new().write("main.c", PROGRAM).run("run main.c").expect(7);
    assert_eq!(
        ran.stdout,
        "abc123|42   |-0042|+7|0xff|005|z|%|      xy|-56\n3.14|1.234500e+03|0.0001|1e+10|   9|c123\n"
    );
}

#[test]
fn undefined_behaviour_stops_a_program_at_its_line() {
    let sandbox = Sandbox::new();
    for (statement, fault) in [
        ("free(p); return *p;", "life has ended"),
        ("free(p); free(p);", "life has ended"),
        ("return p[1];", "out of bounds"),
        ("return *p + 1;", "uninitialised"),
        ("*p = 2147483647; return *p + 1;", "signed overflow"),
    ] {
        sandbox.write("main.c", format!("#include <stdlib.h>\nint main(void) {{ int *p = malloc(4);\n{statement} }}"));
        sandbox.run("run main.c").expect(1).complains(fault).complains("main.c:3");
    }
    sandbox.write("loop.i", "int main(void) { for (;;); }").run("run loop.i --steps 1000").expect(3);
    sandbox.write("call.i", "void far(void); int main(void) { far(); }").run("run call.i").expect(3).complains("`far`");
    sandbox.write("bad.i", "int main(void) { return }").run("run bad.i").expect(2).complains("bad.i:1");
}

#[test]
fn any_function_can_be_the_entry() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.write("add.i", ADD).run("run add.i --function add 5 -2").expect(0).stdout, "3\n");
    sandbox.run("run add.i --function add 5").expect(2).complains("takes 2 arguments");
    sandbox.run("run add.i").expect(2).complains("no function `main`");
}

#[test]
fn compile_writes_an_object_or_plain_c_and_spares_the_source() {
    let sandbox = Sandbox::new();
    sandbox.write("unit.c", "int value(void) { return VALUE; }");
    sandbox.run("compile unit.c -o out/unit.o --cflags=-DVALUE=3").expect(0);
    sandbox.run("compile unit.c -o out/unit.i --cflags=-DVALUE=3 --emit c").expect(0);
    assert_eq!(sandbox.run("validate out --json").verdicts(), ["value proved"]);
    sandbox.run("compile unit.c -o ./unit.c").expect(2).complains("overwrite");
}
