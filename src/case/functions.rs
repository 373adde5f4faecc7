//! The functions and operators of expressions, each for one number and for a list of them.
//!
//! On lists, the common transcendental functions are polynomials without branches, which the compiler
//! vectorises. They agree with the standard library's to a few units in the last place.

use std::f64::consts::{FRAC_1_PI, LN_2, LOG2_E, PI, SQRT_2};

use crate::linalg::parallel::simd;

#[derive(Clone, Copy)]
pub(super) struct Unary {
    pub(super) one: fn(f64) -> f64,
    pub(super) many: fn(&mut [f64]),
}

#[derive(Clone, Copy)]
pub(super) struct Binary {
    pub(super) one: fn(f64, f64) -> f64,
    /// The results replace the left operands.
    pub(super) many: fn(&mut [f64], &[f64]),
}

/// The function, and its form for lists, if that differs, with the arguments that this one takes.
macro_rules! unary {
    ($one:expr) => {
        Unary { one: $one, many: |values| each(values, $one) }
    };
    ($one:expr, $many:ident, $domain:expr) => {
        Unary {
            one: $one,
            many: |values| match all(values, $domain) {
                true if can_fuse() => each(values, $many::<true>),
                true => each(values, $many::<false>),
                false => values.iter_mut().for_each(|value| *value = $one(*value)),
            },
        }
    };
}

macro_rules! binary {
    ($one:expr) => {
        Binary { one: $one, many: |left, right| each_pair(left, right, $one) }
    };
}

pub(super) const NEGATION: Unary = unary!(|x: f64| -x);
#[rustfmt::skip]
pub(super) const UNARY: [(&str, Unary); 19] = [
    ("sin", unary!(f64::sin, sin, is_reducible)), ("cos", unary!(f64::cos, cos, is_reducible)), ("tan", unary!(f64::tan)),
    ("asin", unary!(f64::asin)), ("acos", unary!(f64::acos)), ("atan", unary!(f64::atan)),
    ("sinh", unary!(f64::sinh)), ("cosh", unary!(f64::cosh)), ("tanh", unary!(f64::tanh, tanh, |_| true)),
    ("exp", unary!(f64::exp, exp, |_| true)), ("ln", LOGARITHM), ("log", LOGARITHM), ("log10", unary!(f64::log10)),
    ("sqrt", unary!(f64::sqrt)), ("cbrt", unary!(f64::cbrt)), ("abs", unary!(f64::abs)),
    ("floor", unary!(f64::floor)), ("ceil", unary!(f64::ceil)),
    ("sign", unary!(|x: f64| if x == 0.0 { x } else { x.signum() })),
];
const LOGARITHM: Unary = unary!(f64::ln, ln, |x| (f64::MIN_POSITIVE..=f64::MAX).contains(&x));
#[rustfmt::skip]
pub(super) const BINARY: [(&str, Binary); 5] = [
    ("atan2", binary!(f64::atan2)), ("hypot", binary!(f64::hypot)),
    ("min", binary!(f64::min)), ("max", binary!(f64::max)), ("pow", RAISING),
];
const RAISING: Binary = Binary { one: power, many: powers };

/// Each operator with its binding power. Longer spellings come before their prefixes.
#[rustfmt::skip]
pub(super) const OPERATORS: [(&str, u8, Binary); 10] = [
    ("**", POWER, RAISING), ("^", POWER, RAISING),
    ("*", 3, binary!(|a, b| a * b)), ("/", 3, binary!(|a, b| a / b)),
    ("+", 2, binary!(|a, b| a + b)), ("-", 2, binary!(|a, b| a - b)),
    ("<=", COMPARISON, binary!(|a, b| f64::from(a <= b))), ("<", COMPARISON, binary!(|a, b| f64::from(a < b))),
    (">=", COMPARISON, binary!(|a, b| f64::from(a >= b))), (">", COMPARISON, binary!(|a, b| f64::from(a > b))),
];
pub(super) const COMPARISON: u8 = 1;
pub(super) const POWER: u8 = 4;

