//! The functions whose names start with `__builtin_`.

use lockstep_semantics::bits::mask;
use lockstep_semantics::float::{default_nan, infinity};
use lockstep_syntax::Span;

use super::{Parser, Result, invalid, unsupported};
use crate::ast::{BinaryOp, Builtin, Expr, ExprKind};
use crate::intrinsic::Intrinsic;
use crate::lexer::Tok;
use crate::library::LibraryFunction;
use crate::types::{Kind, Quals, Ty};

/// The operation, its parameters' types and its result's.
fn integer_intrinsic(name: &str) -> Option<(Intrinsic, Vec<Ty>, Ty)> {
    let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let exact = [("8", Ty::UCHAR), ("16", Ty::USHORT), ("32", Ty::UINT), ("64", Ty::ULONG_LONG), ("128", Ty::UINT128)];
    if let Some((_, ty)) = exact.into_iter().find(|exact| exact.0 == &name[stem.len()..]) {
        return match stem {
            "bswap" => Some((Intrinsic::SwapBytes, vec![ty], ty)),
            "bitreverse" => Some((Intrinsic::ReverseBits, vec![ty], ty)),
            "rotateleft" | "rotateright" => Some((Intrinsic::Rotate { left: stem == "rotateleft" }, vec![ty; 2], ty)),
            _ => None,
        };
    }
    let suffixes = [("ll", Ty::ULONG_LONG), ("l", Ty::ULONG), ("imax", Ty::ULONG_LONG), ("", Ty::UINT)];
    let (stem, ty) = suffixes.into_iter().find_map(|(suffix, ty)| Some((name.strip_suffix(suffix)?, ty)))?;
    let intrinsic = match stem {
        "clz" => Intrinsic::LeadingZeros,
        "ctz" => Intrinsic::TrailingZeros,
        "clrsb" => Intrinsic::RedundantSignBits,
        "ffs" => Intrinsic::FirstSet,
        "popcount" => Intrinsic::Popcount,
        "parity" => Intrinsic::Parity,
        "abs" => return Some((Intrinsic::Abs, vec![Ty::INT], Ty::INT)),
        "labs" => return Some((Intrinsic::Abs, vec![Ty::LONG], Ty::LONG)),
        "llabs" | "imaxabs" => return Some((Intrinsic::Abs, vec![Ty::LONG_LONG], Ty::LONG_LONG)),
        _ => return None,
    };
    Some((intrinsic, vec![ty], Ty::INT))
}

/// The name without the suffix that gives a floating type, and that type.
fn float_stem(name: &str) -> Option<(&str, Ty)> {
    let stems = ["inf", "huge_val", "nan", "nans", "fabs", "copysign", "isnan", "isinf", "finite", "signbit"];
    stems.into_iter().find_map(|stem| match name.strip_prefix(stem)? {
        "f16" => Some((stem, Ty::HALF)),
        "f" | "f32" => Some((stem, Ty::FLOAT)),
        "" | "f64" | "f32x" => Some((stem, Ty::DOUBLE)),
        "l" | "q" | "f64x" | "f128" => Some((stem, Ty::LONG_DOUBLE)),
        _ => None,
    })
}

/// The operation of a checked builtin, and the type that its name gives the operands.
fn checked_operation(name: &str) -> Option<(BinaryOp, Option<Ty>)> {
    let name = name.strip_suffix("_overflow").or(name.strip_suffix("_overflow_p"))?;
    let operations = [("add", BinaryOp::Add), ("sub", BinaryOp::Sub), ("mul", BinaryOp::Mul)];
    operations.into_iter().find_map(|(word, op)| match name.split_once(word)? {
        ("", "") => Some((op, None)),
        (sign @ ("s" | "u"), longs @ ("" | "l" | "ll")) => {
            Some((op, Some(Ty::integer(3 + longs.len() as u8, sign == "s"))))
        }
        _ => None,
    })
}

