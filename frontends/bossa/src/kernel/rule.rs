//! What a rule of an event type means. The analysis and the interpreter are both judged by this.

use lockstep_syntax::Span;

use crate::states::{Class, StateId, States};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    Target,
    Source,
    Other,
}

/// Where one process was before a handler, and where it is after.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Change {
    pub role: Role,
    pub from: StateId,
    pub to: StateId,
}

#[derive(Clone, Default)]
pub struct Input {
    /// Distinct processes.
    pub named: Vec<(Role, Class)>,
    pub empty: Vec<Class>,
}

pub struct Rule {
    pub input: Input,
    /// For each named process, its class afterwards if the output says.
    pub outputs: Vec<Option<Class>>,
    /// The classes within which any process may change state.
    pub free: Vec<Class>,
    pub span: Span,
}

impl Input {
    /// Whether the configuration before the changes fits.
    pub fn matches(&self, states: &States, changes: &[Change]) -> bool {
        let count = |role: Option<Role>, class| {
            let fits = |change: &&Change| states[change.from].class == class && role.is_none_or(|it| it == change.role);
            changes.iter().filter(fits).count()
        };
        let wanted = |named| self.named.iter().filter(|&&other| other == named).count();
        self.empty.iter().all(|&class| count(None, class) == 0)
            && self.named.iter().all(|&(role, class)| count(Some(role), class) >= wanted((role, class)))
    }

    /// How many processes it names besides the source and the target.
    pub fn others(&self) -> usize {
        self.named.iter().filter(|(role, _)| *role == Role::Other).count()
    }
}

impl Rule {
    pub fn admits(&self, states: &States, changes: &[Change]) -> bool {
        self.input.matches(states, changes) && self.can_bind(states, changes, &mut Vec::new())
    }

    /// Whether a process may do this without the output saying so.
    fn tolerates(&self, states: &States, change: Change) -> bool {
        let class = states[change.from].class;
        change.from == change.to || (states[change.to].class == class && self.free.contains(&class))
    }

    /// `bound` has the index of a change for each name so far.
    fn can_bind(&self, states: &States, changes: &[Change], bound: &mut Vec<usize>) -> bool {
        let mut unbound = Vec::from_iter((0..changes.len()).filter(|index| !bound.contains(index)));
        let Some(&(role, class)) = self.input.named.get(bound.len()) else {
            return unbound.into_iter().all(|index| self.tolerates(states, changes[index]));
        };
        let output = self.outputs[bound.len()];
        // Processes that do the same are interchangeable.
        unbound.sort_by_key(|&index| changes[index]);
        unbound.dedup_by_key(|index| changes[*index]);
        unbound.into_iter().any(|index| {
            let change = changes[index];
            let ends_well = output.map_or(self.tolerates(states, change), |class| states[change.to].class == class);
            if change.role != role || states[change.from].class != class || !ends_well {
                return false;
            }
            bound.push(index);
            let works = self.can_bind(states, changes, bound);
            bound.pop();
            works
        })
    }
}
