//! A piezoelectric system as a saddle point, with a cycle for the displacements and one for the potential.

use std::sync::Arc;

use num_complex::Complex64;

use super::finest::{Finest, Sparse};
use super::model::{MakeCycle, Model};
use super::preconditioner::{Levels, Preconditioner};
use super::settings::Settings;
use super::{Backend, rigid};
use crate::element::{Basis, Family};
use crate::error::Result;
use crate::fem::solid::{Body, Components, Moduli};
use crate::fem::{Constrained, Place, Solid, Term};
use crate::krylov::Method;
use crate::linalg::{Constants, Csr, Operator, Through};
use crate::mesh::{Mesh, Point};
use crate::saddle::{SaddlePoint, Splitting};
use crate::scalar::Scalar;

/// A definite diagonal block of a body: the displacements' K + |M|, or the potential's C.
struct Part {
    body: Arc<dyn Body>,
    is_potential: bool,
}

impl Body for Part {
    fn terms(&self, place: Place) -> [Term; 3] {
        let [moduli, mass, _] = self.body.terms(place);
        [moduli, if self.is_potential { Term::Absent } else { mass }, Term::Absent]
    }

    fn moduli(&self, place: Place, point: Point) -> Result<Moduli> {
        let mut moduli = self.body.moduli(place, point)?;
        if self.is_potential {
            moduli[0][0] = -moduli[3][3];
        }
        Ok(moduli)
    }

    fn mass(&self, place: Place, point: Point) -> Result<Components> {
        Ok(self.body.mass(place, point)?.map(|mass| mass.norm().into()))
    }

    fn load(&self, place: Place, point: Point) -> Result<Components> {
        self.body.load(place, point)
    }

    fn fixed(&self, dof: &Constrained) -> Result<Complex64> {
        self.body.fixed(dof)
    }
}

type Inverses<S> = [Arc<dyn Operator<S>>; 2];

/// The blocks of a coupled system.
pub(crate) struct Blocks<S> {
    pub(crate) system: SaddlePoint<S>,
    /// Takes the coupled unknowns to the displacements and then the potentials.
    pub(crate) sorting: Csr<S>,
    pub(crate) sizes: [usize; 2],
}

impl<S: Scalar> Blocks<S> {
    pub(crate) fn of(Sparse { space, matrix, .. }: &Sparse<S>) -> Result<Self> {
        let is_potential = |i: usize| space.components[i] == 3;
        let rows: (Vec<_>, Vec<_>) =
            (0..space.unknowns as u32).partition(|&i| !is_potential(i as usize));
        let (rows, mut places) = ([rows.0, rows.1], vec![0; space.unknowns]);
        rows.iter()
            .flat_map(|part| part.iter().zip(0..))
            .for_each(|(&i, place)| places[i as usize] = place);
        let block = |i: usize, j: usize| {
            let place = |k: usize| (usize::from(is_potential(k)) == j).then(|| places[k]);
            matrix.select(&rows[i], rows[j].len(), &place)
        };
        let [a, b, adjoint, c] =
            [block(0, 0), block(0, 1), block(1, 0), block(1, 1).cast(-1.0)].map(Arc::new);
        let order = rows.concat();
        let sorting =
            Csr::from_rows(order.len(), order.len(), |i, row| row.add(order[i], S::one()));
        Ok(Self {
            system: SaddlePoint::new(a, b, adjoint, c)?,
            sorting,
            sizes: rows.map(|part| part.len()),
        })
    }
}

/// The cycles of the two definite blocks, and the first one's levels. Their spaces order the unknowns as the coupled one does.
pub(crate) fn cycles<S: Scalar>(
    form: &Solid,
    element: Basis,
    settings: Settings,
    meshes: &[Arc<Mesh>],
) -> Result<(Inverses<S>, Levels)> {
    let [first, second] = [0..3, 3..4].map(|components| -> Result<_> {
        let (width, body) = (
            components.len(),
            Part { body: form.body.clone(), is_potential: components.start == 3 },
        );
        let ranks =
            form.ranks.chunks(4).flat_map(|ranks| &ranks[components.clone()]).copied().collect();
        let part = Solid { body: Arc::new(body), ranks, ..form.clone() };
        let is_singular = width > 1 && rigid::extras::<S>(&meshes[0], &part, width).is_some();
        let element = Basis { family: Family::Nodal(width), ..element };
        let model = Model { is_singular, ..Model::new(Arc::new(part), element, settings) };
        let hierarchy = model.hierarchy(&model.finest(meshes, Backend::Sparse)?, meshes)?;
        Preconditioner::new(hierarchy, model.smoothing(), settings.precision)
    });
    let first = first?;
    Ok(([first.operator, second?.operator], first.levels))
}

/// What builds the block preconditioner: triangular, or diagonal for MINRES.
pub(super) fn preconditioner<S: Scalar>(
    form: &Solid,
    element: Basis,
    settings: Settings,
) -> Arc<MakeCycle<S>> {
    let form = form.clone();
    Arc::new(move |finest: &Finest<S>, meshes: &[Arc<Mesh>]| {
        let Blocks { system, sorting, .. } = Blocks::of(finest.sparse()?)?;
        let shape = if settings.method == Some(Method::Minres) {
            Splitting::Diagonal
        } else {
            Splitting::Triangular
        };
        let (inverses, levels) = cycles(&form, element, settings, meshes)?;
        let inner = system.preconditioner(inverses, shape)?;
        let cycle =
            Through { inner, transfers: [Arc::new(sorting.transpose()), Arc::new(sorting)] };
        Ok(Preconditioner::of(Arc::new(cycle), Constants::default(), levels))
    })
}
