//! Inline assembly: statements without instructions, and the templates that `lockstep_system` knows.

use lockstep_system::{OperandKind, Statement};

use super::{Parser, Result};
use crate::ast::{Assembly, Expr, ExprKind, Stmt};
use crate::lexer::Tok;
use crate::types::{Quals, Ty};

struct Operand {
    name: Option<String>,
    constraint: String,
    value: Expr,
}

impl Operand {
    fn is_in_memory(&self) -> bool {
        self.constraint.chars().all(|letter| "=+&moQ".contains(letter))
    }
}

impl Parser<'_> {
    pub(super) fn assembly(&mut self) -> Result<Stmt> {
        let (start, mut qualifiers) = (self.cursor.bump().span, Vec::new());
        while matches!(self.cursor.peek(), Tok::Volatile | Tok::Inline | Tok::Goto | Tok::Const) {
            qualifiers.push(self.cursor.bump().kind);
        }
        self.context()?.assembly_statements += 1;
        let (text, outputs, inputs, clobbers) = self.parenthesised(|parser| {
            let (text, outputs, inputs) =
                (parser.string_text()?, parser.assembly_operands()?, parser.assembly_operands()?);
            let has_clobbers = parser.cursor.eat(Tok::Colon) && parser.cursor.at(Tok::String);
            let clobbers = if has_clobbers { parser.comma_separated(Self::string_text)? } else { Vec::new() };
            while !parser.cursor.at(Tok::RightParen) {
                parser.skip_balanced()?;
            }
            Ok((text, outputs, inputs, clobbers))
        })?;
        let span = self.cursor.since(start);
        let words: Vec<&str> = text.split([' ', '\t', '\n', ';']).filter(|word| !word.is_empty()).collect();
        let effects = if words.iter().all(|word| ["nop", "yield"].contains(&word.to_lowercase().as_str())) {
            self.empty_assembly(outputs, inputs)?
        } else {
            let volatile = qualifiers.contains(&Tok::Volatile) || outputs.is_empty();
            let pointer_width = self.types().pointer_width();
            let statement = Statement { text: text.clone(), operands: Vec::new(), clobbers, volatile, pointer_width };
            let assembly = self.known_assembly(statement, outputs, inputs).filter(|_| !qualifiers.contains(&Tok::Goto));
            assembly.map(|assembly| vec![Expr::new(ExprKind::Assembly(Box::new(assembly)), Ty::VOID, span)])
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
            let name = parser.cursor.at(Tok::LeftBracket).then(|| parser.spelling(1).to_owned());
            if name.is_some() {
                parser.skip_balanced()?;
            }
            Ok(Operand { name, constraint: parser.string_text()?, value: parser.parenthesised(Self::expression)? })
        })
    }

    fn known_assembly(
        &mut self,
        mut statement: Statement,
        outputs: Vec<Operand>,
        inputs: Vec<Operand>,
    ) -> Option<Assembly> {
        let (output_count, mut operands) = (outputs.len(), Vec::new());
        for (index, operand) in outputs.into_iter().chain(inputs).enumerate() {
            let name = operand.name.clone();
            let (kind, value) = self.assembly_operand(operand, index < output_count)?;
            let (types, is_constant) = (self.types(), matches!(kind, OperandKind::Constant(_)));
            let width = types.scalar(value.ty).filter(|_| !types.is_float(value.ty))?.width();
            let is_misplaced = matches!(kind, OperandKind::Tied(output) if !statement.operands.get(output).is_some_and(|it| {
                matches!(it.kind, OperandKind::Output { read: false, .. }) && it.width == width
            }));
            if is_misplaced || width > statement.pointer_width && !is_constant {
                return None;
            }
            statement.operands.push(lockstep_system::Operand { name, kind, width });
            operands.push((kind, value));
        }
        // Compilers differ in the order in which they evaluate operands.
        let is_ordered = operands.iter().filter(|(_, value)| value.eventful).count() < 2;
        Some(Assembly { template: statement.template().filter(|_| is_ordered)?, operands })
    }

    /// Gives the object of an output, the address of an operand in memory, and the value of any other.
    fn assembly_operand(&mut self, operand: Operand, is_output: bool) -> Option<(OperandKind, Expr)> {
        if operand.is_in_memory() {
            return operand.value.designates().then(|| (OperandKind::Memory, self.address_of(operand.value)));
        }
        let Operand { constraint, value, .. } = operand;
        let letters = constraint.trim_start_matches(['=', '+', '&']);
        let in_register = letters.contains(['r', 'l']);
        // Where an immediate may stand for a register, it has the same value.
        if !letters.chars().all(|letter| "rlinIJKLMNZ".contains(letter) || letter.is_ascii_digit()) {
            return None;
        }
        if is_output {
            let kind = OperandKind::Output { read: constraint.contains('+'), early: constraint.contains('&') };
            self.note_assignment(&value).ok()?;
            return in_register.then_some((kind, value));
        }
        let value = self.rvalue(value);
        let constant = self.types().is_integer(value.ty).then(|| self.unit.constant_integer(&value)).flatten();
        let fills_register = self.types().size(value.ty) == Some(self.types().model.pointer_bytes);
        let kind = match (letters.parse(), constant) {
            (Ok(output), _) => OperandKind::Tied(output),
            // A compiler may extend a narrow constant either way, and a template may use its register as an address.
            (_, Some(constant)) if !in_register || !fills_register && (0..128).contains(&constant) => {
                OperandKind::Constant(constant)
            }
            _ if in_register => OperandKind::Input,
            _ => return None,
        };
        Some((kind, value))
    }

    /// What evaluating the operands does. `None` if an output gets whatever a register happens to hold.
    fn empty_assembly(&mut self, outputs: Vec<Operand>, inputs: Vec<Operand>) -> Result<Option<Vec<Expr>>> {
        let mut effects = Vec::new();
        let mut outputs: Vec<Option<Operand>> = outputs.into_iter().map(Some).collect();
        for input in inputs {
            if input.is_in_memory() && input.value.designates() {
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
            if output.is_in_memory() {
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
