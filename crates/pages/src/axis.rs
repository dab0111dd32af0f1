//! Axes whose ticks fall on round numbers and carry their units.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

const MOST_TICKS: f64 = 7.0;

/// Puts a tick's value into words.
pub type Label = fn(f64) -> String;

#[derive(Clone, Debug)]
pub struct Axis {
    pub title: &'static str,
    range: Range<f64>,
    logarithmic: bool,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// From zero to `end`.
    pub fn linear(title: &'static str, end: f64, label: Label) -> Axis {
        let end = if end.is_normal() { end.abs() } else { 1.0 };
        let decade = 10f64.powf((end / MOST_TICKS).log10().floor());
        let step =
            [1.0, 2.0, 5.0].into_iter().find(|step| end / (step * decade) < MOST_TICKS).unwrap_or(10.0);
        let ticks = (0..=MOST_TICKS as u32).map(|index| f64::from(index) * step * decade);
        let ticks = ticks.filter(|&tick| tick <= end * 1.0001).map(|tick| (tick, label(tick))).collect();
        Axis { title, range: 0.0..end, logarithmic: false, ticks }
    }

    /// Around the positive `values`, with ticks at powers of `base`.
    pub fn logarithmic(
        title: &'static str,
        base: f64,
        values: impl Iterator<Item = f64>,
        label: Label,
    ) -> Axis {
        let powers = values.filter(|&value| value.is_normal() && value > 0.0).map(|value| value.log(base));
        let (least, greatest) = powers
            .map(|power| (power, power))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or_default();
        let low = (least + 1e-9).floor();
        let high = (greatest - 1e-9).ceil().max(low + 1.0);
        let between: &[f64] = if base == 10.0 && high - low <= 2.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let powers = (low as i32..=high as i32).step_by(((high - low) / MOST_TICKS).ceil() as usize);
        let ticks = powers.flat_map(|power| between.iter().map(move |factor| factor * base.powi(power)));
        let ticks =
            ticks.filter(|&tick| tick <= base.powf(high) * 1.0001).map(|tick| (tick, label(tick))).collect();
        let margin = (high - low) * 0.03;
        Axis { title, range: base.powf(low - margin)..base.powf(high + margin), logarithmic: true, ticks }
    }

    /// Slot `n` reaches from `n` to `n + 1`. At most `most_labels` of the slots are named.
    pub fn slots(title: &'static str, names: Vec<String>, most_labels: usize) -> Axis {
        let (slots, every) = (names.len().max(1), names.len().div_ceil(most_labels).max(1));
        let ticks =
            names.into_iter().enumerate().step_by(every).map(|(slot, name)| (slot as f64 + 0.5, name));
        Axis { title, range: 0.0..slots as f64, logarithmic: false, ticks: ticks.collect() }
    }

    /// With at most four ticks, for long labels on a narrow chart.
    pub fn sparser(self) -> Axis {
        let every = self.ticks.len().div_ceil(4).max(1);
        Axis { ticks: self.ticks.into_iter().step_by(every).collect(), ..self }
    }

    pub fn ticks(self) -> impl Iterator<Item = (f64, String)> {
        self.ticks.into_iter()
    }

    /// The same axis running the other way: down the page, for a vertical one.
    pub fn reversed(self) -> Axis {
        Axis { range: self.range.end..self.range.start, ..self }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        let share =
            (scale(*value) - scale(self.range.start)) / (scale(self.range.end) - scale(self.range.start));
        first + (share.clamp(0.0, 1.0) * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let minor = hint.weight().allow_light_points();
        self.ticks.iter().filter(|_| !minor).map(|tick| tick.0).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|tick| tick.0 == *value).map(|tick| tick.1.clone()).unwrap_or_default()
    }
}

/// Three decimals at most, and no trailing zeros.
fn short(number: f64) -> String {
    ((number * 1000.0).round() / 1000.0).to_string()
}

pub fn number(value: f64) -> String {
    if value >= 1000.0 { throng_report::table::count(value.round() as u64) } else { short(value) }
}

/// A count of ranks in few characters: 2^14 is `16Ki`.
pub fn ranks(count: f64) -> String {
    match count.round() as u64 {
        count @ 1.. if count.trailing_zeros() >= 20 => format!("{}Mi", count >> 20),
        count @ 1.. if count.trailing_zeros() >= 10 => format!("{}Ki", count >> 10),
        count => count.to_string(),
    }
}

pub fn seconds(value: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"), (1e-12, "ps")];
    match units.into_iter().find(|(size, _)| value >= size * 0.9999) {
        Some((size, unit)) => format!("{} {unit}", short(value / size)),
        None => "0".to_owned(),
    }
}

pub fn percent(share: f64) -> String {
    format!("{}%", short(100.0 * share))
}
