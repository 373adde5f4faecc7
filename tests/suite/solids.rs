//! Elasticity and piezoelectricity against manufactured solutions, and the surface wave against Stroh's.

use std::sync::Arc;

use vcycle::krylov::{Krylov, Method};
use vcycle::linalg::{Arena, Csr, Direct, Operator};
use vcycle::multigrid::Sweep;
use vcycle::saddle::{SaddlePoint, SchurCg, Splitting};
use vcycle::saw::{Saw, Surface, Transducer};
use vcycle::{
    Backend, Complex64, Crystal, Cut, Elasticity, Everywhere, Mesh, Piezo, Point, Relaxation,
    Scalar, Solution,
};

use crate::common::{assert_near, assert_says, product};

const VOIGT: [[usize; 3]; 3] = [[0, 5, 4], [5, 1, 3], [4, 3, 2]];

fn entry(i: usize, j: usize) -> f64 {
    ((i + 2) as f64 * (j + 2) as f64).sin()
}

type Table<const ROWS: usize, const COLUMNS: usize> = [[f64; COLUMNS]; ROWS];

/// A material with no symmetry, in SI sizes.
fn triclinic() -> (Table<6, 6>, Table<3, 6>, Table<3, 3>) {
    let definite = |i: usize, j: usize| 0.1 * entry(i, j) + f64::from(i == j);
    (
        std::array::from_fn(|i| std::array::from_fn(|j| 1e11 * definite(i, j))),
        std::array::from_fn(|i| std::array::from_fn(|j| entry(i + 7, j))),
        std::array::from_fn(|i| std::array::from_fn(|j| 1e-10 * definite(i, j))),
    )
}

/// The fields are `AMPLITUDES` times sin(k·x): three displacements, and the potential.
const AMPLITUDES: [f64; 4] = [1e-9, -2e-9, 1.5e-9, 40.0];

/// The force and the charge that hold those fields, over sin(k·x), in the material's axes.
fn sources(k: [f64; 3], u: [f64; 3], potential: f64) -> ([f64; 3], f64) {
    let ((c, e, epsilon), mut force, mut charge) = (triclinic(), [0.0; 3], 0.0);
    for (j, l) in (0..9).map(|n| (n / 3, n % 3)) {
        charge += epsilon[j][l] * k[j] * k[l] * potential;
        for i in 0..3 {
            charge -= e[l][VOIGT[i][j]] * k[j] * k[l] * u[i];
            force[i] += e[l][VOIGT[i][j]] * k[j] * k[l] * potential;
            force[i] +=
                (0..3).map(|m| c[VOIGT[i][j]][VOIGT[m][l]] * k[j] * k[l] * u[m]).sum::<f64>();
        }
    }
    (force, charge)
}

fn wave(k: [f64; 3]) -> impl Fn(Point) -> f64 + Copy {
    move |p| (k[0] * p[0] + k[1] * p[1] + k[2] * p[2] + 0.3).sin()
}

/// The L² errors of the displacement and of the potential.
fn errors<S: Scalar>(solution: &Solution<S>, k: [f64; 3], u: [f64; 3], potential: f64) -> [f64; 2] {
    let miss = |found: S, amplitude: f64, p| {
        (found - S::from_real(amplitude * wave(k)(p))).modulus().powi(2)
    };
    let displacement =
        solution.integrate(|s| (0..3).map(|i| miss(s.vector[i], u[i], s.point)).sum());
    [displacement, solution.integrate(|s| miss(s.value, potential, s.point))].map(f64::sqrt)
}

fn meshes() -> [(Mesh, [f64; 3]); 2] {
    [(Mesh::square(4).unwrap(), [2.0, 1.0, 0.0]), (Mesh::cube(2).unwrap(), [2.0, 1.0, -1.5])]
}

