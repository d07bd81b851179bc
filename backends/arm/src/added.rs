//! The instructions that a compiler adds of its own accord, which a review of object code wants pointed out.

use lockstep_semantics::image::{ObjectCode, RegionKind};
use lockstep_semantics::ir::Site;

use crate::program::Location;
use crate::references::Use;
use crate::{ArmObject, runtime};

impl ArmObject {
    /// What the instruction at a site is for, if no statement asks for it. `is_named` says whether the source names a
    /// function. It is told from the instruction alone, and no verdict rests on it.
    pub fn why_added(&self, site: Site, is_named: &dyn Fn(&str) -> bool) -> Option<&'static str> {
        let Site::Code { region, offset } = site else { return None };
        let at = Location { region, offset: offset.into() };
        let program = &self.program;
        let jump = program.references_from(at..at.moved(1)).iter().find(|reference| reference.usage == Use::Jump);
        if let Some(to) = jump.map(|jump| jump.to) {
            let external =
                (program.image[to.region].kind == RegionKind::External).then(|| &program.image[to.region].name);
            let defined =
                program.functions.get(&to).into_iter().flatten().map(|&index| &program.image.symbols[index].name);
            let names: Vec<&String> = external.into_iter().chain(defined).collect();
            let is_helper = names.iter().any(|name| runtime::find(name, program.target).is_some());
            return match names.first() {
                Some(name) if name.starts_with("__stack_chk_") => Some("stack protector"),
                _ if is_helper && !names.iter().any(|name| is_named(name)) => Some("run-time helper"),
                _ => None,
            };
        }
        let text = self.disassemble(site);
        let (mnemonic, operands) = text.split_once(' ').unwrap_or((&text, ""));
        match mnemonic.trim_end_matches(".w") {
            "push" | "pop" | "vpush" | "vpop" => Some("frame"),
            "add" | "sub" | "addw" | "subw" | "mov" | "stmdb" | "ldmia" | "ldm" if operands.starts_with("sp") => {
                Some("frame")
            }
            "stp" | "ldp" if operands.starts_with("x29, x30") => Some("frame"),
            "paciasp" | "autiasp" | "pacibsp" | "autibsp" | "bti" | "pac" | "aut" | "pacbti" => {
                Some("branch protection")
            }
            _ => None,
        }
    }
}
