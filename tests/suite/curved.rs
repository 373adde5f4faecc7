//! The curved geometry: second-order files, and isoparametric elements.

use vcycle::{
    Biharmonic, Diffusion, Elasticity, Everywhere, Geometry, Goal, Mesh, Point, Solution,
};

use crate::common::{assert_near, assert_says};

fn curved(name: &str) -> Mesh {
    let mesh = Mesh::read_gmsh(format!("tests/fixtures/curved/{name}.msh")).unwrap();
    mesh.with_geometry(Geometry::Curved).unwrap()
}

/// It is harmonic, so its own boundary values give it on any body.
fn exact([x, y, z]: Point) -> f64 {
    x.exp() * y.sin() + z
}

fn error(solution: &Solution) -> f64 {
    solution.integrate(|at| (at.value - exact(at.point)).powi(2)).sqrt()
}

fn solved(mesh: &Mesh, order: usize, refine: usize) -> Solution {
    let problem = Diffusion::on(mesh).fixed(Everywhere, exact).order(order).refine(refine);
    problem.tolerance(1e-11).build().unwrap().solve().unwrap()
}

/// The measures are Gmsh's, from `make.py` beside the meshes.
#[test]
fn refinement_and_writing_keep_the_measure_of_the_map() {
    for (name, measure) in [("disc", 3.140060305378222), ("ball", 4.150977803949685)] {
        let (mesh, folder) = (curved(name), tempfile::tempdir().unwrap());
        assert!(mesh.warnings().is_empty());
        let all = |mesh: Mesh| mesh.bisected(&(0..mesh.cells().len()).collect::<Vec<_>>()).unwrap();
        let fine = all(all(mesh.bisected(&[0, 7]).unwrap())).refined(1).unwrap();
        fine.write_gmsh(folder.path().join("fine.msh")).unwrap();
        let read = Mesh::read_gmsh(folder.path().join("fine.msh")).unwrap();
        for mesh in [&mesh, &fine, &read.with_geometry(Geometry::Curved).unwrap()] {
            assert_near(mesh.measure(), measure, 1e-10);
        }
        assert_near(solved(&mesh, 2, 1).integrate(|_| 1.0), measure, 1e-10);
    }
}

#[test]
fn elements_keep_their_order_on_a_file_s_cells() {
    for (name, refine) in [("disc", 3), ("ball", 2)] {
        for order in [1, 2] {
            let [a, b] = [refine, refine + 1].map(|k| error(&solved(&curved(name), order, k)));
            assert!((a / b).log2() > order as f64 + 0.8);
        }
    }
}

#[test]
fn quadratic_elements_reach_order_three_on_a_declared_circle() {
    let mesh = Mesh::disk(2).unwrap().with_geometry(Geometry::Curved).unwrap();
    let [a, b] = [2, 3].map(|refine| {
        // u = (1 − r²)/4 has ∂ₙu + u = −1/2 on the unit circle alone.
        let problem = Diffusion::on(&mesh).source(Everywhere, 1.0).robin(Everywhere, 1.0);
        let problem = problem.flux(Everywhere, -0.5).order(2).refine(refine).tolerance(1e-11);
        let u = |[x, y, _]: Point| (1.0 - x * x - y * y) / 4.0;
        let solution = problem.build().unwrap().solve().unwrap();
        solution.integrate(|at| (at.value - u(at.point)).powi(2)).sqrt()
    });
    assert!((a / b).log2() > 2.8);
}

#[test]
fn the_estimate_and_the_error_fall_at_the_best_rate() {
    let mesh = curved("disc");
    let mut run = Diffusion::on(&mesh).fixed(Everywhere, exact).order(2).adaptive().unwrap();
    let [a, b] = [500, 8000].map(|unknowns| {
        run.adapt(&Goal::unknowns(unknowns)).unwrap();
        let eta = run.indicators().iter().map(|eta| eta * eta).sum::<f64>().sqrt();
        [run.solution().values().len() as f64, eta, error(run.solution())]
    });
    let rate = |k: usize| (a[k] / b[k]).ln() / (b[0] / a[0]).ln();
    assert!(rate(1) > 0.9 && rate(2) > 1.3);
}

#[test]
fn a_solid_has_the_uniform_strain_of_its_boundary() {
    // The stiffness's rule is exact for this in 2D, and of the element's order in 3D.
    for (name, allowed) in [("disc", 1e-8), ("ball", 1e-2)] {
        let (mesh, stretch) = (curved(name), |[x, y, _]: Point| [x + 2.0 * y, -y, 0.0]);
        let problem = Elasticity::on(&mesh).young(Everywhere, 1.0).poisson_ratio(Everywhere, 0.3);
        let problem = problem.fixed(Everywhere, stretch).order(2).refine(1).tolerance(1e-11);
        let solution = problem.build().unwrap().solve().unwrap();
        let miss = solution.integrate(|at| (at.strain[0][1] - 1.0).powi(2)).sqrt();
        assert!(miss < allowed);
    }
}

#[test]
fn points_between_a_chord_and_its_curve_are_found() {
    let mesh = curved("disc");
    let [linear, quadratic] = [1, 2].map(|order| solved(&mesh, order, 2));
    for (sin, cos) in (0..100).map(|k| f64::from(k).sin_cos()) {
        let at = |radius: f64| [radius * cos, radius * sin, 0.0];
        assert!((quadratic.at(at(0.999)).unwrap().value - exact(at(0.999))).abs() < 2e-3);
        assert!(quadratic.at(at(1.001)).is_none());
        for solution in [&linear, &quadratic] {
            assert!((solution.probe(at(1.0)).unwrap()[0].real()[0] - exact(at(1.0))).abs() < 0.05);
            assert_says(solution.probe(at(1.02)), "outside the mesh");
        }
    }
}

#[test]
fn what_cannot_be_curved_is_refused() {
    let triangle = |y: f64| {
        let text = format!(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n7\n9 5 5 0\n1 0 0 0\n2 1 0 0\n3 0 1 0\n\
             4 0.5 {y} 0\n5 0.5 0.5 0\n6 0 0.5 0\n$EndNodes\n$Elements\n1\n42 9 0 1 2 3 4 5 6\n$EndElements\n"
        );
        Mesh::parse_gmsh(text.as_bytes(), "one.msh").unwrap()
    };
    // The Jacobian at the second corner is 1 − 4y.
    assert_near(triangle(0.24).with_geometry(Geometry::Curved).unwrap().measure(), 0.34, 1e-12);
    let words = "element 42 of one.msh turns inside out at (1.0, 0.0, 0.0)";
    assert_says(triangle(0.26).with_geometry(Geometry::Curved), words);
    assert_says(triangle(0.1).refined(1).unwrap().with_geometry(Geometry::Curved), "dropped");
    assert_says(Biharmonic::on(&curved("disc")).build(), "no curved elements");
}