#[test]
fn piezoelectric_fields_converge_at_the_optimal_orders() {
    let ((c, e, epsilon), [x, y, z, potential], density) = (triclinic(), AMPLITUDES, 5e3);
    let (crystal, u) = (Crystal::new(c, e, epsilon, density).unwrap(), [x, y, z]);
    for ((mesh, k), order) in meshes().iter().flat_map(|mesh| [(mesh, 1), (mesh, 2)]) {
        // In a section, x, y and z are the material's axes 1, 3 and −2.
        let is_section = mesh.dim() == 2;
        let inside = |[x, y, z]: [f64; 3]| if is_section { [x, -z, y] } else { [x, y, z] };
        let ((force, charge), shape) = (sources(inside(*k), inside(u), potential), wave(*k));
        let force = if is_section { [force[0], force[2], -force[1]] } else { force };
        for frequency in if is_section { &[0.0, 2000.0][..] } else { &[100.0] } {
            let inertia = density * (std::f64::consts::TAU * frequency).powi(2);
            let problem = Piezo::harmonic_on(mesh, *frequency)
                .material(Everywhere, crystal)
                .source(Everywhere, move |p: Point| {
                    [0, 1, 2].map(|i| (force[i] - inertia * u[i]) * shape(p))
                })
                .space_charge(Everywhere, move |p: Point| charge * shape(p))
                .fixed(Everywhere, move |p: Point| u.map(|u| u * shape(p)))
                .potential(Everywhere, move |p: Point| potential * shape(p))
                .order(order)
                .tolerance(1e-10);
            let first = if is_section { 2 } else { 2 - order };
            let [coarse, fine] =
                [first + usize::from(!is_section), first + 1 + usize::from(!is_section)].map(
                    |refine| {
                        errors(
                            &problem.clone().refine(refine).build().unwrap().solve().unwrap(),
                            *k,
                            u,
                            potential,
                        )
                    },
                );
            let rates = [0, 1].map(|field| (coarse[field] / fine[field]).log2() - order as f64);
            assert!(
                rates.iter().all(|rate| (0.85..1.3).contains(rate)),
                "{k:?} P{order} {frequency}: {rates:?}"
            );
        }
    }
}

#[test]
fn elastic_displacements_converge_at_the_optimal_orders() {
    let (young, poisson) = (7.0, 0.3);
    let (mu, lambda) = (young / 2.6, young * poisson / (1.3 * 0.4));
    for ((mesh, k), order) in meshes().iter().flat_map(|mesh| [(mesh, 1), (mesh, 2)]) {
        let (u, shape) = ([1.0, -0.5, k[2]], wave(*k));
        let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
        let force =
            [0, 1, 2].map(|i| (mu * dot(*k, *k) + 2.0) * u[i] + (lambda + mu) * dot(*k, u) * k[i]);
        let problem = Elasticity::on(mesh)
            .young(Everywhere, young)
            .poisson_ratio(Everywhere, move |_: Point| poisson);
        let problem = problem
            .reaction(Everywhere, 2.0)
            .source(Everywhere, move |p: Point| force.map(|f| f * shape(p)));
        let problem = problem
            .fixed(Everywhere, move |p: Point| u.map(|u| u * shape(p)))
            .order(order)
            .tolerance(1e-10);
        let [coarse, fine] = [3 - order, 4 - order].map(|refine| {
            errors(&problem.clone().refine(refine).build().unwrap().solve().unwrap(), *k, u, 0.0)[0]
        });
        let rate = (coarse / fine).log2() - order as f64;
        assert!((0.85..1.3).contains(&rate), "{k:?} P{order}: {rate}");
    }
}

#[test]
fn a_floating_bar_stretches_without_rigid_motion() {
    let mesh = Mesh::cube(2).unwrap();
    let bar =
        Elasticity::on(&mesh).young(Everywhere, 10.0).poisson_ratio(Everywhere, 0.25).refine(2);
    let bar = bar.traction("top", [0.0, 0.0, 1.0]);
    let mut solver = bar.clone().traction("bottom", [0.0, 0.0, -1.0]).build().unwrap();
    let corner = solver.solve().unwrap().at([1.0, 0.0, 1.0]).unwrap().vector;
    corner
        .iter()
        .zip([-0.0125, 0.0125, 0.05])
        .for_each(|(&found, wanted)| assert_near(found, wanted, 1e-6));
    assert!(solver.warnings().is_empty());
    let mut pulled = bar.build().unwrap();
    assert!(
        pulled.warnings()[0].contains("do not balance")
            && pulled.solve().unwrap().report().projected
    );
}

#[test]
fn iteration_counts_level_off_for_elasticity_and_the_capillary_block() {
    let (cube, disk) = (Mesh::cube(2).unwrap(), Mesh::disk(2).unwrap());
    let count = |problem: &vcycle::Problem<Elasticity>, refine| {
        problem.clone().refine(refine).build().unwrap().solve().unwrap().report().iterations
    };
    let block = Elasticity::on(&cube).young(Everywhere, 1.0).poisson_ratio(Everywhere, 0.3);
    let block = block.fixed("left", [0.0; 3]).source(Everywhere, [0.0, 0.0, -1.0]);
    for problem in [block.clone(), block.smoother(Relaxation::Blocks(Sweep::Forward))] {
        let counts = [2, 3].map(|refine| count(&problem, refine));
        assert!(counts[1] <= counts[0] + 3 && counts[1] <= 25, "{counts:?}");
    }
    for tau in [1e-4, 1e-2, 1.0] {
        let step = Elasticity::on(&disk)
            .young(Everywhere, 2.0 * tau)
            .poisson_ratio(Everywhere, 0.0)
            .reaction(Everywhere, 1.0);
        let step = step
            .surface_diffusion(Everywhere, tau * tau)
            .traction(Everywhere, |[x, y, _]: Point| [x * x, x * y]);
        let counts = [4, 5].map(|refine| count(&step, refine));
        assert!(counts[1] <= counts[0] + 3 && counts[1] <= 25, "τ = {tau}: {counts:?}");
    }
}

