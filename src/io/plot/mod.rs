//! Pictures, as PNG or SVG: a field with its colour bar, a convergence history, and curves.

mod canvas;
mod cutaway;
mod field;
mod history;
mod panels;
mod raster;

pub(crate) use field::draw_field;
pub use history::plot_history;
pub(crate) use panels::{Layout, Panel, draw_panels};
pub(crate) use raster::Shown;

/// How to show a 3D field. A 2D field is always shown whole.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum View {
    /// The outer surface, seen obliquely from above with z upwards. If the field is constant
    /// there, the body is cut open.
    #[default]
    Surface,
    /// The cut where a coordinate has a value.
    Slice {
        /// 0, 1 or 2, for x, y or z.
        axis: usize,
        /// The value of that coordinate.
        at: f64,
    },
}
