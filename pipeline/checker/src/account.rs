//! What a stored proof passes through, for those who account for an object's bytes.

use lockstep_semantics::ir::Site;
use lockstep_semantics::term::Terms;

use crate::kernel::Kernel;
use crate::kernel::proof::{Owner, Proof, Setup};
use crate::pair::{Pair, lift};
use crate::{Budget, Subject, Unit, search};

/// A stretch without loops or events that the two sides run between two cuts of a proof.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Segment {
    pub source: Vec<Site>,
    pub object: Vec<Site>,
}

#[derive(serde::Deserialize)]
struct Opening {
    setup: Setup,
}

impl Unit<'_> {
    /// The local functions of the object, by symbol, whose code a proof goes through.
    pub fn inlined(&self, name: &str, proof: &str) -> Vec<String> {
        let (Subject::Function(symbol), Ok(Opening { setup })) = (self.subject(name), serde_json::from_str(proof))
        else {
            return Vec::new();
        };
        let is_mirrored = |id| setup.mirrored.contains(&self.inner.binding.module[id].name);
        self.inner.binding.local_functions_in(&lift(&self.inner.binding, symbol, setup.recursion_depth, &is_mirrored))
    }

    /// The segments of a proof, in its order. None if it cannot be followed. Nothing is decided.
    pub fn segments(&self, name: &str, proof: &str, budget: Budget) -> Vec<Segment> {
        let (Subject::Function(symbol), Ok(proof)) = (self.subject(name), serde_json::from_str::<Proof>(proof)) else {
            return Vec::new();
        };
        let Ok(pair) = Pair::new(&self.inner.binding, &self.inner.callees, symbol, proof.setup) else {
            return Vec::new();
        };
        let terms = Terms::new(pair.source.body.pointer_width);
        let mut kernel = Kernel::new(&pair, proof.bound, &proof.slots, terms, budget.steps(10.0));
        let mut segments: Vec<Segment> = Vec::new();
        for step in kernel.follow(&proof.steps).unwrap_or_default() {
            let runs = &kernel.taken(step).runs;
            // A source that runs alone is catching up with the object's last run.
            if runs.iter().any(|run| run.owner() == Owner::Object) || segments.is_empty() {
                segments.push(Segment::default());
            }
            for (run, segment) in runs.iter().zip(std::iter::repeat(segments.len() - 1)) {
                let Segment { source, object } = &mut segments[segment];
                if run.owner() == Owner::Source { source } else { object }.extend(search::sites(&kernel, run));
            }
        }
        segments
    }

    /// For each function whose proof rests on what its callers pass, that in words which change when it does.
    pub fn reliances(&self) -> Vec<(String, String)> {
        let (binding, module) = (&self.inner.binding, self.inner.binding.module);
        let describe = |id| (module[id].name.clone(), format!("{:?}", self.inner.callees.preconditions(binding, id)));
        module.ids().filter(|&id| !self.inner.callees.preconditions(binding, id).is_empty()).map(describe).collect()
    }
}
