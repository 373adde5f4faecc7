//! The sets of vertices that held edges join. A potential whose gradient is free is constant on each.

use crate::fem::Grid;
use crate::linalg::network::{Ranks, Reduction};
use crate::linalg::{self, Distribution, Workspace};
use crate::scalar::Scalar;

/// They have the same numbers on all ranks.
pub(crate) struct Sets {
    /// `None` for a vertex with no held edge.
    of_vertices: Vec<Option<u32>>,
    /// The reciprocal of each set's size.
    shares: Vec<f64>,
    ranks: Ranks,
}

impl Sets {
    /// `held` are this rank's held edges, between the degrees of freedom of a linear `grid`.
    ///
    /// The cells, faces and edges of the stored mesh are held whole, so each rank's part of a set
    /// has a stored vertex. The parts agree on the highest one, which names the set.
    pub(crate) fn new(
        grid: &dyn Grid,
        held: impl Iterator<Item = [u32; 2]> + Clone,
        ranks: Distribution,
    ) -> Self {
        let (parts, count) = linalg::pieces(grid.dofs(), held.clone());
        let mut is_joined = vec![false; count];
        held.for_each(|[from, _]| is_joined[parts[from as usize]] = true);
        let part_at = |dof: u32| parts.get(dof as usize).copied();
        let stored: Vec<_> = grid.vertex_dofs().into_iter().map(part_at).collect();

        // Names count from 1, so that zero stands for none.
        let mut of_parts = vec![0f64; count];
        for (part, name) in stored.iter().zip(1u32..) {
            if let Some(part) = part.filter(|&part| is_joined[part]) {
                of_parts[part] = name.into();
            }
        }
        let mut names = vec![0.0; stored.len()];
        loop {
            let own: Vec<_> = stored.iter().map(|part| part.map_or(0.0, |k| of_parts[k])).collect();
            ranks.reduce_into(Reduction::Max, &own, &mut names);
            let mut has_changed = false;
            for (&part, &name) in stored.iter().zip(&names) {
                if let Some(part) = part.filter(|&part| name > of_parts[part]) {
                    (of_parts[part], has_changed) = (name, true);
                }
            }
            if !ranks.any(has_changed) {
                break;
            }
        }
        names.retain(|&name| name > 0.0);
        names.sort_unstable_by(f64::total_cmp);
        names.dedup();

        let number = |name: &f64| names.binary_search_by(|other| other.total_cmp(name)).ok();
        let numbers: Vec<_> = of_parts.iter().map(|name| Some(number(name)? as u32)).collect();
        let of_vertices: Vec<_> = parts.into_iter().map(|part| numbers[part]).collect();
        let (mut own, mut sizes) = (vec![0.0; names.len()], vec![0.0; names.len()]);
        ranks.owned(&of_vertices).iter().flatten().for_each(|&set| own[set as usize] += 1.0);
        ranks.reduce_into(Reduction::Sum, &own, &mut sizes);
        let shares = sizes.into_iter().map(f64::recip).collect();
        Self { of_vertices, shares, ranks: Ranks::of(ranks) }
    }

    /// The values that a potential has on all ranks: one for each set, and each other vertex.
    pub(crate) fn potentials(&self) -> usize {
        let ranks = self.ranks.distribution();
        let alone = ranks.owned(&self.of_vertices).iter().filter(|set| set.is_none()).count();
        self.shares.len() + ranks.sum(alone as f64) as usize
    }

    /// Whether an edge's ends lie in one set.
    pub(crate) fn contain(&self, ends: [u32; 2]) -> bool {
        let [from, to] = ends.map(|vertex| self.of_vertices[vertex as usize]);
        from.is_some() && from == to
    }

    pub(crate) fn workspace(&self) -> usize {
        2 * Workspace::bytes_for::<f64>(2 * self.shares.len())
    }

    /// Replaces the values on each set by their mean.
    pub(crate) fn average<S: Scalar>(&self, x: &mut [S], work: &mut Workspace) {
        let ranks = self.ranks.distribution();
        let ([own, sums], _) = work.take_each::<f64, 2>(2 * self.shares.len());
        own.fill(0.0);
        for (set, x) in self.of_vertices.iter().zip(ranks.owned(x)) {
            let Some(set) = set.map(|set| set as usize) else { continue };
            own[2 * set] += x.re();
            own[2 * set + 1] += x.im();
        }
        ranks.reduce_into(Reduction::Sum, own, sums);
        for (set, x) in self.of_vertices.iter().zip(x) {
            let Some(set) = set.map(|set| set as usize) else { continue };
            *x = S::from_parts(sums[2 * set], sums[2 * set + 1]).scaled(self.shares[set]);
        }
    }
}
