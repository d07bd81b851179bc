//! Pairs the events of the two sides: calls, and volatile or atomic accesses.

use lockstep_semantics::ir::{Access, Inst, Sync};
use lockstep_semantics::meaning::{Domain, execute};
use lockstep_semantics::symbolic::{Halt, State, Symbolic};
use lockstep_semantics::term::{Term, Terms};

use super::passing::Runner;
use super::{Node, Outcome, Walk};
use crate::proof::Owner;

/// A load or store that is about to happen.
pub(super) struct Touch {
    pub address: Symbolic,
    pub size: u64,
    /// `None` for a load.
    stored: Option<Symbolic>,
    access: Access,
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

impl Walk<'_> {
    /// Names a pair of points, and the rounds of the loops around them that are unrolled.
    pub(super) fn label(&self, node: &Node) -> String {
        let (ours, theirs) = (node.source.point, node.object.point);
        let rounds: String = node.object.rounds.iter().map(|rounds| format!("/{rounds}")).collect();
        format!("{}.{}~{}.{}{rounds}", ours.block.0, ours.index, theirs.block.0, theirs.index)
    }

    /// Whether the events at which the two sides stand could be the same one.
    pub(super) fn may_match(&mut self, source: &mut State, object: &mut State) -> bool {
        let pair = self.pair;
        match (pair.source.body.inst(source.point), pair.object.body.inst(object.point)) {
            (Some(Inst::Call(call)), Some(&Inst::MachineCall { target, .. })) => {
                let target = self.on(Owner::Object, object, |object| object.operand(target).bits);
                self.matching_form(source, call, target).is_some()
            }
            (Some(Inst::System(ours)), Some(Inst::System(theirs))) => ours.name == theirs.name,
            (None, None) => true,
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

    /// Takes both sides past events that may match.
    pub(super) fn event(&mut self, node: &mut Node) -> Result<(), Halt> {
        let pair = self.pair;
        match (pair.source.body.inst(node.source.point), pair.object.body.inst(node.object.point)) {
            (Some(Inst::Call(call)), Some(&Inst::MachineCall { target, .. })) => {
                self.oblige_fences(node);
                self.call(node, call, target)?;
            }
            (Some(Inst::System(ours)), Some(Inst::System(theirs))) => self.system_operation(node, ours, theirs)?,
            _ => self.access(node)?,
        }
        node.source.point.index += 1;
        node.object.point.index += 1;
        Ok(())
    }

    /// The object has passed a barrier since the last event if the source has, or an access owes one.
    pub(super) fn oblige_fences(&mut self, node: &mut Node) {
        if node.source.fenced != Terms::FALSE {
            let goal = self.cx.terms.implies(node.source.fenced, node.object.fenced);
            let place = self.pair.describe(self.pair.source.body.site(node.source.point));
            self.oblige(
                node.path(),
                "barrier",
                format!("the object orders its accesses as the source asks, before {place}"),
                goal,
            );
        }
        (node.source.fenced, node.object.fenced) = (Terms::FALSE, Terms::FALSE);
    }

    fn access(&mut self, node: &mut Node) -> Result<(), Halt> {
        let touches = self.on(Owner::Source, &mut node.source, next_touch).zip(self.on(
            Owner::Object,
            &mut node.object,
            next_touch,
        ));
        let (ours, theirs) =
            touches.ok_or_else(|| Halt::Unsupported("an event that is neither a call nor an access".into()))?;
        let (pair, path) = (self.pair, node.path().clone());
        let owes_barrier = is_ordered(ours.access) && !is_ordered(theirs.access);
        if owes_barrier && ours.stored.is_some() {
            node.source.fenced = Terms::TRUE;
        }
        self.oblige_fences(node);
        node.source.fenced = Terms::truth(owes_barrier && ours.stored.is_none());

        let logged = self.cx.plain_accesses[1].len();
        for owner in [Owner::Source, Owner::Object] {
            let inst = pair.program(owner).body.inst(node.state(owner).point);
            self.on(owner, node.state_mut(owner), |runner| inst.map_or(Ok(()), |inst| execute(runner, inst)))?;
        }
        self.cx.plain_accesses[1].truncate(logged);
        let kind = if ours.stored.is_some() { "store" } else { "load" };
        let place =
            format!("the volatile or atomic {kind} at {}", pair.describe(pair.source.body.site(node.source.point)));
        let same = self.equal_in_slots(ours.address, theirs.address.bits);
        self.oblige(&path, "address", format!("{place} has the same address"), same);
        if let Some((ours, theirs)) = ours.stored.zip(theirs.stored) {
            self.share_escaping(node, &[(ours, theirs.bits)])?;
            let same = self.equal_in_slots(ours, theirs.bits);
            self.oblige(&path, "value", format!("{place} has the same value"), same);
            self.outcomes.push(Outcome { path, result: Vec::new(), memory: None });
            return Ok(());
        }
        let value = self.unknown(&format!("loaded {}", self.label(node)), "loaded", ours.size as u32 * 8);
        self.outcomes.push(Outcome { path, result: vec![value], memory: None });
        for owner in [Owner::Source, Owner::Object] {
            let var = pair.program(owner).body.inst(node.state(owner).point).and_then(Inst::result);
            self.on(owner, node.state_mut(owner), |runner| {
                let value = runner.defined(value);
                var.into_iter().for_each(|var| runner.set(var, value));
            });
        }
        Ok(())
    }

    /// An access of the object that is no event must not touch a device, unless a plain one of the source does.
    pub(super) fn oblige_quiet_devices(&mut self) {
        let devices: Vec<(Term, u64)> =
            self.watched.iter().copied().filter(|device| !self.cx.terms.on_stack(device.0)).collect();
        let [ours, theirs] = std::mem::take(&mut self.cx.plain_accesses);
        for (path, address, size) in theirs.iter().filter(|_| !devices.is_empty()) {
            let terms = &mut self.cx.terms;
            let is_constant = self.cx.addresses.is_constant_address(terms, *address);
            if is_constant || ours.iter().any(|other| terms.same(other.1, *address) && other.2 >= *size) {
                continue;
            }
            let mut allowed = Vec::new();
            for &(device, device_size) in &devices {
                if !terms.apart(*address, *size, device, device_size) {
                    let touches = terms.overlap(*address, *size, device, device_size);
                    let excuses: Vec<Term> =
                        ours.iter().map(|other| terms.overlap(other.1, other.2, device, device_size)).collect();
                    let excused = terms.any(excuses);
                    allowed.push(terms.implies(touches, excused));
                }
            }
            let goal = terms.all(allowed);
            self.oblige(path, "device", "the object makes no other access to a volatile location".into(), goal);
        }
        self.cx.plain_accesses = [ours, theirs];
    }
}
