//! Types with holes, and their unification.

use crate::ast::Type;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ty(usize);

#[derive(Clone, Debug)]
pub enum Shape {
    Open,
    Same(Ty),
    Plain(Type),
    List(Ty),
    Tuple(Vec<Ty>),
    /// Becomes a list or a tuple by its first use as one.
    Brackets(Vec<Ty>),
}

/// Sharing lets a short program build a type of exponential size.
const LARGEST_TYPE: usize = 100_000;

#[derive(Default)]
pub struct Types {
    shapes: Vec<Shape>,
    pub enums_are_integers: bool,
}

impl Types {
    pub fn add(&mut self, shape: Shape) -> Ty {
        self.shapes.push(shape);
        Ty(self.shapes.len() - 1)
    }

    pub fn open(&mut self) -> Ty {
        self.add(Shape::Open)
    }

    pub fn import(&mut self, ty: &Type) -> Ty {
        let shape = match ty {
            Type::Range(..) => Shape::Plain(Type::Int),
            Type::Enum(_) if self.enums_are_integers => Shape::Plain(Type::Int),
            Type::List(item) => Shape::List(self.import(item)),
            Type::Tuple(items) => Shape::Tuple(items.iter().map(|item| self.import(item)).collect()),
            Type::Brackets(items) => Shape::Brackets(items.iter().map(|item| self.import(item)).collect()),
            Type::Unknown => Shape::Open,
            plain => Shape::Plain(plain.clone()),
        };
        self.add(shape)
    }

    pub fn export(&self, ty: Ty) -> Type {
        let all = |items: &[Ty]| items.iter().map(|&item| self.export(item)).collect();
        match self.shape(ty) {
            Shape::Open | Shape::Same(_) => Type::Unknown,
            Shape::Plain(plain) => plain.clone(),
            Shape::List(item) => Type::List(Box::new(self.export(*item))),
            Shape::Tuple(items) => Type::Tuple(all(items)),
            Shape::Brackets(items) => Type::Brackets(all(items)),
        }
    }

    fn root(&self, mut ty: Ty) -> Ty {
        while let Shape::Same(other) = self.shapes[ty.0] {
            ty = other;
        }
        ty
    }

    pub fn shape(&self, ty: Ty) -> &Shape {
        &self.shapes[self.root(ty).0]
    }

    /// Whether `found` holds of some part, or the type is too large to tell.
    fn any_part(&self, ty: Ty, found: impl Fn(Ty) -> bool) -> bool {
        let mut waiting = vec![ty];
        for _ in 0..LARGEST_TYPE {
            let Some(part) = waiting.pop() else { return false };
            match self.shape(part) {
                _ if found(self.root(part)) => return true,
                Shape::List(item) => waiting.push(*item),
                Shape::Tuple(items) | Shape::Brackets(items) => waiting.extend(items),
                _ => {}
            }
        }
        true
    }

    pub fn is_too_large(&self, ty: Ty) -> bool {
        self.any_part(ty, |_| false)
    }

    pub fn is_complete(&self, ty: Ty) -> bool {
        !self.any_part(ty, |part| matches!(self.shapes[part.0], Shape::Open))
    }

    /// Fills holes in brackets by reading them as lists, and says whether that leaves none.
    pub fn complete(&mut self, ty: Ty) -> bool {
        if self.is_complete(ty) {
            return true;
        }
        match self.shape(ty).clone() {
            Shape::List(item) => self.complete(item),
            Shape::Tuple(items) => items.iter().all(|&item| self.complete(item)),
            Shape::Brackets(items) => {
                items.iter().all(|&item| self.complete(item))
                    || self.item_of(ty).is_some_and(|item| self.complete(item))
            }
            _ => false,
        }
    }

    /// Makes the type a list, if it can be one, and gives the type of its elements.
    pub fn item_of(&mut self, ty: Ty) -> Option<Ty> {
        let item = self.open();
        let list = self.add(Shape::List(item));
        self.unify(ty, list).then_some(item)
    }

    pub fn unify(&mut self, a: Ty, b: Ty) -> bool {
        let (a, b) = (self.root(a), self.root(b));
        if a == b {
            return true;
        }
        let fits = match (self.shapes[a.0].clone(), self.shapes[b.0].clone()) {
            (Shape::Open, _) => !self.any_part(b, |part| part == a),
            (_, Shape::Open) | (Shape::List(_) | Shape::Tuple(_), Shape::Brackets(_)) => return self.unify(b, a),
            (Shape::Plain(one), Shape::Plain(other)) => return one == other,
            _ if self.any_part(a, |part| part == b) || self.any_part(b, |part| part == a) => false,
            (Shape::List(one), Shape::List(other)) => self.unify(one, other),
            (Shape::Brackets(items), Shape::List(wanted)) => items.iter().all(|&item| self.unify(item, wanted)),
            (Shape::Brackets(ones), Shape::Brackets(others)) if ones.len() != others.len() => {
                return self.item_of(a).is_some() && self.unify(a, b);
            }
            (Shape::Brackets(ones) | Shape::Tuple(ones), Shape::Brackets(others) | Shape::Tuple(others)) => {
                ones.len() == others.len() && ones.iter().zip(others).all(|(&one, other)| self.unify(one, other))
            }
            _ => false,
        };
        if fits {
            self.shapes[a.0] = Shape::Same(b);
        }
        fits
    }
}
