//! Decides the verdict of each function of a unit from its obligations, the provers' answers and what it leans on.

use crepe::crepe;

/// An index into the slice that [`certify`] is given.
type FunctionId = usize;
/// An index into [`Evidence::obligations`].
type ObligationId = usize;

/// What is known of one function or datum.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    pub claim: Option<Extent>,
    pub obligations: Vec<Answers>,
    pub has_counterexample: bool,
    pub unsupported: bool,
    pub faulty: bool,
    pub leans_on: Vec<FunctionId>,
}

/// How the code of one function is reached, and what other code its proof goes through.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reach {
    /// For a local function that only direct calls reach, the functions that make them.
    pub callers: Option<Vec<FunctionId>>,
    /// The local functions whose code its proof goes through.
    pub inlines: Vec<FunctionId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rulings {
    /// On the function and all that it leans on.
    pub whole: Ruling,
    /// On its own bytes, given that what it leans on is right.
    pub own: Ruling,
    /// The functions whose proofs stand for one of its own, in order.
    pub covered_by: Vec<FunctionId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Extent {
    EveryInput,
    Bounded,
}

/// What the embedded solver and the outside provers said of an obligation. Neither means that it is open.
#[derive(Clone, Copy, Debug, Default)]
pub struct Answers {
    pub valid: bool,
    pub invalid: bool,
}

/// A verdict with its reason. Where several hold of a function, the first in this order stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Ruling {
    /// An error: one prover calls this obligation valid and another invalid.
    Disputed(ObligationId),
    /// An error: there is both a complete proof and a counterexample.
    Contradictory,
    Refuted,
    Faulty,
    Unsupported,
    /// Unknown: this obligation has no `valid` answer.
    Open(ObligationId),
    /// Unknown: nothing was claimed, or nothing backs the claim.
    Unclaimed,
    /// Unknown: the proof takes for granted a function that is not certified.
    LeansOnDoubted(FunctionId),
    Bounded,
    /// Bounded, because a function that the proof takes for granted is.
    LeansOnBounded(FunctionId),
    Proved,
}

