//! `lockstep recheck`: derives and decides the obligations of each stored proof again, and asks outside provers.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::{Context, Result};
use lockstep_reports::counted;
use lockstep_reports::terminal::{self, Style, printable};
use lockstep_store::{Finding, Judged, JudgedFile, Obstacle, Opinion, Role, Store, Validity, Verdict};

use super::stored::{self, Stored};
use crate::args::Recheck;
use crate::provers::Panel;
use crate::verdicts::{Examined, decide};
use crate::{console, exit};

/// Checking a proof again must not fail for want of the time that finding it had.
const LEAST_BUDGET: Duration = Duration::from_secs(60);

struct Review {
    /// As stored, with the new opinions.
    stored: Finding,
    /// As derived again.
    fresh: Finding,
    /// Each with what Lockstep found of the same obligation.
    opinions: Vec<(Validity, Opinion)>,
}

fn is_claim(verdict: Verdict) -> bool {
    matches!(verdict, Verdict::Proved | Verdict::Bounded)
}

fn review(item: Stored, args: &Recheck, panel: &Panel) -> Result<Review> {
    let (mut stored, mut opinions) = (item.finding.clone(), Vec::new());
    let is_claimed = stored.claim.is_some() && stored.counterexample.is_none();
    let look = item.second_look(if is_claimed { args.timeout.max(LEAST_BUDGET) } else { args.timeout });
    if let Some(look) = look.as_ref().filter(|_| !panel.is_empty()) {
        let (rechecked, mut obligations) = look.formulas(&stored);
        for obligation in &mut obligations {
            opinions
                .extend(panel.consult(&rechecked, obligation)?.into_iter().map(|opinion| (obligation.result, opinion)));
        }
        if !opinions.is_empty() {
            stored.obligations = obligations;
        }
    }
    let fresh = if is_claimed {
        look.context("there is no stored proof")?.decide(&stored, args.certify)
    } else {
        stored.clone()
    };
    Ok(Review { stored, fresh, opinions })
}

#[derive(Default)]
struct Totals {
    standing: u64,
    failed: u64,
    undecided: u64,
    /// For each prover, how many obligations it agreed on, contradicted, left open, and decided where Lockstep had not.
    provers: BTreeMap<String, [u64; 4]>,
}

impl Totals {
    fn count(&mut self, opinions: &[(Validity, Opinion)]) {
        for (own, opinion) in opinions {
            let column = match (*own, opinion.result) {
                (_, Validity::Open) => 2,
                (Validity::Open, _) => 3,
                (own, theirs) => usize::from(own != theirs),
            };
            self.provers.entry(opinion.prover.clone()).or_default()[column] += 1;
        }
    }

    fn text(&self) -> String {
        let mut text = String::new();
        for (prover, counts @ [agreed, contradicted, open, decided]) in &self.provers {
            let (prover, all) = (printable(prover), counted(counts.iter().sum(), "obligation"));
            text += &format!(
                "{prover} on {all}: {agreed} confirmed, {contradicted} contradicted, {open} left open, {decided} newly decided\n"
            );
        }
        text + &format!(
            "{} checked again, {} failed, {} undecided\n",
            counted(self.standing, "proof"),
            self.failed,
            self.undecided
        )
    }
}

