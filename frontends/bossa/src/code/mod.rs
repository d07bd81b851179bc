//! The translations to C and to IR. They share the layout of the data, which is here, and none of their code.
//!
//! A state is a word with a bit for each process. Each function is defined on any arguments and any memory.

mod emit;
mod lower;
mod lower_handler;

use crate::policy::Policy;
use crate::states::{StateId, Storage};

/// A global of the generated code.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Datum {
    Now,
    /// How many moves there have been into the `select` state. With 64 bits it never wraps.
    Arrivals,
    /// For each process, that count when it last came.
    Arrival,
    Members(StateId),
    /// The number of the last process to enter a state that holds one.
    Holder(StateId),
    Global(usize),
    Attribute(usize),
    /// The processes whose timer is started.
    Started(usize),
    Expiry(usize),
}

impl Datum {
    fn symbol(self, policy: &Policy) -> String {
        match self {
            Datum::Now => "bossa_now".into(),
            Datum::Arrivals => "bossa_arrivals".into(),
            Datum::Arrival => "bossa_arrival".into(),
            Datum::Members(state) => format!("bossa_in_{}", policy.states[state].name),
            Datum::Holder(state) => format!("bossa_holder_{}", policy.states[state].name),
            Datum::Global(index) => format!("bossa_global_{}", policy.globals[index].name),
            Datum::Attribute(index) => format!("bossa_attribute_{}", policy.attributes[index].name),
            Datum::Started(timer) => format!("bossa_started_{}", policy.timers[timer]),
            Datum::Expiry(timer) => format!("bossa_expiry_{}", policy.timers[timer]),
        }
    }

    fn is_per_process(self) -> bool {
        matches!(self, Datum::Arrival | Datum::Attribute(_) | Datum::Expiry(_))
    }

    fn is_wide(self) -> bool {
        matches!(self, Datum::Arrivals | Datum::Arrival)
    }

    fn initial(self, policy: &Policy) -> u32 {
        if let Datum::Global(index) = self { policy.globals[index].initial.cast_unsigned() } else { 0 }
    }
}

fn data(policy: &Policy) -> Vec<Datum> {
    let holding = policy.states.iter().filter(|(_, state)| state.storage == Storage::Process);
    let mut data = vec![Datum::Now, Datum::Arrivals, Datum::Arrival];
    data.extend(policy.states.live().iter().map(Datum::Members));
    data.extend(holding.map(|(state, _)| Datum::Holder(state)));
    data.extend((0..policy.globals.len()).map(Datum::Global));
    data.extend((0..policy.attributes.len()).map(Datum::Attribute));
    data.extend((0..policy.timers.len()).flat_map(|timer| [Datum::Started(timer), Datum::Expiry(timer)]));
    data
}

pub fn handler_symbol(event: &str) -> String {
    format!("bossa_on_{}", event.replace('.', "_"))
}

fn fire_symbol(timer: &str) -> String {
    format!("bossa_fire_{timer}")
}
