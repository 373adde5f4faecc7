//! A function on the bar that can be evaluated, differentiated, and written as an expression.

use std::ops::{Add, Mul};

use nalgebra::Vector3;

use super::bar::{Bar, Piece};

/// In each layer c₀ + c₁ξ + c₂ξ² + c₃η, where ξ runs across it from its start, and η is the bar's second coordinate.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Polynomial(pub [[f64; 4]; 2]);

impl Polynomial {
    pub fn constant(values: [f64; 2]) -> Self {
        Self(values.map(|value| [value, 0.0, 0.0, 0.0]))
    }

    pub fn at(&self, bar: &Bar, layer: usize, point: Vector3<f64>) -> f64 {
        let [c0, c1, c2, c3] = self.0[layer];
        let xi = point.x - bar.layer(layer).low.x;
        c0 + xi * (c1 + xi * c2) + c3 * point.y
    }

    /// At the corners of some pieces.
    pub fn range(&self, bar: &Bar, pieces: &[Piece]) -> [f64; 2] {
        let values =
            pieces.iter().flat_map(|piece| piece.corners().map(|at| self.at(bar, piece.layer, at)));
        values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| {
            [low.min(value), high.max(value)]
        })
    }

    pub fn largest(&self, bar: &Bar) -> f64 {
        let [low, high] = self.range(bar, &[bar.layer(0), bar.layer(1)]);
        high.max(-low)
    }

    pub fn integral(&self, bar: &Bar, pieces: &[Piece]) -> f64 {
        pieces.iter().map(|piece| piece.integral(&|at| self.at(bar, piece.layer, at))).sum()
    }

    pub fn mean(&self, bar: &Bar, pieces: &[Piece]) -> f64 {
        self.integral(bar, pieces) / pieces.iter().map(Piece::measure).sum::<f64>()
    }

    /// The derivative along one of the bar's axes.
    pub fn slope(&self, axis: usize) -> Self {
        Self(
            self.0.map(|[_, c1, c2, c3]| {
                [[c1, 2.0 * c2, 0.0, 0.0], [c3, 0.0, 0.0, 0.0], [0.0; 4]][axis]
            }),
        )
    }

    /// The continuous function that starts from 0, and has this linear one as its slope across the layers.
    pub fn antiderivative(&self, bar: &Bar) -> Self {
        let mut sum = Self(self.0.map(|[c0, c1, ..]| [0.0, c0, c1 / 2.0, 0.0]));
        sum.0[1][0] = sum.at(bar, 0, Vector3::x() * bar.split);
        sum
    }

    /// Its values on a plane across the layers, seen from one of them, as a function on both.
    pub fn on_plane(&self, bar: &Bar, piece: &Piece) -> Self {
        let start = self.at(bar, piece.layer, Vector3::x() * piece.low.x);
        Self([[start, 0.0, 0.0, self.0[piece.layer][3]]; 2])
    }

    pub fn text_in(&self, bar: &Bar, layer: usize) -> String {
        let xi = format!("({} - {:e})", bar.coordinate(0), bar.layer(layer).low.x);
        let factors = [xi.clone(), format!("{xi}^2"), bar.coordinate(1)];
        let terms = self.0[layer][1..].iter().zip(factors).filter(|term| *term.0 != 0.0);
        let terms: Vec<_> = terms.map(|(c, factor)| format!("({c:e}) * {factor}")).collect();
        let constant = format!("{:e}", self.0[layer][0]);
        if terms.is_empty() { constant } else { format!("{constant} + ({})", terms.join(" + ")) }
    }

    pub fn text(&self, bar: &Bar) -> String {
        let [a, b] = [0, 1].map(|layer| self.text_in(bar, layer));
        let across = bar.coordinate(0);
        if a == b {
            a
        } else {
            format!("({across} < {0:e}) * ({a}) + ({across} >= {0:e}) * ({b})", bar.split)
        }
    }
}

impl Add for Polynomial {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self([0, 1].map(|layer| std::array::from_fn(|k| self.0[layer][k] + other.0[layer][k])))
    }
}

/// By a factor for each layer.
impl Mul<[f64; 2]> for Polynomial {
    type Output = Self;
    fn mul(self, factors: [f64; 2]) -> Self {
        Self([0, 1].map(|layer| self.0[layer].map(|c| c * factors[layer])))
    }
}

impl Mul<f64> for Polynomial {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        self * [factor; 2]
    }
}
