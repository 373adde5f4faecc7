//! The named quantities of a solution at a point.

use nalgebra::Matrix3;

use super::sample::Sample;
use crate::discrete::Fields;
use crate::element::Family;
use crate::linalg::network::{Network, Reduction};
use crate::scalar::Scalar;

/// A number or a vector, under the name that reports give it.
#[derive(Clone, Debug, PartialEq)]
pub struct Quantity {
    name: String,
    real: Vec<f64>,
    imaginary: Option<Vec<f64>>,
}

impl Quantity {
    fn new<S: Scalar>(name: &str, values: &[S]) -> Self {
        Self {
            name: name.into(),
            real: values.iter().map(|value| value.re()).collect(),
            imaginary: S::IS_COMPLEX.then(|| values.iter().map(|value| value.im()).collect()),
        }
    }

    /// Such as `u` or `flux`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The real part: one entry for a number, and three for a vector.
    pub fn real(&self) -> &[f64] {
        &self.real
    }

    /// The imaginary part, if the quantity is complex.
    pub fn imaginary(&self) -> Option<&[f64]> {
        self.imaginary.as_deref()
    }

    /// Gives all ranks the value of the one that has it, where the others have zeros.
    pub(super) fn share(&mut self, network: &Network) {
        for part in std::iter::once(&mut self.real).chain(&mut self.imaginary) {
            network.reduce(Reduction::Sum, &part.clone(), part);
        }
    }
}

/// What a sample says about these fields. With a `diffusion` coefficient, there is a flux.
pub(super) fn quantities<S: Scalar>(
    fields: &Fields,
    sample: &Sample<S>,
    diffusion: Option<Matrix3<f64>>,
) -> Vec<Quantity> {
    let mut all = Vec::new();
    for field in fields.all() {
        match field.element.family {
            Family::Nodal(1) => all.push(Quantity::new(field.name, &[sample.value])),
            _ => all.push(Quantity::new(field.name, &sample.vector)),
        }
    }
    if fields.element().has_edges() {
        all.push(Quantity::new(&format!("curl_{}", fields.all()[0].name), &sample.curl));
        all.push(Quantity::new("magnitude", &[sample.length()]));
    } else if fields.element().family == Family::Nodal(1) {
        all.push(Quantity::new("gradient", &sample.gradient));
    }
    if let Some(a) = diffusion {
        let row = |i| (0..3).fold(S::zero(), |sum, j| sum - sample.gradient[j].scaled(a[(i, j)]));
        all.push(Quantity::new("flux", &[0, 1, 2].map(row)));
    }
    all
}
