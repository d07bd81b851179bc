//! A function's source lines beside the instructions that stand for them, from the segments of its proof.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use lockstep_checker::{Budget, Segment, Unit};
use lockstep_reports::evidence::Passage;
use lockstep_semantics::ir::Site;

use super::Loaded;
use super::listing::MAX_LINE_BYTES;

/// Following a proof decides nothing, so this only stops a runaway.
const BUDGET: Budget = Budget { timeout: Duration::from_secs(60) };

impl Loaded {
    /// In the order of the addresses, with each instruction once. Without a proof, the whole function is one passage.
    pub fn passages(&self, unit: &Unit, name: &str, proof: Option<&str>) -> Vec<Passage> {
        let segments = proof.map(|proof| unit.segments(name, proof, BUDGET)).unwrap_or_default();
        let sites = self.instruction_sites(name);
        if segments.is_empty() {
            return vec![self.passage(self.lines_of_definition(name), &sites)];
        }
        let mut homes: HashMap<Site, Vec<&Segment>> = HashMap::new();
        for segment in &segments {
            for &site in &segment.object {
                homes.entry(site).or_default().push(segment);
            }
        }
        // A jump or a constant is in no segment, and stays with the instructions before it.
        let mut stretches: Vec<(Option<&Segment>, Vec<Site>)> = Vec::new();
        for site in sites {
            let home = homes.get(&site).map(|all| all[0]);
            match stretches.last_mut() {
                Some((last, sites)) if home.zip(*last).is_none_or(|(home, last)| std::ptr::eq(home, last)) => {
                    *last = last.or(home);
                    sites.push(site);
                }
                _ => stretches.push((home, vec![site])),
            }
        }
        let passage = |(_, sites): &(Option<&Segment>, Vec<Site>)| {
            let mut through: Vec<&Segment> =
                sites.iter().filter_map(|site| homes.get(site)).flatten().copied().collect();
            through.sort_by_key(|segment| std::ptr::from_ref(*segment));
            through.dedup_by_key(|segment| std::ptr::from_ref(*segment));
            let starts = through.iter().flat_map(|segment| &segment.source).filter_map(|&site| self.line_start(site));
            self.passage(starts.collect(), sites)
        };
        stretches.iter().map(passage).collect()
    }

    /// The offset of the line of the checked text on which a site starts.
    fn line_start(&self, site: Site) -> Option<usize> {
        let Site::Source { start, .. } = site else { return None };
        Some(self.module.source.text.get(..start as usize)?.rfind('\n').map_or(0, |newline| newline + 1))
    }

    fn lines_of_definition(&self, name: &str) -> BTreeSet<usize> {
        self.definition_lines(name).unwrap_or_default().into_iter().map(|(offset, _)| offset).collect()
    }

    fn passage(&self, lines: BTreeSet<usize>, sites: &[Site]) -> Passage {
        let source = &self.module.source;
        let mut passage = Passage::default();
        for &offset in &lines {
            let (path, number) = self.lines.place(source, offset as u32);
            let file = path.rsplit(['/', '\\']).next().unwrap_or(path);
            let text = source.text[offset..].lines().next().unwrap_or_default();
            passage
                .lines
                .push((format!("{file}:{number}"), text[..text.floor_char_boundary(MAX_LINE_BYTES)].to_owned()));
        }
        for &site in sites {
            let added = self.object.why_added(site, &|name| self.module.find(name).is_some());
            passage.instructions.push((self.place(site, true), added.or(lines.is_empty().then_some("no statement"))));
        }
        passage
    }
}
