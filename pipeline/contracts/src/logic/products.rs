//! Comparisons of polynomials. Bit-blasting cannot multiply out a product of sums, and rewriting does so only if it
//! sees through their extensions. So each is stated in other ways too, under conditions that make those the same.

use lockstep_checker::Obstacle;
use lockstep_semantics::bits::signed;
use lockstep_semantics::contract::Assertion;
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{Node, Term, Terms};

use super::{Logic, Scene, Use};

/// How many of a path's latest comparisons are taken for the test that ended a loop.
const GUESSES: usize = 2;

/// One other way to state a comparison: with sums extended part by part, and perhaps one variable replaced.
#[derive(Clone)]
pub struct Opening {
    replaced: Option<(Term, Term)>,
    conditions: Vec<Term>,
}

/// Whether it multiplies two unknowns, in arithmetic of its own.
pub fn has_product(assertion: &Assertion) -> bool {
    let Assertion::Op(op, operands) = assertion else { return false };
    *op == Op::Mul && operands.iter().all(|operand| !matches!(**operand, Assertion::Const(_)))
        || !matches!(op, Op::Eq | Op::Ult | Op::Slt) && operands.iter().any(|operand| has_product(operand))
}

/// The oldest variable of a comparison, and what it is if the comparison only just holds.
fn at_the_boundary(terms: &mut Terms, literal: Term) -> Option<(Term, Term)> {
    let (atom, is_denied) =
        if let Node::Op(Op::Not, [atom, ..]) = terms[literal] { (atom, true) } else { (literal, false) };
    let (a, b, gap) = match terms[atom] {
        Node::Op(Op::Eq, [a, b, _]) if !is_denied => (a, b, 0),
        Node::Op(Op::Ult | Op::Slt, [a, b, _]) => (a, b, i128::from(!is_denied)),
        _ => return None,
    };
    let (difference, width) = (terms.sub(a, b), terms.width(a));
    let zero = terms.offset(difference, gap);
    let (variable, factor) =
        terms.summands(zero).0.into_iter().find(|part| signed(part.1, width).unsigned_abs() == 1)?;
    Some((variable, terms.op(if factor == 1 { Op::Sub } else { Op::Add }, &[variable, zero])))
}

impl Logic {
    /// Prepares for a goal on this path.
    pub fn guess_equalities(&mut self, terms: &mut Terms, path: Term) {
        let (mut pending, mut literals) =
            (Vec::from_iter(self.places.has_pointers.then(|| terms.normal(path))), Vec::new());
        while let Some(condition) = pending.pop() {
            match terms[condition] {
                Node::Op(Op::And, [a, b, _]) => pending.extend([a, b]),
                _ => literals.push(condition),
            }
        }
        literals.sort_unstable();
        self.equalities =
            literals.into_iter().rev().filter_map(|it| at_the_boundary(terms, it)).take(GUESSES).collect();
    }

    pub(super) fn with_sums_opened(
        &mut self,
        terms: &mut Terms,
        comparison: &Assertion,
        scene: &Scene,
        plain: Term,
        usage: Use,
    ) -> Result<Term, Obstacle> {
        let mut all = plain;
        for replaced in self.equalities.clone().into_iter().map(Some).chain([None]) {
            let conditions = Vec::from_iter(replaced.map(|(variable, value)| terms.eq(variable, value)));
            self.opening = Some(Opening { replaced, conditions });
            let (opened, opening) = (self.encode(terms, comparison, scene, Use::Both), self.opening.take());
            let (opened, is_same) = (opened?, terms.all(opening.map(|it| it.conditions).unwrap_or_default()));
            all = if usage == Use::Denied {
                let shown = terms.and(is_same, opened);
                terms.or(all, shown)
            } else {
                terms.select(is_same, opened, all)
            };
        }
        self.bound_squares(terms, all);
        Ok(all)
    }

    /// A square that does not overflow is at least its root, of either sign. Halving a product needs that.
    fn bound_squares(&mut self, terms: &mut Terms, formula: Term) {
        for square in terms.cone([terms.normal(formula)]) {
            let width = terms.width(square);
            if let Node::Op(Op::Mul, [root, other, _]) = terms[square]
                && root == other
                && width > 4
            {
                let low = terms.extract(root, 0, width / 2 - 1);
                let (extended, negated) = (terms.resize(low, width, true), terms.op(Op::Neg, &[root]));
                let (is_small, below) = (terms.eq(extended, root), [root, negated].map(|it| terms.slt(square, it)));
                let is_less = terms.any(below);
                let both = terms.and(is_small, is_less);
                self.premises.push(terms.not(both));
            }
        }
    }

    pub(super) fn substituted(&self, terms: &mut Terms, term: Term) -> Term {
        match self.opening.as_ref().and_then(|opening| opening.replaced) {
            Some(replaced) => terms.substitute(terms.normal(term), &mut [replaced].into_iter().collect()),
            None => term,
        }
    }

    pub(super) fn extended(&mut self, terms: &mut Terms, op: Op, narrow: Term) -> Term {
        let (plain, (parts, constant), width) = (terms.op(op, &[narrow]), terms.summands(narrow), terms.width(narrow));
        let Some(opening) = self.opening.as_mut().filter(|_| parts.len() + usize::from(constant != 0) > 1) else {
            return plain;
        };
        let mut sum = terms.constant(terms.width(plain), signed(constant, width) as u128);
        for (part, factor) in parts {
            let wide = terms.op(op, &[part]);
            let scaled = terms.with_constant(Op::Mul, wide, signed(factor, width));
            sum = terms.add(sum, scaled);
        }
        opening.conditions.push(terms.eq(sum, plain));
        sum
    }
}
