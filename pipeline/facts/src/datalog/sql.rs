//! One rule as a `SELECT`. That also finds its variables that nothing binds, and its clashes of types.
//!
//! Relation number `n` is the table `rn`, with the columns `c0`, `c1` and so on.

use std::collections::{BTreeSet, HashMap};

use lockstep_syntax::{Span, SyntaxError};

use super::ast::{Atom, Literal, Rule, Term, TermKind};
use super::check::Catalogue;
use crate::schema::ColumnType;

type Checked<T> = Result<T, SyntaxError>;
/// A name in a `SELECT`, and the number of its relation.
type Alias = (String, usize);

/// SQLite joins no more than 64.
const MOST_ATOMS: usize = 60;

/// An expression, with its type if that is known yet.
#[derive(Clone)]
struct Typed {
    sql: String,
    ty: Option<ColumnType>,
}

pub struct Select {
    pub columns: Vec<String>,
    pub types: Vec<Option<ColumnType>>,
    /// The alias and the relation of each atom that the body joins.
    pub atoms: Vec<(String, usize)>,
    pub conditions: Vec<String>,
    /// Relations with the columns by which the rule may look their rows up.
    pub lookups: BTreeSet<(usize, usize)>,
}

impl Select {
    /// All that follows the columns.
    pub fn source(&self) -> String {
        source(&self.atoms, &self.conditions)
    }
}

fn source(atoms: &[(String, usize)], conditions: &[String]) -> String {
    let tables: Vec<_> = atoms.iter().map(|(alias, relation)| format!("r{relation} {alias}")).collect();
    let from = if tables.is_empty() { String::new() } else { format!("FROM {} ", tables.join(", ")) };
    format!("{from}WHERE 1{}", conditions.iter().map(|condition| format!(" AND {condition}")).collect::<String>())
}

/// A rule's body, or that of an aggregate.
#[derive(Clone, Default)]
struct Scope<'a> {
    bound: HashMap<&'a str, Typed>,
    /// The variables that the scopes around an aggregate have, whose values it must wait for.
    named: BTreeSet<&'a str>,
    atoms: Vec<(String, usize)>,
    conditions: Vec<String>,
}

struct Compiler<'a> {
    catalogue: &'a Catalogue,
    aliases: usize,
    lookups: BTreeSet<(usize, usize)>,
}

pub fn compile(rule: &Rule, catalogue: &Catalogue) -> Checked<Select> {
    let mut compiler = Compiler { catalogue, aliases: 0, lookups: BTreeSet::new() };
    let mut scope = Scope::default();
    compiler.body(&rule.body, &mut scope)?;
    let (_, declared) = catalogue.columns_of(&rule.head)?;
    let mut values = Vec::new();
    for (term, &ty) in rule.head.terms.iter().zip(declared) {
        let value = compiler.value(term, &scope)?;
        agree(ty, value.ty, term.span)?;
        // A division by zero, or the least of nothing, has no value.
        scope.conditions.push(format!("{} IS NOT NULL", value.sql));
        values.push(value);
    }
    let (columns, types) = values.into_iter().map(|value| (value.sql, value.ty)).unzip();
    Ok(Select { columns, types, atoms: scope.atoms, conditions: scope.conditions, lookups: compiler.lookups })
}

fn agree(wanted: Option<ColumnType>, found: Option<ColumnType>, span: Span) -> Checked<()> {
    let word = |ty| if ty == ColumnType::Text { "a text" } else { "a number" };
    match wanted.map(word).zip(found.map(word)) {
        Some((wanted, found)) if wanted != found => {
            Err(SyntaxError::new(span, format!("expected {wanted}, found {found}")))
        }
        _ => Ok(()),
    }
}

