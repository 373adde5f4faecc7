//! From a case's tables and options to a problem that is ready to run.

use num_complex::Complex64;

use super::document::{self, Item, Parsed};
use super::options::{Equation, Options};
use super::sections::Sections;
use super::{Case, biharmonic, diffusion, edges, keys, solids, stokes};
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::problem::Problem;
use crate::scalar::Scalar;
use crate::solver::{FlowSolver, Solver};
use crate::study::{Adaptive, Flow, Goal, ModeSolver, Transient};

/// A case that is ready to run.
pub enum Job<S> {
    /// On uniformly refined levels, not yet solved.
    Uniform(Box<Solver<S>>),
    /// Solved on the first mesh, with the goal to refine towards.
    Adaptive(Box<Adaptive<S>>, Goal),
}

/// A job in whichever scalar the case needs.
pub enum AnyJob {
    /// All data are real.
    Real(Job<f64>),
    /// Some datum is complex.
    Complex(Job<Complex64>),
    /// With the number of its steps.
    InTime(Box<Transient>, usize),
    /// Not yet solved.
    Modes(Box<ModeSolver>),
    /// A steady flow, not yet solved.
    Flow(Box<FlowSolver>),
    /// With the number of its steps.
    FlowInTime(Box<Flow>, usize),
}

trait Either: Scalar {
    fn any(job: Job<Self>) -> AnyJob;
}

impl Either for f64 {
    fn any(job: Job<Self>) -> AnyJob {
        AnyJob::Real(job)
    }
}

impl Either for Complex64 {
    fn any(job: Job<Self>) -> AnyJob {
        AnyJob::Complex(job)
    }
}

impl Case {
    /// Sets up the case's problem on `mesh`.
    pub fn job(&self, mesh: &Mesh) -> Result<AnyJob> {
        self.check_probes(mesh)?;
        self.unlocated_job(mesh).map_err(|error| self.located(error))
    }

    /// A warning for each key that is set, but that this kind of run has no use for.
    pub(super) fn unused_keys(&self) -> Vec<String> {
        let Options { time, modes, .. } = self.options;
        let idle = match (time, modes) {
            (Some(_), _) => Vec::new(),
            (None, Some(_)) => keys::OF_TIME.to_vec(),
            (None, None) => [keys::OF_MASS, keys::OF_TIME].concat(),
        };
        let is_set =
            |key: &&str| self.sections.each(key, |_| Ok(())).is_ok_and(|all| !all.is_empty());
        let warning = |key: &str| {
            let runs = if modes.is_some() { "in a search for modes" } else { "in a steady solve" };
            let hint = if key == "density" { "; a weight is a source" } else { "" };
            format!("{key} has no effect {runs}{hint}")
        };
        let mut warnings: Vec<_> = idle.into_iter().filter(is_set).map(warning).collect();
        let Options { output, output_precision, output_coarsen, output_part, .. } = &self.options;
        for (key, is_set) in [
            ("output_precision", output_precision.is_some()),
            ("output_coarsen", output_coarsen.is_some()),
            ("output_part", output_part.is_some()),
        ] {
            warnings.extend(
                (is_set && output.is_none()).then(|| format!("{key} has no effect without output")),
            );
        }
        warnings
    }

    fn unlocated_job(&self, mesh: &Mesh) -> Result<AnyJob> {
        let equation = self.options.equation()?;
        let sections = &self.checked_sections(equation, mesh)?;
        let Options { frequency, penalty, .. } = self.options;
        self.options.check_study()?;
        if equation == Equation::Stokes {
            return self.start_flow(mesh, sections);
        } else if let Some(span) = self.options.time {
            Error::require(
                "time",
                equation == Equation::Diffusion && !sections.is_complex(),
                || "only stokes, and diffusion with real data, can run in time".into(),
            )?;
            let (problem, (count, step)) = (
                self.prepared(diffusion::read(mesh, sections, Item::scalar_in_time))?,
                span.steps()?,
            );
            return Ok(AnyJob::InTime(problem.in_time(step)?.into(), count));
        }
        match (equation, frequency.or(self.options.modes.map(|_| 0.0))) {
            (Equation::Elasticity, _) => {
                let (problem, is_sheet) =
                    (solids::read_elastic(mesh, sections), self.options.is_plane_stress()?);
                self.start(problem.map(|p| if is_sheet { p.plane_stress() } else { p }))
            }
            (Equation::Biharmonic, _) => self.start(biharmonic::read(mesh, sections, penalty)),
            (Equation::Maxwell, None) => {
                Err(Error::setting("frequency", "maxwell needs one, in hertz"))
            }
            (Equation::Maxwell, Some(hertz)) => {
                self.start(edges::read_maxwell(mesh, sections, hertz))
            }
            _ if frequency.is_some_and(|hertz| hertz != 0.0) || sections.is_complex() => {
                self.start_in::<Complex64>(equation, mesh, sections)
            }
            _ => self.start_in::<f64>(equation, mesh, sections),
        }
    }

