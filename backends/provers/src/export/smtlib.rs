//! SMT-LIB 2.6: a definition for each term. A memory is a function from addresses to bytes, which keeps block copies
//! free of quantifiers.

use std::collections::BTreeSet;

use lockstep_semantics::bits::{Width, mask};
use lockstep_semantics::float::{FloatOp, Rounding, default_nan, fraction_bits};
use lockstep_semantics::op::Op;
use lockstep_semantics::term::{MEMORY, Node, Term, Terms};
use rustc_hash::FxHashMap;

use super::{Problem, identifier, specialise};

struct Writer<'a> {
    terms: &'a Terms,
    text: String,
    names: FxHashMap<Term, String>,
    /// The name of each definition by its text, and of each declared function by its label.
    known: FxHashMap<String, String>,
    has_functions: bool,
    has_floats: bool,
}

pub(super) fn encode(problem: Problem, uninterpreted: &mut BTreeSet<String>) -> String {
    let (text, names, known) = Default::default();
    let mut writer = Writer { terms: problem.terms, text, names, known, has_functions: false, has_floats: false };
    for term in problem.terms.cone(problem.premises.iter().copied().chain([problem.goal])) {
        let name = writer.term(term, uninterpreted);
        writer.names.insert(term, name);
    }
    let logic = match (writer.has_floats, writer.has_functions) {
        (true, _) => "ALL",
        (false, true) => "QF_UFBV",
        (false, false) => "QF_BV",
    };
    let premises: String =
        problem.premises.iter().map(|premise| format!("(assert {})\n", holds(&writer.names[premise]))).collect();
    let goal = holds(&writer.names[&problem.goal]);
    format!("(set-logic {logic})\n{}{premises}(assert (not {goal}))\n(check-sat)\n", writer.text)
}

fn sort(width: Width) -> String {
    format!("(_ BitVec {width})")
}

fn constant(width: Width, value: u128) -> String {
    format!("(_ bv{} {width})", value & mask(width))
}

fn holds(bit: &str) -> String {
    format!("(= {bit} #b1)")
}

fn bit(condition: String) -> String {
    format!("(ite {condition} #b1 #b0)")
}

fn extract(word: &str, low: Width, width: Width) -> String {
    format!("((_ extract {} {low}) {word})", low + width - 1)
}

/// The first part is the most significant.
fn concatenate(parts: impl Iterator<Item = String>) -> String {
    parts.reduce(|high, low| format!("(concat {high} {low})")).unwrap_or_default()
}

/// The byte of a table at address `a`, which is known to lie in `start..start + table.len()`.
fn lookup(table: &[u8], start: usize, width: Width) -> String {
    if table.iter().all(|&byte| byte == table[0]) {
        return constant(8, table[0].into());
    }
    let (low, high) = table.split_at(table.len() / 2);
    let middle = start + low.len();
    format!(
        "(ite (bvult a {}) {} {})",
        constant(width, middle as u128),
        lookup(low, start, width),
        lookup(high, middle, width)
    )
}

fn float_format(width: Width) -> String {
    let significand = fraction_bits(width).unwrap_or(0) + 1;
    format!("{} {significand}", width - significand)
}

fn rounding_mode(rounding: Rounding) -> &'static str {
    match rounding {
        Rounding::NearestEven => "RNE",
        Rounding::NearestAway => "RNA",
        Rounding::TowardZero => "RTZ",
        Rounding::Up => "RTP",
        Rounding::Down => "RTN",
    }
}

