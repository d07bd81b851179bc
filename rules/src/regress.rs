//! Compares two runs: what got worse, what got better, what came and went.

use crepe::crepe;

/// The same number in both runs for the same function under the same compiler.
type FunctionId = usize;

/// Verdicts from worst to best, as far as a comparison tells them apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Standing {
    Refuted,
    Error,
    Undecided,
    Bounded,
    Proved,
}

#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub function: FunctionId,
    pub standing: Standing,
    pub microseconds: u64,
}

/// In the order in which a reader wants them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Change {
    NewlyRefuted,
    NoLongerProved,
    NewlyFailing,
    MuchSlower,
    Fixed,
    New,
    Gone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Difference {
    pub change: Change,
    pub function: FunctionId,
    /// The change is for the worse and no waiver covers it.
    pub is_regression: bool,
}

/// Both a factor and a margin, so that the noise in short times is not reported.
fn is_much_slower(before: u64, after: u64) -> bool {
    after >= before.saturating_mul(3) && after - before >= 1_000_000
}

crepe! {
    // In the older run `.0` stood at `.1` after `.2` microseconds.
    @input
    struct Before(FunctionId, Standing, u64);
    // In the newer run `.0` stands at `.1` after `.2` microseconds.
    @input
    struct After(FunctionId, Standing, u64);
    // A waiver covers the verdict of `.0` in the newer run.
    @input
    struct Waived(FunctionId);

    // `.0` stood at `.1` in the older run.
    struct Was(FunctionId, Standing);
    // `.1` is a change for the worse in `.0`.
    struct Worse(FunctionId, Change);

    // `.1` happened to `.0`.
    @output
    struct Changed(FunctionId, Change);
    // `.1` happened to `.0` and fails the comparison.
    @output
    struct Regression(FunctionId, Change);
    // `.0` was refuted and is undecided now, so the fault may still be there.
    @output
    struct LostRefutation(FunctionId);

    Was(f, standing) <- Before(f, standing, _);

    Worse(f, Change::NewlyRefuted) <- After(f, Standing::Refuted, _), !Was(f, Standing::Refuted);
    Worse(f, Change::NoLongerProved) <-
        Was(f, Standing::Proved), After(f, now, _), (now != Standing::Proved && now != Standing::Refuted);
    Worse(f, Change::NewlyFailing) <-
        After(f, Standing::Error, _), !Was(f, Standing::Error), !Was(f, Standing::Proved);

    Changed(f, change) <- Worse(f, change);
    Changed(f, Change::Fixed) <- Was(f, then), After(f, Standing::Proved, _), (then != Standing::Proved);
    Changed(f, Change::Fixed) <- Was(f, Standing::Refuted), After(f, Standing::Bounded, _);
    Changed(f, Change::MuchSlower) <- Before(f, _, then), After(f, _, now), (is_much_slower(then, now));
    Changed(f, Change::New) <- After(f, _, _), !Was(f, _), !Worse(f, _);
    Changed(f, Change::Gone) <- Was(f, _), !After(f, _, _);

    Regression(f, change) <- Worse(f, change), !Waived(f);
    LostRefutation(f) <- Was(f, Standing::Refuted), After(f, Standing::Undecided, _);
}

fn program(before: &[Observation], after: &[Observation], waived: &[FunctionId]) -> Crepe {
    let mut program = Crepe::new();
    program.extend(before.iter().map(|seen| Before(seen.function, seen.standing, seen.microseconds)));
    program.extend(after.iter().map(|seen| After(seen.function, seen.standing, seen.microseconds)));
    program.extend(waived.iter().map(|&function| Waived(function)));
    program
}

/// The functions that were refuted and are undecided now, sorted.
pub fn lost_refutations(before: &[Observation], after: &[Observation]) -> Vec<FunctionId> {
    let (.., lost) = program(before, after, &[]).run_with_hasher::<rustc_hash::FxBuildHasher>();
    let mut lost: Vec<_> = lost.into_iter().map(|LostRefutation(function)| function).collect();
    lost.sort_unstable();
    lost
}

/// The differences between two runs, sorted.
pub fn regress(before: &[Observation], after: &[Observation], waived: &[FunctionId]) -> Vec<Difference> {
    let (changes, regressions, _) = program(before, after, waived).run_with_hasher::<rustc_hash::FxBuildHasher>();
    let difference = |Changed(function, change)| {
        let is_regression = regressions.contains(&Regression(function, change));
        Difference { change, function, is_regression }
    };
    let mut differences: Vec<_> = changes.into_iter().map(difference).collect();
    differences.sort();
    differences
}

#[cfg(test)]
mod tests {
    use super::Standing::*;
    use super::*;

    fn compare(before: Option<Standing>, after: Option<Standing>, waived: &[usize]) -> Vec<(Change, bool)> {
        let seen = |standing| Observation { function: 0, standing, microseconds: 10 };
        let differences = regress(before.map(seen).as_slice(), after.map(seen).as_slice(), waived);
        differences.iter().map(|difference| (difference.change, difference.is_regression)).collect()
    }

    #[test]
    fn each_change_is_named() {
        assert_eq!(compare(Some(Proved), Some(Refuted), &[]), [(Change::NewlyRefuted, true)]);
        assert_eq!(compare(None, Some(Refuted), &[]), [(Change::NewlyRefuted, true)]);
        assert_eq!(compare(Some(Proved), Some(Bounded), &[]), [(Change::NoLongerProved, true)]);
        assert_eq!(compare(Some(Bounded), Some(Error), &[]), [(Change::NewlyFailing, true)]);
        assert_eq!(compare(Some(Refuted), Some(Proved), &[]), [(Change::Fixed, false)]);
        assert_eq!(compare(None, Some(Undecided), &[]), [(Change::New, false)]);
        assert_eq!(compare(Some(Proved), None, &[]), [(Change::Gone, false)]);
        assert_eq!(compare(Some(Refuted), Some(Refuted), &[]), []);
        assert_eq!(compare(Some(Refuted), Some(Undecided), &[]), []);
    }

    #[test]
    fn a_waived_change_is_shown_but_does_not_fail() {
        assert_eq!(compare(Some(Proved), Some(Refuted), &[0]), [(Change::NewlyRefuted, false)]);
    }

    #[test]
    fn slower_needs_both_a_factor_and_a_margin() {
        let changes = |then, now| {
            let seen = |microseconds| [Observation { function: 0, standing: Proved, microseconds }];
            regress(&seen(then), &seen(now), &[]).len()
        };
        assert_eq!([changes(100, 90_000), changes(5_000_000, 7_000_000), changes(100_000, 2_000_000)], [0, 0, 1]);
    }
}
