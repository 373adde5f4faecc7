//! One position of the logging tool, and the section of the surface wave device: time and peak memory.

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

fn main() -> Result<()> {
    let tool = Lwd::new(Antenna::coaxial(0.095), [2e6], [0.635, 0.787])
        .mandrel(0.0857)
        .borehole(0.108, 0.5);
    for depth in [-0.5, 0.7] {
        let (begun, tool) =
            (Instant::now(), tool.clone().formation([0.0, 2.0], [1.0, 20.0, 1.0]).dip(60.0));
        let unknowns = tool.build()?.measure(depth)?.channels[0].unknowns;
        println!("lwd at {depth} m: {unknowns} unknowns, {:.1?}, {}", begun.elapsed(), peak());
    }
    let saw = Saw::section(
        Crystal::lithium_niobate(),
        1.2e-3,
        0.6e-3,
        Transducer::new(0.2e-3, 0.4e-3, 40e-6),
    );
    let (begun, wave) = (Instant::now(), saw.cut(Cut::named("128YX")?).build(&[1e8])?.solve(1e8)?);
    println!("saw: {} unknowns, {:.1?}, {}", wave.unknowns, begun.elapsed(), peak());
    Ok(())
}
