//! Coefficients, sources and boundary values: constant or varying, and checked wherever they are used.

use std::fmt;
use std::sync::Arc;

use nalgebra::{Matrix2, Matrix3};
use num_complex::Complex64;

use crate::error::{Error, GroupKind, Result};
use crate::linalg::parallel::simd;
use crate::mesh::{Everywhere, Point, Selector, shown};
use crate::scalar::Scalar;

/// A value on a group: made from a constant, or from a closure that takes a [`Point`].
#[derive(Clone)]
pub struct Datum<T>(Kind<T>);

#[derive(Clone)]
enum Kind<T> {
    Constant(T),
    /// The `identity` is the address of the user's closure, which `function` keeps alive.
    Varying {
        function: Arc<dyn Fn(Point) -> T + Send + Sync>,
        identity: usize,
        batch: Option<Batch<T>>,
    },
    /// Only a run in time takes it, and puts its state at one time in its place.
    Timed(Arc<Timed<T>>, Option<Signature>),
}

/// A function of the time that changes its value wherever a datum may switch or peak, so that no
/// pulse lies unseen between two samples.
pub(crate) type Signature = Arc<dyn Fn(f64) -> u64 + Send + Sync>;

/// How a datum depends on the time.
pub(crate) enum Timed<T> {
    /// A steady one times a factor.
    Scaled(Datum<T>, Arc<dyn Fn(f64) -> f64 + Send + Sync>),
    /// Its value at a point and a time, and its state at a time.
    General(Box<dyn Fn(Point, f64) -> T + Send + Sync>, Box<dyn Fn(f64) -> Datum<T> + Send + Sync>),
}

impl Datum<f64> {
    /// A source, a flux or a fixed value that is any function of the point and the time; see
    /// [`Transient`](crate::Transient). A source or a flux is integrated anew, twice in each step.
    pub fn in_time(function: impl Fn(Point, f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::of_time(function)
    }

    /// The same for this datum times a function of the time, which is integrated only once.
    pub fn times(self, factor: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        match &self.0 {
            Kind::Timed(own, _) => {
                let own = own.clone();
                Self::in_time(move |point, time| own.at(point, time) * factor(time))
            }
            _ => Self::timed(Timed::Scaled(self, Arc::new(factor))),
        }
    }

    /// What `join` makes of two data.
    pub(crate) fn zip(
        &self,
        other: &Self,
        join: impl Fn(f64, f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        if let (Some(a), Some(b)) = (self.constant(), other.constant()) {
            return Self::uniform(join(a, b));
        }
        let (a, b) = (self.clone(), other.clone());
        Self::from(move |point: Point| join(a.at(point), b.at(point)))
    }
}

impl Timed<f64> {
    #[inline]
    pub(crate) fn at(&self, point: Point, time: f64) -> f64 {
        match self {
            Self::Scaled(datum, factor) => datum.at(point) * factor(time),
            Self::General(function, _) => function(point, time),
        }
    }

    pub(crate) fn state(&self, time: f64) -> Datum<f64> {
        match self {
            Self::Scaled(datum, factor) => datum.zip(&factor(time).into(), |a, b| a * b),
            Self::General(_, state) => state(time),
        }
    }
}

impl<T: 'static> Datum<T> {
    /// Any function of the point and the time.
    pub(crate) fn of_time(function: impl Fn(Point, f64) -> T + Send + Sync + 'static) -> Self
    where
        T: Value,
    {
        let function = Arc::new(function);
        let shared = function.clone();
        let state = move |time| {
            let function = shared.clone();
            Self::from(move |point: Point| function(point, time))
        };
        Self::timed(Timed::General(
            Box::new(move |point, time| function(point, time)),
            Box::new(state),
        ))
    }
}

/// Sets a value for each point, from the lists of their x, y and z.
pub(crate) type AtPoints<T> = dyn Fn([&[f64]; 3], &mut [T]) + Send + Sync;

/// The same function at many points at once.
#[derive(Clone)]
pub(crate) enum Batch<T> {
    /// Real numbers, and what they stand for.
    Reals(Arc<AtPoints<f64>>, fn(f64) -> T),
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only case files make these"))]
    Values(Arc<AtPoints<T>>),
}

impl<T: From<f64> + 'static> Datum<T> {
    /// A real function that takes many points at once, so that its loop can use SIMD. It gets the
    /// lists of their x, y and z, and must set as many values.
    ///
    /// ```
    /// use vcycle::{Datum, Diffusion, Everywhere, Mesh};
    ///
    /// let graded = Datum::batched(|[x, _, _], values| {
    ///     values.iter_mut().zip(x).for_each(|(value, x)| *value = 1.0 + x);
    /// });
    /// let mesh = Mesh::square(4)?;
    /// let bar = Diffusion::on(&mesh).coefficient(Everywhere, graded).fixed("left", 0.0);
    /// let heat = bar.flux("right", 1.0).refine(4).build()?.solve()?;
    /// assert!((heat.energy() - 2f64.ln()).abs() < 1e-4);
    /// # Ok::<(), vcycle::Error>(())
    /// ```
    pub fn batched(function: impl Fn([&[f64]; 3], &mut [f64]) + Send + Sync + 'static) -> Self {
        let many = Arc::new(function);
        let batch = Batch::Reals(many.clone(), T::from);
        let one = move |[x, y, z]: Point| {
            let mut value = [f64::NAN];
            many([&[x], &[y], &[z]], &mut value);
            T::from(value[0])
        };
        Self::from(one).with_batch(batch)
    }
}

impl<T> Datum<T> {
    pub(crate) fn timed(timed: Timed<T>) -> Self {
        Self(Kind::Timed(Arc::new(timed), None))
    }

