//! Diffusion in time.

use std::f64::consts::PI;

use vcycle::{Backend, Datum, Diffusion, Everywhere, Mesh, Point, Problem, Transient};

use crate::common::{BACKENDS, assert_close, assert_near, assert_says, named};

fn run_to(problem: &Problem<Diffusion>, end: f64, steps: usize) -> Transient {
    let mut run = problem.in_time(end / steps as f64).unwrap();
    (0..steps).for_each(|_| _ = run.advance().unwrap());
    run
}

/// u is quadratic in space, so all of the error is that of the steps.
#[test]
fn the_error_falls_with_the_square_of_the_step() {
    let u = |[x, y, _]: Point, t: f64| (x * x + y) * (3.0 * t).cos() + x * t * t;
    let source = |[x, y, _]: Point, t: f64| {
        (1.0 + x) * (2.0 * x * t - 3.0 * (x * x + y) * (3.0 * t).sin()) - 2.0 * (3.0 * t).cos()
    };
    for (mesh, backend) in [Mesh::square(2), Mesh::cube(1)]
        .iter()
        .flat_map(|mesh| BACKENDS.map(|backend| (mesh, backend)))
    {
        let problem = Diffusion::on(mesh.as_ref().unwrap())
            .capacity(Everywhere, |p: Point| 1.0 + p[0])
            .initial(Everywhere, move |p| u(p, 0.0));
        let problem =
            problem.source(Everywhere, Datum::in_time(source)).fixed(Everywhere, Datum::in_time(u));
        let problem =
            problem.flux("right", Datum::from(1.0).times(|t| 2.0 * (3.0 * t).cos() + t * t));
        let problem = problem.order(2).refine(1).backend(backend).tolerance(1e-12);
        let error = |steps| {
            run_to(&problem, 1.0, steps)
                .solution()
                .unwrap()
                .integrate(|at| (at.value - u(at.point, 1.0)).powi(2))
                .sqrt()
        };
        let errors = [40, 80, 160].map(error);
        assert_close(&[0, 1].map(|k| (errors[k] / errors[k + 1]).log2()), &[2.0; 2], 0.1);
    }
}

#[test]
fn a_quench_does_not_ring_however_long_the_step() {
    let mesh = Mesh::square(4).unwrap();
    let block = Diffusion::on(&mesh)
        .capacity(Everywhere, 1.0)
        .initial(Everywhere, 1.0)
        .fixed(Everywhere, 0.0)
        .refine(3);
    for step in [0.002, 0.02, 0.05, 0.1, 0.3, 10.0] {
        let mut run = block.in_time(step).unwrap();
        for _ in 0..15 {
            run.advance().unwrap();
            let all = run.solution().unwrap().region(Everywhere).unwrap();
            assert!(
                named(&all, "min")[0] > -1e-3 && named(&all, "max")[0] < 1.0 + 1e-6,
                "{step}: {all:?}"
            );
        }
    }
    let centre =
        run_to(&block.order(2), 0.1, 100).solution().unwrap().at([0.5, 0.5, 0.0]).unwrap().value;
    let slab: f64 =
        [1.0, -3.0, 5.0f64].iter().map(|n| 4.0 / (n * PI) * (-0.1 * (n * PI).powi(2)).exp()).sum();
    assert_near(centre, slab * slab, 2e-3);
}

#[test]
fn heat_is_kept_across_a_jump_in_the_start_and_a_periodic_pair() {
    for backend in BACKENDS {
        let (mesh, half) =
            (Mesh::square(4).unwrap(), |[x, _, _]: Point| if x < 0.25 { 8.0 } else { 0.0 });
        let ring = Diffusion::on(&mesh)
            .capacity(Everywhere, 3.0)
            .initial(Everywhere, half)
            .periodic("right", "left", 0.0);
        let ring = ring.refine(2).backend(backend).tolerance(1e-11);
        for steps in [1, 3, 9] {
            let solution = run_to(&ring, 0.1, steps).solution().unwrap();
            assert_near(named(&solution.region(Everywhere).unwrap(), "mean")[0], 2.0, 1e-9);
            assert!(solution.flux("left").unwrap() > 0.1);
            assert_near(solution.flux("right").unwrap(), -solution.flux("left").unwrap(), 1e-7);
        }
    }
}

