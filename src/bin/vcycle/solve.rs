//! `vcycle solve`: from a file to a solution and its report.

use std::fmt::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use serde_json::json;
use vcycle::case::{AnySolver, Case, Options};
use vcycle::{Error, Precision, Report, Scalar, Solution, Solver, Summary, View};

use crate::Outcome;
use crate::output::{self, Format};

struct Run<'a> {
    case: &'a Case,
    format: Format,
    begun: Instant,
    read: Duration,
    warnings: Vec<String>,
    view: View,
    spinner: ProgressBar,
}

pub fn run(file: &Path, flags: Options, format: Format) -> Outcome {
    let begun = Instant::now();
    let mut case = Case::open(file)?;
    case.override_with(flags);
    let Options { output, plot, plot_history, .. } = &case.options;
    output.iter().try_for_each(|target| output::check_target(target, &["vtu"], &case))?;
    plot.iter()
        .chain(plot_history)
        .try_for_each(|target| output::check_target(target, &["png", "svg"], &case))?;
    let threads = case.options.thread_count().map_err(|error| case.located(error))?;
    rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build()?.install(|| {
        let (mesh, warnings) = output::read_mesh(&case)?;
        let view = case.options.view(&mesh).map_err(|error| case.located(error))?;
        let spinner = output::spinner("setting up");
        let run =
            Run { case: &case, format, begun, read: begun.elapsed(), warnings, view, spinner };
        match case.solver(&mesh)? {
            AnySolver::Real(solver) => run.solve(solver),
            AnySolver::Complex(solver) => run.solve(solver),
        }
    })
}

impl Run<'_> {
    fn solve<S: Scalar>(mut self, mut solver: Solver<S>) -> Outcome {
        self.spinner
            .suspend(|| output::warn(self.case.inputs()[0], solver.warnings(), &mut self.warnings));
        let (spinner, (record, history)) = (self.spinner.clone(), mpsc::channel());
        solver.on_progress(move |progress| {
            let (iteration, residual) = (progress.iteration, progress.relative_residual);
            spinner.set_message(format!("iteration {iteration}: relative residual {residual:.1e}"));
            record.send(residual).map_or(ControlFlow::Break(()), ControlFlow::Continue)
        });
        let solving = Instant::now();
        let outcome = solver.solve();
        let (solve, summary) = (solving.elapsed(), solver.summary());
        drop(solver);

        self.spinner.set_message("writing");
        let written = self.write(outcome.as_ref().ok(), &history.try_iter().collect::<Vec<_>>());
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
        Ok(outcome.and(written).map_err(|error| self.case.located(error))?)
    }

    /// The history is drawn even if the solve failed, since it helps to see why.
    fn write<S: Scalar>(
        &self,
        solution: Option<&Solution<S>>,
        history: &[f64],
    ) -> vcycle::Result<()> {
        let Options { output, plot, plot_history, .. } = &self.case.options;
        if let Some(solution) = solution {
            output.iter().try_for_each(|target| solution.write_vtu(target))?;
            plot.iter().try_for_each(|target| solution.plot(target, self.view))?;
        }
        plot_history.iter().try_for_each(|target| vcycle::plot_history(target, history))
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
