//! Turning what the processes of a workload do into the kernel's events, a tick at a time.

use super::system::{Stopped, System};
use super::timeline::{Row, Simulation};
use super::workload::{Action, Task, Workload};
use crate::kernel::Purpose;
use crate::policy::{Type, Variable};
use crate::scheduler::Scheduler;
use crate::states::{Class, NOWHERE};

/// No workload needs as many, so a kernel file's types must be letting a process spin.
const MAX_ELECTIONS_IN_A_TICK: usize = 100_000;

/// How far a process has come. Its number is its place in the workload.
#[derive(Clone, Default)]
struct Progress {
    next_action: usize,
    /// Of the `run` that it is in.
    ticks_left: u32,
    /// It blocks if it is given the processor before this.
    resumes: u32,
    is_asleep: bool,
    /// How many rounds of its loop it has finished.
    rounds: u32,
    /// When its last `run` or `sleep` ended.
    busy_until: u32,
}

struct Simulator<'a, 't> {
    scheduler: &'a Scheduler<'a>,
    tasks: &'a [Task],
    system: System<'a>,
    now: u32,
    progress: Vec<Progress>,
    rows: Vec<Row>,
    trace: Option<&'t mut dyn FnMut(String)>,
}

impl Scheduler<'_> {
    /// `trace` is given a line for each event.
    pub fn simulate(&self, workload: &Workload, steps: u64, trace: Option<&mut dyn FnMut(String)>) -> Simulation {
        let tasks = &workload.tasks[..];
        let row = |task: &Task| Row { name: task.name.clone(), missed: task.period.map(|_| 0), ..Row::default() };
        let rows = tasks.iter().map(row).collect();
        let (system, progress) = (System::new(self, steps), vec![Progress::default(); tasks.len()]);
        let mut simulator = Simulator { scheduler: self, tasks, system, now: 0, progress, rows, trace };
        configure(&self.policy.globals, &workload.settings, &mut simulator.system.machine.globals);
        let stopped = (0..workload.ticks).try_for_each(|_| simulator.tick()).err();
        (0..tasks.len()).for_each(|number| simulator.count_unfinished_rounds(number));
        let mut ignored = Vec::new();
        let attributes = tasks.iter().map(|task| (&task.settings, &self.policy.attributes));
        for (settings, variables) in attributes.chain([(&workload.settings, &self.policy.globals)]) {
            let unknown = settings.iter().filter(|(name, _)| variables.iter().all(|variable| variable.name != *name));
            ignored.extend(unknown.filter(|_| workload.is_users).map(|(name, _)| name.clone()));
        }
        ignored.sort();
        ignored.dedup();
        Simulation { rows: simulator.rows, ignored, stopped }
    }
}

fn configure(variables: &[Variable], settings: &[(String, i32)], values: &mut [i32]) {
    for (variable, value) in variables.iter().zip(values) {
        if let Some(&(_, set)) = settings.iter().find(|(name, _)| *name == variable.name) {
            *value = if variable.ty == Type::Bool { (set != 0).into() } else { set };
        }
    }
}

impl Simulator<'_, '_> {
    fn tick(&mut self) -> Result<(), Stopped> {
        (0..self.tasks.len()).try_for_each(|number| self.interrupt(number))?;
        self.dispatch()?;
        for (number, row) in self.rows.iter_mut().enumerate() {
            row.classes.push(self.system.class(number));
        }
        self.now += 1;
        self.system.machine.now = self.now.cast_signed();
        let ran = self.system.machine.running();
        if let Some(number) = ran {
            self.progress[number].ticks_left -= 1;
            self.progress[number].busy_until = self.now;
        }
        if self.has(Purpose::Tick) {
            self.raise(Purpose::Tick, None, None)?;
        }
        ran.map_or(Ok(()), |number| self.proceed(number))
    }

    /// What happens to a process from outside at this time.
    fn interrupt(&mut self, number: usize) -> Result<(), Stopped> {
        let (task, policy) = (&self.tasks[number], self.scheduler.policy);
        if task.arrives == self.now {
            self.system.machine.attach(number);
            configure(&policy.attributes, &task.settings, &mut self.system.machine.processes[number].attributes);
            self.raise(Purpose::Create, Some(number), None)?;
        }
        for timer in 0..policy.timers.len() {
            if self.system.machine.fire(number, timer) {
                self.raise(Purpose::Timer, Some(number), Some(timer))?;
            }
        }
        let progress = &mut self.progress[number];
        if progress.resumes <= self.now
            && std::mem::take(&mut progress.is_asleep)
            && self.system.class(number) == Class::Blocked
        {
            self.raise(Purpose::Wake, Some(number), None)?;
        }
        Ok(())
    }

