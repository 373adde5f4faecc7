//! The papers' theorems and tables.

use std::sync::Arc;

use proptest::prelude::*;
use vcycle::linalg::{Csr, Direct, Workspace};
use vcycle::multigrid::{GaussSeidel, Polynomial, Smoother, Start, Sweep};
use vcycle::saddle::Splitting;
use vcycle::verify::{self, Assumption, Depth, Schwarz};
use vcycle::{Adaptive, CurlCurl, Diffusion, Everywhere, Goal, Mesh, Relaxation};

use crate::common::{assert_near, assert_says, product, seeded};

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn the_contraction_stays_under_the_bound_of_theorem_one(
        (shape, refine) in prop::sample::select(&[("square", 2), ("square", 3), ("lshape", 2), ("cube", 1), ("cube", 2)][..]),
        (stretch, shear) in (0.5..2.0f64, -0.5..0.5f64),
        mass in prop::option::of(-3.0..3.0f64),
        (bulk, surface) in (-2.0..2.0f64, prop::option::of(-4.0..4.0f64)),
    ) {
        let regular = Mesh::shape(shape, 1).unwrap();
        let points: Vec<_> = regular.points().iter().map(|&[x, y, z]| [stretch * x + shear * y, y, z]).collect();
        let cells: Vec<_> = regular.cells().flatten().map(|&vertex| vertex as usize).collect();
        let mesh = match regular.dim() {
            2 => Mesh::from_arrays(&points, cells.as_chunks::<3>().0),
            _ => Mesh::from_arrays(&points, cells.as_chunks::<4>().0),
        };
        let alpha = [mass, Some(bulk), surface].map(|exponent| exponent.map_or(0.0, |e| 10f64.powf(e)));
        let theory = verify::surface_theory(&mesh.build().unwrap(), refine, alpha).unwrap();
        prop_assert!(0.0 < theory.omega && theory.omega <= 1.0 && theory.theta < 1.0 + 1e-6, "{:?}", theory);
        prop_assert!(0.0 < theory.contraction && theory.contraction < theory.bound && theory.bound < 1.0, "{:?}", theory);
    }
}

#[test]
fn the_constants_level_off_and_the_contraction_is_the_published_one() {
    let square = Mesh::square(4).unwrap();
    let [coarse, fine] =
        [1, 2].map(|refine| verify::surface_theory(&square, refine, [0.0, 1.0, 0.1]).unwrap());
    assert_near(1.0 / (1.0 - fine.contraction), 1.167, 1e-3);
    for (before, after) in [
        (coarse.c_a, fine.c_a),
        (coarse.c_cs, fine.c_cs),
        (coarse.extension_norm, fine.extension_norm),
    ] {
        assert_near(after, before, 0.2);
    }
    assert_says(verify::surface_theory(&square, 9, [0.0, 1.0, 1.0]), "at most 1500 vertices");
    assert_says(verify::surface_theory(&square, 1, [0.0, 1.0, -1.0]), "must not be negative");
}

#[test]
fn the_spectrum_of_a_singular_system_leaves_out_its_kernel() {
    let square = Mesh::square(4).unwrap();
    let problem =
        Diffusion::on(&square).surface_diffusion(Everywhere, 1.0).smoother(Relaxation::Jacobi);
    let spectrum = problem
        .precision(vcycle::Precision::Double)
        .refine(2)
        .build()
        .unwrap()
        .spectrum(100)
        .unwrap();
    assert!(spectrum.smallest > 0.5 && spectrum.largest < 1.0 + 1e-9, "{spectrum:?}");
}

#[test]
fn the_tables_of_bonito_and_pasciak_are_reproduced() {
    let rows = verify::bonito_pasciak(Depth::Quick).unwrap().rows;
    assert_eq!(rows.len(), 36);
    for row in rows {
        let is_close = match ["table", "n", "alpha2"].map(|key| row.key(key)) {
            ["3", ..] => 1.05 < row.computed && row.computed < row.published,
            ["1", "32", "1"] => (row.computed - 1.193).abs() < 0.003,
            _ => (row.computed - row.published).abs() < 0.003,
        };
        assert!(is_close, "{row:?}");
    }
}

#[test]
fn the_tables_of_brenner_gu_and_sung_are_reproduced() {
    let rows = verify::brenner_gu_sung(Depth::Quick).unwrap().rows;
    assert_eq!(rows.len(), 255 + 8);
    for row in &rows {
        let allowed = match (row.key("table").parse::<usize>(), row.key("k")) {
            (Err(_), _) => continue,
            (_, "1" | "2" | "3") => 0.08,
            (Ok(table), _) => [0.06, 0.025, 0.04, 0.025, 0.02][table - 1],
        };
        assert!((row.computed - row.published).abs() <= allowed, "{row:?}");
    }
    let flops: Vec<_> = rows.iter().filter(|row| row.key("table") == "text_flops").collect();
    assert!(flops.chunks(2).all(|pair| 1.5 * pair[0].computed < pair[1].computed), "{flops:?}");
}

