//! The state of one side on one path, and how states merge.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::aliasing::Recent;
use super::area::chosen;
use super::{Area, Path, Side, SideKind, Symbolic};
use crate::ir::{BlockId, Point, Var};
use crate::meaning::Origin;
use crate::program::Loops;
use crate::term::{Term, Terms};

#[derive(Clone, Debug)]
pub struct State {
    pub point: Point,
    /// How often each loop around the point has gone round, outermost first.
    pub rounds: Vec<u32>,
    /// A bit for each of those loops: constants have decided a branch that could have left it, since it went round.
    pub(super) decided: u64,
    pub path: Path,
    pub vars: FxHashMap<Var, Symbolic>,
    /// What is visible to other functions.
    pub memory: Term,
    /// The bits of `memory` that are indeterminate.
    pub undefined: Term,
    pub areas: Vec<Rc<Area>>,
    /// The conditions under which a barrier has been passed since the last event.
    pub fenced: Term,
    pub(super) recent: Vec<Recent>,
}

impl State {
    pub fn entering(memory: Term, areas: Vec<Rc<Area>>, loops: &Loops) -> Self {
        Self {
            point: Point::start_of(BlockId(0)),
            rounds: vec![0; loops.around(BlockId(0)).len()],
            decided: 0,
            path: Path::default(),
            vars: FxHashMap::default(),
            memory,
            undefined: Terms::ZEROS,
            areas,
            fenced: Terms::FALSE,
            recent: Vec::new(),
        }
    }

    /// At the head of a loop: whether constants kept the last round from leaving it.
    pub fn is_counted(&self) -> bool {
        self.decided >> (self.rounds.len() % 64) & 1 == 1
    }

    /// At the head of a loop, forgets what [`is_counted`](Self::is_counted) says of the last round.
    pub fn uncounted(mut self, loops: &Loops) -> Self {
        if self.point.index == 0 && loops.is_head(self.point.block) {
            self.decided &= !(1 << (self.rounds.len() % 64));
        }
        self
    }

    /// The same state on a narrower path.
    pub fn on_path(&self, path: Path) -> Self {
        Self { path, ..self.clone() }
    }

    /// After anything may have happened to visible memory.
    pub fn replace_memory(&mut self, memory: Term) {
        (self.memory, self.undefined) = (memory, Terms::ZEROS);
        self.recent.clear();
    }

    /// Grows along every edge that does not enter a loop from the side.
    pub fn progress(&self, loops: &Loops) -> Vec<u32> {
        let nest = loops.around(self.point.block).iter().zip(&self.rounds);
        let nest = nest.flat_map(|(&head, &rounds)| [loops.rank(head), rounds]);
        nest.chain([loops.rank(self.point.block), self.point.index as u32]).collect()
    }

    pub fn forget_dead_variables(&mut self, side: &Side<'_>) {
        let (program, point) = (side.program, self.point);
        let inside = (point.index > 0).then(|| program.liveness.before(&program.body, point.block, point.index));
        let live = inside.as_deref().unwrap_or(program.liveness.at_start(point.block));
        self.vars = live.iter().filter_map(|var| Some((*var, *self.vars.get(var)?))).collect();
    }

    /// Merges things with paths that exclude each other, closest relatives first.
    pub fn merge_all<T>(
        terms: &mut Terms,
        mut items: Vec<T>,
        path: &impl Fn(&T) -> &Path,
        merge: &impl Fn(&mut Terms, T, T) -> T,
    ) -> Option<T> {
        let order = |item: &T| path(item).literals().iter().map(|&literal| terms.normal(literal)).collect::<Vec<_>>();
        if items.len() > 1 {
            items.sort_by_cached_key(order);
        }
        while items.len() > 1 {
            let closest = (1..items.len()).max_by_key(|&at| path(&items[at - 1]).shared_with(path(&items[at])))?;
            let (second, first) = (items.remove(closest), items.remove(closest - 1));
            items.insert(closest - 1, merge(terms, first, second));
        }
        items.pop()
    }

    /// Both stand at one point, with the same shared ranges, on paths that exclude each other.
    pub fn merge(mut self, terms: &mut Terms, side: &Side<'_>, other: State) -> State {
        let (path, mine) = self.path.join(terms, &other.path);
        self.path = path;
        let mut vars: Vec<Var> = self.vars.keys().chain(other.vars.keys()).copied().collect();
        vars.sort_unstable();
        vars.dedup();
        for var in vars {
            let width = side.program.body.vars[var.index()].width;
            let [a, b] = [&self, &other].map(|state| {
                state.vars.get(&var).copied().unwrap_or_else(|| {
                    let is_source = matches!(side.kind, SideKind::Source(_));
                    let bits = if is_source { terms.constant(width, 0) } else { terms.fresh("arbitrary", width) };
                    let undefined = terms.constant(width, if is_source { u128::MAX } else { 0 });
                    Symbolic { bits, undefined, origin: Origin::UNKNOWN }
                })
            });
            self.vars.insert(var, if a == b { a } else { chosen(terms, mine, a, b) });
        }
        self.memory = terms.select(mine, self.memory, other.memory);
        self.undefined = terms.select(mine, self.undefined, other.undefined);
        self.fenced = terms.select(mine, self.fenced, other.fenced);
        for (area, theirs) in self.areas.iter_mut().zip(&other.areas).filter(|(a, b)| a != b) {
            *area = Rc::new(Area::merge(terms, mine, area, theirs));
        }
        self.rounds.iter_mut().zip(&other.rounds).for_each(|(rounds, &theirs)| *rounds = theirs.max(*rounds));
        self.decided &= other.decided;
        self.recent = Recent::merge(self.recent, other.recent);
        self
    }
}
