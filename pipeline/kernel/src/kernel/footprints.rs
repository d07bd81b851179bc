//! The promises `loads` and `stores`: the object touches only the visible bytes that the source's run allows.
//!
//! The object may be ahead of the source, so its accesses are held to account only where the two must have met again:
//! at a call, a return, the head of a loop or the end of a round.

use lockstep_semantics::ir::Inst;
use lockstep_semantics::op::Op;
use lockstep_semantics::promises::Promise;
use lockstep_semantics::symbolic::{Footprint, Path, Stop};
use lockstep_semantics::term::{Term, Terms};
use lockstep_semantics::types::{TypeId, TypeKind, Types};
use rustc_hash::{FxHashMap, FxHashSet};

use super::proof::{CutId, Owner, Stops};
use super::{Cut, HistoryId, Kernel};

/// No protection unit tells apart the bytes of an aligned block of this size.
const GRANULE: i128 = 32;

/// A run of the object whose accesses are still to be justified on a path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Unjustified {
    pub run: HistoryId,
    pub path: Path,
}

/// Bytes that the object may touch on a path, because the source does.
struct Licence {
    path: Path,
    start: Term,
    length: Term,
}

/// The licences for loads or for stores, with those of constant length by what their address is an offset from.
#[derive(Default)]
struct Licences {
    all: Vec<Licence>,
    by_base: FxHashMap<Term, Vec<(usize, std::ops::Range<i128>)>>,
}

fn base_and_offset(terms: &mut Terms, address: Term) -> (Term, i128) {
    let address = terms.normal(address);
    let offset = lockstep_semantics::bits::signed(terms.summands(address).1, terms.pointer_width());
    (terms.rewriting(|terms| terms.offset(address, -offset)), offset)
}

impl Licences {
    fn add(&mut self, terms: &mut Terms, licence: Licence) {
        if let Some(length) = terms.value(terms.normal(licence.length)) {
            let (base, offset) = base_and_offset(terms, licence.start);
            self.by_base.entry(base).or_default().push((self.all.len(), offset..offset + length as i128));
        }
        self.all.push(licence);
    }

    /// When the access is covered by licences at a known distance from it.
    fn plainly_cover(&self, terms: &mut Terms, path: &Path, access: &Footprint) -> Term {
        let (base, offset) = base_and_offset(terms, access.address);
        let Some((near, length)) = self.by_base.get(&base).zip(terms.value(terms.normal(access.length))) else {
            return Terms::FALSE;
        };
        let mut bytes = Vec::new();
        for byte in offset..offset + length as i128 {
            let mut paths = Vec::new();
            for (index, _) in near.iter().filter(|(_, range)| range.contains(&byte)) {
                paths.push(given(terms, path, &self.all[*index].path));
                if paths.last() == Some(&Terms::TRUE) {
                    break;
                }
            }
            bytes.push(terms.any(paths));
        }
        bytes.dedup();
        terms.all(bytes)
    }

    fn cover(&self, terms: &mut Terms, path: &Path, byte: Term, granule: i128) -> Term {
        let mut each = Vec::new();
        let mut seen = FxHashSet::default();
        for licence in &self.all {
            let taken = given(terms, path, &licence.path);
            if taken == Terms::FALSE || !seen.insert((taken, licence.start, licence.length)) {
                continue;
            }
            let distance = terms.sub(byte, licence.start);
            let mut inside = terms.ult(distance, licence.length);
            if granule > 1 {
                let last = terms.add(licence.start, licence.length);
                let last = terms.offset(last, -1);
                let [block, first, last] =
                    [byte, licence.start, last].map(|it| terms.with_constant(Op::And, it, -granule));
                let (empty, beside) = (terms.is_zero(licence.length), [terms.eq(block, first), terms.eq(block, last)]);
                let (filled, beside) = (terms.not(empty), terms.any(beside));
                let beside = terms.and(filled, beside);
                inside = terms.any([inside, beside]);
            }
            each.push(terms.and(taken, inside));
        }
        terms.any(each)
    }
}

/// Whether no array lies between a struct and its member at this offset, so that the member tells where the struct is.
fn is_fixed_member(types: &Types, ty: TypeId, offset: u64) -> bool {
    match &types[ty].kind {
        TypeKind::Array { .. } | TypeKind::Record { is_union: true, .. } => false,
        TypeKind::Record { fields, .. } => {
            let field = fields.iter().rfind(|field| field.bit_offset / 8 <= offset);
            field.is_some_and(|field| is_fixed_member(types, field.ty, offset - field.bit_offset / 8))
        }
        _ => true,
    }
}

/// What is left of the condition of `other` on a path.
fn given(terms: &mut Terms, path: &Path, other: &Path) -> Term {
    let mut open = Vec::new();
    for &literal in &other.literals()[other.shared_with(path)..] {
        match path.decides(terms, literal) {
            Some(true) => {}
            Some(false) => return Terms::FALSE,
            None => open.push(literal),
        }
    }
    terms.all(open)
}

