//! From the values of a case file to the library's data.

use super::document::{Item, Parsed, Value, find};
use super::expression::Expression;
use crate::fem::{Datum, Tensor};
use crate::mesh::Point;
use crate::scalar::Scalar;

/// A constant if all of `parts` are, and else a function of position.
fn combined<T: Copy + 'static, const N: usize>(
    parts: [Expression; N],
    join: fn([f64; N]) -> T,
) -> Datum<T> {
    let is_constant = parts.iter().all(|part| part.constant().is_some());
    let at = move |point: Point| join(std::array::from_fn(|k| parts[k].at(&point)));
    if is_constant { Datum::uniform(at([0.0; 3])) } else { at.into() }
}

impl Item {
    fn expression(&self, value: &Value, what: &str) -> Parsed<Expression> {
        match value {
            Value::Number(number) => Ok(Expression::Number(*number)),
            Value::Text(text) => Expression::parse(text).map_err(|cause| {
                let shown: String = text.chars().take(80).collect();
                self.fault(format!("{} has a bad expression {shown:?}: {cause}", self.key))
            }),
            _ => Err(self.expected(what)),
        }
    }

    fn constant(&self, value: &Value, what: &str) -> Parsed<f64> {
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
            return Ok(combined([self.expression(&self.value, WHAT)?], |[re]| S::from_real(re)));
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

    /// A number, a diagonal, the rows of a matrix, or all its entries in one list.
    pub(super) fn tensor(&self) -> Parsed<Datum<Tensor>> {
        const WHAT: &str = "a real number, an expression in quotes, a diagonal, or the rows of a 2 × 2 or 3 × 3 matrix";
        let Value::List(list) = &self.value else {
            return Ok(combined([self.expression(&self.value, WHAT)?], |[a]| a.into()));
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
