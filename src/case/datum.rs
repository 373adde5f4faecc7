//! From the values of a case file to the library's data.

use std::sync::Arc;

use nalgebra::Matrix3;
use num_complex::Complex64;

use super::document::{Item, Parsed, Value, find};
use super::expression::Expression;
use crate::fem::{Batch, ComplexTensor, Datum, Tensor, TensorKind, Timed, Vector};
use crate::mesh::Point;
use crate::scalar::Scalar;

/// A constant if all of `parts` are, and else a function of position.
fn combined<T: Copy + 'static, const N: usize>(
    parts: [Expression; N],
    join: fn([f64; N]) -> T,
) -> Datum<T> {
    let (is_constant, parts) =
        (parts.iter().all(|part| part.constant().is_some()), Arc::new(parts));
    let shared = parts.clone();
    let at = move |point: Point| join(std::array::from_fn(|k| parts[k].at(&point)));
    let many = move |points: [&[f64]; 3], values: &mut [T]| {
        let mut lists = [(); N].map(|()| vec![0.0; values.len()]);
        shared.iter().zip(&mut lists).for_each(|(part, list)| part.at_each(points, list));
        for (index, value) in values.iter_mut().enumerate() {
            *value = join(std::array::from_fn(|k| lists[k][index]));
        }
    };
    match is_constant {
        true => Datum::uniform(at([0.0; 3])),
        false => Datum::from(at).with_batch(Batch::Values(Arc::new(many))),
    }
}

/// The same for one real number.
fn real<T: Copy + 'static>(expression: Expression, lift: fn(f64) -> T) -> Datum<T> {
    if let Some(value) = expression.constant() {
        return Datum::uniform(lift(value));
    }
    let expression = Arc::new(expression);
    let shared = expression.clone();
    let many = move |points: [&[f64]; 3], values: &mut [f64]| shared.at_each(points, values);
    Datum::from(move |point: Point| lift(expression.at(&point)))
        .with_batch(Batch::Reals(Arc::new(many), lift))
}

impl Item {
    fn expression(&self, value: &Value, what: &str) -> Parsed<Expression> {
        match value {
            Value::Number(number) => Ok(Expression::Number(*number)), Value::Function(function) => Ok(Expression::Call(function.clone())),
            Value::Text(text) => self.expression_in_time(text).and_then(|found| match found.depends() {
[_, true] => Err(self.fault(format!("{} has t, which only a source, a flux or a value may have, in diffusion with time = {{ end = …, step = … }}", self.key))), _ => Ok(found), }),
_ => Err(self.expected(what)), }
    }

    fn expression_in_time(&self, text: &str) -> Parsed<Expression> {
        Expression::parse(text).map_err(|cause| {
            let shown: String = text.chars().take(80).collect();
            self.fault(format!("{} has a bad expression {shown:?}: {cause}", self.key))
        })
    }

    /// As [`scalar`](Self::scalar), and it may have t.
    pub(super) fn scalar_in_time(&self) -> Parsed<Datum<f64>> {
        let Value::Text(text) = &self.value else { return self.scalar() };
        let whole = Arc::new(self.expression_in_time(text)?);
        let signed = whole.clone();
        let datum = match (whole.depends(), whole.factors()) {
            ([_, false], _) => self.scalar()?,
            (_, Some([steady, factor])) => {
                real(steady, f64::from).times(move |time| factor.value(&[0.0; 3], time))
            }
            (_, None) => {
                let shared = whole.clone();
                let state = move |time| real(shared.at_time(time), f64::from);
                Datum::timed(Timed::General(
                    Box::new(move |point, time| whole.value(&point, time)),
                    Box::new(state),
                ))
            }
        };
        Ok(datum.with_signature(Arc::new(move |time| signed.signature(time))))
    }

    pub(super) fn constant(&self, value: &Value, what: &str) -> Parsed<f64> {
        let number = self.expression(value, what)?.constant();
        number.filter(|number| number.is_finite()).ok_or_else(|| self.expected(what))
    }

    pub(super) fn number(&self) -> Parsed<f64> {
        self.constant(&self.value, "a finite number")
    }

    /// Two or three numbers; a missing z is zero.
    pub(super) fn point(&self) -> Parsed<Point> {
        const WHAT: &str = "a list of two or three numbers";
        match &self.value {
            Value::List(list) if (2..=3).contains(&list.len()) => {
                let coordinate =
                    |k: usize| list.get(k).map_or(Ok(0.0), |value| self.constant(value, WHAT));
                Ok([coordinate(0)?, coordinate(1)?, coordinate(2)?])
            }
            _ => Err(self.expected(WHAT)),
        }
    }

    pub(super) fn scalar<S: Scalar>(&self) -> Parsed<Datum<S>> {
        const WHAT: &str = "a number, an expression in quotes, or { re = …, im = … }";
        if !matches!(self.value, Value::Table(_)) {
            return Ok(real(self.expression(&self.value, WHAT)?, S::from_real));
        } else if !S::IS_COMPLEX {
            return Err(self.expected("real"));
        }
        let parts = self.table(&["re", "im"])?;
        let part = |key| {
            find(&parts, key)
                .map_or(Ok(Expression::Number(0.0)), |p| self.expression(&p.value, WHAT))
        };
        Ok(combined([part("re")?, part("im")?], |[re, im]| S::from_parts(re, im)))
    }

