//! Every Krylov method against a dense solve, and its ways of failing.

use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;
use vcycle::krylov::{Krylov, Method};
use vcycle::linalg::{Arena, Csr, Direct};
use vcycle::{Complex64, Error, Failure, Scalar};

use crate::common::{product, seeded};

const N: usize = 12;
type Dense = DMatrix<Complex64>;

fn sparse<S: Scalar>(a: &Dense) -> Csr<S> {
    let n = a.nrows();
    Csr::from_triplets(n, n, (0..n * n).map(|k| (k / n, k % n, a[(k / n, k % n)].cast()))).unwrap()
}

fn solve<S: Scalar>(krylov: Krylov, a: &Dense, b: &[S]) -> vcycle::Result<Vec<S>> {
    let scales =
        Dense::from_diagonal(&DVector::from_fn(b.len(), |i, _| (1.0 + i as f64 / 9.0).into()));
    let (a, scales, mut x) = (sparse(a), sparse(&scales), vec![S::zero(); b.len()]);
    let mut arena = Arena::new(krylov.workspace(&a, &scales))?;
    krylov.solve(&a, &scales, b, &mut x, arena.workspace()).map(|_| x)
}

fn check<S: Scalar>(noise: &[f64]) {
    let entry = |k: usize| S::from_parts(noise[2 * k], noise[2 * k + 1]).cast::<Complex64>();
    let (root, b) = (
        Dense::from_fn(N, N, |i, j| entry(i * N + j)),
        DVector::from_fn(N, |i, _| entry(N * N + i)),
    );
    let diagonal = |sign: f64| {
        Dense::from_diagonal(&DVector::from_fn(N, |i, _| (12.0 * sign.powi(i as i32)).into()))
    };
    let (hermitian, general) = (&root + root.adjoint(), &root + diagonal(1.0));
    let cases = [
        (Method::Cg, &root * root.adjoint() + diagonal(1.0)),
        (Method::Cocg, &root + root.transpose() + diagonal(1.0)),
        (Method::Minres, &hermitian + diagonal(-1.0)),
        (Method::Gmres, general.clone()),
        (Method::FlexibleGmres, general.clone()),
        (Method::BiCgStab, general),
    ];
    let rhs: Vec<S> = b.iter().map(|value| value.cast()).collect();
    for (method, a) in cases {
        let wanted = a.clone().lu().solve(&b).unwrap();
        let mut found =
            vec![solve(Krylov::new(method).tolerance(1e-11).restart(5), &a, &rhs).unwrap()];
        found.extend(S::IS_COMPLEX.then(|| product(&Direct::new(&sparse::<S>(&a)).unwrap(), &rhs)));
        for x in found {
            let error = DVector::from_fn(N, |i, _| x[i].cast::<Complex64>()) - &wanted;
            assert!(error.norm() < 1e-9 * wanted.norm(), "{method:?}: {}", error.norm());
        }
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn each_method_agrees_with_a_dense_solve(noise in prop::collection::vec(-1.0..1.0f64, 2 * N * (N + 1))) {
        check::<f64>(&noise);
        check::<Complex64>(&noise);
    }
}

#[test]
fn breakdown_and_stagnation_are_told_apart() {
    let failure = |krylov: Krylov, a: &Dense, b: &[f64]| match solve(krylov, a, b) {
        Err(Error::NotConverged { failure, .. }) => failure,
        outcome => panic!("{outcome:?}"),
    };
    // On a cyclic shift GMRES gains nothing before its last step.
    let shift = Dense::from_fn(6, 6, |i, j| f64::from(i == (j + 1) % 6).into());
    let first = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    assert_eq!(failure(Krylov::new(Method::Gmres).restart(3), &shift, &first), Failure::Stagnation);
    assert!(solve(Krylov::new(Method::Gmres), &shift, &first).is_ok());
    assert_eq!(failure(Krylov::new(Method::BiCgStab), &shift, &first), Failure::Breakdown);
    assert_eq!(
        failure(Krylov::new(Method::Gmres), &Dense::zeros(6, 6), &first),
        Failure::Breakdown
    );
}
