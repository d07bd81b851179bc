//! Whether a template means the same whichever registers the compiler gives its operands.

use super::{Input, OperandKind, Statement, Step, View};

/// What may have happened on the way to a step. Each set has a bit for each operand.
#[derive(Clone, Copy, PartialEq)]
struct Past {
    written: u64,
    /// Registers that may hold nothing yet.
    blank: u64,
    /// Registers whose bits beyond the operand's type may be unspecified.
    narrow: u64,
    /// The flag Z may not be that of a comparison in the template.
    stale_flag: bool,
}

impl Step {
    fn reads(&self, statement: &Statement) -> Vec<View> {
        let address = |&operand: &usize| Input::Register(View { operand, width: statement.pointer_width });
        let inputs = match self {
            Step::System { operand: input, .. } | Step::Branch { tested: input, .. } => Vec::from_iter(*input),
            Step::Load { base, .. } => vec![address(base)],
            Step::Store { from, base, .. } => vec![*from, address(base)],
            Step::Unary(_, _, from) => vec![*from],
            Step::Binary { from, .. } | Step::Compare(from) => from.to_vec(),
            Step::Label(_) => Vec::new(),
        };
        inputs
            .into_iter()
            .filter_map(|input| if let Input::Register(view) = input { Some(view) } else { None })
            .collect()
    }

    fn writes(&self) -> Option<usize> {
        match *self {
            Step::System { result, .. } => result.map(|result| result.0.operand),
            Step::Store { status, .. } => status.map(|status| status.operand),
            Step::Load { to, .. } | Step::Unary(_, to, _) | Step::Binary { to, .. } => Some(to.operand),
            Step::Compare(_) | Step::Label(_) | Step::Branch { .. } => None,
        }
    }
}

pub(super) fn is_free_of_hazards(statement: &Statement, steps: &[Step]) -> bool {
    let operands = &statement.operands;
    if operands.len() > 64 {
        return false;
    }
    let set = |test: &dyn Fn(usize, OperandKind) -> bool| {
        (0..operands.len()).filter(|&index| test(index, operands[index].kind)).fold(0u64, |set, index| set | 1 << index)
    };
    let is_tied = |index| operands.iter().any(|operand| operand.kind == OperandKind::Tied(index));
    let outputs = set(&|_, kind| matches!(kind, OperandKind::Output { .. }));
    let late = set(&|_, kind| matches!(kind, OperandKind::Output { early: false, .. }));
    let blank = set(&|index, kind| matches!(kind, OperandKind::Output { read: false, .. }) && !is_tied(index));
    let narrow = set(&|_, kind| kind != OperandKind::Memory);
    let clobbers_flags = statement.clobbers.iter().any(|it| it == "cc");

    let mut pasts: Vec<Option<Past>> = vec![None; steps.len() + 1];
    let mut pending = vec![(0, Past { written: 0, blank, narrow, stale_flag: true })];
    while let Some((at, arriving)) = pending.pop() {
        let mut past = pasts[at].map_or(arriving, |known| Past {
            written: known.written | arriving.written,
            blank: known.blank | arriving.blank,
            narrow: known.narrow | arriving.narrow,
            stale_flag: known.stale_flag || arriving.stale_flag,
        });
        if pasts[at].replace(past) == Some(past) {
            continue;
        }
        let Some(step) = steps.get(at) else { continue };
        for View { operand, width } in step.reads(statement) {
            let has = |set: u64| set >> operand & 1 == 1;
            let overwritten = !has(outputs) && past.written & late != 0;
            if overwritten || has(past.blank) || has(past.narrow) && width > operands[operand].width {
                return false;
            }
        }
        let written = step.writes().map_or(0, |operand| 1 << operand);
        past = Past {
            written: past.written | written,
            blank: past.blank & !written,
            narrow: past.narrow & !written,
            ..past
        };
        match *step {
            _ if written & !outputs != 0 => return false,
            Step::Compare(_) if !clobbers_flags => return false,
            Step::Compare(_) => past.stale_flag = false,
            Step::Branch { tested: None, if_zero: Some(_), .. } if past.stale_flag => return false,
            Step::Branch { to, .. } => pending.push((to, past)),
            Step::Label(_) => {}
            // Some assemblers choose a form that sets the flags.
            _ => past.stale_flag = true,
        }
        if !matches!(step, Step::Branch { if_zero: None, .. }) {
            pending.push((at + 1, past));
        }
    }
    true
}