    fn start_flow(&self, mesh: &Mesh, sections: &Sections) -> Result<AnyJob> {
        let Options { modes, export, export_rhs, time, .. } = &self.options;
        for (key, is_set) in [
            ("modes", modes.is_some()),
            ("adapt", self.options.goal()?.is_some()),
            ("export", export.is_some() || export_rhs.is_some()),
        ] {
            Error::require(key, !is_set, || "is not available for stokes".into())?;
        }
        let problem = self.prepared(stokes::read(mesh, sections, time.is_some()))?;
        Ok(match time.map(|span| span.steps()).transpose()? {
            Some((count, step)) => AnyJob::FlowInTime(problem.in_time(step)?.into(), count),
            None => AnyJob::Flow(problem.build()?.into()),
        })
    }

    /// The problems that come in either scalar.
    fn start_in<S: Either>(
        &self,
        equation: Equation,
        mesh: &Mesh,
        sections: &Sections,
    ) -> Result<AnyJob> {
        let Options { frequency, length_unit, .. } = self.options;
        match equation {
            Equation::CurlCurl => self.start(edges::read_curl::<S>(mesh, sections)),
            Equation::Piezo => {
                let problem = solids::read_piezo::<S>(mesh, sections, frequency.unwrap_or(0.0));
                self.start(problem.map(|problem| problem.length_unit(length_unit.unwrap_or(1.0))))
            }
            _ => self.start(diffusion::read(mesh, sections, Item::scalar::<S>)),
        }
    }

    fn prepared<'m, E>(&self, problem: Parsed<Problem<'m, E>>) -> Result<Problem<'m, E>> {
        self.options.apply(problem.map_err(|fault| fault.in_file(&self.path))?)
    }

    fn start<E: crate::problem::Equation<Scalar: Either>>(
        &self,
        problem: Parsed<Problem<E>>,
    ) -> Result<AnyJob> {
        let problem = self.prepared(problem)?;
        Ok(match (self.options.modes, self.options.goal()?) {
            (Some(count), _) => AnyJob::Modes(problem.modes(count)?.into()),
            (None, None) => Either::any(Job::Uniform(problem.build()?.into())),
            (None, Some(goal)) => Either::any(Job::Adaptive(problem.adaptive()?.into(), goal)),
        })
    }

    /// The file's tables, or for a bare mesh those of the equation's model problem.
    fn checked_sections(&self, equation: Equation, mesh: &Mesh) -> Result<Sections> {
        let (keys, model) = match equation {
            Equation::Diffusion => (keys::DIFFUSION, Some(diffusion::MODEL)),
            Equation::Biharmonic => (keys::BIHARMONIC, Some(biharmonic::MODEL)),
            Equation::CurlCurl => (keys::CURL, Some(edges::CURL_MODEL)),
            Equation::Maxwell => (keys::MAXWELL, None),
            Equation::Elasticity => (keys::ELASTIC, Some(solids::ELASTIC_MODEL)),
            Equation::Piezo => (keys::PIEZO, None),
            Equation::Stokes => (keys::STOKES, None),
        };
        if self.options.penalty.is_some() && equation != Equation::Biharmonic {
            return Err(Error::setting("penalty", "only the biharmonic problem has one"));
        } else if self.options.frequency.is_some()
            && !matches!(equation, Equation::Maxwell | Equation::Piezo)
        {
            return Err(Error::setting("frequency", "this problem has none"));
        } else if self.options.length_unit.is_some() && equation != Equation::Piezo {
            return Err(Error::setting("length_unit", "only the piezo problem has one"));
        } else if self.options.plane.is_some()
            && (equation != Equation::Elasticity || mesh.dim() != 2)
        {
            return Err(Error::setting("plane", "only elasticity on a 2D mesh has this choice"));
        } else if !self.items.is_empty() {
            let hint = if self.options.problem.is_none() {
                " of the default problem, diffusion,"
            } else {
                ""
            };
            return self
                .sections
                .check(mesh, (keys, hint), &self.path)
                .map(|()| self.sections.clone());
        }
        let model = model
            .ok_or_else(|| Error::setting("problem", "this one needs a case file for its data"))?;
        let sections = document::parse(model.as_bytes()).and_then(|items| Sections::read(&items));
        sections.map_err(|fault| fault.in_file(&self.path))
    }
}
