//! Many solves that belong together: the adaptive loop.

mod adaptive;
mod ladder;
mod marking;
mod stage;

pub use adaptive::Adaptive;
pub use marking::{Goal, Stop};
pub use stage::Step;

pub(crate) use ladder::Ladder;
pub(crate) use stage::Stage;
