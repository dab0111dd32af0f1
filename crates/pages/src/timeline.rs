//! A run's timeline. It is laid out by the browser, so that its words stay legible at any width.

use std::fmt::Write;

use maud::{Markup, html};
use throng_report::document::{Lane, Place, Reason, Timeline};
use throng_report::table::seconds;

use crate::axis::{self, Axis};
use crate::layout::{self, css};
use crate::run::PARTS;

/// A lane is drawn this wide and high, and then stretched.
const SIZE: f64 = 1000.0;
/// A narrower stretch of one call has no room for its name at any width.
const LEAST_NAMED: f64 = 0.04;

fn reason(reason: &Reason) -> &'static str {
    match reason {
        Reason::CriticalPath => "on the critical path",
        Reason::LongestSpan => "longest single span",
        Reason::MostComputation => "computes most",
        Reason::MostCommunication => "communicates most",
        Reason::MostWaiting => "waits most",
    }
}

/// The part of the run from `start` to `end`, as a style.
fn stretch(start: f64, end: f64) -> String {
    let [start, end] = [start, end].map(|share| 100.0 * share.clamp(0.0, 1.0));
    format!("left:{start:.2}%;width:{:.2}%", end - start)
}

/// Each run of equal items, with the slices at which it starts and ends.
fn runs<T: PartialEq>(items: &[T]) -> impl Iterator<Item = (&T, f64, f64)> {
    items.chunk_by(|a, b| a == b).scan(0.0, |reached, run| {
        let start = std::mem::replace(reached, *reached + run.len() as f64);
        Some((&run[0], start, *reached))
    })
}

struct Drawing<'a> {
    timeline: &'a Timeline,
    /// In seconds.
    end: f64,
    /// As a share of the run.
    slice: f64,
}

impl Drawing<'_> {
    /// The outline of the shares, which grow from the edge `base`.
    fn area(&self, lane: &Lane, shares: &[f64], base: f64) -> String {
        let end = (lane.end_seconds / self.end).clamp(0.0, 1.0);
        let mut path = format!("M0 {base}");
        for (share, index) in shares.iter().zip(0u32..) {
            let (left, right) = (f64::from(index) * self.slice, (f64::from(index + 1) * self.slice).min(end));
            // The rank may have ended part of the way through its last slice.
            let height = SIZE * (share * self.slice / (right - left).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
            let _ = write!(path, "V{:.0}H{:.1}", (base - height).abs(), SIZE * right);
        }
        path + &format!("V{base}Z")
    }

    fn place(&self, index: &Option<u32>) -> Option<&Place> {
        self.timeline.calls.get((*index)? as usize)
    }

    /// The call that leads in the most slices.
    fn usual_call(&self, lane: &Lane) -> Option<&Place> {
        let slices = |index: &&Option<u32>| lane.calls.iter().filter(|other| other == index).count();
        self.place(lane.calls.iter().filter(|index| index.is_some()).max_by_key(slices)?)
    }

    /// Communication is the ground. Computation rises from the bottom of the lane and waiting hangs from its top.
    fn lane(&self, lane: &Lane) -> Markup {
        let mut notes: Vec<String> = lane.reasons.iter().map(|it| reason(it).to_owned()).collect();
        notes.extend(self.usual_call(lane).map(|place| format!("main call: {}", place.call_at())));
        if lane.averaged_seconds > self.end / 20.0 {
            notes.push(format!("averaged until {}", seconds(lane.averaged_seconds)));
        }
        let width = format!("{:.1}", SIZE * (lane.end_seconds / self.end).clamp(0.0, 1.0));
        html! {
            div.who { b { "rank " (lane.rank) } " " small { (notes.join(" · ")) } }
            div.lane {
                svg viewBox="0 0 1000 1000" preserveAspectRatio="none" {
                    rect width=(width) height="1000" fill=(css(PARTS[1].1)) {}
                    path d=(self.area(lane, &lane.computation, SIZE)) fill=(css(PARTS[0].1)) {}
                    path d=(self.area(lane, &lane.waiting, 0.0)) fill=(css(PARTS[2].1)) {}
                }
                @for (index, start, end) in runs(&lane.calls) {
                    @if let Some(place) = self.place(index) {
                        div.call style=(stretch(start * self.slice, end * self.slice)) title=(place.call_at()) {
                            @if (end - start) * self.slice >= LEAST_NAMED { span { (place.call) } }
                        }
                    }
                }
                @for (_, start, end) in runs(&self.timeline.path).filter(|run| *run.0 == lane.rank) {
                    div.critical style=(stretch(start * self.slice, end * self.slice)) {}
                }
            }
        }
    }
}

/// The ranks that the report points at come first, and then the sample.
pub fn figure(timeline: &Timeline, end: f64) -> Markup {
    let drawing = Drawing { timeline, end, slice: timeline.slice_seconds / end };
    let mut lanes: Vec<_> = timeline.lanes.iter().collect();
    lanes.sort_by_key(|lane| (!lane.reasons.contains(&Reason::CriticalPath), lane.reasons.is_empty()));
    let chart = html! {
        @for lane in lanes { (drawing.lane(lane)) }
        div.ticks {
            @for (tick, label) in Axis::linear("", end, axis::seconds).sparser().ticks().filter(|(tick, _)| *tick < 0.9 * end) {
                span style=(format!("left:{:.2}%", 100.0 * tick / end)) { (label) }
            }
        }
    };
    let note = "a column's colours are shares of that moment, and a black line marks the critical path";
    html! { div.timeline { (layout::figure("Timeline", note, chart)) } }
}