impl<'s> Parser<'s> {
    /// Reads the arguments of a call to `full_name`.
    pub(super) fn builtin(&mut self, full_name: &'s str, start: Span) -> Result<Expr> {
        let Some(name) = full_name.strip_prefix("__builtin_") else { return self.atomic_builtin(full_name, start) };
        let known = match name {
            "offsetof" => Some(self.parenthesised(Self::offset_of)?),
            "va_arg" => Some(self.parenthesised(Self::va_arg)?),
            "types_compatible_p" => {
                let types = self.parenthesised(|parser| parser.comma_separated(Self::type_name))?;
                let same = matches!(types[..], [a, b] if self.types().compatible(a, b));
                Some(self.integer(same.into(), Ty::INT, start))
            }
            "convertvector" | "bit_cast" | "has_attribute" => {
                let named = self.skip_balanced()?;
                self.function.iter_mut().for_each(|function| function.mentions.extend(&named));
                None
            }
            _ => {
                let args = self.arguments()?;
                self.builtin_call(name, args, self.cursor.since(start))?
            }
        };
        Ok(known.unwrap_or_else(|| self.unsupported_expr(format!("`{full_name}`"), Ty::UNKNOWN, start)))
    }

    fn offset_of(&mut self) -> Result<Expr> {
        let (span, ty) = (self.cursor.span(), self.type_name()?);
        self.expect(Tok::Comma)?;
        let (size_t, pointer) = (self.types().size_t(), self.unit.types.pointer_to(ty));
        let origin = self.dereference(self.integer(0, pointer, span))?;
        let mut place = self.member(origin)?;
        while !self.cursor.at(Tok::RightParen) {
            self.cursor.enter()?;
            place = if self.cursor.eat(Tok::LeftBracket) {
                let index = self.expression()?;
                self.expect(Tok::RightBracket)?;
                self.subscript(place, index)?
            } else {
                self.cursor.expect(Tok::Dot, "`.`, `[` or `)`")?;
                self.member(place)?
            };
        }
        let address = self.address_of(place);
        Ok(match self.unit.constant_bits(&address) {
            Some(offset) => self.integer(offset.signed(), size_t, span),
            None => self.unsupported_expr("`offsetof` that is not constant", size_t, span),
        })
    }

    fn va_list_address(&mut self, list: Expr) -> Result<Expr> {
        if list.ty.bare() != self.va_list {
            return self.mistyped(list, "a `va_list`");
        }
        Ok(self.address_of(list))
    }

    fn va_arg(&mut self) -> Result<Expr> {
        let (list, outer) = (self.assignment()?, self.pending_lengths.len());
        self.expect(Tok::Comma)?;
        let (span, ty) = (list.span, self.type_name()?.bare());
        if self.types().size(ty).is_none() || self.types().is_array(ty) || ty.is_void() {
            return unsupported(span, "`va_arg` of a type without a constant size");
        }
        let value = Expr::new(ExprKind::Builtin(Builtin::VaArg, vec![self.va_list_address(list)?]), ty, span);
        Ok(self.after_lengths(outer, value))
    }

    pub(super) fn exactly<const N: usize>(&self, args: Vec<Expr>, span: Span) -> Result<[Expr; N]> {
        args.try_into().or_else(|args: Vec<_>| invalid(span, format!("expected {N} arguments, found {}", args.len())))
    }

    /// Converts each argument to its parameter's type.
    pub(super) fn applied(
        &mut self,
        builtin: Builtin,
        args: Vec<Expr>,
        params: &[Ty],
        result: Ty,
        span: Span,
    ) -> Result<Expr> {
        if args.len() != params.len() {
            return invalid(span, format!("expected {} arguments, found {}", params.len(), args.len()));
        }
        let args = args.into_iter().zip(params).map(|(arg, &ty)| self.convert(arg, ty)).collect::<Result<_>>()?;
        Ok(Expr::new(ExprKind::Builtin(builtin, args), result, span))
    }

