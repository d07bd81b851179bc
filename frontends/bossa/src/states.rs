//! The states of processes, and the classes in which a kernel sees them.

/// Each process is one bit of a word in the generated C.
pub const MAX_PROCESSES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Class {
    Nowhere,
    Running,
    Ready,
    Blocked,
    Terminated,
}

impl Class {
    /// The classes of the processes that a scheduler manages.
    pub const LIVE: [Class; 3] = [Class::Running, Class::Ready, Class::Blocked];

    pub fn name(self) -> &'static str {
        ["NOWHERE", "RUNNING", "READY", "BLOCKED", "TERMINATED"][self as usize]
    }

    pub fn named(name: &str) -> Option<Class> {
        Self::LIVE.into_iter().chain([Class::Nowhere, Class::Terminated]).find(|class| class.name() == name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// The state keeps no record of its processes.
    None,
    /// At most one process.
    Process,
    Queue,
}

#[derive(Clone, Debug)]
pub struct State {
    pub name: String,
    pub class: Class,
    pub storage: Storage,
}

pub type StateId = u8;

/// Where a process is before it is created. Every table of states begins with it.
pub const NOWHERE: StateId = 0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StateSet(u32);

impl StateSet {
    pub fn of(state: StateId) -> Self {
        Self(1 << state)
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn contains(self, state: StateId) -> bool {
        self.0 >> state & 1 == 1
    }

    pub fn iter(self) -> impl Iterator<Item = StateId> {
        (0..u32::BITS as StateId).filter(move |&state| self.contains(state))
    }
}

#[derive(Clone, Debug)]
pub struct States(Vec<State>);

impl Default for States {
    fn default() -> Self {
        Self(vec![State { name: Class::Nowhere.name().into(), class: Class::Nowhere, storage: Storage::None }])
    }
}

impl States {
    /// With [`NOWHERE`], these fill a [`StateSet`].
    pub const MAX_DECLARED: usize = 31;

    /// One state for each class: what a kernel knows of any policy.
    pub fn of_classes() -> Self {
        let mut states = Self::default();
        let storages = [Storage::Process, Storage::Queue, Storage::Queue, Storage::None];
        for (class, storage) in Class::LIVE.into_iter().chain([Class::Terminated]).zip(storages) {
            states.add(State { name: class.name().into(), class, storage });
        }
        states
    }

    pub fn add(&mut self, state: State) -> StateId {
        self.0.push(state);
        self.declared() as StateId
    }

    pub fn declared(&self) -> usize {
        self.0.len() - 1
    }

    pub fn iter(&self) -> impl Iterator<Item = (StateId, &State)> {
        (0..).zip(&self.0)
    }

    pub fn in_classes(&self, classes: &[Class]) -> StateSet {
        let members = self.iter().filter(|(_, state)| classes.contains(&state.class));
        members.fold(StateSet::default(), |set, (id, _)| set.union(StateSet::of(id)))
    }

    pub fn live(&self) -> StateSet {
        self.in_classes(&Class::LIVE)
    }
}

impl std::ops::Index<StateId> for States {
    type Output = State;

    fn index(&self, state: StateId) -> &State {
        &self.0[usize::from(state)]
    }
}
