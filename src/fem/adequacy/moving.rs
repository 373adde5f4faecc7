//! Finds a datum that changes its shape in time, and is at some time narrower than the cells.

use super::check::Check;
use super::narrow::Narrow;
use crate::mesh::Mesh;

/// A state counts if it reaches this part of the highest. The tail of a spot that is still outside
/// the body is steep, and does not matter.
const NOTABLE: f64 = 0.01;

/// Some times, each with the datum's state.
pub(crate) struct Moving(pub(crate) Vec<(f64, Narrow)>);

impl Check for Moving {
    fn warning(&self, mesh: &Mesh, refine: u32) -> Option<String> {
        let found =
            Vec::from_iter(self.0.iter().map(|(time, state)| (time, state.find(mesh, refine))));
        let highest = found.iter().map(|own| own.1.height).fold(0.0, f64::max);
        let mut notable = found.into_iter().filter(|own| own.1.height >= NOTABLE * highest);
        notable.find_map(|(time, own)| {
            let when =
                if highest > 0.0 { format!(" (seen at t = {time:.4e})") } else { String::new() };
            Some(own.warning? + &when)
        })
    }
}