    pub(crate) fn as_timed(&self) -> Option<&Arc<Timed<T>>> {
        if let Kind::Timed(timed, _) = &self.0 { Some(timed) } else { None }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn with_signature(mut self, own: Signature) -> Self {
        if let Kind::Timed(_, signature) = &mut self.0 {
            *signature = Some(own);
        }
        self
    }

    pub(crate) fn signature(&self) -> Option<Signature> {
        if let Kind::Timed(_, signature) = &self.0 { signature.clone() } else { None }
    }

    pub(crate) fn with_batch(mut self, many: Batch<T>) -> Self {
        if let Kind::Varying { batch, .. } = &mut self.0 {
            *batch = Some(many);
        }
        self
    }
}

impl<T: Copy> Datum<T> {
    pub(crate) fn uniform(value: T) -> Self {
        Self(Kind::Constant(value))
    }

    pub(crate) fn constant(&self) -> Option<T> {
        match self.0 {
            Kind::Constant(value) => Some(value),
            Kind::Varying { .. } | Kind::Timed(..) => None,
        }
    }

    #[inline]
    pub(crate) fn at(&self, point: Point) -> T {
        match &self.0 {
            Kind::Constant(value) => *value,
            Kind::Varying { function, .. } => function(point),
            Kind::Timed(timed, _) => match &**timed {
                Timed::Scaled(datum, _) => datum.at(point),
                Timed::General(function, _) => function(point, 0.0),
            },
        }
    }
}

impl<T: Copy + 'static> Datum<T> {
    pub(crate) fn map<U: 'static>(self, convert: fn(T) -> U) -> Datum<U>
    where
        T: Send + Sync,
    {
        Datum(match self.0 {
            // No run in time takes such a datum, so it need only be refused.
            Kind::Timed(..) => {
                let (own, other) = (self.clone(), self.clone());
                return Datum::timed(Timed::General(
                    Box::new(move |point, _| convert(own.at(point))),
                    Box::new(move |_| {
                        let own = other.clone();
                        Datum::from(move |point: Point| convert(own.at(point)))
                    }),
                ));
            }
            Kind::Constant(value) => Kind::Constant(convert(value)),
            Kind::Varying { function, identity, .. } => Kind::Varying {
                batch: None,
                function: Arc::new(move |point| convert(function(point))),
                identity,
            },
        })
    }
}

impl<T: PartialEq> PartialEq for Datum<T> {
    /// Closures are equal only to their own clones.
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Kind::Constant(a), Kind::Constant(b)) => a == b,
            (Kind::Varying { identity: a, .. }, Kind::Varying { identity: b, .. }) => a == b,
            (Kind::Timed(a, _), Kind::Timed(b, _)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl<T, R: Into<T>, F: Fn(Point) -> R + Send + Sync + 'static> From<F> for Datum<T> {
    fn from(function: F) -> Self {
        let function = Arc::new(move |point| function(point).into());
        Self(Kind::Varying { identity: Arc::as_ptr(&function).addr(), function, batch: None })
    }
}

macro_rules! constants {
    ($($from:ty => $to:ty),*) => {$(
        impl From<$from> for Datum<$to> {
            fn from(value: $from) -> Self {
                Self::uniform(value.into())
            }
        }
    )*};
}

constants!(f64 => f64, f64 => Complex64, Complex64 => Complex64);
constants!(f64 => Tensor, [[f64; 2]; 2] => Tensor, [[f64; 3]; 3] => Tensor, Tensor => Tensor);

/// A diffusion coefficient: made from a number, a 2 × 2 array in the plane of a 2D mesh, or a
/// 3 × 3 array.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tensor(pub(crate) TensorKind);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TensorKind {
    Isotropic(f64),
    Planar(Matrix2<f64>),
    Full(Matrix3<f64>),
}

