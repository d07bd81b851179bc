//! Finds the relations of a file, their types, and an order in which each is complete before it is negated.

use std::collections::HashMap;

use lockstep_syntax::{Span, SyntaxError};

use super::ast::{Atom, Declaration, File, Rule, TermKind};
use super::sql::{self, Select};
use crate::schema::{ColumnType, RELATIONS, Relation};

type Checked<T> = Result<T, SyntaxError>;

pub struct Entry {
    pub name: String,
    pub names: Vec<String>,
    pub types: Vec<Option<ColumnType>>,
    pub shipped: Option<&'static Relation>,
}

#[derive(Default)]
pub struct Catalogue {
    pub entries: Vec<Entry>,
    numbers: HashMap<String, usize>,
}

pub struct Step {
    pub head: usize,
    pub select: Select,
    pub span: Span,
}

pub struct Plan {
    pub catalogue: Catalogue,
    pub steps: Vec<Step>,
    /// The numbers of the steps that run together, in order.
    pub strata: Vec<Vec<usize>>,
    pub outputs: Vec<usize>,
}

impl Catalogue {
    fn add(&mut self, name: &str, columns: Vec<(String, Option<ColumnType>)>, shipped: Option<&'static Relation>) {
        let (names, types) = columns.into_iter().unzip();
        self.numbers.insert(name.to_owned(), self.entries.len());
        self.entries.push(Entry { name: name.to_owned(), names, types, shipped });
    }

    fn number(&self, name: &str, span: Span) -> Checked<usize> {
        self.numbers.get(name).copied().ok_or_else(|| {
            let hint = Relation::named(name)
                .map_or("`lockstep query` lists those that are shipped".to_owned(), |meant| {
                    format!("the shipped one is `{}`", meant.name)
                });
            SyntaxError::new(span, format!("no rule defines `{name}`; {hint}"))
        })
    }

    /// The number of the atom's relation, and the types of its columns as far as they are known.
    pub fn columns_of(&self, atom: &Atom) -> Checked<(usize, &[Option<ColumnType>])> {
        let number = self.number(&atom.relation, atom.span)?;
        let Entry { name, names, types, .. } = &self.entries[number];
        if types.len() != atom.terms.len() {
            let message = format!("`{name}` has the columns ({}), and is given {}", names.join(", "), atom.terms.len());
            return Err(SyntaxError::new(atom.span, message));
        }
        Ok((number, types))
    }

    /// A file's own relation hides a shipped one of its name, so that shipping another breaks no file.
    fn of(file: &File) -> Checked<Self> {
        let mut catalogue = Self::default();
        let has_rule = |name: &str| file.rules.iter().any(|rule| rule.head.relation == name);
        let is_shipped = |name: &str| RELATIONS.iter().any(|relation| relation.name == name) && !has_rule(name);
        for Declaration { name, span, columns } in file.declarations.iter().filter(|it| !is_shipped(&it.name)) {
            if catalogue.numbers.contains_key(name) {
                return Err(SyntaxError::new(*span, format!("`{name}` is declared twice")));
            } else if !has_rule(name) {
                return Err(SyntaxError::new(*span, format!("no rule defines `{name}`, and it is not shipped")));
            }
            catalogue.add(name, columns.iter().map(|(name, ty)| (name.clone(), Some(*ty))).collect(), None);
        }
        for Rule { head, .. } in &file.rules {
            if !catalogue.numbers.contains_key(&head.relation) {
                let column = |(number, term): (usize, &super::ast::Term)| match &term.kind {
                    TermKind::Variable(name) => (name.to_lowercase(), None),
                    _ => (format!("column{number}"), None),
                };
                catalogue.add(&head.relation, (1..).zip(&head.terms).map(column).collect(), None);
            }
        }
        let mut used: Vec<_> = file.outputs.iter().map(|(name, _)| name.as_str()).collect();
        file.rules.iter().for_each(|rule| rule.each_atom(&mut |atom, _| used.push(&atom.relation)));
        for relation in RELATIONS.iter().filter(|it| is_shipped(it.name) && used.contains(&it.name)) {
            let columns = relation.columns.iter().map(|&(name, ty)| (name.to_owned(), Some(ty))).collect();
            catalogue.add(relation.name, columns, Some(relation));
        }
        Ok(catalogue)
    }
}

pub fn plan(file: File) -> Checked<Plan> {
    let mut catalogue = Catalogue::of(&file)?;
    let steps = typed_steps(&file.rules, &mut catalogue)?;
    let strata = strata(&file.rules, &catalogue)?;
    let mut outputs =
        file.outputs.iter().map(|(name, span)| catalogue.number(name, *span)).collect::<Checked<Vec<_>>>()?;
    if outputs.is_empty() {
        outputs.push(steps.last().ok_or_else(|| SyntaxError::new(Span::default(), "the file has no rule"))?.head);
    }
    Ok(Plan { catalogue, steps, strata, outputs })
}

/// Compiles the rules until that teaches no more types.
fn typed_steps(rules: &[Rule], catalogue: &mut Catalogue) -> Checked<Vec<Step>> {
    loop {
        let mut has_learnt = false;
        let mut steps = Vec::new();
        for rule in rules {
            let select = sql::compile(rule, catalogue)?;
            let head = catalogue.number(&rule.head.relation, rule.head.span)?;
            for (known, found) in catalogue.entries[head].types.iter_mut().zip(&select.types) {
                has_learnt |= known.is_none() && found.is_some();
                *known = known.or(*found);
            }
            steps.push(Step { head, select, span: rule.head.span });
        }
        if !has_learnt {
            return Ok(steps);
        }
    }
}

fn strata(rules: &[Rule], catalogue: &Catalogue) -> Checked<Vec<Vec<usize>>> {
    let number = |atom: &Atom| catalogue.numbers[&atom.relation];
    let mut uses = Vec::new();
    for rule in rules {
        rule.each_atom(&mut |atom, must_be_complete| uses.push((number(&rule.head), atom, must_be_complete)));
    }
    let mut needs = vec![Vec::new(); catalogue.entries.len()];
    uses.iter().for_each(|&(head, atom, _)| needs[head].push(number(atom)));
    for &(head, atom, _) in uses.iter().filter(|(.., must_be_complete)| *must_be_complete) {
        if crate::graph::ways_to([number(atom)], &needs).contains_key(&head) {
            let (negated, head) = (&atom.relation, &catalogue.entries[head].name);
            let message =
                format!("`{negated}` depends on `{head}`, so a rule for `{head}` can neither negate nor aggregate it");
            return Err(SyntaxError::new(atom.span, message));
        }
    }
    let mut levels = vec![0; catalogue.entries.len()];
    let least = |levels: &[usize], atom, must_be_complete| levels[number(atom)] + usize::from(must_be_complete);
    while let Some(&(head, atom, complete)) =
        uses.iter().find(|&&(head, atom, complete)| levels[head] < least(&levels, atom, complete))
    {
        levels[head] = least(&levels, atom, complete);
    }
    let mut strata = vec![Vec::new(); levels.iter().max().map_or(0, |highest| highest + 1)];
    rules.iter().enumerate().for_each(|(step, rule)| strata[levels[number(&rule.head)]].push(step));
    Ok(strata)
}
