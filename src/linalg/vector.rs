//! Parallel vector kernels. Sums run in a fixed order, so any thread count gives the same bits.

use std::ops::{Add, Range};

use super::parallel::{GRAIN, for_pieces, reduce, simd};
use crate::scalar::Scalar;

/// Independent partial sums, which the compiler keeps in SIMD registers.
const PARTIALS: usize = 16;
/// Values that are computed before any of them is stored.
const CHUNK: usize = 8;

/// Folds `term(xᵢ, yᵢ)` over one piece.
#[inline(always)]
fn fold<S: Copy, R: Copy>(
    (x, y): (&[S], &[S]),
    zero: R,
    term: impl Fn(S, S) -> R,
    merge: impl Fn(R, R) -> R,
) -> R {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<PARTIALS>(), y.as_chunks::<PARTIALS>());
    let mut partials = [zero; PARTIALS];
    for (x, y) in x.iter().zip(y) {
        for k in 0..PARTIALS {
            partials[k] = merge(partials[k], term(x[k], y[k]));
        }
    }
    let rest = x_rest.iter().zip(y_rest).map(|(&x, &y)| term(x, y));
    partials.into_iter().chain(rest).fold(zero, merge)
}

/// Σ term(xᵢ, yᵢ)
pub(crate) fn sum<S: Scalar, R: Scalar>(x: &[S], y: &[S], term: impl Fn(S, S) -> R + Sync) -> R {
    let leaf = |piece: Range<usize>, []: [&mut [S]; 0]| {
        let pair = (&x[piece.clone()], &y[piece]);
        simd(
            #[inline(always)]
            || fold(pair, R::zero(), &term, R::add),
        )
    };
    reduce(0..x.len(), GRAIN, [], &leaf, R::add)
}

/// Σ x̄ᵢ yᵢ
pub(crate) fn dot<S: Scalar>(x: &[S], y: &[S]) -> S {
    sum(x, y, |x, y| x.conjugate() * y)
}

/// Σ xᵢ yᵢ, unconjugated.
pub(crate) fn bilinear<S: Scalar>(x: &[S], y: &[S]) -> S {
    sum(x, y, |x, y| x * y)
}

#[inline(always)]
fn square<S: Scalar>(x: S) -> f64 {
    if S::IS_COMPLEX { x.re() * x.re() + x.im() * x.im() } else { x.re() * x.re() }
}

/// The 2-norm.
pub(crate) fn norm<S: Scalar>(x: &[S]) -> f64 {
    norm_from_squares(x, sum(x, x, |x, _| square(x)))
}

/// The square root of the sum of squares, summed again with a scale if it over- or underflowed.
fn norm_from_squares<S: Scalar>(x: &[S], squares: f64) -> f64 {
    if squares.is_nan() || (1e-280..1e280).contains(&squares) {
        return squares.sqrt();
    }
    let scale = largest(x).max(f64::MIN_POSITIVE);
    scale * sum(x, x, |x, _| (x.modulus() / scale).powi(2)).sqrt()
}

fn maximum<S: Scalar>(x: &[S], least: f64, of: impl Fn(S) -> f64 + Sync) -> f64 {
    let leaf = |piece: Range<usize>, []: [&mut [S]; 0]| {
        let x = &x[piece];
        simd(
            #[inline(always)]
            || fold((x, x), least, |x, _| of(x), |a, b| if b > a { b } else { a }),
        )
    };
    reduce(0..x.len(), GRAIN, [], &leaf, f64::max)
}

/// The largest |Re xᵢ| + |Im xᵢ|.
pub(crate) fn largest<S: Scalar>(x: &[S]) -> f64 {
    maximum(x, 0.0, |x| x.re().abs() + x.im().abs())
}

/// The largest Re xᵢ, −Re xᵢ, Im xᵢ and −Im xᵢ.
pub(crate) fn extremes<S: Scalar>(x: &[S]) -> [f64; 4] {
    [[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]].map(|[re, im]| match im {
        0.0 => maximum(x, f64::NEG_INFINITY, |x| re * x.re()),
        _ if S::IS_COMPLEX => maximum(x, f64::NEG_INFINITY, |x| im * x.im()),
        _ => 0.0,
    })
}

/// The place of the largest entry.
pub(crate) fn peak<S: Scalar>(x: &[S]) -> Option<usize> {
    (0..x.len()).max_by(|&i, &j| x[i].modulus().total_cmp(&x[j].modulus()))
}

/// Σ wᵢ² x̄ᵢ yᵢ, for real weights.
pub(crate) fn weighted_dot<S: Scalar>(weights: &[S], x: &[S], y: &[S]) -> S {
    let leaf = |piece: Range<usize>, []: [&mut [S]; 0]| {
        let terms = weights[piece.clone()].iter().zip(&x[piece.clone()]).zip(&y[piece]);
        terms.fold(S::zero(), |sum, ((w, x), y)| {
            sum + x.scaled(w.re()).conjugate() * y.scaled(w.re())
        })
    };
    reduce(0..x.len(), GRAIN, [], &leaf, S::add)
}

