//! What every kind of `vcycle solve` shares: warnings, progress, files, and the end of the report.

use std::any::Any;
use std::fmt::Write;
use std::ops::ControlFlow;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use crate::case::{Case, Options, is_series};
use crate::{
    Levels, Output, Picture, Precision, Progress, Report, Scalar, Series, Solution, Summary,
};
use serde_json::{Value, json};

use super::host::{Fault, Host, Kept, Outcome};
use super::outline::describe;

pub(super) struct Run<'a> {
    pub(super) case: &'a Case,
    pub(super) host: &'a Arc<dyn Host>,
    pub(super) begun: Instant,
    pub(super) read: Duration,
    pub(super) warnings: Vec<String>,
    pub(super) picture: Picture,
    pub(super) output: Output,
}

impl Run<'_> {
    pub(super) fn warn(&mut self, warnings: &[String]) {
        self.host.warn_all(self.case.inputs()[0], warnings, &mut self.warnings);
    }

    pub(super) fn keep<S: Scalar>(&self, solution: Solution<S>) {
        let any: Box<dyn Any> = Box::new(solution);
        let kept = any
            .downcast()
            .map(|real| Kept::Real(*real))
            .or_else(|any| any.downcast().map(|complex| Kept::Complex(*complex)));
        kept.into_iter().for_each(|kept| self.host.keep(kept));
    }

    /// The collection that the output is, if it is one.
    pub(super) fn series(&self) -> Option<Series> {
        let target = self.case.options.output.as_deref().filter(|target| is_series(target));
        target.map(|target| Series::new(target).output(self.output))
    }

    /// A callback that shows each iteration, and where its residuals arrive.
    pub(super) fn watch(
        &self,
    ) -> (impl FnMut(Progress) -> ControlFlow<()> + use<>, mpsc::Receiver<f64>) {
        let (host, (record, history)) = (self.host.clone(), mpsc::channel());
        let watch = move |progress: Progress| {
            let (iteration, residual) = (progress.iteration, progress.relative_residual);
            host.show(format!("iteration {iteration}: relative residual {residual:.1e}"));
            if record.send(residual).is_err() || host.is_stopped() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        (watch, history)
    }

    /// The history is drawn even if the solve failed, since it helps to see why.
    pub(super) fn write<S: Scalar>(
        &self,
        solution: Option<&Solution<S>>,
        history: &[f64],
    ) -> crate::Result<()> {
        let Options { output, plot, plot_history, .. } = &self.case.options;
        if let Some(solution) = solution {
            output
                .iter()
                .filter(|target| !is_series(target))
                .try_for_each(|target| solution.write(target, self.output))?;
            plot.iter().try_for_each(|target| solution.draw(target, &self.picture))?;
        }
        plot_history
            .iter()
            .filter(|_| !self.host.is_silent())
            .try_for_each(|target| crate::plot_history(target, history))
    }

    /// Writes the table that `csv` asks for.
    pub(super) fn write_table(
        &self,
        rows: impl IntoIterator<Item = impl AsRef<[String]>>,
    ) -> crate::Result<()> {
        // A spreadsheet would run a cell that starts like a formula, but each heading starts with a word of ours.
        let cell = |text: &String| {
            if text.contains([',', '"', '\n', '\r']) {
                format!("\"{}\"", text.replace('"', "\"\""))
            } else {
                text.clone()
            }
        };
        let Some(target) = self.case.options.csv.as_ref().filter(|_| !self.host.is_silent()) else {
            return Ok(());
        };
        crate::io::atomic::write(target, |out| {
            rows.into_iter().try_for_each(|row| {
                writeln!(out, "{}", row.as_ref().iter().map(cell).collect::<Vec<_>>().join(","))
            })
        })
    }

    /// Prints a run's own results, and then what ran and how long it took.
    pub(super) fn report<S: Scalar>(
        &self,
        results: (Value, String),
        built: (&Summary, &Levels),
        outcome: (&Report, Option<S>),
        spent: [Duration; 2],
    ) -> Outcome {
        let (json, text) = self.compose(results, built, outcome, spent)?;
        self.host.print(&json, &text)
    }

    /// What [`report`](Self::report) prints: the JSON, and the summary.
    pub(super) fn compose<S: Scalar>(
        &self,
        (results, mut text): (Value, String),
        (summary, levels): (&Summary, &Levels),
        (report, energy): (&Report, Option<S>),
        [solve, derived]: [Duration; 2],
    ) -> Result<(Value, String), Fault> {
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
        text += &describe((levels, report), energy, &mut json);
        if let (Value::Object(all), Value::Object(own)) = (&mut json, results) {
            all.extend(own);
        }
        write!(
            text,
            "{total:.3} s: read {read:.3}, assemble {assemble:.3}, set-up {setup:.3}, solve {solve:.3}, results {derived:.3}"
        )?;
        Ok((json, text))
    }
}
