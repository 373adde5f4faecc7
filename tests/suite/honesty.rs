//! Random contrasts, offsets, penalties, units and supports, over all problems. Each solve agrees
//! everywhere with one in extended precision, or ends in an error.

use std::cell::Cell;
use std::f64::consts::TAU;

use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use vcycle::krylov::Method;
use vcycle::linalg::Csr;
use vcycle::{
    Aggregation, Backend, Biharmonic, Complex64, Crystal, CurlCurl, Diffusion, Elasticity, Error,
    Everywhere, Goal, Maxwell, Mesh, Piezo, Point, Report, Solution,
};

use crate::common::{BACKENDS, product, seeded};
use crate::precise::{Cells, System, number};

/// Numbers in [0, 1) that one case is drawn from.
struct Dice(std::vec::IntoIter<f64>);

impl Dice {
    fn roll(&mut self) -> f64 {
        self.0.next().unwrap()
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[(self.roll() * choices.len() as f64) as usize]
    }

    /// Ten to a power in this range.
    fn power(&mut self, low: f64, high: f64) -> f64 {
        10f64.powf(low + (high - low) * self.roll())
    }

    /// The same, or as often 0.
    fn maybe(&mut self, low: f64, high: f64) -> f64 {
        self.power(low, high) * self.pick(&[0.0, 1.0])
    }
}

/// Runs so many cases. An error is honest too, but at most a fifth may end in one.
fn draw(cases: u32, case: impl Fn(&mut Dice) -> vcycle::Result<()>) {
    let cases = std::env::var("HONESTY_CASES").map_or(cases, |more| more.parse().unwrap());
    let (failed, dice) = (Cell::new(0), prop::collection::vec(0.0..1.0f64, 40).no_shrink());
    let run = |rolls: Vec<f64>| {
        match case(&mut Dice(rolls.into_iter())) {
            Ok(()) => {}
            Err(error @ (Error::NotConverged { .. } | Error::NotDefinite(_))) => {
                println!("{error}");
                failed.set(failed.get() + 1);
            }
            Err(error) => panic!("{error}"),
        }
        Ok(())
    };
    TestRunner::new(seeded(cases)).run(&dice, run).unwrap();
    assert!(5 * failed.get() <= cases, "{} of {cases} ended in an error", failed.get());
}

/// The largest error must be small beside the field's variation, and not far above its estimate.
#[track_caller]
fn assert_agrees(report: Report, found: &[Complex64], wanted: &[Complex64]) {
    let most = |values: &mut dyn Iterator<Item = Complex64>| {
        values.map(Complex64::norm).fold(0.0, f64::max)
    };
    let error = most(&mut found.iter().zip(wanted).map(|(found, wanted)| found - wanted));
    let variation = most(&mut wanted.iter().map(|value| value - wanted[0]));
    let error = error / variation.max(1e-6 * most(&mut wanted.iter().copied()));
    let allowed = (30.0 * report.error_estimate.unwrap()).clamp(2e-6, 1e-3);
    assert!(error <= allowed, "the error is {error:e}, after {report:?}");
}

/// A cube of some size with the face "base", and in a far corner the region "core".
struct Block {
    mesh: Mesh,
    size: f64,
}

impl Block {
    fn new(dice: &mut Dice) -> Self {
        // A power of two keeps the refined vertices exact.
        let (cube, size) = (Mesh::cube(2).unwrap(), dice.power(-4.0, 3.0).log2().round().exp2());
        let points: Vec<_> = cube.points().iter().map(|point| point.map(|x| x * size)).collect();
        let cells: Vec<_> =
            cube.cells().map(|cell| [0, 1, 2, 3].map(|k| cell[k] as usize)).collect();
        let is_core = |&cell: &usize| cells[cell].iter().all(|&v| Self::is_core(points[v], size));
        let mesh = Mesh::from_arrays(&points, &cells)
            .region("core", (0..cells.len()).filter(is_core))
            .boundary_where("base", |p| p[2] == 0.0);
        Self { mesh: mesh.build().unwrap(), size }
    }

    fn is_core([x, _, z]: Point, size: f64) -> bool {
        x >= size / 2.0 && z >= size / 2.0
    }

    /// The first value outside the core, and the second inside.
    fn at<T: Copy>(&self, point: Point, values: [T; 2]) -> T {
        values[usize::from(Self::is_core(point, self.size))]
    }

