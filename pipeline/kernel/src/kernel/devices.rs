//! An access of the object that is no event must not touch a volatile location, unless a plain one of the source does.

use lockstep_semantics::term::Term;
use rustc_hash::FxHashSet;

use super::proof::Owner;
use super::{Kernel, Kind, Moment, Obligation, StepId};

impl Kernel<'_> {
    pub(super) fn devices_are_left_alone(&mut self, steps: &[StepId]) -> Vec<Obligation> {
        let taken: Vec<_> = steps.iter().map(|&id| self.taken(id)).collect();
        let mut devices: Vec<(Term, u64)> = taken.iter().filter_map(|taken| taken.device).collect();
        devices.retain(|device| !self.cx.terms.on_stack(device.0));
        devices.extend(self.cx.addresses.volatile_globals(&mut self.cx.terms));
        devices.iter_mut().for_each(|device| device.0 = self.cx.terms.normal(device.0));
        devices.sort_unstable();
        devices.dedup();
        if devices.is_empty() {
            return Vec::new();
        }
        let (mut ours, mut theirs) = (FxHashSet::default(), Vec::new());
        for taken in &taken {
            for run in &taken.runs {
                let accesses = self.accesses(run.owner(), run.history(), self.cut(run.from()).history);
                if run.owner() == Owner::Source {
                    ours.extend(accesses.into_iter().map(|(_, address, size)| (self.cx.terms.normal(address), size)));
                } else {
                    let history = taken.outputs.first().map_or(run.history(), |&cut| self.cut(cut).history);
                    theirs.extend(accesses.into_iter().map(|access| (history, access)));
                }
            }
        }
        let mut sorted: Vec<(Term, u64)> = ours.iter().copied().collect();
        sorted.sort_unstable();
        let terms = &mut self.cx.terms;
        let mut obligations = Vec::new();
        for (history, (path, address, size)) in theirs {
            if ours.contains(&(terms.normal(address), size)) || self.cx.addresses.is_constant_address(terms, address) {
                continue;
            }
            let mut allowed = Vec::new();
            for &(device, device_size) in &devices {
                if !terms.apart(address, size, device, device_size) {
                    let touches = terms.overlap(address, size, device, device_size);
                    let excuses: Vec<Term> =
                        sorted.iter().map(|other| terms.overlap(other.0, other.1, device, device_size)).collect();
                    let excused = terms.any(excuses);
                    allowed.push(terms.implies(touches, excused));
                }
            }
            obligations.push(Obligation {
                topic: "device",
                statement: "the object makes no other access to a volatile location".into(),
                kind: Kind::Required,
                moment: Moment { path, history },
                goal: terms.all(allowed),
                memories: None,
                shortcuts: Vec::new(),
            });
        }
        obligations
    }
}
