//! The bytes of a function as a person reviews them: all of them, with what the compiler added pointed out.

use lockstep_semantics::image::{ImageSymbol, ObjectCode, RegionKind};
use lockstep_semantics::ir::Site;

use crate::program::Location;
use crate::references::Use;
use crate::{ArmObject, address_field, runtime};

impl ArmObject {
    /// Where each instruction of a function starts, and each word of the data among them, whether or not it can run.
    pub fn sites_of(&self, function: &ImageSymbol) -> Vec<Site> {
        let program = &self.program;
        let (mut at, entered_in) = program.entry(function);
        let end = program.extent_of(function).end;
        let mut sites = Vec::new();
        while let Some(word) = program.bytes(at, 2).filter(|_| at < end) {
            sites.push(Site::Code { region: at.region, offset: at.offset as u32 });
            let length = match program.content(at).unwrap_or(Some(entered_in)) {
                Some(isa) => address_field::length(isa, word as u32),
                None => self.data_length(at),
            };
            at = at.moved(length as i64);
        }
        sites
    }

    /// Of a word, or of a half where code follows sooner or the place is not aligned.
    fn data_length(&self, at: Location) -> u64 {
        let is_whole = at.offset % 4 == 0
            && self.program.bytes(at, 4).is_some()
            && self.program.content(at.moved(2)) == Some(None);
        if is_whole { 4 } else { 2 }
    }

    /// As [`disassemble`](ObjectCode::disassemble), and for data its value.
    pub fn text_at(&self, site: Site) -> String {
        let Site::Code { region, offset } = site else { return String::new() };
        let at = Location { region, offset: offset.into() };
        if self.program.content(at) != Some(None) {
            return self.disassemble(site);
        }
        let length = self.data_length(at);
        let directive = if length == 4 { ".word" } else { ".short" };
        format!("{directive} {:#x}", self.program.bytes(at, length).unwrap_or(0))
    }

    /// What the instruction at a site is for, if no statement asks for it. `is_named` says whether the source names a
    /// function. It is told from the instruction alone, and no verdict rests on it.
    pub fn why_added(&self, site: Site, is_named: &dyn Fn(&str) -> bool) -> Option<&'static str> {
        let Site::Code { region, offset } = site else { return None };
        let at = Location { region, offset: offset.into() };
        let program = &self.program;
        if program.content(at) == Some(None) {
            return Some("constant");
        }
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
            "mov" if operands == "x29, sp" => Some("frame"),
            "nop" => Some("alignment"),
            "stp" | "ldp" if operands.starts_with("x29, x30") => Some("frame"),
            "paciasp" | "autiasp" | "pacibsp" | "autibsp" | "bti" | "pac" | "aut" | "pacbti" => {
                Some("branch protection")
            }
            _ => None,
        }
    }
}
