//! `vcycle solve` with `time`.

use std::time::{Duration, Instant};

use crate::case::{Finding, Findings, plot_series};
use crate::linalg::memory;
use crate::linalg::network::together;
use crate::{Error, Flow, Levels, Quantity, Report, Solution, Summary, Transient};
use serde_json::{Value, json};

use super::host::Outcome;
use super::quantities;
use super::report::Run;
use super::steps::{Steps, WithSteps};

/// A list that grows by doubling holds up to twice its length.
const GROWTH: usize = 2;
/// What a point of a curve takes while its picture is drawn.
const BYTES_PER_PLOTTED: usize = 64;

/// A problem that advances in time.
pub(super) trait Marching {
    fn advance(&mut self) -> crate::Result<Report>;
    /// The time that has been reached, and the solution then.
    fn state(&self) -> crate::Result<(f64, Solution)>;
    fn about(&self) -> (Summary, &Levels, &[String]);
}

impl Marching for Transient {
    fn advance(&mut self) -> crate::Result<Report> {
        self.advance()
    }

    fn state(&self) -> crate::Result<(f64, Solution)> {
        Ok((self.time(), self.solution()?))
    }

    fn about(&self) -> (Summary, &Levels, &[String]) {
        (self.summary(), self.levels(), self.warnings())
    }
}

impl Marching for Flow {
    fn advance(&mut self) -> crate::Result<Report> {
        self.advance()
    }

    fn state(&self) -> crate::Result<(f64, Solution)> {
        Ok((self.time(), self.solution().clone()))
    }

    fn about(&self) -> (Summary, &Levels, &[String]) {
        (self.summary(), self.levels(), self.warnings())
    }
}

/// What the steps so far have left.
#[derive(Default)]
struct Record {
    times: Vec<f64>,
    entries: Steps,
    /// For each step, the numbers of the places that the case mentions.
    columns: Vec<Column>,
    last: Option<(Solution, Findings)>,
    iterations: usize,
    is_flow: bool,
    /// The probes that a moving surface has left behind, each with the time.
    left: Vec<(String, f64)>,
    /// The warning of the first step whose totals are in doubt.
    doubt: Option<String>,
    /// For the solves, and for the results.
    spent: [Duration; 2],
}

struct Column {
    /// As in the report, such as `probes`, `tip` and `flux`, and the index in a vector.
    path: (&'static str, String, String, Option<usize>),
    values: Vec<f64>,
}

impl Record {
    fn step(&mut self, run: &Run, transient: &mut dyn Marching, steps: usize) -> crate::Result<()> {
        let (begun, report) = (Instant::now(), transient.advance()?);
        let (solved, (time, solution)) = (Instant::now(), transient.state()?);
        let mut findings = run.case.findings(&solution)?;
        self.drop_probes(&mut findings.probes, time);
        // A state may have been refined for its totals, after its step.
        let report =
            Report { iterations: solution.report().iterations.max(report.iterations), ..report };
        let doubt =
            solution.report().warning().map(|warning| format!("at t = {time:.6e}, {warning}"));
        self.doubt = self.doubt.take().or(doubt);
        let mut entry = json!({ "time": time, "iterations": report.iterations });
        quantities::add_json(&findings, &mut entry);
        self.is_flow = findings
            .regions
            .iter()
            .flat_map(|place| &place.quantities)
            .any(|own| own.name() == "pressure");
        self.add_numbers(&findings);
        if self.times.is_empty() {
            let bytes = steps as f64 * self.bytes_per_step(run, &mut entry) as f64;
            together(solution.grid.mesh().network.as_deref(), || {
                memory::require(&format!("the report of {steps} steps"), bytes)
            })?;
        }
        self.times.push(time);
        self.entries.push(entry);
        (self.last, self.iterations) =
            (Some((solution, findings)), self.iterations + report.iterations);
        self.spent = [self.spent[0] + (solved - begun), self.spent[1] + solved.elapsed()];
        Ok(())
    }

    /// A probe that has once been outside the fluid stays without values.
    fn drop_probes(&mut self, probes: &mut [Finding], time: f64) {
        for Finding { name, quantities, .. } in probes {
            if self.left.iter().any(|probe| probe.0 == *name) {
                quantities
                    .iter_mut()
                    .for_each(|own| *own = Quantity::missing(own.name(), own.real().len()));
            } else if quantities.iter().all(|own| own.real()[0].is_nan()) {
                self.left.push((name.clone(), time));
            }
        }
    }

    fn bytes_per_step(&self, run: &Run, entry: &mut Value) -> usize {
        let kept = Steps::bytes_of(entry) + size_of::<f64>() * (self.columns.len() + 1);
        let plotted = if run.case.options.plot_series.is_some() { self.columns.len() } else { 0 };
        let printed = run.host.memory_per_byte() * entry.to_string().len();
        GROWTH * kept + BYTES_PER_PLOTTED * plotted + printed
    }

    fn time(&self) -> f64 {
        self.times.last().copied().unwrap_or(0.0)
    }