    fn refined(&self) -> Cells {
        Cells::of(&self.mesh.refined(1).unwrap())
    }
}

/// Fixes the first components on the base, solves, and returns these components at each vertex.
fn solve_nodal(
    mut system: System,
    cells: &Cells,
    width: usize,
    fixed: &[f64],
) -> Vec<Vec<Complex64>> {
    for (vertex, _) in cells.points.iter().enumerate().filter(|(_, point)| point[2] == 0.0) {
        fixed
            .iter()
            .enumerate()
            .for_each(|(a, &value)| system.fix(vertex * width + a, number(value)));
    }
    let x = system.solve();
    (0..width).map(|a| x[a..].iter().step_by(width).copied().collect()).collect()
}

/// The scalar and the three components of the vector at each vertex.
fn at_vertices(solution: &Solution, cells: &Cells) -> [Vec<Complex64>; 4] {
    let samples: Vec<_> = cells.points.iter().map(|&point| solution.at(point).unwrap()).collect();
    [0, 1, 2, 3]
        .map(|a| samples.iter().map(|s| (*s.vector.get(a).unwrap_or(&s.value)).into()).collect())
}

const METHODS: [Method; 8] = {
    use Method::{BiCgStab, Cg, FlexibleGmres, Gmres, Minres, Stationary};
    [Cg, Cg, Cg, Minres, Gmres, FlexibleGmres, BiCgStab, Stationary]
};

#[test]
fn diffusion_is_right_or_fails() {
    draw(120, |dice| {
        let (block, unit, offset) = (Block::new(dice), dice.power(-6.0, 6.0), dice.maybe(0.0, 8.0));
        let (a, per_area) = ([unit, unit * dice.power(-12.0, 12.0)], unit / block.size.powi(2));
        let (is_held, penalty) = (dice.roll() < 0.6, per_area * dice.maybe(3.0, 24.0));
        let spring =
            per_area * if is_held { dice.maybe(-6.0, 1.0) } else { dice.power(-18.0, 0.0) };
        // Under a weaker spring the reference's own 32 digits run out.
        let spring = if is_held { spring } else { spring.max(1e-16 * per_area * a[1] / a[0]) };
        let (c, f) = ([spring, spring + penalty], [per_area, penalty * (1.0 + offset) - per_area]);
        let mut problem = Diffusion::on(&block.mesh).refine(1).method(dice.pick(&METHODS));
        for (k, group) in ["*", "core"].into_iter().enumerate() {
            problem = problem.coefficient(group, a[k]).reaction(group, c[k]).source(group, f[k]);
        }
        if is_held {
            problem = problem.fixed("base", offset);
        }
        let (solution, cells) = if dice.roll() < 0.25 {
            let mut run = problem.refine(0).adaptive()?;
            run.adapt(&Goal::unknowns(60))?;
            (run.solution().clone(), Cells::of(run.mesh()))
        } else {
            (problem.backend(dice.pick(&BACKENDS)).build()?.solve()?, block.refined())
        };
        let modulus = |point, [_, k, _, l]: [usize; 4]| block.at(point, a) * f64::from(k == l);
        let system = cells.nodal(1, modulus, |point, _| [block.at(point, c), block.at(point, f)]);
        let wanted = solve_nodal(system, &cells, 1, &[offset][..usize::from(is_held)]);
        assert_agrees(solution.report(), &at_vertices(&solution, &cells)[3], &wanted[0]);
        Ok(())
    });
}

/// With λ = μ, which is a Poisson ratio of a quarter, over μ.
fn isotropic([a, k, b, l]: [usize; 4]) -> f64 {
    [a == k && b == l, a == b && k == l, a == l && k == b].map(f64::from).iter().sum()
}

