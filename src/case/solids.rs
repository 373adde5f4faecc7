//! The keys of `problem = "elasticity"` and `problem = "piezo"`.

use super::device::Table;
use super::document::{Item, Parsed, Value, folded};
use super::sections::Sections;
use crate::fem::{Crystal, Cut, Datum, Vector};
use crate::mesh::Mesh;
use crate::problem::{Elasticity, Piezo, Problem, Supported};
use crate::scalar::Scalar;

/// A body held all round, under a unit load along x.
pub(super) const ELASTIC_MODEL: &str =
    "region.'*' = { young = 1, poisson_ratio = 0.3, source = [1, 0] }\nboundary.'*'.value = 0";

pub(super) fn displacement(item: &Item) -> Parsed<Datum<Vector>> {
    item.vector_of(2..=3, "a list of two or three numbers or expressions")
}

/// A `value`: all components, or x, y and z where they are not "free".
#[derive(Clone)]
pub(super) enum Held<S> {
    Whole(Datum<Vector>),
    Along(Vec<(usize, Datum<S>)>),
}

fn is_free(value: &Value) -> bool {
    matches!(value, Value::Text(word) if folded(word) == "free")
}

pub(super) fn held<S: Scalar>(item: &Item) -> Parsed<Held<S>> {
    match &item.value {
        Value::List(list) if list.iter().any(is_free) && (2..=3).contains(&list.len()) => {
            let entries = list.iter().enumerate().filter(|(_, value)| !is_free(value));
            let entry = |(axis, value): (_, &Value)| {
                Ok((axis, Item { value: value.clone(), ..item.clone() }.scalar()?))
            };
            entries.map(entry).collect::<Parsed<_>>().map(Held::Along)
        }
        _ => item
            .vector_of(2..=3, "a list of two or three numbers, expressions or \"free\"")
            .map(Held::Whole),
    }
}

/// Sets `sliding`, and lifts the supports of `"*"` where a `value` has only free components.
pub(super) fn read_guides(sections: &Sections, equation: &mut dyn Supported) -> Parsed<()> {
    for (group, slides) in sections.each("sliding", Item::flag)? {
        equation.holds().slide_if(group.into(), slides);
    }
    let is_released =
        |item: &Item| Ok(matches!(&item.value, Value::List(list) if list.iter().all(is_free)));
    for (group, _) in sections.each("value", is_released)?.into_iter().filter(|found| found.1) {
        equation.holds().release(group.into());
    }
    Ok(())
}

/// Refuses a table with both a tensor and the constants that it stands for.
fn refuse_two_materials(sections: &Sections) -> Parsed<()> {
    let tensors = sections.each("stiffness", |_| Ok(()))?;
    for key in ["young", "poisson_ratio"] {
        for (group, item) in sections.each(key, |item| Ok(item.clone()))? {
            if tensors.contains(&(group, ())) {
                return Err(item
                    .fault(format!("region \"{group}\" has both {key} and stiffness; keep one")));
            }
        }
    }
    Ok(())
}

pub(super) fn read_elastic<'m>(
    mesh: &'m Mesh,
    sections: &Sections,
) -> Parsed<Problem<'m, Elasticity>> {
    let scalars = |key| sections.each(key, Item::scalar::<f64>).map(Vec::into_iter);
    let vectors = |key| sections.each(key, displacement).map(Vec::into_iter);
    refuse_two_materials(sections)?;
    let mut problem = Elasticity::on(mesh);
    problem = scalars("young")?.fold(problem, |p, (group, e)| p.young(group, e));
    problem = scalars("poisson_ratio")?.fold(problem, |p, (group, nu)| p.poisson_ratio(group, nu));
    problem = sections
        .each("stiffness", Item::matrix)?
        .into_iter()
        .fold(problem, |p, (group, c)| p.stiffness(group, c));
    problem = scalars("density")?.fold(problem, |p, (group, rho)| p.density(group, rho));
    problem = scalars("expansion")?.fold(problem, |p, (group, beta)| p.expansion(group, beta));
    problem = scalars("temperature")?.fold(problem, |p, (group, t)| p.temperature(group, t));
    problem = scalars("reaction")?.fold(problem, |p, (group, r)| p.reaction(group, r));
    problem =
        scalars("surface_diffusion")?.fold(problem, |p, (group, a)| p.surface_diffusion(group, a));
    problem = vectors("source")?.fold(problem, |p, (group, f)| p.source(group, f));
    problem = vectors("traction")?.fold(problem, |p, (group, t)| p.traction(group, t));
    problem =
        scalars("pressure")?.fold(problem, |p, (group, pressure)| p.pressure(group, pressure));
    read_guides(sections, &mut problem.equation)?;
    let ties = sections.periods(displacement)?.into_iter();
    problem = ties.fold(problem, |p, (here, there, jump)| p.periodic(here, &*there, jump));
    Ok(sections.each("value", held)?.into_iter().fold(problem, |p, (group, held)| match held {
        Held::Whole(u) => p.fixed(group, u),
        Held::Along(parts) => {
            parts.into_iter().fold(p, |p, (axis, u)| p.fixed_along(group, axis, u))
        }
    }))
}

