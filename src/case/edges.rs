//! The keys of `problem = "curl-curl"` and `problem = "maxwell"`.

use super::document::{Item, Parsed, Value};
use super::sections::Sections;
use crate::fem::Datum;
use crate::mesh::Mesh;
use crate::problem::{CurlCurl, Maxwell, Problem, Wall};
use crate::scalar::Scalar;

/// curl curl E + E = (1, 1, 1), with n × E = 0 on the boundary.
pub(super) const CURL_MODEL: &str =
    "region.'*' = { reaction = 1, source = [1, 1, 1] }\nboundary.'*'.value = 0";

pub(super) fn read_curl<'m, S: Scalar>(
    mesh: &'m Mesh,
    sections: &Sections,
) -> Parsed<Problem<'m, CurlCurl<S>>> {
    let tensors = |key| sections.each(key, Item::complex_tensor).map(Vec::into_iter);
    let vectors = |key| sections.each(key, Item::vector).map(Vec::into_iter);
    let mut problem = CurlCurl::<S>::start(mesh);
    problem = tensors("reluctivity")?.fold(problem, |p, (group, nu)| p.reluctivity(group, nu));
    problem = tensors("reaction")?.fold(problem, |p, (group, c)| p.reaction(group, c));
    problem = tensors("robin")?.fold(problem, |p, (group, r)| p.robin(group, r));
    problem = vectors("source")?.fold(problem, |p, (group, f)| p.source(group, f));
    problem = vectors("flux")?.fold(problem, |p, (group, g)| p.flux(group, g));
    Ok(vectors("value")?.fold(problem, |p, (group, e)| p.fixed(group, e)))
}

pub(super) fn read_maxwell<'m>(
    mesh: &'m Mesh,
    sections: &Sections,
    frequency: f64,
) -> Parsed<Problem<'m, Maxwell>> {
    let [regions, boundaries] = sections.by_kind();
    let tensors = |key| regions.each(key, Item::complex_tensor).map(Vec::into_iter);
    let mut problem = Maxwell::on(mesh, frequency);
    problem =
        tensors("conductivity")?.fold(problem, |p, (group, sigma)| p.conductivity(group, sigma));
    problem = tensors("permittivity")?
        .fold(problem, |p, (group, epsilon)| p.permittivity(group, epsilon));
    problem = tensors("permeability")?.fold(problem, |p, (group, mu)| p.permeability(group, mu));
    let vectors = |of: &Sections, key| {
        let found = of.each(key, Item::vector)?.into_iter();
        Ok(found.map(|(group, vector)| (group.to_string(), vector)).collect::<Vec<_>>().into_iter())
    };
    problem = vectors(&regions, "current")?.fold(problem, |p, (group, j)| p.current(&*group, j));
    problem = vectors(&boundaries, "current")?
        .fold(problem, |p, (group, k)| p.surface_current(&*group, k));
    problem = vectors(&boundaries, "value")?.fold(problem, |p, (group, e)| p.fixed(&*group, e));
    let walls = boundaries.each("impedance", impedance)?.into_iter();
    Ok(walls.fold(problem, |p, (group, wall)| p.wall(group.into(), wall)))
}

fn impedance(item: &Item) -> Parsed<Datum<Wall>> {
    match item.value {
        Value::Flag(true) => Ok(Datum::uniform(Wall::Absorbing)),
        Value::Flag(false) => Err(item.expected("true, for the medium's own, or a value in ohms")),
        _ => Ok(item.scalar()?.map(Wall::Impedance)),
    }
}
