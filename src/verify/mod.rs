//! The theory of the papers behind this crate, measured. Their tables are reproduced for the
//! `vcycle` program alone, and are no stable interface.

mod bonito_pasciak;
mod brenner_gu_sung;
mod dense;
mod hoppe_xu_chen;
mod schwarz;
mod surface;
mod table;

#[doc(hidden)]
pub use bonito_pasciak::bonito_pasciak;
#[doc(hidden)]
pub use brenner_gu_sung::brenner_gu_sung;
#[doc(hidden)]
pub use hoppe_xu_chen::{HOPPE_XU_CHEN_NOTES, SaddleRow, hoppe_xu_chen};
pub use schwarz::{Assumption, Schwarz, schwarz, schwarz_with};
pub use surface::{SurfaceTheory, surface_theory};
#[doc(hidden)]
pub use table::{Depth, Reproduction, Row};
