//! Totals, means and extremes, and recovered gradients.

use std::f64::consts::PI;

use proptest::prelude::*;
use vcycle::{Backend, Complex64, CurlCurl, Diffusion, Everywhere, Geometry, Mesh, Point};

use crate::common::{BACKENDS, assert_close, assert_near, assert_says, bundled, named, seeded};

/// Each side shares its ends with two others, so its flux needs their reactions split.
#[test]
fn fixed_sides_that_meet_each_get_their_own_flux() {
    for (mesh, backend) in [Mesh::square(2), Mesh::cube(2)]
        .iter()
        .flat_map(|mesh| BACKENDS.map(|backend| (mesh, backend)))
    {
        let u = |[x, y, _]: Point| 300.0 + x * x + 3.0 * y;
        let problem = Diffusion::on(mesh.as_ref().unwrap())
            .coefficient(Everywhere, 2.0)
            .source(Everywhere, -4.0);
        let problem =
            problem.fixed(Everywhere, u).order(2).refine(2).backend(backend).tolerance(1e-12);
        let solution = problem.build().unwrap().solve().unwrap();
        let far = if solution.boundary("back").is_ok() { "back" } else { "top" };
        assert_close(
            &["left", "right", far, "*"].map(|side| solution.flux(side).unwrap()),
            &[0.0, -4.0, -6.0, -4.0],
            1e-8,
        );

        let (whole, right) =
            (solution.region("domain").unwrap(), solution.boundary("right").unwrap());
        assert_close(
            &["measure", "mean", "min", "max"].map(|name| named(&whole, name)[0]),
            &[1.0, 300.0 + 11.0 / 6.0, 300.0, 304.0],
            1e-9,
        );
        assert_close(
            &["measure", "mean", "extent"].map(|name| named(&right, name)[0]),
            &[1.0, 302.5, 0.0],
            1e-9,
        );
    }
}

#[test]
fn curved_cells_count_with_their_own_size() {
    for backend in BACKENDS {
        let ball = Mesh::ball(2).unwrap().with_geometry(Geometry::Curved).unwrap();
        let problem =
            Diffusion::on(&ball).source(Everywhere, 6.0).robin(Everywhere, 2.0).order(2).refine(2);
        let solution = problem.backend(backend).build().unwrap().solve().unwrap();
        let (inside, surface) =
            (solution.region(Everywhere).unwrap(), solution.boundary(Everywhere).unwrap());
        // u = 2 − r²
        assert_near(named(&inside, "measure")[0], 4.0 * PI / 3.0, 1e-4);
        assert_near(named(&inside, "mean")[0], 1.4, 1e-4);
        assert_near(named(&surface, "measure")[0], 4.0 * PI, 1e-4);
        assert_near(named(&surface, "flux")[0], 6.0 * named(&inside, "measure")[0], 1e-7);
        assert_close(
            named(&solution.probe([0.6, 0.0, 0.8]).unwrap(), "gradient"),
            &[-1.2, 0.0, -1.6],
            2e-2,
        );
        assert_near(solution.at([0.0, 0.599, 0.799]).unwrap().value, 1.0028, 1e-3);
    }
}

#[test]
fn a_gradient_is_continuous_within_a_region_and_jumps_between_two() {
    for backend in BACKENDS {
        let square = Mesh::square(4).unwrap();
        let cells = Vec::from_iter(square.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)));
        let right =
            (0..cells.len()).filter(|&k| cells[k].iter().all(|&v| square.points()[v][0] >= 0.5));
        let mesh = Mesh::from_arrays(square.points(), &cells).region("right", right);
        let mesh = mesh
            .boundary_where("cold", |p| p[0] == 0.0)
            .boundary_where("hot", |p| p[0] == 1.0)
            .build()
            .unwrap();
        let wall = Diffusion::on(&mesh)
            .coefficient("right", 10.0)
            .fixed("cold", 0.0)
            .flux("hot", 1.0)
            .refine(2)
            .backend(backend);
        let slope = |solution: &vcycle::Solution, x, y| {
            named(&solution.probe([x, y, 0.0]).unwrap(), "gradient")[0]
        };

        let layered = wall.clone().build().unwrap().solve().unwrap();
        assert_close(
            &[slope(&layered, 0.499, 0.3), slope(&layered, 0.501, 0.3)],
            &[1.0, 0.1],
            1e-7,
        );
        let heated =
            wall.source(Everywhere, |p: Point| 9.0 * p[1]).build().unwrap().solve().unwrap();
        assert_near(slope(&heated, 0.25 - 1e-9, 0.3), slope(&heated, 0.25 + 1e-9, 0.3), 1e-7);
    }
}

