//! Parsing a policy and its declarations. A name is declared before it is used.

use lockstep_syntax::{Diagnostic, Span};
use rustc_hash::FxHashMap;

use super::{Criterion, Expr, ExprKind, Handler, Policy, Type, Variable};
use crate::code::handler_symbol;
use crate::lex::{self, Parsed, Tokens, error, event_name, list, room};
use crate::states::{Class, NOWHERE, State, StateId, States, Storage};

const MAX_DECLARATIONS: usize = 256;
const MAX_CRITERIA: usize = 16;
const MAX_EVENTS_OF_HANDLER: usize = 16;

const KEYWORDS: &str = "On bool break const else empty false foreach if in int now process return select src \
    start_timer stop_timer system tgt time timer true";

/// What a name stands for.
#[derive(Clone, Copy)]
pub enum Meaning {
    Constant(Type, i32),
    Global(usize),
    State(StateId),
    /// The parameter of `handler`.
    Event,
}

/// What may follow a process and a dot.
#[derive(Clone, Copy)]
pub enum Member {
    Attribute(usize),
    Timer(usize),
}

pub struct Local<'s> {
    pub name: &'s str,
    pub ty: Type,
    pub is_loop_variable: bool,
}

pub struct Parser<'t, 's> {
    pub tokens: &'t mut Tokens<'s>,
    pub policy: Policy,
    pub names: FxHashMap<&'s str, Meaning>,
    pub members: FxHashMap<&'s str, Member>,
    pub locals: Vec<Local<'s>>,
    /// Inside `ordering_criteria`, where a bare attribute is that of the process being ranked.
    pub ranking: bool,
    pub depth: usize,
}

impl Policy {
    /// A policy that names its kernel.
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let policy = Self::parse_for_any_kernel(path, bytes)?;
        if policy.kernel().is_empty() {
            let advice = "give one with it, or add `kernel \"linux-2.4.kernel\";`";
            return Err(policy.kernel_error(format!("the policy names no kernel file; {advice}")));
        }
        Ok(policy)
    }

    /// A policy whose kernel is given apart, or is not needed.
    pub fn parse_for_any_kernel(path: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let (policy, source) = lex::read(path, bytes, |tokens| {
            let (policy, names, members, locals) = Default::default();
            Parser { tokens, policy, names, members, locals, ranking: false, depth: 0 }.scheduler()
        })?;
        Ok(Self { source, ..policy })
    }

    /// The kernel file, as the policy spells it; empty if it names none.
    pub fn kernel(&self) -> &str {
        &self.kernel.0
    }

    /// An error at the place where the policy names its kernel file.
    pub fn kernel_error(&self, message: String) -> Diagnostic {
        lockstep_syntax::SyntaxError::new(self.kernel.1, message).locate(&self.source)
    }
}

