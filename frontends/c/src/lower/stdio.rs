//! The simpler output calls that compilers put in place of `printf` and its kin.

use lockstep_semantics::ir::{self, CallForm, Value};
use lockstep_semantics::module::Effects;

use super::call::{Destination, Prepared};
use super::function::{Lowerer, Val};
use crate::types::Ty;

/// What a call writes, where that is simple.
enum Output {
    /// The argument with this index, and its text if that is constant.
    String(usize, Option<Vec<u8>>),
    /// The argument with this index, and a newline.
    Line(usize),
    Character(usize),
}

impl Lowerer<'_, '_> {
    pub fn output_call(&mut self, name: &str, call: &Prepared) -> Option<Val> {
        let output = match name {
            "printf" => self.formatted(call, 0)?,
            "fprintf" | "sprintf" => self.formatted(call, 1)?,
            "fputs" => Output::String(0, self.unit.constant_string(&call.args[0])),
            "puts" => Output::Line(0),
            _ => return None,
        };
        if name == "sprintf" {
            return self.string_output(output, call);
        }
        if call.destination != Destination::Unused {
            return None;
        }
        let alternatives = match (name, output) {
            (_, Output::String(_, Some(text))) if text.is_empty() => {
                return Some(self.expanded(call, 1, |this, _| this.placeholder(call.expr.ty)));
            }
            ("printf" | "puts", output) => self.terminal_forms(output, call),
            (_, output) => self.stream_forms(output, call, call.typed(usize::from(name == "fputs"))),
        };
        Some(self.plain_call(call, alternatives))
    }

    fn formatted(&self, call: &Prepared, at: usize) -> Option<Output> {
        let (format, next) = (self.unit.constant_string(&call.args[at])?, call.args.get(at + 1));
        let pointer = next.filter(|arg| self.types.pointee(arg.ty).is_some());
        match &format[..] {
            plain if !plain.contains(&b'%') => Some(Output::String(at, Some(format))),
            b"%s" => Some(Output::String(at + 1, self.unit.constant_string(pointer?))),
            b"%s\n" => pointer.map(|_| Output::Line(at + 1)),
            b"%c" if self.types.is_integer(next?.ty) && self.types.width(next?.ty) == 32 => {
                Some(Output::Character(at + 1))
            }
            _ => None,
        }
    }

    fn form(&mut self, name: &str, args: &[(Value, Ty)]) -> CallForm {
        self.library_form(name, args, if name == "fwrite" { self.types.size_t() } else { Ty::INT }, Effects::Any)
    }

    fn character(&self, byte: u8) -> (Value, Ty) {
        (self.ir.constant(32, byte.into()), Ty::INT)
    }

    fn terminal_forms(&mut self, output: Output, call: &Prepared) -> Vec<CallForm> {
        let mut forms = Vec::new();
        match output {
            Output::Character(at) => forms.push(self.form("putchar", &[call.typed(at)])),
            Output::Line(at) => {
                forms.extend((at > 0).then(|| self.form("puts", &[call.typed(at)])));
                if self.unit.constant_string(&call.args[at]).is_some_and(|text| text.is_empty()) {
                    forms.push(self.form("putchar", &[self.character(b'\n')]));
                }
            }
            Output::String(at, text) => match text.as_deref() {
                Some(&[byte]) => forms.push(self.form("putchar", &[self.character(byte)])),
                Some([line @ .., b'\n']) => {
                    let line = ir::Expr::Symbol(self.module.string(line));
                    let address = self.ir.compute(self.ir.pointer_width(), line);
                    forms.push(self.form("puts", &[(address, call.args[at].ty)]));
                }
                _ => {}
            },
        }
        forms
    }

    fn stream_forms(&mut self, output: Output, call: &Prepared, stream: (Value, Ty)) -> Vec<CallForm> {
        let mut forms = Vec::new();
        match output {
            Output::Character(at) => forms.push(self.form("fputc", &[call.typed(at), stream])),
            Output::Line(_) => {}
            Output::String(at, text) => {
                forms.extend((at > 0).then(|| self.form("fputs", &[call.typed(at), stream])));
                if let Some(&[byte]) = text.as_deref() {
                    forms.push(self.form("fputc", &[self.character(byte), stream]));
                }
                if let Some(text) = text {
                    let [one, length] = [1, text.len() as u64].map(|count| (self.size(count), self.types.size_t()));
                    forms.push(self.form("fwrite", &[call.typed(at), one, length, stream]));
                    forms.push(self.form("fwrite", &[call.typed(at), length, one, stream]));
                }
            }
        }
        forms
    }

    fn string_output(&mut self, output: Output, call: &Prepared) -> Option<Val> {
        let Output::String(at, text) = output else { return None };
        let length = text.map(|text| text.len() as u64);
        if length.is_none() && call.destination != Destination::Unused {
            return None;
        }
        Some(self.expanded(call, 1 + usize::from(length.is_some()), |this, arm| {
            match length.filter(|_| arm == 0) {
                Some(length) => this.copy(call.word(0), call.word(at), this.size(length + 1)),
                None => {
                    let (args, result) = ([call.typed(0), call.typed(at)], call.args[0].ty);
                    let form = this.library_form("strcpy", &args, result, Effects::Any);
                    this.emit_call(form, Vec::new(), result, Destination::Unused);
                }
            }
            Val::Scalar(this.ir.constant(32, length.unwrap_or(0).into()))
        }))
    }
}