/// A uniform rise is exact in every step, and its heat comes from the source alone.
#[test]
fn the_flux_of_a_step_leaves_out_the_heat_that_is_stored() {
    for (backend, steps) in
        BACKENDS.into_iter().flat_map(|backend| [1, 2, 7].map(|steps| (backend, steps)))
    {
        let mesh = Mesh::cube(2).unwrap();
        let bar = Diffusion::on(&mesh)
            .capacity(Everywhere, 5.0)
            .initial(Everywhere, |p: Point| 300.0 + p[0])
            .source(Everywhere, 10.0);
        let bar = bar
            .fixed("left", Datum::in_time(|_, t| 300.0 + 2.0 * t))
            .flux("right", 1.0)
            .refine(1)
            .backend(backend);
        let solution = run_to(&bar.tolerance(1e-13), 0.5, steps).solution().unwrap();
        assert_close(
            &["left", "right"].map(|side| solution.flux(side).unwrap()),
            &[1.0, -1.0],
            1e-7,
        );
    }
}

/// Closures, so that only the samples can find the switches.
#[test]
fn heat_is_kept_across_switches_and_pulses() {
    let mesh = Mesh::square(2).unwrap();
    type Factor = fn(f64) -> f64;
    let factors: [(Factor, f64, bool); 8] = [
        (|t| f64::from(t < 0.53), 0.53, true),
        (|t| f64::from(t >= 0.5), 1.5, true),
        (|t| t, 2.0, true),
        (|t| if t < 0.5 { t } else { 0.0 }, 0.125, true),
        (|t| (0.25 - (t - 1.03).abs()).max(0.0), 0.0625, true),
        (|t| f64::from(t < 0.02), 0.02, false),
        (|t| f64::from((t - 1.0).abs() < 0.03), 0.06, false),
        (|t| 1.0 + (20.0 * PI * t).sin(), 2.0, false),
    ];
    for (backend, (factor, heat, is_resolved)) in
        BACKENDS.into_iter().flat_map(|backend| factors.map(|own| (backend, own)))
    {
        let block = Diffusion::on(&mesh)
            .capacity(Everywhere, 4.0)
            .refine(1)
            .backend(backend)
            .tolerance(1e-11);
        let flux = block.clone().flux("left", Datum::from(1.0).times(factor));
        let source = block.source(Everywhere, Datum::in_time(move |p, t| 2.0 * p[0] * factor(t)));
        // A field is sampled too seldom to meet every period that a closure may hide.
        let sources = (heat < 2.0 || is_resolved).then_some((source, "source", 2e-3));
        for (problem, key, tolerance) in [(flux, "flux", 1e-7)].into_iter().chain(sources) {
            let run = run_to(&problem, 2.0, 20);
            let all = run.solution().unwrap().region(Everywhere).unwrap();
            assert_near(4.0 * named(&all, "mean")[0], heat, tolerance);
            let warnings = run.warnings().concat();
            assert!(
                if is_resolved { warnings.is_empty() } else { warnings.starts_with(key) },
                "{heat}: {warnings}"
            );
        }
    }
}

/// The body follows its surroundings within a step, so any ringing of the scheme would show.
#[test]
fn a_switch_does_not_ring_and_its_fluxes_add_up() {
    let mesh = Mesh::square(2).unwrap();
    let pulse = Datum::from(1.0).times(|t| f64::from(0.33 < t && t < 1.27));
    for capacity in [1e-6, 0.03, 1.0] {
        let block = Diffusion::on(&mesh).capacity(Everywhere, capacity).refine(2).tolerance(1e-11);
        let mut heated =
            block.clone().fixed("right", 0.0).flux("left", pulse.clone()).in_time(0.1).unwrap();
        let mut held = block.fixed("left", pulse.clone()).in_time(0.1).unwrap();
        let mut heat = 0.0;
        for _ in 0..20 {
            for run in [&mut heated, &mut held] {
                run.advance().unwrap();
                assert!(run.values().iter().all(|u| (-1e-3..1.001).contains(u)), "{}", run.time());
            }
            heat -= 0.1 * heated.solution().unwrap().flux("left").unwrap();
        }
        assert_near(heat, 0.94, 1e-7);
    }
}

