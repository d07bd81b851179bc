//! What a defined source says about the addresses that it uses: bounds, alignment, effective types and `restrict`.

use super::{Addresses, Executor, Halt, Path, SideKind, Symbolic};
use crate::ir::{Access, Fault};
use crate::meaning::{Domain, Origin};
use crate::module::{Module, SymbolId};
use crate::op::Op;
use crate::term::{Term, Terms};
use crate::types::AccessType;

/// Each access is compared with at most so many earlier ones.
const REMEMBERED: usize = 40;

/// What an [`Origin`] means in a symbolic run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Root {
    Unknown,
    Symbol(SymbolId),
    /// A pointer that was read from visible memory. It may lead to whatever has escaped.
    Loaded,
    /// A parameter of the function being validated.
    Parameter {
        index: u32,
        restricted: bool,
    },
}

impl Root {
    /// The pointer is derived from a global or a parameter, and from nothing else.
    fn is_traced(self) -> bool {
        matches!(self, Root::Symbol(_) | Root::Parameter { .. })
    }
}

impl From<Root> for Origin {
    fn from(root: Root) -> Origin {
        Origin(match root {
            Root::Unknown => 0,
            Root::Loaded => 4,
            Root::Symbol(symbol) => symbol.0 << 2 | 1,
            Root::Parameter { index, restricted } => index << 2 | 2 | u32::from(restricted),
        })
    }
}

impl From<Origin> for Root {
    fn from(Origin(code): Origin) -> Root {
        match code & 3 {
            0 if code == 0 => Root::Unknown,
            0 => Root::Loaded,
            1 => Root::Symbol(SymbolId(code >> 2)),
            kind => Root::Parameter { index: code >> 2, restricted: kind == 3 },
        }
    }
}

/// An access to visible memory since anything last may have happened to it.
#[derive(Clone, Debug)]
pub(super) struct Recent {
    /// Later accesses have lower numbers.
    countdown: u64,
    path: Path,
    address: Term,
    size: u64,
    write: bool,
    ty: Option<AccessType>,
    root: Root,
    /// It is to a global or a local by its name, whose type no store changes.
    declared: bool,
}

impl Recent {
    /// No access is missing after the oldest one kept, since a store may excuse what an earlier one forbids.
    pub fn merge(mut all: Vec<Recent>, others: Vec<Recent>) -> Vec<Recent> {
        let oldest = |accesses: &[Recent]| accesses.first().map_or(0, |access| access.countdown);
        let complete =
            [&all, &others].into_iter().filter(|list| list.len() >= REMEMBERED).map(|list| oldest(list)).min();
        all.extend(others);
        all.retain(|access| complete.is_none_or(|oldest| access.countdown <= oldest));
        all.sort_by_key(|access| std::cmp::Reverse(access.countdown));
        all.dedup_by_key(|access| access.countdown);
        all.split_off(all.len().saturating_sub(REMEMBERED))
    }

    fn restrict_separates(&self, other: &Recent) -> bool {
        let restricted = |root: Root| matches!(root, Root::Parameter { restricted: true, .. });
        let parameter = |root: Root| if let Root::Parameter { index, .. } = root { Some(index) } else { None };
        (self.write || other.write)
            && (restricted(self.root) || restricted(other.root))
            && self.root.is_traced()
            && other.root.is_traced()
            && parameter(self.root) != parameter(other.root)
    }

    /// This is an access to a static whose address stays in its unit, and the other's pointer came from outside.
    fn is_hidden_from(&self, addresses: &impl Addresses, other: &Recent) -> bool {
        matches!(self.root, Root::Symbol(symbol) if addresses.is_hidden(symbol))
            && matches!(other.root, Root::Parameter { .. } | Root::Loaded)
    }

    /// This is an access to a global, and the other names a struct that the global does not have.
    fn lacks_struct_of(&self, module: &Module, other: &Recent) -> bool {
        let (Root::Symbol(symbol), Some(_), Some(theirs)) = (self.root, self.ty, other.ty) else { return false };
        let declared = module.data(symbol).filter(|data| data.size.is_some()).map(|data| data.ty);
        // A single byte of a container may be a character, which may be read from anything.
        let container = (module.types.names_container(theirs) && other.size > 1).then_some(theirs.scalar);
        let record = if module.types.names_container(theirs) { container } else { theirs.member_of.map(|of| of.0) };
        other.root != self.root && declared.zip(record).is_some_and(|(ty, record)| !module.types.contains(ty, record))
    }

    fn types_clash(&self, module: &Module, other: &Recent) -> bool {
        self.ty.zip(other.ty).is_some_and(|(a, b)| !module.types.may_meet(a, b))
    }
}

impl<A: Addresses> Executor<'_, '_, A> {
    /// Assumes what makes an access to visible memory defined.
    pub(super) fn assume_valid(&mut self, at: Symbolic, size: u64, write: bool, access: Access) -> Result<(), Halt> {
        let SideKind::Source(module) = self.side.kind else { return Ok(()) };
        let root = Root::from(at.origin);
        self.assume_aligned(at.bits, access)?;
        if let Root::Symbol(symbol) = root {
            if write && module.data(symbol).is_some_and(|data| data.constant) {
                return Err(Halt::Undefined);
            }
            self.assume_within(symbol, at.bits, size)?;
        } else if self.cx.terms.value(at.bits).is_none() && !module.types.zero_is_memory() {
            let null = self.cx.terms.is_zero(at.bits);
            self.assume_not(null)?;
        }
        if root.is_traced() {
            for (address, length) in self.shared_locals() {
                let overlap = self.cx.terms.overlap(at.bits, size, address, length);
                self.assume_not(overlap)?;
            }
        }
        let declared = matches!(root, Root::Symbol(_));
        let access = Recent { write, ty: access.ty, root, declared, ..self.next_access(at.bits, size) };
        self.remember(module, access)
    }

