//! Criterion's settings, and the timing of work on the thread pool.

use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode, Throughput};
use vcycle::linalg::{Arena, Operator};

pub type Group<'a> = BenchmarkGroup<'a, WallTime>;

pub fn configured() -> Criterion {
    Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args()
}

/// Benchmarks that each work on so many elements.
pub fn group<'a>(criterion: &'a mut Criterion, name: &str, elements: usize) -> Group<'a> {
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(elements as u64)).sampling_mode(SamplingMode::Flat);
    group
}

/// Benchmarks `work`, and returns its seconds in the fastest sample, unless a filter left it out.
/// Criterion hands back no figure, and a ratio of two needs them in the same run.
pub fn time(group: &mut Group, name: &str, mut work: impl FnMut() + Send) -> Option<f64> {
    let mut samples = Vec::new();
    group.bench_function(name, |bench| {
        bench.iter_custom(|runs| {
            // Inside the pool, as in a solve, so that no run pays for entering it.
            let elapsed = rayon::scope(|_| {
                let begun = Instant::now();
                (0..runs).for_each(|_| work());
                begun.elapsed()
            });
            samples.push(elapsed.as_secs_f64() / runs as f64);
            elapsed
        });
    });
    samples.into_iter().reduce(f64::min)
}

/// Benchmarks a product, as [`time`] does.
pub fn apply(group: &mut Group, name: &str, operator: &dyn Operator<f64>) -> Option<f64> {
    let (x, mut y) = (vec![1.0; operator.columns()], vec![0.0; operator.rows()]);
    let mut arena = Arena::new(operator.workspace()).unwrap();
    time(group, name, || operator.apply(&x, &mut y, arena.workspace()))
}
