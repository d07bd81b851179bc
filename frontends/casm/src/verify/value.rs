//! Values as terms. A scalar is a 64-bit word, and a list is its length with room for the most elements it may have.

use std::rc::Rc;

use lockstep_semantics::term::{Term, Terms};

pub const WORD: u32 = 64;

#[derive(Clone, Debug)]
pub struct Formal {
    /// Where this is false the value is `undef`, and the other fields mean nothing.
    pub defined: Term,
    pub bits: Term,
    pub items: Rc<[Formal]>,
}

impl Formal {
    pub fn word(bits: Term) -> Self {
        Self { defined: Terms::TRUE, bits, items: Rc::default() }
    }

    pub fn int(terms: &mut Terms, value: i64) -> Self {
        Self::word(constant(terms, value))
    }

    pub fn undef(terms: &mut Terms) -> Self {
        Self { defined: Terms::FALSE, ..Self::int(terms, 0) }
    }

    pub fn list(terms: &mut Terms, items: Vec<Formal>) -> Self {
        Self { defined: Terms::TRUE, bits: constant(terms, items.len() as i64), items: items.into() }
    }

    /// Extends a term of any width with zeros.
    pub fn widened(terms: &mut Terms, bits: Term) -> Self {
        Self::word(terms.resize(bits, WORD, false))
    }

    pub fn truth(&self, terms: &mut Terms) -> Term {
        terms.extract(self.bits, 0, 1)
    }

    pub fn known(&self, terms: &Terms) -> Option<i64> {
        terms.value(self.bits).filter(|_| terms.value(self.defined) == Some(1)).map(|bits| bits as i64)
    }

    /// Whether the list has an element at this index, counting from zero.
    pub fn reaches(&self, terms: &mut Terms, index: usize) -> Term {
        let index = constant(terms, index as i64);
        terms.ult(index, self.bits)
    }
}

pub fn constant(terms: &mut Terms, value: i64) -> Term {
    terms.constant(WORD, value as u64 as u128)
}

pub fn within(terms: &mut Terms, bits: Term, low: i64, high: i64) -> Term {
    let (low, span) = (constant(terms, low), constant(terms, high.wrapping_sub(low)));
    let offset = terms.sub(bits, low);
    terms.ule(offset, span)
}

pub fn choose(terms: &mut Terms, condition: Term, then: &Formal, otherwise: &Formal) -> Formal {
    if let Some(holds) = terms.value(condition) {
        return if holds == 1 { then } else { otherwise }.clone();
    }
    let defined = terms.select(condition, then.defined, otherwise.defined);
    if then.defined == Terms::FALSE || otherwise.defined == Terms::FALSE {
        return Formal { defined, ..if then.defined == Terms::FALSE { otherwise } else { then }.clone() };
    }
    let longer = if then.items.len() > otherwise.items.len() { then } else { otherwise };
    let mut items: Vec<_> =
        then.items.iter().zip(&*otherwise.items).map(|(a, b)| choose(terms, condition, a, b)).collect();
    items.extend_from_slice(&longer.items[items.len()..]);
    Formal { defined, bits: terms.select(condition, then.bits, otherwise.bits), items: items.into() }
}

pub fn equal(terms: &mut Terms, a: &Formal, b: &Formal) -> Term {
    let mut same = terms.eq(a.bits, b.bits);
    for (index, (one, other)) in a.items.iter().zip(&*b.items).enumerate() {
        let (present, agree) = (a.reaches(terms, index), equal(terms, one, other));
        let agree = terms.implies(present, agree);
        same = terms.and(same, agree);
    }
    let (alike, same) = (terms.eq(a.defined, b.defined), terms.implies(a.defined, same));
    terms.and(alike, same)
}

pub fn all_equal(terms: &mut Terms, a: &[Formal], b: &[Formal]) -> Term {
    let pairs: Vec<_> = a.iter().zip(b).map(|(one, other)| equal(terms, one, other)).collect();
    terms.all(pairs)
}

/// `position` counts from one.
pub fn nth(terms: &mut Terms, list: &Formal, position: &Formal) -> Formal {
    let mut found = Formal::undef(terms);
    let offset = terms.offset(position.bits, -1);
    // Where the position cannot be outside the list, the result is plainly defined, which simplifies all that uses it.
    let highest = terms.upper_bound(terms.normal(offset));
    if terms.value(position.defined) == Some(1) && list.known(terms).is_some_and(|length| highest < length as u128) {
        found = list.items[0].clone();
        for (index, item) in list.items.iter().enumerate().skip(1) {
            let index = constant(terms, index as i64);
            let is_here = terms.eq(offset, index);
            found = choose(terms, is_here, item, &found);
        }
        return found;
    }
    for (index, item) in list.items.iter().enumerate() {
        let wanted = constant(terms, index as i64 + 1);
        let conditions = [list.defined, position.defined, terms.eq(position.bits, wanted), list.reaches(terms, index)];
        let is_here = terms.all(conditions);
        found = choose(terms, is_here, item, &found);
    }
    found
}

pub fn peek(terms: &mut Terms, list: &Formal) -> Formal {
    let first = Formal::int(terms, 1);
    nth(terms, list, &first)
}

pub fn cons(terms: &mut Terms, head: &Formal, list: &Formal) -> Formal {
    let items = [head].into_iter().chain(&*list.items).cloned().collect();
    Formal { defined: list.defined, bits: terms.offset(list.bits, 1), items }
}

pub fn append(terms: &mut Terms, list: &Formal, last: &Formal) -> Formal {
    let mut items = Vec::new();
    for (index, item) in list.items.iter().enumerate() {
        let present = list.reaches(terms, index);
        items.push(choose(terms, present, item, last));
    }
    items.push(last.clone());
    Formal { defined: list.defined, bits: terms.offset(list.bits, 1), items: items.into() }
}

pub fn tail(terms: &mut Terms, list: &Formal) -> Formal {
    let (has_head, shorter) = (list.reaches(terms, 0), terms.offset(list.bits, -1));
    let bits = terms.select(has_head, shorter, list.bits);
    Formal { defined: list.defined, bits, items: list.items.iter().skip(1).cloned().collect() }
}
