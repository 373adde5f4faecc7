//! The keys of `problem = "biharmonic"`.

use super::document::{Item, Parsed};
use super::sections::Sections;
use crate::mesh::Mesh;
use crate::problem::{Biharmonic, Problem};

/// A clamped plate under unit load.
pub(super) const MODEL: &str = "region.'*'.source = 1\nboundary.'*'.clamped = true";

pub(super) fn read<'m>(
    mesh: &'m Mesh,
    sections: &Sections,
    penalty: Option<f64>,
) -> Parsed<Problem<'m, Biharmonic>> {
    let scalars = |key| sections.each(key, Item::scalar::<f64>).map(Vec::into_iter);
    let mut problem = penalty.into_iter().fold(Biharmonic::on(mesh), |p, sigma| p.penalty(sigma));
    problem = scalars("source")?.fold(problem, |p, (group, f)| p.source(group, f));
    problem = scalars("density")?.fold(problem, |p, (group, rho)| p.density(group, rho));
    problem = scalars("bending")?.fold(problem, |p, (group, beta)| p.bending(group, beta));
    problem = scalars("reaction")?.fold(problem, |p, (group, c)| p.reaction(group, c));
    problem = sections
        .each("diffusion", Item::tensor)?
        .into_iter()
        .fold(problem, |p, (group, a)| p.diffusion(group, a));
    let clamped = sections.each("clamped", Item::flag)?.into_iter();
    Ok(clamped.fold(problem, |p, (group, is_clamped)| p.clamped_if(group.into(), is_clamped)))
}
