//! Looking for data on which a suspect handler really breaks its type.

use fastrand::Rng;

use super::environment::{Description, Environment};
use crate::kernel::{Change, Role};
use crate::policy::{Type, Variable};
use crate::rejection::{Outcome, process_names};
use crate::run::Machine;
use crate::scheduler::{Entry, Scheduler};
use crate::states::MAX_PROCESSES;

const ATTEMPTS: usize = 500;
/// Of the interpreter, over all attempts.
const STEPS: u64 = 2_000_000;

#[derive(Clone)]
struct Trial {
    /// Only `role` and `from` count.
    processes: Vec<Change>,
    /// The time, the globals, and then the attributes of each process.
    data: Vec<i32>,
}

struct Search<'a> {
    scheduler: &'a Scheduler<'a>,
    entry: &'a Entry<'a>,
    steps: u64,
}

/// A run that breaks the type, from the configuration before `suspect` or another that `input` stands for. It comes
/// with the data that is not zero.
pub fn find(
    scheduler: &Scheduler<'_>,
    entry: &Entry<'_>,
    suspect: &[Change],
    input: &Environment,
) -> Option<(Outcome, Vec<(String, String)>)> {
    let (mut search, mut rng) = (Search { scheduler, entry, steps: STEPS }, Rng::with_seed(0));
    let (mut trial, mut outcome) = (0..ATTEMPTS).find_map(|attempt| {
        let mut processes = suspect.to_vec();
        if attempt > ATTEMPTS / 2 {
            let extra = input.may.iter().flat_map(|process| std::iter::repeat_n(process, rng.usize(..4)));
            processes = input.must.iter().chain(extra).map(Description::change).collect();
        }
        if attempt > 0 {
            rng.shuffle(&mut processes);
        }
        let trial = search.fill(processes, &mut rng);
        search.breach(&trial).map(|outcome| (trial, outcome))
    })?;
    for index in 0..trial.data.len() {
        let found = trial.data[index];
        for simpler in [0, 1].into_iter().take_while(|&simpler| simpler != found) {
            trial.data[index] = simpler;
            if let Some(still) = search.breach(&trial) {
                outcome = still;
                break;
            }
            trial.data[index] = found;
        }
    }
    Some((outcome, search.describe(&trial)))
}

impl Search<'_> {
    fn fill(&self, processes: Vec<Change>, rng: &mut Rng) -> Trial {
        let policy = self.scheduler.policy;
        let attributes = processes.iter().flat_map(|_| &policy.attributes);
        let types = [Type::Int].into_iter().chain(policy.globals.iter().chain(attributes).map(|variable| variable.ty));
        let value = |ty| match (ty, rng.u8(..8)) {
            (Type::Bool, _) => rng.bool().into(),
            (_, 0..3) => rng.i32(-1..4),
            (_, 3) => rng.i32(..),
            (_, 4..6) => rng.choice(&policy.literals).map_or(0, |literal| literal.wrapping_add(rng.i32(-1..2))),
            _ => rng
                .choice(&policy.literals)
                .map_or(0, |&literal| if rng.u8(..4) == 0 { literal.wrapping_neg() } else { literal }),
        };
        let data = types.map(value).collect();
        Trial { processes, data }
    }

    fn breach(&mut self, trial: &Trial) -> Option<Outcome> {
        if trial.processes.len() > MAX_PROCESSES {
            return None;
        }
        let policy = self.scheduler.policy;
        let mut machine = Machine::new(policy, self.steps.checked_sub(trial.data.len() as u64)?);
        let mut data = trial.data.iter().copied();
        machine.now = data.next()?;
        machine.globals = data.by_ref().take(policy.globals.len()).collect();
        for (number, process) in trial.processes.iter().enumerate() {
            machine.place(number, process.from);
            machine.processes[number].attributes = data.by_ref().take(policy.attributes.len()).collect();
        }
        let [target, source] =
            [Role::Target, Role::Source].map(|role| trial.processes.iter().position(|process| process.role == role));
        let outcome = machine.handle(self.entry.handler.map(|(handler, _)| handler), target, source);
        self.steps = machine.steps;
        outcome.filter(|outcome| self.scheduler.is_breach(self.entry, outcome))
    }

    fn describe(&self, trial: &Trial) -> Vec<(String, String)> {
        let policy = self.scheduler.policy;
        let label = |owner: &str, variable: &Variable| (format!("{owner}{}", variable.name), variable.ty);
        let mut labels = vec![("now()".to_owned(), Type::Int)];
        labels.extend(policy.globals.iter().map(|global| label("", global)));
        for process in process_names(&trial.processes) {
            labels.extend(policy.attributes.iter().map(|attribute| label(&format!("{process}."), attribute)));
        }
        let set = labels.into_iter().zip(&trial.data).filter(|(_, value)| **value != 0);
        set.map(|((name, ty), value)| (name, if ty == Type::Bool { "true".into() } else { value.to_string() }))
            .collect()
    }
}
