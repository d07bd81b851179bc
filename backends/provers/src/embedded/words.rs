//! The operations on words as circuits. A word has its least significant bit first.

use lockstep_semantics::float::{FloatOp, infinity};
use lockstep_semantics::op::Op;

use super::circuit::{Circuit, FALSE, Lit, TRUE};

pub type Word = Vec<Lit>;

pub fn constant(width: usize, value: u128) -> Word {
    (0..width).map(|bit| if value >> bit & 1 == 1 { TRUE } else { FALSE }).collect()
}

fn complement(a: &[Lit]) -> Word {
    a.iter().map(|bit| -bit).collect()
}

fn extended(a: &[Lit], width: usize, signed: bool) -> Word {
    let fill = if signed { a[a.len() - 1] } else { FALSE };
    a.iter().copied().chain(std::iter::repeat(fill)).take(width).collect()
}

fn shifted_left(a: &[Lit], count: usize) -> Word {
    std::iter::repeat_n(FALSE, count).chain(a.iter().copied()).take(a.len()).collect()
}

/// Adding the sign bit turns signed order into unsigned order.
fn biased(a: &[Lit]) -> Word {
    let mut biased = a.to_vec();
    biased[a.len() - 1] *= -1;
    biased
}

impl Circuit {
    /// `None` for floating-point arithmetic, which has no circuit.
    pub fn operation(&mut self, op: Op, operands: &[&[Lit]]) -> Option<Word> {
        let (a, b) = (operands[0], operands[operands.len().min(2) - 1]);
        let (width, top) = (a.len(), a.len() - 1);
        Some(match op {
            Op::Not => complement(a),
            Op::Neg => self.negated_if(TRUE, a),
            Op::Clz => (0..width).fold(constant(width, width as u128), |count, bit| {
                self.select(a[bit], &constant(width, (top - bit) as u128), &count)
            }),
            Op::Popcount => a.iter().fold(constant(width, 0), |count, &bit| self.add(&count, &constant(width, 0), bit)),
            Op::ReverseBits => a.iter().rev().copied().collect(),
            Op::Extract { low, width } => a[low as usize..(low + width) as usize].to_vec(),
            Op::ZeroExtend(to) => extended(a, to as usize, false),
            Op::SignExtend(to) => extended(a, to as usize, true),
            Op::Concat => [b, a].concat(),
            Op::Add => self.add(a, b, FALSE),
            Op::Sub => self.add(a, &complement(b), TRUE),
            Op::Mul => self.multiply(a, b),
            Op::UDiv => self.divide(a, b).0,
            Op::URem => self.divide(a, b).1,
            Op::SDiv | Op::SRem => {
                let (x, y) = (self.negated_if(a[top], a), self.negated_if(b[top], b));
                let ((quotient, remainder), opposite) = (self.divide(&x, &y), self.xor(a[top], b[top]));
                if op == Op::SDiv { self.negated_if(opposite, &quotient) } else { self.negated_if(a[top], &remainder) }
            }
            Op::And => self.zip(a, b, Self::and),
            Op::Or => self.zip(a, b, Self::or),
            Op::Xor => self.zip(a, b, Self::xor),
            Op::Shl | Op::LShr | Op::AShr => self.shift(op, a, b),
            Op::Eq => vec![self.equal(a, b)],
            Op::Ult => vec![self.less(a, b)],
            Op::Slt => vec![self.less(&biased(a), &biased(b))],
            Op::SAddOverflows | Op::SSubOverflows => {
                let (b, carry) = if op == Op::SAddOverflows { (b.to_vec(), FALSE) } else { (complement(b), TRUE) };
                let sum = self.add(a, &b, carry);
                let (opposite, changed) = (self.xor(a[top], b[top]), self.xor(a[top], sum[top]));
                vec![self.and(-opposite, changed)]
            }
            Op::SMulOverflows | Op::UMulOverflows => {
                let signed = op == Op::SMulOverflows;
                let product = self.multiply(&extended(a, 2 * width, signed), &extended(b, 2 * width, signed));
                vec![-self.equal(&product, &extended(&product[..width], 2 * width, signed))]
            }
            Op::Select => self.select(a[0], b, operands[2]),
            Op::Float(op @ (FloatOp::Equal | FloatOp::Less | FloatOp::Unordered)) => {
                vec![self.compare_floats(op, a, b)]
            }
            Op::Float(_) => return None,
        })
    }

    /// Adds `a` times a constant, with as few additions and subtractions as there can be.
    pub fn add_multiple(&mut self, sum: &[Lit], a: &[Lit], mut factor: u128) -> Word {
        let mut sum = sum.to_vec();
        for shift in 0..a.len() {
            if factor & 3 == 3 {
                sum = self.add(&sum, &complement(&shifted_left(a, shift)), TRUE);
                factor = factor.wrapping_add(1);
            } else if factor & 1 == 1 {
                sum = self.add(&sum, &shifted_left(a, shift), FALSE);
            }
            factor >>= 1;
        }
        sum
    }

