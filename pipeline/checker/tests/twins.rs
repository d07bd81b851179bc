//! Sources against objects that the built-in compiler makes of other programs, and stored proofs that are tampered with.

use std::time::Duration;

use lockstep_checker::{Budget, Claim, Evidence, Findings, Obstacle, Unit};
use lockstep_semantics::module::{DataModel, Module};
use serde_json::{Value, json};

const BUDGET: Budget = Budget { timeout: Duration::from_secs(60) };

fn lower(text: &str) -> Module {
    let model = DataModel { pointer_bytes: 8, short_enums: false, wchar_bytes: 4 };
    lockstep_c::lower("case.c", text.as_bytes(), model, &lockstep_c::Options::default()).unwrap()
}

fn with_unit<T: Send>(source: &str, compiled: &str, work: impl FnOnce(&Unit<'_>) -> T + Send) -> T {
    let run = || {
        let bytes = lockstep_cranelift::compile(&lower(compiled), lockstep_arm::aapcs64()).unwrap().object;
        let (mut module, object) = (lower(source), lockstep_arm::read(&bytes).unwrap());
        lockstep_checker::match_statics(&mut module, &object);
        work(&Unit::new(&module, &object))
    };
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(1 << 28).spawn_scoped(scope, run).unwrap().join().unwrap()
    })
}

fn is_proved(findings: &Findings) -> bool {
    findings.claim == Some(Claim::EveryInput) && findings.counterexample.is_none()
}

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

#[test]
fn a_proof_that_is_tampered_with_is_rejected() {
    let program = "void g(int *);
        int f(const int *a, int n) { int s = 0, t; for (int i = 0; i < n; i++) s ^= a[i]; t = s; g(&t); return t; }";
    fn invariant(proof: &mut Value) -> &mut Value {
        proof["invariants"].as_object_mut().unwrap().values_mut().next().unwrap()
    }
    fn edges(proof: &mut Value) -> impl Iterator<Item = &mut Value> {
        proof["alignment"]["edges"].as_array_mut().unwrap().iter_mut()
    }
    let changes: [fn(&mut Value); 9] = [
        |proof| invariant(proof)["facts"] = json!([[{"const": [1, 0]}]]),
        |proof| invariant(proof)["facts"] = json!([[{"var": "no such unknown"}]]),
        |proof| *invariant(proof) = json!({"promoted": [], "varying": [], "facts": []}),
        |proof| {
            invariant(proof)["facts"] = json!([]);
            invariant(proof)["varying"]
                .as_array_mut()
                .unwrap()
                .iter_mut()
                .for_each(|varying| varying["definition"] = Value::Null);
        },
        |proof| proof["invariants"] = json!({}),
        |proof| edges(proof).for_each(|edge| edge["arrivals"] = json!(2)),
        |proof| {
            proof["alignment"]["partners"].as_object_mut().unwrap().values_mut().for_each(|block| *block = json!(9999))
        },
        |proof| {
            proof["slots"]
                .as_object_mut()
                .unwrap()
                .values_mut()
                .for_each(|slot| *slot = json!(slot.as_i64().unwrap() - 4))
        },
        |proof| proof["slots"] = json!({}),
    ];
    with_unit(program, program, |unit| {
        let proof: Value = serde_json::from_str(&unit.check("f", BUDGET).proof.unwrap()).unwrap();
        assert!(is_proved(&unit.recheck("f", &proof.to_string(), BUDGET)));
        for (number, change) in changes.iter().enumerate() {
            let mut changed = proof.clone();
            change(&mut changed);
            assert!(!is_proved(&unit.recheck("f", &changed.to_string(), BUDGET)), "change {number}");
        }
    });
}
