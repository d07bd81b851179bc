//! The analysis of `foreach`: it marks the processes to visit, and visits them in every order until nothing new comes of it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Exhausted;
use super::environment::{Description, Environment, local_name};
use super::handler::{Analyser, Flow};
use crate::policy::Statement;
use crate::states::{StateSet, Storage};

impl Analyser<'_> {
    pub fn foreach(
        &mut self,
        local: usize,
        states: StateSet,
        body: &Statement,
        mut flows: Vec<Flow>,
    ) -> Result<Vec<Flow>, Exhausted> {
        // The second is on a process that came from `may` for this round.
        let [unvisited, borrowed] = [1, 2].map(|bit: u8| bit << (2 * self.loops));
        let is_unvisited = move |process: &Description| process.marks & unvisited != 0;
        for process in flows.iter_mut().flat_map(|flow| flow.environment.descriptions()) {
            process.marks |= if states.contains(process.state) { unvisited } else { 0 };
        }
        let outer_broken = std::mem::take(&mut self.broken);
        self.loops += 1;
        let (mut seen, mut joined, mut finished) = (FxHashSet::default(), FxHashMap::default(), Vec::new());
        while !flows.is_empty() {
            flows = self.leave_scope(flows, local)?;
            if self.joins {
                self.join_rounds(&mut flows, borrowed, &mut joined);
            }
            let mut rounds = Vec::new();
            for flow in flows.into_iter().filter(|flow| seen.insert(flow.environment.clone())) {
                finished.extend(flow.environment.with_none(is_unvisited).map(|case| flow.case(case)));
                for (mut case, index) in flow.environment.pick(is_unvisited) {
                    self.budget.spend_on(&case)?;
                    case.must[index].marks &= !unvisited;
                    case.must[index].marks |=
                        if self.joins && index == flow.environment.must.len() { borrowed } else { 0 };
                    case.name(index, local_name(local));
                    rounds.push(flow.case(case));
                }
            }
            flows = self.execute(body, rounds)?;
        }
        self.loops -= 1;
        finished.extend(std::mem::replace(&mut self.broken, outer_broken));
        for process in finished.iter_mut().flat_map(|flow| flow.environment.descriptions()) {
            process.marks &= !(unvisited | borrowed);
        }
        self.leave_scope(finished, local)
    }

    /// Gives borrowed processes back to `may`, and pools `may` among the flows that agree on all else.
    fn join_rounds(&self, flows: &mut [Flow], borrowed: u8, joined: &mut FxHashMap<Environment, Environment>) {
        let key = |environment: &Environment| Environment { may: Vec::new(), ..environment.clone() };
        for Flow { environment, .. } in &mut *flows {
            let returned = environment.must.extract_if(.., |process| {
                process.marks & borrowed != 0
                    && process.names == 0
                    && self.policy.states[process.state].storage != Storage::Process
            });
            environment.may.extend(returned);
            environment.descriptions().for_each(|process| process.marks &= !borrowed);
            environment.tidy();
            joined.entry(key(environment)).or_insert_with(|| environment.clone()).join(environment);
        }
        for Flow { environment, .. } in flows {
            *environment = joined[&key(environment)].clone();
        }
    }
}
