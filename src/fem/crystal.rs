//! Anisotropic materials, and the cuts of a crystal.

use std::fmt;

use nalgebra::{Matrix3, Matrix6, Rotation3, Vector3};

use super::solid::{Moduli, POTENTIAL};
use super::{Sign, Value};
use crate::element::solid::{elastic, piezoelectric};
use crate::error::{Error, Result};

/// A piezoelectric material in its own axes, in SI units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crystal {
    pub(crate) stiffness: Stiffness,
    coupling: [[f64; 6]; 3],
    pub(crate) permittivity: [[f64; 3]; 3],
    pub(crate) density: f64,
}

/// An elasticity tensor, in Voigt's order 11, 22, 33, 23, 13, 12, with engineering shear.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stiffness(pub(crate) [[f64; 6]; 6]);

impl Crystal {
    /// From the stiffness at constant field, the stress constants e, the clamped permittivity in F/m,
    /// and the density. Voigt's order is 11, 22, 33, 23, 13, 12, with engineering shear.
    pub fn new(
        stiffness: [[f64; 6]; 6],
        coupling: [[f64; 6]; 3],
        permittivity: [[f64; 3]; 3],
        density: f64,
    ) -> Result<Self> {
        let faults = [
            ("stiffness", Stiffness(stiffness).fault(Sign::Positive)),
            ("coupling", coupling.as_flattened().iter().find_map(|e| e.fault(Sign::Any))),
            ("permittivity", super::Tensor::from(permittivity).fault(Sign::Positive)),
        ];
        if let Some((key, Some(fault))) = faults.into_iter().find(|fault| fault.1.is_some()) {
            return Err(Error::setting(key, fault));
        }
        let density = Error::check_positive("density", density)?;
        Ok(Self { stiffness: Stiffness(stiffness), coupling, permittivity, density })
    }

    /// Lithium niobate, with the constants of Kovacs, Anhorn, Engan, Visintini and Ruppel (1990).
    pub fn lithium_niobate() -> Self {
        let (c11, c12, c13, c14, c33, c44) = (198.39, 54.72, 65.13, 7.88, 227.9, 59.65);
        let (e15, e22, e31, e33) = (3.69, 2.42, 0.3, 1.77);
        let (along, across) = (2.32865e-10, 4.03751e-10);
        let gigapascals = [
            [c11, c12, c13, c14, 0.0, 0.0],
            [c12, c11, c13, -c14, 0.0, 0.0],
            [c13, c13, c33, 0.0, 0.0, 0.0],
            [c14, -c14, 0.0, c44, 0.0, 0.0],
            [0.0, 0.0, 0.0, 0.0, c44, c14],
            [0.0, 0.0, 0.0, 0.0, c14, (c11 - c12) / 2.0],
        ];
        Self {
            stiffness: Stiffness(gigapascals.map(|row| row.map(|c| c * 1e9))),
            coupling: [
                [0.0, 0.0, 0.0, 0.0, e15, -e22],
                [-e22, e22, 0.0, e15, 0.0, 0.0],
                [e31, e31, e33, 0.0, 0.0, 0.0],
            ],
            permittivity: [[across, 0.0, 0.0], [0.0, across, 0.0], [0.0, 0.0, along]],
            density: 4628.0,
        }
    }

    /// In the crystal's axes, with the potential as the fourth component.
    pub(crate) fn moduli(&self) -> Moduli {
        piezoelectric(&self.stiffness.0, &self.coupling, &self.permittivity)
    }
}

impl Stiffness {
    pub(crate) fn isotropic(young: f64, poisson: f64) -> Self {
        let mu = young / (2.0 + 2.0 * poisson);
        let lambda = 2.0 * mu * poisson / (1.0 - 2.0 * poisson);
        let entry = |i: usize, j: usize| match (i < 3 && j < 3, i == j) {
            (true, same) => lambda + 2.0 * mu * f64::from(same),
            (false, same) => mu * f64::from(same),
        };
        Self(std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j))))
    }

    pub(crate) fn moduli(&self) -> Moduli {
        elastic(&self.0)
    }
}

/// The moduli after the material is turned by `rotation`, with displacements taken along `frame`.
pub(crate) fn turned(
    moduli: &Moduli,
    rotation: &Matrix3<f64>,
    frame: &[Vector3<f64>; 3],
) -> Moduli {
    let mixing = (Matrix3::from_columns(frame).transpose() * rotation).to_homogeneous();
    let block = |a: usize, b: usize| {
        let parts =
            (0..16).map(|n| moduli[n / 4][n % 4] * (mixing[(a, n / 4)] * mixing[(b, n % 4)]));
        rotation * parts.sum::<Matrix3<f64>>() * rotation.transpose()
    };
    std::array::from_fn(|a| std::array::from_fn(|b| block(a, b)))
}

