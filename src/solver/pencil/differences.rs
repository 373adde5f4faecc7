//! A solid's assembled stiffness, applied to differences of the displacement, as the stencils are.
//!
//! Row i is s xᵢ + Σⱼ aᵢⱼ (xⱼ − x̂ⱼ), where x̂ⱼ is the component of j at the node of i, and s is the exact
//! sum of the row's mass term. A plain product would give a translation the energy ε|A|, which
//! outweighs the bending of a thin part.

use std::sync::Arc;

use crate::discrete::Sparse;
use crate::error::Result;
use crate::fem::assemble::Simplices;
use crate::fem::{Form, Local, Patches, Space};
use crate::linalg::parallel::for_pieces;
use crate::linalg::{Csr, Operator, Workspace};

/// The rows of one task.
const ROWS: usize = 1024;
/// Three displacements and a potential.
const MOST_COMPONENTS: usize = 4;

pub(super) struct Differences {
    space: Arc<Space>,
    matrix: Arc<Csr<f64>>,
    /// For each row, the degrees of freedom of its node.
    nodes: Vec<[u32; MOST_COMPONENTS]>,
    /// For each row, its exact sum over the unknowns of each component.
    sums: Vec<[f64; MOST_COMPONENTS]>,
}

impl Differences {
    /// The `level` must be that of the `form`. Its ties are left out.
    pub(super) fn new(level: &Sparse<f64>, form: &dyn Form<f64>) -> Result<Self> {
        let space = &*level.space;
        let width = space.element.components();
        let mut nodes = vec![[u32::MAX; MOST_COMPONENTS]; space.unknowns];
        let mut sums = vec![[0.0; MOST_COMPONENTS]; space.unknowns];
        let patches = Simplices { space, form };
        let mut local = Local::new();
        for patch in 0..patches.count() {
            let dofs = patches.dofs(patch);
            patches.matrix(patch, &mut local)?;
            for (k, &dof) in dofs.iter().enumerate() {
                if let Some(node) = nodes.get_mut(dof as usize) {
                    node[..width].copy_from_slice(&dofs[k - k % width..][..width]);
                    sums[dof as usize][k % width] += local.row_sums[k];
                }
            }
        }
        for (row, sums) in sums.iter_mut().enumerate() {
            for (fixed, entry) in level.coupling.row(row) {
                sums[usize::from(space.components[space.unknowns + fixed])] -= entry;
            }
        }
        Ok(Self { space: level.space.clone(), matrix: level.untied.clone(), nodes, sums })
    }

    fn row_product(&self, row: usize, x: &[f64]) -> f64 {
        let own = self.nodes[row].map(|dof| x.get(dof as usize).copied().unwrap_or(0.0));
        let term = |(j, a): (usize, f64)| a * (x[j] - own[usize::from(self.space.components[j])]);
        let on_constants: f64 = self.sums[row].iter().zip(own).map(|(sum, x)| sum * x).sum();
        self.matrix.row(row).map(term).sum::<f64>() + on_constants
    }
}

impl Operator<f64> for Differences {
    fn rows(&self) -> usize {
        self.nodes.len()
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: &mut Workspace) {
        for_pieces(ROWS, y, |rows, y| rows.zip(y).for_each(|(i, y)| *y = self.row_product(i, x)));
    }
}
