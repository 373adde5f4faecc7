//! What every kind of `vcycle solve` shares: warnings, progress, files, and the end of the report.

use std::fmt::Write;
use std::ops::ControlFlow;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use serde_json::{Value, json};
use vcycle::case::{Case, Options, is_series};
use vcycle::{Levels, Picture, Precision, Progress, Report, Scalar, Solution, Summary};

use crate::outcome::Outcome;
use crate::output::{self, Format};

pub struct Run<'a> {
    pub case: &'a Case,
    pub format: Format,
    pub begun: Instant,
    pub read: Duration,
    pub warnings: Vec<String>,
    pub picture: Picture,
    pub spinner: ProgressBar,
}

impl Run<'_> {
    pub fn warn(&mut self, warnings: &[String]) {
        self.spinner.suspend(|| output::warn(self.case.inputs()[0], warnings, &mut self.warnings));
    }

    /// A callback that shows each iteration, and where its residuals arrive.
    pub fn watch(&self) -> (impl FnMut(Progress) -> ControlFlow<()> + use<>, mpsc::Receiver<f64>) {
        let (spinner, (record, history)) = (self.spinner.clone(), mpsc::channel());
        let watch = move |progress: Progress| {
            let (iteration, residual) = (progress.iteration, progress.relative_residual);
            spinner.set_message(format!("iteration {iteration}: relative residual {residual:.1e}"));
            record.send(residual).map_or(ControlFlow::Break(()), ControlFlow::Continue)
        };
        (watch, history)
    }

    /// The history is drawn even if the solve failed, since it helps to see why.
    pub fn write<S: Scalar>(
        &self,
        solution: Option<&Solution<S>>,
        history: &[f64],
    ) -> vcycle::Result<()> {
        let Options { output, plot, plot_history, .. } = &self.case.options;
        if let Some(solution) = solution {
            output
                .iter()
                .filter(|target| !is_series(target))
                .try_for_each(|target| solution.write_vtu(target))?;
            plot.iter().try_for_each(|target| solution.draw(target, &self.picture))?;
        }
        plot_history
            .iter()
            .filter(|_| !crate::ranks::is_silent())
            .try_for_each(|target| vcycle::plot_history(target, history))
    }

    /// Writes the table that `csv` asks for.
    pub fn write_table(&self, rows: &[Vec<String>]) -> vcycle::Result<()> {
        // A spreadsheet would run a cell that starts like a formula, but each heading starts with a word of ours.
        let cell = |text: &String| {
            if text.contains([',', '"', '\n', '\r']) {
                format!("\"{}\"", text.replace('"', "\"\""))
            } else {
                text.clone()
            }
        };
        let lines: String = rows
            .iter()
            .map(|row| row.iter().map(cell).collect::<Vec<_>>().join(",") + "\n")
            .collect();
        let targets = self.case.options.csv.iter().filter(|_| !crate::ranks::is_silent());
        targets.into_iter().try_for_each(|target| vcycle::case::write_text(target, &lines))
    }

    /// Prints a run's own results, and then what ran and how long it took.
    pub fn report<S: Scalar>(
        &self,
        (results, mut text): (Value, String),
        (summary, levels): (&Summary, &Levels),
        (report, energy): (&Report, Option<S>),
        [solve, derived]: [Duration; 2],
    ) -> Outcome {
        let Summary { cells, dofs, unknowns, backend, .. } = *summary;
        let [read, assemble, setup, solve, derived, total] =
            [self.read, summary.assemble, summary.setup, solve, derived, self.begun.elapsed()]
                .map(|t| t.as_secs_f64());
        let mut json = json!({
            "cells": cells, "dofs": dofs, "unknowns": unknowns,
            "operator": backend.to_string(),
            "precision": if summary.precision == Precision::Single { "single" } else { "double" },
            "ranks": summary.ranks, "neighbours": summary.neighbours, "exchanged": summary.exchanged,
            "seconds": {
                "read": read, "assemble": assemble, "setup": setup, "solve": solve, "results": derived, "total": total,
            },
            "warnings": self.warnings,
        });
        writeln!(
            text,
            "{unknowns} unknowns on {cells} cells; levels: {}; operator: {backend}",
            summary.levels
        )?;
        text += &output::describe((levels, report), energy, &mut json);
        if let (Value::Object(all), Value::Object(own)) = (&mut json, results) {
            all.extend(own);
        }
        write!(
            text,
            "{total:.3} s: read {read:.3}, assemble {assemble:.3}, set-up {setup:.3}, solve {solve:.3}, results {derived:.3}"
        )?;
        self.format.print(&json, &text)
    }
}
