//! ACSL comments: their clauses, and what they attach to.
//!
//! Until the unit is lowered, a function or marker in its claims is the number of a global, and an address is the
//! number of a [`Reference`](crate::ast::Reference).

mod names;
mod number;
mod term;
mod value;

use lockstep_semantics::contract::{
    Annotation, Assertion, Claim, Clause, Contract, Extent, Locations, LoopClaim, Routine,
};
use lockstep_semantics::module::{Linkage, SymbolId};
use lockstep_semantics::op::Op;
use lockstep_syntax::{Cursor, Span, Token};

use self::number::Number;
use self::value::Value;
use super::{Parser, Result, invalid};
use crate::ast::{Global, GlobalId, Marker, Stmt, VariableId};
use crate::lexer::Tok;
use crate::types::{Prototype, Ty};

/// Of one annotation, each counted for every term that it is in.
const MAX_NODES: usize = 2_000_000;

/// When a clause is evaluated.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Moment {
    Entry,
    Return,
    /// At each access to guarded memory.
    Throughout,
    Statement,
    Label,
}

struct Reader<'p, 's> {
    parser: &'p mut Parser<'s>,
    function: GlobalId,
    params: Vec<VariableId>,
    moment: Moment,
    /// Inside `\old`.
    old: bool,
    /// The next name follows `&`.
    wants_address: bool,
    names_registers: bool,
    /// Those that the marker will be given.
    variables: Vec<VariableId>,
    bound: Vec<(&'s str, Number)>,
    nodes_left: usize,
}

/// Whether each `\valid` stands where more valid memory can only make the assertion more true, and under no quantifier.
fn uses_validity_well(assertion: &Assertion, sign: Option<bool>) -> bool {
    match assertion {
        Assertion::Valid { .. } => sign == Some(true),
        Assertion::Load { address, .. } => uses_validity_well(address, None),
        Assertion::ForAll(quantifier) => uses_validity_well(&quantifier.body, None),
        Assertion::Op(op, operands) => operands.iter().enumerate().all(|(position, operand)| match op {
            Op::Not => uses_validity_well(operand, sign.map(|sign| !sign)),
            Op::And | Op::Or => uses_validity_well(operand, sign),
            _ => uses_validity_well(operand, sign.filter(|_| *op == Op::Select && position > 0)),
        }),
        _ => true,
    }
}

impl<'s> Parser<'s> {
    /// The annotation before the next token.
    pub(super) fn take_annotation(&mut self) -> Option<Vec<Token<Tok>>> {
        self.annotations.remove(&self.cursor.position())
    }

    fn read_annotation<T>(
        &mut self,
        tokens: Vec<Token<Tok>>,
        (function, params): (GlobalId, Vec<VariableId>),
        read: impl FnOnce(&mut Reader<'_, 's>) -> Result<T>,
    ) -> Result<T> {
        self.routine(function).params = params.iter().map(|&id| self.unit[id].name.into()).collect();
        let outer = std::mem::replace(&mut self.cursor, Cursor::new(self.text, tokens, Tok::End));
        let (moment, variables, bound) = (Moment::Statement, Vec::new(), Vec::new());
        let (old, wants_address, names_registers) = (false, false, false);
        let read = read(&mut Reader {
            parser: self,
            function,
            params,
            moment,
            old,
            wants_address,
            names_registers,
            variables,
            bound,
            nodes_left: MAX_NODES,
        });
        self.cursor = outer;
        // A claim that cannot be followed must not be dropped with the body that holds it.
        read.map_err(|(super::Error::Invalid(error) | super::Error::Unsupported(error))| error.into())
    }

    fn new_marker(&mut self, function: GlobalId, claim: Claim) -> GlobalId {
        let ty = self.unit.types.function(Prototype {
            result: Ty::VOID,
            params: None,
            variadic: false,
            noreturn: false,
            non_secure: false,
        });
        let link_name = Some(format!("<claim {}>", self.unit.claims.annotations.len()));
        let marker =
            self.new_global(Global { link_name, ..Global::new("", ty, Linkage::Internal, self.unit[function].span) });
        self.unit.claims.annotations.push(Annotation {
            marker: SymbolId(marker.0),
            function: SymbolId(function.0),
            claim,
        });
        marker
    }

    /// A function gets a contract and a routine, under one index, with its first annotation.
    fn claimed(&mut self, function: GlobalId) -> usize {
        let id = SymbolId(function.0);
        self.unit.claims.routines.iter().position(|routine| routine.function == id).unwrap_or_else(|| {
            let entry = self.new_marker(function, Claim::Entry);
            self.unit[function].entry_marker = Some(entry);
            let starts_program = self.unit[function].name == "main";
            let (claims, entry) = (&mut self.unit.claims, SymbolId(entry.0));
            claims.contracts.push(Contract { starts_program, ..Contract::of(id) });
            claims.routines.push(Routine {
                function: id,
                params: Vec::new(),
                registers: Vec::new(),
                entry,
                exit: None,
                labels: Vec::new(),
            });
            claims.routines.len() - 1
        })
    }

