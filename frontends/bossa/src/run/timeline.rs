//! Showing a schedule.

use std::fmt;

use super::system::Stopped;
use crate::states::Class;

const TICKS_IN_A_LINE: usize = 100;
const TICKS_IN_A_MARK: usize = 10;

/// It displays as a timeline and a table.
pub struct Simulation {
    pub(crate) rows: Vec<Row>,
    /// The settings of the workload that the policy does not declare.
    pub ignored: Vec<String>,
    /// Why it ended early.
    pub stopped: Option<Stopped>,
}

#[derive(Default)]
pub struct Row {
    pub name: String,
    /// By tick.
    pub classes: Vec<Class>,
    pub ended: Option<u32>,
    /// For a periodic process, the rounds that were not finished within their period.
    pub missed: Option<u32>,
}

fn symbol(class: &Class) -> char {
    match class {
        Class::Running => '#',
        Class::Ready => '-',
        Class::Blocked => '.',
        Class::Nowhere | Class::Terminated => ' ',
    }
}

impl fmt::Display for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.rows.iter().map(|row| row.name.len()).fold("process".len(), usize::max);
        let ticks = self.rows.first().map_or(0, |row| row.classes.len());
        for first in (0..ticks).step_by(TICKS_IN_A_LINE) {
            let shown = first..ticks.min(first + TICKS_IN_A_LINE);
            let marks = shown.clone().step_by(TICKS_IN_A_MARK).map(|tick| format!("{tick:<TICKS_IN_A_MARK$}"));
            let lines =
                self.rows.iter().map(|row| (&*row.name, row.classes[shown.clone()].iter().map(symbol).collect()));
            for (label, line) in [("tick", String::from_iter(marks))].into_iter().chain(lines) {
                writeln!(f, "{}", format!("{label:width$}  {line}").trim_end())?;
            }
            writeln!(f)?;
        }
        writeln!(f, "{:width$}  running #  ready -  blocked .  ended at  missed periods", "process")?;
        for row in &self.rows {
            let [running, ready, blocked] =
                Class::LIVE.map(|class| row.classes.iter().filter(|&&it| it == class).count());
            let [ended, missed] =
                [row.ended, row.missed].map(|count| count.map(|it| it.to_string()).unwrap_or_default());
            let line = format!("{:width$}  {running:9}  {ready:7}  {blocked:9}  {ended:>8}  {missed:>14}", row.name);
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}