pub fn run(args: &Recheck) -> Result<u8> {
    let rework = &args.rework;
    let store = Store::open(&rework.stored.database.db)?;
    let run = store.run(rework.stored.run.as_deref())?;
    let mut files = store.judged_files(run.id)?;
    rework.require_selection(&files)?;
    let panel = Panel::new(&args.prover, args.timeout, args.memory)?;
    let mut reviews: HashMap<_, _> =
        stored::each(rework, &files, |item| review(item, args, &panel))?.into_iter().collect();
    let (mut totals, mut first) = (Totals::default(), 0);
    for file in &mut files {
        let reviews: Vec<_> = (first..first + file.outcomes.len()).map(|number| reviews.remove(&number)).collect();
        first += reviews.len();
        if reviews.iter().any(Option::is_some) || rework.function.is_empty() {
            let annotated = judge(&store, file, reviews, &mut totals)?;
            if !store.is_read_only() {
                store.revise_judged(run.id, file, &annotated)?;
            }
        }
    }
    if store.is_read_only() {
        console::complain("note: the database cannot be written, so what was found is not stored\n");
    }
    console::print(totals.text())?;
    Ok(match totals {
        Totals { failed: 1.., .. } => exit::FAILED,
        Totals { undecided: 1.., .. } => exit::UNDECIDED,
        _ => exit::SUCCESS,
    })
}

/// Updates the verdicts of a file, and returns the findings that have new opinions.
fn judge(
    store: &Store,
    file: &mut JudgedFile,
    reviews: Vec<Option<Result<Review>>>,
    totals: &mut Totals,
) -> Result<Vec<Finding>> {
    let (mut unit, mut annotated, mut reviewed) = (Vec::new(), Vec::new(), Vec::new());
    for (outcome, review) in file.outcomes.iter().zip(reviews) {
        reviewed
            .push(review.is_some() || outcome.finding.is_none() && is_claim(outcome.verdict) && file.unit.is_some());
        let finding = match (review, outcome.finding) {
            (Some(Ok(review)), _) => {
                totals.count(&review.opinions);
                annotated.extend((!review.opinions.is_empty()).then_some(review.stored));
                Ok(review.fresh)
            }
            (Some(Err(cause)), _) => Err(Obstacle::Error(format!("{cause:#}"))),
            (None, Some(token)) => Ok(store.finding(token)?),
            (None, None) => Err(Obstacle::Error("there is no stored proof".into())),
        };
        let subject = crate::unit::Item { subject: outcome.subject.clone(), footprint: outcome.footprint.clone() };
        let inlined = outcome.finding.map(|token| store.inlined(token)).transpose()?.unwrap_or_default();
        unit.push(Examined { subject, finding, inlined, cached: outcome.cached });
    }
    let style = Style::for_stream(&std::io::stdout());
    for (position, now) in decide(&unit).into_iter().enumerate().filter(|(position, _)| reviewed[*position]) {
        let was = &mut file.outcomes[position];
        let lost_own_proof = is_claim(was.own) && !is_claim(now.own);
        if now.verdict == was.verdict && now.verdict != Verdict::Error && !lost_own_proof {
            was.own = now.own;
            totals.standing += u64::from(is_claim(now.verdict) && now.role() != Role::Internal);
        } else if ran_out(&unit[position], &now) && is_claim(was.own) {
            totals.undecided += 1;
            console::print(terminal::verdict(&file.pairing, &now, style))?;
        } else {
            if is_claim(was.verdict) || lost_own_proof || now.verdict == Verdict::Error {
                totals.failed += 1;
                was.finding.filter(|_| !store.is_read_only()).map(|token| store.retract(token)).transpose()?;
                let prefix = if is_claim(was.own) { "the stored proof does not stand: " } else { "" };
                (was.verdict, was.reason) = (Verdict::Error, format!("{prefix}{}", now.reason));
                was.own = Verdict::Error;
            } else {
                (was.verdict, was.own, was.reason) = (now.verdict, now.own, now.outcome.reason);
            }
            console::print(terminal::verdict(&file.pairing, was, style))?;
        }
    }
    Ok(annotated)
}

/// A proof whose obligations were not all decided in time has not been shown wrong.
fn ran_out(examined: &Examined, now: &Judged) -> bool {
    let has = |finding: &Finding, result| finding.obligations.iter().any(|obligation| obligation.result == result);
    now.verdict == Verdict::Unknown
        && examined.finding.as_ref().is_ok_and(|found| has(found, Validity::Open) && !has(found, Validity::Invalid))
}
