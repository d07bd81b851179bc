//! Inline assembly: its operands, and what a statement without instructions does.

use lockstep_syntax::Span;
use lockstep_system::{Constrained, OperandKind, Request, Statement};

use super::{Parser, Result};
use crate::ast::{Assembly, Expr, ExprKind, LabelId, Stmt};
use crate::lexer::Tok;
use crate::types::{Quals, Ty};

#[derive(Clone)]
pub(super) struct Operand {
    pub name: Option<String>,
    pub constraint: String,
    pub value: Expr,
}

impl Operand {
    fn is_in_memory(&self) -> bool {
        self.constraint.chars().all(|letter| "=+&%moQUumps".contains(letter))
            && self.constraint.contains(['m', 'o', 'Q'])
    }
}

impl Parser<'_> {
    pub(super) fn assembly(&mut self) -> Result<Stmt> {
        let (start, mut qualifiers) = (self.cursor.bump().span, Vec::new());
        while matches!(self.cursor.peek(), Tok::Volatile | Tok::Inline | Tok::Goto | Tok::Const) {
            qualifiers.push(self.cursor.bump().kind);
        }
        self.context()?.assembly_statements += 1;
        let (mut request, mut labels) = (Request::default(), Vec::new());
        let (outputs, inputs) = self.parenthesised(|parser| {
            request.text = parser.string_text()?;
            let operands = (parser.assembly_operands()?, parser.assembly_operands()?);
            if parser.cursor.eat(Tok::Colon) && parser.cursor.at(Tok::String) {
                request.clobbers = parser.comma_separated(Self::string_text)?;
            }
            if parser.cursor.eat(Tok::Colon) && parser.cursor.at(Tok::Name) {
                let named =
                    parser.comma_separated(|parser| Ok((parser.spelling(0).to_owned(), parser.label_reference()?)))?;
                (request.labels, labels) = named.into_iter().unzip();
            }
            Ok(operands)
        })?;
        let span = self.cursor.since(start);
        request.volatile = qualifiers.contains(&Tok::Volatile) || qualifiers.contains(&Tok::Goto) || outputs.is_empty();
        let mut words = request.text.split([' ', '\t', '\n', ';']).filter(|word| !word.is_empty());
        let mut effects = None;
        let is_barrier = request.text.trim().is_empty()
            && request.clobbers == ["memory"]
            && outputs.len() + inputs.len() + labels.len() == 0;
        if !is_barrier && words.all(|word| ["nop", "yield"].contains(&word.to_lowercase().as_str())) {
            effects = self.empty_assembly(outputs.clone(), inputs.clone())?;
        }
        let effects =
            effects.unwrap_or_else(|| vec![self.assembly_expression(request, [outputs, inputs], labels, span)]);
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

    pub(super) fn assembly_expression(
        &mut self,
        mut request: Request,
        [outputs, inputs]: [Vec<Operand>; 2],
        labels: Vec<LabelId>,
        span: Span,
    ) -> Expr {
        let (output_count, mut operands) = (outputs.len(), Vec::new());
        for (index, operand) in outputs.into_iter().chain(inputs).enumerate() {
            let (name, constraint) = (operand.name.clone(), operand.constraint.clone());
            let register =
                if let ExprKind::Variable(id) = operand.value.kind { self.unit[id].register.clone() } else { None };
            let earlier = &request.operands[..index.min(output_count)];
            let found = self.assembly_operand(operand, earlier, index < output_count);
            let Some((scalar, (kind, value))) = found.and_then(|it| Some((self.types().scalar(it.1.ty)?, it))) else {
                return self.unsupported_expr(
                    format!("inline assembly with this operand for `{constraint}`"),
                    Ty::VOID,
                    span,
                );
            };
            let operand = lockstep_system::Operand { name, kind, width: scalar.width() };
            request.operands.push(Constrained::new(operand, constraint, register));
            operands.push((kind, value));
        }
        request.divided_syntax = self.options.has_divided_syntax();
        let idiom = self.idiom(&request, &operands);
        Expr::new(ExprKind::Assembly(Box::new(Assembly { request, idiom, operands, labels })), Ty::VOID, span)
    }

    fn idiom(&self, request: &Request, values: &[(OperandKind, Expr)]) -> Option<lockstep_system::Template> {
        let (pointer_width, all) = (self.types().pointer_width(), &request.operands);
        let is_plain = |(Constrained { operand, constraint, .. }, (_, value)): (&Constrained, &(_, Expr))| {
            let fits = operand.width <= pointer_width && !self.types().is_float(value.ty);
            match operand.kind {
                OperandKind::Constant(_) | OperandKind::Memory => true,
                OperandKind::Tied(output) => fits && all[output].operand.width == operand.width,
                _ => fits && constraint.contains(['r', 'l']),
            }
        };
        if !request.labels.is_empty() || !all.iter().zip(values).all(is_plain) {
            return None;
        }
        let operands = all.iter().map(|it| it.operand.clone()).collect();
        let (text, clobbers) = (request.text.clone(), request.clobbers.clone());
        Statement { text, operands, clobbers, volatile: request.volatile, pointer_width }.template()
    }

    /// Gives the object of an output, the address of an operand in memory, and the value of any other.
    fn assembly_operand(
        &mut self,
        operand: Operand,
        outputs: &[Constrained],
        is_output: bool,
    ) -> Option<(OperandKind, Expr)> {
        if operand.is_in_memory() {
            return operand.value.designates().then(|| (OperandKind::Memory, self.address_of(operand.value)));
        }
        let Operand { constraint, value, .. } = operand;
        let letters = constraint.trim_start_matches(['=', '+', '&', '%']);
        if is_output {
            self.note_assignment(&value).ok()?;
            return Some((
                OperandKind::Output { read: constraint.contains('+'), early: constraint.contains('&') },
                value,
            ));
        }
        let is_fixed = matches!(value.kind, ExprKind::Variable(id) if self.unit[id].register.is_some());
        let value = self.rvalue(value);
        let constant = self.types().is_integer(value.ty).then(|| self.unit.constant_integer(&value)).flatten();
        let fills_register = self.types().size(value.ty) >= Some(self.types().model.pointer_bytes);
        // Where an immediate may stand for a register, it has the same value.
        let in_register = letters.contains(['r', 'l', 'g', 'h', 'w', 't', 'x']);
        let by_name = |it: &Constrained| it.operand.name.as_ref().is_some_and(|name| letters == format!("[{name}]"));
        let kind = match (letters.parse().ok().or(outputs.iter().position(by_name)), constant) {
            (Some(output), _) => {
                let is_free = matches!(outputs.get(output)?.operand.kind, OperandKind::Output { read: false, .. });
                is_free.then_some(OperandKind::Tied(output))?
            }
            (_, Some(constant)) if !in_register => OperandKind::Constant(constant),
            // A compiler may extend a narrow constant either way, which makes no difference to a small one.
            (_, Some(constant @ 0..128)) if !fills_register && !is_fixed => {
                return Some((OperandKind::Input, self.integer(constant, self.types().size_t(), value.span)));
            }
            _ => OperandKind::Input,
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
