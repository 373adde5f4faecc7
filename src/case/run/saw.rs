//! `vcycle saw`: the wave and the admittance of a surface acoustic wave device.

use std::fmt::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use crate::Progress;
use crate::case::SawCase;
use crate::saw::{Plane, Wave, plot_admittance};
use serde_json::json;

use super::files::{self, Files};
use super::host::{Host, Kept, Outcome};

/// Below this share, the fitted wave is not what the surface mostly does.
const GOOD_FIT: f64 = 0.7;
/// A wave is surely faster than the slowest bulk wave at this multiple of its speed; a coarse mesh adds less.
const SUPERSONIC: f64 = 1.02;

#[allow(missing_docs)]
#[derive(clap::Args, Default)]
pub struct WaveFiles {
    /// Write the displacement and the potential, at the first frequency
    #[arg(long, value_name = "FILE.vtu")]
    pub output: Option<PathBuf>,
    /// Draw the potential, at the first frequency
    #[arg(long, value_name = "FILE.png|svg")]
    pub plot: Option<PathBuf>,
    /// Write them on the top of a plate alone
    #[arg(long, value_name = "FILE.vtu")]
    pub output_surface: Option<PathBuf>,
    /// Write them on the section along its middle alone
    #[arg(long, value_name = "FILE.vtu")]
    pub output_middle: Option<PathBuf>,
    /// Draw the potential on the top of a plate
    #[arg(long, value_name = "FILE.png|svg")]
    pub plot_surface: Option<PathBuf>,
    /// Draw the admittance against the frequency
    #[arg(long, value_name = "FILE.png|svg")]
    pub plot_admittance: Option<PathBuf>,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

/// Shows each iteration, and the time left if the rate since the first one holds.
fn forecast(
    host: Arc<dyn Host>,
    title: String,
    tolerance: f64,
) -> impl FnMut(Progress) -> ControlFlow<()> {
    let mut first = None;
    move |Progress { iteration, relative_residual, .. }| {
        let (since, before) = *first.get_or_insert((Instant::now(), relative_residual));
        let seconds = since.elapsed().as_secs_f64() * (relative_residual / tolerance).ln().max(0.0)
            / (before / relative_residual).ln();
        let left = if seconds > 0.0 && seconds.is_finite() {
            format!(", about {seconds:.0} s left")
        } else {
            String::new()
        };
        host.show(format!(
            "{title}: iteration {iteration}, relative residual {relative_residual:.1e}{left}"
        ));
        if host.is_stopped() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// Why the velocity may not be that of a surface wave.
fn doubt(&Wave { frequency, velocity, fit, .. }: &Wave, bulk_speed: f64) -> Option<String> {
    let bulk = format!("the slowest bulk wave's {bulk_speed:.0} m/s");
    let doubt = if velocity.is_nan() {
        format!(
            "no surface wave was found near {bulk}, so there is no velocity; the fingers may launch \
             only bulk or shear waves on this cut, or at this frequency"
        )
    } else if fit < GOOD_FIT {
        let share = 100.0 * fit;
        format!(
            "one surface wave explains only {share:.0} % of the motion, so its velocity is uncertain"
        )
    } else if velocity > SUPERSONIC * bulk_speed {
        format!("the velocity is above {bulk}, so it may be that of a leaky wave or of a bulk wave")
    } else {
        return None;
    };
    Some(format!("at {frequency} Hz {doubt}"))
}

/// Solves at each frequency.
pub fn sweep(case: &SawCase, arguments: &WaveFiles, host: &Arc<dyn Host>) -> Outcome {
    let (begun, file) = (Instant::now(), case.source.path());
    Files::reading(&[file])
        .writing(
            arguments
                .output
                .iter()
                .chain(&arguments.output_surface)
                .chain(&arguments.output_middle),
            &["vtu"],
        )?
        .writing(
            arguments.plot.iter().chain(&arguments.plot_admittance).chain(&arguments.plot_surface),
            &["png", "svg"],
        )?;
    if !case.saw.is_plate()
        && (arguments.output_surface.is_some() || arguments.plot_surface.is_some())
    {
        return Err(format!("{}: a section has no surface to show", file.display()).into());
    }
    let (located, pool) = (|error| case.source.located(error), files::pool(arguments.threads)?);
    let device = pool.install(|| case.saw.clone().build(&case.frequencies)).map_err(located)?;
    let (mut warnings, mut rows, mut sweep) = (Vec::new(), Vec::new(), Vec::new());
    host.warn_all(file, device.warnings(), &mut warnings);

    let mut text = String::from(
        "      MHz  velocity (m/s)    fit  depth (µm)                  admittance  unknowns  iterations\n",
    );

    let mut last = None;
    for (index, &hertz) in case.frequencies.iter().enumerate() {
        let title = format!("frequency {} of {}", index + 1, case.frequencies.len());
        host.show(title.clone());
        let watch = forecast(host.clone(), title, device.tolerance());
        let wave =
            pool.install(|| device.solve_after(last.take(), hertz, watch)).map_err(located)?;
        let Wave { velocity, fit, penetration_depth, admittance, unknowns, .. } = wave;
        if index == 0 {
            arguments.output.iter().try_for_each(|target| wave.solution.write_vtu(target))?;
            arguments.plot.iter().try_for_each(|target| wave.plot(target))?;
            arguments
                .plot_surface
                .iter()
                .try_for_each(|target| wave.plot_plane(target, Plane::Surface))?;
            for (target, plane) in [
                (&arguments.output_surface, Plane::Surface),
                (&arguments.output_middle, Plane::Middle),
            ] {
                target.iter().try_for_each(|target| wave.write_plane(target, plane))?;
            }
        }
        host.warn_all(file, doubt(&wave, device.bulk_speed()).as_slice(), &mut warnings);
        let speed = if velocity.is_nan() { "none".into() } else { format!("{velocity:.1}") };
        let (iterations, depth) = (
            wave.solution.report().iterations,
            penetration_depth.map_or("none".into(), |d| format!("{:.2}", d * 1e6)),
        );
        let (re, im) = (admittance.re, admittance.im);
        writeln!(
            text,
            "{:>9} {speed:>15} {fit:>6.3} {depth:>11} {re:>12.4e} {im:>+12.4e} i {unknowns:>9} {iterations:>11}",
            hertz / 1e6
        )?;
        rows.push(json!({
            "frequency": hertz, "velocity": velocity, "fit": fit, "reflection": wave.reflection, "penetration_depth": penetration_depth,
            "admittance": [re, im], "unknowns": unknowns, "iterations": iterations,
"solver": if wave.is_shifted { "shifted" } else { "direct-coarse" },
        }));
        sweep.push((hertz, admittance));
        if index == 0 {
            last = (case.frequencies.len() > 1).then(|| wave.clone());
            host.keep(Kept::Wave(wave));
        } else {
            last = Some(wave);
        }
        let is_due = |target: &&PathBuf| files::is_due(target, index + 1, case.frequencies.len());
        if let Some(target) = arguments.plot_admittance.as_ref().filter(is_due) {
            plot_admittance(target, &sweep)?;
        }
    }
    let mut json = rows[0].clone();
    (json["sweep"], json["warnings"]) = (rows.into(), warnings.into());
    json["seconds"] = json!({ "total": begun.elapsed().as_secs_f64() });
    host.print(&json, &text)
}