    pub fn add(&mut self, a: &[Lit], b: &[Lit], mut carry: Lit) -> Word {
        self.zip(a, b, |circuit, x, y| {
            let half = circuit.xor(x, y);
            let sum = circuit.xor(half, carry);
            carry = circuit.majority(x, y, carry);
            sum
        })
    }

    pub fn select(&mut self, condition: Lit, then: &[Lit], otherwise: &[Lit]) -> Word {
        self.zip(then, otherwise, |circuit, x, y| circuit.mux(condition, x, y))
    }

    pub fn equal(&mut self, a: &[Lit], b: &[Lit]) -> Lit {
        let same = self.zip(a, b, |circuit, x, y| -circuit.xor(x, y));
        self.all(&same)
    }

    /// The byte of a table at an address. Beyond the table it is zero.
    pub fn lookup(&mut self, table: &[u8], address: &[Lit]) -> Word {
        let Some((&top, rest)) = address.split_last().filter(|_| table.iter().any(|&byte| byte != 0)) else {
            return constant(8, table.first().copied().unwrap_or(0).into());
        };
        let (low, high) = table.split_at(table.len().min(1 << rest.len().min(40)));
        match top {
            TRUE => self.lookup(high, rest),
            FALSE => self.lookup(low, rest),
            _ => {
                let (high, low) = (self.lookup(high, rest), self.lookup(low, rest));
                self.select(top, &high, &low)
            }
        }
    }

    fn zip(&mut self, a: &[Lit], b: &[Lit], mut gate: impl FnMut(&mut Self, Lit, Lit) -> Lit) -> Word {
        a.iter().zip(b).map(|(&x, &y)| gate(self, x, y)).collect()
    }

    fn less(&mut self, a: &[Lit], b: &[Lit]) -> Lit {
        a.iter().zip(b).fold(FALSE, |borrow, (&x, &y)| self.majority(-x, y, borrow))
    }

    fn negated_if(&mut self, condition: Lit, a: &[Lit]) -> Word {
        let flipped: Word = a.iter().map(|&bit| self.xor(bit, condition)).collect();
        self.add(&flipped, &constant(a.len(), 0), condition)
    }

    fn multiply(&mut self, a: &[Lit], b: &[Lit]) -> Word {
        let mut product = vec![FALSE; a.len()];
        for (shift, &bit) in b.iter().enumerate().filter(|(_, bit)| **bit != FALSE) {
            let row: Word = shifted_left(a, shift).iter().map(|&x| self.and(x, bit)).collect();
            product = self.add(&product, &row, FALSE);
        }
        product
    }

    fn divide(&mut self, a: &[Lit], b: &[Lit]) -> (Word, Word) {
        let width = a.len();
        let (nonzero, divisor) = (-self.all(&complement(b)), extended(b, width + 1, false));
        let (mut quotient, mut remainder) = (vec![FALSE; width], vec![FALSE; width + 1]);
        for bit in (0..width).rev() {
            remainder = shifted_left(&remainder, 1);
            remainder[0] = a[bit];
            let (fits, reduced) = (-self.less(&remainder, &divisor), self.add(&remainder, &complement(&divisor), TRUE));
            quotient[bit] = self.and(fits, nonzero);
            remainder = self.select(fits, &reduced, &remainder);
        }
        remainder.truncate(width);
        (quotient, remainder)
    }

    fn shift(&mut self, op: Op, a: &[Lit], count: &[Lit]) -> Word {
        let width = a.len();
        let fill = if op == Op::AShr { a[width - 1] } else { FALSE };
        let (stages, beyond) = count.split_at(width.next_power_of_two().trailing_zeros() as usize);
        let mut word = a.to_vec();
        for (stage, &bit) in stages.iter().enumerate() {
            let moved: Word = match op {
                Op::Shl => shifted_left(&word, 1 << stage),
                _ => (0..width).map(|index| word.get(index + (1 << stage)).copied().unwrap_or(fill)).collect(),
            };
            word = self.select(bit, &moved, &word);
        }
        let in_range = self.all(&complement(beyond));
        self.select(in_range, &word, &vec![fill; width])
    }

    fn compare_floats(&mut self, op: FloatOp, a: &[Lit], b: &[Lit]) -> Lit {
        let top = a.len() - 1;
        let (x, y, infinite) = (&a[..top], &b[..top], constant(top, infinity(a.len() as u32)));
        let (a_nan, b_nan) = (self.less(&infinite, x), self.less(&infinite, y));
        let unordered = self.or(a_nan, b_nan);
        let (a_zero, b_zero) = (self.all(&complement(x)), self.all(&complement(y)));
        let zeros = self.and(a_zero, b_zero);
        let holds = match op {
            FloatOp::Unordered => return unordered,
            FloatOp::Equal => {
                let same = self.equal(a, b);
                self.or(same, zeros)
            }
            _ => {
                let (smaller, larger) = (self.less(x, y), self.less(y, x));
                let (if_negative, if_positive) = (self.or(-b[top], larger), self.and(-b[top], smaller));
                let below = self.mux(a[top], if_negative, if_positive);
                self.and(below, -zeros)
            }
        };
        self.and(holds, -unordered)
    }
}