#[test]
fn a_solution_linear_in_time_is_exact_under_growing_loads() {
    let u = |[x, y, _]: Point, t: f64| x * y + t * (1.0 + x * x);
    let mesh = Mesh::square(2).unwrap();
    let block =
        Diffusion::on(&mesh).capacity(Everywhere, 1.0).initial(Everywhere, move |p| u(p, 0.0));
    let block = block.source(Everywhere, Datum::in_time(|[x, _, _], t| 1.0 + x * x - 2.0 * t));
    let block =
        block.flux("left", |p: Point| -p[1]).flux("right", Datum::in_time(|p, t| p[1] + 2.0 * t));
    let insulated = block.clone().flux("bottom", |p: Point| -p[0]).flux("top", |p: Point| p[0]);
    for problem in [insulated, block.fixed(Everywhere, Datum::in_time(u))] {
        let run = run_to(&problem.order(2).refine(1).tolerance(1e-13), 1.0, 5);
        let error = run.solution().unwrap().integrate(|at| (at.value - u(at.point, 1.0)).powi(2));
        assert!(error < 1e-20 && run.warnings().is_empty(), "{error} {:?}", run.warnings());
    }
}

#[test]
fn the_order_stays_two_across_a_switch() {
    let mesh = Mesh::square(2).unwrap();
    let heater = Datum::from(1.0).times(|t| if t < 0.4 { t.cos() } else { 0.0 });
    let block = Diffusion::on(&mesh)
        .capacity(Everywhere, 1.0)
        .fixed("right", 0.0)
        .flux("left", heater)
        .tolerance(1e-13);
    let [a, b, c] = [40, 80, 160]
        .map(|steps| run_to(&block, 1.0, steps).solution().unwrap().at([0.0; 3]).unwrap().value);
    assert_close(&[((a - b) / (b - c)).log2()], &[2.0], 0.15);
}

#[test]
fn narrow_data_in_time_are_named_and_wide_ones_are_not() {
    let mesh = Mesh::square(4).unwrap();
    for width in [0.002, 0.2] {
        let spot = move |[x, y, _]: Point, t: f64| {
            (-((x - 2.0 * t + 0.8).hypot(y - 0.47) / width).powi(2)).exp()
        };
        let block = Diffusion::on(&mesh).capacity(Everywhere, 1.0).refine(2);
        for (key, problem) in [
            ("source", block.clone().source(Everywhere, Datum::in_time(spot))),
            ("initial", block.clone().initial(Everywhere, move |p| 300.0 - spot(p, 0.66))),
            (
                "value",
                block.fixed(
                    "top",
                    Datum::in_time(move |[x, _, z], t| 300.0 + spot([x, 0.47, z], t)),
                ),
            ),
        ] {
            let warnings = run_to(&problem, 0.8, 40).warnings().concat();
            let is_named =
                warnings.starts_with(key) && warnings.contains("narrower than the cells");
            assert!(if width < 0.1 { is_named } else { warnings.is_empty() }, "{key}: {warnings}");
        }
    }
}

#[cfg(feature = "cli")]
#[test]
fn an_expression_gives_its_heat_however_short_its_pulse() {
    let desk = crate::common::Desk::new();
    for (source, heat) in [
        ("1e9 * (t > 0.52) * (t < 0.52 + 1e-6)", 1e3),
        ("exp(-((t - 0.73) / 1e-7)^2)", 1e-7 * PI.sqrt()),
        ("2 * x * (10 * t - floor(10 * t) < 1e-4) + 0 * y", 1e-4),
        ("1 / sqrt(t)", 2.0),
    ] {
        desk.write(
            "a.toml",
            format!("mesh = 'square'\nregion.'*' = {{ capacity = 1, source = '{source}' }}"),
        );
        let report = desk.json("solve a.toml --time 1,0.125");
        assert_near(report["regions"]["*"]["mean"].as_f64().unwrap(), heat, 3e-3);
        assert!(report["warnings"].to_string().contains("shorten the step"), "{source}");
    }
}

#[test]
fn an_extrapolated_guess_saves_iterations() {
    let mesh = Mesh::cube(3).unwrap();
    let steady = Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).refine(3);
    let wanted = steady.build().unwrap().solve().unwrap().report().iterations;
    let mut run = run_to(&steady.capacity(Everywhere, 1.0), 0.05, 25);
    assert_eq!(run.summary().backend, Backend::Stencil);
    assert!(run.advance().unwrap().iterations + 2 <= wanted);
}

