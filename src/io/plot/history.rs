//! The residual against the iteration.

use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::canvas::{self, Drawn, FONT, Figure, Image};
use crate::error::Result;

/// The decimal logarithm of each relative residual, from iteration 0 on.
struct History(Vec<f64>);

/// Draws the relative residual after each iteration, as PNG or SVG by the name's extension.
/// Collect them with [`Solver::on_progress`](crate::Solver::on_progress).
pub fn plot_history(path: impl AsRef<Path>, relative_residuals: &[f64]) -> Result<()> {
    let logarithms =
        relative_residuals.iter().take_while(|r| r.is_finite()).map(|r| r.max(1e-20).log10());
    canvas::save(path.as_ref(), &History(std::iter::once(0.0).chain(logarithms).collect()))
}

impl Figure for History {
    fn background(&self) -> Image {
        Image::white([760, 500])
    }

    fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B> {
        let (low, high) =
            self.0.iter().fold((-1f64, 0f64), |(low, high), &r| (low.min(r), high.max(r)));
        let mut chart = ChartBuilder::on(area)
            .margin(24)
            .x_label_area_size(56)
            .y_label_area_size(90)
            .build_cartesian_2d(0..self.0.len().max(2) - 1, low.floor()..high.ceil())?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .label_style(FONT)
            .x_desc("iteration")
            .y_desc("relative residual")
            .y_labels(((high.ceil() - low.floor()) as usize + 1).min(12))
            .y_label_formatter(&|exponent| format!("1e{}", exponent.round() as i32))
            .draw()?;
        let (ink, points) = (RGBColor(59, 82, 139), self.0.iter().copied().enumerate());
        chart.draw_series([PathElement::new(
            points.clone().collect::<Vec<_>>(),
            ink.stroke_width(2),
        )])?;
        chart.draw_series(points.map(|point| Circle::new(point, 4, ink.filled()))).map(drop)
    }
}
