//! What is solved: the unknowns, the finest level and its system, and the plan for the levels
//! under it. A [`Model`] holds all that a problem's builder has decided, as plain data.

mod evolution;
mod fields;
mod fluid;
mod level;
mod model;
mod plan;
mod settings;
mod smoothing;
mod surfaces;
mod system;
mod vibration;

pub use settings::{Backend, Precision, Relaxation};

pub(crate) use evolution::{Driver, Evolution, Seat};
pub(crate) use fields::{Field, Fields};
pub(crate) use fluid::{Fluid, Inertia, both_sides, outward};
pub(crate) use level::{LevelOperator, Sparse};
pub(crate) use model::{Model, Slack, Suspect};
pub(crate) use plan::{Bottom, CyclePlan, LevelPlan, Matrices};
pub(crate) use settings::Settings;
pub(crate) use smoothing::Smoothing;
pub(crate) use surfaces::{Buoyancy, Surface};
pub(crate) use system::{Reactions, System};
pub(crate) use vibration::Vibration;
