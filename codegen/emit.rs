//! Turns polynomials into straight-line Rust, generic in a scalar `S`.
//!
//! Zeros cost nothing. Each distinct product or sum is bound once, so the mirrored entries of a
//! symmetric matrix, and entries that differ by a factor, share their work.

use std::collections::BTreeMap;

use num_traits::{One, Signed};

use super::polynomial::{Polynomial, Rational, Symbol, input};

const INLINE: &str = "#[inline]\n";

/// A kernel that returns one value for each polynomial.
pub fn vector(signature: &str, entries: &[Polynomial]) -> String {
    let mut body = Body::default();
    let result = body.array(entries);
    INLINE.to_owned() + &body.function(signature, &result)
}

/// A kernel that returns the matrix of `entry(i, j)`.
pub fn matrix(
    signature: &str,
    rows: usize,
    columns: usize,
    entry: impl Fn(usize, usize) -> Polynomial,
) -> String {
    let mut body = Body::default();
    let result = body.matrix(rows, columns, entry);
    INLINE.to_owned() + &body.function(signature, &result)
}

/// The statements of a kernel, for one that is built in stages.
#[derive(Default)]
pub struct Body {
    statements: String,
    names: BTreeMap<String, String>,
}

impl Body {
    pub fn function(self, signature: &str, result: &str) -> String {
        format!("{signature} {{\n{}    {result}\n}}\n", self.statements)
    }

    /// Computes a polynomial now, so that a later stage takes it as one input, unexpanded.
    pub fn stage(&mut self, polynomial: &Polynomial) -> Polynomial {
        input(self.value(polynomial))
    }

    pub fn matrix(
        &mut self,
        rows: usize,
        columns: usize,
        entry: impl Fn(usize, usize) -> Polynomial,
    ) -> String {
        let rows: Vec<_> = (0..rows)
            .map(|i| self.array(&(0..columns).map(|j| entry(i, j)).collect::<Vec<_>>()))
            .collect();
        format!("GenericArray::from_array([{}])", rows.join(", "))
    }

    fn array(&mut self, entries: &[Polynomial]) -> String {
        let values: Vec<_> = entries.iter().map(|entry| self.value(entry)).collect();
        format!("GenericArray::from_array([{}])", values.join(", "))
    }

    pub fn bind(&mut self, expression: String) -> String {
        let fresh = format!("t{}", self.names.len());
        let name = self.names.entry(expression).or_insert_with_key(|expression| {
            self.statements += &format!("    let {fresh} = {expression};\n");
            fresh
        });
        name.clone()
    }

    /// Sums the terms whose coefficients differ only in sign first: one product serves them all.
    pub fn value(&mut self, polynomial: &Polynomial) -> String {
        let mut by_size = BTreeMap::<Rational, Vec<(bool, String)>>::new();
        for (monomial, coefficient) in polynomial.terms() {
            let term = (coefficient.is_negative(), self.product(monomial));
            by_size.entry(coefficient.abs()).or_default().push(term);
        }
        let mut groups = Vec::new();
        for (size, terms) in by_size {
            let (negative, mut sum) = self.signed_sum(terms);
            if !size.is_one() {
                let (above, below) = (size.numer(), size.denom());
                let factor = *above as f64 / *below as f64;
                sum = self.bind(format!("{sum}.scaled({factor:?})"));
            }
            groups.push((negative, sum));
        }
        match self.signed_sum(groups) {
            (true, sum) => self.bind(format!("-{sum}")),
            (false, sum) => sum,
        }
    }

    /// The sum with the sign of its first term taken out, so that s and −s share one binding.
    fn signed_sum(&mut self, terms: Vec<(bool, String)>) -> (bool, String) {
        let mut terms = terms.into_iter();
        let (leading, mut sum) = terms.next().unwrap_or((false, "S::zero()".into()));
        for (negative, term) in terms {
            let sign = if negative == leading { '+' } else { '-' };
            sum = self.bind(format!("{sum} {sign} {term}"));
        }
        (leading, sum)
    }

    fn product(&mut self, factors: &[Symbol]) -> String {
        match factors {
            [] => "S::one()".into(),
            [Symbol::Lambda(k)] => format!("at[{k}]"),
            [Symbol::Input(spelling)] => spelling.clone(),
            _ => {
                let (head, last) = factors.split_at(factors.len() - 1);
                let expression = format!("{} * {}", self.product(head), self.product(last));
                self.bind(expression)
            }
        }
    }
}
