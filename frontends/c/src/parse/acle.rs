//! The builtins behind `arm_acle.h`, `arm_cmse.h` and CMSIS, each as the instruction that it stands for.

use lockstep_syntax::Span;
use lockstep_system::Request;

use super::assembly::Operand;
use super::{Parser, Result};
use crate::ast::{Expr, ExprKind, Stmt};
use crate::types::Ty;

/// The letters of a signature give the result and then the parameters: `v` nothing, `i` `int`, `u` `unsigned`, `q` and
/// `Q` their 64-bit kin, `p` a pointer, and `c` a constant.
const AARCH32: &[(&str, &str, &str)] = &[
    ("qadd qsub smulbb smulbt smultb smultt smulwb smulwt smuad smuadx smusd smusdx sxtab16", "iii", "%0, %1, %2"),
    ("sadd8 sadd16 sasx ssax ssub8 ssub16 qadd8 qadd16 qasx qsax qsub8 qsub16", "iii", "%0, %1, %2"),
    ("shadd8 shadd16 shasx shsax shsub8 shsub16", "iii", "%0, %1, %2"),
    ("uadd8 uadd16 uasx usax usub8 usub16 uqadd8 uqadd16 uqasx uqsax uqsub8 uqsub16", "uuu", "%0, %1, %2"),
    ("uhadd8 uhadd16 uhasx uhsax uhsub8 uhsub16 usad8 uxtab16 sel", "uuu", "%0, %1, %2"),
    ("smlabb smlabt smlatb smlatt smlawb smlawt smlad smladx smlsd smlsdx", "iiii", "%0, %1, %2, %3"),
    ("usada8", "uuuu", "%0, %1, %2, %3"),
    ("smlald smlaldx smlsld smlsldx", "qiiq", "%Q0, %R0, %1, %2"),
    ("sxtb16", "ii", "%0, %1"),
    ("uxtb16 rbit clz", "uu", "%0, %1"),
    ("ssat ssat16 usat16", "iic", "%0, %2, %1"),
    ("usat", "uic", "%0, %2, %1"),
    ("qdbl", "ii", "=qadd %0, %1, %1"),
    ("get_fpscr", "u", "!vmrs %0, fpscr"),
    ("set_fpscr", "vu", "!vmsr fpscr, %0"),
    ("mcr", "vccuccc", "!mcr p%c0, %1, %2, c%c3, c%c4, %5"),
    ("mrc", "uccccc", "!mrc p%c1, %2, %0, c%c3, c%c4, %5"),
    ("mcrr", "vccQc", "!mcrr p%c0, %1, %Q2, %R2, c%c3"),
    ("mrrc", "Qccc", "!mrrc p%c1, %2, %Q0, %R0, c%c3"),
    ("cmse_TT", "up", "!tt %0, %1"),
    ("cmse_TTT", "up", "!ttt %0, %1"),
    ("cmse_TTA", "up", "!tta %0, %1"),
    ("cmse_TTAT", "up", "!ttat %0, %1"),
    ("dbg", "vc", "!dbg %0"),
];

const AARCH64: &[(&str, &str, &str)] = &[
    ("rbit clz cls", "uu", "%w0, %w1"),
    ("rbit64", "QQ", "=rbit %0, %1"),
    ("clz64", "uQ", "=clz %x0, %1"),
    ("cls64", "uQ", "=cls %x0, %1"),
    ("get_fpcr", "u", "!mrs %x0, fpcr"),
    ("get_fpsr", "u", "!mrs %x0, fpsr"),
    ("set_fpcr", "vQ", "!msr fpcr, %0"),
    ("set_fpsr", "vQ", "!msr fpsr, %0"),
];

/// What a builtin stands for.
struct Form {
    text: String,
    result: Ty,
    /// `None` for a constant.
    params: Vec<Option<Ty>>,
    /// The compiler keeps it, and keeps it in order.
    is_event: bool,
    orders_memory: bool,
}

