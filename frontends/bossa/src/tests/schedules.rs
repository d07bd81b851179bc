//! Schedules that can be worked out by hand.

use super::{corpus_file, holding, linux, parse, policy_with};
use crate::states::Class;
use crate::{Scheduler, Simulation, Stopped, Workload};

fn simulate(policy: &str, workload: &str) -> Simulation {
    let workload = Workload::parse("test.workload", workload.as_bytes()).unwrap();
    Scheduler::new(&parse(policy), &linux()).unwrap().simulate(&workload, u64::MAX, None)
}

/// The initial of the process that runs in each tick.
fn schedule(simulation: &Simulation) -> String {
    assert!(simulation.stopped.is_none(), "{:?}", simulation.stopped);
    let runner = |tick: usize| simulation.rows.iter().find(|row| row.classes[tick] == Class::Running);
    (0..simulation.rows[0].classes.len()).map(|tick| runner(tick).map_or("_", |row| &row.name[..1])).collect()
}

#[test]
fn round_robin_takes_turns() {
    let workload = "ticks 14; quantum = 2; process a { run 5; } process b { arrives 1; run 1; sleep 7; run 3; }";
    let simulation = simulate(&holding("round_robin"), workload);
    assert_eq!(schedule(&simulation), "aabaaa____bbb_");
    assert_eq!(Vec::from_iter(simulation.rows.iter().map(|row| row.ended)), [Some(6), Some(13)]);
    assert!(simulation.to_string().starts_with("tick     0         10\na        ##-###\nb         -#.......###\n"));
}

#[test]
fn deadlines_are_met_where_fixed_priorities_miss_one() {
    let workload = corpus_file("workloads/tight.workload");
    let [fixed, dynamic] =
        ["rate_monotonic", "earliest_deadline_first"].map(|name| simulate(&holding(name), &workload));
    assert!(schedule(&fixed).starts_with("ffsssffsssffss"), "{fixed}");
    assert!(schedule(&dynamic).starts_with("ffssssffssssff"), "{dynamic}");
    let missed = |simulation: &Simulation| Vec::from_iter(simulation.rows.iter().map(|row| row.missed.unwrap()));
    assert_eq!((missed(&fixed), missed(&dynamic)), (vec![0, 1], vec![0, 0]));
}

#[test]
fn a_starved_process_misses_every_period() {
    let workload = "ticks 20; process hog { period = 1; repeat { run 1; } } process late { every 5 { run 1; } }";
    assert_eq!(simulate(&holding("rate_monotonic"), workload).rows[1].missed, Some(4));
}

#[test]
fn shares_follow_tickets_and_niceness() {
    let workload = corpus_file("workloads/shares.workload").replace("ticks 100", "ticks 9000");
    for (name, expected) in [("lottery", [5400, 2700, 900]), ("linux", [5000, 3000, 1000])] {
        let schedule = schedule(&simulate(&holding(name), &workload));
        let shares = ['g', 's', 'b'].map(|initial| schedule.matches(initial).count());
        assert!(
            shares.iter().zip(expected).all(|(share, expected)| share.abs_diff(expected) < 120),
            "{name}: {shares:?}"
        );
    }
}

#[test]
fn ties_go_by_the_order_of_the_queue() {
    let workload =
        "ticks 4; process a { run 1; } process b { run 1; } process c { run 1; } process d { b = 2; run 1; }";
    assert_eq!(schedule(&simulate(&policy_with(&[]), workload)), "dabc");
    assert_eq!(schedule(&simulate(&policy_with(&[]).replace("fifo", "lifo"), workload)), "dcba");
}

#[test]
fn arithmetic_is_total_and_has_the_precedence_of_c() {
    for truth in [
        "g / 0 == 0 && g % 0 == 2",
        "-7 / g == -3 && -7 % g == -1",
        "0x80000000 / (g - 3) == 0x80000000 && 0x7fffffff + g < 0",
        "g << 33 == 4 && -8 >> g == -2",
        "1 + g * 3 - 4 - 1 == 2 && (g | 1 ^ 3 & 6) == 3",
        "g >= 2 && g <= 2 && !(g > 2) && g != 3 || false && false",
    ] {
        let policy = policy_with(&[("process.new", &format!("if ({truth}) tgt => ready;"))]);
        assert_eq!(schedule(&simulate(&policy, "ticks 1; process a { run 1; }")), "a", "{truth}");
    }
}

#[test]
fn a_run_stops_at_the_first_breach_and_remarks_on_unknown_settings() {
    let policy = corpus_file("fails/forgets_expired.bossa");
    let simulation = simulate(&policy, "process a { colour = 3; run 5; }");
    assert!(matches!(&simulation.stopped, Some(Stopped::Breach(event, _)) if event == "bossa.schedule"));
    assert_eq!((simulation.rows[0].classes.len(), &simulation.ignored[..]), (1, &["colour".to_owned()][..]));
}
