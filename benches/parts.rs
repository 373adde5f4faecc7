//! Real parts beside the model problem: time and peak memory, each in a process of its own.
//!
//! With `large` as an argument, it solves 50 million elastic unknowns instead.

use std::process::Command;
use std::time::Instant;

use vcycle::case::{AnyJob, Case, Job};

const HELD: &str = "boundary.'*'.value = 0\n";
const WAVES: &str = "sin(7*x) * sin(5*y) * cos(3*z)";
const SOLID: &str = "problem = 'elasticity'\nboundary.base.value = 0\n\
                     region.'*' = { young = 1, poisson_ratio = 0.3, source = [0, 0, -1] }\n";

/// Prints the unknowns, the iterations, the seconds and the peak bytes; of a run in time, for its mean step.
fn measure(text: &str) -> vcycle::Result<()> {
    let case = Case::parse(text.as_bytes(), "examples/meshes/case.toml".as_ref())?;
    let (mesh, begun) = (case.mesh()?, Instant::now());
    let (unknowns, iterations, seconds) = match case.job(&mesh)? {
        AnyJob::Real(Job::Uniform(mut solver)) => {
            let (built, report) = (Instant::now(), solver.solve()?.report());
            (
                solver.summary().unknowns,
                report.iterations as f64,
                [begun, built].map(|from| from.elapsed().as_secs_f64()),
            )
        }
        AnyJob::InTime(mut run, steps) => {
            let built = Instant::now();
            let iterations =
                (0..steps).map(|_| Ok(run.advance()?.iterations)).sum::<vcycle::Result<usize>>()?;
            (
                run.summary().unknowns,
                iterations as f64 / steps as f64,
                [begun, built].map(|from| from.elapsed().as_secs_f64() / steps as f64),
            )
        }
        _ => unreachable!("the cases are real and uniform"),
    };
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
    });
    println!(
        "{unknowns} {iterations} {} {} {}",
        seconds[0],
        seconds[1],
        1024.0 * peak.unwrap_or(f64::NAN)
    );
    Ok(())
}

/// The run with the least time.
fn best(text: &str, runs: usize) -> Vec<f64> {
    let run = |_| {
        let done =
            Command::new(std::env::current_exe().unwrap()).args(["--case", text]).output().unwrap();
        assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
        String::from_utf8_lossy(&done.stdout)
            .split_whitespace()
            .map(|word| word.parse().unwrap())
            .collect::<Vec<f64>>()
    };
    (0..runs).map(run).min_by(|a, b| a[2].total_cmp(&b[2])).unwrap()
}

fn main() -> vcycle::Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, text] = &arguments[..]
        && flag == "--case"
    {
        return measure(text);
    }
    let heat = |refine: usize, data: &str| {
        format!("mesh = 'bracket3d.msh'\nrefine = {refine}\n{HELD}{data}")
    };
    let varying = format!("region.'*' = {{ diffusion = 'exp(2 * {WAVES})', source = '1 + x*y' }}");
    let in_time = "time = { end = 0.02, step = 0.0004 }\nregion.'*' = { capacity = 1, source = '1 + sin(300 * t)' }";
    let mut cases = vec![
        ("constant", heat(4, "region.'*'.source = 1"), 5),
        ("varying source", heat(4, &format!("region.'*'.source = '{WAVES}'")), 5),
        ("one of 50 time steps", heat(4, in_time), 2),
        ("varying coefficient", heat(5, &varying), 1),
        ("elasticity", format!("mesh = 'bracket3d.msh'\nrefine = 4\n{SOLID}"), 1),
    ];
    if arguments.iter().any(|word| word == "large") {
        cases = vec![("elasticity", format!("mesh = 'bracket3d.msh'\nrefine = 5\n{SOLID}"), 1)];
    }

    println!(
        "{:<21} unknowns iterations seconds  of those solving  bytes each  beside the first: all, solving",
        ""
    );
    let mut first = None;
    for (name, text, runs) in cases {
        let [unknowns, iterations, all, solving, peak] = best(&text, runs)[..] else {
            unreachable!()
        };
        let [all_first, solving_first] = *first.get_or_insert([all / unknowns, solving / unknowns]);
        let ratios = [all / unknowns / all_first, solving / unknowns / solving_first];
        println!(
            "{name:<21} {unknowns:>8} {iterations:>10.1} {all:>7.2} {solving:>17.2} {:>11.0} {:>22.2} {:>8.2}",
            peak / unknowns,
            ratios[0],
            ratios[1]
        );
    }
    Ok(())
}
