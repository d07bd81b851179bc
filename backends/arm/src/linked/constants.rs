//! The constants that a compiler makes for a function, such as the table of a `switch`, have no source of their own.
//! They belong to the functions that compute their addresses.

use lockstep_semantics::image::{CallTreatment, ImageSymbol, ObjectCode};
use lockstep_semantics::ir::{Expr, Inst, Value, Var};
use lockstep_semantics::op::Op;
use rustc_hash::{FxHashMap, FxHashSet};

use super::LinkedImage;
use crate::references::Use;

/// A function computes an address in constant memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct ConstantUse {
    pub constant: u64,
    /// The address of its first byte.
    pub function: u64,
}

impl LinkedImage<'_> {
    /// Sorted by the constant's address.
    pub fn constant_uses(&self) -> Vec<ConstantUse> {
        let program = &self.object.program;
        let (mut uses, mut users) = (Vec::new(), FxHashSet::default());
        for reference in program.references().by_target.iter().filter(|reference| reference.usage == Use::Address) {
            let Some(holder) = program.function_around(reference.from) else { continue };
            let addresses = self.address_of(reference.to).zip(self.address_of(holder));
            let Some((constant, function)) = addresses.filter(|&(constant, _)| self.is_constant(constant)) else {
                continue;
            };
            if program.is_code(reference.to) || program.function_around(reference.to) == Some(holder) {
                continue;
            }
            uses.push(ConstantUse { constant, function });
            if users.insert(holder) {
                let derived = self.derived_addresses(&program.image.symbols[program.functions[&holder][0]]);
                uses.extend(derived.into_iter().map(|constant| ConstantUse { constant, function }));
            }
        }
        uses.sort_unstable();
        uses.dedup();
        uses
    }

    /// A compiler reaches several constants from one anchor. This follows sums in one pass, and takes an index for zero.
    fn derived_addresses(&self, function: &ImageSymbol) -> Vec<u64> {
        let body = self.object.lift(function, &|_, _| CallTreatment::Call);
        let mut known: FxHashMap<Var, u64> = FxHashMap::default();
        let mut found = Vec::new();
        for block in body.reverse_postorder() {
            for (inst, _) in &body[block].insts {
                let Inst::Assign(var, expr) = inst else { continue };
                let value = |value: &Value| match value {
                    Value::Const(bits) => Some(bits.value() as u64),
                    Value::Var(var) => known.get(var).copied(),
                };
                let result = match expr {
                    Expr::Region(region) => self.object.image()[*region].address,
                    Expr::Copy(from) => value(from),
                    Expr::Op(Op::Add, [a, b, _]) => match (value(a), value(b)) {
                        (Some(a), Some(b)) => Some(self.wrapped(a.wrapping_add(b))),
                        (a, b) => a.or(b).filter(|&base| self.is_constant(base)),
                    },
                    Expr::Op(Op::Sub, [a, b, _]) => {
                        value(a).zip(value(b)).map(|(a, b)| self.wrapped(a.wrapping_sub(b)))
                    }
                    _ => None,
                };
                let is_sum = matches!(expr, Expr::Op(..));
                found.extend(result.filter(|&address| is_sum && self.is_constant(address)));
                match result {
                    Some(result) => known.insert(*var, result),
                    None => known.remove(var),
                };
            }
        }
        found
    }
}