#[test]
fn elasticity_is_right_or_fails() {
    draw(40, |dice| {
        let (block, unit) = (Block::new(dice), dice.power(0.0, 11.0).log2().round().exp2());
        let (mu, per_area) = (
            [unit, unit * dice.power(-10.0, 10.0).log2().round().exp2()],
            unit / block.size.powi(2),
        );
        let (is_held, penalty, offset) =
            (dice.roll() < 0.6, per_area * dice.maybe(3.0, 20.0), dice.maybe(0.0, 4.0));
        let spring =
            per_area * if is_held { dice.maybe(-6.0, 1.0) } else { dice.power(-18.0, 0.0) };
        let r = [spring, spring + penalty];
        let f = [[per_area, 0.0, -per_area], [0.0, per_area, penalty * offset]];
        let mut problem = Elasticity::on(&block.mesh).poisson_ratio(Everywhere, 0.25).refine(1);
        for (k, group) in ["*", "core"].into_iter().enumerate() {
            problem = problem.young(group, 2.5 * mu[k]).reaction(group, r[k]).source(group, f[k]);
        }
        let fixed = [0.0, 0.0, offset];
        if is_held {
            problem = problem.fixed("base", fixed);
        }
        let (solution, cells) =
            (problem.method(dice.pick(&METHODS)).build()?.solve()?, block.refined());
        let modulus = |point, indices| block.at(point, mu) * isotropic(indices);
        let system =
            cells.nodal(3, modulus, |point, a| [block.at(point, r), block.at(point, f)[a]]);
        let wanted = solve_nodal(system, &cells, 3, &fixed[..3 * usize::from(is_held)]);
        assert_agrees(
            solution.report(),
            &at_vertices(&solution, &cells)[..3].concat(),
            &wanted.concat(),
        );
        Ok(())
    });
}

#[test]
fn piezoelectricity_is_right_or_fails_in_each_field() {
    const VOIGT: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [1, 2], [0, 2], [0, 1]];
    draw(16, |dice| {
        let block = Block::new(dice);
        let (mu, epsilon) =
            ([3e10, 3e10 * dice.power(-6.0, 2.0)], [4e-10, 4e-10 * dice.power(-3.0, 6.0)]);
        let strength = dice.power(-5.0, 0.0);
        let e = [0, 1].map(|k| strength * f64::sqrt(mu[k] * epsilon[k]));
        // Poled along z: the field along l strains the pair (l, z).
        let coupling =
            |[a, k]: [usize; 2], l: usize| f64::from([a, k] == [l, 2] || [k, a] == [l, 2]);
        let crystal = |m: usize| {
            let stiffness = VOIGT.map(|[a, k]| VOIGT.map(|[b, l]| mu[m] * isotropic([a, k, b, l])));
            let permittivity = [0, 1, 2].map(|k| [0, 1, 2].map(|l| epsilon[m] * f64::from(k == l)));
            Crystal::new(
                stiffness,
                [0, 1, 2].map(|l| VOIGT.map(|pair| e[m] * coupling(pair, l))),
                permittivity,
                1.0,
            )
        };
        let (force, charge) = (dice.power(-2.0, 8.0), dice.maybe(-9.0, -2.0));
        let fixed = [0.0, 0.0, 0.0, dice.maybe(-2.0, 3.0) * force * block.size.powi(2) * strength];
        let problem =
            Piezo::on(&block.mesh).material(Everywhere, crystal(0)?).material("core", crystal(1)?);
        let problem = problem.source(Everywhere, [force, 0.0, 0.0]).space_charge("core", charge);
        let problem = problem.fixed("base", [0.0; 3]).potential("base", fixed[3]).refine(1);
        let (solution, cells) =
            (problem.method(dice.pick(&METHODS[3..7])).build()?.solve()?, block.refined());
        let modulus = |point, [a, k, b, l]: [usize; 4]| match (a, b) {
            (3, 3) => -block.at(point, epsilon) * f64::from(k == l),
            (_, 3) => block.at(point, e) * coupling([a, k], l),
            (3, _) => block.at(point, e) * coupling([b, l], k),
            _ => block.at(point, mu) * isotropic([a, k, b, l]),
        };
        let loads = |point, a: usize| [0.0, [force, 0.0, 0.0, block.at(point, [0.0, -charge])][a]];
        let (wanted, found) = (
            solve_nodal(cells.nodal(4, modulus, loads), &cells, 4, &fixed),
            at_vertices(&solution, &cells),
        );
        assert_agrees(solution.report(), &found[..3].concat(), &wanted[..3].concat());
        assert_agrees(solution.report(), &found[3], &wanted[3]);
        Ok(())
    });
}

