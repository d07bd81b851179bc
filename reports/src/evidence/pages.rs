//! The pack's two pages. Each stands alone, with no script, and is laid out for paper.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{Passage, Table, Traced, plain};
use crate::Dossier;
use crate::summary::counted;

const NOTICE: &str = "This is the record of a tool's run. Lockstep is not qualified under DO-330, ISO 26262, \
    IEC 61508 or any other standard, and the record is no certification.";

fn page(title: &str, dossier: &Dossier, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · " (dossier.run.name()) }
                style { (PreEscaped(include_str!("print.css"))) }
            }
            body {
                h1 { (title) }
                p { (dossier.run.name()) ", " (dossier.run.started) " UTC, Lockstep " (dossier.run.version) }
                p.notice { (NOTICE) }
                (body)
            }
        }
    };
    page.into_string()
}

pub fn summary(dossier: &Dossier, tables: &[Table]) -> String {
    let body = html! {
        nav { ol {
            @for table in tables { li { a href={ "#" (table.name) } { (table.title) } } }
            li { a href="trace.html" { "Source beside object code" } }
        } }
        @for (number, table) in (1..).zip(tables) { section #(table.name) {
            h2 { (number) ". " (table.title) }
            @if !table.caption.is_empty() { p { (table.caption) } }
            @if table.rows.is_empty() { p { "None." } } @else { (grid(table)) }
        } }
    };
    page("Evidence: object code against its source", dossier, body)
}

fn grid(table: &Table) -> Markup {
    html! { table {
        thead { tr { @for column in table.columns { th.number[*column == "bytes"] { (column.replace('_', " ")) } } } }
        tbody { @for row in &table.rows { tr {
            @for (column, cell) in table.columns.iter().zip(row) { td.(column).number[cell.is_number()] { (plain(cell)) } }
        } } }
    } }
}

pub fn trace(dossier: &Dossier, traced: &[Traced]) -> String {
    let body = html! {
        p { "Each row is a part of a proof, or a whole function where the proof has no parts. "
            span.added { "Marked instructions" } " are the compiler's additions, which no statement asks for." }
        @for (file, outcome, passages) in traced { section {
            h2 { (outcome.subject.name) ": " (outcome.own) }
            p { (counted(outcome.footprint.size, "byte")) " of " (file.pairing.object) "; " (outcome.reason) }
            table.trace {
                thead { tr { th { "Source" } th { "Object" } } }
                tbody { @for passage in passages { (sides(passage)) } }
            }
        } }
    };
    page("Source beside object code", dossier, body)
}

fn sides(passage: &Passage) -> Markup {
    html! { tr {
        td { @for (place, text) in &passage.lines { div { i { (place) } " " (text) } } }
        td { @for (text, added) in &passage.instructions {
            div.added[added.is_some()] { (text) @if let Some(why) = added { i { " + " (why) } } }
        } }
    } }
}
