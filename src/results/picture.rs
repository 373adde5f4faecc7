//! Which field a picture shows, and on what shape.

use std::path::Path;

use nalgebra::Vector3;

use super::Solution;
use super::fields::derived_fields;
use crate::error::{Error, Result, suggestion};
use crate::io::plot::{Shown, View, draw_field};
use crate::io::vtu::Field;
use crate::mesh::bounds;
use crate::scalar::Scalar;

/// The largest displacement that is drawn by default, beside the size of the body.
const VISIBLE: f64 = 0.08;

/// What [`Solution::draw`] shows. By default that is the solution's real part, or its length if it is a vector.
#[must_use]
#[derive(Clone, Debug, Default)]
pub struct Picture {
    view: View,
    field: Option<String>,
    /// The magnification, where zero stands for one that shows.
    deformation: Option<f64>,
}

impl Picture {
    /// Chooses the surface or a cut of a 3D body.
    pub fn view(self, view: View) -> Self {
        Self { view, ..self }
    }

    /// Chooses any field of the VTU file. A vector's name gives its length, and a name like
    /// `flux_x`, `stress_xy` or `E_z_imag` one component.
    pub fn field(self, name: &str) -> Self {
        Self { field: Some(name.into()), ..self }
    }

    /// Draws a solid displaced, by enough to be seen.
    pub fn deformed(self) -> Self {
        self.magnified(0.0)
    }

    /// Draws a solid displaced by this multiple of its displacement.
    pub fn magnified(self, factor: f64) -> Self {
        Self { deformation: Some(factor), ..self }
    }

    /// The title and the values among these fields, or else the names that they offer.
    fn choose(&self, fields: &[Field]) -> Result<(String, Vec<f64>), Vec<String>> {
        let (wanted, mut names) = (self.field.as_deref().unwrap_or(&fields[0].name), Vec::new());
        for field in fields {
            let (name, end) =
                field.name.strip_suffix("_imag").map_or((&*field.name, ""), |name| (name, "_imag"));
            let imaginary =
                fields.iter().find(|other| other.name == format!("{}_imag", field.name));
            let axes = match field.components {
                1 => &[""][..],
                3 => &["_x", "_y", "_z"],
                _ => &["_xx", "_yy", "_zz", "_xy", "_yz", "_xz"],
            };
            if field.components == 3 && end.is_empty() {
                let square = |part: &Field, node: usize| {
                    part.values[3 * node..][..3].iter().map(|x| x * x).sum::<f64>()
                };
                let length = |node| {
                    [field]
                        .into_iter()
                        .chain(imaginary)
                        .map(|part| square(part, node))
                        .sum::<f64>()
                        .sqrt()
                };
                if wanted.eq_ignore_ascii_case(name) {
                    return Ok((
                        format!("|{name}|"),
                        (0..field.values.len() / 3).map(length).collect(),
                    ));
                }
                names.push(name.into());
            }
            for (component, axis) in axes.iter().enumerate() {
                let own = format!("{name}{axis}{end}");
                if wanted.eq_ignore_ascii_case(&own) {
                    let values =
                        field.values[component..].iter().step_by(field.components).copied();
                    return Ok((
                        if imaginary.is_some() { format!("Re {own}") } else { own },
                        values.collect(),
                    ));
                }
                names.push(own);
            }
        }
        Err(names)
    }
}

impl<S: Scalar> Solution<S> {
    /// Draws the real part of a scalar solution, or the length of a vector one, as PNG or SVG by
    /// the name's extension.
    pub fn plot(&self, path: impl AsRef<Path>, view: View) -> Result<()> {
        self.draw(path, &Picture::default().view(view))
    }

    /// The same for any field, and for a solid deformed.
    pub fn draw(&self, path: impl AsRef<Path>, picture: &Picture) -> Result<()> {
        self.grid.mesh().require_one_rank("a picture")?;
        draw(self, self.nodal_fields(), path.as_ref(), picture)
    }
}

fn draw(
    solution: &dyn super::view::View,
    mut fields: Vec<Field>,
    path: &Path,
    picture: &Picture,
) -> Result<()> {
    let mut chosen = picture.choose(&fields);
    if chosen.is_err() && solution.has_derived() {
        fields.extend(derived_fields(solution)?);
        chosen = picture.choose(&fields);
    }
    let (mut title, values) = chosen.map_err(|names| {
        let wanted = picture.field.as_deref().unwrap_or_default();
        let hint = suggestion(wanted, names.iter().map(String::as_str));
        Error::setting("field", format!("{wanted:?} is not one of {}{hint}", names.join(", ")))
    })?;

    let mut moves = Vec::new();
    if let Some(factor) = picture.deformation {
        Error::require("deform", solution.width() > 1 && solution.pressure().is_none(), || {
            "only a solid has a displacement".into()
        })?;
        Error::require("deform", factor.is_finite(), || format!("must be finite, not {factor}"))?;
        moves.extend(fields[0].values.chunks(3).map(Vector3::from_column_slice));
        let [low, high] = bounds(solution.grid().mesh().points().iter().copied());
        let visible =
            VISIBLE * (high - low).norm() / moves.iter().map(Vector3::norm).fold(0.0, f64::max);
        let rounded =
            format!("{visible:.0e}").parse().ok().filter(|factor: &f64| factor.is_finite());
        let factor = if factor == 0.0 { rounded.unwrap_or(1.0) } else { factor };
        moves.iter_mut().for_each(|own| *own *= factor);
        title += &if (1e-3..1e6).contains(&factor.abs()) {
            format!(", displaced × {factor}")
        } else {
            format!(", displaced × {factor:e}")
        };
    }
    draw_field(
        path,
        solution.geometry(),
        Shown { title: &title, values: &values, moves: &moves },
        picture.view,
    )
}