impl Kernel<'_> {
    /// With `ahead`, which is the cut's number, the source's next segment counts too: a load may be hoisted out of a loop.
    pub(super) fn justify_accesses(&mut self, cut: &mut Cut, ahead: Option<CutId>) {
        let runs = std::mem::take(&mut cut.unjustified);
        let Some(oldest) = runs.iter().map(|run| run.run).min() else { return };
        let (assumed, mut accesses) = (self.pair.binding.object.assumed(), Vec::new());
        for run in &runs {
            let Some(path) = cut.path().and_path(&self.cx.terms, &run.path) else { continue };
            for access in self.footprints(Owner::Object, run.run).to_vec() {
                let is_due = if access.write {
                    !assumed.has(Promise::Stores)
                } else {
                    !assumed.has(Promise::Loads)
                        && self.cx.addresses.declares(&mut self.cx.terms, access.address, access.length) != Terms::TRUE
                };
                let path = path.and_path(&self.cx.terms, &access.path).filter(|_| is_due && access.plain);
                accesses.extend(path.map(|path| (path, access)));
            }
        }
        if accesses.is_empty() {
            return;
        }
        let mut known = self.source_footprints(cut.history, oldest);
        if let Some(from) = ahead.filter(|_| cut.stops[0] == Stop::Arrived) {
            known.extend(self.footprints_ahead(from).into_iter().map(|footprint| (footprint, false)));
        }
        let (mut readable, mut writable) = (Licences::default(), Licences::default());
        for (Footprint { path, address, length, write, record, point, .. }, is_recent) in known {
            let access = self.pair.source.body.inst(point).and_then(Inst::access);
            let member_of = access.and_then(|(_, access)| access.ty?.member_of);
            let record = record.filter(|_| {
                member_of.is_some_and(|(ty, offset)| is_fixed_member(&self.pair.binding.module.types, ty, offset))
            });
            let terms = &mut self.cx.terms;
            if let Some((offset, size)) = record {
                let (start, length) = (terms.offset(address, -i128::from(offset)), terms.pointer(size.into()));
                readable.add(terms, Licence { path: path.clone(), start, length });
            }
            if write && is_recent {
                writable.add(terms, Licence { path: path.clone(), start: address, length });
            }
            readable.add(terms, Licence { path, start: address, length });
        }
        for (path, access) in accesses {
            self.justify(&path, &access, if access.write { &writable } else { &readable });
        }
    }

    fn justify(&mut self, path: &Path, access: &Footprint, licences: &Licences) {
        let plainly = licences.plainly_cover(&mut self.cx.terms, path, access);
        if plainly == Terms::TRUE {
            return;
        }
        let terms = &mut self.cx.terms;
        let index = terms.fresh("a byte of the access", terms.pointer_width());
        let (within, byte) = (terms.ult(index, access.length), terms.add(access.address, index));
        let covered = licences.cover(terms, path, byte, if access.write { 1 } else { GRANULE });
        let mut shortcuts = vec![plainly];
        let alike = licences.all.iter().filter(|licence| licence.length == access.length);
        let same: Vec<Term> = alike
            .filter_map(|licence| {
                let (taken, equal) = (given(terms, path, &licence.path), terms.eq(licence.start, access.address));
                (taken != Terms::FALSE).then(|| terms.and(taken, equal))
            })
            .collect();
        shortcuts.push(terms.any(same));
        let declared = if access.write {
            Terms::FALSE
        } else {
            self.cx.addresses.declares(&mut self.cx.terms, access.address, access.length)
        };
        shortcuts.insert(1, declared);
        let goal = self.cx.terms.implies(within, covered);
        // That the shortcuts are part of the goal is what makes them sound.
        let goal = self.cx.terms.any(shortcuts.iter().copied().chain([goal]));
        let place = self.pair.describe(self.pair.object.body.site(access.point));
        let (topic, statement) = if access.write {
            ("stores", format!("the store at {place} writes only bytes that the source writes"))
        } else {
            ("loads", format!("the load at {place} reads only what the source may read"))
        };
        self.oblige(path, topic, statement, goal);
        shortcuts.retain(|&shortcut| shortcut != Terms::FALSE);
        self.draft.obligations.last_mut().into_iter().for_each(|obligation| obligation.shortcuts = shortcuts.clone());
    }

    /// What the source touches in its next segment. Nothing else of that run is kept.
    fn footprints_ahead(&mut self, from: CutId) -> Vec<Footprint> {
        self.seal();
        let (draft, demands) = (std::mem::take(&mut self.draft), std::mem::take(&mut self.cx.demands));
        let run = self.run(from, Owner::Source, &Stops::default());
        let start = self.cut(from).history;
        let run = run.ok().filter(|run| run.history() != start && run.demands_nothing());
        let footprints = run.map(|run| self.footprints(Owner::Source, run.history()).to_vec());
        self.begin(from);
        (self.draft, self.cx.demands) = (draft, demands);
        footprints.unwrap_or_default()
    }
}

/// The runs that are unjustified once these cuts have joined. One that only some of them have keeps to their paths.
pub(super) fn unjustified_of(terms: &Terms, cuts: &[Cut]) -> Vec<Unjustified> {
    let mut all: Vec<Unjustified> = Vec::new();
    for cut in cuts {
        for run in &cut.unjustified {
            let is_common = cuts.iter().all(|other| other.unjustified.contains(run));
            let path = if is_common { Some(run.path.clone()) } else { cut.path().and_path(terms, &run.path) };
            all.extend(path.map(|path| Unjustified { run: run.run, path }).filter(|run| !all.contains(run)));
        }
    }
    all
}
