//! Two kinds of chart, drawn by `plotters`: lines, and coloured boxes.

use std::ops::Range;

use anyhow::Result;
use maud::{Markup, PreEscaped};
use plotters::prelude::*;

use crate::axis::Axis;

/// Okabe and Ito's colours, which stay distinct with colour blindness.
const PALETTE: [RGBColor; 7] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x33, 0x33, 0x33),
];
const GUIDE: RGBColor = RGBColor(0x9a, 0xa5, 0xb1);
const GRID: RGBColor = RGBColor(0xe4, 0xe7, 0xeb);
const TEXT: RGBColor = RGBColor(0x3e, 0x4c, 0x59);

/// The colour of the `index`-th line. After the palette come spaced hues.
pub fn colour(index: usize) -> RGBColor {
    PALETTE.get(index).copied().unwrap_or_else(|| {
        let (red, green, blue) = HSLColor((index as f64 * 0.382).fract(), 0.55, 0.45).rgb();
        RGBColor(red, green, blue)
    })
}

pub struct Line {
    pub colour: RGBColor,
    pub points: Vec<(f64, f64)>,
    /// Error bars: an x, and the range of y there.
    pub bars: Vec<(f64, Range<f64>)>,
}

pub struct Patch {
    pub x: Range<f64>,
    pub y: Range<f64>,
    pub colour: RGBColor,
}

/// The size of a chart in pixels, and its axes.
pub struct Frame {
    pub size: (u32, u32),
    pub x: Axis,
    pub y: Axis,
}

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;

impl Frame {
    /// Lines through their marked points, over dashed `guides`.
    pub fn lines(self, lines: &[Line], guides: &[[(f64, f64); 2]]) -> Result<Markup> {
        self.lines_and_guesses(lines, &[], guides)
    }

    /// `guesses` are dashed, with hollow marks, and start at a point that is known.
    pub fn lines_and_guesses(
        self,
        lines: &[Line],
        guesses: &[Line],
        guides: &[[(f64, f64); 2]],
    ) -> Result<Markup> {
        self.draw(true, |chart| {
            for Line { colour, points, .. } in guesses {
                chart.draw_series(DashedLineSeries::new(points.clone(), 3, 3, colour.into()))?;
                chart.draw_series(points.iter().skip(1).map(|&point| Circle::new(point, 4, colour)))?;
            }
            for &guide in guides {
                chart.draw_series(DashedLineSeries::new(guide, 5, 4, GUIDE.into()))?;
            }
            for Line { colour, points, .. } in lines {
                chart.draw_series(LineSeries::new(points.iter().copied(), colour.stroke_width(2)))?;
                chart.draw_series(points.iter().map(|&point| Circle::new(point, 3, colour.filled())))?;
            }
            for Line { colour, bars, .. } in lines.iter().chain(guesses) {
                chart.draw_series(
                    bars.iter().map(|(x, y)| PathElement::new([(*x, y.start), (*x, y.end)], colour)),
                )?;
            }
            Ok(())
        })
    }

    /// Bars, heat maps and timelines.
    pub fn patches(self, patches: impl IntoIterator<Item = Patch>) -> Result<Markup> {
        self.draw(false, |chart| {
            let boxed = |Patch { x, y, colour }| {
                Rectangle::new([(x.start, y.start), (x.end, y.end)], colour.filled())
            };
            // Drawn on the area itself: a series would be clipped to ranges that run upwards.
            patches.into_iter().try_for_each(|patch| chart.plotting_area().draw(&boxed(patch)))?;
            Ok(())
        })
    }

    fn draw(self, grid: bool, contents: impl FnOnce(&mut Chart) -> Result<()>) -> Result<Markup> {
        let mut svg = String::new();
        {
            let area = SVGBackend::with_string(&mut svg, self.size).into_drawing_area();
            let (x_title, y_title) = (self.x.title, self.y.title);
            let mut builder = ChartBuilder::on(&area);
            builder.margin_top(10).margin_right(22).x_label_area_size(40);
            builder.y_label_area_size(if y_title.is_empty() { 62 } else { 72 });
            let mut chart = builder.build_cartesian_2d(self.x, self.y)?;
            let mut mesh = chart.configure_mesh();
            mesh.label_style(("sans-serif", 15, &TEXT)).axis_style(GUIDE).bold_line_style(GRID);
            if !grid {
                mesh.disable_mesh();
            }
            mesh.x_desc(x_title).y_desc(y_title).draw()?;
            contents(&mut chart)?;
            area.present()?;
        }
        // `plotters` escapes the labels. The attributes dropped are defaults, repeated on thousands of boxes.
        Ok(PreEscaped(svg.replace(" opacity=\"1\"", "").replace(" stroke=\"none\"", "")))
    }
}
