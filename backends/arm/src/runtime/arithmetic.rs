//! Integer and floating-point arithmetic, under the names of libgcc and of the ARM run-time ABI.

use lockstep_semantics::bits::Width;
use lockstep_semantics::float::Rounding;
use lockstep_semantics::ir::Fault;
use lockstep_semantics::op::Op;

use super::{Call, Helper, helper};
use crate::meaning::{Bv, floats, integers};
use crate::program::Target;
use crate::registers::{FLAGS, general};

pub fn find(name: &str, target: Target) -> Option<Helper> {
    match name.strip_prefix("__aeabi_") {
        Some(name) if !target.is_64() => run_time_abi(name),
        Some(_) => None,
        None if name == "__gnu_h2f_ieee" && !target.is_64() => conversion(16, 32),
        None => libgcc(name.strip_prefix("__")?, target),
    }
}

/// A machine mode in one of libgcc's names.
#[derive(Clone, Copy)]
enum Mode {
    Integer(Width),
    Float(Width),
}

/// Takes the mode from the end of a name.
fn split_mode(name: &str, target: Target) -> Option<(&str, Mode)> {
    let (rest, mode) = name.split_at_checked(name.len().checked_sub(2)?)?;
    let mode = match mode {
        "si" => Mode::Integer(32),
        "di" => Mode::Integer(64),
        "sf" => Mode::Float(32),
        "df" => Mode::Float(64),
        "ti" if target.is_64() => Mode::Integer(128),
        "hf" if target.is_64() => Mode::Float(16),
        "tf" if target.is_64() => Mode::Float(128),
        _ => return None,
    };
    Some((rest, mode))
}

/// Names are an operation, one or two modes, and mostly the number of operands with the result.
fn libgcc(name: &str, target: Target) -> Option<Helper> {
    use Mode::{Float, Integer};
    let (stem, digit) = name.split_at(name.trim_end_matches(['2', '3']).len());
    let (operation, last) = split_mode(stem, target)?;
    match (split_mode(operation, target), last, digit) {
        (Some(("extend" | "trunc", Float(from))), Float(to), "2") => conversion(from, to),
        (Some((operation @ ("fix" | "fixuns"), Float(from))), Integer(to), "") => {
            to_integer(from, to, operation == "fix")
        }
        (Some((operation @ ("float" | "floatun"), Integer(from))), Float(to), "") => {
            from_integer(from, to, operation == "float")
        }
        (None, Integer(width), "2" | "3") if matches!(operation, "addv" | "subv" | "mulv" | "negv") => {
            trapping(operation, width)
        }
        (None, Integer(width), "2") => bit_count(operation, width),
        (None, Integer(width), "3") => integer_operation(operation, width),
        (None, Float(width), "2") => ordering(operation, width),
        (None, Float(width), "3") => float_operation(operation, width),
        _ => None,
    }
}

fn run_time_abi(name: &str) -> Option<Helper> {
    let float = |letter: &str| [("h", 16), ("f", 32), ("d", 64)].into_iter().find(|it| it.0 == letter).map(|it| it.1);
    let integer = |name: &str| match name {
        "i" | "ui" => Some((32, name == "i")),
        "l" | "ul" => Some((64, name == "l")),
        _ => None,
    };
    match name {
        "idiv" => integer_operation("div", 32),
        "uidiv" => integer_operation("udiv", 32),
        "lmul" => integer_operation("mul", 64),
        "llsl" => integer_operation("ashl", 64),
        "llsr" => integer_operation("lshr", 64),
        "lasr" => integer_operation("ashr", 64),
        "lcmp" | "ulcmp" => three_way_comparison(name == "lcmp"),
        _ if let Some((width, signed)) = name.strip_suffix("divmod").and_then(integer) => helper(move |call| {
            let (a, b) = division_operands(call, width);
            call.give_integer(integers::divide(a, b, signed));
            call.give_integer(remainder(a, b, signed));
        }),
        _ if let Some((from, to)) = name.split_once('2') => match (float(from), float(to)) {
            (Some(from), Some(to)) => conversion(from, to),
            (Some(from), None) => integer(to.strip_suffix('z')?).and_then(|(to, signed)| to_integer(from, to, signed)),
            (None, to) => integer(from).zip(to).and_then(|((from, signed), to)| from_integer(from, to, signed)),
        },
        _ if let Some((letter, test)) = name.strip_prefix('c').and_then(|name| name.split_at_checked(1)) => {
            comparison_in_flags(test, float(letter)?)
        }
        _ => {
            let (letter, operation) = name.split_at_checked(1)?;
            match operation.strip_prefix("cmp") {
                Some(test) => predicate(test, float(letter)?),
                None => float_operation(operation, float(letter)?),
            }
        }
    }
}

/// What GCC calls under `-ftrapv`.
fn trapping(operation: &str, width: Width) -> Option<Helper> {
    let (plain, overflows) = match operation {
        "addv" => (Op::Add, Op::SAddOverflows),
        "mulv" => (Op::Mul, Op::SMulOverflows),
        _ => (Op::Sub, Op::SSubOverflows),
    };
    let negates = operation == "negv";
    helper(move |call| {
        let a = if negates { call.ir.constant(width, 0) } else { call.integer(width) };
        let b = call.integer(width);
        let goes_on = call.ir.fork(a.binary(overflows, b));
        lockstep_system::trap_in_object(&mut call.ir.builder());
        call.ir.builder().switch_to(goes_on);
        call.give_integer(a.binary(plain, b));
    })
}

