//! Polynomials of any degree along r or z.
//!
//! An axis has *places*: its nodes at the even ones, and the stretches between them at the odd ones. A node's
//! function is 1 there. A stretch's is one degree lower and has the integral 1 over it, so that a
//! derivative is a plain difference of neighbours.

use std::f64::consts::PI;

use num_complex::Complex64;

/// What lengths are multiplied by in the absorbing shell.
const STRETCH: Complex64 = Complex64::new(1.0, 0.6);

/// A point of a quadrature rule.
#[derive(Clone)]
pub(super) struct Station {
    /// The middle and the length of the share of the axis that it stands for.
    pub(super) middle: f64,
    pub(super) extent: f64,
    /// The distance between stations around it, as a continuous function of the coordinate.
    pub(super) spacing: f64,
    /// Its stretched coordinate and weight.
    pub(super) at: Complex64,
    pub(super) weight: Complex64,
    /// The function of each place of its span.
    pub(super) values: Vec<Complex64>,
}

/// The side of a cell.
pub(super) struct Span {
    /// Its first place.
    pub(super) first: usize,
    pub(super) middle: f64,
    /// As many as the degree, so that the field's values at them are all but independent.
    pub(super) stations: Vec<Station>,
    /// The integrals of the products of its functions, under the coordinate's powers −1, 0 and 1.
    pub(super) products: [Vec<Complex64>; 3],
    /// Whether it is only the surface at the end of the axis.
    pub(super) is_wall: bool,
}

pub(super) struct Axis {
    lines: Vec<f64>,
    degree: usize,
    pub(super) spans: Vec<Span>,
}

/// Legendre's polynomial of a degree, and the one below it.
fn legendre(degree: usize, x: f64) -> (f64, f64) {
    (0..degree).map(|j| j as f64).fold((1.0, 0.0), |(value, below), j| {
        (((2.0 * j + 1.0) * x * value - j * below) / (j + 1.0), value)
    })
}

/// Gauss's points and weights on [0, 1], by Newton's method.
pub(in crate::lwd) fn gauss(count: usize) -> Vec<[f64; 2]> {
    let n = count as f64;
    let root = |k: usize| {
        let (mut x, mut slope) = (-(PI * (k as f64 + 0.75) / (n + 0.5)).cos(), 1.0);
        for _ in 0..6 {
            let (value, below) = legendre(count, x);
            slope = n * (x * value - below) / (x * x - 1.0);
            x -= value / slope;
        }
        [(1.0 + x) / 2.0, ((1.0 - x * x) * slope * slope).recip()]
    };
    (0..count).map(root).collect()
}

/// Lobatto's, which are one more than the `degree` and include the ends.
fn lobatto(degree: usize) -> Vec<[f64; 2]> {
    let n = degree as f64;
    let root = |k: usize| {
        let improved = |x: f64, _| {
            let (value, below) = legendre(degree, x);
            x - (x * value - below) / ((n + 1.0) * value)
        };
        let x = (0..8).fold(-(PI * k as f64 / n).cos(), improved);
        [(1.0 + x) / 2.0, (n * (n + 1.0) * legendre(degree, x).0.powi(2)).recip()]
    };
    (0..=degree).map(root).collect()
}

/// The functions at `t` in [0, 1], on a span of this stretched `length`.
fn functions(nodes: &[[f64; 2]], t: f64, length: Complex64) -> Vec<Complex64> {
    let (degree, node) = (nodes.len() - 1, |k: usize| nodes[k][0]);
    let (mut all, mut fall) = (Vec::new(), 0.0);
    for k in 0..=degree {
        let times = |(value, slope): (f64, f64), j: usize| {
            let gap = node(k) - node(j);
            (value * (t - node(j)) / gap, (slope * (t - node(j)) + value) / gap)
        };
        let (value, slope) = (0..=degree).filter(|&j| j != k).fold((1.0, 0.0), times);
        fall -= slope;
        all.extend([value.into(), fall / length]);
    }
    all.pop();
    all
}

