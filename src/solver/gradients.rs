//! The part of an edge element load that gradients in the air answer.
//!
//! Their potentials are constant on each connected set of edges that a mass term or a fixed value
//! holds. With Π the average over each such set, G the gradient and M the air's mass, that part is
//! M G φ, where Π GᵀMG Π φ = Π Gᵀ b. A diffusion cycle that is stiff on those sets preconditions this.

use std::sync::Arc;

use crate::discrete::{Fields, LevelOperator, Model, Precision, Settings};
use crate::element::Basis;
use crate::error::{Error, Result};
use crate::fem::air::Air;
use crate::krylov::{Krylov, Method, Scrutiny};
use crate::linalg::{self, Arena, Operator, Workspace, vector};
use crate::mesh::{Mesh, bounds};
use crate::nullspace::edge_ends;
use crate::scalar::Scalar;

/// Rounding can stop a solve short of its accuracy by this factor.
const SHORTFALL: f64 = 1e4;

/// The set of each vertex, and the reciprocal of each set's size.
struct Sets {
    of_vertices: Vec<usize>,
    shares: Vec<f64>,
}

impl Sets {
    fn average<S: Scalar>(&self, x: &mut [S], work: &mut Workspace) {
        let (sums, _) = work.take::<S>(self.shares.len());
        vector::clear(sums);
        self.of_vertices.iter().zip(&*x).for_each(|(&set, &x)| sums[set] += x);
        self.of_vertices
            .iter()
            .zip(x)
            .for_each(|(&set, x)| *x = sums[set].scaled(self.shares[set]));
    }
}

/// An operator and then Π. Its input is always an average already.
struct Averaged<S>(Arc<dyn Operator<S>>, Arc<Sets>);

impl<S: Scalar> Operator<S> for Averaged<S> {
    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn workspace(&self) -> usize {
        self.0.workspace().max(Workspace::bytes_for::<S>(self.1.shares.len()))
    }

    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace) {
        self.0.apply(x, y, work);
        self.1.average(y, work);
    }
}

pub(super) struct Gradients<S> {
    /// The vertices at the start and the end of each edge, the fixed ones included.
    pub(super) ends: Vec<[u32; 2]>,
    pub(super) is_held: Vec<bool>,
    /// Unless no potential is free: Π GᵀMG, and its cycle.
    system: Option<[Averaged<S>; 2]>,
    sets: Arc<Sets>,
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
        let held = finest.with_form(&air.held_mass())?.operator();
        let mut masses = vec![S::one(); grid.dofs()];
        held.row_magnitudes(
            &mut masses[..grid.unknowns()],
            Arena::new(held.workspace())?.workspace(),
        );
        let is_held: Vec<_> = masses.into_iter().map(|mass| !mass.is_zero()).collect();

        let [low, high] = bounds(mesh.points().iter().copied());
        let settings =
            Settings { refine, precision: Some(Precision::Double), ..Settings::default() };
        let fields = Fields::one("potential", Basis::lagrange(3, 1));
        let model = Model::new(Arc::new(air.potentials((high - low).norm())), fields, settings);
        let potentials = model.finest(meshes, finest.backend())?;
        let ends = edge_ends(&*grid, &*potentials.grid());
        let held = ends.iter().zip(&is_held).filter(|edge| *edge.1).map(|edge| *edge.0);
        let (of_vertices, count) = linalg::pieces(potentials.grid().dofs(), held);
        let mut sizes = vec![0.0; count];
        of_vertices.iter().for_each(|&set| sizes[set] += 1.0);
        let sets =
            Arc::new(Sets { of_vertices, shares: sizes.into_iter().map(f64::recip).collect() });
        let mut system = None;
        if count > mesh.pieces().1 {
            let cycle = model.preconditioner(&potentials, meshes, None)?.operator;
            system = Some([potentials.operator(), cycle].map(|part| Averaged(part, sets.clone())));
        }
        Ok(Self { ends, is_held, system, sets })
    }

    pub(super) fn are_free(&self) -> bool {
        self.system.is_some()
    }

    pub(super) fn vertices(&self) -> usize {
        self.sets.of_vertices.len()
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
        let set = |vertex: u32| self.sets.of_vertices[vertex as usize];
        for (&[from, to], &value) in
            self.ends.iter().zip(load).filter(|(ends, _)| set(ends[0]) != set(ends[1]))
        {
            let [start, end] = part(value);
            sums[from as usize] += start;
            sums[to as usize] += end;
        }
        self.sets.average(sums, work);
    }

    /// How much of the current at a vertex ends there, on average over the load's divergence: near
    /// 1 at the end of a wire, and far less where a current grazes the facets.
    pub(super) fn abruptness(&self, load: &[S], work: &mut Workspace) -> f64 {
        if !self.are_free() {
            return 0.0;
        }
        let ([net, total], work) = work.take_each::<S, 2>(self.vertices());
        self.gather(load, |value| [-value, value], net, work);
        self.gather(load, |value| [S::from_real(value.modulus()); 2], total, work);
        let size = vector::norm(net).max(f64::MIN_POSITIVE);
        vector::sum(net, total, |net, total| {
            (net.modulus() / size).powi(2) * net.modulus() / total.re().max(f64::MIN_POSITIVE)
        })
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
        let tolerance = accuracy / vector::norm(divergence);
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
