//! Abstract state environments: which processes must be in each state, and which may.

use crate::kernel::{Change, Input, Role};
use crate::states::{Class, StateId, StateSet, States, Storage};

/// A set of the names by which a process is known.
pub type Names = u64;

pub const TARGET: Names = 1;
pub const SOURCE: Names = 2;
pub const CURRENT: Names = 4;

pub fn local_name(local: usize) -> Names {
    8 << local
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Description {
    pub state: StateId,
    /// The state when the handler began.
    pub origin: StateId,
    /// Two bits for the use of each enclosing loop.
    pub marks: u8,
    pub names: Names,
}

impl Description {
    pub fn change(&self) -> Change {
        let role = match self.names {
            names if names & TARGET != 0 => Role::Target,
            names if names & SOURCE != 0 => Role::Source,
            _ => Role::Other,
        };
        Change { role, from: self.origin, to: self.state }
    }
}

/// Stands for every configuration that has one process for each of `must`, and any number for each of `may`.
///
/// What has a name, or is in a state that holds one process, is always in `must`. An index into `must` lasts until
/// [`Environment::tidy`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Environment {
    pub must: Vec<Description>,
    pub may: Vec<Description>,
    /// The names of the Boolean locals that are true.
    pub truths: Names,
}

pub fn within(states: StateSet) -> impl Fn(&Description) -> bool + Copy {
    move |process| states.contains(process.state)
}

impl Environment {
    pub fn named(&self, name: Names) -> Option<usize> {
        self.must.iter().position(|process| process.names & name != 0)
    }

    pub fn forget(&mut self, names: Names) {
        self.must.iter_mut().for_each(|process| process.names &= !names);
        self.truths &= !names;
    }

    pub fn name(&mut self, index: usize, name: Names) {
        self.forget(name);
        self.must[index].names |= name;
    }

    pub fn descriptions(&mut self) -> impl Iterator<Item = &mut Description> {
        self.must.iter_mut().chain(&mut self.may)
    }

    /// The case in which a process like this exists, with its index.
    pub fn with(&self, process: Description) -> (Self, usize) {
        let mut case = self.clone();
        case.must.push(process);
        (case, self.must.len())
    }

    /// Every way to choose one process that fits.
    pub fn pick(&self, fits: impl Fn(&Description) -> bool) -> Vec<(Self, usize)> {
        let known = (0..self.must.len()).filter(|&index| fits(&self.must[index])).map(|index| (self.clone(), index));
        known.chain(self.may.iter().filter(|process| fits(process)).map(|&process| self.with(process))).collect()
    }

    /// The cases in which some process fits.
    pub fn with_some(&self, fits: impl Fn(&Description) -> bool) -> Vec<Self> {
        if self.must.iter().any(&fits) {
            return vec![self.clone()];
        }
        self.pick(fits).into_iter().map(|(case, _)| case).collect()
    }

    /// The case in which no process fits.
    pub fn with_none(&self, fits: impl Fn(&Description) -> bool) -> Option<Self> {
        if self.must.iter().any(&fits) {
            return None;
        }
        let mut case = self.clone();
        case.may.retain(|process| !fits(process));
        Some(case)
    }

    /// The cases in which an input configuration holds, each with the indices of the processes that it names.
    pub fn assume(&self, input: &Input, states: &States) -> Vec<(Self, Vec<usize>)> {
        let mut cases = Vec::from_iter(self.with_none(within(states.in_classes(&input.empty))).map(|it| (it, vec![])));
        for &(role, class) in &input.named {
            let fits = |process: &Description| process.change().role == role && states[process.state].class == class;
            let extend = |(case, bound): (Self, Vec<usize>)| {
                let unbound = Vec::from_iter(case.pick(fits).into_iter().filter(|(_, index)| !bound.contains(index)));
                unbound.into_iter().map(move |(case, index)| (case, [&bound[..], &[index]].concat()))
            };
            cases = cases.into_iter().flat_map(extend).collect();
        }
        cases
    }

    /// Gives the one form of finitely many: of processes that cannot be told apart, one must exist and the rest may.
    pub fn tidy(&mut self) {
        self.must.sort_unstable();
        self.may.extend(self.must.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]));
        self.must.dedup();
        self.may.sort_unstable();
        self.may.dedup();
    }

    /// The processes that `may` cannot describe.
    pub fn unique(&self, states: &States) -> Vec<Description> {
        let is_unique = |process: &Description| process.names != 0 || states[process.state].storage == Storage::Process;
        self.must.iter().copied().filter(is_unique).collect()
    }

    /// Makes it stand for the other too. Both are tidy, and have the same unique processes and truths.
    pub fn join(&mut self, other: &Self) {
        let is_shared = |process: &Description| self.must.contains(process) && other.must.contains(process);
        let (must, unshared): (_, Vec<_>) = self.must.iter().chain(&other.must).copied().partition(is_shared);
        self.must = must;
        self.must.sort_unstable();
        self.must.dedup();
        self.may.extend(other.may.iter().chain(&unshared));
        self.tidy();
    }

    /// Makes the end of one handler the start of the next.
    pub fn settle(&mut self, states: &States) {
        let live = within(states.live());
        self.must.retain(live);
        self.may.retain(live);
        self.forget(!CURRENT);
        self.descriptions().for_each(|process| (process.origin, process.marks) = (process.state, 0));
        if let Some(running) = self.must.iter().position(|process| states[process.state].class == Class::Running) {
            self.name(running, CURRENT);
        }
    }

    /// The changes of some configuration that is not acceptable.
    ///
    /// `accepts` must tell states apart only by class and by whether they change, and single out at most `names`
    /// processes. One process more than that then stands for any greater number.
    pub fn exception(
        &self,
        states: &States,
        names: usize,
        mut accepts: impl FnMut(&[Change]) -> bool,
    ) -> Option<Vec<Change>> {
        let kind = |change: &Change| {
            let classes = [change.from, change.to].map(|state| states[state].class);
            // Those that change class come first: enough of them break any rule, which ends the search early.
            (classes[0] == classes[1], classes, change.from == change.to)
        };
        let mut optional = Vec::from_iter(self.may.iter().map(Description::change));
        optional.sort_by_key(kind);
        optional.dedup_by_key(|change| kind(change));
        let mut counts = vec![0; optional.len()];
        loop {
            let extra = optional.iter().zip(&counts).flat_map(|(&change, &count)| std::iter::repeat_n(change, count));
            let changes = Vec::from_iter(self.must.iter().map(Description::change).chain(extra));
            if !accepts(&changes) {
                return Some(changes);
            }
            let digit = counts.iter().position(|&count| count <= names)?;
            counts[..digit].fill(0);
            counts[digit] += 1;
        }
    }
}