#[test]
fn what_is_not_known_is_not_called_zero() {
    let plate = bundled("plate2d");
    let solution = Diffusion::on(&plate)
        .fixed("left", 0.0)
        .fixed("right", 1.0)
        .build()
        .unwrap()
        .solve()
        .unwrap();
    assert_says(solution.flux("interface"), "where a condition is set");
    assert_says(solution.flux("lft"), "did you mean \"left\"");
    assert_says(solution.reaction("left"), "only a solid");
    assert_says(solution.stress_at([0.1, 0.1, 0.0]), "only a solid");
}

#[test]
fn an_edge_field_has_its_length_in_a_region() {
    for (mesh, backend) in [Mesh::cube(2), Mesh::ball(1)]
        .iter()
        .flat_map(|mesh| BACKENDS.map(|backend| (mesh, backend)))
    {
        let (mesh, e) = (
            mesh.as_ref().unwrap(),
            [Complex64::new(2.0, 0.0), Complex64::new(0.0, 1.0), Complex64::new(2.0, 0.0)],
        );
        let problem = CurlCurl::complex_on(mesh)
            .reaction(Everywhere, 1.0)
            .source(Everywhere, e)
            .refine(2)
            .backend(backend);
        let found = problem.build().unwrap().solve().unwrap().region(Everywhere).unwrap();
        assert_close(&["mean", "min", "max"].map(|name| named(&found, name)[0]), &[3.0; 3], 1e-5);
        assert_near(named(&found, "measure")[0], mesh.refined(2).unwrap().measure(), 1e-12);
    }
}

/// Fine lattices sample smooth data at corners and centres, and must not do so across a jump.
#[test]
fn the_cheaper_rule_agrees_with_the_usual_one() {
    type Function = fn(f64, f64) -> f64;
    let data: [(Function, f64); 3] = [
        (|x, y| (x * y).exp(), 1e-6),
        (|x, _| if x < 0.5 { 1.0 } else { 2.0 }, 1e-9),
        (|x, _| 1.0 / x.sqrt(), 1e-6),
    ];
    for (mesh, (function, tolerance)) in
        [Mesh::square(8), Mesh::cube(4)].iter().flat_map(|mesh| data.map(|datum| (mesh, datum)))
    {
        let fill = move |[x, y, _]: [&[f64]; 3], values: &mut [f64]| {
            (0..x.len()).for_each(|k| values[k] = function(x[k], y[k]))
        };
        let problem =
            Diffusion::on(mesh.as_ref().unwrap()).fixed("left", 0.0).refine(3).tolerance(1e-11);
        let problem = problem
            .coefficient(Everywhere, vcycle::Datum::batched(fill))
            .source(Everywhere, vcycle::Datum::batched(fill));
        let energy = |backend: Backend| {
            problem.clone().backend(backend).build().unwrap().solve().unwrap().energy()
        };
        assert_near(energy(Backend::Stencil), energy(Backend::Sparse), tolerance);
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn fluxes_balance_the_source(
        (order, backend) in (1..=2usize, prop::sample::select(&BACKENDS[..])),
        kinds in [0..4usize, 0..4usize, 0..4usize, 0..4usize],
        (contrast, source) in (-3.0..3.0f64, -5.0..5.0f64),
    ) {
        let plate = bundled("plate2d");
        let mut problem = Diffusion::on(&plate).coefficient("matrix", 10f64.powf(contrast)).source(Everywhere, source);
        problem = problem.fixed("left", |p: Point| p[1]).order(order).backend(backend).refine(2).tolerance(1e-12);
        let groups = ["right", "hole", "walls", "interface"];
        for (group, kind) in groups.into_iter().zip(kinds) {
            problem = match kind {
                0 => problem.fixed(group, 2.0),
                1 => problem.flux(group, |p: Point| p[0].sin()),
                2 => problem.robin(group, 3.0).flux(group, 1.0),
                _ => problem.surface_diffusion(group, 0.5),
            };
        }
        let solution = problem.build().unwrap().solve().unwrap();
        let fluxes = Vec::from_iter(groups.into_iter().chain(["left"]).map(|group| solution.flux(group).unwrap()));
        let size: f64 = fluxes.iter().map(|flux| flux.abs()).sum();
        assert_close(&[fluxes.iter().sum()], &[source * plate.measure()], 1e-9 * size);
    }
}