#[test]
fn a_device_in_micrometres_is_the_same_as_in_metres() {
    let square = Mesh::square(4).unwrap();
    let cells: Vec<_> = square.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)).collect();
    let [metres, micrometres] = [1.0, 1e-6].map(|unit| {
        let side = 80e-6 / unit;
        let points: Vec<_> = square.points().iter().map(|p| p.map(|x| x * side)).collect();
        let mesh = Mesh::from_arrays(&points, &cells).boundary_where("bottom", |p| p[1] == 0.0);
        let mesh = mesh.boundary_where("top", |p| p[1] == side).build().unwrap();
        let problem = Piezo::harmonic_on(&mesh, 3e7)
            .length_unit(unit)
            .material(Everywhere, Crystal::lithium_niobate());
        let problem =
            problem.damping(Everywhere, 0.1).fixed("bottom", [0.0; 3]).potential("bottom", 1.0);
        let problem = problem
            .charge("top", 1e-5)
            .traction("top", [1e4, 0.0, 0.0])
            .source(Everywhere, [0.0, 1e8, 0.0]);
        let solution =
            problem.order(2).refine(2).tolerance(1e-11).build().unwrap().solve().unwrap();
        let sample = solution.at([0.3 * side, 0.7 * side, 0.0]).unwrap();
        [sample.value, sample.vector[0], sample.vector[2], solution.energy()]
    });
    metres
        .iter()
        .zip(micrometres)
        .for_each(|(a, b)| assert!((a - b).norm() < 1e-7 * a.norm(), "{a} {b}"));
}

#[test]
fn surface_waves_travel_at_the_stroh_velocities() {
    for (cut, surface, wanted) in
        [("128YX", Surface::Free, 3980.95), ("YZ", Surface::Metal, 3411.0)]
    {
        let saw = Saw::section(
            Crystal::lithium_niobate(),
            0.6e-3,
            0.16e-3,
            Transducer::new(0.1e-3, 0.2e-3, 36e-6),
        );
        let device = saw.cut(Cut::named(cut).unwrap()).surface(surface).build(&[1e8]).unwrap();
        let wave = device.solve(1e8).unwrap();
        assert_near(wave.velocity, wanted, 0.005);
        assert!(wave.reflection < 0.02, "{wave:?}");
        assert!((0.4..1.5).contains(&(wave.penetration_depth.unwrap() * 1e8 / wanted)), "{wave:?}");
        // The fingers radiate, and are mostly a capacitor.
        assert!(wave.admittance.re > 0.0 && wave.admittance.im < 0.0 && wave.fit > 0.9, "{wave:?}");
    }
}

#[test]
fn shifted_cycles_give_the_field_of_a_direct_solve() {
    let mesh = Mesh::cube(3).unwrap();
    let body = Piezo::harmonic_on(&mesh, 6.5e3)
        .material(Everywhere, Crystal::lithium_niobate())
        .cut(Everywhere, Cut::named("128YX").unwrap());
    let body = body
        .damping(Everywhere, 0.1)
        .fixed("bottom", [0.0; 3])
        .potential("left", 0.0)
        .potential("right", 1.0)
        .order(2)
        .refine(2);
    let [shifted, direct] = [Backend::Stencil, Backend::Sparse]
        .map(|backend| body.clone().backend(backend).build().unwrap().solve().unwrap());
    for point in [[0.3, 0.4, 1.0], [0.8, 0.1, 0.5], [0.5, 0.9, 0.2]] {
        let [found, wanted] = [&shifted, &direct].map(|solution| solution.at(point).unwrap());
        let size = wanted.vector.iter().map(|part| part.norm()).fold(0.0, f64::max);
        assert!(
            (0..3).all(|k| (found.vector[k] - wanted.vector[k]).norm() < 1e-5 * size),
            "{found:?} {wanted:?}"
        );
        assert!((found.value - wanted.value).norm() < 1e-5);
    }
}