impl From<f64> for Tensor {
    fn from(value: f64) -> Self {
        Self(TensorKind::Isotropic(value))
    }
}

impl From<[[f64; 2]; 2]> for Tensor {
    fn from(rows: [[f64; 2]; 2]) -> Self {
        Self(TensorKind::Planar(Matrix2::from(rows).transpose()))
    }
}

impl From<[[f64; 3]; 3]> for Tensor {
    fn from(rows: [[f64; 3]; 3]) -> Self {
        Self(TensorKind::Full(Matrix3::from(rows).transpose()))
    }
}

impl fmt::Display for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            TensorKind::Isotropic(a) => write!(f, "{a}"),
            TensorKind::Planar(a) => write!(f, "{:?}", a.transpose().data.0),
            TensorKind::Full(a) => write!(f, "{:?}", a.transpose().data.0),
        }
    }
}

/// The sign that a datum must have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sign {
    Any,
    NotNegative,
    Positive,
    /// Above −1 and below ½.
    PoissonRatio,
}

/// What a datum can hold.
pub(crate) trait Value: Copy + PartialEq + fmt::Display + Send + Sync {
    /// What the value ought to be, if it is not.
    fn fault(self, sign: Sign) -> Option<&'static str>;
    fn vanishes(self) -> bool {
        false
    }

    /// Only values whose type does not say so can fail this.
    fn is_real(self) -> bool {
        true
    }
}

impl<S: Scalar> Value for S {
    #[inline]
    fn fault(self, sign: Sign) -> Option<&'static str> {
        match sign {
            _ if !(self.re().is_finite() && self.im().is_finite()) => Some("must be finite"),
            Sign::NotNegative if self.re() < 0.0 => Some("must not be negative"),
            Sign::Positive if self.re() < 0.0 || self.is_zero() => Some("must be positive"),
            Sign::PoissonRatio if self.re() <= -1.0 || self.re() >= 0.5 => {
                Some("must lie above -1 and below 0.5")
            }
            _ => None,
        }
    }

    fn vanishes(self) -> bool {
        self.is_zero()
    }
}

impl Value for Tensor {
    #[inline]
    fn fault(self, sign: Sign) -> Option<&'static str> {
        let a = match self.0 {
            TensorKind::Isotropic(a) => return a.fault(sign),
            TensorKind::Planar(a) => {
                Matrix3::new(a.m11, a.m12, 0.0, a.m21, a.m22, 0.0, 0.0, 0.0, a.m11)
            }
            TensorKind::Full(a) => a,
        };
        if !a.iter().all(|entry| entry.is_finite()) {
            Some("must be finite")
        } else if (a - a.transpose()).amax() > 1e-10 * a.amax() {
            Some("must be symmetric")
        } else {
            a.cholesky().is_none().then_some("must be positive definite")
        }
    }

    fn vanishes(self) -> bool {
        self.0 == TensorKind::Isotropic(0.0)
    }
}

/// A datum, with the place where the user set it and the sign that it must have.
#[derive(Clone)]
pub(crate) struct Given<T> {
    pub(crate) datum: Datum<T>,
    pub(crate) key: &'static str,
    pub(crate) kind: GroupKind,
    pub(crate) group: Selector,
    pub(crate) sign: Sign,
    pub(crate) may_be_complex: bool,
}

impl<T: Value> Given<T> {
    /// A constant of the library's own, in every region.
    pub(crate) fn everywhere(key: &'static str, value: T) -> Self {
        Self {
            datum: Datum::uniform(value),
            key,
            kind: GroupKind::Region,
            group: Everywhere.into(),
            sign: Sign::Any,
            may_be_complex: true,
        }
    }

