//! Calls to the string and mathematical libraries that compilers replace with something else.

use lockstep_semantics::bits::{Bits, mask};
use lockstep_semantics::float::{FloatOp, Rounding};
use lockstep_semantics::ir::{Access, Inst, Overlap, Value};
use lockstep_semantics::module::Effects;

use super::call::{Destination, Prepared};
use super::function::{Lowerer, Val};
use crate::ast::UnaryOp;
use crate::intrinsic::Intrinsic;
use crate::types::Ty;

/// Compilers compare no more bytes than this in line.
const MAX_INLINE_COMPARISON: u128 = 64;

/// A constant times a constant power of two, if both it and the product are normal numbers.
fn scaled_constant(number: Value, power: Value) -> Option<Value> {
    let (Value::Const(number), Value::Const(power)) = (number, power) else { return None };
    let fraction = [(32, 23), (64, 52), (128, 112)].into_iter().find(|format| format.0 == number.width())?.1;
    let infinite = mask(number.width() - 1 - fraction) as i128;
    let exponent = (number.value() >> fraction) as i128 & infinite;
    let is_normal = [exponent, exponent + power.signed()].iter().all(|exponent| (1..infinite).contains(exponent));
    let product = number.value().wrapping_add_signed(power.signed().wrapping_shl(fraction));
    is_normal.then(|| Value::Const(Bits::new(number.width(), product)))
}

impl Lowerer<'_, '_> {
    /// `None` leaves the call as it is.
    pub fn library_call(&mut self, name: &str, is_builtin: bool, call: &Prepared) -> Option<Val> {
        let word = |index| call.word(index);
        // Compilers call these three of their own accord, so they mean the same without builtins.
        match name {
            "memcpy" => self.copy(word(0), word(1), word(2)),
            "memmove" => {
                self.ir.push(Inst::Copy { to: word(0), from: word(1), length: word(2), overlap: Overlap::Any })
            }
            "memset" => {
                let byte = self.ir.extract(word(1), 0, 8);
                self.ir.push(Inst::Fill { to: word(0), byte, length: word(2) });
            }
            _ if !is_builtin => return None,
            "alloca" => return Some(self.alloca(word(0), 2 * self.types.model.pointer_bytes)),
            _ => {
                return (self.folded_string_call(name, call))
                    .or_else(|| self.copying_call(name, call))
                    .or_else(|| self.comparing_call(name, call))
                    .or_else(|| self.numeric_call(name, call))
                    .or_else(|| self.output_call(name, call));
            }
        }
        let ends = if name == "memset" { 1 } else { 2 };
        self.state_alignment(call, ends);
        Some(call.values[0])
    }

    /// Compilers take the first `ends` arguments to be aligned for the types that they had before they became `void *`.
    /// Loads whose results go unused state that.
    fn state_alignment(&mut self, call: &Prepared, ends: usize) {
        let aligns: Vec<u64> = call.args[..ends].iter().map(|arg| self.pointer_alignment(arg)).collect();
        if aligns.iter().all(|&align| align == 1) {
            return;
        }
        let (is_empty, touch, after) = (self.ir.is_zero(call.word(2)), self.ir.new_block(), self.ir.new_block());
        self.ir.branch(is_empty, after, touch);
        self.ir.switch_to(touch);
        for (index, align) in aligns.into_iter().enumerate().filter(|&(_, align)| align > 1) {
            self.touch_aligned(call.word(index), align);
        }
        self.ir.jump(after);
        self.ir.switch_to(after);
    }

    pub fn copy(&mut self, to: Value, from: Value, length: Value) {
        self.ir.push(Inst::Copy { to, from, length, overlap: Overlap::Exact });
    }

    /// Either one of `count` expansions, or the call. Whether a compiler expands depends on its target and its level.
    pub fn expanded(&mut self, call: &Prepared, count: usize, mut expand: impl FnMut(&mut Self, usize) -> Val) -> Val {
        let choices: Vec<_> = (0..count).map(|_| self.module.new_choice()).collect();
        self.choose(&choices, call.expr.ty, |this, arm| {
            if arm < count { expand(this, arm) } else { this.plain_call(call, Vec::new()) }
        })
    }

