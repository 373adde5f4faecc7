//! Values at points: the search for the cell, and `[probe.NAME]`.

use vcycle::{CurlCurl, Diffusion, Everywhere, Mesh, Point};

use crate::common::{BACKENDS, assert_says, bundled, named};

/// Points of the unit cube, many of them on faces, edges and corners of cells and of the cube.
fn points(dim: usize) -> impl Iterator<Item = Point> {
    const LINES: [f64; 8] = [0.0, 0.031, 0.125, 0.3337, 0.5, 0.6181, 0.97, 1.0];
    (0..8usize.pow(dim as u32)).map(|k| [k % 8, k / 8 % 8, k / 64].map(|i| LINES[i]))
}

#[track_caller]
fn assert_close(found: &[f64], wanted: &[f64]) {
    crate::common::assert_close(found, wanted, 1e-7);
}

#[test]
fn quadratic_elements_give_a_quadratic_at_every_point() {
    let u = |[x, y, z]: Point| x * x - y * y + x * z;
    for (mesh, backend) in
        [Mesh::square(3), Mesh::cube(2)].iter().flat_map(|m| BACKENDS.map(|b| (m, b)))
    {
        let mesh = mesh.as_ref().unwrap();
        let problem = Diffusion::on(mesh).coefficient(Everywhere, 3.0).fixed(Everywhere, u);
        let problem = problem.order(2).refine(2).backend(backend).tolerance(1e-12);
        let solution = problem.build().unwrap().solve().unwrap();
        for point @ [x, y, z] in points(mesh.dim()) {
            let gradient = [2.0 * x + z, -2.0 * y, if mesh.dim() == 3 { x } else { 0.0 }];
            let found = solution.probe(point).unwrap();
            assert_close(named(&found, "u"), &[u(point)]);
            assert_close(named(&found, "gradient"), &gradient);
            assert_close(named(&found, "flux"), &gradient.map(|slope| -3.0 * slope));
            assert_close(&[solution.at(point).unwrap().value], &[u(point)]);
        }
        assert!(solution.at([1.0 + 1e-7, 0.5, 0.0]).is_none());
        assert!(solution.at([f64::NAN, 0.5, 0.0]).is_none());
    }
}

/// A neighbouring cell's function would extrapolate to another value.
#[test]
fn the_search_finds_the_cell_that_a_visit_of_all_cells_does() {
    for (mesh, backend) in
        ["plate2d", "bracket3d"].into_iter().flat_map(|m| BACKENDS.map(|b| (m, b)))
    {
        let mesh = bundled(mesh);
        let problem = Diffusion::on(&mesh).reaction(Everywhere, 1.0).backend(backend);
        let solver = problem.refine(5 - mesh.dim()).build().unwrap();
        let noise: Vec<_> = (0..solver.rhs().len()).map(|k| (k as f64).sin()).collect();
        let (solution, count) = (solver.solution(&noise).unwrap(), std::cell::Cell::new(0));
        solution.integrate(|sample| {
            if count.replace(count.get() + 1) % 101 == 0 {
                assert_close(&[solution.at(sample.point).unwrap().value], &[sample.value]);
            }
            0.0
        });
    }
}

#[test]
fn edge_elements_give_a_rotation_at_every_point() {
    let (mesh, e) = (Mesh::cube(2).unwrap(), |[x, y, _]: Point| [-y, x, 2.0]);
    for backend in BACKENDS {
        let problem = CurlCurl::on(&mesh).reaction(Everywhere, 1.0).source(Everywhere, e);
        let problem = problem.fixed(Everywhere, e).refine(2).backend(backend).tolerance(1e-12);
        let solution = problem.build().unwrap().solve().unwrap();
        for point @ [x, y, _] in points(3) {
            let found = solution.probe(point).unwrap();
            assert_close(named(&found, "E"), &e(point));
            assert_close(named(&found, "curl_E"), &[0.0, 0.0, 2.0]);
            assert_close(named(&found, "magnitude"), &[x.hypot(y).hypot(2.0)]);
        }
    }
}

