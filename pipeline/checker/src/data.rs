//! The verdict on a global: its size, its first bytes and its place.

use lockstep_semantics::module::SymbolId;

use crate::findings::{Claim, Counterexample, Findings, ObligationRecord, Obstacle, Validity};
use crate::unit::{Binding, Mismatch};

pub fn check(binding: &Binding<'_>, id: SymbolId) -> Findings {
    let (symbol, size) = (&binding.module[id], binding.size(id).unwrap_or(0));
    let Some(found) = binding.definition(id) else {
        return Obstacle::Undecided(format!("the object does not define `{}`", symbol.name)).into();
    };
    // A flexible array member may or may not count towards the size.
    let declared = binding.module.data(id).map_or(size, |data| binding.module.types[data.ty].size);
    let checked = match found.size {
        object if object != size && (size == declared || object < declared) => {
            Err(Mismatch::Size { source: size, object })
        }
        _ => binding.check_initial(id, found.into()),
    };
    let does = match &checked {
        Ok(()) => None,
        Err(Mismatch::Byte { offset, source, object }) => {
            Some([source, object].map(|byte| format!("has {byte:#04x} in byte {offset}")))
        }
        Err(Mismatch::Size { source, object }) => Some([source, object].map(|size| format!("has {size} bytes"))),
        Err(Mismatch::Pointer { offset, certain: true }) => {
            Some([format!("has a pointer in byte {offset}"), "has a pointer to something else there".into()])
        }
        Err(Mismatch::Pointer { offset, .. }) => {
            return Obstacle::Undecided(format!("the pointer in byte {offset} cannot be shown to be the source's"))
                .into();
        }
        Err(Mismatch::Unsupported(what)) => return Obstacle::Unsupported(what.clone()).into(),
    };
    if does.is_some() && (binding.is_never_read(id) || binding.is_guessed(id)) {
        let why = "the static differs from its symbol, but the compiler may keep it in another form";
        return Obstacle::Undecided(why.into()).into();
    }
    if let Some(obstacle) = binding.why_unusable([id]).filter(|_| does.is_none()) {
        return obstacle.into();
    }
    let statement = "the size and the first bytes are the same".into();
    let result = if does.is_none() { Validity::Valid } else { Validity::Invalid };
    Findings {
        claim: Some(Claim::EveryInput),
        obligations: vec![ObligationRecord { name: "initial".into(), statement, result, method: "rewriting" }],
        proof: Some("{}".into()),
        leans_on: if does.is_none() { binding.leans_on([id], &[]) } else { Vec::new() },
        counterexample: does.map(|[source_does, object_does]| Counterexample {
            source_does,
            object_does,
            source_site: symbol.site,
            ..Counterexample::default()
        }),
        ..Findings::default()
    }
}
