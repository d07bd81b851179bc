//! The rows of the relations that are read from objects, sources and verdicts.

use lockstep_rules::whole::touches::{Base, Direction};

use crate::program::{Callee, Function, Program};
use crate::schema::{Row, row};
use crate::survey::FrameKind;

pub fn direction_word(direction: Direction) -> &'static str {
    if direction == Direction::Read { "read" } else { "write" }
}

impl Program {
    pub(crate) fn base_rows(&self, relation: &str) -> Vec<Row> {
        match relation {
            "call_site" => {
                let callee = |callee| if let Callee::Direct(id) = callee { self.name(id) } else { "" };
                self.calls
                    .iter()
                    .map(|it| row![self.name(it.caller), it.address, callee(it.callee), it.stack_bytes])
                    .collect()
            }
            "variable" => {
                let defined = self.variables.iter().filter_map(|it| Some((it, &self.objects[it.object?])));
                let kind = |is_constant| if is_constant { "constant" } else { "writable" };
                defined
                    .map(|(it, object)| row![&*it.name, &**object, it.address, it.bytes, kind(it.is_constant)])
                    .collect()
            }
            "address_taken" => {
                self.addresses_taken.iter().map(|&(id, holder)| row![self.name(id), holder.name(self)]).collect()
            }
            "vector" => self.vectors.iter().map(|&(number, id)| row![number, self.name(id)]).collect(),
            _ => {
                let defined = self.functions.iter().filter(|function| function.object.is_some());
                defined.flat_map(|function| self.rows_of(function, relation)).collect()
            }
        }
    }

    fn rows_of(&self, function: &Function, relation: &str) -> Vec<Row> {
        let name = function.name.as_str();
        let checked = function.checked.iter();
        match relation {
            "function" => {
                let (file, line) = function.checked.as_ref().map_or(("", 0), |it| (&it.file, it.line));
                let object = function.object.map_or("", |object| &self.objects[object]);
                vec![row![name, object, function.address, function.bytes, file, u64::from(line)]]
            }
            "verdict" => checked.map(|it| row![name, &*it.verdict, &*it.own]).collect(),
            "leans_on" => checked.flat_map(|it| &it.leans_on).map(|other| row![name, &**other]).collect(),
            "obligation" => checked
                .flat_map(|it| &it.obligations)
                .map(|it| row![name, &*it.name, &*it.result, &*it.statement])
                .collect(),
            "cut" => {
                let cuts = (0u64..).zip(checked.flat_map(|it| &it.cuts));
                cuts.map(|(number, it)| row![name, number, &*it.kind, it.address, &*it.file, u64::from(it.line)])
                    .collect()
            }
            "block" => function.blocks.iter().map(|block| row![name, block.address, block.bytes]).collect(),
            "edge" => {
                let blocks = function.blocks.iter();
                blocks.flat_map(|block| block.successors.iter().map(|&next| row![name, block.address, next])).collect()
            }
            "instruction" => {
                function.listing.iter().map(|(address, it)| row![name, *address, it.size, &*it.text]).collect()
            }
            "frame" => {
                let kind = match function.frame_kind {
                    FrameKind::Static => "static",
                    FrameKind::Dynamic => "dynamic",
                    FrameKind::Unknown => "unknown",
                };
                vec![row![name, function.frame_bytes, kind]]
            }
            "access" => self.accesses_of(function),
            "mention" => {
                let mentions = function.written.mentions.iter();
                mentions.map(|(other, file, line)| row![name, &**other, &**file, u64::from(*line)]).collect()
            }
            _ => unreachable!("`{relation}` is in the schema and has no rows"),
        }
    }

    fn accesses_of(&self, function: &Function) -> Vec<Row> {
        let mut rows = Vec::new();
        for access in &function.accesses {
            let variable = match access.place.base {
                Base::Variable(id) => self.variables[id].name.as_str(),
                Base::Device => "",
                Base::Argument(_) => continue,
            };
            let (kind, offset, exact) =
                (direction_word(access.direction), access.place.offset as u64, access.place.is_exact);
            rows.push(row![&*function.name, access.address, kind, variable, offset, access.bytes, u64::from(exact)]);
        }
        rows
    }
}
