//! The pragmas that change meaning. One that is neither modelled nor harmless blocks its function, or the whole file.

use lockstep_semantics::module::Linkage;
use lockstep_syntax::Span;

use super::Parser;
use crate::ast::{Content, Global, GlobalId, Setting};
use crate::lexer::{Lexed, Tok};
use crate::options::Contraction;
use crate::types::Ty;
use crate::{Options, harmless};

/// What is in force at a point of the file.
#[derive(Clone, Default)]
pub struct State {
    pub pack: Option<u64>,
    pub big_endian: bool,
    /// From `GCC optimize` and `GCC target`.
    options: Vec<Setting>,
    /// From the other pragmas at file scope.
    floats: Vec<Setting>,
}

#[derive(Default)]
pub struct Pragmas<'s> {
    /// With the position of the token from which each holds.
    states: Vec<(usize, State)>,
    /// Those between braces, which count for all of the function that holds them.
    nested: Vec<(usize, Setting)>,
    /// Names what keeps the whole file from being modelled.
    pub blocked: Option<&'static str>,
    /// With the symbol that each is an alias of.
    weak: Vec<(&'s str, Option<&'s str>)>,
    renamed: Vec<(&'s str, &'s str)>,
    /// The compiler has declared the types and functions of an intrinsics header by itself.
    pub implicit_types: bool,
}

/// What a pragma that holds to the end of its block asks for.
fn scoped_setting(words: &[&str], options: &Options) -> Option<Setting> {
    let has = |word: &str| words.contains(&word);
    match words {
        ["STDC", "FP_CONTRACT", "OFF"] | ["fp_contract", "off"] | ["clang", "fp", "contract", "off"] => {
            Some(Setting::Contraction(Contraction::Nowhere))
        }
        ["STDC", "FP_CONTRACT", "DEFAULT"] => Some(Setting::Contraction(options.contraction())),
        ["STDC", "FP_CONTRACT", "ON"] | ["fp_contract", "on"] | ["clang", "fp", "contract", "on"] => {
            // GCC passes over the pragma, and goes on as the flags say.
            let least = if options.clang { Contraction::Nowhere } else { options.contraction() };
            Some(Setting::Contraction(least.max(Contraction::InExpressions)))
        }
        ["clang", "fp", "contract", "fast"] => Some(Setting::Contraction(Contraction::AcrossStatements)),
        ["clang", "fp", "reassociate" | "reciprocal", _] | ["float_control", ..] | ["STDC", "CX_LIMITED_RANGE", _] => {
            Some(Setting::InexactFloats)
        }
        ["GCC", "ivdep"] | ["omp", "simd", ..] => Some(Setting::IndependentRounds),
        ["clang", "loop", ..] if has("assume_safety") => Some(Setting::IndependentRounds),
        _ => None,
    }
}

impl<'s> Pragmas<'s> {
    pub fn read(lexed: &Lexed<'s>, options: &Options) -> Self {
        let mut state = State { pack: options.pack_limit(), ..State::default() };
        let mut pragmas = Pragmas { states: vec![(0, state.clone())], ..Pragmas::default() };
        let (mut packs, mut pushed_options) = (Vec::new(), Vec::new());
        let (mut passed, mut depth) = (0, 0);
        for &(position, line) in &lexed.pragmas {
            for token in &lexed.tokens[std::mem::replace(&mut passed, position)..position] {
                depth += i32::from(token.kind == Tok::LeftBrace) - i32::from(token.kind == Tok::RightBrace);
            }
            let words: Vec<_> = line.split([' ', '\t', '(', ')', ',', '=', '"']).filter(|w| !w.is_empty()).collect();
            let quoted = || line.split('"').skip(1).step_by(2).flat_map(|list| list.split(',')).map(String::from);
            match words[..] {
                ["pack"] => state.pack = options.pack_limit(),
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
                        Some(0) => state.pack = options.pack_limit(),
                        Some(bytes @ (1 | 2 | 4 | 8 | 16)) => state.pack = Some(bytes),
                        _ => {}
                    }
                }
                ["scalar_storage_order", order] => state.big_endian = order == "big-endian",
                ["GCC", "optimize", ..] => state.options.extend(quoted().map(Setting::Optimize)),
                ["GCC", "target", ..] => state.options.extend(quoted().map(Setting::Target)),
                ["GCC", "push_options"] => pushed_options.push(state.options.clone()),
                ["GCC", "pop_options"] => state.options = pushed_options.pop().unwrap_or_default(),
                ["GCC", "reset_options"] => state.options.clear(),
                ["GCC", "aarch64" | "arm", _] => pragmas.implicit_types = true,
                ["weak", name] => pragmas.weak.push((name, None)),
                ["weak", name, target] => pragmas.weak.push((name, Some(target))),
                ["redefine_extname", old, new] => pragmas.renamed.push((old, new)),
                _ if let Some(setting) = scoped_setting(&words, options) => match depth {
                    0 => state.floats.push(setting),
                    _ => pragmas.nested.push((position, setting)),
                },
                ["omp" | "acc", ..] if !options.open_mp => continue,
                _ if harmless::pragma(&words) || options.is_declared_harmless(words[0]) => continue,
                _ if options.is_declared_harmless(line) => continue,
                _ if depth == 0 => pragmas.blocked = pragmas.blocked.or(Some(harmless::reason("pragma", line))),
                _ => pragmas.nested.push((position, Setting::Blocked(harmless::reason("pragma", line)))),
            }
            pragmas.states.push((position, state.clone()));
        }
        pragmas
    }

    pub fn at(&self, position: usize) -> &State {
        &self.states[self.states.partition_point(|state| state.0 <= position) - 1].1
    }
}

impl Parser<'_> {
    /// For the function whose body runs from the token at `start` to the present one.
    pub(super) fn function_options(&self, id: GlobalId, start: usize) -> Options {
        let (mut options, state) = (self.options.clone(), self.pragmas.at(start));
        let nested = self.pragmas.nested.iter().filter(|it| (start..self.cursor.position()).contains(&it.0));
        let outer = state.options.iter().chain(&self.unit[id].settings).chain(&state.floats);
        outer.for_each(|setting| apply(&mut options, setting));
        // A pragma may cover only part of the body, so the least that any part allows holds for all of it.
        let mut least = None;
        for (position, setting) in nested {
            let before = least.or((*position > start + 1).then(|| options.contraction()));
            apply(&mut options, setting);
            if let Setting::Contraction(asked) = *setting {
                least = Some(before.map_or(asked, |before| asked.min(before)));
                options.contraction = least;
            }
        }
        options
    }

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

fn apply(options: &mut Options, setting: &Setting) {
    match setting {
        Setting::Optimize(argument) => options.optimize(argument),
        Setting::Target(argument) => options.target(argument),
        Setting::Contraction(contraction) => options.contraction = Some(*contraction),
        Setting::InexactFloats => options.liberties.approximates = true,
        Setting::IndependentRounds => options.independent_rounds = true,
        Setting::Blocked(reason) => options.blocked = options.blocked.or(Some(reason)),
    }
}
