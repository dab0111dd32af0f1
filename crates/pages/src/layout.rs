//! The frame of a page and its common pieces. Text goes in through `maud`, which escapes it.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use plotters::style::RGBColor;
use throng_report::table::{Align, Sheet, Table};
use throng_report::verdict::Verdict;

/// A table with longer rows, in characters, is set as a list on a narrow screen.
const NARROW_ROW: usize = 44;

pub fn page(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { h1 { (title) } (body) }
        }
    };
    page.into_string()
}

pub fn sheet_page(contents: &Sheet) -> String {
    page(&contents.title, sheet(contents))
}

pub fn sheet(sheet: &Sheet) -> Markup {
    html! { (verdict(&sheet.verdict)) @for each in &sheet.tables { (table(each)) } }
}

/// Sets what stands between backquotes as code.
fn prose(text: &str) -> Markup {
    html! { @for (nth, piece) in text.split('`').enumerate() { @if nth % 2 == 1 { code { (piece) } } @else { (piece) } } }
}

pub fn verdict(Verdict { lines, warnings }: &Verdict) -> Markup {
    html! {
        @if !lines.is_empty() { dl.verdict { @for (label, sentence) in lines { dt { (label) } dd { (prose(sentence)) } } } }
        @for warning in warnings { p.warning { "Warning: " (prose(warning)) "." } }
    }
}

/// Nothing for a table without rows.
pub fn table(table: &Table) -> Markup {
    let class = |align: Align| (align == Align::Right).then_some("right");
    let width = |(index, (heading, _)): (usize, &(&str, Align))| {
        let cells = table.rows.iter().filter_map(|row| row.get(index)).map(|cell| cell.chars().count());
        2 + cells.chain(heading.split(' ').map(str::len)).max().unwrap_or(0)
    };
    let is_wide = table.columns.iter().enumerate().map(width).sum::<usize>() > NARROW_ROW;
    html! {
        @if !table.rows.is_empty() {
            div.scroll { table.wide[is_wide] {
                tr { @for &(heading, align) in &table.columns { th class=[class(align)] { (heading) } } }
                @for row in &table.rows {
                    tr { @for (cell, &(heading, align)) in row.iter().zip(&table.columns) {
                        td class=[class(align)] data-label=[is_wide.then_some(heading)] { (cell) }
                    } }
                }
            } }
        }
    }
}

pub fn css(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

pub fn figure(caption: &str, note: &str, chart: Markup) -> Markup {
    html! { figure { figcaption { (caption) " " small { (note) } } (chart) } }
}

/// One entry of a legend.
pub fn key(colour: RGBColor, name: &str) -> Markup {
    html! { span.key style=(format!("--colour:{}", css(colour))) { (name) } " " }
}