    /// Assumes that a local which has escaped keeps its type.
    pub(super) fn assume_typed(&mut self, address: Term, size: u64, write: bool, access: Access) -> Result<(), Halt> {
        let SideKind::Source(module) = self.side.kind else { return Ok(()) };
        let access = Recent { write, ty: access.ty, declared: true, ..self.next_access(address, size) };
        self.remember(module, access)
    }

    /// A store of no type, through any pointer.
    fn next_access(&mut self, address: Term, size: u64) -> Recent {
        self.cx.steps_left = self.cx.steps_left.saturating_sub(1);
        let (countdown, path) = (self.cx.steps_left, self.state.path.clone());
        Recent { countdown, path, address, size, write: true, ty: None, root: Root::Unknown, declared: false }
    }

    /// A store to an escaped local may give its bytes another type.
    pub(super) fn forget_accesses(&mut self) {
        // A store of unknown extent, which stays in the list when it is merged with another.
        let anywhere = self.next_access(Terms::FALSE, 0);
        self.state.recent.push(anywhere);
    }

    pub(super) fn demand_aligned(&mut self, address: Term, access: Access) -> Result<(), Halt> {
        if self.is_source() { Ok(()) } else { self.assume_aligned(address, access) }
    }

    pub(super) fn assume_aligned(&mut self, address: Term, access: Access) -> Result<(), Halt> {
        if access.align > 1 {
            let low = self.cx.terms.extract(address, 0, access.align.trailing_zeros());
            let aligned = self.cx.terms.is_zero(low);
            self.require(aligned, Fault::Misaligned)?;
        }
        Ok(())
    }

    pub(super) fn assume_within(&mut self, symbol: SymbolId, address: Term, size: u64) -> Result<(), Halt> {
        let SideKind::Source(module) = self.side.kind else { return Ok(()) };
        let Some(whole) = module.data(symbol).and_then(|data| data.size).filter(|&whole| whole > 0) else {
            return Ok(());
        };
        let start = self.cx.addresses.symbol(&mut self.cx.terms, symbol).map_err(Halt::Unsupported)?;
        let offset = self.cx.terms.sub(address, start);
        let inside = self.cx.terms.with_constant(Op::Ult, offset, (i128::from(whole) - i128::from(size) + 1).max(0));
        self.require(inside, Fault::OutOfBounds)
    }

    pub(super) fn assume_not(&mut self, condition: Term) -> Result<(), Halt> {
        let holds = self.cx.terms.not(condition);
        self.require(holds, Fault::OutOfBounds)
    }

    fn remember(&mut self, module: &Module, access: Recent) -> Result<(), Halt> {
        let mut recent = std::mem::take(&mut self.state.recent);
        // Compilers see through a cast of a local's own address, and do what it asks.
        let is_local = |access: &Recent| access.declared && access.root == Root::Unknown;
        let compared = |(_, earlier): &(usize, &Recent)| earlier.size > 0 && !(is_local(earlier) && is_local(&access));
        for (index, earlier) in recent.iter().enumerate().filter(compared) {
            let declared = access.declared || earlier.declared;
            let clash = (earlier.write || access.write) && earlier.types_clash(module, &access);
            let elsewhere = [(earlier, &access), (&access, earlier)].into_iter().any(|(global, other)| {
                global.is_hidden_from(&self.cx.addresses, other) || global.lacks_struct_of(module, other)
            });
            let always = earlier.restrict_separates(&access)
                || clash && declared
                || elsewhere && (earlier.write || access.write);
            let terms = &mut self.cx.terms;
            if !(always || clash && !access.write)
                || terms.apart(earlier.address, earlier.size, access.address, access.size)
            {
                continue;
            }
            // Compilers see an access through another type at a known distance, and do what it asks.
            let is_container = |access: &Recent| access.ty.is_some_and(|ty| module.types.names_container(ty));
            if (is_container(earlier) || is_container(&access))
                && terms.distance(earlier.address, access.address).is_some()
            {
                continue;
            }
            let mut broken = vec![terms.overlap(earlier.address, earlier.size, access.address, access.size)];
            broken.push(earlier.path.after(terms, earlier.path.shared_with(&access.path)));
            // A later store gives the bytes a new type.
            for later in
                recent[index + 1..].iter().filter(|later| !always && later.write && !later.types_clash(module, &access))
            {
                let retyped = if later.size == 0 {
                    Terms::TRUE
                } else {
                    terms.overlap(later.address, later.size, access.address, access.size)
                };
                let shared = later.path.shared_with(&access.path).max(later.path.shared_with(&earlier.path));
                let happened = later.path.after(terms, shared);
                let retyped = terms.and(happened, retyped);
                broken.push(terms.not(retyped));
            }
            let broken = terms.all(broken);
            self.assume_not(broken)?;
        }
        recent.push(access);
        self.state.recent = recent.split_off(recent.len().saturating_sub(REMEMBERED));
        Ok(())
    }
}