#[test]
fn the_counts_of_hoppe_xu_and_chen_double_unless_a_preconditioner_levels_them_off() {
    let rows = verify::hoppe_xu_chen(Depth::Quick).unwrap();
    assert!(rows.iter().all(|row| row.converged), "{rows:?}");
    for method in ["schur-cg", "bicgstab", "gmres"] {
        let [plain, bpx, multigrid] = ["none", "bpx", "multigrid"].map(|preconditioner| {
            let wanted = (method, preconditioner, Splitting::Triangular);
            let rows = rows.iter().filter(|r| (r.method, r.preconditioner, r.splitting) == wanted);
            rows.map(|row| row.iterations as f64).collect::<Vec<_>>()
        });
        let counts = format!("{method}: {plain:?}, {bpx:?}, {multigrid:?}");
        assert_eq!([plain.len(), bpx.len(), multigrid.len()], [3, 5, 5], "{counts}");
        assert!(plain.windows(2).all(|pair| pair[1] > 1.7 * pair[0]), "{counts}");
        // The paper's counts with BPX grow by 8 to 18 % from level 5 to level 6.
        assert!(bpx[4] < 1.2 * bpx[3] && 5.0 * bpx[2] < plain[2], "{counts}");
        assert!(multigrid.iter().all(|&count| count <= multigrid[0] + 3.0), "{counts}");
        assert!(3.0 * multigrid[4] < bpx[4], "{counts}");
    }
    // Its GMRES counts are probably restart cycles.
    let comparable = rows.iter().filter(|row| {
        row.preconditioner == "bpx"
            && row.method != "gmres"
            && row.splitting == Splitting::Triangular
    });
    let pairs: Vec<_> =
        comparable.filter_map(|row| Some((row.iterations, row.published?))).collect();
    assert_eq!(pairs.len(), 4);
    for (ours, published) in pairs {
        assert_near(ours as f64, published as f64, 0.25);
    }
}

fn random_hierarchy(shape: &str, rounds: &[Vec<f64>]) -> Adaptive {
    let mesh = Mesh::shape(shape, if shape == "square" { 3 } else { 1 }).unwrap();
    let mut run = Diffusion::on(&mesh)
        .reaction(Everywhere, 0.1)
        .fixed(if shape == "square" { "left" } else { "notch" }, 0.0)
        .adaptive()
        .unwrap();
    for marks in rounds {
        let cells = run.mesh().cells().len() as f64;
        run.refine(&marks.iter().map(|mark| (mark * cells) as usize).collect::<Vec<_>>()).unwrap();
    }
    run
}

fn jacobi(run: &Adaptive, damping: f64) -> Schwarz {
    let smoother = |matrix: Arc<Csr<f64>>| {
        Ok(Arc::new(Polynomial::jacobi(matrix.clone(), matrix.diagonal(), damping, 1)?) as _)
    };
    verify::schwarz_with(run, smoother).unwrap()
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn local_smoothers_meet_the_assumptions_unless_over_relaxed(
        shape in prop::sample::select(&["square", "lshape", "fichera"][..]),
        rounds in prop::collection::vec(prop::collection::vec(0.0..1.0f64, 1..6), 2..6),
    ) {
        let run = random_hierarchy(shape, &rounds);
        for found in [verify::schwarz(&run).unwrap(), jacobi(&run, 0.5)] {
            prop_assert!(found.broken.is_none() && found.omega < 2.0 && found.c2 >= 1.0 - 1e-6, "{:?}", found);
            prop_assert!(0.0 < found.contraction && found.contraction < found.bound && found.bound < 1.0, "{:?}", found);
        }
        prop_assert_eq!(jacobi(&run, 2.1).broken, Some(Assumption::A1));
    }
}

#[test]
fn the_constants_of_exact_and_idle_smoothers_are_known() {
    struct Exact(Direct);
    impl Smoother<f64> for Exact {
        fn presmooth(&self, b: &[f64], x: &mut [f64], _: Start, _: &mut Workspace) {
            x.copy_from_slice(&product(&self.0, b));
        }
    }
    // Every cell is halved twice, so the fine level is the whole space, and T₀ + T₁ = P₀ + I.
    let run =
        random_hierarchy("square", &[(0..18).map(|cell| (f64::from(cell) + 0.5) / 18.0).collect()]);
    let found =
        verify::schwarz_with(&run, |matrix| Ok(Arc::new(Exact(Direct::new(&matrix)?)))).unwrap();
    [found.omega, found.c0, found.c1, found.c2]
        .into_iter()
        .for_each(|constant| assert_near(constant, 1.0, 1e-8));
    assert!(found.contraction < 1e-12);
    assert_eq!(
        [0.0, -0.5].map(|damping| jacobi(&run, damping).broken),
        [Some(Assumption::A2), Some(Assumption::A1)]
    );
}

#[test]
fn the_constants_from_the_operators_are_those_from_dense_matrices() {
    let (plane, solid) = (Mesh::lshape(2).unwrap(), Mesh::fichera(1).unwrap());
    let nodes = Diffusion::on(&plane).source(Everywhere, 1.0).fixed(Everywhere, 0.0);
    let edges = CurlCurl::on(&solid)
        .reaction(Everywhere, 1.0)
        .source(Everywhere, [1.0; 3])
        .fixed(Everywhere, [0.0; 3]);
    for mut run in
        [nodes.clone().adaptive(), nodes.refine(1).adaptive(), edges.adaptive()].map(Result::unwrap)
    {
        while run.step(&Goal::unknowns(500)).unwrap().is_none() {}
        let dense = verify::schwarz_with(&run, |matrix| {
            Ok(Arc::new(GaussSeidel::new(matrix, Sweep::Forward, 1)?))
        });
        let [found, wanted] = [verify::schwarz(&run), dense]
            .map(Result::unwrap)
            .map(|own| [own.omega, own.c0, own.c1, own.c2, own.contraction]);
        assert!((0..5).all(|k| (found[k] / wanted[k] - 1.0).abs() < 3e-3), "{found:?} {wanted:?}");
    }
}