#[inline(always)]
fn each(values: &mut [f64], function: impl Fn(f64) -> f64) {
    simd(
        #[inline(always)]
        || {
            for value in values {
                *value = function(*value);
            }
        },
    );
}

#[inline(always)]
fn each_pair(left: &mut [f64], right: &[f64], function: impl Fn(f64, f64) -> f64) {
    simd(
        #[inline(always)]
        || {
            for (left, &right) in left.iter_mut().zip(right) {
                *left = function(*left, right);
            }
        },
    );
}

#[inline(always)]
fn all(values: &[f64], holds: impl Fn(f64) -> bool) -> bool {
    simd(
        #[inline(always)]
        || {
            let mut faults = 0u64;
            for &value in values {
                faults |= u64::from(!holds(value));
            }
            faults == 0
        },
    )
}

fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 { base * base } else { base.powf(exponent) }
}

fn powers(bases: &mut [f64], exponents: &[f64]) {
    match exponents.first().filter(|&&first| all(exponents, |exponent| exponent == first)) {
        Some(2.0) => each(bases, |x| x * x),
        Some(3.0) => each(bases, |x| x * x * x),
        Some(4.0) => each(bases, |x| (x * x) * (x * x)),
        _ => bases.iter_mut().zip(exponents).for_each(|(base, &by)| *base = power(*base, by)),
    }
}

/// Adding this rounds a number to an integer, which the sum's last bits then hold.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// The first 24 bits of a constant, whose multiples are exact.
const fn head(constant: f64) -> f64 {
    constant as f32 as f64
}

/// 1/k!, for k from `first` on in steps.
const fn taylor<const N: usize>(first: usize, step: usize) -> [f64; N] {
    let (mut terms, mut k, mut factorial) = ([0.0; N], 1, 1.0);
    while k < first + step * N {
        factorial *= k as f64;
        if k >= first && (k - first).is_multiple_of(step) {
            terms[(k - first) / step] = 1.0 / factorial;
        }
        k += 1;
    }
    terms
}

/// Whether [`simd`] has an instruction for a b + c. Without one, fusing is slow.
fn can_fuse() -> bool {
    !matches!(pulp::Arch::new(), pulp::Arch::Scalar)
}

/// a b + c
#[inline(always)]
fn fma<const FUSED: bool>(a: f64, b: f64, c: f64) -> f64 {
    if FUSED { a.mul_add(b, c) } else { a * b + c }
}

/// A polynomial with an even number of terms, in pairs, which halves the chain of operations.
#[inline(always)]
fn series<const FUSED: bool>(terms: &[f64], x: f64) -> f64 {
    let (square, pairs) = (x * x, terms.len() / 2);
    let mut sum = fma::<FUSED>(terms[2 * pairs - 1], x, terms[2 * pairs - 2]);
    for k in 1..pairs {
        let first = 2 * (pairs - 1 - k);
        sum = fma::<FUSED>(sum, square, fma::<FUSED>(terms[first + 1], x, terms[first]));
    }
    sum
}

/// Whether the multiples of π that reduce this argument are exact.
#[inline(always)]
fn is_reducible(x: f64) -> bool {
    x.abs() < 1e5
}

/// sin(x + `lead` π), by reduction to ±π/2.
#[inline(always)]
fn wave<const FUSED: bool>(x: f64, lead: f64) -> f64 {
    /// What `PI` lacks of π.
    const TAIL: f64 = 1.224_646_799_147_353_2e-16;
    let rounded = fma::<FUSED>(x, FRAC_1_PI, lead) + ROUNDER;
    let back = ROUNDER - rounded + lead;
    let r = if FUSED { back.mul_add(PI, x) } else { x + back * head(PI) + back * (PI - head(PI)) };
    let r = fma::<FUSED>(back, TAIL, r);
    let rest = series::<FUSED>(&const { taylor::<10>(3, 2) }, -r * r);
    let sine = fma::<FUSED>(r * (-r * r), rest, r).clamp(-1.0, 1.0);
    f64::from_bits(sine.to_bits() ^ rounded.to_bits() << 63)
}