    /// Elects until a process has work for this tick, or none is ready.
    fn dispatch(&mut self) -> Result<(), Stopped> {
        for _ in 0..MAX_ELECTIONS_IN_A_TICK {
            match self.system.machine.running() {
                Some(number) if self.progress[number].ticks_left > 0 => return Ok(()),
                Some(number) => self.proceed(number)?,
                None if (0..self.tasks.len()).all(|number| self.system.class(number) != Class::Ready) => return Ok(()),
                None => {
                    self.raise(Purpose::Elect, None, None)?;
                    if self.system.machine.running().is_none() {
                        return Ok(());
                    }
                }
            }
        }
        Err(Stopped::Exhausted)
    }

    /// Does what takes no time, for as long as the process keeps the processor.
    fn proceed(&mut self, number: usize) -> Result<(), Stopped> {
        while self.system.machine.running() == Some(number) && self.progress[number].ticks_left == 0 {
            let progress = &mut self.progress[number];
            if progress.resumes > self.now {
                progress.is_asleep = true;
                return self.raise(Purpose::Block, Some(number), None);
            }
            let Some(&action) = self.tasks[number].actions.get(progress.next_action) else {
                self.rows[number].ended = Some(self.now);
                return self.raise(Purpose::End, Some(number), None);
            };
            progress.next_action += 1;
            match action {
                Action::Run(ticks) => progress.ticks_left = ticks,
                Action::Sleep(ticks) => [progress.resumes, progress.busy_until] = [self.now + ticks; 2],
                Action::Yield => self.raise(Purpose::Yield, Some(number), None)?,
                Action::Repeat(first) => {
                    progress.next_action = first;
                    self.finish_round(number);
                    if self.progress[number].resumes > self.now && self.has(Purpose::Pause) {
                        self.raise(Purpose::Pause, Some(number), None)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn finish_round(&mut self, number: usize) {
        let (task, progress) = (&self.tasks[number], &mut self.progress[number]);
        progress.rounds += 1;
        if let (Some(period), Some(missed)) = (task.period, &mut self.rows[number].missed) {
            progress.resumes = task.arrives + progress.rounds * period;
            *missed += u32::from(progress.busy_until > progress.resumes);
        }
    }

    /// Those that were due by the end of the simulation.
    fn count_unfinished_rounds(&mut self, number: usize) {
        let (task, progress) = (&self.tasks[number], &self.progress[number]);
        let is_work = |action: &Action| matches!(action, Action::Run(_) | Action::Sleep(_));
        let is_idle = progress.ticks_left == 0 && progress.busy_until <= self.now;
        if is_idle && !task.actions[progress.next_action..].iter().any(is_work) {
            self.finish_round(number);
        }
        if let (Some(period), Some(missed)) = (task.period, &mut self.rows[number].missed) {
            *missed += (self.now.saturating_sub(task.arrives) / period).saturating_sub(self.progress[number].rounds);
        }
    }

    fn has(&self, purpose: Purpose) -> bool {
        self.scheduler.kernel.events.iter().any(|event| event.purpose == Some(purpose))
    }

    fn raise(&mut self, purpose: Purpose, target: Option<usize>, timer: Option<usize>) -> Result<(), Stopped> {
        let Scheduler { kernel, entries, policy } = self.scheduler;
        let impossible = |why: String| Stopped::Impossible(format!("{} {why}", kernel.source.path));
        let entry = entries.iter().find(|it| kernel.events[it.event].purpose == Some(purpose) && it.timer == timer);
        let entry = entry.ok_or_else(|| impossible(format!("has no event `for {}`", purpose.name())))?;
        let Some((point, source)) = self.system.route(entry.event, target) else {
            // The clock of a kernel that cannot be interrupted here waits, as one with masked interrupts does.
            if purpose == Purpose::Tick {
                return Ok(());
            }
            let point = &kernel.points[self.system.point];
            return Err(impossible(format!("has no way to {} from `{point}` at tick {}", entry.name, self.now)));
        };
        let states = |system: &System<'_>| Vec::from_iter(system.machine.processes.iter().map(|process| process.state));
        let before = states(&self.system);
        self.system.point = point;
        let notified = self.system.notify(entry, target, source);
        if let Some(trace) = &mut self.trace {
            let target = target.map(|number| format!("({})", self.tasks[number].name)).unwrap_or_default();
            let moved = self.tasks.iter().zip(before).zip(states(&self.system)).filter(|((_, from), to)| from != to);
            let moves = moved.map(|((task, _), to)| match to {
                NOWHERE => format!("  {} leaves", task.name),
                _ => format!("  {} => {}", task.name, policy.states[to].name),
            });
            trace(format!("{:>4}  {}{target}{}", self.now, entry.name, String::from_iter(moves)));
        }
        notified
    }
}
