//! Matching the functions of two runs, and asking the `regress` rules what changed.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use lockstep_rules::regress::{Change, Difference, Observation, Standing, lost_refutations, regress};
use lockstep_store::{FileOutcomes, Judged, JudgedFile, Pairing, Role, Run, Verdict};

use crate::{Line, Row, Waivers, rows};

/// A file name that more files than this share says nothing about where a checkout moved.
const MAX_NAMESAKES: usize = 16;

pub struct Comparison<'a> {
    pub baseline: &'a Run,
    /// Worst first.
    pub changes: Vec<Changed<'a>>,
}

/// In the order in which a reader wants them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Turn {
    Worse(Change),
    RefutationLost,
    Other(Change),
}

pub struct Changed<'a> {
    pub(crate) change: Turn,
    /// The verdicts on its own bytes, before and after.
    pub(crate) own: [Option<Verdict>; 2],
    pub(crate) role: Role,
    pub before: Option<Row<'a>>,
    pub after: Option<Row<'a>>,
    /// The newer row if there is one.
    pub row: Row<'a>,
    pub is_regression: bool,
    pub waiver: Option<&'a str>,
}

impl Changed<'_> {
    pub fn heading(&self) -> &'static str {
        let (Turn::Worse(change) | Turn::Other(change)) = self.change else { return "refutation lost" };
        match change {
            Change::NewlyRefuted => "newly refuted",
            Change::NoLongerProved => "no longer proved",
            Change::NewlyFailing => "newly in error",
            Change::MuchSlower => "much slower",
            Change::Fixed => "fixed",
            Change::New => "new",
            Change::Gone => "gone",
        }
    }

    /// `proved -> refuted`, or the two times.
    pub fn transition(&self) -> String {
        let side = |row: Option<Row>, own: Option<Verdict>| match row.zip(own) {
            None => "absent".to_owned(),
            Some(((_, outcome), _)) if self.change == Turn::Other(Change::MuchSlower) => {
                crate::summary::duration(outcome.microseconds)
            }
            Some(((_, outcome), own)) if own != outcome.verdict => format!("{} (own {own})", outcome.verdict),
            Some(((_, outcome), _)) => outcome.verdict.to_string(),
        };
        format!("{} -> {}", side(self.before, self.own[0]), side(self.after, self.own[1]))
    }
}

/// A row as a comparison needs it.
#[derive(Clone, Copy)]
struct Seen<'a> {
    row: Row<'a>,
    own: Verdict,
    role: Role,
    waiver: Option<&'a str>,
}

/// The files and the rows of one run.
struct Side<'a> {
    pairings: Vec<&'a Pairing>,
    rows: Vec<Seen<'a>>,
}

impl<'a> Side<'a> {
    fn of_outcomes(files: &'a [FileOutcomes], waivers: &'a Waivers) -> Self {
        let rows = files.iter().flat_map(|file| file.rows().map(|outcome| (&file.pairing, outcome)));
        let seen = |row: Row<'a>| Seen {
            row,
            own: row.1.verdict,
            role: Judged::from(row.1.clone()).role(),
            waiver: waivers.reason(row),
        };
        Self { pairings: files.iter().map(|file| &file.pairing).collect(), rows: rows.map(seen).collect() }
    }

    fn of_judged(files: &'a [JudgedFile], waivers: &'a Waivers) -> Self {
        let seen = |line @ (pairing, judged): Line<'a>| Seen {
            row: (pairing, &judged.outcome),
            own: judged.own,
            role: judged.role(),
            waiver: waivers.reason_for(line),
        };
        Self { pairings: files.iter().map(|file| &file.pairing).collect(), rows: rows(files).map(seen).collect() }
    }
}

impl<'a> Comparison<'a> {
    pub fn new(baseline: &'a Run, old: &'a [FileOutcomes], new: &'a [FileOutcomes], waivers: &'a Waivers) -> Self {
        Self::between(baseline, Side::of_outcomes(old, waivers), Side::of_outcomes(new, waivers))
    }

    /// As [`new`](Self::new), with the static functions and the verdicts on own bytes.
    pub fn of_judged(baseline: &'a Run, old: &'a [JudgedFile], new: &'a [JudgedFile], waivers: &'a Waivers) -> Self {
        Self::between(baseline, Side::of_judged(old, waivers), Side::of_judged(new, waivers))
    }

