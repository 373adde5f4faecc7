//! `vcycle solve` with `modes`.

use std::time::Instant;

use crate::case::Findings;
use crate::{Error, Mode, ModeSolver, Report};
use serde_json::json;

use super::host::Outcome;
use super::quantities;
use super::report::Run;

/// An eigenvalue that rounding leaves fewer than four digits draws a warning.
const TOLERABLE: f64 = 1e-4;

pub(super) fn run(mut run: Run, mut solver: ModeSolver) -> Outcome {
    run.warn(solver.warnings());
    let (watch, history) = run.watch();
    solver.on_progress(watch);
    let (begun, outcome) = (Instant::now(), solver.solve());
    let (solve, history) = (begun.elapsed(), Vec::from_iter(history.try_iter()));
    let modes = outcome.as_deref().unwrap_or_default();
    run.warn(rounding_warning(modes).as_slice());

    run.host.show("writing".into());
    let first = modes.iter().position(|mode| mode.eigenvalue != 0.0).unwrap_or(0);
    let shown = modes.get(run.case.options.mode.map_or(first, |number| number - 1));
    let written =
        run.write(shown.map(|mode| &mode.shape), &history).and_then(|()| write_all(&run, modes));

    let report = match &outcome {
        Ok(modes) => modes
            .iter()
            .map(|mode| mode.shape.report())
            .max_by(|a, b| a.relative_residual.total_cmp(&b.relative_residual)),
        Err(Error::NotConverged { report, .. }) => Some::<Report>(*report),
        Err(_) => None,
    };
    if let Some(report) = report {
        let (begun, mut all, mut text) = (Instant::now(), Vec::new(), String::new());
        text +=
            if modes.is_empty() { "" } else { "mode       eigenvalue        frequency residual\n" };
        for (number, Mode { eigenvalue, frequency, residual, shape, .. }) in (1..).zip(modes) {
            let mut probes = json!({});
            quantities::add_json(
                &Findings { probes: run.case.probe(shape)?, ..Findings::default() },
                &mut probes,
            );
            all.push(json!({ "eigenvalue": eigenvalue, "frequency": frequency, "residual": residual, "probes": probes["probes"] }));
            let rigid = if *eigenvalue == 0.0 { "  rigid" } else { "" };
            text += &format!(
                "{number:>4} {eigenvalue:>16.9e} {frequency:>16.9e} {residual:>8.1e}{rigid}\n"
            );
        }
        let (results, sizes) =
            ((json!({ "modes": all }), text), (&solver.summary(), solver.levels()));
        run.report(results, sizes, (&report, None::<f64>), [solve, begun.elapsed()])?;
    }
    let modes = outcome
        .and_then(|modes| written.map(|()| modes))
        .map_err(|error| run.case.located(error))?;
    modes.into_iter().for_each(|mode| run.keep(mode.shape));
    Ok(())
}

/// Names the eigenvalue that rounding disturbs most, if that matters.
fn rounding_warning(modes: &[Mode]) -> Option<String> {
    let errors = modes.iter().map(|mode| mode.shape.report().error_estimate.unwrap_or(0.0));
    let (number, error) = (1..).zip(errors).max_by(|a, b| a.1.total_cmp(&b.1))?;
    (error > TOLERABLE).then(|| {
        format!(
            "rounding may change the eigenvalue of mode {number} by {error:.0e} of itself, because a \
             part is very slender, or far stiffer than what holds it"
        )
    })
}

/// The table, and the series in which each mode's number is its time.
fn write_all(run: &Run, modes: &[Mode]) -> crate::Result<()> {
    let mut series = run.series();
    let mut rows =
        vec![Vec::from(["mode", "eigenvalue", "frequency", "residual"].map(String::from))];
    for (number, mode) in (1u32..).zip(modes) {
        series.iter_mut().try_for_each(|series| series.push(number.into(), &mode.shape))?;
        let numbers =
            [mode.eigenvalue, mode.frequency, mode.residual].map(|value| format!("{value:e}"));
        rows.push([&[number.to_string()][..], &numbers].concat());
    }
    if modes.is_empty() { Ok(()) } else { run.write_table(&rows) }
}