    /// `value`, after any side effects of the others.
    pub(super) fn after(&mut self, others: Vec<Expr>, value: Expr) -> Expr {
        others.into_iter().filter(Expr::has_side_effects).rfold(value, |value, other| self.comma(other, value))
    }

    pub(super) fn nothing(&mut self, span: Span) -> Result<Expr> {
        self.convert(self.integer(0, Ty::INT, span), Ty::VOID)
    }

    /// `None` if the builtin is not known.
    fn builtin_call(&mut self, name: &'s str, mut args: Vec<Expr>, span: Span) -> Result<Option<Expr>> {
        let (size_t, pointer) = (self.types().size_t(), self.unit.types.pointer_to(Ty::VOID));
        let constant = |index: usize| self.unit.constant_integer(args.get(index)?);
        let power_of_two = constant(1).filter(|value| value.count_ones() == 1 && *value < 1 << 31).map(|n| n as u64);
        Ok(Some(match (name, args.len(), power_of_two) {
            ("expect" | "expect_with_probability" | "unpredictable", 1.., _) => {
                let value = self.convert(args.remove(0), Ty::LONG)?;
                self.after(args, value)
            }
            // The second argument is for runs that the processor only guesses at.
            ("speculation_safe_value", 1 | 2, _) => {
                let value = self.rvalue(args.remove(0));
                self.after(args, value)
            }
            ("choose_expr", 3, _) => {
                let condition = self.rvalue(args.remove(0));
                let Some(condition) = self.unit.constant_integer(&condition) else { return Ok(None) };
                args.swap_remove(usize::from(condition == 0))
            }
            ("constant_p", 1, _) => {
                let value = self.rvalue(args.remove(0));
                let is_string = value.addressed_global().is_some() && self.unit.constant_string(&value).is_some();
                let is_constant = self.unit.constant_bits(&value).is_some() || is_string;
                if is_constant || value.has_side_effects() || !self.types().is_arithmetic(value.ty) {
                    self.integer(is_constant.into(), Ty::INT, span)
                } else {
                    self.applied(Builtin::MayBeConstant, args, &[], Ty::INT, span)?
                }
            }
            ("classify_type", 1, _) => {
                let value = self.rvalue(args.remove(0));
                let class = match self.types().kind(value.ty) {
                    Kind::Bool | Kind::Int { .. } | Kind::Enum(_) => 1,
                    Kind::Pointer(_) => 5,
                    Kind::Float(_) => 8,
                    Kind::Complex(_) => 9,
                    Kind::Record(id) => 12 + i128::from(self.types().records[id.index()].is_union),
                    _ => return Ok(None),
                };
                self.integer(class, Ty::INT, span)
            }
            ("unreachable", ..) => self.applied(Builtin::Unreachable, args, &[], Ty::VOID, span)?,
            ("trap", ..) => self.applied(Builtin::Trap, args, &[], Ty::VOID, span)?,
            ("assume", 1, _) if !args[0].has_side_effects() => {
                let never = self.applied(Builtin::Unreachable, Vec::new(), &[], Ty::VOID, span)?;
                let nothing = self.nothing(span)?;
                self.conditional(args.remove(0), Some(nothing), never)?
            }
            ("assume_aligned", 2 | 3, Some(align)) => {
                args.remove(1);
                args.resize(2, self.integer(0, size_t, span));
                self.applied(Builtin::AssumeAligned(align), args, &[pointer, size_t], pointer, span)?
            }
            ("prefetch" | "va_end" | "sat_imm_check", ..) => {
                let nothing = self.nothing(span)?;
                self.after(args, nothing)
            }
            ("alloca", ..) => {
                let align = 2 * self.types().model.pointer_bytes;
                self.applied(Builtin::Alloca(align), args, &[size_t], pointer, span)?
            }
            ("alloca_with_align", 2, Some(bits @ 8..)) => {
                args.pop();
                self.applied(Builtin::Alloca(bits / 8), args, &[size_t], pointer, span)?
            }
            ("va_start" | "c23_va_start", 1.., _) => {
                let list = self.va_list_address(args.remove(0))?;
                Expr::new(ExprKind::Builtin(Builtin::VaStart, vec![list]), Ty::VOID, span)
            }
            ("va_copy", ..) => {
                let [to, from] = self.exactly(args, span)?;
                let copied = self.assign(to, from)?;
                self.convert(copied, Ty::VOID)?
            }
            ("tgmath", 2.., _) => return self.type_generic_call(args),
            ("complex", 2, _) if self.types().is_float(args[0].ty) => {
                let part = args[0].ty.bare();
                let ty = self.unit.types.intern(Kind::Complex(part));
                self.applied(Builtin::MakeComplex, args, &[part; 2], ty, span)?
            }
            _ if let Some(name) = name.strip_prefix("arm_").or(name.strip_prefix("aarch64_")) => {
                return self.acle_builtin(name, args, span);
            }
            _ => return self.numeric_builtin(name, args, span),
        }))
    }

