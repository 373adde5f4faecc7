//! The picture of a run's probes and totals.

use std::path::Path;

use crate::error::Result;
use crate::io::plot::{Layout, Panel, draw_panels};

/// A curve's name, and its value at each time.
pub type Curve = (String, Vec<f64>);

/// Draws a panel for each title that has curves.
pub fn plot_series(
    path: &Path,
    times: &[f64],
    panels: Vec<(&'static str, Vec<Curve>)>,
) -> Result<()> {
    let panel = |(title, curves): (_, Vec<Curve>)| {
        let series = curves.into_iter().map(|(name, values)| {
            (name, values.into_iter().map(|y| (!y.is_nan()).then_some(y)).collect())
        });
        Panel { title, is_logarithmic: false, series: series.collect(), errors: Vec::new() }
    };
    let panels: Vec<_> =
        panels.into_iter().filter(|panel| !panel.1.is_empty()).map(panel).collect();
    draw_panels(path, ("time", times), &panels, Layout::Rows)
}
