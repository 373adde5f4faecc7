//! Manufactured solutions converge at the orders that theory gives.

use vcycle::{Backend, Diffusion, Everywhere, Mesh, Point, Problem, Solution};

use crate::common::BACKENDS;

const WAVE: Point = [1.3, -0.9, 0.7];
const TENSOR: [Point; 3] = [[2.0, 0.5, 0.2], [0.5, 1.0, -0.3], [0.2, -0.3, 1.5]];

fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// u = sin(k·x + 0.3) in the first `dim` coordinates.
#[derive(Clone, Copy)]
struct Exact {
    k: Point,
}

impl Exact {
    fn new(dim: usize) -> Self {
        Self { k: std::array::from_fn(|i| if i < dim { WAVE[i] } else { 0.0 }) }
    }

    fn value(self, x: Point) -> f64 {
        (dot(self.k, x) + 0.3).sin()
    }

    fn gradient(self, x: Point) -> Point {
        self.k.map(|k| k * (dot(self.k, x) + 0.3).cos())
    }

    /// The L² error, after matching the means if the solution floats, and the H¹ error.
    fn errors(self, solution: &Solution, floats: bool) -> [f64; 2] {
        let mean =
            solution.integrate(|s| s.value - self.value(s.point)) / solution.integrate(|_| 1.0);
        let shift = if floats { mean } else { 0.0 };
        let slope = |s: vcycle::Sample| {
            (0..3).map(|i| (s.gradient[i] - self.gradient(s.point)[i]).powi(2)).sum()
        };
        [
            solution.integrate(|s| (s.value - shift - self.value(s.point)).powi(2)),
            solution.integrate(slope),
        ]
        .map(f64::sqrt)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Condition {
    Dirichlet,
    Mixed,
    Robin,
    PureFlux,
}

fn boxed(dim: usize) -> (Mesh, &'static [&'static str]) {
    match dim {
        2 => (Mesh::square(4).unwrap(), &["left", "right", "bottom", "top"]),
        _ => (Mesh::cube(2).unwrap(), &["left", "right", "front", "back", "bottom", "top"]),
    }
}

/// A tensor coefficient, with the data that make `Exact` the solution.
fn manufactured<'m>(
    mesh: &'m Mesh,
    sides: &[&str],
    condition: Condition,
) -> Problem<'m, Diffusion> {
    let exact = Exact::new(mesh.dim());
    let reaction = if condition == Condition::PureFlux { 0.0 } else { 2.0 };
    let factor = dot(exact.k, TENSOR.map(|row| dot(row, exact.k))) + reaction;
    let mut problem = Diffusion::on(mesh)
        .coefficient(Everywhere, TENSOR)
        .reaction(Everywhere, reaction)
        .source(Everywhere, move |x| factor * exact.value(x));
    for (index, &side) in sides.iter().enumerate() {
        let flux = move |x| dot(TENSOR[index / 2], exact.gradient(x)) * [-1.0, 1.0][index % 2];
        problem = match (condition, index) {
            (Condition::Dirichlet, _) | (Condition::Mixed, 0 | 3) => {
                problem.fixed(side, move |x| exact.value(x))
            }
            (Condition::Robin, _) => {
                problem.robin(side, 3.0).flux(side, move |x| flux(x) + 3.0 * exact.value(x))
            }
            _ => problem.flux(side, flux),
        };
    }
    problem
}

/// The L² and H¹ orders between two refinements.
fn orders(problem: Problem<Diffusion>, exact: Exact, (refine, floats): (usize, bool)) -> [f64; 2] {
    let [coarse, fine] = [refine, refine + 1].map(|refine| {
        exact.errors(
            &problem.clone().refine(refine).tolerance(1e-11).build().unwrap().solve().unwrap(),
            floats,
        )
    });
    [0, 1].map(|norm| (coarse[norm] / fine[norm]).log2())
}

#[track_caller]
fn assert_orders(found: [f64; 2], order: usize, what: impl std::fmt::Debug) {
    let wanted = [order as f64 + 1.0, order as f64];
    assert!(
        (0..2).all(|norm| (found[norm] - wanted[norm]).abs() < 0.12),
        "{what:?}: {found:?}, not {wanted:?}"
    );
}

