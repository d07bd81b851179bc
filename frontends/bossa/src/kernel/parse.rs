//! Parsing a kernel file and its event types.

use lockstep_syntax::{Diagnostic, Span};

use super::{Event, Input, Kernel, Purpose, Role, Rule, automaton};
use crate::lex::{self, Parsed, Tokens, error, event_name, list, room};
use crate::states::Class;

const MAX_EVENTS: usize = 128;
const MAX_RULES: usize = 64;
/// Besides `src` and `tgt`. Checking a type is exponential in this.
const MAX_NAMES: usize = 3;

impl Kernel {
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let (kernel, source) = lex::read(path, bytes, kernel)?;
        Ok(Self { source, ..kernel })
    }
}

fn kernel(tokens: &mut Tokens<'_>) -> Parsed<Kernel> {
    tokens.require("kernel")?;
    let (name, span) = tokens.word()?;
    let mut kernel = Kernel { name: (name.into(), span), ..Kernel::default() };
    tokens.require("=")?;
    tokens.require("{")?;
    while kernel.events.is_empty() || tokens.sees("event") {
        let event = event(tokens)?;
        room(kernel.events.len(), MAX_EVENTS, "events", event.span)?;
        for other in &kernel.events {
            if other.name == event.name {
                return error(event.span, format!("`{}` has a type already", event.name));
            }
            if let Some(purpose) = event.purpose.filter(|&purpose| other.purpose == Some(purpose)) {
                return error(event.span, format!("`{}` is for `{}` already", other.name, purpose.name()));
            }
        }
        kernel.events.push(event);
    }
    automaton::parse(tokens, &mut kernel)?;
    tokens.require("}")?;
    Ok(kernel)
}

fn event(tokens: &mut Tokens<'_>) -> Parsed<Event> {
    tokens.require("event")?;
    let (name, span) = event_name(tokens)?;
    let mut event = Event { name, span, purpose: None, rules: Vec::new() };
    if tokens.accept("for") {
        event.purpose = Purpose::ALL.into_iter().find(|purpose| tokens.accept(purpose.name()));
        if event.purpose.is_none() {
            return Err(tokens.expected(&format!("one of {}", Purpose::ALL.map(Purpose::name).join(", "))));
        }
    }
    tokens.require("{")?;
    while event.rules.is_empty() || !tokens.accept("}") {
        room(event.rules.len(), MAX_RULES, "rules for one event", tokens.span())?;
        event.rules.push(rule(tokens)?);
        tokens.accept(";");
    }
    Ok(event)
}

pub fn class(tokens: &mut Tokens<'_>, allowed: &[Class]) -> Parsed<Class> {
    let found = allowed.iter().copied().find(|class| tokens.accept(class.name()));
    let names = || Vec::from_iter(allowed.iter().map(|class| class.name())).join(", ");
    found.ok_or_else(|| tokens.expected(&format!("one of {}", names())))
}

/// `[p, q] in CLASS`, `[] = CLASS` or `CLASS!`, with or without names.
struct Component<'s> {
    names: Vec<(&'s str, Span)>,
    class: Class,
    is_free: bool,
    span: Span,
}

fn bracketed<'s, T>(tokens: &mut Tokens<'s>, item: impl FnMut(&mut Tokens<'s>) -> Parsed<T>) -> Parsed<Vec<T>> {
    tokens.require("[")?;
    let items = if tokens.sees("]") { Vec::new() } else { list(tokens, item)? };
    tokens.require("]").map(|()| items)
}

fn input_component<'s>(tokens: &mut Tokens<'s>) -> Parsed<Component<'s>> {
    let (start, names) = (tokens.span(), bracketed(tokens, Tokens::word)?);
    tokens.require(if names.is_empty() { "=" } else { "in" })?;
    let class = class(tokens, &[Class::Running, Class::Ready, Class::Blocked, Class::Nowhere])?;
    Ok(Component { names, class, is_free: false, span: tokens.since(start) })
}

fn output_component<'s>(tokens: &mut Tokens<'s>) -> Parsed<Component<'s>> {
    let (start, mut names) = (tokens.span(), Vec::new());
    if tokens.accept("[") {
        names = list(tokens, Tokens::word)?;
        tokens.require("]")?;
        tokens.require("in")?;
    }
    let class = class(tokens, &[Class::Running, Class::Ready, Class::Blocked, Class::Terminated])?;
    let is_free = if names.is_empty() { tokens.require("!").map(|()| true)? } else { tokens.accept("!") };
    Ok(Component { names, class, is_free, span: tokens.since(start) })
}

/// Gives the names too, in order.
fn configuration<'s>(
    tokens: &mut Tokens<'s>,
    component: fn(&mut Tokens<'s>) -> Parsed<Component<'s>>,
) -> Parsed<(Vec<Component<'s>>, Vec<&'s str>)> {
    let (components, mut names) = (bracketed(tokens, component)?, Vec::new());
    for (index, Component { class, span, names: own, .. }) in components.iter().enumerate() {
        if components[..index].iter().any(|other| other.class == *class) {
            return error(*span, format!("{} is in this configuration twice", class.name()));
        }
        if *class == Class::Running && own.len() > 1 {
            return error(*span, "only one process can be RUNNING");
        }
        for &(name, span) in own {
            if names.contains(&name) {
                return error(span, format!("`{name}` is in this configuration twice"));
            }
            if role(name) == Role::Other {
                let others = names.iter().filter(|name| role(name) == Role::Other).count();
                room(others, MAX_NAMES, "processes besides `src` and `tgt`", span)?;
            }
            names.push(name);
        }
    }
    Ok((components, names))
}

fn role(name: &str) -> Role {
    match name {
        "tgt" => Role::Target,
        "src" => Role::Source,
        _ => Role::Other,
    }
}

pub fn input<'s>(tokens: &mut Tokens<'s>) -> Parsed<(Input, Vec<&'s str>)> {
    let ((components, names), mut input) = (configuration(tokens, input_component)?, Input::default());
    for Component { names, class, span, .. } in components {
        if class == Class::Nowhere && !matches!(names[..], [("tgt", _)]) {
            return error(span, "only `tgt` can be NOWHERE");
        }
        input.empty.extend(names.is_empty().then_some(class));
        input.named.extend(names.iter().map(|(name, _)| (role(name), class)));
    }
    Ok((input, names))
}

fn rule(tokens: &mut Tokens<'_>) -> Parsed<Rule> {
    let (start, (input, names)) = (tokens.span(), input(tokens)?);
    tokens.require("->")?;
    let (mut outputs, mut free) = (vec![None; names.len()], Vec::new());
    for component in configuration(tokens, output_component)?.0 {
        free.extend(component.is_free.then_some(component.class));
        for (name, span) in component.names {
            match names.iter().position(|&known| known == name) {
                Some(index) => outputs[index] = Some(component.class),
                None => return error(span, format!("`{name}` is not in the input configuration")),
            }
        }
    }
    Ok(Rule { input, outputs, free, span: tokens.since(start) })
}
