//! Right and wrong twins, each with the verdict that it must get.

mod common;

use common::{BUDGET, is_proved, with_unit};
use lockstep_checker::{Evidence, Obstacle};

#[test]
fn every_twin_gets_its_verdict() {
    let mut wrong = Vec::new();
    for case in include_str!("twins.txt").split("\n== ").skip(1) {
        let (title, programs) = case.split_once('\n').unwrap();
        let (source, compiled) = programs.split_once("\n--\n").unwrap();
        with_unit(source, compiled, |unit| {
            let findings = unit.check("f", BUDGET);
            let rechecks = || {
                let evidence = Evidence { formulas: true, certificates: true, ..Evidence::default() };
                is_proved(&unit.recheck_with("f", findings.proof.as_ref().unwrap(), BUDGET, evidence).findings)
            };
            let right = match title.split_once(':').unwrap().0 {
                "proved" => is_proved(&findings) && rechecks(),
                "refuted" => findings.counterexample.is_some(),
                "unrefuted" => findings.counterexample.is_none(),
                _ => !is_proved(&findings) && !matches!(findings.obstacle, Some(Obstacle::Error(_))),
            };
            wrong.extend((!right).then(|| format!("{title}: {:?} {:?}", findings.claim, findings.obstacle)));
        });
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}