#[test]
fn edge_fields_are_right_or_fail_in_air_too() {
    const MU_0: f64 = 1.256_637_061_27e-6;
    const EPSILON_0: f64 = 8.854_187_818_8e-12;
    draw(20, |dice| {
        let (block, nu, is_walled) =
            (Block::new(dice), [1.0, dice.power(-3.0, 0.0)], dice.roll() < 0.5);
        let (per_area, backend) = (block.size.powi(-2), dice.pick(&BACKENDS));
        let (air, conductor) =
            (per_area * dice.power(-20.0, 0.0), per_area * dice.power(-4.0, 4.0));
        let (solution, c, f) = if dice.roll() < 0.5 {
            let problem = CurlCurl::complex_on(&block.mesh).reluctivity("core", nu[1]).refine(1);
            let mut problem = problem.reaction(Everywhere, air).reaction("core", conductor);
            if is_walled {
                problem = problem.fixed("base", [0.0; 3]);
            }
            let solution =
                problem.source("core", [1.0, 2.0, 0.0]).backend(backend).build()?.solve()?;
            (solution, [air, conductor].map(Complex64::from), Complex64::ONE)
        } else {
            let omega = (air / (MU_0 * EPSILON_0)).sqrt();
            let problem = Maxwell::on(&block.mesh, omega / TAU).permeability("core", nu[1].recip());
            let mut problem = problem.conductivity("core", conductor / (omega * MU_0)).refine(1);
            if is_walled {
                problem = problem.fixed("base", [0.0; 3]);
            }
            let solution =
                problem.current("core", [1.0, 2.0, 0.0]).backend(backend).build()?.solve()?;
            (
                solution,
                [0.0, conductor].map(|loss| -Complex64::new(air, loss)),
                Complex64::I * omega * MU_0,
            )
        };
        let data = |point| {
            (
                block.at(point, nu),
                block.at(point, c),
                [1.0, 2.0, 0.0].map(|j| f * block.at(point, [0.0, j])),
            )
        };
        let cells = block.refined();
        let wanted = cells.edge_field(data, |point| is_walled && point[2] == 0.0);
        let found: Vec<_> =
            cells.cells.iter().map(|cell| solution.at(cell.centre).unwrap().vector).collect();
        assert_agrees(solution.report(), found.as_flattened(), wanted.as_flattened());
        Ok(())
    });
}

/// The reference takes the bending matrix's entries from the library, but has its exact kernel.
#[test]
fn plates_are_right_or_fail() {
    let mesh = Mesh::square(2).unwrap();
    draw(30, |dice| {
        let (unit, contrast, is_held) =
            (dice.power(-6.0, 6.0), dice.power(-6.0, 6.0), dice.roll() < 0.5);
        let spring = unit * if is_held { dice.maybe(-3.0, 20.0) } else { dice.power(-14.0, 2.0) };
        // Under a weaker spring the reference's own 32 digits run out.
        let spring = if is_held { spring } else { spring.max(1e-13 * unit * contrast) };
        let bending = move |p: Point| if p[0] > 0.5 { unit * contrast } else { unit };
        let plate = Biharmonic::on(&mesh).bending(Everywhere, bending).refine(2);
        let plate = if is_held { plate.clamped("left") } else { plate };
        let loaded =
            plate.clone().reaction(Everywhere, spring).source(Everywhere, |p: Point| 1.0 + p[1]);
        let mut solver = loaded.method(dice.pick(&METHODS[..7])).build()?;
        let (solution, bare, mass) = (solver.solve()?, plate.build()?, solver.mass()?);
        let (n, matrix) = (mass.rows(), bare.matrix()?);
        let (sums, mut system) = (product(matrix, &vec![1.0; n]), System::new(n));
        for (i, &sum) in sums.iter().enumerate() {
            system.add(i, i, number(sum));
            for (j, value) in matrix.row(i).filter(|entry| entry.0 != i) {
                system.add(i, j, number(value));
                system.add(i, i, number(-value));
            }
            let column = product(&*mass, &(0..n).map(|j| f64::from(i == j)).collect::<Vec<_>>());
            for (j, value) in column.into_iter().enumerate().filter(|entry| entry.1 != 0.0) {
                system.add(j, i, number(value) * number(spring));
            }
            system.load[i] = number(solver.rhs()[i]);
        }
        let found: Vec<_> = solution.values()[..n].iter().map(Complex64::from).collect();
        assert_agrees(solution.report(), &found, &system.solve());
        Ok(())
    });
}

