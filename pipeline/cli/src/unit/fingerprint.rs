//! A hash of all that the verdict of one function depends on, which stays the same when the rest of its file changes.
//!
//! The IR is hashed through its `Debug` form, so that nothing that is added to it can be overlooked. Sites are left
//! out, and ids are replaced by the order in which they are met.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use lockstep_semantics::image::{CallTreatment, ObjectCode, RegionId, RegionKind};
use lockstep_semantics::ir::{Body, Expr, Inst, Value, Var};
use lockstep_semantics::module::{Initial, Linkage, SymbolId};
use lockstep_semantics::op::Op;
use lockstep_semantics::types::TypeId;
use lockstep_store::Key;

use super::Loaded;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Symbol(u32),
    Type(u32),
    Choice(u32),
    Region(u32),
    /// The code of the image's symbol at this index.
    Code(u32),
}

type PartOfId = fn(u32) -> Part;
const IDS: [(&str, PartOfId); 4] =
    [("SymbolId(", Part::Symbol), ("TypeId(", Part::Type), ("ChoiceId(", Part::Choice), ("RegionId(", Part::Region)];

/// What a part says apart from its ids, and the parts that they stand for, in order.
struct Digest {
    content: Key,
    mentions: Vec<Part>,
}

#[derive(Default)]
pub struct Digests(RefCell<HashMap<Part, Rc<Digest>>>, OnceCell<HashMap<String, String>>);

impl Digest {
    fn of(text: &str) -> Self {
        let (mut kept, mut mentions, mut rest) = (String::new(), Vec::new(), text);
        while let Some(at) = rest.find(|c: char| c == '"' || c.is_ascii_uppercase()) {
            kept += &rest[..at];
            rest = &rest[at..];
            let after = |end: char| rest.split_once(end).map_or("", |(_, after)| after);
            let id = IDS
                .iter()
                .find_map(|(name, part)| Some(part(rest.strip_prefix(name)?.split_once(')')?.0.parse().ok()?)));
            rest = if let Some(part) = id {
                mentions.push(part);
                after(')')
            } else if rest.starts_with("Source { start") || rest.starts_with("Code { region") {
                after('}')
            } else {
                let (token, after) = rest.split_at(if rest.starts_with('"') { quoted_length(rest) } else { 1 });
                kept += token;
                after
            };
        }
        Self { content: Key::of((kept + rest).as_bytes()), mentions }
    }
}

fn quoted_length(text: &str) -> usize {
    let mut escaped = false;
    let closes = |c: char| {
        !std::mem::replace(&mut escaped, false) && {
            escaped = c == '\\';
            c == '"'
        }
    };
    text[1..].find(closes).map_or(text.len(), |at| at + 2)
}

impl Loaded {
    /// `None` for data and in a linked image, where any constant may be an address.
    pub fn fingerprint(&self, name: &str) -> Option<Key> {
        let id = self.module.find(name).filter(|&id| self.module.function(id).is_some() && !self.object.is_linked())?;
        let mut parts = vec![Part::Symbol(id.0)];
        parts.extend(self.code_named(name));
        // A static function is checked for any caller only if its address is taken.
        if self.module[id].linkage == Linkage::Internal {
            let names_it = |other: &Part| {
                *other != Part::Symbol(id.0) && self.digest(*other).mentions.contains(&Part::Symbol(id.0))
            };
            parts.extend(self.module.ids().map(|other| Part::Symbol(other.0)).filter(names_it));
        }
        let tables = self.object.linking().sections.iter().filter(|(_, section)| section.schedule.is_some());
        parts.extend(tables.map(|(region, _)| Part::Region(region.0)));
        let mut order: HashMap<Part, u32> = parts.iter().copied().zip(0..).collect();
        let mut trail = self.environment().into_bytes();
        let mut next = 0;
        while let Some(&part) = parts.get(next) {
            let digest = self.digest(part);
            trail.extend(digest.content.as_ref());
            if let Part::Symbol(id) = part {
                // A static's proof rests on what all its callers pass.
                let reliances = self.digests.1.get_or_init(|| self.unit().reliances().into_iter().collect());
                trail.extend(reliances.get(&self.module[SymbolId(id)].name).into_iter().flat_map(|text| text.bytes()));
            }
            for mention in digest.mentions.iter().copied().chain(self.users_of_static(part)) {
                let number = *order.entry(mention).or_insert_with(|| {
                    parts.push(mention);
                    parts.len() as u32 - 1
                });
                trail.extend(number.to_le_bytes());
            }
            trail.extend(u32::MAX.to_le_bytes());
            next += 1;
        }
        Some(Key::of(&trail))
    }

