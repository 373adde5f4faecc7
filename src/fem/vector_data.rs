//! Vectors and tensors in space, real or complex, as users give them.

use std::fmt;

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::{Datum, Sign, Timed, Value};
use crate::mesh::Point;

/// A vector: made from two or three numbers, or from three complex ones.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Vector(pub(crate) Vector3<Complex64>);

/// A coefficient of an edge element problem: made from a number or a symmetric 3 × 3 array, real or complex.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ComplexTensor(pub(crate) Matrix3<Complex64>);

macro_rules! conversions {
    ($($from:ty => $to:ident, |$value:pat_param| $body:expr;)*) => {$(
        impl From<$from> for $to {
            fn from($value: $from) -> Self {
                Self($body)
            }
        }

        impl From<$from> for Datum<$to> {
            fn from(value: $from) -> Self {
                Self::uniform(value.into())
            }
        }
    )*};
}

conversions! {
    [f64; 2] => Vector, |[x, y]| [x, y, 0.0].map(Complex64::from).into();
    [f64; 3] => Vector, |parts| parts.map(Complex64::from).into();
    [Complex64; 3] => Vector, |parts| parts.into();
    f64 => ComplexTensor, |a| Matrix3::from_diagonal_element(a.into());
    Complex64 => ComplexTensor, |a| Matrix3::from_diagonal_element(a);
    [[f64; 3]; 3] => ComplexTensor, |rows| Matrix3::from_fn(|i, j| rows[i][j].into());
    [[Complex64; 3]; 3] => ComplexTensor, |rows| Matrix3::from_fn(|i, j| rows[i][j]);
}

fn list<'a>(values: impl Iterator<Item = &'a Complex64>) -> String {
    let shown = |a: &Complex64| if a.im == 0.0 { a.re.to_string() } else { a.to_string() };
    values.map(shown).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Vector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}]", list(self.0.iter()))
    }
}

impl fmt::Display for ComplexTensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == Matrix3::from_diagonal_element(self.0.m11) {
            return f.write_str(&list(self.0.iter().take(1)));
        }
        let rows: Vec<_> = self.0.row_iter().map(|row| format!("[{}]", list(row.iter()))).collect();
        write!(f, "[{}]", rows.join(", "))
    }
}

impl Value for Vector {
    fn fault(self, _: Sign) -> Option<&'static str> {
        self.0.iter().find_map(|part| part.fault(Sign::Any))
    }

    fn vanishes(self) -> bool {
        self.0 == Vector3::zeros()
    }

    fn is_real(self) -> bool {
        self.0.iter().all(|part| part.im == 0.0)
    }
}

impl ComplexTensor {
    /// Whether the real part is positive definite; with `slack`, semidefinite.
    pub(crate) fn is_positive(self, slack: f64) -> bool {
        let real = self.0.map(|a| a.re);
        let shift = slack * real.amax().max(f64::MIN_POSITIVE.sqrt());
        (real + Matrix3::from_diagonal_element(shift)).cholesky().is_some()
    }

    /// Whether some eigenvalue with no positive real part passes a `test`. The test also gets the
    /// rounding of the eigenvalues.
    fn has_left_eigenvalue(self, test: impl Fn(Complex64, f64) -> bool) -> bool {
        /// The QR algorithm takes a few steps for each eigenvalue.
        const MOST_STEPS: usize = 200;
        /// What rounding leaves of a zero, beside the largest entry.
        const ROUNDING: f64 = 1e-12;
        if self.is_positive(-ROUNDING) {
            return false;
        }
        let diagonal = self.0.diagonal();
        if self.0 == Matrix3::from_diagonal(&diagonal) {
            return diagonal.iter().any(|&a| a.re <= 0.0 && test(a, ROUNDING * a.l1_norm()));
        }
        let size = self.0.iter().map(Complex64::l1_norm).fold(0.0, f64::max);
        let schur = self.0.map(|a| a / size).try_schur(f64::EPSILON, MOST_STEPS);
        let eigenvalues = schur.map(|schur| schur.unpack().1.diagonal());
        eigenvalues.is_none_or(|all| all.iter().any(|&a| a.re <= ROUNDING && test(a, ROUNDING)))
    }

    /// Whether an eigenvalue is zero or a negative number. A perfectly matched layer has none such,
    /// although the real part of its tensor can be indefinite.
    fn has_negative_eigenvalue(self) -> bool {
        self.has_left_eigenvalue(|a, rounding| a.im.abs() <= rounding)
    }

    /// Whether an eigenvalue has a negative imaginary part, and no positive real one.
    pub(crate) fn has_eigenvalue_in_third_quadrant(self) -> bool {
        self.has_left_eigenvalue(|a, _| a.im < 0.0)
    }
}

impl Value for ComplexTensor {
    fn fault(self, sign: Sign) -> Option<&'static str> {
        let size = |a: Matrix3<Complex64>| a.iter().map(Complex64::l1_norm).fold(0.0, f64::max);
        match sign {
            _ if !self.0.iter().all(|a| a.is_finite()) => Some("must be finite"),
            _ if size(self.0 - self.0.transpose()) > 1e-10 * size(self.0) => {
                Some("must be symmetric")
            }
            Sign::NotNegative if !self.is_positive(1e-12) => Some("must not be negative"),
            Sign::Positive if self.has_negative_eigenvalue() => Some("must be positive"),
            _ => None,
        }
    }

    fn vanishes(self) -> bool {
        self.0 == Matrix3::zeros()
    }

    fn is_real(self) -> bool {
        self.0.iter().all(|entry| entry.im == 0.0)
    }
}

impl Datum<Vector> {
    /// A force, a traction or a velocity of a [`Flow`](crate::Flow) that is any function of the point and the time.
    pub fn vector_in_time(
        function: impl Fn(Point, f64) -> [f64; 3] + Send + Sync + 'static,
    ) -> Self {
        Self::of_time(move |point, time| function(point, time).into())
    }

    /// What it is at a time.
    pub(crate) fn state(&self, time: f64) -> Self {
        match self.as_timed().map(|timed| &**timed) {
            Some(Timed::General(_, state)) => state(time),
            _ => self.clone(),
        }
    }
}
