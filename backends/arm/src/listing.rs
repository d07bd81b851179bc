//! The bytes of a function as a person reviews them: all of them, with what the compiler added pointed out.

use lockstep_semantics::image::{ImageSymbol, ObjectCode, RegionKind};
use lockstep_semantics::ir::Site;

use crate::cpu::Flow;
use crate::instruction::{self, Position, Step};
use crate::program::{Isa, Location};
use crate::references::Use;
use crate::{ArmObject, runtime};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listed {
    pub site: Site,
    pub size: u64,
    /// In assembly syntax. Data among the code is given as `.word` or the like.
    pub text: String,
    pub is_data: bool,
    /// Where it calls or branches to, if it says.
    pub target: Option<Site>,
    /// It neither jumps, calls nor traps.
    pub is_straight: bool,
    pub is_call: bool,
    /// The next instruction may follow it.
    pub goes_on: bool,
}

impl ArmObject {
    /// A symbol without a size reaches to the next function, or to the end of its section.
    pub fn listing(&self, function: &ImageSymbol) -> Vec<Listed> {
        let program = &self.program;
        let mut position = Position::new(program.entry(function));
        let end = program.extent_of(function).end;
        let end = Location { offset: end.offset.min(program.image[end.region].bytes.len() as i64), ..end };
        let mut listing = Vec::new();
        while position.at < end {
            let isa = program.content(position.at).unwrap_or(Some(position.isa));
            let (listed, next) = match isa.map(|isa| Position { isa, ..position }) {
                Some(code) if instruction::fetch(program, code).is_some() => self.instruction_at(code),
                _ => self.datum_at(position, end),
            };
            listing.push(listed);
            position = next;
        }
        listing
    }

    fn instruction_at(&self, position: Position) -> (Listed, Position) {
        let (text, _, next) = instruction::disassemble(&self.program, &*self.convention, position);
        let ir = instruction::emitter(&self.program, &*self.convention);
        let Step { flow, skipped, .. } = instruction::lift(&ir, &self.program, position);
        let target = match flow {
            Ok(Flow::Jump(to) | Flow::Branch(_, to) | Flow::Call(to)) => Some(Position::new((to.at, to.isa)).site()),
            _ => None,
        };
        let size = (next.at.offset - position.at.offset) as u64;
        let is_straight = matches!(flow, Ok(Flow::Next | Flow::IfThen(_)));
        let is_call = matches!(flow, Ok(Flow::Call(_) | Flow::CallIndirect(_)));
        let goes_on = skipped.is_some() || !matches!(flow, Ok(Flow::Jump(_) | Flow::JumpIndirect(_) | Flow::Trap));
        (Listed { site: position.site(), size, text, is_data: false, target, is_straight, is_call, goes_on }, next)
    }

    fn datum_at(&self, position: Position, end: Location) -> (Listed, Position) {
        let at = position.at;
        let code = self.program.contents.range(at.moved(1)..).next().map_or(end, |(&next, _)| next.min(end));
        let fits = |size: i64| at.offset % size == 0 && at.moved(size) <= code;
        let (size, directive) =
            [(4, ".word"), (2, ".short")].into_iter().find(|unit| fits(unit.0)).unwrap_or((1, ".byte"));
        let relocations = &self.program.image[at.region].relocations;
        let relocation =
            relocations.binary_search_by_key(&(at.offset as u64), |it| it.offset).map(|found| &relocations[found]);
        let text = match relocation.ok().and_then(|relocation| Some((relocation.target?, relocation.addend))) {
            Some((target, addend)) => format!("{directive} {}{addend:+}", self.program.image[target].name),
            None => format!("{directive} {:#x}", self.program.bytes(at, size as u64).unwrap_or(0)),
        };
        let listed = Listed {
            site: position.site(),
            size: size as u64,
            text,
            is_data: true,
            target: None,
            is_straight: false,
            is_call: false,
            goes_on: false,
        };
        (listed, Position::new((at.moved(size), position.isa)))
    }

    /// Where each instruction of a function starts, and each datum among them, whether or not it can run.
    pub fn sites_of(&self, function: &ImageSymbol) -> Vec<Site> {
        self.listing(function).iter().map(|listed| listed.site).collect()
    }

    /// As [`disassemble`](ObjectCode::disassemble), and for data its value.
    pub fn text_at(&self, site: Site) -> String {
        let Site::Code { region, offset } = site else { return String::new() };
        let at = Location { region, offset: offset.into() };
        if self.program.content(at) != Some(None) {
            return self.disassemble(site);
        }
        let end = Location { offset: self.program.image[region].bytes.len() as i64, ..at };
        self.datum_at(Position::new((at, Isa::A64)), end).0.text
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