    fn between(baseline: &'a Run, old: Side<'a>, new: Side<'a>) -> Self {
        let successors = successors(&old.pairings, &new.pairings);
        let mut functions: Vec<(Option<Seen>, Option<Seen>)> =
            new.rows.iter().map(|&seen| (None, Some(seen))).collect();
        let ids: HashMap<_, _> =
            new.rows.iter().enumerate().map(|(id, seen)| ((seen.row.0, &seen.row.1.subject.name), id)).collect();
        for seen @ Seen { row: (pairing, outcome), .. } in old.rows {
            match successors.get(pairing).and_then(|&pairing| ids.get(&(pairing, &outcome.subject.name))) {
                Some(&id) => functions[id].0 = Some(seen),
                None => functions.push((Some(seen), None)),
            }
        }
        let changes = differences(&functions).into_iter().filter_map(|(change, function, is_regression)| {
            let (before, after) = functions[function];
            let latest = after.or(before)?;
            Some(Changed {
                change,
                own: [before, after].map(|seen| seen.map(|seen| seen.own)),
                role: latest.role,
                before: before.map(|seen| seen.row),
                after: after.map(|seen| seen.row),
                row: latest.row,
                is_regression,
                waiver: after.and_then(|seen| seen.waiver),
            })
        });
        Self { baseline, changes: changes.collect() }
    }

    pub fn regressions(&self) -> u64 {
        self.changes.iter().filter(|changed| changed.is_regression).count() as u64
    }

    /// The changes of each kind.
    pub fn groups(&self) -> impl Iterator<Item = &[Changed<'a>]> {
        self.changes.chunk_by(|a, b| a.change == b.change)
    }
}

/// Each with its function, and whether it is a regression.
fn differences(functions: &[(Option<Seen>, Option<Seen>)]) -> Vec<(Turn, usize, bool)> {
    let numbered = || functions.iter().enumerate();
    let observe = |function: usize, seen: Seen, verdict: Verdict| Observation {
        function,
        standing: standing(verdict),
        microseconds: seen.row.1.microseconds,
    };
    let whole = |id: usize, seen: Option<Seen>| seen.map(|seen| observe(id, seen, seen.row.1.verdict));
    let before: Vec<_> = numbered().filter_map(|(id, sides)| whole(id, sides.0)).collect();
    let after: Vec<_> = numbered().filter_map(|(id, sides)| whole(id, sides.1)).collect();
    let waived: Vec<_> = numbered().filter_map(|(id, sides)| sides.1?.waiver.map(|_| id)).collect();
    let mut differences = regress(&before, &after, &waived);
    // A verdict that a callee held down hides the loss of the function's own proof.
    let changed: HashSet<_> = differences.iter().map(|difference| difference.function).collect();
    let (mut own_before, mut own_after) = (Vec::new(), Vec::new());
    for (id, sides) in numbered().filter(|(id, _)| !changed.contains(id)) {
        if let (Some(before), Some(after)) = *sides {
            own_before.push(observe(id, before, before.own));
            own_after.push(observe(id, after, after.own));
        }
    }
    let own_differences = regress(&own_before, &own_after, &waived).into_iter();
    differences.extend(own_differences.filter(|difference| difference.change == Change::NoLongerProved));
    let turn = |Difference { change, function, is_regression }| {
        (
            if change <= Change::NewlyFailing { Turn::Worse(change) } else { Turn::Other(change) },
            function,
            is_regression,
        )
    };
    let lost = lost_refutations(&before, &after).into_iter().map(|function| (Turn::RefutationLost, function, false));
    let mut turns: Vec<_> = differences.into_iter().map(turn).chain(lost).collect();
    // A list that is cut short must not lose a refuted function that is gone.
    let was_refuted =
        |function: usize| functions[function].0.is_some_and(|seen| seen.row.1.verdict == Verdict::Refuted);
    turns.sort_by_key(|&(turn, function, _)| (turn, !was_refuted(function), function));
    turns
}

fn standing(verdict: Verdict) -> Standing {
    match verdict {
        Verdict::Proved => Standing::Proved,
        Verdict::Bounded => Standing::Bounded,
        Verdict::Refuted => Standing::Refuted,
        Verdict::Unknown | Verdict::Unsupported => Standing::Undecided,
        Verdict::Error => Standing::Error,
    }
}

fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// Where each old path is now. A path that is gone follows the move that explains the most others too.
fn moves<'a>(old: BTreeSet<&'a str>, new: BTreeSet<&'a str>) -> HashMap<&'a str, &'a str> {
    let mut moved: HashMap<_, _> = old.intersection(&new).map(|&path| (path, path)).collect();
    let mut arrivals: HashMap<&str, Vec<&str>> = HashMap::new();
    new.difference(&old).for_each(|&path| arrivals.entry(file_name(path)).or_default().push(path));
    let mut votes: BTreeMap<(&str, &str), usize> = BTreeMap::new();
    for &path in old.difference(&new) {
        for &arrival in arrivals.get(file_name(path)).into_iter().flatten().take(MAX_NAMESAKES) {
            let shared = path.rsplit('/').zip(arrival.rsplit('/')).take_while(|(a, b)| a == b);
            let tail = shared.map(|(part, _)| part.len() + 1).sum::<usize>().saturating_sub(1);
            *votes.entry((&path[..path.len() - tail], &arrival[..arrival.len() - tail])).or_default() += 1;
        }
    }
    let mut votes: Vec<_> = votes.into_iter().collect();
    votes.sort_by_key(|&((from, _), count)| (std::cmp::Reverse(count), from.len()));
    let mut unclaimed: BTreeSet<_> = new.difference(&old).copied().collect();
    for ((from, to), _) in votes {
        for &path in old.range(from..).take_while(|path| path.starts_with(from)) {
            if !moved.contains_key(path)
                && let Some(arrival) = unclaimed.take(format!("{to}{}", &path[from.len()..]).as_str())
            {
                moved.insert(path, arrival);
            }
        }
    }
    moved
}

/// The file of the new run that each file of the old one became.
pub(crate) fn successors<'a>(old: &[&'a Pairing], new: &[&'a Pairing]) -> HashMap<&'a Pairing, &'a Pairing> {
    // A file that could not be paired has only an object.
    fn anchor<'p>(file: &&'p Pairing) -> &'p str {
        if file.source.is_empty() { &file.object } else { &file.source }
    }
    let moved = moves(old.iter().map(anchor).collect(), new.iter().map(anchor).collect());
    let mut groups: HashMap<&str, (Vec<&Pairing>, Vec<&Pairing>)> = HashMap::new();
    new.iter().for_each(|file| groups.entry(anchor(file)).or_default().1.push(file));
    for file in old {
        if let Some(group) = moved.get(anchor(file)).and_then(|path| groups.get_mut(path)) {
            group.0.push(file);
        }
    }
    let mut successors: HashMap<&Pairing, &Pairing> = HashMap::new();
    for (mut before, mut after) in groups.into_values() {
        for alike in LIKENESSES {
            before.retain(|&old| match after.iter().position(|new| alike(old, new)) {
                Some(position) => successors.insert(old, after.remove(position)).is_some(),
                None => true,
            });
        }
        if let ([old], [new]) = (&before[..], &after[..]) {
            successors.insert(old, new);
        }
    }
    // The rows of an image that no source stands behind follow its sources, whatever it is called now.
    let renamed: HashMap<&str, &str> = successors.iter().map(|(old, new)| (&*old.object, &*new.object)).collect();
    for file in old.iter().filter(|file| file.source.is_empty()) {
        let object = renamed.get(&*file.object).copied();
        let is_heir = |new: &&&Pairing| new.source.is_empty() && Some(&*new.object) == object;
        if let Some(heir) = object.and_then(|_| new.iter().find(is_heir)) {
            successors.entry(file).or_insert(heir);
        }
    }
    successors
}

/// How the objects of one source are matched, the surest way first. The last lets a compiler move or be upgraded.
const LIKENESSES: [fn(&Pairing, &Pairing) -> bool; 4] = [
    |old, new| old.object == new.object,
    |old, new| old.configuration == new.configuration && file_name(&old.object) == file_name(&new.object),
    |old, new| old.configuration == new.configuration,
    |old, new| flags(old).is_some() && flags(old) == flags(new),
];

fn flags(pairing: &Pairing) -> Option<&str> {
    pairing.configuration.split_once(' ').map(|(_, flags)| flags)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_of_one_name_follow_their_own_folders() {
        let old = ["/mon/a/util.c", "/mon/b/util.c", "/mon/main.c", "/mon/gone.c", "fixed.c"];
        let new = ["x/b/util.c", "x/a/util.c", "x/main.c", "x/c/util.c", "fixed.c"];
        let moved: BTreeMap<_, _> = moves(old.into(), new.into()).into_iter().collect();
        let expected = [(old[0], new[1]), (old[1], new[0]), (old[2], new[2]), (old[4], new[4])];
        assert_eq!(moved, expected.into());
    }

    #[test]
    fn configurations_match_when_the_compiler_moves() {
        let file = |source: &str, cc: &str| Pairing {
            source: source.into(),
            object: format!("{source} [{cc}]"),
            configuration: cc.into(),
        };
        let old = [file("mon/a.c", "/mon/gcc -O0"), file("mon/a.c", "/mon/gcc -O2")];
        let new = [file("tue/a.c", "/tue/gcc -O2"), file("tue/a.c", "/tue/gcc -O0")];
        let successors = successors(&old.each_ref(), &new.each_ref());
        assert_eq!([successors[&old[0]], successors[&old[1]]], [&new[1], &new[0]]);
    }
}
