//! Terms in a C-like notation, for people.

use super::{Node, Term, Terms};
use crate::bits::{Bits, signed};
use crate::op::Op;

impl Terms {
    /// Operands nested deeper than `depth` are left out.
    pub fn show(&self, term: Term, depth: u32) -> String {
        let width = self.width(term);
        let inner = |operand: Term| {
            let text = self.show(operand, depth.saturating_sub(1));
            let bare = !matches!(self[operand], Node::Sum(..)) && infix_of(&self[operand]).is_none();
            if bare || depth <= 1 { text } else { format!("({text})") }
        };
        let whole = |operand: Term| self.show(operand, depth.saturating_sub(1));
        let call = |name: &str| {
            let mut operands = Vec::new();
            self[term].each_operand(|operand| operands.push(whole(operand)));
            format!("{name}({})", operands.join(", "))
        };
        match self[term] {
            Node::Const(value) => Bits::new(width, value).to_string(),
            Node::Var(_) => self.unknown(term).map(|unknown| unknown.name.clone()).unwrap_or_default(),
            Node::Table(ref bytes) => format!("table of {} bytes", bytes.len()),
            _ if depth == 0 => "...".into(),
            Node::Sum(ref parts, constant) => {
                let mut text = String::new();
                let parts = parts.iter().map(|&(part, factor)| (Some(part), factor));
                for (part, factor) in parts.chain((constant != 0).then_some((None, constant))) {
                    let factor = signed(factor, width);
                    text += match (text.is_empty(), factor < 0) {
                        (true, false) => "",
                        (true, true) => "-",
                        (false, false) => " + ",
                        (false, true) => " - ",
                    };
                    text += &match (part, factor.unsigned_abs()) {
                        (Some(part), 1) => inner(part),
                        (Some(part), size) => format!("{size}*{}", inner(part)),
                        (None, size) => size.to_string(),
                    };
                }
                text
            }
            Node::Op(Op::Not, [a, ..]) => format!("{}{}", if width == 1 { '!' } else { '~' }, inner(a)),
            Node::Op(Op::Concat, [high, low, _]) if self.value(high) == Some(0) => format!("(u{width}){}", inner(low)),
            Node::Op(Op::SignExtend(_), [a, ..]) => format!("(i{width}){}", inner(a)),
            Node::Op(Op::Extract { low, width }, [a, ..]) => format!("{}[{}:{low}]", inner(a), low + width - 1),
            Node::Op(Op::Select, [c, a, b]) => format!("({} ? {} : {})", whole(c), whole(a), whole(b)),
            Node::Op(op, [a, b, _]) => match infix_of(&self[term]) {
                Some(symbol) => format!("{} {symbol} {}", inner(a), inner(b)),
                None => call(&format!("{op:?}").to_lowercase()),
            },
            Node::Load { .. } => call(&format!("load{width}")),
            Node::Apply(ref name, _) => call(name),
            Node::Store { .. } => call("store"),
            Node::Fill { .. } => call("fill"),
            Node::Copy { .. } => call("copy"),
        }
    }
}

fn infix_of(node: &Node) -> Option<&'static str> {
    let Node::Op(op, _) = node else { return None };
    Some(match op {
        Op::Add => "+",
        Op::Sub => "-",
        Op::Mul => "*",
        Op::UDiv => "/u",
        Op::SDiv => "/",
        Op::And => "&",
        Op::Or => "|",
        Op::Xor => "^",
        Op::Shl => "<<",
        Op::LShr => ">>u",
        Op::AShr => ">>",
        Op::Eq => "==",
        Op::Ult => "<u",
        Op::Slt => "<",
        _ => return None,
    })
}
