//! Values of two words. Strings, lists and fractions are interned, so that equal values have equal bits.

use std::fmt::Write;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::ast::Spec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Undef,
    Int,
    Boolean,
    Float,
    Rational,
    String,
    Rule,
    /// The enum is in the high half and the position in the low half.
    Member,
    /// Also a tuple. Zero is the empty list, and any other number is one more than that of a cell.
    List,
    Symbol,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value {
    pub kind: Kind,
    pub bits: i64,
}

impl Value {
    pub const UNDEF: Value = Value { kind: Kind::Undef, bits: 0 };
    pub const EMPTY: Value = Value { kind: Kind::List, bits: 0 };
    pub const TRUE: Value = Value::boolean(true);

    pub const fn int(bits: i64) -> Self {
        Self { kind: Kind::Int, bits }
    }

    pub const fn boolean(holds: bool) -> Self {
        Self { kind: Kind::Boolean, bits: holds as i64 }
    }

    /// Adding zero leaves one zero in place of two.
    pub fn float(number: f64) -> Self {
        Self { kind: Kind::Float, bits: (number + 0.0).to_bits() as i64 }
    }

    pub fn numbered(kind: Kind, index: usize) -> Self {
        Self { kind, bits: index as i64 }
    }

    pub fn member(of: usize, position: usize) -> Self {
        Self { kind: Kind::Member, bits: (of as i64) << 32 | position as i64 }
    }

    pub fn index(self) -> usize {
        self.bits as usize
    }

    pub fn position(self) -> usize {
        self.bits as u32 as usize
    }

    pub fn as_float(self) -> f64 {
        f64::from_bits(self.bits as u64)
    }
}

#[derive(Clone)]
pub struct Interner<T> {
    pub items: Vec<T>,
    numbers: FxHashMap<T, usize>,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self { items: Vec::new(), numbers: FxHashMap::default() }
    }
}

impl<T: Clone + Eq + Hash> Interner<T> {
    pub fn number(&mut self, item: T) -> usize {
        *self.numbers.entry(item).or_insert_with_key(|item| {
            self.items.push(item.clone());
            self.items.len() - 1
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cell {
    pub head: Value,
    pub tail: Value,
    pub length: u32,
    has_symbol: bool,
}

#[derive(Clone, Default)]
pub struct Heap {
    pub strings: Interner<String>,
    /// In lowest terms, with a positive denominator.
    pub fractions: Interner<(i64, i64)>,
    cells: Interner<Cell>,
}

impl Heap {
    pub fn size(&self) -> usize {
        self.cells.items.len() + self.fractions.items.len() + self.strings.items.len()
    }

    pub fn string(&mut self, text: &str) -> Value {
        Value::numbered(Kind::String, self.strings.number(text.into()))
    }

    /// `None` for anything but a list with an element.
    pub fn cell(&self, list: Value) -> Option<Cell> {
        (list.kind == Kind::List && list.bits != 0).then(|| self.cells.items[list.index() - 1])
    }

    pub fn has_symbol(&self, value: Value) -> bool {
        value.kind == Kind::Symbol || self.cell(value).is_some_and(|cell| cell.has_symbol)
    }

    pub fn length(&self, list: Value) -> u32 {
        self.cell(list).map_or(0, |cell| cell.length)
    }

    pub fn cons(&mut self, head: Value, tail: Value) -> Value {
        let has_symbol = self.has_symbol(head) || self.has_symbol(tail);
        let cell = Cell { head, tail, length: self.length(tail) + 1, has_symbol };
        Value::numbered(Kind::List, self.cells.number(cell) + 1)
    }

    pub fn list(&mut self, items: &[Value]) -> Value {
        items.iter().rev().fold(Value::EMPTY, |tail, &head| self.cons(head, tail))
    }

    pub fn items(&self, list: Value) -> impl Iterator<Item = Value> {
        std::iter::successors(self.cell(list), |cell| self.cell(cell.tail)).map(|cell| cell.head)
    }
}

/// Writes values as `print` shows them.
#[derive(Clone, Copy)]
pub struct Printer<'a> {
    pub heap: &'a Heap,
    pub spec: &'a Spec,
    pub symbol_prefix: &'a str,
}

impl Printer<'_> {
    pub fn write(self, text: &mut String, value: Value) {
        let written = match value.kind {
            Kind::Undef => text.write_str("undef"),
            Kind::Int if (0..10).contains(&value.bits) => text.write_char(char::from(b'0' + value.bits as u8)),
            Kind::Int => write!(text, "{}", value.bits),
            Kind::Boolean => write!(text, "{}", value.bits != 0),
            Kind::Float => write!(text, "{:.6}", value.as_float()),
            Kind::Rational => match self.heap.fractions.items[value.index()] {
                (whole, 1) => write!(text, "{whole}"),
                (above, below) => write!(text, "{above}/{below}"),
            },
            Kind::String => text.write_str(&self.heap.strings.items[value.index()]),
            Kind::Rule => write!(text, "@{}", self.spec.rules[value.index()].name.text),
            Kind::Member => text.write_str(&self.spec.enums[value.index() >> 32].members[value.position()].text),
            Kind::List => write!(text, "[ {} ]", self.joined(self.heap.items(value))),
            Kind::Symbol => write!(text, "sym{}{}", self.symbol_prefix, value.bits),
        };
        written.expect("a string takes any text");
    }

    /// With quotes around a string.
    pub fn quoted(self, value: Value) -> String {
        let mut text = String::new();
        self.write(&mut text, value);
        if value.kind == Kind::String { format!("\"{text}\"") } else { text }
    }

    fn joined(self, values: impl Iterator<Item = Value>) -> String {
        values.map(|value| self.quoted(value)).collect::<Vec<_>>().join(", ")
    }

    pub fn location(self, function: usize, args: &[Value]) -> String {
        let name = &self.spec.functions[function].name.text;
        match args {
            [] if function == crate::ast::PROGRAM => "program(self)".into(),
            [] => name.clone(),
            _ => format!("{name}({})", self.joined(args.iter().copied())),
        }
    }
}
