//! Warnings where the mesh cannot give the answer, and none where it can.

use vcycle::{
    Biharmonic, Crystal, Diffusion, Elasticity, Equation, Everywhere, Goal, Maxwell, Mesh, Piezo,
    Point, Problem,
};

fn said<E: Equation>(problem: Problem<E>) -> String {
    problem.build().unwrap().warnings().join("\n")
}

#[track_caller]
fn assert_warns<E: Equation>(problem: Problem<E>, words: &str) {
    let said = said(problem);
    assert!(said.contains(words), "{said:?} does not say {words:?}");
}

fn held(mesh: &Mesh) -> Problem<'_, Diffusion> {
    Diffusion::on(mesh).fixed("left", 0.0).refine(5 - mesh.dim())
}

/// A Gaussian of integral 1.
fn peak(dim: usize, centre: Point, width: f64) -> impl Fn(Point) -> f64 + Copy {
    move |point| {
        let square: f64 = (0..dim).map(|i| ((point[i] - centre[i]) / width).powi(2)).sum();
        (-square).exp() / (std::f64::consts::PI.sqrt() * width).powi(dim as i32)
    }
}

fn layer(width: f64, inside: f64) -> impl Fn(Point) -> f64 + Copy {
    move |[x, y, _]| if (x + 0.2 * y - 0.53).abs() < width / 2.0 { inside } else { 1.0 }
}

#[test]
fn narrow_peaks_are_found_wherever_they_lie() {
    for (mesh, widths) in
        [(Mesh::square(4), [1e-2, 2e-4, 1e-3]), (Mesh::cube(3), [2e-2, 1e-3, 1e-2])]
    {
        let (mesh, [wide, fine, on_slope]) = (mesh.unwrap(), widths);
        for k in 1..6 {
            let centre = [0.37, 0.61, 0.83].map(|step| (step * f64::from(k)).fract());
            let peak = |width| peak(mesh.dim(), centre, width);
            let (on_flat, on_slope) = (peak(3.0 * fine), peak(on_slope));
            let words = "source on region \"*\" has a peak";
            assert_warns(held(&mesh).source(Everywhere, peak(wide)), words);
            assert_warns(held(&mesh).source(Everywhere, peak(fine)), words);
            assert_warns(held(&mesh).source(Everywhere, move |p| 1.0 + on_flat(p)), words);
            assert_warns(held(&mesh).source(Everywhere, move |p: Point| p[0] + on_slope(p)), words);
        }
    }
}

#[test]
fn the_warning_names_the_place() {
    let mesh = Mesh::cube(3).unwrap();
    let text = said(held(&mesh).flux("top", peak(2, [0.315, 0.725, 1.0], 3e-4)));
    assert!(
        text.contains("flux on boundary \"top\"")
            && text.contains("(0.31")
            && text.contains(", 0.72"),
        "{text}"
    );
    assert_warns(
        held(&mesh).source(Everywhere, peak(3, [0.4; 3], 1e-7)),
        "0 wherever it was sampled",
    );
}

#[test]
fn thin_layers_are_found_in_every_problem() {
    let (square, cube) = (Mesh::square(4).unwrap(), Mesh::cube(3).unwrap());
    for mesh in [&square, &cube] {
        for (width, inside) in [(1e-2, 1e-3), (1e-4, 1e-6), (1e-3, 1e5)] {
            assert_warns(held(mesh).coefficient(Everywhere, layer(width, inside)), "diffusion on");
        }
        let coating = |[x, _, _]: Point| if x < 1e-3 { 1e-5 } else { 1.0 };
        assert_warns(held(mesh).coefficient(Everywhere, coating), "barrier");
    }
    let (low, high) = (layer(1e-3, 1e-6), layer(1e-3, 1e6));
    assert_warns(
        Biharmonic::on(&square).clamped(Everywhere).bending(Everywhere, low),
        "bending on",
    );
    let solid = Elasticity::on(&square).poisson_ratio(Everywhere, 0.3).fixed("left", [0.0; 2]);
    assert_warns(solid.young(Everywhere, low), "young on");
    assert_warns(Maxwell::on(&cube, 1e3).conductivity(Everywhere, high), "conductivity on");
}

#[test]
fn sound_data_draw_no_warning() {
    let data: [fn(Point) -> f64; 9] = [
        |[x, _, _]| if x > 0.37 { 10.0 } else { 1.0 },
        |[x, y, _]| if x + y > 0.77 { 1e-6 } else { 1.0 },
        |[x, y, _]| if (x - 0.5).hypot(y - 0.5) < 0.3 { 1e6 } else { 1.0 },
        |[x, y, z]| 1.1 + (6.0 * x).sin() * (5.0 * y + z).cos(),
        |[x, y, _]| (5.0 * x - 3.0 * y).exp(),
        |[x, _, _]| x,
        |[x, y, _]| x * x + y * y,
        |[x, y, _]| x.hypot(y).powf(-0.5),
        |_| 2.0,
    ];
    for mesh in [Mesh::square(2).unwrap(), Mesh::cube(3).unwrap()] {
        for (k, datum) in data.into_iter().enumerate() {
            let problem = held(&mesh).coefficient(Everywhere, datum).source(Everywhere, datum);
            assert_eq!(said(problem.flux("right", datum)), "", "datum {k}");
        }
        // One layer of cells holds this exactly.
        let width = if mesh.dim() == 2 { 1.0 / 16.0 } else { 1.0 / 12.0 };
        let aligned = move |[x, _, _]: Point| if x > 0.5 && x < 0.5 + width { 1e-6 } else { 1.0 };
        assert_eq!(said(held(&mesh).coefficient(Everywhere, aligned)), "");
        // This peak is narrow, but carries a millionth of the load.
        let faint = peak(mesh.dim(), [0.4; 3], 1e-3);
        assert_eq!(said(held(&mesh).source(Everywhere, move |p| 1.0 + 1e-6 * faint(p))), "");
    }
}