impl Writer<'_> {
    fn define(&mut self, parameters: &str, sort: &str, body: String) -> String {
        let (count, text) = (self.known.len(), &mut self.text);
        let name = self.known.entry(format!("({parameters}) {sort} {body}")).or_insert_with_key(|definition| {
            *text += &format!("(define-fun t{count} {definition})\n");
            format!("t{count}")
        });
        name.clone()
    }

    fn declare(&mut self, label: String, parameters: &str, width: Width) -> String {
        let (count, text) = (self.known.len(), &mut self.text);
        self.has_functions |= !parameters.is_empty();
        let name = self.known.entry(label).or_insert_with_key(|label| {
            let name = identifier("f", count, label);
            *text += &format!("(declare-fun {name} ({parameters}) {})\n", sort(width));
            name
        });
        name.clone()
    }

    fn variable(&mut self, term: Term) -> String {
        let (unknown, width) = (self.terms.unknown(term).cloned().unwrap_or_default(), self.terms.width(term));
        let name = identifier("v", term.index(), &unknown.name);
        if width == MEMORY {
            self.has_functions = true;
            self.text += &format!("(declare-fun {name} ({}) {})\n", sort(self.terms.pointer_width()), sort(8));
            return name;
        }
        self.text += &format!("(declare-fun {name} () {})\n", sort(width));
        if let aligned @ 1.. = unknown.aligned_bits.min(width) {
            self.text += &format!("(assert (= {} {}))\n", extract(&name, 0, aligned), constant(aligned, 0));
        }
        name
    }

    fn term(&mut self, term: Term, uninterpreted: &mut BTreeSet<String>) -> String {
        let (terms, width) = (self.terms, self.terms.width(term));
        let body = match terms[term] {
            Node::Const(value) => return constant(width, value),
            Node::Var(_) => return self.variable(term),
            _ if width == MEMORY => {
                let body = self.memory(term);
                return self.define(&format!("(a {})", sort(terms.pointer_width())), &sort(8), body);
            }
            Node::Op(Op::Float(op), operands) => self.float(op, operands, width),
            Node::Op(op, operands) => {
                operation(op, operands.map(|operand| self.names[&operand].as_str()), terms.width(operands[0]))
            }
            Node::Sum(ref parts, addend) => parts.iter().fold(constant(width, addend), |sum, &(part, factor)| {
                format!("(bvadd {sum} (bvmul {} {}))", constant(width, factor), self.names[&part])
            }),
            Node::Load { memory, address } => concatenate((0..width / 8).rev().map(|index| {
                let offset = constant(terms.pointer_width(), index.into());
                format!("({} (bvadd {} {offset}))", self.names[&memory], self.names[&address])
            })),
            Node::Apply(ref name, ref args) => {
                let (label, args) = specialise(terms, name, args, width, uninterpreted);
                let sorts: Vec<_> = args.iter().map(|&arg| sort(terms.width(arg))).collect();
                let function = self.declare(label, &sorts.join(" "), width);
                let args: String = args.iter().map(|arg| format!(" {}", self.names[arg])).collect();
                if args.is_empty() { function } else { format!("({function}{args})") }
            }
            Node::Table(_) | Node::Store { .. } | Node::Fill { .. } | Node::Copy { .. } => {
                unreachable!("these are memories")
            }
        };
        self.define("", &sort(width), body)
    }

    /// The byte at address `a`.
    fn memory(&self, term: Term) -> String {
        let (name, pointer) = (|term: Term| &self.names[&term], self.terms.pointer_width());
        let within = |start: Term, length: Term| {
            let extended =
                format!("((_ zero_extend {}) {})", pointer.saturating_sub(self.terms.width(length)), name(length));
            format!("(bvult (bvsub a {}) {extended})", name(start))
        };
        match self.terms[term] {
            Node::Table(ref table) => lookup(&[table, &[0][..]].concat(), 0, pointer),
            Node::Op(_, [condition, then, otherwise]) => {
                format!("(ite {} ({} a) ({} a))", holds(name(condition)), name(then), name(otherwise))
            }
            Node::Store { memory, address, value } => {
                (0..self.terms.width(value) / 8).fold(format!("({} a)", name(memory)), |elsewhere, index| {
                    let here = format!("(= a (bvadd {} {}))", name(address), constant(pointer, index.into()));
                    format!("(ite {here} {} {elsewhere})", extract(name(value), 8 * index, 8))
                })
            }
            Node::Fill { memory, to, byte, length } => {
                format!("(ite {} {} ({} a))", within(to, length), name(byte), name(memory))
            }
            Node::Copy { memory, to, source, from, length } => {
                let copied = format!("({} (bvadd {} (bvsub a {})))", name(source), name(from), name(to));
                format!("(ite {} {copied} ({} a))", within(to, length), name(memory))
            }
            _ => unreachable!("only these are memories"),
        }
    }

    fn float(&mut self, op: FloatOp, operands: [Term; 3], width: Width) -> String {
        self.has_floats = true;
        let (from, raw) = (self.terms.width(operands[0]), self.names[&operands[0]].clone());
        let [a, b, c] = operands.map(|operand| format!("((_ to_fp {}) {})", float_format(from), self.names[&operand]));
        let result = match op {
            FloatOp::Equal => return bit(format!("(fp.eq {a} {b})")),
            FloatOp::Less => return bit(format!("(fp.lt {a} {b})")),
            FloatOp::Unordered => return bit(format!("(or (fp.isNaN {a}) (fp.isNaN {b}))")),
            FloatOp::ToInt { signed, to, rounding } => return saturated(&a, from, signed, to, rounding),
            FloatOp::Add => format!("(fp.add RNE {a} {b})"),
            FloatOp::Sub => format!("(fp.sub RNE {a} {b})"),
            FloatOp::Mul => format!("(fp.mul RNE {a} {b})"),
            FloatOp::Div => format!("(fp.div RNE {a} {b})"),
            FloatOp::Sqrt => format!("(fp.sqrt RNE {a})"),
            FloatOp::Fma => format!("(fp.fma RNE {a} {b} {c})"),
            FloatOp::RoundToIntegral(rounding) => format!("(fp.roundToIntegral {} {a})", rounding_mode(rounding)),
            FloatOp::Convert(to) => format!("((_ to_fp {}) RNE {a})", float_format(to)),
            FloatOp::FromInt { signed, to } => {
                format!("((_ to_fp{} {}) RNE {raw})", if signed { "" } else { "_unsigned" }, float_format(to))
            }
        };
        // The standard has no way from a float to its bits, so a function is declared and pinned down where it is used.
        let float_sort = format!("(_ FloatingPoint {})", float_format(width));
        let (result, bits) =
            (self.define("", &float_sort, result), self.declare(format!("bits of float{width}"), &float_sort, width));
        self.text += &format!("(assert (= ((_ to_fp {}) ({bits} {result})) {result}))\n", float_format(width));
        format!("(ite (fp.isNaN {result}) {} ({bits} {result}))", constant(width, default_nan(width)))
    }
}

