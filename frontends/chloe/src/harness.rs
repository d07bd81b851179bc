//! A C program that runs the translation and compares its final state with the interpreter's.

use crate::ast::Program;
use crate::emit::{RUNTIME, literal};
use crate::state::{Address, State, Value};

impl Program {
    /// A whole program that prints `passed` and exits with 0 if it ends in the `expected` state, and else with 1.
    pub fn harness(&self, expected: &State) -> String {
        let blocks = expected.blocks.len().max(1);
        format!(
            "{}\n{RUNTIME}\n{}\nstatic __attribute__((unused)) chloe_cell chloe_blocks[{blocks}];\n\n\
             int main(void) {{\n    chloe_main();\n{}    printf(\"passed: %ld checks\\n\", chloe_checks);\n    return 0;\n}}\n",
            self.c_unit(),
            include_str!("harness.c"),
            checks(expected),
        )
    }
}

/// The globals in order, and from each the blocks that it reaches, depth first.
fn checks(state: &State) -> String {
    let mut text = String::new();
    let mut seen = vec![false; state.blocks.len()];
    let globals = state.globals.iter().rev().map(|(name, content)| (name.clone(), crate::ast::c_name(name), *content));
    let mut pending: Vec<_> = globals.collect();
    while let Some((label, place, content)) = pending.pop() {
        let expected = match content {
            None => continue,
            Some(Value::Integer(integer)) => literal(integer),
            Some(Value::Null) => literal(0),
            Some(Value::Address(Address { block, offset })) => {
                let Some(cells) = &state.blocks[block] else { continue };
                let (start, offset) = (format!("chloe_blocks[{block}]"), literal(offset));
                if !std::mem::replace(&mut seen[block], true) {
                    let (what, count) = (format!("the size of the block at {label}"), cells.len());
                    text += &format!("    {start} = chloe_claim(\"{what}\", {place} - {offset}, {count});\n");
                    let assigned = cells.iter().enumerate().rev().filter(|(_, content)| content.is_some());
                    pending.extend(assigned.map(|(index, content)| {
                        (format!("block{block}[{index}]"), format!("chloe_at({start} + {index})"), *content)
                    }));
                    continue;
                }
                format!("{start} + {offset}")
            }
        };
        text += &format!("    chloe_expect(\"{label}\", {place}, {expected});\n");
    }
    text
}
