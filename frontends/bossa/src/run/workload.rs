//! Workloads: the processes of a simulation, and what each does.

use lockstep_syntax::Diagnostic;

use crate::lex::{self, Parsed, Tokens, error, integer, room};
use crate::states::MAX_PROCESSES;

const MAX_TICKS: u32 = 100_000;
const DEFAULT_TICKS: u32 = 60;
const MAX_ITEMS: usize = 1024;
const MAX_NAME_BYTES: usize = 40;

pub struct Workload {
    pub(crate) ticks: u32,
    /// Values for the policy's global variables.
    pub(crate) settings: Vec<(String, i32)>,
    pub(crate) tasks: Vec<Task>,
    /// Whether a setting that the policy has no use for is worth a remark.
    pub(crate) is_users: bool,
}

#[derive(Default)]
pub struct Task {
    pub name: String,
    pub arrives: u32,
    /// One round of its loop is due in each, counted from its arrival.
    pub period: Option<u32>,
    /// Values for the policy's attributes.
    pub settings: Vec<(String, i32)>,
    /// The process ends after the last.
    pub actions: Vec<Action>,
}

#[derive(Clone, Copy)]
pub enum Action {
    Run(u32),
    Sleep(u32),
    Yield,
    /// Goes back to the action with this index, at once or when the next period begins.
    Repeat(usize),
}

impl Default for Workload {
    fn default() -> Self {
        let parsed = Self::parse("default.workload", include_bytes!("default.workload"));
        Self { is_users: false, ..parsed.expect("the default workload is valid") }
    }
}

impl Workload {
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        lex::read(path, bytes, workload).map(|(workload, _)| workload)
    }
}

fn workload(tokens: &mut Tokens<'_>) -> Parsed<Workload> {
    let mut workload = Workload { ticks: DEFAULT_TICKS, settings: Vec::new(), tasks: Vec::new(), is_users: true };
    while workload.tasks.is_empty() || !tokens.sees("") {
        if tokens.text_ahead(1) == "=" {
            setting(tokens, &mut workload.settings)?;
        } else if tokens.accept("ticks") {
            workload.ticks = ticks(tokens, 1)?;
            tokens.require(";")?;
        } else if tokens.accept("process") {
            let (name, span) = tokens.word()?;
            room(workload.tasks.len(), MAX_PROCESSES, "processes", span)?;
            room(name.len() - 1, MAX_NAME_BYTES, "characters in a name", span)?;
            if workload.tasks.iter().any(|task| task.name == name) {
                return error(span, format!("`{name}` is declared already"));
            }
            workload.tasks.push(task(tokens, name)?);
        } else {
            return Err(tokens.expected("`process`, `ticks` or a setting"));
        }
    }
    Ok(workload)
}

fn ticks(tokens: &mut Tokens<'_>, least: u32) -> Parsed<u32> {
    let span = tokens.span();
    let count = u32::try_from(tokens.number()?).ok().filter(|count| (least..=MAX_TICKS).contains(count));
    count.map_or_else(|| error(span, format!("expected from {least} to {MAX_TICKS} ticks")), Ok)
}

fn setting(tokens: &mut Tokens<'_>, settings: &mut Vec<(String, i32)>) -> Parsed<()> {
    let (name, span) = tokens.word()?;
    room(settings.len(), MAX_ITEMS, "settings", span)?;
    if settings.iter().any(|(known, _)| known == name) {
        return error(span, format!("`{name}` is set already"));
    }
    tokens.require("=")?;
    let value = match tokens.text_ahead(0) {
        "true" | "false" => (tokens.word()?.0 == "true").into(),
        _ if tokens.accept("-") => integer(tokens)?.wrapping_neg(),
        _ => integer(tokens)?,
    };
    settings.push((name.into(), value));
    tokens.require(";")
}

fn task(tokens: &mut Tokens<'_>, name: &str) -> Parsed<Task> {
    let mut task = Task { name: name.into(), ..Task::default() };
    tokens.require("{")?;
    while !tokens.accept("}") {
        if tokens.text_ahead(1) == "=" {
            setting(tokens, &mut task.settings)?;
        } else if tokens.accept("arrives") {
            task.arrives = ticks(tokens, 0)?;
            tokens.require(";")?;
        } else if tokens.sees("repeat") || tokens.sees("every") {
            endless(tokens, &mut task)?;
            if !tokens.sees("}") {
                return error(tokens.span(), "nothing can follow a loop, which never ends");
            }
        } else {
            action(tokens, &mut task.actions, "`run`, `sleep`, `yield`, `repeat`, `every`, `arrives` or a setting")?;
        }
    }
    Ok(task)
}

fn endless(tokens: &mut Tokens<'_>, Task { period, actions, .. }: &mut Task) -> Parsed<()> {
    let (keyword, span) = tokens.word()?;
    if keyword == "every" {
        *period = Some(ticks(tokens, 1)?);
    }
    let first = actions.len();
    tokens.require("{")?;
    while !tokens.accept("}") {
        action(tokens, actions, "`run`, `sleep` or `yield`")?;
    }
    if !actions[first..].iter().any(|action| matches!(action, Action::Run(_))) {
        return error(span, "a loop needs a `run`");
    }
    actions.push(Action::Repeat(first));
    Ok(())
}

fn action(tokens: &mut Tokens<'_>, actions: &mut Vec<Action>, expected: &str) -> Parsed<()> {
    room(actions.len(), MAX_ITEMS, "actions", tokens.span())?;
    actions.push(match ["run", "sleep", "yield"].into_iter().find(|word| tokens.accept(word)) {
        Some("run") => Action::Run(ticks(tokens, 1)?),
        Some("sleep") => Action::Sleep(ticks(tokens, 1)?),
        Some(_) => Action::Yield,
        None => return Err(tokens.expected(expected)),
    });
    tokens.require(";")
}
