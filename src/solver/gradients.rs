//! The part of an edge element load that gradients in the air answer.
//!
//! Their potentials are constant on each connected set of edges that a mass term or a fixed value
//! holds. With Π the average over each such set, G the gradient and M the air's mass, that part is
//! M G φ, where Π GᵀMG Π φ = Π Gᵀ b. A diffusion cycle that is stiff on those sets preconditions this.

use std::sync::Arc;

use crate::discrete::{Fields, LevelOperator, Model, Precision, Settings, Sparse};
use crate::element::Basis;
use crate::error::{Error, Result};
use crate::fem::air::Air;
use crate::fem::{Grid, Ordering, Space};
use crate::krylov::{Krylov, Method, Scrutiny};
use crate::linalg::network::Ranks;
use crate::linalg::{Arena, Distribution, Operator, Workspace, vector};
use crate::mesh::{Mesh, bounds};
use crate::nullspace::{Sets, edge_ends, handles, refined_field};
use crate::scalar::Scalar;

/// Rounding can stop a solve short of its accuracy by this factor.
const SHORTFALL: f64 = 1e4;

/// An operator and then Π. Its input is always an average already.
struct Averaged<S>(Arc<dyn Operator<S>>, Arc<Sets>);

impl<S: Scalar> Operator<S> for Averaged<S> {
    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn workspace(&self) -> usize {
        self.0.workspace().max(self.1.workspace())
    }

    fn distribution(&self) -> Distribution<'_> {
        self.0.distribution()
    }

    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace) {
        self.0.apply(x, y, work);
        self.1.average(y, work);
    }
}

pub(super) struct Gradients<S> {
    /// The vertices at the start and the end of each edge, the fixed ones included.
    ends: Vec<[u32; 2]>,
    is_held: Vec<bool>,
    /// How the edges lie on the ranks.
    ranks: Ranks,
    potentials: LevelOperator<S>,
    /// Unless no potential is free: Π GᵀMG, and its cycle.
    system: Option<[Averaged<S>; 2]>,
    sets: Arc<Sets>,
}

/// Whether each edge is fixed, or has some of this `mass`.
fn held_edges<S: Scalar>(mass: &LevelOperator<S>) -> Result<Vec<bool>> {
    let (mut masses, mass) = (vec![S::one(); mass.grid().dofs()], mass.operator());
    mass.row_magnitudes(&mut masses[..mass.rows()], Arena::new(mass.workspace())?.workspace());
    Ok(masses.into_iter().map(|mass| !mass.is_zero()).collect())
}

fn edges_of(mesh: &Arc<Mesh>, air: &Air) -> Space {
    Space::new(mesh.clone(), Basis::edge(), &air.form.constraints, Ordering::Natural)
}

fn handles_of(edges: &Space, is_held: &dyn Fn(usize) -> bool) -> Vec<Vec<f64>> {
    handles(edges, &edge_ends(edges, &*edges.geometry()), edges.mesh.points().len(), is_held)
}

/// Whether a mesh has a handle that its fixed facets do not cut.
fn has_handles(mesh: &Arc<Mesh>, air: &Air) -> bool {
    let edges = edges_of(mesh, air);
    !handles_of(&edges, &|edge| edge >= edges.unknowns).is_empty()
}

impl<S: Scalar> Gradients<S> {
    /// `meshes` are the stored ones under `finest`, which is `refine` refinements from the first.
    pub(super) fn new(
        finest: &LevelOperator<S>,
        air: &Air,
        meshes: &[Arc<Mesh>],
        refine: usize,
    ) -> Result<Self> {
        let (grid, mesh) = (finest.grid(), &meshes[meshes.len() - 1]);
        let is_held = held_edges(&finest.with_form(&air.held_mass())?)?;

        let [low, high] = bounds(mesh.points().iter().copied());
        let settings =
            Settings { refine, precision: Some(Precision::Double), ..Settings::default() };
        let fields = Fields::one("potential", Basis::lagrange(3, 1));
        let model = Model::new(Arc::new(air.potentials((high - low).norm())), fields, settings);
        let potentials = model.finest_beside(finest, meshes)?;
        let ends = edge_ends(&*grid, &*potentials.grid());
        let held = ends.iter().zip(&is_held).filter(|edge| *edge.1).map(|edge| *edge.0);
        let sets =
            Arc::new(Sets::new(&*potentials.grid(), held, potentials.operator().distribution()));
        let mut system = None;
        if sets.potentials() > mesh.pieces().1 {
            let cycle = model.preconditioner(&potentials, meshes, None)?.operator;
            system = Some([potentials.operator(), cycle].map(|part| Averaged(part, sets.clone())));
        }
        let ranks = Ranks::of(finest.operator().distribution());
        Ok(Self { ends, is_held, ranks, potentials, system, sets })
    }