impl Span {
    fn new(first: usize, stations: Vec<Station>, exact: &[Station]) -> Self {
        let size = stations[0].values.len();
        let products = [-1, 0, 1].map(|power| {
            let term = |at: &Station, k: usize| {
                at.weight * at.at.powi(power) * at.values[k / size] * at.values[k % size]
            };
            (0..size * size).map(|k| exact.iter().map(|at| term(at, k)).sum()).collect()
        });
        let middle = (stations[0].middle + stations[stations.len() - 1].middle) / 2.0;
        Self { first, middle, stations, products, is_wall: false }
    }
}

impl Axis {
    /// Outside `plain`, whose ends are among the `lines` or beyond them, it absorbs. Lumping integrates at
    /// the nodes. Without it a wire's field would ring along the slender cells beside it, and reach the next antenna.
    pub(super) fn new(lines: Vec<f64>, degree: usize, plain: [f64; 2], is_lumped: bool) -> Self {
        let stretched =
            |x: f64| x.clamp(plain[0], plain[1]) + STRETCH * (x - x.clamp(plain[0], plain[1]));
        let nodes = lobatto(degree);
        let rules = [gauss(degree), if is_lumped { nodes.clone() } else { gauss(degree + 2) }];
        let spacing = |index: usize, t: f64| {
            let length = |index: usize| lines[index + 1] - lines[index];
            let other =
                if t < 0.5 { index.saturating_sub(1) } else { (index + 1).min(lines.len() - 2) };
            let share = (t - 0.5).abs();
            (length(index) * (1.0 - share) + length(other) * share) / degree as f64
        };
        let span = |(index, ends): (usize, &[f64])| {
            let (start, length) = (stretched(ends[0]), stretched(ends[1]) - stretched(ends[0]));
            let [stations, exact] = rules.each_ref().map(|rule| {
                let station = |from: &mut f64, &[t, weight]: &[f64; 2]| {
                    let extent = weight * (ends[1] - ends[0]);
                    *from += extent;
                    Some(Station {
                        middle: *from - extent / 2.0,
                        extent,
                        spacing: spacing(index, t),
                        at: start + length * t,
                        weight: length * weight,
                        values: functions(&nodes, t, length),
                    })
                };
                rule.iter().scan(ends[0], station).collect::<Vec<_>>()
            });
            Span::new(2 * degree * index, stations, &exact)
        };
        Self { spans: lines.windows(2).enumerate().map(span).collect(), lines, degree }
    }

    /// Adds the surface at its end.
    pub(super) fn with_wall(mut self) -> Self {
        let (end, mut values) =
            (self.lines[self.lines.len() - 1], vec![Complex64::ZERO; self.size()]);
        values[2 * self.degree] = Complex64::ONE;
        let only = [Station {
            middle: end,
            extent: 0.0,
            spacing: 0.0,
            at: end.into(),
            weight: Complex64::ONE,
            values,
        }];
        self.spans.push(Span {
            is_wall: true,
            ..Span::new(self.places() - self.size(), only.to_vec(), &only)
        });
        self
    }

    /// The places of a span.
    pub(super) fn size(&self) -> usize {
        2 * self.degree + 1
    }

    pub(super) fn places(&self) -> usize {
        2 * self.degree * (self.lines.len() - 1) + 1
    }

    /// The place of the line nearest to `x`.
    pub(super) fn place_of(&self, x: f64) -> usize {
        2 * self.degree
            * self.lines.windows(2).take_while(|ends| ends[0] + ends[1] < 2.0 * x).count()
    }

    /// The spans that have a place, with their indices.
    pub(super) fn around(&self, place: usize) -> impl Iterator<Item = (usize, &Span)> {
        let near =
            self.spans.iter().enumerate().skip(place.saturating_sub(1) / (2 * self.degree)).take(3);
        near.filter(move |(_, span)| (span.first..span.first + self.size()).contains(&place))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_rules_integrate_the_powers_that_they_should() {
        for (count, rule) in
            (1..=9).flat_map(|count| [(count, gauss(count)), (count, lobatto(count))])
        {
            for power in 0..2 * count as i32 {
                let sum: f64 = rule.iter().map(|[t, weight]| weight * t.powi(power)).sum();
                assert!((sum * f64::from(power + 1) - 1.0).abs() < 1e-13);
            }
        }
    }
}
