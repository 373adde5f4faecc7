//! What a solution has at a point, on a boundary and in a region, under the names that reports give it.

use nalgebra::Vector3;

use super::recovery::{self, Derived, von_mises};
use super::regions;
use super::statistics::Statistics;
use super::totals::{self, is_supported};
use super::view::{View, once};
use crate::error::{Error, GroupKind, Result};
use crate::fem::Place;
use crate::fem::solid::POTENTIAL;
use crate::linalg::network::{Reduction, together};
use crate::linalg::parallel::in_pool;
use crate::mesh::{Located, Selector};
use crate::scalar::Scalar;

/// A number, a vector or a stress, under the name that reports give it.
#[derive(Clone, Debug, PartialEq)]
pub struct Quantity {
    name: String,
    real: Vec<f64>,
    imaginary: Option<Vec<f64>>,
}

impl Quantity {
    pub(super) fn new<S: Scalar>(name: &str, values: &[S]) -> Self {
        Self {
            name: name.into(),
            real: values.iter().map(|value| value.re()).collect(),
            imaginary: S::IS_COMPLEX.then(|| values.iter().map(|value| value.im()).collect()),
        }
    }

    /// A real quantity with so many entries, where it has no value.
    #[cfg(feature = "cli")]
    pub(crate) fn missing(name: &str, len: usize) -> Self {
        Self::new(name, &vec![f64::NAN; len])
    }

    /// From a real part and any imaginary one.
    fn of_parts<'a>(name: &str, mut parts: impl Iterator<Item = &'a [f64]>) -> Self {
        let real = parts.next().unwrap_or_default().into();
        Self { name: name.into(), real, imaginary: parts.next().map(Vec::from) }
    }

    /// Such as `u` or `flux`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The real part: one entry for a number, three for a vector, and for a stress xx, yy, zz, yz, xz and xy.
    pub fn real(&self) -> &[f64] {
        &self.real
    }

    /// The imaginary part, if the quantity is complex.
    pub fn imaginary(&self) -> Option<&[f64]> {
        self.imaginary.as_deref()
    }

    /// Gives all ranks the value of the one that has it, where the others have zeros.
    pub(super) fn share(&mut self, view: &dyn View) {
        std::iter::once(&mut self.real)
            .chain(&mut self.imaginary)
            .for_each(|part| view.share(Reduction::Sum, part));
    }
}

/// The entries of the quantity with this name.
pub(super) fn named<S: Scalar, const N: usize>(
    all: &[Quantity],
    name: &'static str,
    cause: &str,
) -> Result<[S; N]> {
    let own = all.iter().find(|own| own.name == name).ok_or_else(|| Error::setting(name, cause))?;
    Ok(std::array::from_fn(|k| {
        S::from_parts(own.real[k], own.imaginary().map_or(0.0, |part| part[k]))
    }))
}

/// Runs `work` on the caller's pool, and on all ranks alike.
pub(super) fn collectively<T: Send>(
    view: &dyn View,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    together(view.grid().mesh().network.as_deref(), || in_pool(work))
}

/// The recovered gradient and flux of a scalar, or a solid's stress.
pub(super) fn recovered(view: &dyn View, found: &Located) -> Result<Vec<Quantity>> {
    let ((gradients, response), [parts, width]) =
        (recovery::at(view, found)?, [view.parts(), view.width()]);
    let derived =
        recovery::derived(&response, &gradients, &view.grid().mesh().frame(), [parts, width]);
    let entries = |len: usize| derived[..parts].iter().map(move |part| &part[..len]);
    Ok(match width {
        1 => vec![
            Quantity::of_parts(
                "gradient",
                gradients[..parts].iter().map(|part| part[0].as_slice()),
            ),
            Quantity::of_parts("flux", entries(3)),
        ],
        _ => vec![
            Quantity::of_parts("stress", entries(6)),
            Quantity::new("von_mises", &[von_mises(&derived)]),
        ],
    })
}

fn merged(all: &[Statistics], labels: &[bool]) -> Statistics {
    let mut sum = Statistics::default();
    all.iter().zip(labels).filter(|(_, is)| **is).for_each(|(own, _)| sum.merge(own));
    sum
}

