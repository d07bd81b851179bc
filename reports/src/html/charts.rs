//! Stacked bars as inline SVG.

use lockstep_store::{Run, Tally, Verdict};
use maud::{Markup, html};

use crate::terminal::{Style, counts};

const WIDTH: f64 = 560.0;
const HEIGHT: f64 = 150.0;
const LEFT: f64 = 48.0;
const TOP: f64 = 10.0;
const MAX_LABELS: usize = 7;

/// A round number that holds `highest` and has a whole half.
fn ceiling(highest: u64) -> u64 {
    let power = 10u64.pow(highest.max(1).ilog10());
    highest.max(1).next_multiple_of(if power == 1 { 2 } else { power })
}

/// One bar for each run, made of these verdicts.
pub fn trend(history: &[(Run, Tally)], verdicts: &[Verdict], description: &str) -> Markup {
    let sum = |tally: &Tally, verdicts: &[Verdict]| verdicts.iter().map(|&verdict| tally.of(verdict)).sum::<u64>();
    let top = ceiling(history.iter().map(|(_, tally)| sum(tally, verdicts)).max().unwrap_or(0));
    let y = |count: u64| TOP + HEIGHT * (1.0 - count as f64 / top as f64);
    let slot = (WIDTH - LEFT) / history.len().max(4) as f64;
    let bar = (slot * 0.68).min(44.0);
    let round = |value: f64| format!("{value:.1}");
    let labelled = |index: usize| (history.len() - 1 - index).is_multiple_of(history.len().div_ceil(MAX_LABELS));
    html! {
        svg.chart viewBox={ "0 0 " (WIDTH) " " (TOP + HEIGHT + 24.0) } role="img" aria-label=(description) {
            @for count in [0, top / 2, top] {
                line x1=(LEFT) x2=(WIDTH) y1=(round(y(count))) y2=(round(y(count))) {}
                text x=(LEFT - 8.0) y=(round(y(count) + 4.0)) text-anchor="end" { (count) }
            }
            @for (index, (run, tally)) in history.iter().enumerate() {
                @let centre = LEFT + slot * (index as f64 + 0.5);
                g {
                    title { (run.name()) ": " (counts(tally, Style::PLAIN)) }
                    @for (below, &verdict) in verdicts.iter().enumerate().filter(|(_, verdict)| tally.of(**verdict) > 0) {
                        @let (base, roof) = (y(sum(tally, &verdicts[..below])), y(sum(tally, &verdicts[..=below])));
                        @let fields = super::filtered(&[("run", &run.id.to_string()), ("verdict", verdict.word()), ("kind", "function")]);
                        a href={ "#" (fields) } tabindex="-1" {
                            rect.(verdict) x=(round(centre - bar / 2.0)) y=(round(roof)) width=(round(bar))
                                height=(round((base - roof).max(1.0))) {}
                        }
                    }
                    @if labelled(index) {
                        text x=(round(centre)) y=(TOP + HEIGHT + 18.0) text-anchor="middle" { (short_name(run)) }
                    }
                }
            }
        }
    }
}

fn short_name(run: &Run) -> String {
    match &run.label {
        Some(label) if label.chars().count() <= 10 => label.clone(),
        _ => format!("run {}", run.id),
    }
}

/// The shares of the verdicts, side by side.
pub fn shares(tally: &Tally) -> Markup {
    html! {
        div.shares role="img" aria-label=(counts(tally, Style::PLAIN)) {
            @for &verdict in Verdict::ALL.iter().filter(|&&verdict| tally.of(verdict) > 0) {
                span.(verdict) style={ "flex-grow:" (tally.of(verdict)) } {}
            }
        }
    }
}
