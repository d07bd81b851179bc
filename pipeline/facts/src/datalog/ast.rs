//! Rules as they are written.

use lockstep_syntax::Span;

use crate::schema::ColumnType;

#[derive(Default)]
pub struct File {
    pub declarations: Vec<Declaration>,
    pub outputs: Vec<(String, Span)>,
    pub rules: Vec<Rule>,
}

pub struct Declaration {
    pub name: String,
    pub span: Span,
    pub columns: Vec<(String, ColumnType)>,
}

pub struct Rule {
    pub head: Atom,
    pub body: Vec<Literal>,
}

pub struct Atom {
    pub relation: String,
    pub terms: Vec<Term>,
    pub span: Span,
}

pub enum Literal {
    Holds(Atom),
    Fails(Atom),
    /// An `=` gives a value to a variable on one side that has none yet.
    Compares(&'static str, Term, Term),
    /// The first is a pattern in which `*` and `?` stand for any text and any character.
    Matches {
        pattern: Term,
        text: Term,
        is_negated: bool,
    },
}

pub struct Term {
    pub kind: TermKind,
    pub span: Span,
}

pub enum TermKind {
    Anything,
    Variable(String),
    Number(i64),
    Text(String),
    Arithmetic(&'static str, Box<[Term; 2]>),
    Concatenation(Vec<Term>),
    /// `count`, `sum`, `min` or `max`, of a value over all ways in which the literals hold.
    Aggregate(&'static str, Option<Box<Term>>, Vec<Literal>),
}

impl Literal {
    fn terms(&self) -> Vec<&Term> {
        match self {
            Literal::Holds(atom) | Literal::Fails(atom) => atom.terms.iter().collect(),
            Literal::Compares(_, left, right) | Literal::Matches { pattern: left, text: right, .. } => {
                vec![left, right]
            }
        }
    }

    /// Each atom in it, and whether its relation must be complete before the rule runs.
    pub fn each_atom<'a>(&'a self, is_inner: bool, visit: &mut dyn FnMut(&'a Atom, bool)) {
        match self {
            Literal::Holds(atom) => visit(atom, is_inner),
            Literal::Fails(atom) => visit(atom, true),
            _ => {}
        }
        self.terms().into_iter().for_each(|term| term.each_atom(visit));
    }

    pub fn each_variable<'a>(&'a self, visit: &mut dyn FnMut(&'a str)) {
        self.terms().into_iter().for_each(|term| term.each_variable(visit));
    }
}

impl Term {
    fn each_atom<'a>(&'a self, visit: &mut dyn FnMut(&'a Atom, bool)) {
        match &self.kind {
            TermKind::Arithmetic(_, parts) => parts.iter().for_each(|part| part.each_atom(visit)),
            TermKind::Concatenation(parts) => parts.iter().for_each(|part| part.each_atom(visit)),
            TermKind::Aggregate(_, value, body) => {
                value.iter().for_each(|value| value.each_atom(visit));
                body.iter().for_each(|literal| literal.each_atom(true, visit));
            }
            _ => {}
        }
    }

    /// Those outside aggregates.
    pub fn each_variable<'a>(&'a self, visit: &mut dyn FnMut(&'a str)) {
        match &self.kind {
            TermKind::Variable(name) => visit(name),
            TermKind::Arithmetic(_, parts) => parts.iter().for_each(|part| part.each_variable(visit)),
            TermKind::Concatenation(parts) => parts.iter().for_each(|part| part.each_variable(visit)),
            _ => {}
        }
    }
}

impl Rule {
    pub fn each_atom<'a>(&'a self, visit: &mut dyn FnMut(&'a Atom, bool)) {
        self.body.iter().for_each(|literal| literal.each_atom(false, visit));
        self.head.terms.iter().for_each(|term| term.each_atom(visit));
    }
}