    #[inline]
    pub(crate) fn at(&self, point: Point) -> Result<T> {
        self.checked(self.datum.at(point), point)
    }

    #[inline]
    pub(crate) fn checked(&self, value: T, point: Point) -> Result<T> {
        match value.fault(self.sign) {
            None if self.may_be_complex || value.is_real() => Ok(value),
            None => Err(self.bad_value("must be real", value, point)),
            Some(fault) => Err(self.bad_value(fault, value, point)),
        }
    }

    /// Sets the values at many points, if the datum can give them at once as real numbers.
    pub(crate) fn reals(&self, points: [&[f64]; 3], values: &mut [f64]) -> Result<bool> {
        let Kind::Varying { batch: Some(Batch::Reals(function, lift)), .. } = &self.datum.0 else {
            return Ok(false);
        };
        function(points, values);
        // Each rule allows an interval, so the extremes stand for all.
        if extremes(values).into_iter().any(|value| lift(value).fault(self.sign).is_some()) {
            for (k, &value) in values.iter().enumerate() {
                self.checked(lift(value), points.map(|list| list[k]))?;
            }
        }
        Ok(true)
    }

    /// The values at many points.
    pub(crate) fn many(&self, points: [&[f64]; 3]) -> Result<Vec<T>> {
        let (point, count) = (|k: usize| points.map(|list| list[k]), points[0].len());
        let Kind::Varying { batch: Some(Batch::Values(function)), .. } = &self.datum.0 else {
            return (0..count).map(|k| self.at(point(k))).collect();
        };
        let mut values = vec![self.datum.at(point(0)); count];
        function(points, &mut values);
        values
            .iter()
            .enumerate()
            .try_for_each(|(k, &value)| self.checked(value, point(k)).map(drop))?;
        Ok(values)
    }

    /// As [`at`](Self::at), for a datum whose constant has passed [`check`](Self::check).
    #[inline]
    pub(crate) fn get(&self, point: Point) -> Result<T> {
        self.datum.constant().map_or_else(|| self.at(point), Ok)
    }

    #[cold]
    fn bad_value(&self, fault: &str, value: T, point: Point) -> Error {
        let place = if self.varies() { format!(" at {}", shown(point)) } else { String::new() };
        self.error(format!("{fault}, but is {value}{place}"))
    }

    /// Checks a constant now; a varying datum is checked where it is used.
    pub(crate) fn check(&self) -> Result<()> {
        if self.datum.as_timed().is_some() {
            return Err(self.error(
                "depends on the time, which only a source, a flux or a value may, in a run in time",
            ));
        }
        if self.varies() { Ok(()) } else { self.at([0.0; 3]).map(drop) }
    }

    pub(crate) fn error(&self, cause: impl Into<String>) -> Error {
        Error::Datum {
            key: self.key,
            kind: self.kind,
            group: self.group.to_string(),
            cause: cause.into(),
        }
    }

    pub(crate) fn varies(&self) -> bool {
        self.datum.constant().is_none()
    }

    pub(crate) fn vanishes(&self) -> bool {
        self.datum.constant().is_some_and(T::vanishes)
    }
}

/// The least value and the largest, and the largest again unless any is no number.
fn extremes(values: &[f64]) -> [f64; 3] {
    const WIDTH: usize = 16;
    let (chunks, rest) = values.as_chunks::<WIDTH>();
    let [low, high, zero] = simd(
        #[inline(always)]
        || {
            let [mut low, mut high, mut zero] =
                [f64::INFINITY, f64::NEG_INFINITY, 0.0].map(|x| [x; WIDTH]);
            for chunk in chunks {
                for (k, &value) in chunk.iter().enumerate() {
                    low[k] = if value < low[k] { value } else { low[k] };
                    high[k] = if value > high[k] { value } else { high[k] };
                    zero[k] += 0.0 * value;
                }
            }
            [low, high, zero]
        },
    );
    let low = low.iter().chain(rest).copied().fold(f64::INFINITY, f64::min);
    let high = high.iter().chain(rest).copied().fold(f64::NEG_INFINITY, f64::max);
    [low, high, zero.iter().chain(rest).fold(high, |sum, value| sum + 0.0 * value)]
}
