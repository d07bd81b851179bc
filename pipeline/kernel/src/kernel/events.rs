//! Pairs the events of the two sides: calls, and volatile or atomic accesses.

use lockstep_semantics::ir::{Access, Inst, Sync};
use lockstep_semantics::meaning::{Domain, execute};
use lockstep_semantics::op::Op;
use lockstep_semantics::promises::Promise;
use lockstep_semantics::symbolic::{Halt, State, Stop, Symbolic};
use lockstep_semantics::term::{MEMORY, Term, Terms};

use super::passing::Runner;
use super::proof::Owner;
use super::{Cut, Kernel, Outcome, Refusal};

/// A load or store that is about to happen.
pub struct Touch {
    pub address: Symbolic,
    pub size: u64,
    /// `None` for a load.
    pub stored: Option<Symbolic>,
    access: Access,
}

impl Touch {
    pub(super) fn is_aligned(&self, terms: &mut Terms) -> Term {
        let low = terms.with_constant(Op::And, self.address.bits, i128::from(self.access.align.max(1)) - 1);
        terms.is_zero(low)
    }
}

pub(super) fn next_touch(runner: &mut Runner<'_, '_>) -> Option<Touch> {
    let body = &runner.side.program.body;
    let inst = body.inst(runner.state.point)?;
    let (address, access) = inst.access()?;
    let (width, stored) = match *inst {
        Inst::Store { value, .. } => (body.width(value), Some(runner.operand(value))),
        _ => (runner.variable_width(inst.result()?), None),
    };
    Some(Touch { address: runner.operand(address), size: (width / 8).into(), stored, access })
}

fn is_ordered(access: Access) -> bool {
    matches!(access.sync, Sync::Atomic { ordered: true, .. })
}

fn is_exclusive(access: Access) -> bool {
    matches!(access.sync, Sync::Atomic { exclusive: true, .. })
}

