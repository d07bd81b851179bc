//! Following a kernel's automaton through every environment that its events can lead to.

use rustc_hash::{FxHashMap, FxHashSet};

use super::environment::{CURRENT, Description, Environment, Names, SOURCE, TARGET, within};
use super::{Budget, Exhausted};
use crate::kernel::{Kernel, Party, Step};
use crate::rejection::abridged;
use crate::states::{NOWHERE, States};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// As `Unbounded`, but forgetting between handlers how the contents of one queue go with those of another.
    Joined,
    /// Any number of processes, at the price of not counting them.
    Unbounded,
    /// Real configurations alone, of up to this many processes.
    UpTo(usize),
}

/// An event about to be handled.
pub struct Occasion<'a> {
    pub step: &'a Step,
    pub event: usize,
    /// `None` if the step needs a current process and there is none.
    pub input: Option<&'a Environment>,
    /// Names the events of a shortest way here.
    pub history: &'a dyn Fn() -> String,
}

struct Visit {
    point: usize,
    environment: Environment,
    /// The visit before, and the event between them.
    parent: Option<(usize, Option<usize>)>,
}

/// `react` gives the environments that a handler may end in. It is asked once about each event and input.
pub fn explore(
    kernel: &Kernel,
    states: &States,
    extent: Extent,
    budget: &mut Budget,
    mut react: impl FnMut(Occasion<'_>, &mut Budget) -> Result<Vec<Environment>, Exhausted>,
) -> Result<(), Exhausted> {
    let mut visits = vec![Visit { point: 0, environment: Environment::default(), parent: None }];
    let mut seen = FxHashSet::from_iter([(0, Environment::default())]);
    let (mut reactions, mut joined) = (FxHashMap::default(), FxHashMap::<_, Environment>::default());
    let mut next = 0;
    while let Some(visit) = visits.get(next) {
        let latest = joined.get(&(visit.point, visit.environment.unique(states)));
        if latest.is_some_and(|latest| *latest != visit.environment) {
            // A later visit stands for this one too.
            next += 1;
            continue;
        }
        let (history, mut successors) = (|| history(kernel, &visits, next), Vec::new());
        for step in kernel.steps_from(visit.point) {
            budget.spend(1)?;
            for (guarded, _) in visit.environment.assume(&step.guard, states) {
                budget.spend_on(&guarded)?;
                let Some(event) = step.event else {
                    successors.push((step, guarded));
                    continue;
                };
                if [&step.target, &step.source].contains(&&Some(Party::Current)) && guarded.named(CURRENT).is_none() {
                    react(Occasion { step, event, input: None, history: &history }, budget)?;
                }
                for input in inputs(&guarded, step, states) {
                    budget.spend_on(&input)?;
                    let key = (event, input);
                    if !reactions.contains_key(&key) {
                        let ends = react(Occasion { step, event, input: Some(&key.1), history: &history }, budget)?;
                        reactions.insert(key.clone(), ends);
                    }
                    for end in &reactions[&key] {
                        budget.spend_on(end)?;
                        successors.push((step, end.clone()));
                    }
                }
            }
        }
        for (step, mut environment) in successors {
            environment.settle(states);
            match extent {
                Extent::Joined => {
                    environment.tidy();
                    let known = joined.entry((step.to, environment.unique(states)));
                    environment = known.and_modify(|known| known.join(&environment)).or_insert(environment).clone();
                }
                Extent::Unbounded => environment.tidy(),
                Extent::UpTo(limit) if environment.must.len() > limit => continue,
                Extent::UpTo(_) => environment.must.sort_unstable(),
            }
            if seen.insert((step.to, environment.clone())) {
                visits.push(Visit { point: step.to, environment, parent: Some((next, step.event)) });
            }
        }
        next += 1;
    }
    Ok(())
}

/// Every choice of a target and a source.
fn inputs(environment: &Environment, step: &Step, states: &States) -> Vec<Environment> {
    let choose = |environment: &Environment, party: &Option<Party>, name: Names| {
        let is_free = |process: &Description| process.names & TARGET == 0;
        let chosen = match party {
            None => return vec![environment.clone()],
            Some(Party::New) => {
                vec![environment.with(Description { state: NOWHERE, origin: NOWHERE, marks: 0, names: 0 })]
            }
            Some(Party::Current) => environment.pick(|process| is_free(process) && process.names & CURRENT != 0),
            Some(Party::Any(classes)) => {
                let fits = within(states.in_classes(classes));
                environment.pick(|process| is_free(process) && fits(process))
            }
        };
        let named = |(mut case, index): (Environment, usize)| {
            case.name(index, name);
            case.must.sort_unstable();
            case
        };
        chosen.into_iter().map(named).collect()
    };
    choose(environment, &step.target, TARGET).iter().flat_map(|case| choose(case, &step.source, SOURCE)).collect()
}

fn history(kernel: &Kernel, visits: &[Visit], last: usize) -> String {
    let links = std::iter::successors(visits[last].parent, |&(visit, _)| visits[visit].parent);
    let mut events = Vec::from_iter(links.filter_map(|(_, event)| event));
    events.reverse();
    if events.is_empty() {
        return "the start".into();
    }
    abridged(&events, |&event| kernel.events[event].name.clone()).join(", ")
}
