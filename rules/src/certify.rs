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

    // `.0` has a claim and at least one obligation behind it.
    struct Backed(FunctionId);
    // `.1` is a reason of its own not to believe the claim of `.0`.
    struct Flaw(FunctionId, Ruling);
    // An obligation of `.0` has no `valid` answer.
    struct Incomplete(FunctionId);
    // `.0`, or something that it leans on, has a flaw.
    struct Doubted(FunctionId);
    // `.0`, or something that it leans on, is claimed only up to a bound.
    struct Limited(FunctionId);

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

    Doubted(f) <- Flaw(f, _);
    Doubted(f) <- LeansOn(f, g), Doubted(g);
    Limited(f) <- Claims(f, Extent::Bounded);
    Limited(f) <- LeansOn(f, g), Limited(g);

    Holds(f, flaw) <- Flaw(f, flaw);
    Holds(f, Ruling::Contradictory) <- Replayed(f), Backed(f), !Incomplete(f), !Limited(f), !LeansOn(f, _);
    Holds(f, Ruling::LeansOnDoubted(g)) <- LeansOn(f, g), Doubted(g), (f != g);
    Holds(f, Ruling::Bounded) <- Claims(f, Extent::Bounded), !Doubted(f);
    Holds(f, Ruling::LeansOnBounded(g)) <- LeansOn(f, g), Limited(g), !Doubted(f), (f != g);
    Holds(f, Ruling::Proved) <- Claims(f, Extent::EveryInput), !Doubted(f), !Limited(f);
}

/// One ruling for each element of `unit`. Leaning on an index outside it is leaning on something unclaimed.
pub fn certify(unit: &[Evidence]) -> Vec<Ruling> {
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
    let (holding,) = program.run_with_hasher::<rustc_hash::FxBuildHasher>();
    let mut rulings: Vec<Option<Ruling>> = vec![None; unit.len()];
    for Holds(f, ruling) in holding {
        if let Some(first) = rulings.get_mut(f) {
            *first = Some(first.map_or(ruling, |other| other.min(ruling)));
        }
    }
    rulings.into_iter().map(|ruling| ruling.unwrap_or(Ruling::Unclaimed)).collect()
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
    fn conflicting_evidence_is_an_error() {
        let unit = [
            with_answers(Answers { valid: true, invalid: true }),
            Evidence { has_counterexample: true, ..proof(&[]) },
            Evidence { has_counterexample: true, unsupported: true, ..Evidence::default() },
        ];
        assert_eq!(certify(&unit), [Ruling::Disputed(1), Ruling::Contradictory, Ruling::Refuted]);
    }
}
