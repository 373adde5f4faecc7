//! `vcycle solve`: from a file to a solution and its report.

use std::fmt::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use serde_json::json;
use vcycle::case::{AnySolver, Case, Options};
use vcycle::{Error, Precision, Report, Scalar, Solver, Summary};

use crate::Outcome;
use crate::output::{self, Format};

struct Run<'a> {
    case: &'a Case,
    format: Format,
    begun: Instant,
    read: Duration,
    warnings: Vec<String>,
    /// Drawn on standard error, and only if that is a terminal.
    spinner: ProgressBar,
}

pub fn run(file: &Path, flags: Options, format: Format) -> Outcome {
    let begun = Instant::now();
    let mut case = Case::open(file)?;
    case.override_with(flags);
    if let Some(target) = &case.options.output {
        output::check_target(target, &["vtu"], &case)?;
    }
    let threads = case.options.thread_count().map_err(|error| case.located(error))?;
    rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build()?.install(|| {
        let (mesh, mut warnings) = (case.mesh()?, Vec::new());
        output::warn(file, &case.warnings, &mut warnings);
        output::warn(case.inputs()[1], mesh.warnings(), &mut warnings);
        let spinner = ProgressBar::new_spinner().with_message("setting up");
        if !spinner.is_hidden() {
            spinner.enable_steady_tick(Duration::from_millis(100));
        }
        let run = Run { case: &case, format, begun, read: begun.elapsed(), warnings, spinner };
        match case.solver(&mesh).inspect_err(|_| run.spinner.finish_and_clear())? {
            AnySolver::Real(solver) => run.solve(solver),
            AnySolver::Complex(solver) => run.solve(solver),
        }
    })
}

impl Run<'_> {
    fn solve<S: Scalar>(mut self, mut solver: Solver<S>) -> Outcome {
        self.spinner
            .suspend(|| output::warn(self.case.inputs()[0], solver.warnings(), &mut self.warnings));
        let spinner = self.spinner.clone();
        solver.on_progress(move |progress| {
            let (iteration, residual) = (progress.iteration, progress.relative_residual);
            spinner.set_message(format!("iteration {iteration}: relative residual {residual:.1e}"));
            ControlFlow::Continue(())
        });
        let solving = Instant::now();
        let outcome = solver.solve();
        let (solve, summary) = (solving.elapsed(), solver.summary());
        drop(solver);

        let written = match (&outcome, &self.case.options.output) {
            (Ok(solution), Some(target)) => {
                self.spinner.set_message(format!("writing {}", target.display()));
                solution.write_vtu(target)
            }
            _ => Ok(()),
        };
        self.spinner.finish_and_clear();
        match &outcome {
            Ok(solution) => {
                self.print(&summary, &solution.report(), Some(solution.energy()), solve)?
            }
            Err(Error::NotConverged { report, .. }) => {
                self.print::<S>(&summary, report, None, solve)?
            }
            Err(_) => {}
        }
        Ok(outcome.and(written)?)
    }

    fn print<S: Scalar>(
        &self,
        summary: &Summary,
        report: &Report,
        energy: Option<S>,
        solve: Duration,
    ) -> Outcome {
        let Summary { cells, dofs, unknowns, levels, backend, .. } = *summary;
        let Report { converged, iterations, relative_residual, limited_by_rounding, .. } = *report;
        let [read, assemble, setup, solve, total] =
            [self.read, summary.assemble, summary.setup, solve, self.begun.elapsed()]
                .map(|t| t.as_secs_f64());
        let json = json!({
            "cells": cells, "dofs": dofs, "unknowns": unknowns, "levels": levels,
            "operator": backend.to_string(),
            "precision": if summary.precision == Precision::Single { "single" } else { "double" },
            "ranks": 1,
            "converged": converged, "iterations": iterations, "relative_residual": relative_residual,
            "limited_by_rounding": limited_by_rounding, "backward_error": report.backward_error,
            "energy": energy.map(S::re), "energy_imag": energy.map(S::im),
            "seconds": { "read": read, "assemble": assemble, "setup": setup, "solve": solve, "total": total },
            "warnings": self.warnings,
        });

        let verdict = if converged { "converged" } else { "NOT converged" };
        let mut text = format!(
            "{unknowns} unknowns on {cells} cells; levels: {levels}; operator: {backend}\n\
             {verdict} at iteration {iterations}, relative residual {relative_residual:.2e}\n"
        );
        if let Some(backward) = report.backward_error {
            writeln!(text, "rounding limits the residual; the backward error is {backward:.1e}")?;
        }
        match energy {
            Some(energy) if S::IS_COMPLEX => {
                writeln!(text, "energy {:.9e} {:+.9e} i", energy.re(), energy.im())?
            }
            Some(energy) => writeln!(text, "energy {:.9e}", energy.re())?,
            None => {}
        }
        write!(
            text,
            "{total:.3} s: read {read:.3}, assemble {assemble:.3}, set-up {setup:.3}, solve {solve:.3}"
        )?;
        self.format.print(&json, &text)
    }
}
