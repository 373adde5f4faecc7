//! From a case to a solution and its report.

use std::fmt::Write;

use std::sync::Arc;
use std::sync::mpsc::Receiver;

use std::time::{Duration, Instant};

use crate::case::{AnyJob, Case, Findings, Job, Options};
use crate::{
    Adaptive, Error, FlowSolver, Goal, Levels, MatrixMarket, Mesh, Report, Scalar, Solution,
    Solver, Step, Stop, Summary,
};
use serde_json::json;

use super::files::{Files, pool};
use super::host::{Fault, Host, Outcome};
use super::quantities;
use super::report::Run;
use super::{modes, series};

/// Runs a case on the mesh that `read` gives.
pub fn solve(
    case: &Case,
    read: &(dyn Fn() -> Result<Mesh, Fault> + Sync),
    host: &Arc<dyn Host>,
) -> Outcome {
    let begun = Instant::now();
    let Options { output, plot, plot_history, export, export_rhs, csv, plot_series, .. } =
        &case.options;
    Files::reading(&case.inputs())
        .writing(export.iter().chain(export_rhs), &["mtx"])?
        .writing(output, &["vtu"])?
        .writing(csv, &["csv"])?
        .writing(plot.iter().chain(plot_history).chain(plot_series), &["png", "svg"])?;
    pool(case.options.threads)
        .map_err(|error| format!("{}: {error}", case.path.display()))?
        .install(|| {
            let (mesh, mut warnings) = (read()?, Vec::new());
            host.warn_all(&case.path, &case.warnings, &mut warnings);
            host.warn_all(&case.mesh, mesh.warnings(), &mut warnings);
            let picture = case.options.picture(&mesh).map_err(|error| case.located(error))?;
            let output = case.options.kept(&mesh).map_err(|error| case.located(error))?;
            let mut run =
                Run { case, host, begun, read: begun.elapsed(), warnings, picture, output };
            let job = case.job(&mesh)?;
            run.warn(&case.unused_keys());
            match job {
                AnyJob::Real(job) => run.finish(job),
                AnyJob::Complex(job) => run.finish(job),
                AnyJob::InTime(mut transient, steps) => series::run(run, &mut *transient, steps),
                AnyJob::FlowInTime(mut flow, steps) => series::run(run, &mut *flow, steps),
                AnyJob::Flow(mut solver) => run.finish_flow(&mut solver),
                AnyJob::Modes(solver) => modes::run(run, *solver),
            }
        })
}

/// How a job ended.
struct Ending<S> {
    outcome: crate::Result<Solution<S>>,
    summary: Summary,
    levels: Levels,
    solve: Duration,
    history: Vec<f64>,
    steps: Vec<Step<S>>,
}

impl<S> Ending<S> {
    /// Of one solve that has just ended.
    fn new(
        begun: Instant,
        outcome: crate::Result<Solution<S>>,
        (summary, levels): (Summary, &Levels),
        history: &Receiver<f64>,
    ) -> Self {
        Self {
            outcome,
            summary,
            levels: levels.clone(),
            solve: begun.elapsed(),
            history: history.try_iter().collect(),
            steps: Vec::new(),
        }
    }
}