crepe! {
    // `.0` gets a verdict.
    @input
    struct Function(FunctionId);
    // If its obligations are valid, `.0` refines its source to the extent `.1`.
    @input
    struct Claims(FunctionId, Extent);
    // The claim of `.0` needs obligation `.1`.
    @input
    struct Obligation(FunctionId, ObligationId);
    // Some prover found obligation `.1` of `.0` valid.
    @input
    struct Valid(FunctionId, ObligationId);
    // Some prover found a model against obligation `.1` of `.0`.
    @input
    struct Invalid(FunctionId, ObligationId);
    // A replay of `.0` showed a difference.
    @input
    struct Replayed(FunctionId);
    // `.0` has something that is not modelled.
    @input
    struct Unmodelled(FunctionId);
    // Checking `.0` met bad input or a fault.
    @input
    struct Failed(FunctionId);
    // The claim of `.0` takes `.1` to be correct.
    @input
    struct LeansOn(FunctionId, FunctionId);
    // Nothing but a direct call or jump reaches the code of `.0`.
    @input
    struct OnlyCalled(FunctionId);
    // The code of `.0` calls that of `.1`.
    @input
    struct Calls(FunctionId, FunctionId);
    // The proof of `.0` goes through the code of `.1`.
    @input
    struct Inlines(FunctionId, FunctionId);

    // `.0` has a claim and at least one obligation behind it.
    struct Backed(FunctionId);
    // `.1` is a reason of its own not to believe the claim of `.0`.
    struct Flaw(FunctionId, Ruling);
    // `.0` has some flaw.
    struct Flawed(FunctionId);
    // An obligation of `.0` has no `valid` answer.
    struct Incomplete(FunctionId);
    // `.0` has a flawless proof for every input.
    struct Complete(FunctionId);
    // `.0` is only called and has no proof, so only its callers can answer for it.
    struct Dependent(FunctionId);
    // `.0` is not dependent, and reaches the dependent `.1` by calls through dependent functions alone.
    struct Enters(FunctionId, FunctionId);
    // Something speaks against the code of `.0`, or some run of it lies outside every proof.
    struct Uncovered(FunctionId);
    // `.0` is covered by some proof.
    struct Covered(FunctionId);
    // `.0`, or something that it leans on, has a flaw.
    struct Doubted(FunctionId);
    // `.0`, or something that it leans on, is claimed only up to a bound.
    struct Limited(FunctionId);

    // Every run of the code of `.1` lies within a complete proof, and that of `.0` is one of them.
    @output
    struct Covers(FunctionId, FunctionId);
    // `.1` holds of the bytes of `.0`, given that what it leans on is right.
    @output
    struct Own(FunctionId, Ruling);
    // `.1` holds of `.0`.
    @output
    struct Holds(FunctionId, Ruling);

    Backed(f) <- Claims(f, _), Obligation(f, _);
    Incomplete(f) <- Obligation(f, o), !Valid(f, o);

    Flaw(f, Ruling::Disputed(o)) <- Invalid(f, o), Valid(f, o);
    Flaw(f, Ruling::Refuted) <- Replayed(f);
    Flaw(f, Ruling::Faulty) <- Failed(f);
    Flaw(f, Ruling::Unsupported) <- Unmodelled(f);
    Flaw(f, Ruling::Open(o)) <- Obligation(f, o), !Valid(f, o);
    Flaw(f, Ruling::Unclaimed) <- Function(f), !Backed(f);
    Flawed(f) <- Flaw(f, _);
    Complete(f) <- Claims(f, Extent::EveryInput), !Flawed(f);

    Dependent(f) <- OnlyCalled(f), !Complete(f);
    Enters(f, g) <- Calls(f, g), Dependent(g), !Dependent(f);
    Enters(f, h) <- Enters(f, g), Calls(g, h), Dependent(h);
    Uncovered(g) <- Enters(f, g), !Complete(f);
    Uncovered(g) <- Enters(f, g), !Inlines(f, g);
    Uncovered(g) <- LeansOn(f, g), Complete(f);
    Uncovered(g) <- Replayed(g);
    Uncovered(g) <- Failed(g);
    Uncovered(g) <- Invalid(g, o), Valid(g, o);
    Covers(f, g) <- Enters(f, g), !Uncovered(g);
    Covered(g) <- Covers(_, g);

    Own(f, flaw) <- Flaw(f, flaw), !Covered(f);
    Own(f, Ruling::Contradictory) <-
        Replayed(f), Claims(f, Extent::EveryInput), Backed(f), !Incomplete(f), !LeansOn(f, _);
    Own(f, Ruling::Bounded) <- Claims(f, Extent::Bounded), !Flawed(f), !Covered(f);
    Own(f, Ruling::Proved) <- Complete(f);
    Own(f, Ruling::Proved) <- Covered(f);

    Doubted(f) <- Flawed(f), !Covered(f);
    Doubted(f) <- LeansOn(f, g), Doubted(g), !Covered(f);
    Doubted(g) <- Covers(f, g), Doubted(f);
    Limited(f) <- Claims(f, Extent::Bounded), !Covered(f);
    Limited(f) <- LeansOn(f, g), Limited(g), !Covered(f);
    Limited(g) <- Covers(f, g), Limited(f);

    Holds(f, ruling) <- Own(f, ruling);
    Holds(f, Ruling::LeansOnDoubted(g)) <- LeansOn(f, g), Doubted(g), !Covered(f), (f != g);
    Holds(g, Ruling::LeansOnDoubted(f)) <- Covers(f, g), Doubted(f);
    Holds(f, Ruling::LeansOnBounded(g)) <- LeansOn(f, g), Limited(g), !Covered(f), (f != g);
    Holds(g, Ruling::LeansOnBounded(f)) <- Covers(f, g), Limited(f);
}