#[test]
fn a_jump_that_meets_the_boundary_is_no_layer() {
    let jump = |[x, _, _]: Point| if x > 0.37 { 10.0 } else { 1.0 };
    for mesh in [Mesh::square(3).unwrap(), Mesh::cube(3).unwrap(), Mesh::cube(4).unwrap()] {
        assert_eq!(said(held(&mesh).coefficient(Everywhere, jump).refine(0)), "");
    }
}

#[test]
fn data_are_not_sampled_outside_their_group() {
    let mesh = Mesh::lshape(2).unwrap();
    let narrow = peak(2, [-1e-3, -0.5, 0.0], 2e-3);
    let source = move |point @ [x, y, _]: Point| {
        assert!(x < 1e-12 || y > -1e-12, "{point:?} lies in the notch");
        narrow(point)
    };
    assert_warns(Diffusion::on(&mesh).fixed("outer", 0.0).source(Everywhere, source), "peak");
}

#[test]
fn an_adaptive_run_is_judged_on_its_last_mesh() {
    let mesh = Mesh::square(4).unwrap();
    let source = peak(2, [0.43, 0.52, 0.0], 0.01);
    let mut run =
        Diffusion::on(&mesh).fixed(Everywhere, 0.0).source(Everywhere, source).adaptive().unwrap();
    assert!(run.solver().warnings()[0].contains("peak"));
    run.adapt(&Goal::unknowns(3000)).unwrap();
    assert_eq!(run.solver().warnings(), &[] as &[String]);
}

/// The image of a unit square or cube, with the facets at x = 0 named `root`.
fn mapped(unit: Mesh, map: impl Fn(Point) -> Point) -> Mesh {
    let points: Vec<_> = unit.points().iter().map(|&point| map(point)).collect();
    let corners: Vec<_> = unit.cells().flatten().map(|&vertex| vertex as usize).collect();
    let builder = match unit.dim() {
        2 => Mesh::from_arrays(&points, corners.as_chunks::<3>().0),
        _ => Mesh::from_arrays(&points, corners.as_chunks::<4>().0),
    };
    builder.boundary_where("root", |[x, _, _]| x.abs() < 1e-12).build().unwrap()
}

fn solid(mesh: &Mesh, poisson_ratio: f64) -> Problem<'_, Elasticity> {
    let problem =
        Elasticity::on(mesh).young(Everywhere, 1.0).poisson_ratio(Everywhere, poisson_ratio);
    problem.fixed("root", [0.0; 3])
}

#[test]
fn a_beam_draws_the_warning_as_long_as_it_is_too_stiff() {
    let beam = mapped(Mesh::square(1).unwrap(), |[x, y, _]| [x, y / 10.0, 0.0]);
    // ∫ q w = q²L⁵ / (20 EI), with q = t and I = t³/12.
    let exact = 12.0 / 20.0 / 0.1;
    for (order, refine, locks) in [(1, 2, true), (1, 3, true), (1, 6, false), (2, 3, false)] {
        let problem = solid(&beam, 0.0).source(Everywhere, [0.0, 1.0]).order(order).refine(refine);
        let mut solver = problem.build().unwrap();
        assert_eq!(solver.warnings().concat().contains("lock"), locks);
        assert_eq!(solver.solve().unwrap().energy() < 0.8 * exact, locks);
    }
}

#[test]
fn thin_walls_lock_whatever_their_bounding_box() {
    let shell = mapped(Mesh::cube(6).unwrap(), |[x, y, z]| {
        let ((sin, cos), radius) = ((3.0 * y).sin_cos(), 1.0 + 0.02 * z);
        [x, radius * cos, radius * sin]
    });
    assert_warns(solid(&shell, 0.3), "set order = 2");
    let crystal = Piezo::on(&shell).material(Everywhere, Crystal::lithium_niobate());
    assert_warns(crystal.fixed("root", [0.0; 3]).potential("root", 0.0), "lock in bending");
    assert_eq!(said(solid(&shell, 0.3).fixed(Everywhere, [0.0; 3])), "");
}

#[test]
fn a_bulky_body_locks_only_if_it_is_nearly_incompressible() {
    for unit in [Mesh::square(1), Mesh::cube(1)] {
        let block = mapped(unit.unwrap(), |[x, y, z]| [2.0 * x, y, z]);
        assert_eq!(said(solid(&block, 0.45)), "");
        assert_warns(solid(&block, 0.4999).refine(2), "poisson_ratio is 0.4999");
        assert_eq!(said(solid(&block, 0.4999).order(2)), "");
    }
}

#[test]
fn a_start_that_varies_by_its_rounding_draws_no_warning() {
    let mesh = Mesh::square(4).unwrap();
    for rise in [1.1e-13, 1.2e-13, 2e-13] {
        let body = Diffusion::on(&mesh).capacity(Everywhere, 1.0);
        let body = body.initial(Everywhere, move |[x, _, _]: Point| 1.0 + rise * x);
        assert_eq!(body.in_time(0.1).unwrap().warnings(), [] as [String; 0]);
    }
}