impl Kernel<'_> {
    /// The access that a side is about to make.
    pub fn touch(&mut self, owner: Owner, state: &State) -> Option<Touch> {
        self.on(owner, &mut state.clone(), next_touch)
    }

    /// Whether the events at which the two sides stand could be the same one.
    pub fn may_match(&mut self, source: &mut State, object: &mut State) -> bool {
        let pair = self.pair;
        match (pair.source.body.inst(source.point), pair.object.body.inst(object.point)) {
            (Some(Inst::Call(call)), Some(&Inst::MachineCall { target, .. })) => {
                let target = self.on(Owner::Object, object, |object| object.operand(target).bits);
                self.matching_form(source, call, target).is_some()
            }
            (Some(Inst::System(ours)), Some(Inst::System(theirs))) => ours.name == theirs.name,
            (Some(Inst::Fence), Some(Inst::Fence)) => true,
            _ => {
                let touches =
                    self.on(Owner::Source, source, next_touch).zip(self.on(Owner::Object, object, next_touch));
                touches.is_some_and(|(ours, theirs)| {
                    let address = self.in_slots(ours.address.bits);
                    (ours.size, ours.stored.is_some()) == (theirs.size, theirs.stored.is_some())
                        && (!is_exclusive(ours.access) || is_exclusive(theirs.access))
                        && !self.cx.terms.apart(address, 1, theirs.address.bits, 1)
                })
            }
        }
    }

    pub(super) fn event(&mut self, mut cut: Cut) -> Result<Vec<Cut>, Refusal> {
        if cut.stops != [Stop::Event, Stop::Event] || !self.may_match(&mut cut.source, &mut cut.object) {
            return Err(Refusal::Malformed("the sides do not stand at events of one kind"));
        }
        self.pay_debts(&mut cut);
        let pair = self.pair;
        let passed = match (pair.source.body.inst(cut.source.point), pair.object.body.inst(cut.object.point)) {
            (Some(Inst::Call(call)), Some(&Inst::MachineCall { target, .. })) => {
                self.justify_accesses(&mut cut, None);
                self.oblige_fences(&mut cut);
                self.call(&mut cut, call, target)
            }
            (Some(Inst::System(ours)), Some(Inst::System(theirs))) => self.system_operation(&mut cut, ours, theirs),
            (Some(Inst::Fence), _) => self.barrier(&mut cut),
            _ => self.access(&mut cut),
        };
        cut.source.point.index += 1;
        cut.object.point.index += 1;
        cut.stops = [Stop::Arrived, Stop::Arrived];
        for since in &mut cut.heads {
            (since.source_moved, since.object_moved, since.alone) = (true, true, false);
        }
        self.forget_dead_variables(&mut cut);
        Ok(self.unless_halted(cut, passed))
    }

    /// The object has passed a barrier since the last event if the source has, or an access owes one.
    pub(super) fn oblige_fences(&mut self, cut: &mut Cut) {
        if cut.source.fenced != Terms::FALSE {
            let goal = self.cx.terms.implies(cut.source.fenced, cut.object.fenced);
            let place = self.pair.describe(self.pair.source.body.site(cut.source.point));
            self.oblige(
                cut.path(),
                "barrier",
                format!("the object orders its accesses as the source asks, before {place}"),
                goal,
            );
        }
        (cut.source.fenced, cut.object.fenced) = (Terms::FALSE, Terms::FALSE);
    }

    fn barrier(&mut self, cut: &mut Cut) -> Result<(), Halt> {
        (cut.source.fenced, cut.object.fenced) = (Terms::FALSE, Terms::TRUE);
        let place = self.pair.describe(self.pair.source.body.site(cut.source.point));
        self.publish(cut, &format!("at the barrier at {place}"), true)
    }

    /// Others may look at memory here. If the program `acquires`, it must then see what they have changed.
    fn publish(&mut self, cut: &mut Cut, when: &str, acquires: bool) -> Result<(), Halt> {
        self.release_dead_locals(cut);
        self.share_escaping(cut, &[])?;
        self.oblige_same_memory(cut, when);
        if acquires {
            let memory = self.unknown("memory after a barrier", MEMORY);
            cut.source.replace_memory(memory);
            cut.object.replace_memory(memory);
        }
        Ok(())
    }

    /// A plain store that the source has made to the bytes of a volatile load has reached them in the object too.
    fn oblige_stores_to_precede(&mut self, cut: &Cut, load: &Touch, place: &str) {
        let stores = self.source_footprints(cut.history, cut.history);
        let (terms, address) = (&mut self.cx.terms, load.address.bits);
        let follows_store = stores.iter().any(|(store, is_recent)| {
            *is_recent
                && store.write
                && store.plain
                && terms.distance(store.address, address).is_some()
                && !terms.apart(store.address, terms.value(store.length).unwrap_or(1) as u64, address, load.size)
        });
        if follows_store {
            let [ours, theirs] = [Owner::Source, Owner::Object].map(|owner| {
                self.on(owner, &mut cut.state(owner).clone(), |runner| runner.read_visible(address, load.size))
            });
            let same = self.equal_in_slots(ours, theirs.bits);
            self.oblige(cut.path(), "value", format!("{place} comes after the same stores"), same);
        }
    }

    fn access(&mut self, cut: &mut Cut) -> Result<(), Halt> {
        let touches = self.on(Owner::Source, &mut cut.source, next_touch).zip(self.on(
            Owner::Object,
            &mut cut.object,
            next_touch,
        ));
        let (ours, theirs) =
            touches.ok_or_else(|| Halt::Unsupported("an event that is neither a call nor an access".into()))?;
        let (pair, path) = (self.pair, cut.path().clone());
        self.draft.device = Some((ours.address.bits, ours.size));
        let owes_barrier = is_ordered(ours.access) && !is_ordered(theirs.access);
        if owes_barrier && ours.stored.is_some() {
            cut.source.fenced = Terms::TRUE;
        }
        self.oblige_fences(cut);
        cut.source.fenced = Terms::truth(owes_barrier && ours.stored.is_none());

        let kind = if ours.stored.is_some() { "store" } else { "load" };
        let place =
            format!("the volatile or atomic {kind} at {}", pair.describe(pair.source.body.site(cut.source.point)));
        let orders = is_ordered(ours.access) && !pair.binding.object.assumed().has(Promise::Ordering);
        if orders || pair.beside_barriers.contains(&cut.source.point) {
            self.publish(cut, &format!("at {place}"), orders && ours.stored.is_none())?;
        } else if ours.stored.is_none() {
            self.oblige_stores_to_precede(cut, &ours, &place);
        }

        let logged = self.cx.addresses.footprints[1].len();
        for owner in [Owner::Source, Owner::Object] {
            let inst = pair.program(owner).body.inst(cut.state(owner).point);
            self.on(owner, cut.state_mut(owner), |runner| inst.map_or(Ok(()), |inst| execute(runner, inst)))?;
        }
        self.cx.addresses.footprints[1].truncate(logged);
        let same = self.equal_in_slots(ours.address, theirs.address.bits);
        self.oblige(&path, "address", format!("{place} has the same address"), same);
        if let Some((ours, theirs)) = ours.stored.zip(theirs.stored) {
            self.share_escaping(cut, &[(ours, theirs.bits)])?;
            let same = self.equal_in_slots(ours, theirs.bits);
            self.oblige(&path, "value", format!("{place} has the same value"), same);
            self.draft.outcome = Some(Outcome { path, result: Vec::new(), memory: None });
            return Ok(());
        }
        let value = self.unknown("loaded", ours.size as u32 * 8);
        self.draft.outcome = Some(Outcome { path, result: vec![value], memory: None });
        for owner in [Owner::Source, Owner::Object] {
            let var = pair.program(owner).body.inst(cut.state(owner).point).and_then(Inst::result);
            self.on(owner, cut.state_mut(owner), |runner| {
                let value = runner.defined(value);
                var.into_iter().for_each(|var| runner.set(var, value));
            });
        }
        Ok(())
    }
}
