//! The matrix-free operators against assembled matrices on the explicitly refined mesh.

use std::collections::HashMap;
use std::sync::Arc;

use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Batches, Lattices, Stencil, Transfer};
use crate::discrete::{Relaxation, Smoothing};
use crate::element::Basis;
use crate::fem::assemble;
use crate::fem::{self, Curl, Grid, Ordering, Space};
use crate::linalg::{Arena, Operator, vector};
use crate::mesh::{Mesh, Point};
use crate::multigrid::{Cycle, Start};
use crate::problem::{CurlCurl, Diffusion, Elasticity};
use crate::{Everywhere, Scalar};

/// A square or a cube with moved and renumbered vertices, two regions and an interior boundary.
fn irregular(dim: usize, seed: usize) -> Mesh {
    let regular = if dim == 2 { Mesh::square(3) } else { Mesh::cube(2) }.unwrap();
    let count = regular.points().len();
    let mut noise = vec![0.0; 4 * count + seed];
    vector::noise(&mut noise);
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| f64::total_cmp(&noise[seed + 4 * a + 3], &noise[seed + 4 * b + 3]));
    let mut points = vec![[0.0; 3]; count];
    for (old, point) in regular.points().iter().enumerate() {
        (0..dim).for_each(|i| points[order[old]][i] = point[i] + 0.07 * noise[seed + 4 * old + i]);
    }
    let cells: Vec<usize> =
        regular.cells().flatten().map(|&vertex| order[vertex as usize]).collect();
    let builder = match dim {
        2 => Mesh::from_arrays(&points, cells.as_chunks::<3>().0)
            .boundary("cut", [[cells[0], cells[2]]]),
        _ => Mesh::from_arrays(&points, cells.as_chunks::<4>().0)
            .boundary("cut", [[cells[0], cells[1], cells[3]]]),
    };
    builder
        .region("odd", (1..regular.cells().len()).step_by(2))
        .boundary_where("wall", |p| p[0] < 0.1)
        .build()
        .unwrap()
}

/// For each degree of freedom of `from`, the one of `to` at the same point.
fn matching(from: &dyn Grid, to: &dyn Grid) -> Vec<usize> {
    let key = |point: &Point| point.map(|x| (x * 1e6).round() as i64);
    let known: HashMap<_, _> = to.points().iter().map(key).zip(0..).collect();
    assert_eq!(
        (from.dofs(), from.unknowns(), from.cells()),
        (known.len(), to.unknowns(), to.cells())
    );
    from.points().iter().map(|point| known[&key(point)]).collect()
}

fn product<S: Scalar>(operator: &dyn Operator<S>, x: &[S]) -> Vec<S> {
    let mut y = vec![S::from_real(f64::NAN); operator.rows()];
    operator.apply(x, &mut y, Arena::new(operator.workspace()).unwrap().workspace());
    y
}

fn noise<S: Scalar>(len: usize) -> Vec<S> {
    let mut x = vec![S::zero(); len];
    vector::noise(&mut x);
    x
}

fn assert_same<S: Scalar>(found: &[S], wanted: &[S], places: &[usize]) {
    let errors = found.iter().zip(places).map(|(&value, &place)| (value - wanted[place]).modulus());
    let bound = 1e3 * S::EPSILON * vector::largest(wanted);
    assert!(found.len() == wanted.len() && errors.into_iter().all(|error| error <= bound));
}

