//! Curves against one shared axis, in several panels.

use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::canvas::{self, Drawn, FONT, Figure, Image, tick};
use crate::error::Result;

/// Colours that stay apart for most kinds of colour vision.
const INKS: [RGBColor; 10] = [
    RGBColor(60, 60, 60),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(120, 60, 160),
    RGBColor(140, 100, 40),
    RGBColor(160, 160, 160),
];

/// Beyond this, the marks of a curve would run together.
const MOST_MARKS: usize = 100;

pub(crate) struct Panel {
    pub(crate) title: &'static str,
    pub(crate) is_logarithmic: bool,
    /// Each curve's name, and its value, if any, at each place of the shared axis.
    pub(crate) series: Vec<(String, Vec<Option<f64>>)>,
    /// For the first curves, on a linear scale: how far each value may be off.
    pub(crate) errors: Vec<Vec<f64>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layout {
    /// Side by side, with the shared axis pointing down.
    Tracks,
    /// One above the other.
    Rows,
}

/// A range of values, or of their decimal logarithms.
struct Scale {
    range: RangedCoordf64,
    is_logarithmic: bool,
}

/// The logarithms of at most about `most` round numbers: powers of ten, with their doubles and halves if there is room.
fn decades(range: &Range<f64>, most: usize) -> Vec<f64> {
    let span = range.end - range.start;
    let stride = (span / most as f64).ceil().max(1.0) as i32;
    let factors =
        if span < 2.0 && 3.0 * span < most as f64 { &[1.0, 2.0, 5.0][..] } else { &[1f64] };
    let powers =
        (range.start.floor() as i32..=range.end.ceil() as i32).filter(|power| power % stride == 0);
    powers
        .flat_map(|power| factors.iter().map(move |factor| f64::from(power) + factor.log10()))
        .filter(|at| range.contains(at))
        .collect()
}

impl Ranged for Scale {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.range.map(value, limit)
    }

    fn key_points<H: KeyPointHint>(&self, hint: H) -> Vec<f64> {
        if self.is_logarithmic {
            decades(&self.range(), hint.max_num_points())
        } else {
            self.range.key_points(hint)
        }
    }

    fn range(&self) -> Range<f64> {
        self.range.range()
    }
}

/// A scale, its title, and the label of a tick.
type Axis<'a> = (Scale, &'a str, &'a dyn Fn(&f64) -> String);

struct Panels<'a> {
    axis: (&'a str, &'a [f64]),
    panels: &'a [Panel],
    layout: Layout,
}

pub(crate) fn draw_panels(
    path: &Path,
    axis: (&str, &[f64]),
    panels: &[Panel],
    layout: Layout,
) -> Result<()> {
    canvas::save(path, &Panels { axis, panels, layout })
}

/// The range of some values with a margin, and never empty.
fn range(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) =
        values.fold((f64::INFINITY, f64::NEG_INFINITY), |(l, h), x| (l.min(x), h.max(x)));
    if low > high {
        return 0.0..1.0;
    }
    let margin =
        Some((0.06 * (high - low)).max(1e-3 * high.abs())).filter(|&m| m > 0.0).unwrap_or(1.0);
    low - margin..high + margin
}

