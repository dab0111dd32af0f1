//! The page of a study of sensitivity.

use anyhow::Result;
use maud::html;
use throng_sweep::sensitivity::{Sensitivity, Variation};

use crate::axis::{self, Axis};
use crate::chart::{Frame, Line, colour};
use crate::layout;

pub fn page(study: &Sensitivity) -> Result<String> {
    let line = |figure: usize| Line {
        colour: colour(figure),
        points: study
            .variations
            .iter()
            .map(|variation| (variation.factor, variation.times()[figure]))
            .collect(),
        bars: Vec::new(),
    };
    let longest = study.variations.iter().flat_map(Variation::times).fold(0.0, f64::max);
    let frame = Frame {
        size: (560, 320),
        x: Axis::logarithmic("factor", 2.0, study.variations.iter().map(|it| it.factor), axis::number),
        y: Axis::linear("", longest * 1.05, axis::seconds),
    };
    let sheet = study.sheet();
    let body = html! {
        (layout::sheet(&sheet))
        div.row { (layout::figure("Simulated time", "with one figure multiplied", frame.lines(&[0, 1, 2].map(line), &[])?)) }
        p { @for (figure, name) in Variation::NAMES.iter().enumerate() { (layout::key(colour(figure), name)) } }
    };
    Ok(layout::page(&sheet.title, body))
}
