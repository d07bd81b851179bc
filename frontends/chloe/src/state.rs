//! Values, the heap, and what the operators do to them.

use std::fmt;

use crate::ast::Binary;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub block: usize,
    /// In cells.
    pub offset: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Integer(i64),
    Null,
    Address(Address),
}

/// The globals and the heap. It displays as one line for each global and each block that is not freed.
#[derive(Debug)]
pub struct State {
    /// A variable or a cell is `None` until it is assigned.
    pub(crate) globals: Vec<(String, Option<Value>)>,
    /// `None` once freed.
    pub(crate) blocks: Vec<Option<Vec<Option<Value>>>>,
}

impl Value {
    /// As `if` and `while` see it.
    pub fn is_true(self) -> bool {
        !matches!(self, Value::Null | Value::Integer(0))
    }

    pub fn integer(self, user: &str) -> Result<i64, String> {
        let Value::Integer(integer) = self else { return Err(format!("`{user}` needs an integer, and gets {self}")) };
        Ok(integer)
    }

    pub fn address(self) -> Result<Address, String> {
        let Value::Address(address) = self else { return Err(format!("{self} is not an address")) };
        Ok(address)
    }

    pub fn combine(self, op: Binary, right: Value) -> Result<Value, String> {
        match (self, op, right) {
            (Value::Integer(a), _, Value::Integer(b)) => arithmetic(a, op, b).map(Value::Integer),
            (Value::Address(Address { block, offset }), Binary::Add | Binary::Subtract, Value::Integer(cells)) => {
                Ok(Value::Address(Address { block, offset: arithmetic(offset, op, cells)? }))
            }
            (Value::Address(a), Binary::Equal | Binary::Unequal, Value::Address(b)) => {
                Ok(Value::Integer(((a == b) == (op == Binary::Equal)).into()))
            }
            _ => Err(format!("`{}` does not apply to {self} and {right}", op.sign())),
        }
    }
}

pub fn arithmetic(a: i64, op: Binary, b: i64) -> Result<i64, String> {
    let result = match op {
        Binary::Divide | Binary::Remainder if b == 0 => return Err("division by zero".into()),
        Binary::Add => a.checked_add(b),
        Binary::Subtract => a.checked_sub(b),
        Binary::Multiply => a.checked_mul(b),
        Binary::Divide => a.checked_div(b),
        Binary::Remainder => Some(a.wrapping_rem(b)),
        Binary::Less => Some((a < b).into()),
        Binary::AtMost => Some((a <= b).into()),
        Binary::Greater => Some((a > b).into()),
        Binary::AtLeast => Some((a >= b).into()),
        Binary::Equal => Some((a == b).into()),
        Binary::Unequal => Some((a != b).into()),
        Binary::And => Some((a != 0 && b != 0).into()),
        Binary::Or => Some((a != 0 || b != 0).into()),
    };
    result.ok_or_else(|| format!("overflow in {a} {} {b}", op.sign()))
}

impl State {
    pub(crate) fn cell(&mut self, Address { block, offset }: Address) -> Result<&mut Option<Value>, String> {
        let cells = self.blocks[block].as_mut().ok_or_else(|| format!("block{block} has been freed"))?;
        let length = cells.len();
        let cell = usize::try_from(offset).ok().and_then(|offset| cells.get_mut(offset));
        cell.ok_or_else(|| format!("cell {offset} is out of the bounds of block{block}, which has {length}"))
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Integer(integer) => write!(f, "{integer}"),
            Value::Null => write!(f, "null"),
            Value::Address(Address { block, offset }) => write!(f, "&block{block}[{offset}]"),
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |content: &Option<Value>| content.map_or("?".to_owned(), |value| value.to_string());
        for (name, content) in &self.globals {
            writeln!(f, "{name} = {}", shown(content))?;
        }
        for (block, cells) in self.blocks.iter().enumerate() {
            if let Some(cells) = cells {
                writeln!(f, "block{block} = [{}]", cells.iter().map(shown).collect::<Vec<_>>().join(", "))?;
            }
        }
        Ok(())
    }
}
