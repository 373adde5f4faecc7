//! Logs of the logging tool, and surface wave devices: time and peak memory.
//! Name any of `logs`, `saw` and `whole`; by default the first two run.

use std::time::Instant;

use vcycle::lwd::{Antenna, Lwd};
use vcycle::saw::{Saw, Transducer};
use vcycle::{Crystal, Cut, Result};

/// On Linux: the peak since the last call.
fn peak() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let _ = std::fs::write("/proc/self/clear_refs", "5");
    status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or("unknown").trim().into()
}

fn log(dip: f64) -> Result<()> {
    let tool = Lwd::new(Antenna::coaxial(0.08), [2e6], [0.635, 0.787])
        .mandrel(0.0857)
        .recess(0.07, 0.06)
        .shield(0.005, 100.0)
        .borehole(0.108, 0.5);
    let (mut logger, mut times) =
        (tool.formation([0.0, 2.0], [1.0, 20.0, 1.0]).dip(dip).build()?, Vec::new());
    for position in 0..100 {
        let begun = Instant::now();
        assert!(logger.measure(0.04 * f64::from(position) - 1.3)?.channels[0].is_accurate);
        times.push(begun.elapsed().as_secs_f64());
    }
    let (mean, most) =
        (times.iter().sum::<f64>() / 100.0, times.iter().copied().fold(0.0, f64::max));
    println!("100 positions at {dip}°: {mean:.2} s each, at most {most:.2} s, {}", peak());
    Ok(())
}

fn device(size: &[f64], fingers: [f64; 2], (cut, speed): (&str, f64), hertz: f64) -> Result<()> {
    let (crystal, fingers) =
        (Crystal::lithium_niobate(), Transducer::new(fingers[0], fingers[1], speed / hertz));
    let saw = match *size {
        [length, width, height] => Saw::plate(crystal, [length, width, height], fingers),
        _ => Saw::section(crystal, size[0], size[1], fingers),
    };
    let (begun, wave) = (Instant::now(), saw.cut(Cut::named(cut)?).build(&[hertz])?.solve(hertz)?);
    println!(
        "{size:?} m, {cut}, {hertz:e} Hz: {} unknowns, {} iterations, {:.1} m/s, reflection {:.4}, {:.1?}, {}",
        wave.unknowns,
        wave.solution.report().iterations,
        wave.velocity,
        wave.reflection,
        begun.elapsed(),
        peak()
    );
    Ok(())
}

fn main() -> Result<()> {
    let names = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    let is_wanted =
        |name: &str| names.iter().any(|own| own == name) || (names.is_empty() && name != "whole");
    if is_wanted("logs") {
        log(0.0).and_then(|()| log(60.0))?;
    }
    let (cuts, small) = ([("128YX", 3981.0), ("YZ", 3489.0)], [0.48e-3, 0.24e-3, 0.16e-3]);
    if is_wanted("saw") {
        device(&[1.2e-3, 0.6e-3], [0.2e-3, 0.4e-3], cuts[0], 1e8)?;
        for (cut, hertz) in [(cuts[0], 1e8), (cuts[1], 1e8), (cuts[0], 2e8)] {
            device(&small, [0.08e-3, 0.2e-3], cut, hertz)?;
        }
    }
    if is_wanted("whole") {
        cuts.into_iter()
            .try_for_each(|cut| device(&[1.2e-3, 0.6e-3, 0.6e-3], [0.2e-3, 0.4e-3], cut, 1e8))?;
    }
    Ok(())
}