    fn count(&self, call: &Prepared, index: usize) -> Option<usize> {
        if let Value::Const(count) = call.values.get(index)?.word() { count.value().try_into().ok() } else { None }
    }

    /// Searches and comparisons of constant strings.
    fn folded_string_call(&mut self, name: &str, call: &Prepared) -> Option<Val> {
        let string = |index: usize| self.unit.constant_string(call.args.get(index)?);
        let bytes =
            |index: usize, count: usize| Some(self.unit.constant_bytes(&call.args[index])?.get(..count)?.to_vec());
        let prefix = |index: usize| Some(string(index)?.into_iter().take(self.count(call, 2)?).collect::<Vec<u8>>());
        let sought = || self.count(call, 1).map(|byte| byte as u8);
        let terminated = || Some([string(0)?, vec![0]].concat());
        let number = |value: i128| Some(Val::Scalar(self.ir.constant(self.types.width(call.expr.ty), value as u128)));
        let found = match name {
            "strlen" => return number(string(0)?.len() as i128),
            "strnlen" => return number(string(0)?.len().min(self.count(call, 1)?) as i128),
            "strncmp" | "memcmp" | "bcmp" if self.count(call, 2) == Some(0) => return number(0),
            "strcmp" => return number(string(0)?.cmp(&string(1)?) as i128),
            "strncmp" => return number(prefix(0)?.cmp(&prefix(1)?) as i128),
            "memcmp" => {
                let count = self.count(call, 2)?;
                return number(bytes(0, count)?.cmp(&bytes(1, count)?) as i128);
            }
            "strspn" | "strcspn" => {
                let set = string(1)?;
                return number(string(0)?.iter().take_while(|c| set.contains(c) == (name == "strspn")).count() as i128);
            }
            "strchr" | "index" => sought().and_then(|sought| Some(terminated()?.iter().position(|&c| c == sought)))?,
            "strrchr" | "rindex" => {
                sought().and_then(|sought| Some(terminated()?.iter().rposition(|&c| c == sought)))?
            }
            "memchr" => {
                let (haystack, sought) = (bytes(0, self.count(call, 2)?)?, sought()?);
                haystack.iter().position(|&byte| byte == sought)
            }
            "strpbrk" => string(1).and_then(|set| Some(string(0)?.iter().position(|byte| set.contains(byte))))?,
            "strstr" => {
                let (haystack, needle) = (string(0)?, string(1)?);
                (0..=haystack.len()).find(|&at| haystack[at..].starts_with(&needle))
            }
            _ => return None,
        };
        Some(Val::Scalar(found.map_or(self.size(0), |at| self.pointer_add(call.word(0), self.size(at as u64)))))
    }

    fn string_end(&mut self, string: (Value, Ty)) -> Value {
        let size_t = self.types.size_t();
        let form = self.library_form("strlen", &[string], size_t, Effects::Pure);
        let length = self.emit_call(form, Vec::new(), size_t, Destination::Value).word();
        self.pointer_add(string.0, length)
    }