fn check_conditions(dim: usize, order: usize, refine: usize) {
    let (mesh, sides) = boxed(dim);
    for condition in [Condition::Dirichlet, Condition::Mixed, Condition::Robin, Condition::PureFlux]
    {
        for backend in BACKENDS {
            let problem = manufactured(&mesh, sides, condition).order(order).backend(backend);
            let found =
                orders(problem, Exact::new(dim), (refine, condition == Condition::PureFlux));
            assert_orders(found, order, (condition, backend));
        }
    }
}

#[test]
fn linear_triangles_converge_at_order_two() {
    check_conditions(2, 1, 3);
}

#[test]
fn linear_tetrahedra_converge_at_order_two() {
    check_conditions(3, 1, 3);
}

#[test]
fn quadratic_triangles_converge_at_order_three() {
    check_conditions(2, 2, 2);
}

#[test]
fn quadratic_tetrahedra_converge_at_order_three() {
    check_conditions(3, 2, 2);
}

#[test]
fn varying_coefficients_keep_the_order() {
    for (dim, order) in [(2, 1), (2, 2), (3, 1), (3, 2)] {
        let (exact, (mesh, _)) = (Exact::new(dim), boxed(dim));
        let (a, c) = (|x: Point| (x[0] + x[1]).exp(), |x: Point| 1.0 + x[0] * x[1]);
        let source = move |x| {
            (a(x) * dot(exact.k, exact.k) + c(x)) * exact.value(x)
                - a(x) * dot([1.0, 1.0, 0.0], exact.gradient(x))
        };
        let problem = Diffusion::on(&mesh)
            .order(order)
            .coefficient(Everywhere, a)
            .reaction(Everywhere, c)
            .source(Everywhere, source)
            .fixed(Everywhere, move |x| exact.value(x))
            .robin("right", c)
            .flux("right", move |x| a(x) * exact.gradient(x)[0] + c(x) * exact.value(x));
        assert_eq!(problem.clone().refine(1).build().unwrap().summary().backend, Backend::Stencil);
        assert_orders(orders(problem, exact, (2, false)), order, dim);
    }
}

#[test]
fn surface_diffusion_on_an_open_face_keeps_the_order() {
    for ((dim, order), backend) in
        [(2, 1), (2, 2), (3, 1), (3, 2)].into_iter().flat_map(|e| BACKENDS.map(|b| (e, b)))
    {
        let (exact, (mesh, _)) = (Exact::new(dim), boxed(dim));
        let (whole, along) = (dot(exact.k, exact.k), dot(exact.k, exact.k) - exact.k[0].powi(2));
        let problem = Diffusion::on(&mesh)
            .order(order)
            .backend(backend)
            .source(Everywhere, move |x| whole * exact.value(x))
            .fixed(Everywhere, move |x| exact.value(x))
            .surface_diffusion("right", 0.7)
            .flux("right", move |x| exact.gradient(x)[0] + 0.7 * along * exact.value(x));
        assert_orders(orders(problem, exact, (2, false)), order, (dim, backend));
    }
}

/// On the unit sphere, Δ_γu = Δu − ∂ₙₙu − (d − 1) ∂ₙu.
fn bulk_surface(mesh: &Mesh) -> Problem<'_, Diffusion> {
    let (exact, curvature) = (Exact::new(mesh.dim()), mesh.dim() as f64 - 1.0);
    let whole = dot(exact.k, exact.k);
    let flux = move |x: Point| {
        let n = x.map(|c| c / dot(x, x).sqrt());
        let outward = dot(n, exact.gradient(n));
        outward + 0.5 * ((whole - dot(exact.k, n).powi(2)) * exact.value(n) + curvature * outward)
    };
    Diffusion::on(mesh)
        .reaction(Everywhere, 1.0)
        .source(Everywhere, move |x| (whole + 1.0) * exact.value(x))
        .surface_diffusion("boundary", 0.5)
        .flux("boundary", flux)
}

#[test]
fn bulk_surface_diffusion_converges_at_order_two_on_the_disk_and_the_ball() {
    for (mesh, refine) in [(Mesh::disk(2).unwrap(), 4), (Mesh::ball(2).unwrap(), 2)] {
        assert_orders(
            orders(bulk_surface(&mesh), Exact::new(mesh.dim()), (refine, false)),
            1,
            mesh.dim(),
        );
    }
}

#[test]
fn straight_sided_cells_hold_quadratic_elements_to_order_two_on_a_curve() {
    let disk = Mesh::disk(2).unwrap();
    let [in_l2, _] = orders(bulk_surface(&disk).order(2), Exact::new(2), (3, false));
    assert!((in_l2 - 2.0).abs() < 0.12, "{in_l2}");
}