fn permuted<S: Scalar>(x: &[S], places: &[usize]) -> Vec<S> {
    places[..x.len()].iter().map(|&place| x[place]).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(2), ..Default::default() })]

    #[test]
    fn stencils_and_loads_equal_the_assembled_ones(
        dim in 2..=3usize, order in 1..=2usize, refine in 0..=2usize, seed in 0..1000usize,
        data in prop::array::uniform4(0.1..10.0f64),
    ) {
        let mesh = irregular(dim, seed);
        let problem = Diffusion::complex_on(&mesh)
            .coefficient("odd", [[data[0] + 1.0, 0.5, 0.1], [0.5, 1.0, 0.2], [0.1, 0.2, 2.0]])
            .reaction(Everywhere, Complex64::new(data[1], 1.0))
            .source(Everywhere, data[2])
            .source("odd", |[x, y, z]: Point| x * y - z.sin())
            .robin(Everywhere, data[3])
            .flux(Everywhere, |[x, _, _]: Point| x.exp())
            .flux("cut", 2.0)
            .surface_diffusion(Everywhere, data[2])
            .surface_diffusion("cut", data[1])
            .fixed("wall", 1.0);
        let (form, element) = (problem.equation.form(&mesh, &mut Vec::new()).unwrap(), Basis::lagrange(dim, order));
        let space = Space::new(Arc::new(mesh.refined(refine).unwrap()), element, &form.constraints, Ordering::Local);
        let matrix = assemble::matrix(&space, &form).unwrap().matrix;
        let batches = Arc::new(Batches::new(Arc::new(mesh.clone()), &vec![false; mesh.cell_count()]));
        let lattices = Arc::new(Lattices::new(batches, element, refine, &form.constraints));
        let stencil = Stencil::new(lattices.clone(), &form).unwrap();

        let (places, x) = (matching(&*lattices, &space), noise(space.unknowns));
        assert_same(&product(&stencil, &permuted(&x, &places)), &product(&matrix, &x), &places);
        assert_same(&stencil.diagonal().unwrap(), &matrix.diagonal(), &places);
        assert_same(&lattices.load(&form).unwrap(), &assemble::load(&space, &form).unwrap(), &places);
        let x = noise::<f32>(space.unknowns);
        assert_same(&product(&stencil.cast(0.5), &permuted(&x, &places)), &product(&matrix.cast(0.5), &x), &places);
    }

    #[test]
    fn coarse_weights_are_the_galerkin_product_and_the_smoothers_bound_them(
        kind in 0..5usize, refine in 0..=1usize, seed in 0..1000usize,
    ) {
        let mesh = irregular(if kind == 2 { 2 } else { 3 }, seed);
        let a = |[x, y, z]: Point| (3.0 * x * y + z).exp();
        let solid = Elasticity::on(&mesh).young(Everywhere, a).poisson_ratio(Everywhere, 0.35);
        let model = match kind {
            0 | 1 => Diffusion::on(&mesh).coefficient(Everywhere, a).robin(Everywhere, a).order(kind + 1).model(),
            2 | 3 => solid.reaction("odd", a).fixed("wall", [0.0; 3]).order(1 + seed % 2).model(),
            _ => CurlCurl::on(&mesh).reluctivity(Everywhere, a).reaction(Everywhere, a).model(),
        };
        let (model, uneven) = (model.unwrap(), vec![true; mesh.cell_count()]);
        let (form, batches) = (&*model.form, Arc::new(Batches::new(Arc::new(mesh.clone()), &uneven)));
        let element = if kind == 4 { model.element().below() } else { model.element() };
        let levels = [(element.below(), refine), (element, refine + 2 - element.order)];
        let [coarse, fine] = levels.map(|(e, refine)| Arc::new(Lattices::new(batches.clone(), e, refine, form.constraints())));
        let (above, [up, down]) = (Stencil::new(fine.clone(), form).unwrap(), Transfer::pair(&coarse, &fine.layout));
        let (below, x) = (above.coarsened(coarse.clone(), form).unwrap(), noise(coarse.unknowns()));
        let places: Vec<_> = (0..x.len()).collect();
        assert_same(&product(&below, &x), &product(&down, &product(&above, &product(&up, &x))), &places);

        // One step from zero is D⁻¹, and the spectrum of D⁻¹A must end a little below 1.
        let (mut v, step) = (x, Smoothing::new(Relaxation::Chebyshev, 1, Cycle::V));
        let (below, mut growth) = (Arc::new(below), 0.0);
        let smoother = Smoothing { reach: 1.0 + 1e-9, ..step }.on_stencil(below.clone()).unwrap();
        let mut arena = Arena::new(smoother.workspace()).unwrap();
        for _ in 0..60 {
            let (load, size) = (product(&*below, &v), vector::norm(&v));
            smoother.presmooth(&load, &mut v, Start::Zero, arena.workspace());
            growth = vector::norm(&v) / size;
        }
        prop_assert!((0.5..1.001).contains(&growth), "{growth}");
    }

    #[test]
    fn prolongation_interpolates_and_restriction_is_its_transpose(
        dim in 2..=3usize, order in 1..=2usize, refine in 0..=2usize, seed in 0..1000usize,
    ) {
        let mesh = irregular(dim, seed);
        let problem = Diffusion::on(&mesh).fixed("wall", 0.0);
        let constraints = problem.equation.form(&mesh, &mut Vec::new()).unwrap().constraints;
        let batches = Arc::new(Batches::new(Arc::new(mesh.clone()), &vec![false; mesh.cell_count()]));
        let levels = [(refine, 1), (refine + 2 - order, order)];
        let [coarse, fine] = levels.map(|(refine, order)| Lattices::new(batches.clone(), Basis::lagrange(dim, order), refine, &constraints));
        let spaces = levels.map(|(refine, order)| {
            Space::new(Arc::new(mesh.refined(refine).unwrap()), Basis::lagrange(dim, order), &constraints, Ordering::Local)
        });
        let matrix = fem::prolongation::<f64>(&spaces[0], &spaces[1]);
        let [up, down] = Transfer::pair(&coarse, &fine.layout);

        let (below, above) = (matching(&coarse, &spaces[0]), matching(&fine, &spaces[1]));
        let (x, y) = (noise(coarse.unknowns()), noise(fine.unknowns()));
        assert_same(&product(&up, &permuted(&x, &below)), &product(&matrix, &x), &above);
        assert_same(&product(&down, &permuted(&y, &above)), &product(&matrix.transpose(), &y), &below);
        let (left, right) = (vector::dot(&product(&up, &x), &y), vector::dot(&x, &product(&down, &y)));
        prop_assert!((left - right).abs() < 1e-12 * y.len() as f64);
    }

    #[test]
    fn gradients_lie_in_the_kernel_of_curl_and_commute_with_the_transfers(refine in 0..=1usize, seed in 0..1000usize) {
        let mesh = irregular(3, seed);
        let problem = Diffusion::on(&mesh).fixed("wall", 0.0);
        let constraints = problem.equation.form(&mesh, &mut Vec::new()).unwrap().constraints;
        let batches = Arc::new(Batches::new(Arc::new(mesh.clone()), &vec![false; mesh.cell_count()]));
        let (edge, hybrid) = (Basis::edge(), Basis::edge().below());
        let lattices = |element, more| Arc::new(Lattices::new(batches.clone(), element, refine + more, &constraints));
        let [coarse, fine, coarse_edges, fine_edges] = [(hybrid, 0), (hybrid, 1), (edge, 0), (edge, 1)].map(|(e, more)| lattices(e, more));
        let up = |from: &Lattices, to: &Lattices, x: &[f64]| product(&Transfer::pair(from, &to.layout)[0], x);
        let x = noise(coarse.unknowns());
        let places: Vec<_> = (0..fine_edges.unknowns()).collect();
        let field = up(&coarse_edges, &fine_edges, &up(&coarse, &coarse_edges, &x));
        assert_same(&up(&fine, &fine_edges, &up(&coarse, &fine, &x)), &field, &places);

        let mut potential = vec![0.0; x.len()];
        coarse.visit_cells(&mut |dofs, _| {
            let free = dofs[..4].iter().map(|&dof| dof as usize).filter(|&dof| dof < x.len());
            free.for_each(|dof| potential[dof] = x[dof]);
        });
        let gradient = up(&coarse, &coarse_edges, &potential);
        let curl_curl = Stencil::<f64>::new(coarse_edges.clone(), &Curl::uniform(1.0, 0.0)).unwrap();
        prop_assert!(vector::largest(&gradient) > 0.1 && vector::largest(&product(&curl_curl, &gradient)) < 1e-11);

        // The same under bisection, with assembled transfers.
        let bisection = mesh.bisect(&[seed % 48, 7], 2).unwrap();
        let spaces = |mesh: Arc<Mesh>| [hybrid, edge].map(|e| Space::new(mesh.clone(), e, &Default::default(), Ordering::Local));
        let (old, new) = (spaces(Arc::new(mesh.clone())), spaces(bisection.mesh.clone()));
        let [of_hybrid, of_edges] = [0, 1].map(|k| fem::interpolation(&old[k], &new[k], &bisection));
        let [before, after] = [&old, &new].map(|pair| fem::prolongation::<f64>(&pair[0], &pair[1]));
        let (x, places) = (noise(old[0].unknowns), (0..new[1].unknowns).collect::<Vec<_>>());
        assert_same(&after.times(&of_hybrid.times(&x)), &of_edges.times(&before.times(&x)), &places);
    }
}
