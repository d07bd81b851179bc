//! The bytes of a run, as a headline and as a map in which area is size and colour is verdict.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use lockstep_store::{Class, Verdict};
use maud::{Markup, html};

use super::{Fields, filtered, identity};
use crate::summary::{counted, percentage};
use crate::{Dossier, Line, rows};

/// Of each colour so many blocks are drawn, and one for all the rest.
const MAX_BLOCKS: usize = 250;
/// Width over height.
const ASPECT: f64 = 5.0;

/// In the order in which the map has them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tone {
    Unexplained,
    Judged(Reverse<Verdict>),
    /// Bytes of libraries and of the linker, which have no verdict.
    Accounted(Class),
}

impl Tone {
    fn word(self) -> &'static str {
        match self {
            Tone::Unexplained => Class::Unexplained.word(),
            Tone::Judged(Reverse(verdict)) => verdict.word(),
            Tone::Accounted(class) => class.word(),
        }
    }
}

struct Block<'a> {
    tone: Tone,
    size: u64,
    name: &'a str,
    row: Option<Line<'a>>,
}

/// An image gives its ranges, in which no byte counts twice. Any other object gives its rows.
fn blocks<'a>(report: &Dossier<'a>) -> Vec<Block<'a>> {
    let images: HashSet<&str> = report.accounts.iter().map(|account| &*account.object).collect();
    let (mut blocks, mut starts) = (Vec::new(), HashMap::new());
    for row @ (pairing, outcome) in rows(report.files) {
        if images.contains(&*pairing.object) {
            starts.extend(outcome.footprint.addresses.iter().map(|range| ((&pairing.object, range.start), row)));
        } else {
            let (tone, size) = (Tone::Judged(Reverse(outcome.own)), outcome.footprint.size);
            blocks.push(Block { tone, size, name: &outcome.subject.name, row: Some(row) });
        }
    }
    for account in report.accounts {
        for range in account.ranges.iter().filter(|range| range.class != Class::Padding) {
            let tone = match (range.class, range.verdict) {
                (Class::Library | Class::Linker, _) => Tone::Accounted(range.class),
                (Class::Code | Class::Data, Some(verdict)) => Tone::Judged(Reverse(verdict)),
                _ => Tone::Unexplained,
            };
            let name = range.symbol.as_deref().or(range.origin.as_deref()).unwrap_or_default();
            blocks.push(Block {
                tone,
                size: range.size,
                name,
                row: starts.get(&(&account.object, range.address)).copied(),
            });
        }
    }
    blocks.retain(|block| block.size > 0);
    blocks.sort_by_key(|block| (block.tone, Reverse(block.size)));
    blocks
}

/// Left, top, width and height, as parts of the map's.
type Area = [f64; 4];

/// Halves the sizes by weight, and the area across its longer side, until each has a place.
fn lay_out(sizes: &[u64], area @ [left, top, width, height]: Area, places: &mut Vec<Area>) {
    if sizes.len() < 2 {
        return places.extend(sizes.iter().map(|_| area));
    }
    let total: f64 = sizes.iter().map(|&size| size as f64).sum();
    let (mut count, mut weight) = (1, sizes[0] as f64);
    while count + 1 < sizes.len() && weight + sizes[count] as f64 / 2.0 < total / 2.0 {
        weight += sizes[count] as f64;
        count += 1;
    }
    let part = weight / total;
    let halves = match width * ASPECT > height {
        true => [[left, top, width * part, height], [left + width * part, top, width * (1.0 - part), height]],
        false => [[left, top, width, height * part], [left, top + height * part, width, height * (1.0 - part)]],
    };
    lay_out(&sizes[..count], halves[0], places);
    lay_out(&sizes[count..], halves[1], places);
}

fn map(blocks: &[Block]) -> Markup {
    let mut drawn: Vec<(Tone, u64, String, Option<Fields>)> = Vec::new();
    for group in blocks.chunk_by(|a, b| a.tone == b.tone) {
        let (large, small) = group.split_at(group.len().min(MAX_BLOCKS));
        let link = |(pairing, outcome): Line| identity(pairing, &outcome.subject.name);
        drawn.extend(large.iter().map(|block| (block.tone, block.size, block.name.to_owned(), block.row.map(link))));
        if let Some(&Block { tone, .. }) = small.first() {
            let all = matches!(tone, Tone::Judged(_)).then(|| filtered(&[("verdict", tone.word())]));
            drawn.push((tone, small.iter().map(|block| block.size).sum(), format!("{} more", small.len()), all));
        }
    }
    let mut places = Vec::new();
    lay_out(&drawn.iter().map(|block| block.1).collect::<Vec<_>>(), [0.0, 0.0, 1.0, 1.0], &mut places);
    html! {
        div.map { @for ((tone, size, name, link), place) in drawn.iter().zip(places) {
            @let [left, top, width, height] = place.map(|part| 100.0 * part);
            a.(tone.word()) href=[link.as_ref().map(|link| format!("#{link}"))] tabindex="-1"
                title={ (name) ": " (counted(*size, "byte")) ", " (tone.word()) }
                style=(format!("left:{left:.2}%;top:{top:.2}%;width:{width:.2}%;height:{height:.2}%")) { span { (name) } }
        } }
    }
}

/// Nothing for a run that has no sizes.
pub(super) fn render(report: &Dossier) -> Markup {
    let blocks = blocks(report);
    let mut sizes: BTreeMap<Tone, u64> = BTreeMap::new();
    blocks.iter().for_each(|block| *sizes.entry(block.tone).or_default() += block.size);
    let total: u64 = sizes.iter().filter(|(tone, _)| !matches!(tone, Tone::Accounted(_))).map(|(_, size)| size).sum();
    let proved = sizes.get(&Tone::Judged(Reverse(Verdict::Proved))).copied().unwrap_or(0);
    let refuted = rows(report.files).filter(|(_, outcome)| outcome.verdict == Verdict::Refuted).count();
    html! {
        @if total > 0 { section #bytes {
            p.headline {
                strong { (percentage(proved, total)) } " of " (counted(total, "byte")) " of code and data proved "
                @if refuted > 0 { a.badge.refuted href="#verdict=refuted" { (refuted) " refuted" } }
            }
            (map(&blocks))
            ul.legend { @for (tone, size) in &sizes {
                li.(tone.word()) {
                    (tone.word()) " " (counted(*size, "byte"))
                    @if matches!(tone, Tone::Accounted(_)) { ", not in the share" }
                }
            } }
        } }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn area_follows_size() {
        let (sizes, mut places) = ([500, 1, 300, 199], Vec::new());
        super::lay_out(&sizes, [0.0, 0.0, 1.0, 1.0], &mut places);
        let areas: Vec<_> =
            places.iter().map(|[_, _, width, height]| (1000.0 * width * height).round() as u64).collect();
        assert_eq!(areas, sizes);
    }
}