impl<'s> Parser<'_, 's> {
    fn scheduler(mut self) -> Parsed<Policy> {
        self.tokens.require("scheduler")?;
        let (name, span) = self.tokens.word()?;
        self.policy.name = name.into();
        self.open()?;
        while !self.tokens.accept("}") {
            self.declaration()?;
        }
        if self.policy.kernel.0.is_empty() {
            self.policy.kernel.1 = span;
        }
        if self.policy.states.declared() == 0 {
            return error(span, "the policy declares no `states`");
        }
        self.policy.literals.sort_unstable();
        self.policy.literals.dedup();
        Ok(self.policy)
    }

    fn open(&mut self) -> Parsed<()> {
        self.tokens.require("=")?;
        self.tokens.require("{")
    }

    fn declaration(&mut self) -> Parsed<()> {
        let (keyword, span) = (self.tokens.text_ahead(0), self.tokens.span());
        let (parse, is_repeated): (fn(&mut Self, Span) -> Parsed<()>, _) = match keyword {
            "kernel" => (Self::kernel, !self.policy.kernel.0.is_empty()),
            "const" => (Self::constant, false),
            "process" => (Self::attributes, !self.members.is_empty()),
            "states" => (Self::states, self.policy.states.declared() > 0),
            "ordering_criteria" => (Self::criteria, !self.policy.criteria.is_empty()),
            "handler" => (Self::handlers, !self.policy.handlers.is_empty()),
            "int" | "time" | "bool" | "system" => return self.global(),
            "On" => return error(span, "a handler belongs inside `handler (event e) { }`"),
            _ => return Err(self.tokens.expected("a declaration or `}`")),
        };
        if is_repeated {
            return error(span, format!("a second `{keyword}`"));
        }
        self.tokens.bump();
        parse(self, span)
    }

    fn kernel(&mut self, _: Span) -> Parsed<()> {
        let quoted = self.tokens.text_ahead(0).strip_prefix('"').and_then(|text| text.strip_suffix('"'));
        let path =
            quoted.filter(|path| !path.is_empty()).ok_or_else(|| self.tokens.expected("a file name in quotes"))?;
        self.policy.kernel = (path.into(), self.tokens.bump().span);
        self.tokens.require(";")
    }

    /// A name that stands for nothing yet.
    pub fn new_name(&mut self) -> Parsed<(&'s str, Span)> {
        let (name, span) = self.tokens.word()?;
        if KEYWORDS.split(' ').any(|keyword| keyword == name) || Class::named(name).is_some() {
            return error(span, format!("`{name}` is a keyword"));
        }
        if self.names.contains_key(name) || self.locals.iter().any(|local| local.name == name) {
            return error(span, format!("`{name}` is declared already"));
        }
        Ok((name, span))
    }

    pub fn data_type(&mut self) -> Parsed<Type> {
        let ty = match self.tokens.text_ahead(0) {
            "int" | "time" => Type::Int,
            "bool" => Type::Bool,
            _ => return Err(self.tokens.expected("`int`, `time` or `bool`")),
        };
        self.tokens.bump();
        Ok(ty)
    }

    fn constant_value(&mut self, ty: Type) -> Parsed<i32> {
        match self.typed(ty)? {
            Expr { kind: ExprKind::Literal(value), .. } => Ok(value),
            other => error(other.span, "not a constant"),
        }
    }

    fn constant(&mut self, _: Span) -> Parsed<()> {
        let (ty, (name, _)) = (self.data_type()?, self.new_name()?);
        self.tokens.require("=")?;
        let value = self.constant_value(ty)?;
        self.names.insert(name, Meaning::Constant(ty, value));
        self.tokens.require(";")
    }

    /// What follows the name of a global or an attribute.
    fn variable(&mut self, name: &str, ty: Type, system: bool) -> Parsed<Variable> {
        let initial = if self.tokens.accept("=") { self.constant_value(ty)? } else { 0 };
        self.tokens.require(";")?;
        Ok(Variable { name: name.into(), ty, initial, system })
    }

    fn global(&mut self) -> Parsed<()> {
        let (system, ty, (name, span)) = (self.tokens.accept("system"), self.data_type()?, self.new_name()?);
        room(self.policy.globals.len(), MAX_DECLARATIONS, "global variables", span)?;
        let variable = self.variable(name, ty, system)?;
        self.names.insert(name, Meaning::Global(self.policy.globals.len()));
        self.policy.globals.push(variable);
        Ok(())
    }

    fn attributes(&mut self, _: Span) -> Parsed<()> {
        self.open()?;
        while !self.tokens.accept("}") {
            let is_timer = self.tokens.accept("timer");
            let data = if is_timer { None } else { Some((self.tokens.accept("system"), self.data_type()?)) };
            let (name, span) = self.tokens.word()?;
            room(self.members.len(), MAX_DECLARATIONS, "attributes", span)?;
            let member = if let Some((system, ty)) = data {
                let attribute = self.variable(name, ty, system)?;
                self.policy.attributes.push(attribute);
                Member::Attribute(self.policy.attributes.len() - 1)
            } else {
                self.tokens.require(";")?;
                self.policy.timers.push(name.into());
                Member::Timer(self.policy.timers.len() - 1)
            };
            if self.members.insert(name, member).is_some() {
                return error(span, format!("`{name}` is declared already"));
            }
        }
        Ok(())
    }

    fn states(&mut self, keyword: Span) -> Parsed<()> {
        self.open()?;
        while !self.tokens.accept("}") {
            self.state()?;
        }
        match (self.policy.running, self.policy.selected) {
            (NOWHERE, _) => error(keyword, "no state is in the class RUNNING"),
            (_, NOWHERE) => error(keyword, "no READY state is a `select queue`"),
            _ => Ok(()),
        }
    }

    fn state(&mut self) -> Parsed<()> {
        let class = Class::named(self.tokens.text_ahead(0)).filter(|&class| class != Class::Nowhere);
        let class = class.ok_or_else(|| self.tokens.expected("RUNNING, READY, BLOCKED, TERMINATED or `}`"))?;
        self.tokens.bump();
        let (name, span) = self.new_name()?;
        room(self.policy.states.declared(), States::MAX_DECLARED, "states", span)?;
        let (mut storage, mut is_selected) = (Storage::None, false);
        if class != Class::Terminated {
            self.tokens.require(":")?;
            storage = if self.tokens.accept("process") { Storage::Process } else { Storage::Queue };
        }
        if storage == Storage::Queue {
            is_selected = self.tokens.accept("select");
            let lifo = !self.tokens.accept("fifo") && self.tokens.accept("lifo");
            self.policy.lifo |= lifo && is_selected;
            self.tokens.require("queue")?;
        }
        let id = self.policy.states.add(State { name: name.into(), class, storage });
        self.names.insert(name, Meaning::State(id));
        if class == Class::Running && (storage != Storage::Process || self.policy.running != NOWHERE) {
            return error(span, "one process runs at a time, so RUNNING has one state, which is a `process`");
        }
        if is_selected && (class != Class::Ready || self.policy.selected != NOWHERE) {
            return error(span, "just one state is the `select queue`, and it is READY");
        }
        if class == Class::Running {
            self.policy.running = id;
        } else if is_selected {
            self.policy.selected = id;
        }
        self.tokens.require(";")
    }

    fn criteria(&mut self, _: Span) -> Parsed<()> {
        self.open()?;
        self.ranking = true;
        while self.policy.criteria.is_empty() || self.tokens.accept(",") {
            room(self.policy.criteria.len(), MAX_CRITERIA, "ordering criteria", self.tokens.span())?;
            let highest = self.tokens.accept("highest");
            if !highest && !self.tokens.accept("lowest") {
                return Err(self.tokens.expected("`highest` or `lowest`"));
            }
            let key = self.expression()?;
            self.policy.criteria.push(Criterion { highest, key });
        }
        self.ranking = false;
        self.tokens.require("}")
    }

    fn handlers(&mut self, keyword: Span) -> Parsed<()> {
        if self.policy.states.declared() == 0 {
            return error(keyword, "`states` must come before the handlers");
        }
        self.tokens.require("(")?;
        self.tokens.require("event")?;
        let (event, _) = self.new_name()?;
        self.names.insert(event, Meaning::Event);
        self.tokens.require(")")?;
        self.tokens.require("{")?;
        let mut symbols = FxHashMap::default();
        while !self.tokens.accept("}") {
            let start = self.tokens.span();
            self.tokens.require("On")?;
            let events = list(self.tokens, event_pattern)?;
            let heading = self.tokens.since(start);
            room(events.len() - 1, MAX_EVENTS_OF_HANDLER, "events for one handler", heading)?;
            for (name, span) in &events {
                room(symbols.len(), MAX_DECLARATIONS, "handlers", *span)?;
                match symbols.insert(handler_symbol(name), name.clone()) {
                    Some(other) if other == *name => return error(*span, format!("`{name}` has a handler already")),
                    Some(other) => return error(*span, format!("`{name}` and `{other}` would be one function in C")),
                    None => {}
                }
            }
            let body = self.block()?;
            self.policy.handlers.push(Handler { events, heading, body });
        }
        self.names.remove(event);
        Ok(())
    }
}

fn event_pattern(tokens: &mut Tokens<'_>) -> Parsed<(String, Span)> {
    let (name, start) = event_name(tokens)?;
    if tokens.accept(".") {
        tokens.require("*")?;
    }
    Ok((name, tokens.since(start)))
}