    /// The symbols that a definition names.
    pub(super) fn named_by(&self, id: SymbolId) -> Vec<SymbolId> {
        let symbol = |part| if let Part::Symbol(id) = part { Some(SymbolId(id)) } else { None };
        Digest::of(&format!("{:?}", self.module[id])).mentions.into_iter().filter_map(symbol).collect()
    }

    /// What holds of the whole unit.
    fn environment(&self) -> String {
        let convention = (self.object.convention().registers().len(), self.passes_floats_as_integers());
        let opaque = self
            .module
            .ids()
            .filter_map(|id| self.module.data(id))
            .any(|data| matches!(data.initial, Initial::Unsupported(_)));
        let zero = self.module.types.zero_is_memory();
        let (unmodelled, assumed) = (&self.object.linking().unmodelled, self.object.assumed());
        format!("{:?} {convention:?} {opaque} {zero} {unmodelled:?} {assumed}", self.module.model)
    }

    /// Whether a static variable is ever written, read or exposed depends on everything that names it. Which
    /// symbol of the object it is depends on its namesakes in other functions.
    fn users_of_static(&self, part: Part) -> Vec<Part> {
        let Part::Symbol(id) = part else { return Vec::new() };
        let is_static = matches!(self.module[SymbolId(id)].linkage, Linkage::Internal | Linkage::InFunction(_));
        if !is_static || self.module.data(SymbolId(id)).is_none() {
            return Vec::new();
        }
        let is_namesake = |other: SymbolId| self.module[other].name == self.module[SymbolId(id)].name;
        let related =
            |&other: &SymbolId| is_namesake(other) || self.digest(Part::Symbol(other.0)).mentions.contains(&part);
        self.module.ids().filter(related).map(|other| Part::Symbol(other.0)).collect()
    }

    fn code_named(&self, name: &str) -> impl Iterator<Item = Part> {
        let symbols = (0..).zip(&self.object.image().symbols);
        symbols.filter(move |(_, symbol)| symbol.is_function && symbol.name == name).map(|(index, _)| Part::Code(index))
    }

    fn digest(&self, part: Part) -> Rc<Digest> {
        if let Some(known) = self.digests.0.borrow().get(&part) {
            return known.clone();
        }
        let digest = Rc::new(match part {
            Part::Symbol(id) => self.symbol_digest(SymbolId(id)),
            Part::Type(id) => Digest::of(&format!("{:?}", self.module.types[TypeId(id)])),
            Part::Choice(_) => Digest::of("choice"),
            Part::Region(id) => self.region_digest(RegionId(id)),
            Part::Code(index) => self.code_digest(index),
        });
        self.digests.0.borrow_mut().insert(part, digest.clone());
        digest
    }

    /// A variable goes with the object's copy of it, whose name may have a prefix or a suffix after a dot.
    fn symbol_digest(&self, id: SymbolId) -> Digest {
        let symbol = &self.module[id];
        let mut digest = Digest::of(&format!("{symbol:?} {:?}", self.directives.get(&id)));
        let namesakes =
            self.object.image().symbols.iter().filter(|other| other.name.split('.').any(|part| part == symbol.name));
        digest.mentions.extend(namesakes.filter(|other| !other.is_function).map(|other| Part::Region(other.region.0)));
        digest
    }