/// Five-point Laplacians with penalty rows, an offset, and rows of any scale.
#[test]
fn matrices_are_right_or_fail() {
    draw(30, |dice| {
        let (side, penalty, offset) =
            (dice.pick(&[20usize, 46]), dice.power(0.0, 30.0), dice.maybe(0.0, 6.0));
        let (n, spread, phase) = (side * side, dice.maybe(0.0, 1.0), dice.roll());
        let scale = |i: usize| 10f64.powf(spread * (i as f64 * (1.0 + phase)).sin());
        let (mut entries, mut b) = (Vec::new(), vec![0.0; n]);
        for (i, b) in b.iter_mut().enumerate() {
            let beside = [i.wrapping_sub(side), i + side, i.wrapping_sub(1), i + 1];
            for j in beside
                .into_iter()
                .filter(|&j| j < n && (j / side == i / side || j % side == i % side))
            {
                entries.extend([(i, j, -scale(i)), (i, i, scale(i))]);
            }
            let own = if i < side { penalty } else { 0.0 };
            entries.push((i, i, own * scale(i)));
            *b = scale(i) * (own * (1.0 + offset) + 1.0 / n as f64);
        }
        let (matrix, mut system) = (Csr::from_triplets(n, n, entries)?, System::new(n));
        for (i, &b) in b.iter().enumerate() {
            matrix.row(i).for_each(|(j, value)| system.add(i, j, number(value)));
            system.load[i] = number(b);
        }
        let (mut solver, mut x) = (Aggregation::default().build(matrix)?, vec![0.0; n]);
        let report = solver.solve_into(&b, &mut x)?;
        assert_agrees(report, &x.iter().map(Complex64::from).collect::<Vec<_>>(), &system.solve());
        Ok(())
    });
}

/// Beyond the reach of the extended reference, the mean is the net source over the spring.
#[test]
fn the_weakest_spring_holds_a_body_with_a_stiff_core() {
    let block = Block::new(&mut Dice(vec![0.1].into_iter()));
    let problem = Diffusion::on(&block.mesh).coefficient("core", 1e9).source(Everywhere, 1.0);
    let problem = problem.source("core", -1.0).reaction(Everywhere, 1e-16 / block.size.powi(2));
    let mut run = problem.clone().adaptive().unwrap();
    run.adapt(&Goal::unknowns(60)).unwrap();
    for solution in [run.solution(), &problem.refine(2).build().unwrap().solve().unwrap()] {
        let wanted = 0.5e16 * block.size.powi(2);
        assert!(solution.values().iter().all(|u| (u / wanted - 1.0).abs() < 1e-12));
    }
}

/// The residual alone is met at once here, since the fixed values are nearly all of it.
#[test]
fn a_millikelvin_shows_on_top_of_300_kelvin() {
    let mesh = Mesh::square(4).unwrap();
    let problem = Diffusion::on(&mesh).fixed("left", 300.0).fixed("right", 300.001).refine(4);
    for (method, backend) in
        METHODS[2..].iter().flat_map(|&m| [Backend::Stencil, Backend::Sparse].map(|b| (m, b)))
    {
        let solution =
            problem.clone().method(method).backend(backend).build().unwrap().solve().unwrap();
        let errors = solution
            .points()
            .into_iter()
            .zip(solution.values())
            .map(|(p, u)| (u - 300.0) * 1e3 - p[0]);
        let error = errors.fold(0f64, |most, error| most.max(error.abs()));
        assert!(
            error < 3e-7 && solution.report().error_estimate.unwrap() <= 1e-7,
            "{method:?}: {error:e}"
        );
    }
}

#[test]
fn a_load_of_any_size_is_solved() {
    let mesh = Mesh::square(4).unwrap();
    let centre = |f: f64| {
        let problem = Diffusion::on(&mesh).source(Everywhere, f).fixed(Everywhere, 0.0).refine(2);
        problem.build().unwrap().solve().unwrap().at([0.5, 0.5, 0.0]).unwrap().value / f
    };
    for f in [1e-250, 1e250] {
        assert!((centre(f) / centre(1.0) - 1.0).abs() < 1e-7);
    }
}
