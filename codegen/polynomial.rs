//! Polynomials with rational coefficients in the barycentric coordinates of a simplex and in
//! the inputs of a kernel.

use std::collections::BTreeMap;
use std::iter::Sum;
use std::ops::{Add, Mul, Sub};

use num_traits::Zero;

pub type Rational = num_rational::Ratio<i64>;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Symbol {
    /// The barycentric coordinate λₖ.
    Lambda(usize),
    /// A value that is constant on the simplex, as the kernel spells it.
    Input(String),
}

/// A product of symbols, sorted, each repeated as often as its power.
pub type Monomial = Vec<Symbol>;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Polynomial(BTreeMap<Monomial, Rational>);

pub fn lambda(k: usize) -> Polynomial {
    Polynomial::from_terms([(vec![Symbol::Lambda(k)], 1.into())])
}

pub fn input(spelling: impl Into<String>) -> Polynomial {
    Polynomial::from_terms([(vec![Symbol::Input(spelling.into())], 1.into())])
}

pub fn number(value: impl Into<Rational>) -> Polynomial {
    Polynomial::from_terms([(vec![], value.into())])
}

impl Polynomial {
    fn from_terms(terms: impl IntoIterator<Item = (Monomial, Rational)>) -> Self {
        let mut sum = BTreeMap::<Monomial, Rational>::new();
        for (mut monomial, coefficient) in terms {
            monomial.sort();
            *sum.entry(monomial).or_default() += coefficient;
        }
        sum.retain(|_, coefficient| !coefficient.is_zero());
        Self(sum)
    }

    pub fn terms(&self) -> impl Iterator<Item = (&Monomial, Rational)> {
        self.0.iter().map(|(monomial, &c)| (monomial, c))
    }

    /// ∂/∂λₖ, with the coordinates taken as independent.
    pub fn derivative(&self, k: usize) -> Self {
        Self::from_terms(self.terms().filter_map(|(monomial, coefficient)| {
            let first = monomial.iter().position(|s| *s == Symbol::Lambda(k))?;
            let mut rest = monomial.clone();
            rest.remove(first);
            Some((rest, coefficient * power(monomial, k)))
        }))
    }

    /// The restriction to the side on which λₖ = 0.
    pub fn on_side(&self, k: usize) -> Self {
        let kept = self.terms().filter(|(monomial, _)| power(monomial, k) == 0);
        Self::from_terms(kept.map(|(monomial, coefficient)| (monomial.clone(), coefficient)))
    }

    /// The mean over a simplex of dimension d, from ⨍ λ^α = d! α! / (d + |α|)!.
    pub fn mean(&self, dim: usize) -> Self {
        let factorial = |n: i64| (1..=n).product::<i64>();
        Self::from_terms(self.terms().map(|(monomial, coefficient)| {
            let powers = (0..=dim).map(|k| power(monomial, k));
            let mean = Rational::new(
                factorial(dim as i64) * powers.clone().map(factorial).product::<i64>(),
                factorial(dim as i64 + powers.sum::<i64>()),
            );
            let mut inputs = monomial.clone();
            inputs.retain(|symbol| !matches!(symbol, Symbol::Lambda(k) if *k <= dim));
            (inputs, coefficient * mean)
        }))
    }
}

fn power(monomial: &Monomial, k: usize) -> i64 {
    monomial.iter().filter(|s| **s == Symbol::Lambda(k)).count() as i64
}

impl Add for Polynomial {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self::from_terms(self.0.into_iter().chain(other.0))
    }
}

impl Sub for Polynomial {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self + number(-1) * other
    }
}

impl Mul for Polynomial {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self::from_terms(self.terms().flat_map(|(left, a)| {
            other.terms().map(move |(right, b)| ([&left[..], right].concat(), a * b))
        }))
    }
}

impl Sum for Polynomial {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        Self::from_terms(parts.flat_map(|part| part.0))
    }
}
