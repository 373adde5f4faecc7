//! How a solve went, in JSON and in words.

use serde_json::Value;

use crate::{Levels, Report, Scalar};

/// Adds the levels, the report and the energy to `json`, and returns them as lines of text.
pub fn describe<S: Scalar>(
    (levels, report): (&Levels, &Report),
    energy: Option<S>,
    json: &mut Value,
) -> String {
    let Report {
        converged,
        iterations,
        relative_residual,
        limited_by_rounding,
        backward_error,
        error_estimate,
        refinement_steps,
        ..
    } = *report;
    let Levels { rows, algebraic, operator_complexity, is_classical, remedies, .. } = levels;
    let coarsening = if *is_classical { "classical" } else { "aggregation" };
    let change = |(after, remedy): &(usize, crate::Remedy)| serde_json::json!({ "after": after, "remedy": format!("{remedy:?}").to_lowercase() });
    let fields = serde_json::json!({
        "levels": rows.len(), "level_rows": rows, "algebraic_levels": algebraic, "operator_complexity": operator_complexity,
        "coarsening": (*algebraic > 0).then_some(coarsening), "remedies": remedies.iter().map(change).collect::<Vec<_>>(),
        "converged": converged, "iterations": iterations, "relative_residual": relative_residual,
        "limited_by_rounding": limited_by_rounding, "backward_error": backward_error, "error_estimate": error_estimate,
        "refinement_steps": refinement_steps, "force_residual": report.force_residual(),
        "energy": energy.map(S::re), "energy_imag": energy.map(S::im),
    });
    fields.as_object().into_iter().flatten().for_each(|(key, value)| json[key] = value.clone());
    let told = |(after, remedy): &(usize, crate::Remedy)| {
        format!("changed to {remedy} after {after} iterations")
    };
    let mut lines: Vec<_> = remedies.iter().map(told).collect();
    if *algebraic > 0 {
        lines.push(format!("levels of {rows:?} rows, the last {algebraic} algebraic ({coarsening}); operator complexity {operator_complexity:.2}"));
    }
    let verdict = if converged { "converged" } else { "NOT converged" };
    let error =
        error_estimate.map_or(String::new(), |error| format!(", estimated error {error:.0e}"));
    lines.push(format!(
        "{verdict} at iteration {iterations}, relative residual {relative_residual:.2e}{error}"
    ));
    lines.extend(
        backward_error.map(|error| {
            format!("rounding limits the residual; the backward error is {error:.1e}")
        }),
    );
    if refinement_steps > 0 {
        lines.push(format!("steps of iterative refinement for the totals: {refinement_steps}"));
    }
    let meaning =
        "the work of the sources and loads on the solution, without that of the fixed values";
    let imaginary =
        |energy: S| if S::IS_COMPLEX { format!(" {:+.9e} i", energy.im()) } else { String::new() };
    lines.extend(
        energy.map(|energy| format!("energy {:.9e}{}: {meaning}", energy.re(), imaginary(energy))),
    );
    lines.join("\n") + "\n"
}
