//! Parsing the automaton and the interrupts of a kernel file.

use lockstep_syntax::Span;

use super::parse::{class, input};
use super::{Input, Kernel, Party, Step};
use crate::lex::{Parsed, Tokens, error, event_name, list, room};
use crate::states::Class;

const MAX_POINTS: usize = 64;
const MAX_STEPS: usize = 4096;

pub fn parse(tokens: &mut Tokens<'_>, kernel: &mut Kernel) -> Parsed<()> {
    if !tokens.accept("automaton") {
        return Err(tokens.expected("`event` or `automaton`"));
    }
    tokens.require("{")?;
    tokens.require("start")?;
    let mut reader = Reader { kernel, first_seen: Vec::new(), interruptible: Vec::new() };
    reader.point(tokens)?;
    tokens.require(";")?;
    while !tokens.accept("}") {
        if tokens.accept("interruptible") {
            let points = list(tokens, |tokens| reader.point(tokens))?;
            reader.interruptible.extend(points);
        } else {
            reader.transition(tokens)?;
        }
        tokens.require(";")?;
    }
    reader.require_connected()?;
    reader.interruptible.sort_unstable();
    reader.interruptible.dedup();
    if tokens.accept("interrupts") {
        tokens.require("{")?;
        while !tokens.accept("}") {
            reader.interrupt(tokens)?;
            tokens.require(";")?;
        }
    }
    Ok(())
}

struct Reader<'k> {
    kernel: &'k mut Kernel,
    /// By point.
    first_seen: Vec<Span>,
    interruptible: Vec<usize>,
}

impl Reader<'_> {
    fn point(&mut self, tokens: &mut Tokens<'_>) -> Parsed<usize> {
        let ((name, span), points) = (tokens.word()?, &mut self.kernel.points);
        if let Some(known) = points.iter().position(|known| known == name) {
            return Ok(known);
        }
        room(points.len(), MAX_POINTS, "points", span)?;
        points.push(name.into());
        self.first_seen.push(span);
        Ok(points.len() - 1)
    }

    /// Catches a misspelt point, which would cut off what follows it.
    fn require_connected(&self) -> Parsed<()> {
        let (steps, mut reached) = (&self.kernel.steps, vec![0]);
        while let Some(step) = steps.iter().find(|step| reached.contains(&step.from) && !reached.contains(&step.to)) {
            reached.push(step.to);
        }
        for (point, (name, &span)) in self.kernel.points.iter().zip(&self.first_seen).enumerate() {
            if !reached.contains(&point) {
                return error(span, format!("no step leads from the start to `{name}`"));
            }
            if self.kernel.steps_from(point).next().is_none() {
                return error(span, format!("no step leaves `{name}`"));
            }
        }
        Ok(())
    }

    fn add(&mut self, step: Step) -> Parsed<()> {
        room(self.kernel.steps.len(), MAX_STEPS, "steps and interrupts", step.span)?;
        self.kernel.steps.push(step);
        Ok(())
    }

    fn transition(&mut self, tokens: &mut Tokens<'_>) -> Parsed<()> {
        let (start, from) = (tokens.span(), self.point(tokens)?);
        tokens.require("->")?;
        let (to, notifies) = (self.point(tokens)?, tokens.accept(":"));
        let step = self.label(tokens, notifies)?;
        self.add(Step { from, to, span: tokens.since(start), ..step })
    }

    fn interrupt(&mut self, tokens: &mut Tokens<'_>) -> Parsed<()> {
        let (start, step) = (tokens.span(), self.label(tokens, true)?);
        let named = |tokens: &mut Tokens<'_>| {
            let (name, span) = tokens.word()?;
            let found = self.interruptible.iter().copied().find(|&point| self.kernel.points[point] == name);
            found.map_or_else(|| error(span, format!("`{name}` is not an interruptible point")), Ok)
        };
        let points = if tokens.accept("at") { list(tokens, named)? } else { self.interruptible.clone() };
        let span = tokens.since(start);
        points.into_iter().try_for_each(|point| self.add(Step { from: point, to: point, span, ..step.clone() }))
    }

    /// The event and the guard of a step, which has no place yet.
    fn label(&self, tokens: &mut Tokens<'_>, notifies: bool) -> Parsed<Step> {
        let (guard, span) = (Input::default(), tokens.span());
        let mut step = Step { from: 0, to: 0, guard, event: None, target: None, source: None, span };
        if notifies {
            let (name, span) = event_name(tokens)?;
            step.event = self.kernel.events.iter().position(|event| event.name == name);
            if step.event.is_none() {
                return error(span, format!("`{name}` has no type"));
            }
            if tokens.accept("(") {
                list(tokens, |tokens| argument(tokens, &mut step))?;
                tokens.require(")")?;
            }
        }
        if tokens.accept("when") {
            let start = tokens.span();
            step.guard = input(tokens)?.0;
            if step.guard.others() < step.guard.named.len() {
                return error(tokens.since(start), "a guard is tested before there is a `src` or a `tgt`");
            }
        }
        Ok(step)
    }
}

fn argument(tokens: &mut Tokens<'_>, step: &mut Step) -> Parsed<()> {
    let start = tokens.span();
    let (own, other, may_be_new) = match tokens.text_ahead(0) {
        "tgt" => (&mut step.target, &step.source, true),
        "src" => (&mut step.source, &step.target, false),
        _ => return Err(tokens.expected("`tgt` or `src`")),
    };
    tokens.bump();
    tokens.require("=")?;
    let party = if tokens.accept("current") {
        Party::Current
    } else if may_be_new && tokens.accept("new") {
        Party::New
    } else if tokens.accept("any") {
        let mut classes = Vec::new();
        if tokens.sees(",") || tokens.sees(")") {
            classes.extend(Class::LIVE);
        }
        while classes.is_empty() || tokens.accept("|") {
            classes.push(class(tokens, &Class::LIVE)?);
        }
        classes.sort_unstable();
        classes.dedup();
        Party::Any(classes)
    } else {
        return Err(tokens.expected(if may_be_new { "`current`, `new` or `any`" } else { "`current` or `any`" }));
    };
    if party == Party::Current && *other == Some(Party::Current) {
        return error(tokens.since(start), "the source and the target are never the same process");
    }
    own.replace(party).map_or(Ok(()), |_| error(start, "given twice"))
}
