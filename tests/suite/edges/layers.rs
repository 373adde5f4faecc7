//! Perfectly matched layers.

use std::f64::consts::TAU;

use vcycle::{Complex64, CurlCurl, Everywhere, Maxwell, Mesh, Point};

use super::{I, LIGHT, assert_first_order, error, guide};
use crate::common::assert_says;

type Tensor = [[Complex64; 3]; 3];

fn diagonal(entries: [Complex64; 3]) -> Tensor {
    std::array::from_fn(|i| std::array::from_fn(|j| entries[i] * f64::from(i == j)))
}

/// A diagonal tensor, turned by 45° about z.
fn turned([a, b, c]: [Complex64; 3]) -> Tensor {
    let (mean, half, zero) = ((a + b) / 2.0, (a - b) / 2.0, Complex64::ZERO);
    [[mean, half, zero], [half, mean, zero], [zero, zero, c]]
}

#[test]
fn a_wave_follows_the_stretched_coordinate_in_a_corner_of_a_layer() {
    let mesh = Mesh::cube(2).unwrap();
    let (k, s) = (1.5, Complex64::new(1.0, 2.0));
    // Both y and z are stretched, which gives the first entry a negative real part.
    let layer = diagonal([s * s, 1.0.into(), 1.0.into()]);
    let exact = |[_, _, z]: Point| {
        let (phase, size, zero) = (k * s * (1.0 - z), (k * s).sin(), Complex64::ZERO);
        [[phase.sin() / size, zero, zero], [zero, -k * s * phase.cos() / size, zero]]
    };
    assert_first_order(|refine| {
        let shorted = guide(&mesh, k * LIGHT / TAU).fixed("top", [0.0; 3]).refine(refine);
        let problem = shorted.permittivity(Everywhere, layer).permeability(Everywhere, layer);
        error(&problem.build().unwrap().solve().unwrap(), k, exact)
    });
}

#[test]
fn only_tensors_that_no_layer_has_are_refused() {
    let mesh = Mesh::cube(1).unwrap();
    let one = Complex64::ONE;
    let maxwell = |mu: Tensor| Maxwell::on(&mesh, 1e8).permeability(Everywhere, mu).build();
    let curl = |nu: Tensor| {
        CurlCurl::complex_on(&mesh).reluctivity(Everywhere, nu).reaction(Everywhere, I).build()
    };
    for shape in [diagonal, turned] {
        assert!(maxwell(shape([-3.0 + 4.0 * I, one, one])).is_ok());
        assert!(curl(shape([-3.0 - 4.0 * I, one, one])).is_ok());
        assert_says(maxwell(shape([-3.0 - 4.0 * I, one, one])), "exp(−iωt)");
        for bad in [-3.0 * one, 0.0 * one] {
            assert_says(maxwell(shape([bad, one + I, one])), "must be positive");
            assert_says(curl(shape([bad, one, one])), "must be positive");
        }
    }
}
