//! The gradients that an edge element problem leaves undetermined where it has no mass term.
//!
//! Their potentials are constant on each connected set of edges that a mass term or a fixed value
//! holds. With Π the average over each such set, G the gradient and M the unit mass, both the part
//! of a source that drives them and the part of a field that lies along them come from
//! Π GᵀMG Π φ = Π Gᵀ f. A diffusion cycle that is stiff on those sets preconditions this.

use std::sync::Arc;

use super::quotient::Quotient;
use crate::discrete::{Fields, Model, Precision, Settings, System};
use crate::element::Basis;
use crate::error::{Error, GroupKind, Result};
use crate::fem::{Curl, Given, Place, SecondOrder};
use crate::krylov::Krylov;
use crate::linalg::{self, Arena, Operator, Workspace, vector};
use crate::mesh::{Mesh, bounds};
use crate::nullspace::edge_ends;
use crate::scalar::Scalar;

/// How much stiffer the preconditioner is where the potential must be constant.
const CONTRAST: f64 = 1e4;
/// What may be left of a source's divergence, and of a field's.
const ACCURACY: [f64; 2] = [1e-13, 1e-11];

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

pub(super) struct Gauge<S> {
    /// The vertices at the start and the end of each unknown edge.
    ends: Vec<[u32; 2]>,
    mass: Arc<dyn Operator<S>>,
    /// Minus what the fixed values add to the mass times a field.
    lifted: Vec<S>,
    laplacian: Averaged<S>,
    cycle: Averaged<S>,
    arena: Arena,
}

impl<S: Scalar> Gauge<S> {
    /// `form` is the mass term. There is no gauge if that leaves no gradient free.
    pub(super) fn find(
        system: &System<S>,
        form: &Curl,
        meshes: &[Arc<Mesh>],
        refine: usize,
    ) -> Result<Option<Self>> {
        let (grid, mesh) = (system.finest.grid(), &meshes[meshes.len() - 1]);
        let settings =
            Settings { refine, precision: Some(Precision::Double), ..Settings::default() };
        let held = system.finest.with_form(form)?.operator();
        let model = Model::new(
            Arc::new(stiffened::<S>(form, mesh)),
            Fields::one("potential", Basis::lagrange(3, 1)),
            settings,
        );
        let potentials = model.finest(meshes, system.finest.backend())?;
        let mut ends = edge_ends(&*grid, &*potentials.grid());

        let mut masses = vec![S::one(); grid.dofs()];
        held.row_magnitudes(
            &mut masses[..grid.unknowns()],
            Arena::new(held.workspace())?.workspace(),
        );
        let held = ends.iter().zip(masses).filter(|edge| !edge.1.is_zero()).map(|edge| *edge.0);
        let (of_vertices, count) = linalg::pieces(potentials.grid().dofs(), held);
        if count == mesh.pieces().1 {
            return Ok(None);
        }
        let mut sizes = vec![0.0; count];
        of_vertices.iter().for_each(|&set| sizes[set] += 1.0);
        let sets =
            Arc::new(Sets { of_vertices, shares: sizes.into_iter().map(f64::recip).collect() });

        let cycle = model.preconditioner(&potentials, meshes, None)?;
        let [laplacian, cycle] =
            [potentials.operator(), cycle.operator].map(|part| Averaged(part, sets.clone()));
        let mass = system.finest.with_form(&Curl::uniform(0.0, 1.0))?;
        let mut lifted = vec![S::zero(); grid.unknowns()];
        mass.lift(&system.fixed, &mut lifted)?;
        ends.truncate(grid.unknowns());
        let (mass, bytes) = (mass.operator(), Workspace::bytes_for::<S>);
        let inner = Krylov::default().workspace(&laplacian, &cycle).max(mass.workspace());
        let arena = Arena::new(2 * bytes(ends.len()) + 2 * bytes(laplacian.rows()) + inner)?;
        Ok(Some(Self { ends, mass, lifted, laplacian, cycle, arena }))
    }