impl Run<'_> {
    fn finish<S: Scalar>(mut self, job: Job<S>) -> Outcome {
        let ending = match job {
            Job::Uniform(mut solver) => {
                self.warn(solver.warnings());
                self.export(&solver)?;
                self.solve(&mut solver)
            }
            Job::Adaptive(mut run, goal) => {
                let ending = self.adapt(&mut run, &goal);
                self.export(run.solver())?;
                ending
            }
        };
        self.end(ending)
    }

    fn finish_flow(mut self, solver: &mut FlowSolver) -> Outcome {
        self.warn(solver.warnings());
        let (watch, history) = self.watch();
        solver.on_progress(watch);
        let begun = Instant::now();
        self.end(Ending::new(begun, solver.solve(), (solver.summary(), solver.levels()), &history))
    }

    fn end<S: Scalar>(mut self, ending: Ending<S>) -> Outcome {
        let doubt = ending.outcome.as_ref().ok().and_then(|solution| solution.report().warning());
        self.warn(doubt.as_slice());
        self.host.show("writing".into());
        let written = self.write(ending.outcome.as_ref().ok(), &ending.history);
        match &ending.outcome {
            Ok(solution) => self.print(&ending, &solution.report(), Some(solution.energy()))?,
            Err(Error::NotConverged { report, .. }) => self.print(&ending, report, None)?,
            Err(_) => {}
        }
        let solution = ending.outcome.and_then(|solution| written.map(|()| solution));
        self.keep(solution.map_err(|error| self.case.located(error))?);
        Ok(())
    }

    fn export<S: Scalar>(&self, solver: &Solver<S>) -> crate::Result<()> {
        let Options { export, export_rhs, .. } = &self.case.options;
        export
            .iter()
            .try_for_each(|target| MatrixMarket::write_matrix(target, solver.matrix()?))?;
        export_rhs
            .iter()
            .try_for_each(|target| MatrixMarket::write_columns(target, &[solver.rhs()]))
    }

    fn solve<S: Scalar>(&self, solver: &mut Solver<S>) -> Ending<S> {
        let (watch, history) = self.watch();
        solver.on_progress(watch);
        let begun = Instant::now();
        Ending::new(begun, solver.solve(), (solver.summary(), solver.levels()), &history)
    }

    fn adapt<S: Scalar>(&mut self, run: &mut Adaptive<S>, goal: &Goal) -> Ending<S> {
        let stop = loop {
            if let Some(Step { unknowns, estimate, .. }) = run.steps().last() {
                self.host.show(format!("{unknowns} unknowns: estimate {estimate:.2e}"));
            }
            if let Some(stop) = self.host.go_on().and_then(|()| run.step(goal)).transpose() {
                break stop;
            }
        };
        self.warn(run.solver().warnings());
        match (&stop, self.case.options.estimate, run.steps().last()) {
            (Ok(limit @ Stop::Limit(_)), ..) => self.warn(&[limit.to_string()]),
            (Ok(Stop::Unknowns), Some(wanted), Some(last)) if last.estimate > wanted => {
                self.warn(&[format!(
                    "the estimate is still {:.2e} at the size that adapt allows",
                    last.estimate
                )]);
            }
            _ => {}
        }
        // A history is that of the last system, solved from zero.
        let history =
            self.case.options.plot_history.as_ref().map(|_| self.solve(run.solver()).history);
        let (mut summary, steps) = (run.solver().summary(), run.steps().to_vec());
        let total = |time: fn(&Step<S>) -> Duration| steps.iter().map(time).sum();
        (summary.assemble, summary.setup) = (total(|step| step.assemble), total(|step| step.setup));
        let (outcome, solve) = (stop.map(|_| run.solution().clone()), total(|step| step.solve));
        Ending {
            outcome,
            summary,
            levels: run.solver().levels().clone(),
            solve,
            history: history.unwrap_or_default(),
            steps,
        }
    }

    fn print<S: Scalar>(&self, ending: &Ending<S>, report: &Report, energy: Option<S>) -> Outcome {
        let begun = Instant::now();
        let findings = ending
            .outcome
            .as_ref()
            .map_or(Ok(Findings::default()), |found| self.case.findings(found))?;
        let (mut json, mut text, results) =
            (json!({}), quantities::text(&findings), begun.elapsed());
        quantities::add_json(&findings, &mut json);
        if !ending.steps.is_empty() {
            writeln!(text, "  unknowns iterations   estimate           energy")?;
            let mut steps = Vec::new();
            for &Step { unknowns, iterations, estimate, energy, .. } in &ending.steps {
                writeln!(
                    text,
                    "{unknowns:>10} {iterations:>10} {estimate:>10.3e} {:>16.9e}",
                    energy.re()
                )?;
                steps.push(json!({
                    "unknowns": unknowns, "iterations": iterations, "estimate": estimate,
                    "energy": energy.re(), "energy_imag": energy.im(),
                }));
            }
            json["steps"] = steps.into();
        }
        self.report(
            (json, text),
            (&ending.summary, &ending.levels),
            (report, energy),
            [ending.solve, results],
        )
    }
}
