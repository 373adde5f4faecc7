//! Pictures, as PNG or SVG: a field with its colour bar, and a convergence history.

mod canvas;
mod field;
mod history;
mod raster;

pub(crate) use field::draw_field;
pub use history::plot_history;

/// How to show a 3D field. A 2D field is always shown whole.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum View {
    /// The outer surface, seen obliquely from above with z upwards.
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