    /// The candidates come first, then the arguments. The type is that of the arguments in which the candidates differ.
    fn type_generic_call(&mut self, mut candidates: Vec<Expr>) -> Result<Option<Expr>> {
        let types = self.types();
        let lists: Vec<Vec<Ty>> =
            candidates.iter().map_while(|function| types.prototype(function.ty)?.params.clone()).collect();
        let args = candidates.split_off(lists.len());
        if lists.iter().any(|params| params.len() != args.len()) {
            return Ok(None);
        }
        let generic: Vec<usize> =
            (0..args.len()).filter(|&at| lists.iter().any(|params| params[at] != lists[0][at])).collect();
        let real = |ty: Ty| {
            Some(types.element(ty).unwrap_or(ty).bare()).filter(|&ty| types.is_float(ty)).unwrap_or(Ty::DOUBLE)
        };
        let wanted = generic.iter().map(|&at| real(args[at].ty)).reduce(|a, b| types.common(a, b));
        let needs_complex = generic.iter().any(|&at| types.is_complex(args[at].ty));
        let fitting = (0..lists.len()).filter_map(|index| {
            let param = lists[index][*generic.first()?];
            (Some(real(param)) == wanted && (types.is_complex(param) || !needs_complex))
                .then_some((types.is_complex(param), index))
        });
        fitting.min().map(|(_, index)| self.call(candidates.swap_remove(index), args, false)).transpose()
    }

    fn numeric_builtin(&mut self, name: &'s str, args: Vec<Expr>, span: Span) -> Result<Option<Expr>> {
        if let Some((intrinsic, params, result)) = integer_intrinsic(name) {
            return self.applied(Builtin::Intrinsic(intrinsic), args, &params, result, span).map(Some);
        }
        if let Some((op, ty)) = checked_operation(name) {
            return self.checked(op, ty, name.ends_with("_p"), args, span);
        }
        let (stem, ty) = float_stem(name).unwrap_or((name, Ty::DOUBLE));
        let width = self.types().width(ty);
        let real = |arg: &Expr| Some(self.types().promoted(arg.ty)).filter(|&ty| self.types().is_float(ty));
        let generic = args.iter().filter_map(real).reduce(|a, b| self.types().common(a, b)).unwrap_or(ty);
        let test = |intrinsic, count| (intrinsic, vec![if stem == name { generic } else { ty }; count], Ty::INT);
        let (intrinsic, params, result) = match stem {
            "inf" | "huge_val" => return Ok(Some(self.integer(infinity(width) as i128, ty, span))),
            "nan" | "nans" => return Ok(self.nan(stem == "nan", args, ty, span)),
            "fabs" => (Intrinsic::FloatAbs, vec![ty], ty),
            "copysign" => (Intrinsic::CopySign, vec![ty; 2], ty),
            "isnan" => test(Intrinsic::IsNan, 1),
            "isinf" => test(Intrinsic::IsInfinite, 1),
            "isinf_sign" => test(Intrinsic::InfinitySign, 1),
            "isfinite" | "finite" => test(Intrinsic::IsFinite, 1),
            "isnormal" => test(Intrinsic::IsNormal, 1),
            "signbit" => test(Intrinsic::SignBit, 1),
            "isunordered" => test(Intrinsic::Unordered, 2),
            "islessgreater" => test(Intrinsic::LessOrGreater, 2),
            "fpclassify" => (Intrinsic::Classify, [Ty::INT; 5].into_iter().chain([generic]).collect(), Ty::INT),
            "isless" => return self.quiet_comparison(BinaryOp::Lt, args, span),
            "islessequal" => return self.quiet_comparison(BinaryOp::Le, args, span),
            "isgreater" => return self.quiet_comparison(BinaryOp::Gt, args, span),
            "isgreaterequal" => return self.quiet_comparison(BinaryOp::Ge, args, span),
            _ => return self.library_call(name, args, span),
        };
        self.applied(Builtin::Intrinsic(intrinsic), args, &params, result, span).map(Some)
    }

