//! The keys of `problem = "diffusion"`.

use super::document::{Item, Parsed};
use super::sections::Sections;
use crate::fem::Datum;
use crate::mesh::Mesh;
use crate::problem::{Diffusion, Problem};
use crate::scalar::Scalar;

/// −Δu = 1, with u = 0 on the boundary.
pub(super) const MODEL: &str = "region.'*'.source = 1\nboundary.'*'.value = 0";

/// `driven` reads the data that a run in time lets depend on t.
pub(super) fn read<'m, S: Scalar>(
    mesh: &'m Mesh,
    sections: &Sections,
    driven: fn(&Item) -> Parsed<Datum<S>>,
) -> Parsed<Problem<'m, Diffusion<S>>> {
    let tensors = |key| sections.each(key, Item::tensor).map(Vec::into_iter);
    let scalars = |key| sections.each(key, Item::scalar::<S>).map(Vec::into_iter);
    let driven = |key| sections.each(key, driven).map(Vec::into_iter);
    let reals = |key| sections.each(key, Item::scalar::<f64>).map(Vec::into_iter);
    let mut problem = Diffusion::<S>::start(mesh);
    problem = tensors("diffusion")?.fold(problem, |p, (group, a)| p.coefficient(group, a));
    problem = scalars("reaction")?.fold(problem, |p, (group, c)| p.reaction(group, c));
    problem = driven("source")?.fold(problem, |p, (group, f)| p.source(group, f));
    problem = driven("value")?.fold(problem, |p, (group, u)| p.fixed(group, u));
    problem = driven("flux")?.fold(problem, |p, (group, g)| p.flux(group, g));
    problem = scalars("robin")?.fold(problem, |p, (group, r)| p.robin(group, r));
    problem = reals("capacity")?.fold(problem, |p, (group, c)| p.capacity(group, c));
    problem = reals("initial")?.fold(problem, |p, (group, u)| p.initial(group, u));
    let ties = sections.periods(Item::scalar::<S>)?.into_iter();
    problem = ties.fold(problem, |p, (here, there, jump)| p.periodic(here, &*there, jump));
    Ok(tensors("surface_diffusion")?
        .fold(problem, |p, (group, alpha)| p.surface_diffusion(group, alpha)))
}