#[inline(always)]
fn sin<const FUSED: bool>(x: f64) -> f64 {
    wave::<FUSED>(x, 0.0)
}

#[inline(always)]
fn cos<const FUSED: bool>(x: f64) -> f64 {
    wave::<FUSED>(x, 0.5)
}

/// eˣ as 2ᵏ(1 + rest): the rest, and two factors of 2ᵏ, so that it can overflow and underflow.
#[inline(always)]
fn exponential<const FUSED: bool>(x: f64) -> [f64; 3] {
    /// What `LN_2` lacks of ln 2.
    const TAIL: f64 = 2.319_046_813_846_299_6e-17;
    let x = x.clamp(-760.0, 720.0);
    let k = fma::<FUSED>(x, LOG2_E, ROUNDER) - ROUNDER;
    let r = fma::<FUSED>(k, head(LN_2) - LN_2 - TAIL, fma::<FUSED>(k, -head(LN_2), x));
    let half = 0.5 * k + ROUNDER;
    let [first, second] = [half.to_bits(), (k - (half - ROUNDER) + ROUNDER).to_bits()];
    let rest = fma::<FUSED>(r * r, series::<FUSED>(&const { taylor::<12>(2, 1) }, r), r);
    [
        rest,
        f64::from_bits(first.wrapping_add(1023) << 52),
        f64::from_bits(second.wrapping_add(1023) << 52),
    ]
}

#[inline(always)]
fn exp<const FUSED: bool>(x: f64) -> f64 {
    let [rest, first, second] = exponential::<FUSED>(x);
    (1.0 + rest) * first * second
}

#[inline(always)]
fn tanh<const FUSED: bool>(x: f64) -> f64 {
    let [rest, first, second] = exponential::<FUSED>(-2.0 * x.abs());
    let less_one = rest * (first * second) + (first * second - 1.0);
    (less_one / (less_one + 2.0)).copysign(x)
}

/// k ln 2 + 2 atanh s, for x = 2ᵏm with m near 1, and s = (m − 1)/(m + 1).
#[inline(always)]
fn ln<const FUSED: bool>(x: f64) -> f64 {
    const ODD: [f64; 10] = [3.0, 5.0, 7.0, 9.0, 11.0, 13.0, 15.0, 17.0, 19.0, 21.0];
    const FRACTION: u64 = (1 << 52) - 1;
    let (least, mut terms) = ((SQRT_2 / 2.0).to_bits(), ODD);
    for term in &mut terms {
        *term = 1.0 / *term;
    }
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - least);
    let k = f64::from_bits(ROUNDER.to_bits() | shifted >> 52) - (ROUNDER + 1023.0);
    let m = f64::from_bits((shifted & FRACTION).wrapping_add(least));
    let s = (m - 1.0) / (m + 1.0);
    k * LN_2 + 2.0 * (s + s * (s * s) * series::<FUSED>(&terms, s * s))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_get_the_values_of_single_numbers() {
        let special = [
            0.0,
            1.0,
            PI,
            PI / 2.0,
            1e-300,
            5e-324,
            709.7,
            710.0,
            745.0,
            1e22,
            f64::INFINITY,
            f64::NAN,
        ];
        let spread = (0..4000).map(|k| 10f64.powf(f64::from(k) / 310.0 - 8.0));
        let lists = [spread.clone().collect(), spread.map(|x| -x).collect::<Vec<_>>()];
        let lists = lists.into_iter().chain(special.into_iter().flat_map(|x| [vec![x], vec![-x]]));
        for arguments in lists {
            for (name, function) in UNARY {
                let mut found = arguments.clone();
                (function.many)(&mut found);
                for (found, &x) in found.into_iter().zip(&arguments) {
                    let wanted = (function.one)(x);
                    let is_near =
                        (found - wanted).abs() <= 4.0 * f64::EPSILON * wanted.abs() + 1e-323;
                    let is_same = found == wanted || (found.is_nan() && wanted.is_nan());
                    assert!(is_near || is_same, "{name}({x:e}) gave {found:e}, not {wanted:e}");
                }
            }
        }
    }
}