/// A loop that stored each value at once would stay scalar: for all the compiler knows, the store
/// changes what `rule` has borrowed.
#[inline(always)]
fn combined<S: Copy, T: Copy>(
    x: &[S; CHUNK],
    y: &[T; CHUNK],
    rule: &impl Fn(S, T) -> S,
) -> [S; CHUNK] {
    let mut values = *x;
    for k in 0..CHUNK {
        values[k] = rule(x[k], y[k]);
    }
    values
}

/// yᵢ ← rule(yᵢ, xᵢ), on one thread.
#[inline(always)]
pub(crate) fn update_piece<S: Scalar, T: Scalar>(y: &mut [S], x: &[T], rule: impl Fn(S, T) -> S) {
    simd(
        #[inline(always)]
        || {
            let len = y.len().min(x.len());
            let (y, y_rest) = y[..len].as_chunks_mut::<CHUNK>();
            let (x, x_rest) = x[..len].as_chunks::<CHUNK>();
            for (y, x) in y.iter_mut().zip(x) {
                *y = combined(y, x, &rule);
            }
            y_rest.iter_mut().zip(x_rest).for_each(|(y, &x)| *y = rule(*y, x));
        },
    );
}

/// zᵢ ← rule(xᵢ, yᵢ), on one thread.
#[inline(always)]
pub(crate) fn set_piece<S: Scalar>(z: &mut [S], (x, y): (&[S], &[S]), rule: impl Fn(S, S) -> S) {
    simd(
        #[inline(always)]
        || {
            let (x, x_rest) = x[..z.len()].as_chunks::<CHUNK>();
            let (y, y_rest) = y[..z.len()].as_chunks::<CHUNK>();
            let (z, z_rest) = z.as_chunks_mut::<CHUNK>();
            for (z, (x, y)) in z.iter_mut().zip(x.iter().zip(y)) {
                *z = combined(x, y, &rule);
            }
            z_rest
                .iter_mut()
                .zip(x_rest.iter().zip(y_rest))
                .for_each(|(z, (&x, &y))| *z = rule(x, y));
        },
    );
}

/// yᵢ ← rule(yᵢ, xᵢ)
pub(crate) fn update<S: Scalar, T: Scalar>(y: &mut [S], x: &[T], rule: impl Fn(S, T) -> S + Sync) {
    for_pieces(GRAIN, y, |piece, y| update_piece(y, &x[piece], &rule));
}

/// yᵢ ← rule(yᵢ)
pub(crate) fn map<S: Scalar>(y: &mut [S], rule: impl Fn(S) -> S + Sync) {
    for_pieces(GRAIN, y, |_, y| {
        simd(
            #[inline(always)]
            || y.iter_mut().for_each(|y| *y = rule(*y)),
        );
    });
}

pub(crate) fn copy<S: Scalar>(y: &mut [S], x: &[S]) {
    for_pieces(GRAIN, y, |piece, y| y.copy_from_slice(&x[piece]));
}

pub(crate) fn clear<S: Scalar>(y: &mut [S]) {
    for_pieces(GRAIN, y, |_, y| y.fill(S::zero()));
}

/// x ← x + αp and r ← r − αq in one pass; returns the new ‖r‖.
pub(crate) fn step<S: Scalar>(alpha: S, (x, p): (&mut [S], &[S]), (r, q): (&mut [S], &[S])) -> f64 {
    let leaf = |piece: Range<usize>, [x, r]: [&mut [S]; 2]| {
        update_piece(x, &p[piece.clone()], |x, p| x + alpha * p);
        update_piece(r, &q[piece], |r, q| r - alpha * q);
        simd(
            #[inline(always)]
            || fold((r, r), 0.0, |r, _| square(r), f64::add),
        )
    };
    let squares = reduce(0..x.len(), GRAIN, [x, r], &leaf, f64::add);
    norm_from_squares(r, squares)
}

/// Fills `x` with reproducible noise in [−1, 1), by the SplitMix64 hash of each index.
pub(crate) fn noise<S: Scalar>(x: &mut [S]) {
    noise_from(0, x);
}

/// The same from another place in that sequence.
pub(crate) fn noise_from<S: Scalar>(first: usize, x: &mut [S]) {
    for_pieces(GRAIN, x, |piece, x| {
        for (index, x) in piece.zip(x) {
            let mut bits = ((first + index) as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
            *x = S::from_real(f64::from((bits >> 32) as i32) / 2f64.powi(31));
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_have_the_same_bits_on_any_number_of_threads() {
        let mut x = vec![0.0; 7 * GRAIN + 13];
        noise(&mut x);
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| dot(&x, &x))
        };
        assert_eq!([on(2), on(5)], [on(1); 2]);
        let plain: f64 = x.iter().map(|x| x * x).sum();
        assert!((on(1) / plain - 1.0).abs() < 1e-12);
    }

    #[test]
    fn the_norm_survives_underflow_and_overflow() {
        for scale in [1e-200, 1.0, 1e200] {
            assert!((norm(&[3.0 * scale, -4.0 * scale]) / scale - 5.0).abs() < 1e-14);
        }
        assert_eq!(norm(&[0.0; 3]), 0.0);
        assert!(norm(&[1.0, f64::NAN]).is_nan());
    }
}