    fn routine(&mut self, function: GlobalId) -> &mut Routine {
        let index = self.claimed(function);
        &mut self.unit.claims.routines[index]
    }

    /// Reads the contract that waits for a function, whose parameters are in scope.
    pub(super) fn attach_contract(&mut self, function: GlobalId, params: &[VariableId]) -> Result<()> {
        let Some(tokens) = self.pending_contract.take() else { return Ok(()) };
        self.read_annotation(tokens, (function, params.to_vec()), |reader| reader.contract())
    }

    /// The assertions before the next token. What is said of a loop stays for the loop.
    pub(super) fn assertions(&mut self) -> Result<Vec<Stmt>> {
        let position = self.cursor.position();
        let Some(mut tokens) = self.take_annotation() else { return Ok(Vec::new()) };
        let starts_clause = |index: usize| index == 0 || tokens[index - 1].kind == Tok::Semicolon;
        let first =
            (0..tokens.len()).find(|&index| starts_clause(index) && self.cursor.text(tokens[index].span) == "loop");
        self.annotations.extend(first.map(|first| (position, tokens.split_off(first))));
        if tokens.is_empty() {
            return Ok(Vec::new());
        }
        let marker = self.marker(tokens, |reader| reader.assertions().map(Claim::Assert))?;
        Ok(vec![Stmt::Claim(marker)])
    }

    pub(super) fn loop_claim(&mut self, tokens: Vec<Token<Tok>>) -> Result<Marker> {
        self.marker(tokens, |reader| reader.loop_clauses().map(Claim::Loop))
    }

    fn marker(
        &mut self,
        tokens: Vec<Token<Tok>>,
        read: impl FnOnce(&mut Reader<'_, 's>) -> Result<Claim>,
    ) -> Result<Marker> {
        let span = tokens.first().map(|token| token.span).unwrap_or_default();
        let Some(owner) = self.context()?.owner.clone() else {
            return invalid(span, "this annotation is in no function");
        };
        self.read_annotation(tokens, owner, |reader| {
            let claim = read(reader)?;
            if !reader.parser.cursor.at(Tok::End) {
                return Err(reader.parser.cursor.expected("`assert`, or before a loop `loop`").into());
            }
            let function = reader.parser.new_marker(reader.function, claim);
            Ok(Marker { function, variables: std::mem::take(&mut reader.variables), span })
        })
    }

    /// A body that is not modelled loses its annotations, and is checked all the same so that this is reported.
    pub(super) fn abandon_annotations(&mut self, function: GlobalId, start: usize) {
        let (before, end) = (self.annotations.len(), self.cursor.position());
        self.annotations.retain(|position, _| !(start..end).contains(position));
        if self.annotations.len() < before {
            self.claimed(function);
        }
    }

    /// No annotation may go unchecked in silence.
    pub(super) fn reject_stray_annotations(&self) -> Result<()> {
        if let Some(token) = self.pending_contract.iter().chain(self.annotations.values()).flatten().next() {
            return invalid(
                token.span,
                "a contract must stand before a function, `assert` before a statement, and `loop` before a loop",
            );
        }
        let is_for_assembly = |routine: &&Routine| !routine.registers.is_empty() || !routine.labels.is_empty();
        let globals =
            self.unit.claims.routines.iter().filter(is_for_assembly).map(|it| &self.unit[GlobalId(it.function.0)]);
        globals.filter(|global| global.is_defined()).try_for_each(|global| {
            invalid(
                global.span,
                format!("the contract of `{}` names registers or labels, but C defines it", global.name),
            )
        })
    }
}

impl Reader<'_, '_> {
    fn eat(&mut self, word: &str) -> bool {
        self.parser.spelling(0) == word && self.parser.cursor.eat(Tok::Name)
    }

    /// Reads the rest of a clause whose keyword has been taken, and gives the place of the whole.
    fn clause<T>(&mut self, start: Span, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, Span)> {
        // A clause may have a name.
        while self.parser.cursor.at(Tok::Name) && self.parser.cursor.ahead(1).kind == Tok::Colon {
            self.parser.cursor.seek(self.parser.cursor.position() + 2);
        }
        let depth = self.parser.cursor.enter()?;
        let content = read(self)?;
        self.parser.cursor.leave(depth);
        let end = self.parser.expect(Tok::Semicolon)?;
        Ok((content, Span { start: start.start.min(end.start), end: end.start }))
    }

    fn condition(&mut self, start: Span) -> Result<Clause> {
        let (truth, span) = self.clause(start, Self::predicate)?;
        if !uses_validity_well(&truth.holds, Some(true)) {
            return invalid(
                span,
                "`\\valid` cannot be denied, compared or quantified; it takes a range, as in `a + (0 .. n - 1)`",
            );
        }
        Ok(Clause { condition: truth.holds, site: span.into() })
    }