/// One ruling for each element of `unit`. Leaning on an index outside it is leaning on something unclaimed.
pub fn certify(unit: &[Evidence]) -> Vec<Ruling> {
    certify_with_reach(unit, &[]).into_iter().map(|rulings| rulings.whole).collect()
}

/// As [`certify`], with the `reach` of each function in the same order. A caller outside `unit` has no proof.
pub fn certify_with_reach(unit: &[Evidence], reach: &[Reach]) -> Vec<Rulings> {
    let mut program = Crepe::new();
    for (f, evidence) in unit.iter().enumerate() {
        program.extend([Function(f)]);
        program.extend(evidence.claim.map(|extent| Claims(f, extent)));
        program.extend(evidence.has_counterexample.then_some(Replayed(f)));
        program.extend(evidence.unsupported.then_some(Unmodelled(f)));
        program.extend(evidence.faulty.then_some(Failed(f)));
        program.extend(evidence.leans_on.iter().map(|&g| LeansOn(f, g)));
        program.extend(evidence.leans_on.iter().map(|&g| Function(g)));
        for (o, answers) in evidence.obligations.iter().enumerate() {
            program.extend([Obligation(f, o)]);
            program.extend(answers.valid.then_some(Valid(f, o)));
            program.extend(answers.invalid.then_some(Invalid(f, o)));
        }
    }
    for (f, reach) in reach.iter().enumerate() {
        program.extend(reach.callers.is_some().then_some(OnlyCalled(f)));
        program.extend(reach.callers.iter().flatten().map(|&caller| Calls(caller, f)));
        program.extend(reach.inlines.iter().map(|&g| Inlines(f, g)));
    }
    let (covers, own, holding) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
    let own = first_rulings(unit.len(), own.into_iter().map(|Own(f, ruling)| (f, ruling)));
    let whole = first_rulings(unit.len(), holding.into_iter().map(|Holds(f, ruling)| (f, ruling)));
    let mut all: Vec<_> = whole.zip(own).map(|(whole, own)| Rulings { whole, own, covered_by: Vec::new() }).collect();
    for Covers(f, g) in covers {
        if let Some(rulings) = all.get_mut(g) {
            rulings.covered_by.push(f);
        }
    }
    all.iter_mut().for_each(|rulings| rulings.covered_by.sort_unstable());
    all
}

/// The ruling that stands for each of `count` functions.
fn first_rulings(count: usize, all: impl Iterator<Item = (FunctionId, Ruling)>) -> impl Iterator<Item = Ruling> {
    let mut rulings: Vec<Option<Ruling>> = vec![None; count];
    for (f, ruling) in all {
        if let Some(first) = rulings.get_mut(f) {
            *first = Some(first.map_or(ruling, |other| other.min(ruling)));
        }
    }
    rulings.into_iter().map(|ruling| ruling.unwrap_or(Ruling::Unclaimed))
}

#[cfg(test)]
mod tests {
    use super::*;

    const VALID: Answers = Answers { valid: true, invalid: false };

    fn proof(leans_on: &[usize]) -> Evidence {
        let (claim, obligations) = (Some(Extent::EveryInput), vec![VALID; 2]);
        Evidence { claim, obligations, leans_on: leans_on.to_vec(), ..Evidence::default() }
    }

    fn with_answers(answers: Answers) -> Evidence {
        Evidence { obligations: vec![VALID, answers], ..proof(&[]) }
    }

    #[test]
    fn a_claim_needs_every_obligation() {
        let unit = [
            proof(&[]),
            with_answers(Answers::default()),
            with_answers(Answers { valid: false, invalid: true }),
            Evidence { obligations: Vec::new(), ..proof(&[]) },
            Evidence { claim: None, ..proof(&[]) },
            Evidence { unsupported: true, ..proof(&[]) },
            Evidence { faulty: true, ..proof(&[]) },
        ];
        use Ruling::*;
        assert_eq!(certify(&unit), [Proved, Open(1), Open(1), Unclaimed, Unclaimed, Unsupported, Faulty]);
    }