    /// The free fields with no curl that are no gradients, on the unknowns. Refinement adds none, so
    /// the first mesh tells cheaply whether to look, and each rank finds them on the last stored one.
    pub(super) fn circling(
        &self,
        finest: &LevelOperator<S>,
        air: &Air,
        meshes: &[Arc<Mesh>],
        refine: usize,
    ) -> Result<Vec<Vec<S>>> {
        let has_air = self.ranks.distribution().any(self.is_held.contains(&false));
        if !(has_air && (refine == 0 || has_handles(&meshes[0], air))) {
            return Ok(Vec::new());
        }
        let (grid, last) = (finest.grid(), meshes.len() - 1);
        let on_unknowns = |field: Vec<f64>| {
            let value = |edge| S::from_real(if self.is_held[edge] { 0.0 } else { field[edge] });
            let mut shape: Vec<_> = (0..grid.unknowns()).map(value).collect();
            finest.align_copies(&mut shape).map(|()| shape)
        };
        if finest.matrix_free().is_none() {
            let fields = handles(&*grid, &self.ends, self.vertices(), &|edge| self.is_held[edge]);
            return fields.into_iter().map(on_unknowns).collect();
        }
        let stored = Arc::new(edges_of(&meshes[last], air));
        let is_held = held_edges::<S>(&Sparse::new(stored.clone(), &air.held_mass())?.into())?;
        let points = self.potentials.grid().points();
        let refined = |field: Vec<f64>| {
            refined_field(&stored, &field, &*grid, refine - last, &self.ends, &points)
        };
        handles_of(&stored, &|edge| is_held[edge])
            .into_iter()
            .map(refined)
            .map(on_unknowns)
            .collect()
    }

    pub(super) fn are_free(&self) -> bool {
        self.system.is_some()
    }

    fn vertices(&self) -> usize {
        self.potentials.grid().dofs()
    }

    fn krylov() -> Krylov {
        Krylov::new(if S::IS_COMPLEX { Method::Cocg } else { Method::Cg })
            .scrutiny(Scrutiny::Residual)
    }

    pub(super) fn workspace(&self) -> usize {
        let solving =
            self.system.as_ref().map_or(0, |[a, cycle]| Self::krylov().workspace(a, cycle));
        2 * Workspace::bytes_for::<S>(self.vertices()) + solving
    }

    /// The sum at each vertex of what `part` makes of the load on the edges that end and start there.
    fn gather(&self, load: &[S], part: fn(S) -> [S; 2], sums: &mut [S], work: &mut Workspace) {
        vector::clear(sums);
        // An edge within a set would add and subtract the same value, and leave its rounding.
        let edges = self.ends.iter().zip(self.ranks.distribution().owned(load));
        for (&[from, to], &value) in edges.filter(|edge| !self.sets.contain(*edge.0)) {
            let [start, end] = part(value);
            sums[from as usize] += start;
            sums[to as usize] += end;
        }
        self.potentials.sum_shares(sums, work);
        self.sets.average(sums, work);
    }

    /// The norm of the work that a load does on the free gradients.
    pub(super) fn divergence(&self, load: &[S], work: &mut Workspace) -> f64 {
        let Some([laplacian, _]) = &self.system else { return 0.0 };
        let (net, work) = work.take::<S>(self.vertices());
        self.gather(load, |value| [-value, value], net, work);
        laplacian.distribution().norm(net)
    }

    /// How much of the current at a vertex ends there, on average over the load's divergence: near
    /// 1 at the end of a wire, and far less where a current grazes the facets.
    pub(super) fn abruptness(&self, load: &[S], work: &mut Workspace) -> f64 {
        let Some([laplacian, _]) = &self.system else { return 0.0 };
        let ([net, total], work) = work.take_each::<S, 2>(self.vertices());
        self.gather(load, |value| [-value, value], net, work);
        self.gather(load, |value| [S::from_real(value.modulus()); 2], total, work);
        let ranks = laplacian.distribution();
        let size = ranks.norm(net).max(f64::MIN_POSITIVE);
        ranks.sum(vector::sum(ranks.owned(net), total, |net, total| {
            (net.modulus() / size).powi(2) * net.modulus() / total.re().max(f64::MIN_POSITIVE)
        }))
    }

    /// Sets `gradient` to the free one whose mass has the divergence of `load`, to within `accuracy`.
    pub(super) fn part_of(
        &self,
        load: &[S],
        accuracy: f64,
        gradient: &mut [S],
        work: &mut Workspace,
    ) -> Result<()> {
        vector::clear(gradient);
        let Some([laplacian, cycle]) = &self.system else { return Ok(()) };
        let ([divergence, potential], work) = work.take_each::<S, 2>(self.vertices());
        self.gather(load, |value| [-value, value], divergence, work);
        let tolerance = accuracy / laplacian.distribution().norm(divergence);
        if !(tolerance > 0.0 && tolerance < 1.0) {
            return Ok(());
        }
        vector::clear(potential);
        match Self::krylov()
            .tolerance(tolerance)
            .solve(laplacian, cycle, divergence, potential, work)
        {
            Err(Error::NotConverged { report, .. })
                if report.relative_residual < SHORTFALL * tolerance => {}
            outcome => _ = outcome?,
        }
        for (rise, &[from, to]) in gradient.iter_mut().zip(&self.ends) {
            *rise = potential[to as usize] - potential[from as usize];
        }
        Ok(())
    }
}