/// One number of each part; a vector's length has only one.
fn number(view: &dyn View, name: &str, parts: [f64; 2]) -> Quantity {
    let is_scalar = view.width() == 1 && !view.grid().element().has_edges();
    Quantity::of_parts(name, parts.chunks(1).take(if is_scalar { view.parts() } else { 1 }))
}

pub(super) fn region(view: &dyn View, group: &Selector) -> Result<Vec<Quantity>> {
    let labels = view.grid().mesh().select(GroupKind::Region, group)?;
    let Statistics { measure, integrals, ranges } =
        merged(once(&view.known().regions, || regions::of_cells(view))?, &labels);
    let mut all = vec![
        Quantity::new("measure", &[measure]),
        number(view, "mean", integrals.map(|integral| integral / measure)),
        number(view, "min", [ranges[0][0], ranges[1][0]]),
        number(view, "max", [ranges[0][1], ranges[1][1]]),
    ];
    if let Some(pressure) = view.pressure() {
        all.push(Quantity::new("pressure", &[pressure.mean(&labels)]));
    } else if view.width() > 1 {
        let peaks = once(&view.known().peaks, || {
            let mut peaks = vec![0f64; labels.len()];
            recovery::visit_nodes(view, &mut |label, _, stress: &Derived| {
                peaks[label] = peaks[label].max(von_mises(stress))
            })?;
            view.share(Reduction::Max, &mut peaks);
            Ok(peaks)
        })?;
        let own = peaks.iter().zip(&labels).filter(|(_, is)| **is).map(|(peak, _)| *peak);
        all.push(Quantity::new("max_von_mises", &[own.fold(0.0, f64::max)]));
    }
    Ok(all)
}

pub(super) fn boundary(view: &dyn View, group: &Selector) -> Result<Vec<Quantity>> {
    let (mesh, labels) =
        (view.grid().mesh(), view.grid().mesh().select(GroupKind::Boundary, group)?);
    let Statistics { measure, integrals, ranges } =
        merged(once(&view.known().boundaries, || Ok(regions::of_facets(view)))?, &labels);
    let mut all = vec![Quantity::new("measure", &[measure])];
    if !mesh.has_ridges_among(&labels) && !view.grid().element().has_edges() {
        all.push(number(view, "mean", integrals.map(|integral| integral / measure)));
    }
    all.push(Quantity::new("extent", &[2, 3, 4].map(|k| ranges[k][1] - ranges[k][0])));
    if !view.has_response() {
        return Ok(all);
    }

    let totals = once(&view.known().totals, || totals::totals(view))?;
    let own = || (0..labels.len()).filter(|&label| labels[label]);
    let total = |part: usize, component: usize| {
        own().map(|label| totals[label][part][component]).sum::<f64>()
    };
    // A sheet inside the body that does nothing supplies nothing, and a zero would pass for what crosses it.
    let is_known = |component: usize| {
        own().all(|label| {
            let is_outer = mesh.groups_of(GroupKind::Boundary).labels[label].is_everywhere;
            is_outer
                || is_supported(view, label, component)
                || view.has_terms(Place { region: 0, boundary: Some(label) })
        })
    };
    let negated = |name, component: usize| {
        let parts =
            [0, 1].map(|part| 0.0 - total(part, component) / view.fields().unit_of(component));
        Quantity::of_parts(name, parts.chunks(1).take(view.parts()))
    };
    if is_known(0) && view.width() == 1 {
        all.push(negated("flux", 0));
    } else if is_known(0) {
        let force =
            |part| (0..POTENTIAL).map(|k| mesh.frame()[k] * total(part, k)).sum::<Vector3<f64>>();
        all.push(Quantity::of_parts(
            "force",
            [0, 1].map(force)[..view.parts()].iter().map(|part| part.as_slice()),
        ));
    }
    all.extend(
        (view.width() > POTENTIAL && is_known(POTENTIAL)).then(|| negated("charge", POTENTIAL)),
    );
    Ok(all)
}