pub(super) fn read_piezo<'m, S: Scalar>(
    mesh: &'m Mesh,
    sections: &Sections,
    frequency: f64,
) -> Parsed<Problem<'m, Piezo<S>>> {
    let [regions, boundaries] = sections.by_kind();
    let vectors = |key| sections.each(key, displacement).map(Vec::into_iter);
    let scalars = |key| boundaries.each(key, Item::scalar::<S>).map(Vec::into_iter);
    let mut problem = Piezo::<S>::start(mesh, frequency);
    problem = regions
        .each("material", crystal)?
        .into_iter()
        .fold(problem, |p, (group, c)| p.material(group, c));
    problem = regions.each("cut", cut)?.into_iter().fold(problem, |p, (group, c)| p.cut(group, c));
    problem = regions
        .each("damping", Item::scalar::<f64>)?
        .into_iter()
        .fold(problem, |p, (group, eta)| p.damping(group, eta));
    problem = regions
        .each("charge", Item::scalar::<S>)?
        .into_iter()
        .fold(problem, |p, (group, q)| p.space_charge(group, q));
    problem = scalars("charge")?.fold(problem, |p, (group, sigma)| p.charge(group, sigma));
    problem = scalars("potential")?.fold(problem, |p, (group, volts)| p.potential(group, volts));
    problem = vectors("source")?.fold(problem, |p, (group, f)| p.source(group, f));
    problem = vectors("traction")?.fold(problem, |p, (group, t)| p.traction(group, t));
    problem =
        scalars("pressure")?.fold(problem, |p, (group, pressure)| p.pressure(group, pressure));
    read_guides(sections, &mut problem.equation)?;
    let ties = sections.periods(displacement)?.into_iter();
    problem = ties.fold(problem, |p, (here, there, jump)| p.periodic(here, &*there, jump));
    Ok(sections.each("value", held)?.into_iter().fold(problem, |p, (group, held)| match held {
        Held::Whole(u) => p.fixed(group, u),
        Held::Along(parts) => {
            parts.into_iter().fold(p, |p, (axis, u)| p.fixed_along(group, axis, u))
        }
    }))
}

impl Item {
    fn matrix<const ROWS: usize, const COLUMNS: usize>(&self) -> Parsed<[[f64; COLUMNS]; ROWS]> {
        let wrong = || self.expected(&format!("{ROWS} rows of {COLUMNS} numbers"));
        let Value::List(rows) = &self.value else { return Err(wrong()) };
        let row = |row: &Value| {
            let numbers = Self { value: row.clone(), ..self.clone() }.numbers()?;
            numbers.try_into().map_err(|_| wrong())
        };
        rows.iter().map(row).collect::<Parsed<Vec<_>>>()?.try_into().map_err(|_| wrong())
    }
}

pub(super) fn crystal(item: &Item) -> Parsed<Crystal> {
    if let Value::Text(name) = &item.value {
        let is_known = ["linbo3", "lithium_niobate"].contains(&folded(name).as_str());
        let unknown = || {
            format!(
                "material {name:?} is unknown; give \"LiNbO3\", or a table of stiffness, coupling, permittivity and density"
            )
        };
        return is_known.then(Crystal::lithium_niobate).ok_or_else(|| item.fault(unknown()));
    }
    let table = Table::inside(item, &["stiffness", "coupling", "permittivity", "density"])?;
    let (stiffness, coupling) =
        (table.required("stiffness", Item::matrix)?, table.required("coupling", Item::matrix)?);
    let (permittivity, density) =
        (table.required("permittivity", Item::matrix)?, table.required("density", Item::number)?);
    Crystal::new(stiffness, coupling, permittivity, density)
        .map_err(|error| item.fault(format!("material.{error}")))
}

pub(super) fn cut(item: &Item) -> Parsed<Cut> {
    if let Value::Text(name) = &item.value {
        return Cut::named(name).map_err(|error| item.fault(error.to_string()));
    }
    match item.numbers()?[..] {
        [phi, theta, psi] => Ok(Cut::euler(phi, theta, psi)),
        _ => Err(item.expected("three Euler angles, or a name such as \"128YX\"")),
    }
}