    /// Floating-point exceptions are not modelled, so it is the ordinary comparison.
    fn quiet_comparison(&mut self, op: BinaryOp, args: Vec<Expr>, span: Span) -> Result<Option<Expr>> {
        let [a, b] = self.exactly(args, span)?;
        self.binary(op, a, b).map(Some)
    }

    fn nan(&mut self, quiet: bool, mut args: Vec<Expr>, ty: Ty, span: Span) -> Option<Expr> {
        let tag = self.rvalue(args.pop()?);
        let tag = String::from_utf8(self.unit.constant_string(&tag)?).ok()?;
        let width = self.types().width(ty);
        let quiet_bit = default_nan(width) ^ infinity(width);
        let payload = match tag.as_str() {
            "" => 0,
            tag => crate::literal::number(tag, self.types(), &self.options)?.bits.value() & (quiet_bit - 1),
        };
        let fraction = if quiet {
            quiet_bit | payload
        } else if payload == 0 {
            quiet_bit >> 1
        } else {
            payload
        };
        Some(self.integer(((infinity(width) | fraction) & mask(width)) as i128, ty, span))
    }

    /// `predicate` is for the forms that take a value of the result's type and store nothing.
    fn checked(
        &mut self,
        op: BinaryOp,
        named: Option<Ty>,
        predicate: bool,
        args: Vec<Expr>,
        span: Span,
    ) -> Result<Option<Expr>> {
        let [a, b, result] = self.exactly(args, span)?.map(|arg| self.rvalue(arg));
        let types = self.types();
        let stored = if predicate { Some(result.ty) } else { types.pointee(result.ty) };
        let is_plain = |ty: Ty| types.is_integer(ty) && ty.bare() != Ty::BOOL && !ty.is(Quals::ATOMIC);
        let [x, y] = [&a, &b].map(|operand| named.unwrap_or(operand.ty));
        let fits =
            stored.is_some_and(|ty| is_plain(ty) && named.is_none_or(|named| types.size(named) == types.size(ty)));
        if !fits || !types.is_integer(x) || !types.is_integer(y) || self.bit_width(&result).is_some() {
            return Ok(None);
        }
        let last = named.map_or(result.ty, |named| self.unit.types.pointer_to(named));
        self.applied(Builtin::Overflow(op), vec![a, b, result], &[x, y, last], Ty::BOOL, span).map(Some)
    }

    fn library_call(&mut self, name: &'s str, args: Vec<Expr>, span: Span) -> Result<Option<Expr>> {
        let Some(function) = LibraryFunction::find(name) else { return Ok(None) };
        let prototype = function.prototype(&mut self.unit.types, self.va_list);
        let ty = self.unit.types.function(prototype);
        let Ok(id) = self.linked_global(name, ty, span) else { return Ok(None) };
        let callee = Expr { ty, ..self.global(id, span) };
        self.call(callee, args, true).map(Some)
    }
}