    fn copying_call(&mut self, name: &str, call: &Prepared) -> Option<Val> {
        let word = |index| call.word(index);
        let length = call.args.get(1).and_then(|arg| self.unit.constant_string(arg)).map(|text| text.len() as u64);
        let zero = self.ir.constant(8, 0);
        let with_terminator = |this: &mut Self, to: Value, length: u64| this.copy(to, word(1), this.size(length + 1));
        Some(match (name, length, self.count(call, 2).map(|count| count as u64)) {
            ("bzero" | "bcopy", ..) => self.expanded(call, 1, |this, _| {
                this.ir.push(match name {
                    "bzero" => Inst::Fill { to: word(0), byte: zero, length: word(1) },
                    _ => Inst::Copy { to: word(1), from: word(0), length: word(2), overlap: Overlap::Any },
                });
                this.placeholder(call.expr.ty)
            }),
            ("mempcpy", ..) => self.expanded(call, 1, |this, _| {
                this.copy(word(0), word(1), word(2));
                Val::Scalar(this.pointer_add(word(0), word(2)))
            }),
            ("strcpy" | "stpcpy", Some(length), _) => self.expanded(call, 1, |this, _| {
                with_terminator(this, word(0), length);
                Val::Scalar(this.pointer_add(word(0), this.size(if name == "stpcpy" { length } else { 0 })))
            }),
            ("stpcpy", None, _) if call.destination == Destination::Unused => {
                let plain = self.library_form("strcpy", &[call.typed(0), call.typed(1)], call.expr.ty, Effects::Any);
                self.plain_call(call, vec![plain])
            }
            ("strncpy", Some(length), Some(count)) => self.expanded(call, 1, |this, _| {
                let copied = length.min(count);
                this.copy(word(0), word(1), this.size(copied));
                let to = this.pointer_add(word(0), this.size(copied));
                this.ir.push(Inst::Fill { to, byte: zero, length: this.size(count - copied) });
                call.values[0]
            }),
            ("strcat" | "strncat", Some(length), count) if name == "strcat" || count >= Some(length) => {
                self.expanded(call, 1, |this, _| {
                    let end = this.string_end(call.typed(0));
                    with_terminator(this, end, length);
                    call.values[0]
                })
            }
            ("strchr" | "strrchr", ..) if self.count(call, 1) == Some(0) => {
                self.expanded(call, 1, |this, _| Val::Scalar(this.string_end(call.typed(0))))
            }
            _ => return None,
        })
    }

    /// Comparisons of a few bytes. An expansion gives the difference of the first unequal pair, or only its sign.
    fn comparing_call(&mut self, name: &str, call: &Prepared) -> Option<Val> {
        let literal = || call.args[..2].iter().filter_map(|arg| Some(self.unit.constant_string(arg)?.len() + 1)).min();
        let (count, stops_at_zero) = match name {
            "memcmp" | "bcmp" => (self.count(call, 2)?, false),
            "strcmp" => (literal()?, true),
            "strncmp" => (self.count(call, 2)?.min(literal().unwrap_or(usize::MAX)), true),
            _ => return None,
        };
        if count as u128 > if stops_at_zero { 4 } else { MAX_INLINE_COMPARISON } {
            return None;
        }
        Some(self.expanded(call, 2, |this, arm| {
            let (end, difference) = (this.ir.new_block(), this.ir.new_var(32, None));
            for offset in 0..count as u64 {
                let [a, b] = [0, 1].map(|index| {
                    let address = this.pointer_add(call.word(index), this.size(offset));
                    let byte = this.ir.load(address, 8, Access::PLAIN);
                    this.ir.resize(byte, 32, false)
                });
                let (step, mut goes_on, next) = (this.ir.sub(a, b), this.ir.eq(a, b), this.ir.new_block());
                this.ir.set(difference, step);
                if stops_at_zero {
                    let more = this.ir.ne(a, this.ir.constant(32, 0));
                    goes_on = this.ir.and(goes_on, more);
                }
                this.ir.branch(goes_on, next, end);
                this.enter(next);
            }
            this.fall_into(end);
            let (difference, zero) = (this.ir.get(difference), this.ir.constant(32, 0));
            if arm == 0 {
                return Val::Scalar(difference);
            }
            let signs = [this.ir.slt(zero, difference), this.ir.slt(difference, zero)];
            let [positive, negative] = signs.map(|holds| this.ir.resize(holds, 32, false));
            Val::Scalar(this.ir.sub(positive, negative))
        }))
    }

