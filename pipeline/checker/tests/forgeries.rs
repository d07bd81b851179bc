//! The kernel against proofs that the search would never hand it.

mod common;

use common::{BUDGET, is_proved, with_unit};
use lockstep_checker::{Findings, Obstacle, Validity};
use serde_json::{Value, json};

fn proof_of(program: &str) -> Value {
    let findings = with_unit(program, program, |unit| unit.check("f", BUDGET));
    assert!(is_proved(&findings), "{program}");
    serde_json::from_str(&findings.proof.unwrap()).unwrap()
}

fn recheck(source: &str, compiled: &str, proof: &Value) -> Findings {
    with_unit(source, compiled, |unit| unit.recheck("f", &proof.to_string(), BUDGET))
}

fn rejects_for(findings: &Findings, reason: &str) -> bool {
    let mut failed = findings.obligations.iter().filter(|record| record.result != Validity::Valid);
    let refused = matches!(&findings.obstacle, Some(Obstacle::Undecided(why)) if why.contains(reason));
    !is_proved(findings) && (refused || failed.any(|record| record.name.contains(reason)))
}

/// The proof of a program, offered for an object of the same shape in which 1001 has become 1002.
#[test]
fn a_right_proof_does_not_carry_over_to_a_wrong_object() {
    let programs = [
        ("result", "int f(int a) { return a + 1001; }"),
        ("memory", "void f(int *p) { *p = 1001; }"),
        ("argument", "void g(int); void f(void) { g(1001); }"),
        ("memory", "void g(void); void f(int *p) { *p = 1001; g(); *p = 0; }"),
        ("events of one kind", "void g1001(void); void f(void) { g1001(); }"),
        ("paths", "void g(void); void f(int a) { if (a == 1001) g(); }"),
        ("value", "void f(volatile int *p) { *p = 1001; }"),
        ("address", "void f(volatile char *p, long i) { p[i * 1001] = 0; }"),
        ("entry", "int f(int *p, int n) { int s = 1001; do s ^= *p++; while (--n); return s; }"),
        ("round", "int f(int *p, int n) { int s = 0; do s = (s ^ *p++) * 1001u; while (--n); return s; }"),
    ];
    let mut accepted = Vec::new();
    for (topic, program) in programs {
        let proof = proof_of(program);
        assert!(is_proved(&recheck(program, program, &proof)), "{program}");
        let findings = recheck(program, &program.replace("1001", "1002"), &proof);
        assert!(!is_proved(&findings), "{program}");
        accepted.extend((!rejects_for(&findings, topic)).then_some((topic, findings.obligations, findings.obstacle)));
    }
    assert!(accepted.is_empty(), "{accepted:#?}");
}

const LOOP_AND_CALL: &str = "void g(int *);
    int f(const int *a, int n) { int s = 0, t; for (int i = 0; i < n; i++) s ^= a[i]; t = s; g(&t); return t; }";

fn steps(proof: &mut Value) -> &mut Vec<Value> {
    proof["steps"].as_array_mut().unwrap()
}

fn first<'a>(proof: &'a mut Value, kind: &str) -> &'a mut Value {
    steps(proof).iter_mut().find(|step| step.get(kind).is_some()).unwrap()
}

fn invariant(proof: &mut Value) -> &mut Value {
    &mut first(proof, "head")["head"]["invariant"]
}

#[test]
fn a_proof_that_is_tampered_with_is_rejected() {
    type Change = fn(&mut Value);
    let changes: [(&str, Change); 9] = [
        ("entry", |proof| invariant(proof)["facts"] = json!([[{"const": [1, 0]}]])),
        ("rejected", |proof| invariant(proof)["facts"] = json!([[{"var": "no such unknown"}]])),
        ("keeps fixed", |proof| *invariant(proof) = json!({"promoted": [], "varying": [], "facts": []})),
        ("no step takes a cut", |proof| drop(steps(proof).pop())),
        ("not open", |proof| {
            let last = steps(proof).last().unwrap().clone();
            steps(proof).push(last)
        }),
        ("unreachable", |proof| *steps(proof) = vec![json!({"exclude": 0})]),
        ("unreachable", |proof| {
            let repeat = first(proof, "repeat");
            *repeat = json!({"exclude": repeat["repeat"]["from"]})
        }),
        ("rejected", |proof| *steps(proof) = vec![json!({"return": 0})]),
        ("", |proof| {
            proof["slots"]
                .as_object_mut()
                .unwrap()
                .values_mut()
                .for_each(|slot| *slot = json!(slot.as_i64().unwrap() - 4))
        }),
    ];
    let proof = proof_of(LOOP_AND_CALL);
    let mut accepted = Vec::new();
    for (number, (reason, change)) in changes.iter().enumerate() {
        let mut changed = proof.clone();
        change(&mut changed);
        let findings = recheck(LOOP_AND_CALL, LOOP_AND_CALL, &changed);
        assert!(!is_proved(&findings), "change {number}");
        accepted.extend((!rejects_for(&findings, reason)).then_some((number, findings.obstacle)));
    }
    assert!(accepted.is_empty(), "{accepted:#?}");
}

/// Otherwise an induction of no steps would prove anything.
#[test]
fn a_loop_must_make_progress() {
    let mut proof = proof_of("int f(int a) { return a; }");
    let invariant = json!({"promoted": [], "varying": [], "facts": []});
    *steps(&mut proof) =
        vec![json!({"head": {"from": 0, "invariant": invariant}}), json!({"repeat": {"from": 1, "head": 1}})];
    assert!(rejects_for(&recheck("int f(int a) { return a; }", "int f(int a) { return 7; }", &proof), "rejected"));
}
