//! The keys of `problem = "stokes"`.

use super::document::{Item, Parsed, Value};
use super::sections::Sections;
use super::solids::{Held, displacement, held, read_guides};
use crate::fem::{Datum, Vector};
use crate::mesh::{Mesh, Point};
use crate::problem::{Problem, Stokes};

/// A vector that may depend on t, or nothing if it does not.
fn timed(item: &Item) -> Option<Datum<Vector>> {
    let Value::List(list) = &item.value else { return None };
    let parts: Vec<_> = list
        .iter()
        .map(|value| Item { value: value.clone(), ..item.clone() }.scalar_in_time().ok())
        .collect::<Option<_>>()?;
    let at = |part: &Datum<f64>, point: Point, time: f64| {
        part.as_timed().map_or_else(|| part.at(point), |timed| timed.at(point, time))
    };
    let is_timed =
        (2..=3).contains(&parts.len()) && parts.iter().any(|part| part.as_timed().is_some());
    is_timed.then(|| {
        Datum::vector_in_time(move |point, time| {
            [0, 1, 2].map(|k| parts.get(k).map_or(0.0, |part| at(part, point, time)))
        })
    })
}

pub(super) fn read<'m>(
    mesh: &'m Mesh,
    sections: &Sections,
    is_timed: bool,
) -> Parsed<Problem<'m, Stokes>> {
    let in_time = |item: &Item| timed(item).filter(|_| is_timed);
    let scalars = |key| sections.each(key, Item::scalar::<f64>).map(Vec::into_iter);
    let vectors = |key| {
        sections
            .each(key, |item| in_time(item).map_or_else(|| displacement(item), Ok))
            .map(Vec::into_iter)
    };
    let mut problem = Stokes::on(mesh);
    problem = scalars("viscosity")?.fold(problem, |p, (group, mu)| p.viscosity(group, mu));
    problem = scalars("density")?.fold(problem, |p, (group, rho)| p.density(group, rho));
    problem = scalars("surface_tension")?
        .fold(problem, |p, (group, alpha)| p.surface_tension(group, alpha));
    problem = vectors("source")?.fold(problem, |p, (group, f)| p.source(group, f));
    problem = vectors("traction")?.fold(problem, |p, (group, t)| p.traction(group, t));
    read_guides(sections, &mut problem.equation)?;
    problem = sections
        .periods(displacement)?
        .into_iter()
        .fold(problem, |p, (here, there, jump)| p.periodic(here, &*there, jump));
    let values = sections.each("value", |item| {
        in_time(item).map_or_else(|| held::<f64>(item), |u| Ok(Held::Whole(u)))
    })?;
    Ok(values.into_iter().fold(problem, |p, (group, held)| match held {
        Held::Whole(u) => p.fixed(group, u),
        Held::Along(parts) => {
            parts.into_iter().fold(p, |p, (axis, u)| p.fixed_along(group, axis, u))
        }
    }))
}