#[test]
fn a_small_plate_carries_a_surface_wave() {
    let saw = Saw::plate(
        Crystal::lithium_niobate(),
        [0.3e-3, 0.1e-3, 0.1e-3],
        Transducer::new(0.05e-3, 0.1e-3, 40e-6),
    );
    let wave = saw.cut(Cut::named("128YX").unwrap()).build(&[1e8]).unwrap().solve(1e8).unwrap();
    assert!(wave.is_shifted && wave.solution.report().iterations < 10, "{wave:?}");
    assert_near(wave.velocity, 3981.0, 0.04);
}

#[test]
fn saddle_point_methods_solve_a_hosts_complex_blocks() {
    let block = |rows, columns, entry: &dyn Fn(usize, usize) -> Complex64| {
        let entries = (0..rows * columns)
            .map(|k| (k / columns, k % columns, entry(k / columns, k % columns)));
        Arc::new(Csr::from_triplets(rows, columns, entries).unwrap())
    };
    let definite =
        |i: usize, j: usize| Complex64::from(0.2 * entry(i, j) + 2.0 * f64::from(i == j));
    let coupling = |i: usize, j: usize| Complex64::new(entry(i + 3, j), entry(i, j + 5));
    let (a, c) = (block(9, 9, &definite), block(4, 4, &definite));
    let (b, adjoint) = (block(9, 4, &coupling), block(4, 9, &|i, j| coupling(j, i).conj()));
    let inverses =
        [&a, &c].map(|block| Arc::new(Direct::new(block).unwrap()) as Arc<dyn Operator<Complex64>>);
    assert_says(
        SaddlePoint::new(a.clone(), adjoint.clone(), b.clone(), c.clone()),
        "B: has 4 entries",
    );
    let system = SaddlePoint::new(a, b, adjoint, c).unwrap();
    let wanted: Vec<_> = (0..13).map(|i| coupling(i, 1)).collect();
    let (rhs, mut found) = (product(&system, &wanted), vec![vec![Complex64::ZERO; 13]; 4]);
    let schur = SchurCg::new(system.clone(), inverses.clone(), Krylov::default()).unwrap();
    schur.solve(&rhs, &mut found[0], Arena::new(schur.workspace()).unwrap().workspace()).unwrap();
    let runs = [
        (Method::Gmres, Splitting::Triangular),
        (Method::BiCgStab, Splitting::Diagonal),
        (Method::Minres, Splitting::Diagonal),
    ];
    for ((method, shape), x) in runs.into_iter().zip(&mut found[1..]) {
        let (krylov, inverse) =
            (Krylov::new(method), system.preconditioner(inverses.clone(), shape).unwrap());
        krylov
            .solve(
                &system,
                &*inverse,
                &rhs,
                x,
                Arena::new(krylov.workspace(&system, &*inverse)).unwrap().workspace(),
            )
            .unwrap();
    }
    assert!(found.iter().all(|x| x.iter().zip(&wanted).all(|(a, b)| (a - b).norm() < 1e-6)));
}

#[test]
fn bad_materials_and_devices_are_refused_by_name() {
    let (mesh, (c, e, epsilon)) = (Mesh::square(2).unwrap(), triclinic());
    let body = Elasticity::on(&mesh).young(Everywhere, 1.0);
    assert_says(body.build(), "poisson_ratio: some region has none");
    assert_says(body.clone().poisson_ratio(Everywhere, 0.5).build(), "below 0.5");
    assert_says(
        body.clone().stiffness(Everywhere, c.map(|row| row.map(|c| -c))).build(),
        "positive definite",
    );
    assert_says(
        body.poisson_ratio(Everywhere, 0.0).source(Everywhere, [0.0, 0.0, 1.0]).build(),
        "out of the plane",
    );
    let mut lopsided = c;
    lopsided[0][1] *= 2.0;
    assert_says(Crystal::new(lopsided, e, epsilon, 1.0), "stiffness: must be symmetric");
    assert_says(Cut::named("diagonal"), "cut: \"diagonal\" is unknown");
    let (crystal, fingers) = (Crystal::lithium_niobate(), Transducer::new(0.2e-3, 0.4e-3, 40e-6));
    assert_says(Saw::section(crystal, 0.3e-3, 0.2e-3, fingers).build(&[1e8]), "not on the plate");
    assert_says(Saw::plate(crystal, [12e-3, 6e-3, 6e-3], fingers).build(&[1e8]), "needs about");
    let coarse =
        Saw::section(crystal, 1.2e-3, 0.2e-3, fingers).cells_per_wavelength(3.0).build(&[1e8]);
    assert!(coarse.unwrap().warnings()[0].contains("3 cells per wavelength"));
}
