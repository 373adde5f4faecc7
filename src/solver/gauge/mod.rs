//! The fields with no curl that an edge element problem holds weakly or not at all.

mod air;
mod quasistatic;
mod slack;

pub(super) use air::Gauge;
pub(super) use quasistatic::QuasiStatic;
