//! No thread allocates while a solver iterates. This is its own program, so that nothing else runs
//! beside the count: even the test harness allocates, to say that a test is slow.
#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use vcycle::krylov::Method;
use vcycle::linalg::{Arena, Csr, Direct};
use vcycle::multigrid::{Cycle, Sweep};
use vcycle::saddle::{SaddlePoint, SchurCg};
use vcycle::{
    Backend, Biharmonic, Complex64, Crystal, CurlCurl, Diffusion, Elasticity, Everywhere, Goal,
    MatrixSolver, Mesh, Piezo, Point, Precision, Relaxation, Scalar, Solver,
};

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, SeqCst);
        // SAFETY: the caller's obligations are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `alloc` above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn assert_no_allocation<S: Scalar>(name: &str, solver: vcycle::Result<Solver<S>>) {
    assert_solves_in_place(name, &mut solver.unwrap());
}

fn assert_solves_in_place<S: Scalar>(name: &str, solver: &mut Solver<S>) {
    let (rhs, mut x) = (solver.rhs().to_vec(), vec![S::zero(); solver.summary().unknowns]);
    let before = ALLOCATIONS.load(SeqCst);
    let report = solver.solve_into(&rhs, &mut x);
    let count = ALLOCATIONS.load(SeqCst) - before;
    assert!(report.unwrap().iterations > 2, "{name} hardly iterated");
    assert_eq!(count, 0, "{name} allocated");
}

fn diffusion(mesh: &Mesh, cycle: Cycle) {
    let source = |[x, y, _]: Point| x - y * y;
    let floating = Diffusion::on(mesh).source(Everywhere, source).cycle(cycle).refine(2);
    let fixed = floating.clone().fixed("bottom", 1.0);
    for backend in [Backend::Stencil, Backend::Sparse] {
        let name = format!("{backend} {cycle:?}");
        assert_no_allocation(&name, fixed.clone().backend(backend).build());
        assert_no_allocation(&name, fixed.clone().backend(backend).order(2).refine(1).build());
        assert_no_allocation(
            &name,
            floating.clone().backend(backend).precision(Precision::Double).build(),
        );
        let complex =
            Diffusion::complex_on(mesh).source(Everywhere, Complex64::i()).fixed("bottom", 1.0);
        let complex = complex.cycle(cycle).backend(backend).refine(2);
        assert_no_allocation(&name, complex.clone().method(Method::Cg).build());
        assert_no_allocation(&name, complex.reaction(Everywhere, Complex64::i()).build());
    }
    assert_no_allocation(
        "Gauss-Seidel",
        fixed.clone().smoother(Relaxation::GaussSeidel(Sweep::Forward)).build(),
    );
    let graded = fixed.clone().coefficient(Everywhere, |p: Point| 1.0 + p[0]);
    assert_no_allocation("weights for each node", graded.build());
    assert_no_allocation("the cycle alone", fixed.method(Method::Stationary).build());
}

fn biharmonic(mesh: &Mesh) {
    let floating = Biharmonic::on(mesh).source(Everywhere, |x: Point| x[0]).refine(3);
    for smoother in [Relaxation::Chebyshev, Relaxation::Poisson, Relaxation::Richardson] {
        let name = format!("biharmonic with {smoother:?}");
        assert_no_allocation(&name, floating.clone().smoother(smoother).build());
        assert_no_allocation(&name, floating.clone().smoother(smoother).clamped("left").build());
    }
}

fn adaptive(mesh: &Mesh) {
    let problem = Diffusion::on(mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0);
    for problem in [problem.clone().order(2), problem.clone().cycle(Cycle::Bpx), problem] {
        let mut run = problem.adaptive().unwrap();
        run.adapt(&Goal::unknowns(40_000)).unwrap();
        assert_solves_in_place("local multigrid", run.solver());
    }
}

fn edges(mesh: &Mesh) {
    use Method::{BiCgStab, Cg, Cocg, FlexibleGmres, Gmres, Minres, Stationary};
    let source = [1.0, 2.0, 3.0];
    let real = CurlCurl::on(mesh).reaction(Everywhere, 1.0).source(Everywhere, source).refine(2);
    let complex =
        CurlCurl::complex_on(mesh).reaction(Everywhere, 1.0).source(Everywhere, source).refine(2);
    let (real, complex) = (real.fixed("top", [0.0; 3]), complex.fixed("top", [Complex64::I; 3]));
    for method in [Cg, Cocg, Minres, Gmres, FlexibleGmres, BiCgStab, Stationary] {
        let name = format!("curl-curl by {method:?}");
        assert_no_allocation(&name, real.clone().method(method).restart(5).build());
        assert_no_allocation(&name, complex.clone().method(method).restart(5).build());
    }
    assert_no_allocation(
        "no mass term",
        real.clone()
            .reaction(Everywhere, 0.0)
            .fixed(Everywhere, [0.0; 3])
            .source(Everywhere, |x: Point| [x[1], x[1], 0.0])
            .build(),
    );
    assert_no_allocation(
        "graded edges",
        real.clone().reluctivity(Everywhere, |p: Point| 1.0 + p[0]).build(),
    );
    assert_no_allocation("waves", real.clone().reaction(Everywhere, -5.0).build());
    assert_no_allocation("patches", real.smoother(Relaxation::Blocks(Sweep::Forward)).build());
}