/// The moduli of a thin sheet with this normal, whose faces carry no stress.
pub(crate) fn in_plane_stress(moduli: &Moduli, normal: &Vector3<f64>) -> Moduli {
    let across = |a: usize| Matrix3::from_columns(&[0, 1, 2].map(|b| moduli[a][b] * normal));
    let (across, mut condensed) = ([0, 1, 2].map(across), *moduli);
    let stiffness = Matrix3::from_fn(|a, b| normal.dot(&across[a].column(b)));
    let scale = stiffness.amax();
    let compliance = (stiffness / scale).try_inverse().unwrap_or_default() / scale;
    for (a, b) in (0..3).flat_map(|a| (0..3).map(move |b| (a, b))) {
        condensed[a][b] -= across[a] * compliance * across[b].transpose();
    }
    condensed
}

/// The speed of the slowest plane wave along a direction, with the stiffening by the potential.
pub(crate) fn slowest_speed(moduli: &Moduli, density: f64, along: &Vector3<f64>) -> f64 {
    let part = |a: usize, b: usize| along.dot(&(moduli[a][b] * along));
    let christoffel = nalgebra::DMatrix::from_fn(3, 3, |a, b| {
        part(a, b) - part(a, POTENTIAL) * part(POTENTIAL, b) / part(POTENTIAL, POTENTIAL)
    });
    (christoffel.symmetric_eigenvalues().min() / density).sqrt()
}

/// How a device lies in its crystal: x₁ is the direction of the wave, and x₃ the surface's normal.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cut([f64; 3]);

impl Cut {
    /// From ZXZ Euler angles in degrees.
    pub fn euler(phi: f64, theta: f64, psi: f64) -> Self {
        Self([phi, theta, psi])
    }

    /// From the normal and the wave's direction, such as `YZ`, or a rotated Y cut, such as `128YX`.
    pub fn named(name: &str) -> Result<Self> {
        let word: String = name.to_uppercase().chars().filter(|c| !" °_".contains(*c)).collect();
        let word = word.replace("Y-X", "YX").replace("Y-Z", "YZ");
        let plain = [
            ("XY", [90.0, 90.0, 0.0]),
            ("XZ", [90.0; 3]),
            ("YX", [0.0, -90.0, 0.0]),
            ("YZ", [0.0, 90.0, 90.0]),
            ("ZX", [0.0; 3]),
            ("ZY", [0.0, 0.0, 90.0]),
        ];
        let rotated = word
            .strip_suffix("YX")
            .and_then(|angle| angle.parse::<f64>().ok())
            .map(|angle| [0.0, angle - 90.0, 0.0]);
        plain.into_iter().find(|cut| cut.0 == word).map(|cut| cut.1).or(rotated).map(Self).ok_or_else(|| {
            Error::setting("cut", format!("{name:?} is unknown; give XY, XZ, YX, YZ, ZX, ZY, a name like 128YX, or three Euler angles"))
        })
    }

    /// From a vector's components in the crystal to those in the device.
    pub(crate) fn rotation(self) -> Matrix3<f64> {
        let turns = self.0.iter().zip([Vector3::z_axis(), Vector3::x_axis(), Vector3::z_axis()]);
        turns.fold(Matrix3::identity(), |done, (angle, axis)| {
            Rotation3::from_axis_angle(&axis, -angle.to_radians()) * done
        })
    }
}

macro_rules! shown_as {
    ($($type:ty: $text:literal),*) => {$(
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str($text)
            }
        }
    )*};
}
shown_as!(Crystal: "a crystal", Cut: "not", Stiffness: "not");

impl Value for Crystal {
    fn fault(self, _: Sign) -> Option<&'static str> {
        None
    }
}

impl Value for Cut {
    fn fault(self, _: Sign) -> Option<&'static str> {
        self.0.iter().find_map(|angle| angle.fault(Sign::Any))
    }
}

impl Value for Stiffness {
    fn fault(self, _: Sign) -> Option<&'static str> {
        let c = Matrix6::from(self.0);
        match () {
            () if !c.iter().all(|entry| entry.is_finite()) => Some("must be finite"),
            () if (c - c.transpose()).amax() > 1e-10 * c.amax() => Some("must be symmetric"),
            () => c.cholesky().is_none().then_some("must be positive definite"),
        }
    }
}