/// What a division by zero does is the platform's choice.
fn division_operands<'a>(call: &Call<'a>, width: Width) -> (Bv<'a>, Bv<'a>) {
    let (a, b) = (call.integer(width), call.integer(width));
    let defined = !b.equals(0);
    call.ir.builder().guard(defined.value, Fault::Division);
    (a, b)
}

fn remainder<'a>(a: Bv<'a>, b: Bv<'a>, signed: bool) -> Bv<'a> {
    a.binary(if signed { Op::SRem } else { Op::URem }, b)
}

fn integer_operation(operation: &str, width: Width) -> Option<Helper> {
    let op = match operation {
        "mul" => Op::Mul,
        "div" => Op::SDiv,
        "udiv" => Op::UDiv,
        "mod" => Op::SRem,
        "umod" => Op::URem,
        "ashl" => Op::Shl,
        "lshr" => Op::LShr,
        "ashr" => Op::AShr,
        _ => return None,
    };
    helper(move |call| {
        call.give_integer(match op {
            Op::Mul => call.integer(width) * call.integer(width),
            Op::Shl | Op::LShr | Op::AShr => {
                let (a, amount) = (call.integer(width), call.integer(32));
                amount.ult(width).select(a.binary(op, amount.zext(width)), call.ir.arbitrary(width))
            }
            _ => {
                let (a, b) = division_operands(call, width);
                a.binary(op, b)
            }
        });
    })
}

fn three_way_comparison(signed: bool) -> Option<Helper> {
    helper(move |call| {
        let (a, b) = (call.integer(64), call.integer(64));
        call.give_integer(b.less(a, signed).zext(32) - a.less(b, signed).zext(32));
    })
}

fn bit_count(operation: &str, width: Width) -> Option<Helper> {
    fn trailing_zeros(a: Bv) -> Bv {
        a.unary(Op::ReverseBits).unary(Op::Clz)
    }
    let (count, defined_for_zero): (fn(Bv) -> Bv, bool) = match operation {
        "clz" => (|a| a.unary(Op::Clz), false),
        "ctz" => (trailing_zeros, false),
        "ffs" => (|a| a.equals(0).select(a, trailing_zeros(a) + 1), true),
        "clrsb" => (integers::leading_sign_bits, true),
        "popcount" => (|a| a.unary(Op::Popcount), true),
        "parity" => (|a| a.unary(Op::Popcount) & 1, true),
        "bswap" => return helper(move |call| call.give_integer(integers::reverse(call.integer(width), 8, width))),
        _ => return None,
    };
    helper(move |call| {
        let a = call.integer(width);
        let count = count(a).low(32);
        call.give_integer(if defined_for_zero { count } else { a.equals(0).select(call.ir.arbitrary(32), count) });
    })
}

type Binary = for<'a> fn(Bv<'a>, Bv<'a>) -> Bv<'a>;

fn float_operation(operation: &str, width: Width) -> Option<Helper> {
    let op: Binary = match operation {
        "add" => floats::add,
        "sub" => floats::subtract,
        "rsub" => |a, b| floats::subtract(b, a),
        "mul" => floats::multiply,
        "div" => floats::divide,
        "neg" => |a, _| floats::negate(a),
        _ => return None,
    };
    helper(move |call| call.give_float(op(call.float(width), call.float(width))))
}

/// Gives 0 or 1.
fn predicate(test: &str, width: Width) -> Option<Helper> {
    let holds: Binary = match test {
        "eq" => floats::equal,
        "lt" => floats::less,
        "le" => floats::at_most,
        "gt" => |a, b| floats::less(b, a),
        "ge" => |a, b| floats::at_most(b, a),
        "un" => floats::unordered,
        _ => return None,
    };
    helper(move |call| call.give_integer(holds(call.float(width), call.float(width)).zext(call.word())))
}

/// Gives a number that compares with zero as the name says if the operands do.
fn ordering(test: &str, width: Width) -> Option<Helper> {
    let unordered_is_less = match test {
        "eq" | "ne" | "lt" | "le" | "cmp" => false,
        "gt" | "ge" => true,
        "unord" => return predicate("un", width),
        _ => return float_operation(test, width).filter(|_| test == "neg"),
    };
    helper(move |call| {
        let (a, b) = (call.float(width), call.float(width));
        let below = if unordered_is_less { !floats::at_most(b, a) } else { floats::less(a, b) };
        call.give_integer(below.select(call.ir.constant(call.word(), -1), (!floats::equal(a, b)).zext(call.word())));
    })
}

/// Sets Z and C as a comparison would, and preserves the argument registers.
fn comparison_in_flags(test: &str, width: Width) -> Option<Helper> {
    let reversed = test == "rcmple";
    helper(move |call| {
        let (a, b) = (call.float(width), call.float(width));
        let flags = if reversed { floats::compare(b, a) } else { floats::compare(a, b) };
        (1..=2).for_each(|index| call.set(FLAGS[index], flags[index]));
        (0..4).for_each(|number| call.preserve(general(number)));
    })
    .filter(|_| matches!(test, "cmpeq" | "cmple" | "rcmple"))
}

fn conversion(from: Width, to: Width) -> Option<Helper> {
    helper(move |call| call.give_float(floats::convert(call.float(from), to)))
}

fn to_integer(from: Width, to: Width, signed: bool) -> Option<Helper> {
    helper(move |call| call.give_integer(floats::to_integer(call.float(from), to, signed, Rounding::TowardZero)))
}

fn from_integer(from: Width, to: Width, signed: bool) -> Option<Helper> {
    helper(move |call| call.give_float(floats::from_integer(call.integer(from), to, signed)))
}