    /// Sets `gradient` to the free gradient whose mass has the same divergence as `load`.
    fn gradient_part(
        (ends, laplacian, cycle): (&[[u32; 2]], &Averaged<S>, &Averaged<S>),
        (load, accuracy): (&[S], f64),
        gradient: &mut [S],
        work: &mut Workspace,
    ) -> Result<()> {
        let ([divergence, potential], work) = work.take_each::<S, 2>(laplacian.rows());
        [&mut *divergence, &mut *potential].into_iter().for_each(vector::clear);
        for (&[from, to], &value) in ends.iter().zip(load) {
            divergence[from as usize] -= value;
            divergence[to as usize] += value;
        }
        laplacian.1.average(divergence, work);
        let tolerance = accuracy * vector::norm(load) / vector::norm(divergence);
        if tolerance < 1.0 {
            let krylov = Krylov::default().tolerance(tolerance);
            match krylov.solve(laplacian, cycle, divergence, potential, work) {
                // Rounding can stop it a little short.
                Err(Error::NotConverged { report, .. })
                    if report.relative_residual < 1e4 * tolerance => {}
                outcome => _ = outcome?,
            }
        }
        for (rise, &[from, to]) in gradient.iter_mut().zip(ends) {
            *rise = potential[to as usize] - potential[from as usize];
        }
        Ok(())
    }
}

impl<S: Scalar> Quotient<S> for Gauge<S> {
    fn balance(&mut self, b: &mut [S]) -> Result<f64> {
        let ([gradient, load], work) = self.arena.workspace().take_each(b.len());
        let parts = (&self.ends[..], &self.laplacian, &self.cycle);
        Self::gradient_part(parts, (b, ACCURACY[0]), gradient, work)?;
        self.mass.apply(gradient, load, work);
        let size = vector::norm(b);
        vector::update(b, load, |b, part| b - part);
        // What a pure gradient leaves behind is rounding noise, with no direction to solve for.
        if vector::norm(b) < 1e-9 * size {
            vector::clear(b);
        }
        Ok(vector::norm(load) / size.max(f64::MIN_POSITIVE))
    }

    fn normalise(&mut self, x: &mut [S]) -> Result<()> {
        let ([gradient, load], work) = self.arena.workspace().take_each(x.len());
        self.mass.apply(x, load, work);
        vector::update(load, &self.lifted, |own, lifted| own - lifted);
        let parts = (&self.ends[..], &self.laplacian, &self.cycle);
        Self::gradient_part(parts, (load, ACCURACY[1]), gradient, work)?;
        vector::update(x, gradient, |x, part| x - part);
        Ok(())
    }

    /// Quadrature leaves a smooth source this much divergence on a coarse mesh.
    fn negligible(&self) -> f64 {
        1e-5
    }

    fn warning(&self, share: f64) -> String {
        format!(
            "the source is not divergence-free where there is no mass term, so it was projected \
             by removing a gradient ({share:.1e} of its size)"
        )
    }
}

/// ∫ ∇u·∇v, and much more where the edges are held.
fn stiffened<S: Scalar>(form: &Curl, mesh: &Mesh) -> SecondOrder<S> {
    let mut laplacian = SecondOrder::laplacian(mesh);
    let stiff = |a: f64| Some(Given::everywhere("diffusion", a.into()));
    let holds = |place: Place, point| {
        form.medium
            .material(place, point)
            .is_ok_and(|found| found.reaction != nalgebra::Matrix3::zeros())
    };
    let mut is_seen = vec![false; mesh.groups_of(GroupKind::Region).labels.len()];
    for (cell, region) in mesh.labels().iter().map(|&label| label as usize).enumerate() {
        let is_first = !std::mem::replace(&mut is_seen[region], true);
        if is_first && holds(Place { region, boundary: None }, mesh.simplex(cell).centre()) {
            laplacian.cells[region].diffusion = stiff(CONTRAST);
        }
    }
    let [low, high] = bounds(mesh.points().iter().copied());
    for facet in mesh.facets() {
        let (region, label) = (mesh.labels()[facet.cell as usize] as usize, facet.label as usize);
        let place = Place { region, boundary: Some(label) };
        if form.constraints.holds(label) || holds(place, mesh.facet_simplex(facet).centre()) {
            laplacian.facets[label].diffusion = stiff(CONTRAST.sqrt() * (high - low).norm());
        }
    }
    laplacian
}
