//! `vcycle saw`: the wave and the admittance of a surface acoustic wave device.

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Instant;

use serde_json::json;
use vcycle::case::SawCase;
use vcycle::saw::{Wave, plot_admittance};

use crate::outcome::Outcome;
use crate::output::{self, Files, Format};

/// Below this share, the fitted wave is not what the surface mostly does.
const GOOD_FIT: f64 = 0.7;

#[derive(clap::Args)]
pub struct Arguments {
    /// A case file that describes the device
    case: PathBuf,
    /// Write the displacement and the potential, at the first frequency
    #[arg(long, value_name = "FILE.vtu")]
    output: Option<PathBuf>,
    /// Draw the potential, at the first frequency
    #[arg(long, value_name = "FILE.png|svg")]
    plot: Option<PathBuf>,
    /// Draw the admittance against the frequency
    #[arg(long, value_name = "FILE.png|svg")]
    plot_admittance: Option<PathBuf>,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

pub fn run(arguments: &Arguments, format: Format) -> Outcome {
    let (begun, case) = (Instant::now(), SawCase::open(&arguments.case)?);
    Files::reading(&[&arguments.case])
        .writing(&arguments.output, &["vtu"])?
        .writing(arguments.plot.iter().chain(&arguments.plot_admittance), &["png", "svg"])?;
    let (located, pool) = (|error| case.source.located(error), output::pool(arguments.threads)?);
    let device = pool.install(|| case.saw.clone().build(&case.frequencies)).map_err(located)?;
    let (mut warnings, mut rows, mut sweep) = (Vec::new(), Vec::new(), Vec::new());
    output::warn(&arguments.case, device.warnings(), &mut warnings);

    let mut text = String::from(
        "      MHz  velocity (m/s)    fit  depth (µm)                  admittance  unknowns  iterations\n",
    );
    let spinner = output::spinner("solving");
    for (index, &hertz) in case.frequencies.iter().enumerate() {
        spinner.set_message(format!("frequency {} of {}", index + 1, case.frequencies.len()));
        let wave = pool.install(|| device.solve(hertz)).map_err(located)?;
        let Wave { velocity, fit, penetration_depth, admittance, unknowns, .. } = wave;
        if index == 0 {
            arguments.output.iter().try_for_each(|target| wave.solution.write_vtu(target))?;
            arguments.plot.iter().try_for_each(|target| wave.plot(target))?;
        }
        if fit < GOOD_FIT {
            let warning = format!(
                "at {hertz} Hz one surface wave explains only {:.0} % of the motion, so its velocity is uncertain",
                100.0 * fit
            );
            spinner.suspend(|| output::warn(&arguments.case, &[warning], &mut warnings));
        }
        let (iterations, depth) = (
            wave.solution.report().iterations,
            penetration_depth.map_or("none".into(), |d| format!("{:.2}", d * 1e6)),
        );
        let (re, im) = (admittance.re, admittance.im);
        writeln!(
            text,
            "{:>9} {velocity:>15.1} {fit:>6.3} {depth:>11} {re:>12.4e} {im:>+12.4e} i {unknowns:>9} {iterations:>11}",
            hertz / 1e6
        )?;
        rows.push(json!({
            "frequency": hertz, "velocity": velocity, "fit": fit, "penetration_depth": penetration_depth,
            "admittance": [re, im], "unknowns": unknowns, "iterations": iterations,
        }));
        sweep.push((hertz, admittance));
        let is_due = |target: &&PathBuf| output::is_due(target, index + 1, case.frequencies.len());
        if let Some(target) = arguments.plot_admittance.as_ref().filter(is_due) {
            plot_admittance(target, &sweep)?;
        }
    }
    spinner.finish_and_clear();
    let mut json = rows[0].clone();
    (json["sweep"], json["warnings"]) = (rows.into(), warnings.into());
    json["seconds"] = json!({ "total": begun.elapsed().as_secs_f64() });
    format.print(&json, &text)
}
