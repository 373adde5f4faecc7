//! Any case file gives a typed error, or a solve that is honest about its result.
#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use vcycle::case::{AnyJob, Case, Job, LwdCase, Options, SawCase};
use vcycle::{Mesh, Scalar};

static MESH: LazyLock<Mesh> = LazyLock::new(|| Mesh::square(1).unwrap());

fn solve<S: Scalar>(job: Job<S>) {
    let outcome = match job {
        Job::Uniform(mut solver) => solver.solve(),
        Job::Adaptive(mut run, goal) => {
            (0..2).try_for_each(|_| run.step(&goal).map(drop)).map(|()| run.solution().clone())
        }
    };
    if let Ok(solution) = outcome {
        assert!(solution.report().relative_residual.is_finite());
        assert!(solution.values().iter().all(|u| u.re().is_finite() && u.im().is_finite()));
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(case) = LwdCase::parse(bytes, Path::new("fuzzed.toml")) {
        let _ = case.tool.build();
    }
    let _ = SawCase::parse(bytes, Path::new("fuzzed.toml"));
    let Ok(mut case) = Case::parse(bytes, Path::new("fuzzed.toml")) else { return };
    // The mesh that the case names is never opened, and the work is bounded.
    let at_most = |value: Option<usize>, most: usize| value.map(|value| value.min(most));
    case.override_with(Options {
        refine: at_most(case.options.refine, 2),
        smoothing_steps: at_most(case.options.smoothing_steps, 4),
        max_iterations: Some(20),
        ..Options::default()
    });
    match case.curved(MESH.clone()).and_then(|mesh| case.job(&mesh)) {
        Ok(AnyJob::Real(job)) => solve(job),
        Ok(AnyJob::Complex(job)) => solve(job),
        Ok(AnyJob::InTime(mut run, _)) => _ = run.advance(),
        Ok(AnyJob::Flow(mut solver)) => _ = solver.solve(),
        Ok(AnyJob::FlowInTime(mut flow, _)) => _ = flow.advance(),
        Ok(AnyJob::Modes(mut solver)) => _ = solver.solve(),
        Err(error) => assert!(error.to_string().starts_with("fuzzed.toml")),
    }
});
