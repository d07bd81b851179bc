//! The pragmas that change meaning. Compilers ignore those that they do not know, and so does this.

use lockstep_semantics::module::Linkage;
use lockstep_syntax::Span;

use super::Parser;
use crate::Options;
use crate::ast::{Content, Global, GlobalId};
use crate::types::Ty;

/// What is in force at a point of the file.
#[derive(Clone, Default)]
pub struct State<'s> {
    pub pack: Option<u64>,
    pub big_endian: bool,
    /// The arguments of `GCC optimize`.
    pub optimize: Vec<&'s str>,
}

#[derive(Default)]
pub struct Pragmas<'s> {
    /// With the position of the token from which each holds.
    states: Vec<(usize, State<'s>)>,
    /// With the symbol that each is an alias of.
    weak: Vec<(&'s str, Option<&'s str>)>,
    renamed: Vec<(&'s str, &'s str)>,
    /// The compiler has declared the types and functions of an intrinsics header by itself.
    pub implicit_types: bool,
}

impl<'s> Pragmas<'s> {
    pub fn read(lines: &[(usize, &'s str)], options: &Options) -> Self {
        let mut state = State { pack: options.pack, ..State::default() };
        let mut pragmas = Pragmas { states: vec![(0, state.clone())], ..Pragmas::default() };
        let (mut packs, mut optimizes) = (Vec::new(), Vec::new());
        for &(position, line) in lines {
            let words: Vec<_> = line.split([' ', '\t', '(', ')', ',', '=', '"']).filter(|w| !w.is_empty()).collect();
            match words[..] {
                ["pack"] => state.pack = options.pack,
                ["pack", action, ref rest @ ..] => {
                    let label = rest.iter().copied().find(|word| word.parse::<u64>().is_err());
                    if action == "push" {
                        packs.push((label, state.pack));
                    } else if action == "pop" && !packs.is_empty() {
                        let labelled = packs.iter().rposition(|pushed| label.is_some() && pushed.0 == label);
                        let at = labelled.unwrap_or(packs.len() - 1);
                        state.pack = packs[at].1;
                        packs.truncate(at);
                    }
                    match words.iter().find_map(|word| word.parse().ok()) {
                        Some(0) => state.pack = options.pack,
                        Some(bytes @ (1 | 2 | 4 | 8 | 16)) => state.pack = Some(bytes),
                        _ => {}
                    }
                }
                ["scalar_storage_order", order] => state.big_endian = order == "big-endian",
                ["GCC", "optimize", ref flags @ ..] => state.optimize.extend(flags),
                ["GCC", "push_options"] => optimizes.push(state.optimize.clone()),
                ["GCC", "pop_options"] => state.optimize = optimizes.pop().unwrap_or_default(),
                ["GCC", "reset_options"] => state.optimize.clear(),
                ["GCC", "aarch64" | "arm", _] => pragmas.implicit_types = true,
                ["weak", name] => pragmas.weak.push((name, None)),
                ["weak", name, target] => pragmas.weak.push((name, Some(target))),
                ["redefine_extname", old, new] => pragmas.renamed.push((old, new)),
                _ => continue,
            }
            pragmas.states.push((position, state.clone()));
        }
        pragmas
    }

    pub fn at(&self, position: usize) -> &State<'s> {
        &self.states[self.states.partition_point(|state| state.0 <= position) - 1].1
    }
}

impl Parser<'_> {
    pub(super) fn apply_symbol_pragmas(&mut self) {
        for &(name, target) in &self.pragmas.weak {
            if target.is_some() && !self.linked.contains_key(name) {
                self.linked.insert(name, GlobalId::from_index(self.unit.globals.len()));
                self.unit.globals.push(Global::new(name, Ty::VOID, Linkage::Weak, Span::default()));
            }
            if let Some(&id) = self.linked.get(name) {
                self.unit[id].linkage = Linkage::Weak;
                if let Some(target) = target {
                    self.unit[id].content = Content::Alias(target.into());
                }
            }
        }
        for &(old, new) in &self.pragmas.renamed {
            if let Some(&id) = self.linked.get(old) {
                self.unit[id].link_name.get_or_insert(new.into());
            }
        }
    }
}