    /// The real and the imaginary part of a datum that may be `{ re = …, im = … }`, as a whole or
    /// entry by entry. A part that is left out is 0.
    fn parts(&self) -> Parsed<[Self; 2]> {
        let with = |value| Self { value, ..self.clone() };
        Ok(match &self.value {
            Value::Table(_) => {
                let parts = self.table(&["re", "im"])?;
                ["re", "im"].map(|key| {
                    with(find(&parts, key).map_or(Value::Number(0.0), |p| p.value.clone()))
                })
            }
            Value::List(list) => {
                let parts: Vec<_> =
                    list.iter().map(|entry| with(entry.clone()).parts()).collect::<Parsed<_>>()?;
                [0, 1].map(|k| {
                    with(Value::List(parts.iter().map(|part| part[k].value.clone()).collect()))
                })
            }
            _ => [self.clone(), with(Value::Number(0.0))],
        })
    }

    /// Three entries; 0 stands for three zeros.
    pub(super) fn vector(&self) -> Parsed<Datum<Vector>> {
        self.vector_of(3..=3, "a list of three numbers or expressions")
    }

    pub(super) fn vector_of(
        &self,
        lengths: std::ops::RangeInclusive<usize>,
        what: &str,
    ) -> Parsed<Datum<Vector>> {
        let part = |item: &Self| {
            let list = match &item.value {
                Value::Number(0.0) => &[][..],
                Value::Text(text) if text.trim().parse() == Ok(0.0) => &[][..],
                Value::List(list) if lengths.contains(&list.len()) => list,
                _ => return Err(self.expected(what)),
            };
            let entry = |k: usize| {
                list.get(k).map_or(Ok(Expression::Number(0.0)), |v| self.expression(v, what))
            };
            Ok([entry(0)?, entry(1)?, entry(2)?])
        };
        let [re, im] = self.parts()?;
        let ([x, y, z], [u, v, w]) = (part(&re)?, part(&im)?);
        Ok(combined([x, y, z, u, v, w], |p| {
            [0, 1, 2].map(|k| Complex64::new(p[k], p[k + 3])).into()
        }))
    }

    /// As [`tensor`](Self::tensor), in 3D, and real or complex.
    pub(super) fn complex_tensor(&self) -> Parsed<Datum<ComplexTensor>> {
        let [re, im] = self.parts()?;
        let parts = [re.tensor()?, im.tensor()?];
        let full = |part: &Datum<Tensor>, point| match part.at(point).0 {
            TensorKind::Isotropic(a) => Some(Matrix3::from_diagonal_element(a)),
            TensorKind::Planar(_) => None,
            TensorKind::Full(a) => Some(a),
        };
        if parts.iter().any(|part| full(part, [0.0; 3]).is_none()) {
            return Err(self.fault(format!("{} is 2 × 2, but the mesh is 3D", self.key)));
        }
        let is_constant = parts.iter().all(|part| part.constant().is_some());
        let at = move |point: Point| {
            let [re, im] = parts.each_ref().map(|part| full(part, point).unwrap_or_default());
            ComplexTensor(re.zip_map(&im, Complex64::new))
        };
        Ok(if is_constant { Datum::uniform(at([0.0; 3])) } else { at.into() })
    }

    /// A number, a diagonal, the rows of a matrix, or all its entries in one list.
    pub(super) fn tensor(&self) -> Parsed<Datum<Tensor>> {
        const WHAT: &str = "a real number, an expression in quotes, a diagonal, or the rows of a 2 × 2 or 3 × 3 matrix";
        let Value::List(list) = &self.value else {
            return Ok(real(self.expression(&self.value, WHAT)?, Tensor::from));
        };
        let (zero, n) = (Value::Number(0.0), list.len());
        let mut entries = Vec::new();
        for (i, row) in list.iter().enumerate() {
            match (row, n) {
                (Value::List(row), 2 | 3) if row.len() == n => entries.extend(row),
                (_, 2 | 3) if !list.iter().any(|row| matches!(row, Value::List(_))) => {
                    entries.extend((0..n).map(|j| if i == j { row } else { &zero }));
                }
                (_, 4 | 9) => entries.push(row),
                _ => return Err(self.expected(WHAT)),
            }
        }
        let entries: Vec<_> =
            entries.into_iter().map(|entry| self.expression(entry, WHAT)).collect::<Parsed<_>>()?;
        match <[_; 4]>::try_from(entries).map_err(<[_; 9]>::try_from) {
            Ok(planar) => Ok(combined(planar, |[a, b, c, d]| [[a, b], [c, d]].into())),
            Err(Ok(full)) => {
                Ok(combined(full, |a| [0, 3, 6].map(|k| [a[k], a[k + 1], a[k + 2]]).into()))
            }
            Err(Err(_)) => Err(self.expected(WHAT)),
        }
    }
}