impl Panels<'_> {
    fn draw_panel<B: DrawingBackend>(
        &self,
        panel: &Panel,
        area: &DrawingArea<B, Shift>,
    ) -> Drawn<B> {
        let is_track = self.layout == Layout::Tracks;
        let shown = |value: Option<f64>| {
            value
                .map(|v| if panel.is_logarithmic { v.log10() } else { v })
                .filter(|v| v.is_finite())
        };
        let place =
            |along: f64, value: f64| if is_track { (value, -along) } else { (along, value) };
        let mut values =
            range(panel.series.iter().flat_map(|series| &series.1).filter_map(|&v| shown(v)));
        if panel.is_logarithmic {
            values = (values.start - 0.01).floor().max(values.start - 0.5)..values.end + 0.1;
        }
        if panel.series.len() > 1 {
            // Room for the legend.
            values.end += 0.6 * (values.end - values.start);
        }
        let along = range(self.axis.1.iter().copied());
        let value_label = |&v: &f64| match panel.is_logarithmic {
            true => {
                let power = format!("{:.0e}", 10f64.powf(v));
                if v.abs() < 4.5 { power.parse::<f64>().unwrap_or(v).to_string() } else { power }
            }
            false => tick(v, &values),
        };
        let axis_label = |&v: &f64| tick(if is_track { -v } else { v }, &along);
        let mut axes: [Axis; 2] = [
            (
                Scale { range: along.clone().into(), is_logarithmic: false },
                self.axis.0,
                &axis_label,
            ),
            (
                Scale { range: values.clone().into(), is_logarithmic: panel.is_logarithmic },
                panel.title,
                &value_label,
            ),
        ];
        if is_track {
            axes[0].0.range = (-along.end..-along.start).into();
            axes.reverse();
        }
        let [x, y] = axes;
        let mut chart = ChartBuilder::on(area)
            .margin(18)
            .x_label_area_size(56)
            .y_label_area_size(if is_track { 70 } else { 100 })
            .build_cartesian_2d(x.0, y.0)?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .label_style(FONT)
            .x_labels(if is_track { 5 } else { 9 })
            .y_labels(8)
            .x_desc(x.1)
            .y_desc(y.1)
            .x_label_formatter(x.2)
            .y_label_formatter(y.2)
            .draw()?;
        for (((_, series), errors), ink) in
            panel.series.iter().zip(&panel.errors).zip(INKS.iter().cycle())
        {
            let bar = |((&at, value), error): ((&f64, &Option<f64>), &f64)| {
                let ends = [-error, *error].map(|off| {
                    Some(place(at, (shown(*value)? + off).clamp(values.start, values.end)))
                });
                Some(PathElement::new([ends[0]?, ends[1]?], ink.mix(0.5).stroke_width(5)))
            };
            chart.draw_series(self.axis.1.iter().zip(series).zip(errors).filter_map(bar))?;
        }
        for ((name, series), &ink) in panel.series.iter().zip(INKS.iter().cycle()) {
            let points: Vec<_> = self
                .axis
                .1
                .iter()
                .zip(series)
                .map(|(&at, &v)| Some(place(at, shown(v)?)))
                .collect();
            let runs = points
                .split(Option::is_none)
                .map(|run| run.iter().flatten().copied().collect::<Vec<_>>());
            chart.draw_series(
                points
                    .iter()
                    .flatten()
                    .filter(|_| points.len() <= MOST_MARKS)
                    .map(|&point| Circle::new(point, 3, ink.filled())),
            )?;
            let lines =
                chart.draw_series(runs.map(|run| PathElement::new(run, ink.stroke_width(2))))?;
            lines
                .label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], ink.stroke_width(3)));
        }
        if panel.series.len() < 2 {
            return Ok(());
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::UpperRight)
            .background_style(WHITE.mix(0.8))
            .label_font(FONT)
            .draw()
    }
}

impl Figure for Panels<'_> {
    fn background(&self) -> Image {
        Image::white(match self.layout {
            Layout::Tracks => [390 * self.panels.len(), 680],
            Layout::Rows => [860, 340 * self.panels.len()],
        })
    }

    fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B> {
        let count = self.panels.len();
        let areas =
            area.split_evenly(if self.layout == Layout::Tracks { (1, count) } else { (count, 1) });
        self.panels.iter().zip(&areas).try_for_each(|(panel, area)| self.draw_panel(panel, area))
    }
}

#[cfg(test)]
mod tests {
    use super::decades;

    #[test]
    fn logarithmic_ticks_are_round() {
        let ticks = |range, most| {
            Vec::from_iter(
                decades(&range, most).iter().map(|&at| (1e3 * 10f64.powf(at)).round() / 1e3),
            )
        };
        assert_eq!(ticks(-0.5..2.4, 5), [1.0, 10.0, 100.0]);
        assert_eq!(ticks(-0.1..1.1, 5), [1.0, 2.0, 5.0, 10.0]);
        assert_eq!(ticks(-0.5..7.0, 4), [1.0, 1e2, 1e4, 1e6]);
    }
}
