//! Inline assembly. Only statements without instructions, such as compiler barriers, have a meaning here.

use super::{Parser, Result};
use crate::ast::{Builtin, Expr, ExprKind, Stmt};
use crate::lexer::Tok;
use crate::types::{Quals, Ty};

struct Operand {
    constraint: String,
    value: Expr,
}

impl Parser<'_> {
    pub(super) fn assembly(&mut self) -> Result<Stmt> {
        let start = self.cursor.bump().span;
        while matches!(self.cursor.peek(), Tok::Volatile | Tok::Inline | Tok::Goto | Tok::Const) {
            self.cursor.bump();
        }
        self.context()?.assembly_statements += 1;
        let (template, outputs, inputs) = self.parenthesised(|parser| {
            let parts = (parser.string_text()?, parser.assembly_operands()?, parser.assembly_operands()?);
            while !parser.cursor.at(Tok::RightParen) {
                parser.skip_balanced()?;
            }
            Ok(parts)
        })?;
        let span = self.cursor.since(start);
        let words: Vec<&str> = template.split([' ', '\t', '\n', ';']).filter(|word| !word.is_empty()).collect();
        let effects = match words[..] {
            ["dmb"] | ["dmb", "sy" | "ish" | "0xF"] if outputs.is_empty() => {
                Some(vec![Expr::new(ExprKind::Builtin(Builtin::Fence, Vec::new()), Ty::VOID, span)])
            }
            _ if words.iter().all(|&word| word == "nop") => self.empty_assembly(outputs, inputs)?,
            _ => None,
        };
        let effects = effects.unwrap_or_else(|| {
            let first = words.first().map(|word| format!(" (`{word}`)")).unwrap_or_default();
            vec![self.unsupported_expr(format!("inline assembly{first}"), Ty::VOID, span)]
        });
        Ok(Stmt::Block(effects.into_iter().map(Stmt::Expr).collect()))
    }

    fn assembly_operands(&mut self) -> Result<Vec<Operand>> {
        if !self.cursor.eat(Tok::Colon) || matches!(self.cursor.peek(), Tok::Colon | Tok::RightParen) {
            return Ok(Vec::new());
        }
        self.comma_separated(|parser| {
            if parser.cursor.at(Tok::LeftBracket) {
                parser.skip_balanced()?;
            }
            Ok(Operand { constraint: parser.string_text()?, value: parser.parenthesised(Self::expression)? })
        })
    }

    /// What evaluating the operands does. `None` if an output gets whatever a register happens to hold.
    fn empty_assembly(&mut self, outputs: Vec<Operand>, inputs: Vec<Operand>) -> Result<Option<Vec<Expr>>> {
        let only_memory = |operand: &Operand| operand.constraint.chars().all(|letter| "=+&moQ".contains(letter));
        let mut effects = Vec::new();
        let mut outputs: Vec<Option<Operand>> = outputs.into_iter().map(Some).collect();
        for input in inputs {
            if only_memory(&input) && input.value.designates() {
                effects.push(self.address_of(input.value));
                continue;
            }
            let value = self.rvalue(input.value);
            let Ok(tied) = input.constraint.parse::<usize>() else {
                effects.push(value);
                continue;
            };
            let types = self.types();
            let same_bits = |output: &mut Operand| {
                let [from, to] = [value.ty, output.value.ty];
                types.compatible(from, to)
                    || [from, to].iter().all(|&ty| types.scalar(ty).is_some() && !types.is_float(ty))
                        && types.size(to) <= types.size(from)
            };
            match outputs.get_mut(tied).and_then(|output| output.take_if(same_bits)) {
                // Assigning one output could change the input that is tied to the next.
                Some(output) if !effects.iter().any(Expr::has_side_effects) => {
                    effects.push(self.assign(output.value, value)?);
                }
                _ => return Ok(None),
            }
        }
        for output in outputs.into_iter().flatten() {
            if only_memory(&output) {
                effects.push(self.address_of(output.value));
            } else if output.constraint.contains('+') && !output.value.ty.is(Quals::VOLATILE) {
                effects.push(self.rvalue(output.value));
            } else {
                return Ok(None);
            }
        }
        Ok(Some(effects))
    }
}