    fn region_digest(&self, id: RegionId) -> Digest {
        let image = self.object.image();
        let symbols: Vec<_> = image.symbols.iter().filter(|symbol| symbol.region == id).collect();
        let weak: Vec<_> = symbols.iter().map(|symbol| self.object.is_weak(&symbol.name)).collect();
        Digest::of(&format!("{:?} {symbols:?} {weak:?} {:?}", image[id], self.object.linking().section(id)))
    }

    fn code_digest(&self, index: u32) -> Digest {
        let symbol = &self.object.image().symbols[index as usize];
        let mut body = self.object.lift(symbol, &|_, _| CallTreatment::Call);
        self.forget_call_addresses(&mut body);
        let region = &self.object.image()[symbol.region];
        let align = self.module.find(&symbol.name).and_then(|id| self.directives.get(&id)?.align);
        let place = (&region.name, symbol.offset & 1, align.map(|align| (region.align, symbol.offset % align)));
        let is_only_called = !symbol.exported && self.object.callers(symbol).is_some_and(|callers| !callers.is_empty());
        let binding = (symbol.exported, self.object.is_weak(&symbol.name), is_only_called);
        let mut digest = Digest::of(&format!("{:?} {binding:?} {place:?} {body:?}", symbol.name));
        for inst in body.insts() {
            if let Inst::MachineCall { name: Some(callee), .. } = inst {
                digest.mentions.extend(self.code_named(callee));
            }
        }
        digest
    }

    /// Return addresses and the targets of named calls change whenever earlier code grows, and mean nothing beyond the
    /// name. Any other use of an address in code stays, and brings in its whole section.
    fn forget_call_addresses(&self, body: &mut Body) {
        let link = self.object.convention().link_register();
        let mut other_uses: HashMap<Var, usize> = HashMap::new();
        let mut count = |value: &Value| {
            if let Value::Var(var) = value {
                *other_uses.entry(*var).or_default() += 1;
            }
        };
        for block in &body.blocks {
            for (inst, _) in &block.insts {
                match inst {
                    Inst::Assign(var, Expr::Copy(_)) if *var == link => {}
                    Inst::MachineCall { name: Some(_), .. } => {}
                    Inst::Assign(_, Expr::Op(op, operands)) => operands[..op.arity()].iter().for_each(&mut count),
                    _ => inst.each_operand(&mut count),
                }
            }
            block.terminator.each_operand(&mut count);
        }
        let is_code = |region: &RegionId| self.object.image()[*region].kind == RegionKind::Code;
        let uses = |var: &Var| other_uses.get(var).copied().unwrap_or(0);
        for block in &mut body.blocks {
            let mut rest = block.insts.as_slice();
            let mut kept = Vec::new();
            while let [first, after @ ..] = rest {
                rest = match (&first.0, after) {
                    (Inst::Assign(base, Expr::Region(region)), _) if is_code(region) && uses(base) == 0 => after,
                    (
                        Inst::Assign(base, Expr::Region(region)),
                        [(Inst::Assign(sum, Expr::Op(Op::Add, [Value::Var(left), Value::Const(_), _])), _), after @ ..],
                    ) if is_code(region) && left == base && uses(base) == 1 && uses(sum) == 0 => after,
                    _ => {
                        kept.push(first.clone());
                        after
                    }
                };
            }
            block.insts = kept;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_and_sites_are_left_out_but_not_from_strings() {
        let content = |text| Digest::of(text).content;
        assert_eq!(
            content("A(TypeId(1), Source { start: 1, end: 2 })"),
            content("A(TypeId(7), Source { start: 5, end: 9 })")
        );
        assert_ne!(content(r#"A("\\", "\"TypeId(1)")"#), content(r#"A("\\", "\"TypeId(7)")"#));
        assert_ne!(content("A(Var(1))"), content("A(Var(2))"));
    }
}
