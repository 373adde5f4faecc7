//! Many solves that belong together: the adaptive loop.

mod adaptive;
mod flow;
mod forcing;
mod ladder;
mod marking;
mod modes;
mod motion;
mod signal;
mod stage;
mod surface_motion;
mod transient;

pub use adaptive::Adaptive;
pub use flow::Flow;
pub use marking::{Goal, Stop};
pub use stage::Step;

pub(crate) use ladder::Ladder;
pub use modes::{Mode, ModeSolver};
pub(crate) use stage::Stage;
pub use transient::Transient;