#[test]
fn a_probe_may_lie_on_a_declared_shape_but_not_beyond_it() {
    for mesh in [Mesh::disk(2).unwrap(), Mesh::ball(2).unwrap()] {
        let problem = Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 5.0);
        let solution = problem.refine(1).build().unwrap().solve().unwrap();
        for k in 0..40 {
            let (sin, cos) = f64::from(k).sin_cos();
            let z = if mesh.dim() == 3 { f64::from(k) / 40.0 } else { 0.0 };
            let point = [cos * (1.0 - z * z).sqrt(), sin * (1.0 - z * z).sqrt(), z];
            assert_close(named(&solution.probe(point).unwrap(), "u"), &[5.0]);
            assert_says(solution.probe(point.map(|x| x * 1.0001)), "outside the mesh");
        }
    }
}

#[cfg(feature = "cli")]
mod case_files {
    use super::assert_close;
    use crate::common::Desk;

    const ROD: &str = "mesh = 'square'\nregion.'*'.diffusion = [[2, 1], [1, 3]]\n";

    fn numbers(value: &serde_json::Value) -> Vec<f64> {
        let list = value.as_array().cloned().unwrap_or_else(|| vec![value.clone()]);
        list.iter().map(|number| number.as_f64().unwrap()).collect()
    }

    #[test]
    fn probes_are_reported_under_their_names() {
        let desk = Desk::new();
        let value = "boundary.'*'.value = { re = 'x', im = '2 * y' }";
        desk.write("a.toml", format!("{ROD}{value}\n[probe.'1e3 \"A\"']\nat = [1.0000001, 0.3]"));
        for flags in ["--refine 3", "--adapt 200"] {
            let report = desk.json(&format!("solve a.toml --tolerance 1e-12 {flags}"));
            let probe = &report["probes"]["1e3 \"A\""];
            assert_close(&[numbers(&probe["u"]), numbers(&probe["u_imag"])].concat(), &[1.0, 0.6]);
            assert_close(&numbers(&probe["flux"]), &[-2.0, -1.0, 0.0]);
            assert_close(&numbers(&probe["flux_imag"]), &[-2.0, -6.0, 0.0]);
        }
        let summary = desk.run("solve a.toml").1;
        assert!(summary.contains("probe \"1e3") && summary.contains("gradient_imag"), "{summary}");
    }

    #[test]
    fn each_problem_has_its_own_quantities() {
        let (desk, probe) = (Desk::new(), "mesh = 'square'\nprobe.P.at = [0.3, 1]");
        let report = |case: &str| {
            desk.write("a.toml", format!("{probe}\n{case}")).json("solve a.toml")["probes"]["P"]
                .clone()
        };
        let plate = report("problem = 'biharmonic'\nregion.'*' = { reaction = 2, source = 1 }");
        assert_close(&numbers(&plate["u"]), &[0.5]);
        assert!(plate["gradient"].is_array() && plate["flux"].is_null());
        let held = "boundary.'*' = { value = [1, 2], potential = 7 }";
        let crystal = report(&format!("problem = 'piezo'\nregion.'*'.material = 'LiNbO3'\n{held}"));
        assert_close(&numbers(&crystal["displacement"]), &[1.0, 2.0, 0.0]);
        assert_close(&numbers(&crystal["potential"]), &[7.0]);
    }

    #[test]
    fn bad_probes_are_refused_with_their_line() {
        let desk = Desk::new();
        for (table, words) in [
            (
                "[probe.far]\nat = [1.25, 0.5]",
                ":4: probe \"far\": (1.25, 0.5, 0.0) lies 2.500e-1 outside",
            ),
            ("[probe.up]\nat = [0.5, 0.5, 2]", "lies 2.000e0 outside"),
            ("[probe.P]\nat = [1e300, 0]", "no finite distance"),
            ("[probe.P]\nat = [1]", ":4: at must be a list"),
            ("[probe.P]\npoint = [1, 1]", ":4: unknown key"),
            ("[probe.P]", ":3: probe \"P\" needs at"),
            ("[probe]\nat = [1, 1]", "needs a name"),
        ] {
            desk.write("a.toml", format!("{ROD}{table}")).assert_refused("solve a.toml", words);
        }
        desk.write("a.toml", "mesh = 'cube'\nprobe.P.at = [0, 0]");
        desk.assert_refused("solve a.toml", "needs x, y and z");
    }
}