fn solids(mesh: &Mesh) {
    let body = Elasticity::on(mesh).young(Everywhere, 1.0).poisson_ratio(Everywhere, 0.3).refine(2);
    let graded = body.clone().young(Everywhere, |p: Point| 1.0 + p[0]).fixed("bottom", [0.0; 2]);
    assert_no_allocation("a graded body", graded.traction("top", [1.0, 0.0]).order(2).build());
    let guided = body
        .clone()
        .sliding("bottom")
        .periodic("right", "left", [0.1, 0.0])
        .pressure("top", |p: Point| p[0]);
    assert_no_allocation("sliding and periodic sides", guided.clone().build());
    assert_no_allocation("the same, assembled", guided.backend(Backend::Sparse).build());
    assert_no_allocation("a floating body", body.traction("top", [1.0, 0.0]).build());
    for frequency in [1.0, 3e3] {
        let crystal =
            Piezo::harmonic_on(mesh, frequency).material(Everywhere, Crystal::lithium_niobate());
        let crystal = crystal
            .fixed("bottom", [0.0; 3])
            .potential("bottom", 0.0)
            .potential("top", 1.0)
            .order(2)
            .refine(2);
        for method in [Method::Gmres, Method::BiCgStab] {
            assert_no_allocation("piezo", crystal.clone().method(method).build());
        }
    }
}

fn matrices(mesh: &Mesh) {
    let heat = Diffusion::on(mesh)
        .reaction(Everywhere, 1.0)
        .refine(4)
        .backend(Backend::Sparse)
        .build()
        .unwrap();
    let (matrix, n) = (Arc::new(heat.matrix().unwrap().clone()), heat.summary().unknowns);
    let mut solver = MatrixSolver::new((*matrix).clone()).unwrap();
    let identity = Arc::new(Csr::from_triplets(n, n, (0..n).map(|i| (i, i, 1e-3))).unwrap());
    let inverse = Arc::new(Direct::new(&matrix).unwrap());
    let system = SaddlePoint::new(matrix.clone(), identity.clone(), identity, matrix).unwrap();
    let schur = SchurCg::new(system, [inverse.clone(), inverse], Default::default()).unwrap();
    let (b, mut x, mut arena) =
        (heat.points().concat(), vec![0.0; 3 * n], Arena::new(schur.workspace()).unwrap());
    let before = ALLOCATIONS.load(SeqCst);
    let reports = [
        solver.solve_into(&b[..n], &mut x[..n]),
        schur.solve(&b[n..], &mut x[n..], arena.workspace()),
    ];
    assert_eq!(ALLOCATIONS.load(SeqCst), before, "aggregation or the Schur complement allocated");
    assert!(reports.into_iter().all(|report| report.unwrap().iterations > 2));
}

fn steps(mesh: &Mesh) {
    for backend in [Backend::Stencil, Backend::Sparse] {
        let block = Diffusion::on(mesh)
            .capacity(Everywhere, 1.0)
            .initial(Everywhere, 1.0)
            .refine(2)
            .backend(backend);
        let block = block.source(Everywhere, vcycle::Datum::from(|p: Point| p[0]).times(f64::sin));
        let mut run =
            block.fixed("left", vcycle::Datum::in_time(|p, t| p[1] * t)).in_time(0.01).unwrap();
        let before = ALLOCATIONS.load(SeqCst);
        assert!((0..7).all(|_| run.advance().unwrap().iterations > 0));
        assert_eq!(ALLOCATIONS.load(SeqCst), before, "a time step allocated");
    }
}

fn main() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    pool.install(|| {
        // A worker allocates once, when it first looks for work to steal.
        rayon::broadcast(|_| rayon::yield_now());
        diffusion(&Mesh::cube(8).unwrap(), Cycle::V);
        diffusion(&Mesh::cube(5).unwrap(), Cycle::W);
        edges(&Mesh::cube(3).unwrap());
        solids(&Mesh::square(4).unwrap());
        matrices(&Mesh::square(4).unwrap());
        steps(&Mesh::cube(5).unwrap());
        adaptive(&Mesh::lshape(2).unwrap());
        biharmonic(&Mesh::read_gmsh("examples/meshes/plate2d.msh").unwrap());
    });
    assert!(ALLOCATIONS.load(SeqCst) > 0, "the counter is not in use");
}