    fn numeric_call(&mut self, name: &str, call: &Prepared) -> Option<Val> {
        let (ty, words) = (call.expr.ty, call.values.iter().map(|value| value.word()).collect::<Vec<_>>());
        let x = *words.first()?;
        let round = |this: &mut Self, rounding| this.ir.float(FloatOp::RoundToIntegral(rounding), &[x]);
        let in_line = match name {
            "fabs" => return Some(self.intrinsic(Intrinsic::FloatAbs, &words, ty)),
            "copysign" => return Some(self.intrinsic(Intrinsic::CopySign, &words, ty)),
            "creal" | "cimag" => return Some(Val::Scalar(self.parts(call.values[0])[usize::from(name == "cimag")])),
            "conj" => {
                let [real, imaginary] = self.parts(call.values[0]);
                return Some(Val::Complex([real, self.unary(UnaryOp::Negate, imaginary, ty)]));
            }
            "abs" | "labs" | "llabs" | "imaxabs" => self.intrinsic(Intrinsic::Abs, &words, ty).word(),
            "ffs" | "ffsl" | "ffsll" => self.intrinsic(Intrinsic::FirstSet, &words, ty).word(),
            "isdigit" | "isascii" => {
                let (first, count) = if name == "isdigit" { (b'0', 10) } else { (0, 128) };
                let distance = self.ir.add_constant(x, -i128::from(first));
                let holds = self.ir.ult(distance, self.ir.constant(32, count));
                self.ir.resize(holds, 32, false)
            }
            "toascii" => self.ir.and(x, self.ir.constant(32, 0x7f)),
            "floor" => round(self, Rounding::Down),
            "ceil" => round(self, Rounding::Up),
            "trunc" => round(self, Rounding::TowardZero),
            "round" => round(self, Rounding::NearestAway),
            "rint" | "nearbyint" | "roundeven" => round(self, Rounding::NearestEven),
            "lround" | "llround" | "lrint" | "llrint" => {
                let rounding = if name.ends_with("round") { Rounding::NearestAway } else { Rounding::NearestEven };
                self.ir.float(FloatOp::ToInt { signed: true, to: self.types.width(ty), rounding }, &[x])
            }
            "fma" => self.ir.float(FloatOp::Fma, &words),
            "ldexp" | "scalbn" => scaled_constant(x, words[1])?,
            "fmin" | "fmax" => self.extreme(name == "fmin", x, words[1]),
            "sqrt" if self.ir.width(x) < 128 => return Some(self.square_root(call)),
            _ => return None,
        };
        let choice = self.module.habit(&format!("{name} of {} bits in line", self.ir.width(x)));
        Some(self.choose(&[choice], ty, |this, arm| {
            if arm == 0 { Val::Scalar(in_line) } else { this.plain_call(call, Vec::new()) }
        }))
    }

    /// As ARM's instructions have it: a NaN loses to a number, and -0 is less than +0.
    fn extreme(&mut self, least: bool, a: Value, b: Value) -> Value {
        let mut result = if least { self.ir.or(a, b) } else { self.ir.and(a, b) };
        for (x, y) in [(a, b), (b, a)] {
            let wins = self.ir.float(FloatOp::Less, &if least { [x, y] } else { [y, x] });
            let is_missing = self.ir.float(FloatOp::Unordered, &[y, y]);
            let chosen = self.ir.or(wins, is_missing);
            result = self.ir.select(chosen, x, result);
        }
        result
    }

    /// To set `errno`, GCC calls the library for a negative argument and Clang for a result that is a NaN.
    fn square_root(&mut self, call: &Prepared) -> Val {
        let (x, ty) = (call.word(0), call.expr.ty);
        let root = self.ir.float(FloatOp::Sqrt, &[x]);
        let ways =
            ["negative", "never", "NaN"].map(|when| self.module.habit(&format!("sqrt {}: {when}", self.ir.width(x))));
        self.choose(&ways, ty, |this, arm| {
            let calls = match arm {
                0 => this.ir.float(FloatOp::Less, &[x, this.ir.constant_like(x, 0)]),
                2 => this.ir.float(FloatOp::Unordered, &[root, root]),
                _ => this.ir.constant(1, (arm == 3).into()),
            };
            this.either(
                calls,
                ty,
                |this, calls| if calls { this.plain_call(call, Vec::new()) } else { Val::Scalar(root) },
            )
        })
    }
}