    /// The variables and registers that a loop changes are found out, so they are left out.
    fn extents(&mut self) -> Result<Vec<Extent>> {
        let listed = if self.eat("\\nothing") { Vec::new() } else { self.list()? };
        let extent = |value| match value {
            Value::Object(object) => Some(self.extent(object)),
            _ if self.moment != Moment::Entry => None,
            _ => Some(self.fail("this clause lists objects in memory, such as `x`, `*p` or `a[0 .. n - 1]`")),
        };
        listed.into_iter().filter_map(extent).collect()
    }

    fn add_locations(&mut self, start: Span, known: &mut Option<Locations>) -> Result<()> {
        let (extents, span) = self.clause(start, Self::extents)?;
        known.get_or_insert(Locations { extents: Vec::new(), site: span.into() }).extents.extend(extents);
        Ok(())
    }

    fn contract(&mut self) -> Result<()> {
        let index = self.parser.claimed(self.function);
        let (mut contract, mut on_exit) = (self.parser.unit.claims.contracts[index].clone(), Vec::new());
        while !self.parser.cursor.at(Tok::End) {
            let start = self.parser.cursor.span();
            (self.moment, self.names_registers) = (Moment::Entry, false);
            if self.eat("requires") {
                contract.requires.push(self.condition(start)?);
            } else if self.eat("ensures") {
                self.moment = Moment::Return;
                let clause = self.condition(start)?;
                if self.names_registers { &mut on_exit } else { &mut contract.ensures }.push(clause);
            } else if self.eat("assigns") {
                self.add_locations(start, &mut contract.assigns)?;
            } else if self.eat("guarded") {
                let extents = self.extents()?;
                if !self.eat("by") {
                    return Err(self.parser.cursor.expected("`by`").into());
                }
                self.moment = Moment::Throughout;
                let clause = self.condition(start)?;
                contract.guarded.push((Locations { extents, site: clause.site }, clause));
            } else if self.eat("decreases") {
                let (name, _) = self.clause(start, |this| this.parser.name())?;
                let is_measure = |&id: &VariableId| {
                    self.parser.unit[id].name == name && self.parser.types().is_integer(self.parser.unit[id].ty)
                };
                contract.measure = self.params.iter().position(is_measure);
                if contract.measure.is_none() {
                    return invalid(start, "`decreases` takes the name of an integer parameter");
                }
            } else if self.eat("at") {
                self.label()?;
            } else {
                let wanted = "`requires`, `ensures`, `assigns`, `guarded`, `decreases` or `at`";
                return Err(self.parser.cursor.expected(wanted).into());
            }
        }
        self.parser.unit.claims.contracts[index] = contract;
        if !on_exit.is_empty() {
            let marker = self.parser.new_marker(self.function, Claim::Exit(on_exit));
            if self.parser.routine(self.function).exit.replace(SymbolId(marker.0)).is_some() {
                return self.fail("only one declaration of a routine may name registers in `ensures`");
            }
        }
        Ok(())
    }

    /// `at NAME:` and the claims about that place in an assembly routine.
    fn label(&mut self) -> Result<()> {
        let (span, name) = (self.parser.cursor.span(), self.parser.spelling(0));
        self.parser.cursor.bump();
        self.parser.expect(Tok::Colon)?;
        self.moment = Moment::Label;
        let mut claims = Vec::new();
        while ["assert", "loop"].contains(&self.parser.spelling(0)) {
            let is_loop = self.parser.spelling(0) == "loop";
            claims.push(if is_loop { Claim::Loop(self.loop_clauses()?) } else { Claim::Assert(self.assertions()?) });
        }
        if claims.is_empty() {
            return Err(self.parser.cursor.expected("`assert` or `loop`").into());
        }
        for claim in claims {
            let marker = SymbolId(self.parser.new_marker(self.function, claim).0);
            self.parser.routine(self.function).labels.push((name.into(), span.into(), marker));
        }
        Ok(())
    }

    fn assertions(&mut self) -> Result<Vec<Clause>> {
        let mut clauses = Vec::new();
        loop {
            let start = self.parser.cursor.span();
            if !self.eat("assert") {
                return Ok(clauses);
            }
            clauses.push(self.condition(start)?);
        }
    }

    fn loop_clauses(&mut self) -> Result<LoopClaim> {
        let mut claim = LoopClaim::default();
        loop {
            let start = self.parser.cursor.span();
            if !self.eat("loop") {
                return Ok(claim);
            } else if self.eat("invariant") {
                claim.invariants.push(self.condition(start)?);
            } else if self.eat("assigns") {
                self.add_locations(start, &mut claim.assigns)?;
            } else if claim.variant.is_none() && self.eat("variant") {
                let (value, span) = self.clause(start, Self::term)?;
                let condition = self.bounded(self.number(value)?.signed_bits())?;
                claim.variant = Some(Clause { condition, site: span.into() });
            } else {
                return Err(self.parser.cursor.expected("`invariant`, `assigns` or one `variant`").into());
            }
        }
    }
}