    fn add_numbers(&mut self, Findings { probes, boundaries, regions }: &Findings) {
        let mut column = 0;
        for (kind, places) in [("probes", probes), ("boundaries", boundaries), ("regions", regions)]
        {
            for Finding { name, quantities, .. } in places.iter().filter(|place| place.is_asked) {
                for own in quantities
                    .iter()
                    .filter(|own| self.is_flow || !["measure", "extent"].contains(&own.name()))
                {
                    for (index, &value) in own.real().iter().enumerate() {
                        if self.times.is_empty() {
                            let path = (
                                kind,
                                name.clone(),
                                own.name().into(),
                                (own.real().len() > 1).then_some(index),
                            );
                            self.columns.push(Column { path, values: Vec::new() });
                        }
                        self.columns[column].values.push(value);
                        column += 1;
                    }
                }
            }
        }
    }

    fn write(&self, run: &Run) -> crate::Result<()> {
        let heading = |Column { path: (kind, place, name, index), .. }: &Column| {
            format!("{kind}.{place}.{name}{}", index.map_or("", |index| [".x", ".y", ".z"][index]))
        };
        let headings =
            Vec::from_iter(["time".into()].into_iter().chain(self.columns.iter().map(heading)));
        let row = |(step, time): (usize, &f64)| {
            let values = self.columns.iter().map(|own| &own.values[step]);
            let cell =
                |value: &f64| if value.is_nan() { String::new() } else { format!("{value:?}") };
            [time].into_iter().chain(values).map(cell).collect()
        };
        run.write_table([headings].into_iter().chain(self.times.iter().enumerate().map(row)))?;

        let curves = |wanted: &[(&str, &str, &str)]| {
            let curve = |Column { path: (kind, place, name, _), values }: &Column| {
                let found =
                    wanted.iter().find(|wanted| (wanted.0, wanted.1) == (*kind, name.as_str()))?;
                Some((format!("{}{place}", found.2), values.clone()))
            };
            self.columns.iter().filter_map(curve).collect()
        };
        let panels = || {
            if self.is_flow {
                return vec![
                    (
                        "speed",
                        curves(&[("regions", "mean", "mean in "), ("regions", "max", "most in ")]),
                    ),
                    (
                        "pressure",
                        curves(&[("probes", "pressure", ""), ("regions", "pressure", "mean in ")]),
                    ),
                ];
            }
            vec![
                ("u", curves(&[("probes", "u", ""), ("regions", "mean", "mean in ")])),
                ("flux leaving", curves(&[("boundaries", "flux", "")])),
            ]
        };
        let mut targets = run.case.options.plot_series.iter().filter(|_| !run.host.is_silent());
        targets.try_for_each(|target| plot_series(target, &self.times, panels()))
    }
}

pub(super) fn run(mut run: Run, transient: &mut dyn Marching, steps: usize) -> Outcome {
    run.warn(transient.about().2);
    let (options, mut record) = (&run.case.options, Record::default());
    let mut series = run.series();
    let mut march = || {
        series.iter_mut().try_for_each(|series| series.push(0.0, &transient.state()?.1))?;
        for step in 1..=steps {
            run.host.go_on()?;
            let before = record.time();
            record.step(&run, transient, steps)?;
            let time = record.time();
            run.host.show(format!("step {step} of {steps}: t = {time:.4e}"));
            let frames = |time: f64| {
                options.interval.map_or(time, |interval| (time / interval + 1e-9).floor())
            };
            if let (Some(series), Some((solution, _))) = (&mut series, &record.last)
                && (step == steps || frames(time) > frames(before))
            {
                series.push(time, solution)?;
            }
        }
        Ok(())
    };
    let outcome: crate::Result<()> = march();
    let later = transient.about().2.iter().filter(|own| !run.warnings.contains(own));
    run.warn(&Vec::from_iter(later.cloned()));
    run.warn(record.doubt.as_slice());
    for (name, time) in &record.left {
        run.warn(&[format!(
            "probe {name:?} is null from t = {time:.6e} on, when the moving surface left it outside the fluid"
        )]);
    }

    // The steps before a failure are right, and are kept; only the end is not there to show.
    run.host.show("writing".into());
    let reached = record.last.as_ref().map(|last| last.0.report());
    let last = record.last.take().filter(|_| outcome.is_ok());
    let written = run
        .write(last.as_ref().map(|last| &last.0), &[])
        .and_then(|()| if record.times.is_empty() { Ok(()) } else { record.write(&run) });
    let report: Option<Report> = match &outcome {
        Err(Error::NotConverged { report, .. }) => Some(*report),
        // A mesh that is about to tangle leaves the steps so far to report.
        Err(Error::Mesh(_)) => reached,
        _ => last.as_ref().map(|last| last.0.report()),
    };
    if let Some(report) = report {
        let ((solution, findings), count) = (last.unzip(), record.times.len());
        let findings = findings.unwrap_or_default();
        solution.into_iter().for_each(|solution| run.keep(solution));
        let mut json = json!({ "times": [] });
        quantities::add_json(&findings, &mut json);
        let text = format!(
            "{}at t = {}, after {count} steps of {} iterations in all\n",
            quantities::text(&findings),
            record.time(),
            record.iterations
        );
        let (json, text) = run.compose(
            (json, text),
            (&transient.about().0, transient.about().1),
            (&report, None::<f64>),
            record.spent,
        )?;
        run.host.print(&WithSteps { report: &json, steps: &record.entries }, &text)?;
    }
    Ok(outcome.and(written).map_err(|error| run.case.located(error))?)
}