#[test]
fn bad_runs_are_refused_with_their_key() {
    let (mesh, rising) = (Mesh::square(2).unwrap(), || Datum::from(1.0).times(|t| 1.0 / (t - 0.2)));
    let plain = || Diffusion::on(&mesh).capacity(Everywhere, 1.0);
    assert_says(Diffusion::on(&mesh).in_time(0.1), "capacity: some region has none");
    assert_says(
        plain().capacity(Everywhere, |p: Point| p[0] - 0.5).in_time(0.1),
        "capacity on region",
    );
    assert_says(plain().in_time(0.0), "time: the step must be positive");
    assert_says(
        plain().source(Everywhere, rising()).build(),
        "source on region \"*\" depends on the time",
    );
    assert_says(
        plain().robin("left", rising()).in_time(0.1),
        "robin on boundary \"left\" depends on the time",
    );
    let mut run = run_to(&plain().fixed("left", rising()), 0.1, 1);
    assert_says(run.advance(), "at t = 0.2");
    assert_eq!(run.time(), 0.1);
}

#[cfg(feature = "cli")]
#[test]
fn a_case_gives_a_series_a_table_and_a_picture() {
    let desk = crate::common::Desk::new();
    let case = "mesh = 'square'\ntime = { end = 1, step = 0.03 }\nprobe.'a,b'.at = [1, 1]\n[region.domain]\ncapacity = 2\n";
    desk.write(
        "a.toml",
        format!(
            "{case}source = '-t * (1 + 0 * x) / -0.25'\n[boundary.left]\nflux = '0 * sin(x + t)'"
        ),
    );
    let report =
        desk.json("solve a.toml --output a&.pvd --interval 0.5 --csv a.csv --plot-series a.png");
    let times = report["times"].as_array().unwrap();
    assert!(times.len() == 34 && (times[33]["time"].as_f64().unwrap() - 1.0).abs() < 1e-12);
    assert_near(times[33]["probes"]["a,b"]["u"].as_f64().unwrap(), 1.0, 4e-3);
    let [series, table] =
        ["a&.pvd", "a.csv"].map(|name| std::fs::read_to_string(desk.path(name)).unwrap());
    assert!(
        series.matches("<DataSet").count() == 3
            && series.contains("a&amp;_0002.vtu")
            && desk.path("a&_0002.vtu").exists()
    );
    assert!(table.starts_with("time,\"probes.a,b.u\",") && table.lines().count() == 35, "{table}");
    assert!(desk.path("a.png").exists());
    for (flags, words) in [
        ("--time 1,-1", "step must be positive"),
        ("--time 1,1e-9", "limit of 100000"),
        ("--modes 2", "cannot go with time"),
        ("--interval 1", "ends in .pvd"),
    ] {
        desk.assert_refused(&format!("solve a.toml {flags}"), words);
    }
    desk.write("b.toml", "mesh = 'square'\nregion.domain.source = 't'")
        .assert_refused("solve b.toml", ":2: source has t");
}

/// As a tree, the report of these steps would take over 300 MB.
#[cfg(all(feature = "cli", target_os = "linux"))]
#[test]
fn a_long_report_fits_under_a_memory_cap_or_is_refused() {
    let desk = crate::common::Desk::new();
    let probes: String = (0..400).map(|k| format!("probe.p{k}.at = [0.5, 0.5]\n")).collect();
    desk.write(
        "a.toml",
        format!("mesh = 'square'\nregion.'*' = {{ capacity = 1, source = 1 }}\n{probes}"),
    );
    let run = |steps: u32| {
        let line = format!(
            "ulimit -d 150000; exec \"$0\" solve a.toml --time {steps},1 --threads 1 --json"
        );
        let mut shell = std::process::Command::new("sh");
        shell
            .args(["-c", &line, env!("CARGO_BIN_EXE_vcycle")])
            .current_dir(desk.path(""))
            .output()
            .unwrap()
    };
    let (fits, refused) = (run(500), run(100_000));
    assert!(fits.status.success(), "{}", String::from_utf8_lossy(&fits.stderr));
    assert_eq!(String::from_utf8_lossy(&fits.stdout).matches("\"p399\"").count(), 501);
    assert_eq!(refused.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&refused.stderr).contains("the report of 100000 steps"));
}

#[cfg(feature = "cli")]
#[test]
fn a_name_stays_text_in_a_picture() {
    let desk = crate::common::Desk::new();
    let case = "mesh = 'square'\ntime = { end = 1, step = 0.5 }\nregion.'*'.capacity = 1\n";
    desk.write("a.toml", format!("{case}probe.\"<a\\u0001\\uffff&\".at = [0.5, 0.5]"));
    desk.json("solve a.toml --plot-series a.svg");
    let picture = std::fs::read_to_string(desk.path("a.svg")).unwrap();
    assert!(picture.contains("&lt;a\u{fffd}\u{fffd}&amp;"));
}
