//! Runs both models in the interpreter on the solver's inputs. Only what shows there counts as a difference.

use std::collections::BTreeMap;

use lockstep_semantics::term::Model;

use super::Difference;
use super::execute::Shared;
use super::value::Formal;
use crate::ast::Type;
use crate::run::value::{Heap, Kind, Value};
use crate::run::{Code, Machine};
use crate::{Dialect, Options, Program};

struct Replayed {
    inputs: BTreeMap<String, String>,
    /// The defined locations of the common functions, or the error.
    end: Result<BTreeMap<String, String>, String>,
}

struct Decoder<'a> {
    program: &'a Program,
    shared: &'a Shared,
    model: &'a mut Model,
}

impl Decoder<'_> {
    fn value(&mut self, heap: &mut Heap, formal: &Formal, ty: &Type) -> Value {
        if !self.model.holds(&self.shared.terms, formal.defined) {
            return Value::UNDEF;
        }
        let bits = self.model.eval(&self.shared.terms, formal.bits) as i64;
        let text = self.shared.texts.items.get(bits as usize);
        match ty {
            Type::Boolean => Value::boolean(bits != 0),
            Type::Enum(of) if self.program.dialect == Dialect::Of2014 => Value::member(*of, bits as usize),
            Type::String => heap.string(&text.cloned().unwrap_or_else(|| format!("string {bits}"))),
            Type::RuleRef => {
                let rule = self.program.spec.rules.iter().position(|rule| Some(&rule.name.text) == text);
                rule.map_or(Value::UNDEF, |rule| Value::numbered(Kind::Rule, rule))
            }
            Type::Tuple(types) => {
                let items = self.values(heap, &formal.items, types);
                heap.list(&items)
            }
            _ => Value::int(bits),
        }
    }

    fn values(&mut self, heap: &mut Heap, formals: &[Formal], types: &[Type]) -> Vec<Value> {
        formals.iter().zip(types).map(|(formal, ty)| self.value(heap, formal, ty)).collect()
    }

    fn replay(&mut self, common: &[usize], steps: u64) -> Replayed {
        let (program, mut unused) = (self.program, std::io::sink());
        let code = Code::new(program, &Options { channels: Vec::new(), steps }, false);
        let mut machine = Machine::new(program, &code, &mut unused);
        let mut inputs = BTreeMap::new();
        for input in &self.shared.inputs {
            let found = program.spec.functions.iter().enumerate().find(|(_, it)| it.name.text == input.name);
            if let Some((function, declared)) = found.filter(|_| self.model.holds(&self.shared.terms, input.guard)) {
                let args = self.values(&mut machine.heap, &input.args, &declared.params);
                let value = self.value(&mut machine.heap, &input.value, &declared.result);
                machine.preset(function, &args, value);
                inputs.insert(machine.printer().location(function, &args), machine.printer().quoted(value));
            }
        }
        let end = match machine.run(steps) {
            Ok(_) => Ok(machine.locations(common).collect()),
            Err(_) => Err(machine.error().map(|error| error.diagnostic.to_string()).unwrap_or_default()),
        };
        Replayed { inputs, end }
    }
}

/// `common` has the indices of the common functions in each model.
pub fn difference(
    programs: [&Program; 2],
    common: &[Vec<usize>; 2],
    shared: &Shared,
    model: &mut Model,
    steps: u64,
) -> Option<Difference> {
    let [first, second] =
        [0, 1].map(|side| Decoder { program: programs[side], shared, model }.replay(&common[side], steps));
    let outcomes = match (&first.end, &second.end) {
        (Err(_), Err(_)) => return None,
        (Ok(one), Ok(other)) => {
            let location = one.keys().chain(other.keys()).find(|&location| one.get(location) != other.get(location))?;
            [one, other].map(|state| format!("ends with {location} = {}", state.get(location).map_or("undef", |it| it)))
        }
        (one, other) => {
            [one, other].map(|end| end.as_ref().map_or_else(|cause| format!("fails: {cause}"), |_| "ends".into()))
        }
    };
    let mut inputs = first.inputs;
    inputs.extend(second.inputs);
    Some(Difference { inputs: inputs.into_iter().collect(), outcomes })
}