    #[test]
    fn doubt_spreads_to_all_that_lean_on_it() {
        let unit = [proof(&[1]), proof(&[0, 2]), with_answers(Answers::default()), proof(&[9])];
        use Ruling::*;
        assert_eq!(certify(&unit), [LeansOnDoubted(1), LeansOnDoubted(0), Open(1), LeansOnDoubted(9)]);
    }

    #[test]
    fn recursive_proofs_may_lean_on_each_other() {
        assert_eq!(certify(&[proof(&[1]), proof(&[0]), proof(&[2])]), [Ruling::Proved; 3]);
    }

    #[test]
    fn a_bound_is_never_lost() {
        let unit = [Evidence { claim: Some(Extent::Bounded), ..proof(&[]) }, proof(&[0]), proof(&[1])];
        assert_eq!(certify(&unit), [Ruling::Bounded, Ruling::LeansOnBounded(0), Ruling::LeansOnBounded(1)]);
    }

    #[test]
    fn the_own_ruling_ignores_what_is_leaned_on() {
        let rulings = certify_with_reach(&[proof(&[1]), Evidence::default()], &[]);
        assert_eq!((rulings[0].own, rulings[0].whole), (Ruling::Proved, Ruling::LeansOnDoubted(1)));
    }

    /// Functions 0 and 1 call the local 2, which calls the local 3.
    fn chain(second: Evidence, inlined_by_second: &[usize], last: Evidence) -> Vec<Rulings> {
        let root = |inlines: &[usize]| Reach { callers: None, inlines: inlines.to_vec() };
        let local = |callers: &[usize]| Reach { callers: Some(callers.to_vec()), inlines: Vec::new() };
        let unit = [proof(&[]), second, Evidence::default(), last];
        certify_with_reach(&unit, &[root(&[2, 3]), root(inlined_by_second), local(&[0, 1]), local(&[2])])
    }

    #[test]
    fn a_local_function_is_covered_only_if_every_run_of_it_is_in_a_proof() {
        use Ruling::*;
        let own = |rulings: Vec<Rulings>| [rulings[2].own, rulings[3].own];
        let unproved = Evidence::default;
        assert_eq!(
            chain(proof(&[]), &[2, 3], unproved())[3],
            Rulings { whole: Proved, own: Proved, covered_by: vec![0, 1] }
        );
        assert_eq!(own(chain(proof(&[]), &[2], unproved())), [Proved, Unclaimed]);
        assert_eq!(own(chain(proof(&[3]), &[2, 3], unproved())), [Proved, Unclaimed]);
        assert_eq!(own(chain(unproved(), &[2, 3], unproved())), [Unclaimed, Unclaimed]);
        let bounded = Evidence { claim: Some(Extent::Bounded), ..proof(&[]) };
        assert_eq!(own(chain(bounded, &[2, 3], unproved())), [Unclaimed, Unclaimed]);
        assert_eq!(
            own(chain(proof(&[]), &[2, 3], Evidence { has_counterexample: true, ..unproved() })),
            [Proved, Refuted]
        );
        assert_eq!(chain(proof(&[9]), &[2, 3], unproved())[3].whole, LeansOnDoubted(1));
    }

    #[test]
    fn conflicting_evidence_is_an_error() {
        let unit = [
            with_answers(Answers { valid: true, invalid: true }),
            Evidence { has_counterexample: true, ..proof(&[]) },
            Evidence { has_counterexample: true, unsupported: true, ..Evidence::default() },
        ];
        assert_eq!(certify(&unit), [Ruling::Disputed(1), Ruling::Contradictory, Ruling::Refuted]);
    }
}
