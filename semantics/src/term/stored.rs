//! Terms outside their arena, as a proof keeps them.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{MEMORY, Node, Term, Terms};
use crate::bits::{MAX_WIDTH, Width};
use crate::op::Op;

/// Each step refers to earlier ones by position, and the last is the term.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredTerm(Vec<Step>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Step {
    Const(Width, u128),
    Var(String),
    Op(Op, Vec<usize>),
    Sum(Vec<(usize, u128)>, u128),
    Load(Width, usize, usize),
    Apply(Width, String, Vec<usize>),
    Table(Vec<u8>),
    Store(usize, usize, usize),
    Fill([usize; 4]),
    Copy([usize; 5]),
}

impl StoredTerm {
    /// `None` if a variable has no name.
    pub fn new(terms: &Terms, term: Term, name: impl Fn(Term) -> Option<String>) -> Option<Self> {
        let cone = terms.cone([term]);
        let at: FxHashMap<Term, usize> = cone.iter().copied().zip(0..).collect();
        let step = |&term: &Term| {
            let width = terms.width(term);
            Some(match &terms[term] {
                &Node::Const(value) => Step::Const(width, value),
                Node::Var(_) => Step::Var(name(term)?),
                Node::Op(op, operands) => {
                    Step::Op(*op, operands[..op.arity()].iter().map(|operand| at[operand]).collect())
                }
                Node::Sum(parts, constant) => {
                    Step::Sum(parts.iter().map(|part| (at[&part.0], part.1)).collect(), *constant)
                }
                Node::Load { memory, address } => Step::Load(width, at[memory], at[address]),
                Node::Apply(name, args) => {
                    Step::Apply(width, name.to_string(), args.iter().map(|arg| at[arg]).collect())
                }
                Node::Table(bytes) => Step::Table(bytes.to_vec()),
                Node::Store { memory, address, value } => Step::Store(at[memory], at[address], at[value]),
                &Node::Fill { memory, to, byte, length } => {
                    Step::Fill([memory, to, byte, length].map(|part| at[&part]))
                }
                &Node::Copy { memory, to, source, from, length } => {
                    Step::Copy([memory, to, source, from, length].map(|part| at[&part]))
                }
            })
        };
        cone.iter().map(step).collect::<Option<_>>().map(Self)
    }

    /// Of its variables.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|step| if let Step::Var(name) = step { Some(name.as_str()) } else { None })
    }

    /// `None` if a name is not known or the widths do not fit.
    pub fn rebuild(&self, terms: &mut Terms, mut find: impl FnMut(&mut Terms, &str) -> Option<Term>) -> Option<Term> {
        let mut built: Vec<Term> = Vec::new();
        let (word, bytes) = (|width: Width| (1..=MAX_WIDTH).contains(&width), |width: Width| width.is_multiple_of(8));
        for step in &self.0 {
            let pointer = terms.pointer_width();
            let get = |at: usize, width: Width| built.get(at).copied().filter(|&term| terms.width(term) == width);
            let all = |list: &[usize]| list.iter().map(|&at| built.get(at).copied()).collect::<Option<Vec<Term>>>();
            let term = match *step {
                Step::Const(width, value) if word(width) => terms.constant(width, value),
                Step::Var(ref name) => find(terms, name)?,
                Step::Op(op, ref operands) => {
                    let operands = all(operands)?;
                    let widths: Vec<Width> = operands.iter().map(|&operand| terms.width(operand)).collect();
                    let of_words = widths.iter().all(|&width| word(width)) && op.result_width(&widths).is_some();
                    (of_words || op == Op::Select && widths == [1, MEMORY, MEMORY]).then(|| terms.op(op, &operands))?
                }
                Step::Sum(ref parts, constant) => {
                    let width = Some(terms.width(*built.get(parts.first()?.0)?)).filter(|&width| word(width))?;
                    let parts: Option<Vec<_>> =
                        parts.iter().map(|&(at, factor)| Some((get(at, width)?, factor))).collect();
                    let constant = terms.constant(width, constant);
                    parts?.into_iter().fold(constant, |sum, (part, factor)| {
                        let scaled = terms.with_constant(Op::Mul, part, factor as i128);
                        terms.add(sum, scaled)
                    })
                }
                Step::Load(width, memory, address) if word(width) && bytes(width) => {
                    let (memory, address) = (get(memory, MEMORY)?, get(address, pointer)?);
                    terms.load(memory, address, width)
                }
                Step::Apply(width, ref name, ref args) if word(width) => terms.apply(name, &all(args)?, width),
                Step::Table(ref bytes) => terms.table(bytes),
                Step::Store(memory, address, value) => {
                    let value = built
                        .get(value)
                        .copied()
                        .filter(|&value| word(terms.width(value)) && bytes(terms.width(value)))?;
                    let (memory, address) = (get(memory, MEMORY)?, get(address, pointer)?);
                    terms.store(memory, address, value)
                }
                Step::Fill([memory, to, byte, length]) => {
                    let parts = (get(memory, MEMORY)?, get(to, pointer)?, get(byte, 8)?, get(length, pointer)?);
                    terms.fill(parts.0, parts.1, parts.2, parts.3)
                }
                Step::Copy([memory, to, source, from, length]) => {
                    let (memory, source) = (get(memory, MEMORY)?, get(source, MEMORY)?);
                    let (to, from, length) = (get(to, pointer)?, get(from, pointer)?, get(length, pointer)?);
                    terms.copy(memory, to, source, from, length)
                }
                _ => return None,
            };
            built.push(term);
        }
        built.pop()
    }
}