/// A float as an integer: zero for a NaN, and the nearest limit out of range.
fn saturated(float: &str, from: Width, signed: bool, to: Width, rounding: Rounding) -> String {
    let magnitude = to - Width::from(signed);
    let power = format!("((_ to_fp_unsigned {}) RNE (concat #b1 (_ bv0 {magnitude})))", float_format(from));
    let (floor, convert) = if signed {
        ("(fp.neg limit)".to_owned(), "fp.to_sbv")
    } else {
        (format!("(_ +zero {})", float_format(from)), "fp.to_ubv")
    };
    let (zero, least, greatest) = (constant(to, 0), constant(to, !mask(magnitude)), constant(to, mask(magnitude)));
    format!(
        "(let ((whole (fp.roundToIntegral {} {float})) (limit {power})) (ite (fp.isNaN whole) {zero} \
         (ite (fp.geq whole limit) {greatest} (ite (fp.leq whole {floor}) {least} ((_ {convert} {to}) RTZ whole)))))",
        rounding_mode(rounding)
    )
}

/// `width` is that of the first operand.
fn operation(op: Op, [a, b, c]: [&str; 3], width: Width) -> String {
    let binary = |name: &str| format!("({name} {a} {b})");
    let zero = constant(width, 0);
    let overflows = |name: &str, extension: &str, by: Width| {
        let wide = |word: &str| format!("((_ {extension} {by}) {word})");
        bit(format!("(distinct ({name} {} {}) {})", wide(a), wide(b), wide(&binary(name))))
    };
    match op {
        Op::Not => format!("(bvnot {a})"),
        Op::Neg => format!("(bvneg {a})"),
        Op::Clz => (0..width).fold(constant(width, width.into()), |count, index| {
            format!("(ite {} {} {count})", holds(&extract(a, index, 1)), constant(width, (width - 1 - index).into()))
        }),
        Op::Popcount => (0..width).fold(zero, |count, index| {
            format!("(bvadd {count} ((_ zero_extend {}) {}))", width - 1, extract(a, index, 1))
        }),
        Op::ReverseBits => concatenate((0..width).map(|index| extract(a, index, 1))),
        Op::Extract { low, width } => extract(a, low, width),
        Op::ZeroExtend(to) => format!("((_ zero_extend {}) {a})", to - width),
        Op::SignExtend(to) => format!("((_ sign_extend {}) {a})", to - width),
        Op::Concat => binary("concat"),
        Op::Add => binary("bvadd"),
        Op::Sub => binary("bvsub"),
        Op::Mul => binary("bvmul"),
        Op::UDiv => format!("(ite (= {b} {zero}) {zero} {})", binary("bvudiv")),
        Op::SDiv => format!("(ite (= {b} {zero}) {zero} {})", binary("bvsdiv")),
        Op::URem => binary("bvurem"),
        Op::SRem => binary("bvsrem"),
        Op::And => binary("bvand"),
        Op::Or => binary("bvor"),
        Op::Xor => binary("bvxor"),
        Op::Shl => binary("bvshl"),
        Op::LShr => binary("bvlshr"),
        Op::AShr => binary("bvashr"),
        Op::Eq => bit(binary("=")),
        Op::Ult => bit(binary("bvult")),
        Op::Slt => bit(binary("bvslt")),
        Op::SAddOverflows => overflows("bvadd", "sign_extend", 1),
        Op::SSubOverflows => overflows("bvsub", "sign_extend", 1),
        Op::SMulOverflows => overflows("bvmul", "sign_extend", width),
        Op::UMulOverflows => overflows("bvmul", "zero_extend", width),
        Op::Select => format!("(ite {} {b} {c})", holds(a)),
        Op::Float(_) => unreachable!("floats have their own encoding"),
    }
}