impl<'a> Compiler<'a> {
    fn body(&mut self, literals: &'a [Literal], scope: &mut Scope<'a>) -> Checked<()> {
        literals.iter().for_each(|literal| literal.each_variable(&mut |name| _ = scope.named.insert(name)));
        // Each column with the term that it must equal.
        let mut computed = Vec::new();
        for literal in literals {
            if let Literal::Holds(atom) = literal {
                computed.extend(self.join(atom, scope)?);
            }
        }
        let mut waiting: Vec<_> = literals.iter().filter(|literal| !matches!(literal, Literal::Holds(_))).collect();
        while let Some(position) = waiting.iter().position(|literal| self.assign(literal, scope)) {
            waiting.remove(position);
        }
        for (column, term) in computed {
            let condition = self.compared("=", column, term, scope)?;
            scope.conditions.push(condition);
        }
        for literal in waiting {
            let condition = self.condition(literal, scope)?;
            scope.conditions.push(condition);
        }
        Ok(())
    }

    /// The columns of a new alias of the atom's relation, each with its term.
    fn open(&mut self, atom: &'a Atom) -> Checked<(Alias, Vec<(Typed, &'a Term)>)> {
        let (relation, types) = self.catalogue.columns_of(atom)?;
        self.aliases += 1;
        if self.aliases > MOST_ATOMS {
            return Err(SyntaxError::new(atom.span, format!("a rule has at most {MOST_ATOMS} atoms")));
        }
        let alias = format!("t{}", self.aliases);
        let mut columns = Vec::new();
        for (number, (term, &ty)) in atom.terms.iter().zip(types).enumerate() {
            if !matches!(term.kind, TermKind::Anything) {
                self.lookups.insert((relation, number));
                columns.push((Typed { sql: format!("{alias}.c{number}"), ty }, term));
            }
        }
        Ok(((alias, relation), columns))
    }

    /// Binds the variables that are new, and gives the other columns.
    fn join(&mut self, atom: &'a Atom, scope: &mut Scope<'a>) -> Checked<Vec<(Typed, &'a Term)>> {
        let (table, mut columns) = self.open(atom)?;
        scope.atoms.push(table);
        columns.retain(|(column, term)| match &term.kind {
            TermKind::Variable(name) if !scope.bound.contains_key(name.as_str()) => {
                scope.bound.insert(name, column.clone());
                false
            }
            _ => true,
        });
        Ok(columns)
    }

    /// Says whether the literal gave a variable its value.
    fn assign(&mut self, literal: &'a Literal, scope: &mut Scope<'a>) -> bool {
        let Literal::Compares("=", left, right) = literal else { return false };
        for (target, term) in [(left, right), (right, left)] {
            let TermKind::Variable(name) = &target.kind else { continue };
            let aliases = self.aliases;
            if !scope.bound.contains_key(name.as_str())
                && let Ok(value) = self.value(term, scope)
            {
                scope.conditions.push(format!("{} IS NOT NULL", value.sql));
                scope.bound.insert(name, value);
                return true;
            }
            self.aliases = aliases;
        }
        false
    }

    fn compared(&mut self, sign: &str, left: Typed, right: &'a Term, scope: &Scope<'a>) -> Checked<String> {
        let value = self.value(right, scope)?;
        agree(left.ty, value.ty, right.span)?;
        Ok(format!("{} {sign} {}", left.sql, value.sql))
    }

    fn condition(&mut self, literal: &'a Literal, scope: &Scope<'a>) -> Checked<String> {
        match literal {
            Literal::Compares(sign, left, right) => {
                // What keeps a variable on the left from its value is on the right.
                self.value(right, scope)?;
                let left = self.value(left, scope)?;
                self.compared(sign, left, right, scope)
            }
            Literal::Matches { pattern, text, is_negated } => {
                let pattern = self.of_type(ColumnType::Text, pattern, scope)?;
                let text = self.of_type(ColumnType::Text, text, scope)?;
                Ok(format!("{} {}GLOB {}", text.sql, if *is_negated { "NOT " } else { "" }, pattern.sql))
            }
            Literal::Fails(atom) | Literal::Holds(atom) => {
                let (table, columns) = self.open(atom)?;
                let each = columns.into_iter().map(|(column, term)| self.compared("=", column, term, scope));
                Ok(format!("NOT EXISTS (SELECT 1 {})", source(&[table], &each.collect::<Checked<Vec<_>>>()?)))
            }
        }
    }

    fn of_type(&mut self, ty: ColumnType, term: &'a Term, scope: &Scope<'a>) -> Checked<Typed> {
        let value = self.value(term, scope)?;
        agree(Some(ty), value.ty, term.span).map(|()| value)
    }

    fn value(&mut self, term: &'a Term, scope: &Scope<'a>) -> Checked<Typed> {
        let typed = |sql: String, ty| Typed { sql, ty: Some(ty) };
        let value = match &term.kind {
            TermKind::Anything => return Err(SyntaxError::new(term.span, "`_` has no value here")),
            TermKind::Variable(name) => {
                let unbound = format!("nothing gives `{name}` a value; it must stand in an atom that is not negated");
                scope.bound.get(name.as_str()).cloned().ok_or_else(|| SyntaxError::new(term.span, unbound))?
            }
            TermKind::Number(number) => typed(format!("({number})"), ColumnType::Number),
            TermKind::Text(text) => typed(format!("'{}'", text.replace('\'', "''")), ColumnType::Text),
            TermKind::Arithmetic(sign, parts) => {
                let left = self.of_type(ColumnType::Number, &parts[0], scope)?;
                let right = self.of_type(ColumnType::Number, &parts[1], scope)?;
                // SQLite turns to floating point where a result does not fit.
                Typed {
                    sql: format!("CAST({} {sign} {} AS INTEGER)", left.sql, right.sql),
                    ty: Some(left.ty.unwrap_or(ColumnType::Number)),
                }
            }
            TermKind::Concatenation(parts) => {
                let parts = parts.iter().map(|part| Ok(self.value(part, scope)?.sql)).collect::<Checked<Vec<_>>>()?;
                typed(format!("('' || {})", parts.join(" || ")), ColumnType::Text)
            }
            TermKind::Aggregate(function, value, body) => {
                self.aggregate(function, value.as_deref(), body, term.span, scope)?
            }
        };
        // A variable that is used twice doubles the text.
        if value.sql.len() > 1 << 16 {
            Err(SyntaxError::new(term.span, "the expression is too large"))
        } else {
            Ok(value)
        }
    }

    fn aggregate(
        &mut self,
        function: &str,
        value: Option<&'a Term>,
        body: &'a [Literal],
        span: Span,
        outer: &Scope<'a>,
    ) -> Checked<Typed> {
        let mut awaited = None;
        for literal in body {
            literal.each_variable(&mut |name| {
                if outer.named.contains(name) && !outer.bound.contains_key(name) {
                    awaited = Some(name);
                }
            });
        }
        if let Some(name) = awaited {
            return Err(SyntaxError::new(
                span,
                format!("`{name}` is also named outside the aggregate, and has no value there"),
            ));
        }
        let mut scope = Scope { atoms: Vec::new(), conditions: Vec::new(), ..outer.clone() };
        self.body(body, &mut scope)?;
        let value = match value {
            Some(term) if function == "sum" => self.of_type(ColumnType::Number, term, &scope)?,
            Some(term) => self.value(term, &scope)?,
            None => Typed { sql: "1".into(), ty: Some(ColumnType::Number) },
        };
        let whole = if function == "sum" { "coalesce(sum(v), 0)".to_owned() } else { format!("{function}(v)") };
        let rows = format!("SELECT {} AS v {}", value.sql, source(&scope.atoms, &scope.conditions));
        Ok(Typed { sql: format!("(SELECT {whole} FROM ({rows}))"), ty: value.ty })
    }
}