impl Parser<'_> {
    /// `None` if the builtin is not known. The name comes without `__builtin_arm_` or `__builtin_aarch64_`.
    pub(super) fn acle_builtin(&mut self, name: &str, args: Vec<Expr>, span: Span) -> Result<Option<Expr>> {
        if matches!(name, "nop" | "yield" | "prefetch") {
            let nothing = self.nothing(span)?;
            return Ok(Some(self.after(args, nothing)));
        }
        let mut args: Vec<Expr> = args.into_iter().map(|arg| self.rvalue(arg)).collect();
        let form = self.listed_form(name).or_else(|| self.exclusive_form(name, &args));
        let Some(form) = form.or_else(|| self.special_form(name, &mut args)).filter(|it| it.params.len() == args.len())
        else {
            return Ok(None);
        };
        let mut inputs = Vec::new();
        for (arg, param) in args.into_iter().zip(form.params) {
            // A wide accumulator is the result's register too.
            let is_tied = param == Some(Ty::LONG_LONG);
            let (constraint, value) = match param {
                Some(ty) => (if is_tied { "0" } else { "r" }, self.convert(arg, ty)?),
                None => ("i", arg),
            };
            inputs.push(Operand { name: None, constraint: constraint.into(), value });
        }
        let mut request = Request::default();
        (request.text, request.volatile) = (form.text, form.is_event);
        request.clobbers.extend(form.orders_memory.then(|| "memory".into()));
        if form.result.is_void() {
            return Ok(Some(self.assembly_expression(request, [Vec::new(), inputs], Vec::new(), span)));
        }
        let id = self.new_variable("", form.result);
        let result = Expr::new(ExprKind::Variable(id), form.result, span);
        let output = Operand { name: None, constraint: "=&r".into(), value: result.clone() };
        let statement = Stmt::Expr(self.assembly_expression(request, [vec![output], inputs], Vec::new(), span));
        let value = Some(Box::new(self.rvalue(result)));
        Ok(Some(Expr::new(ExprKind::Statements(vec![statement], value), form.result, span)))
    }

    fn is_aarch64(&self) -> bool {
        self.types().pointer_width() == 64
    }

    /// A text that starts with `=` or `!` has its own mnemonic, and one with `!` is an event.
    fn listed_form(&mut self, name: &str) -> Option<Form> {
        let table = if self.is_aarch64() { AARCH64 } else { AARCH32 };
        let &(_, signature, text) = table.iter().find(|entry| entry.0.split(' ').any(|known| known == name))?;
        let pointer = self.unit.types.pointer_to(Ty::VOID);
        let mut types = signature.chars().map(|letter| match letter {
            'v' => Some(Ty::VOID),
            'i' => Some(Ty::INT),
            'u' => Some(Ty::UINT),
            'q' => Some(Ty::LONG_LONG),
            'Q' => Some(Ty::ULONG_LONG),
            'p' => Some(pointer),
            _ => None,
        });
        let result = match (types.next()??, name, self.options.clang) {
            (_, "ssat" | "ssat16" | "usat16", false) => Ty::UINT,
            (_, "mrc", false) | (_, "uxtab16" | "uxtb16" | "sel", true) => Ty::INT,
            (_, "mrrc", false) => Ty::LONG_LONG,
            (usual, ..) => usual,
        };
        Some(Form {
            text: text.strip_prefix(['=', '!']).map_or_else(|| format!("{name} {text}"), String::from),
            result,
            params: types.collect(),
            is_event: text.starts_with('!'),
            orders_memory: false,
        })
    }

    fn exclusive_form(&self, name: &str, args: &[Expr]) -> Option<Form> {
        let pointer = args.last()?.ty;
        let ty = self
            .types()
            .pointee(pointer)
            .filter(|&ty| self.types().scalar(ty).is_some() && !self.types().is_float(ty))?
            .bare();
        let (size, is_64) = (self.types().size(ty)?, self.is_aarch64());
        let mnemonic = match (name, is_64) {
            ("ldrex" | "ldaex" | "strex" | "stlex", false) => name,
            ("ldrex", true) => "ldxr",
            ("ldaex", true) => "ldaxr",
            ("strex", true) => "stxr",
            ("stlex", true) => "stlxr",
            _ => return None,
        };
        let (suffix, view) = match (size, is_64) {
            (1, _) => ("b", if is_64 { "%wN" } else { "%N" }),
            (2, _) => ("h", if is_64 { "%wN" } else { "%N" }),
            (4, true) => ("", "%wN"),
            (4, false) | (8, true) => ("", "%N"),
            (8, false) => ("d", "%QN, %RN"),
            _ => return None,
        };
        let (operands, result, params) = match name.starts_with("ld") {
            true => (format!("{}, [%1]", view.replace('N', "0")), ty, vec![Some(pointer)]),
            false => {
                let status = if is_64 { "%w0" } else { "%0" };
                (format!("{status}, {}, [%2]", view.replace('N', "1")), Ty::INT, vec![Some(ty), Some(pointer)])
            }
        };
        Some(Form {
            text: format!("{mnemonic}{suffix} {operands}"),
            result,
            params,
            is_event: true,
            orders_memory: false,
        })
    }

    /// Barriers, hints, and registers that a string names.
    fn special_form(&mut self, name: &str, args: &mut Vec<Expr>) -> Option<Form> {
        let form = |text: String, result, params| Form { text, result, params, is_event: true, orders_memory: true };
        let wide = if name.ends_with("64") || self.is_aarch64() { Ty::ULONG_LONG } else { Ty::UINT };
        match name {
            "wfi" | "wfe" | "sev" | "sevl" | "clrex" => Some(form(name.into(), Ty::VOID, Vec::new())),
            "dmb" | "dsb" | "isb" => Some(form(format!("{name} %0"), Ty::VOID, vec![None])),
            "rsr" | "rsr64" | "wsr" | "wsr64" if !args.is_empty() => {
                let register = String::from_utf8(self.unit.constant_string(&args.remove(0))?).ok()?;
                let register = match register.split(':').collect::<Vec<_>>()[..] {
                    [a, b, n, m, c] if self.is_aarch64() => format!("s{a}_{b}_c{n}_c{m}_{c}"),
                    [plain] => plain.into(),
                    _ => return None,
                };
                let result = if name == "rsr" { Ty::UINT } else { wide };
                let view = if self.is_aarch64() { "%x0" } else { "%0" };
                Some(match name.starts_with('r') {
                    true => {
                        Form { orders_memory: false, ..form(format!("mrs {view}, {register}"), result, Vec::new()) }
                    }
                    false => form(format!("msr {register}, %0"), Ty::VOID, vec![Some(wide)]),
                })
            }
            _ => None,
        }
    }
}
