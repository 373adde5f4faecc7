//! From a case's tables and options to a problem that is ready to run.

use num_complex::Complex64;

use super::document::{self, Parsed};
use super::options::Equation;
use super::sections::Sections;
use super::{Case, biharmonic, diffusion, edges, solids};
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::problem::{Adaptive, Goal, Model, Problem, Solver};
use crate::scalar::Scalar;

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
}

impl Case {
    /// Sets up the case's problem on `mesh`.
    pub fn job(&self, mesh: &Mesh) -> Result<AnyJob> {
        self.unlocated_job(mesh).map_err(|error| self.located(error))
    }

    fn unlocated_job(&self, mesh: &Mesh) -> Result<AnyJob> {
        let equation = self.options.equation()?;
        let sections = &self.checked_sections(equation, mesh)?;
        match equation {
            Equation::Biharmonic | Equation::Elasticity | Equation::Piezo
                if self.options.goal()?.is_some() =>
            {
                Err(Error::setting("adapt", "this problem has no error estimator"))
            }
            Equation::Elasticity => self
                .start(mesh, self.configured(solids::read_elastic(mesh, sections))?.model()?)
                .map(AnyJob::Real),
            Equation::Biharmonic => {
                let problem =
                    self.configured(biharmonic::read(mesh, sections, self.options.penalty))?;
                Ok(AnyJob::Real(Job::Uniform(problem.build()?.into())))
            }
            _ if equation == Equation::Maxwell
                || self.options.frequency.is_some_and(|hertz| hertz != 0.0)
                || sections.is_complex() =>
            {
                let model = match (equation, self.options.frequency) {
                    (Equation::Maxwell, None) => {
                        Err(Error::setting("frequency", "maxwell needs one, in hertz"))
                    }
                    (Equation::Maxwell, Some(hertz)) => {
                        self.configured(edges::read_maxwell(mesh, sections, hertz))?.model()
                    }
                    _ => self.model(equation, mesh, sections),
                };
                self.start(mesh, model?).map(AnyJob::Complex)
            }
            _ => self.start(mesh, self.model(equation, mesh, sections)?).map(AnyJob::Real),
        }
    }

    /// The problems that come in either scalar.
    fn model<S: Scalar>(
        &self,
        equation: Equation,
        mesh: &Mesh,
        sections: &Sections,
    ) -> Result<Model<S>> {
        match equation {
            Equation::CurlCurl => self.configured(edges::read_curl(mesh, sections))?.model(),
            Equation::Piezo => {
                let problem =
                    solids::read_piezo(mesh, sections, self.options.frequency.unwrap_or(0.0));
                self.configured(problem)?
                    .length_unit(self.options.length_unit.unwrap_or(1.0))
                    .model()
            }
            _ => self.configured(diffusion::read(mesh, sections))?.model(),
        }
    }

    fn start<S: Scalar>(&self, mesh: &Mesh, model: Model<S>) -> Result<Job<S>> {
        Ok(match self.options.goal()? {
            None => Job::Uniform(model.build(mesh)?.into()),
            Some(goal) => Job::Adaptive(Adaptive::new(mesh, model)?.into(), goal),
        })
    }

    /// The file's tables, or for a bare mesh those of the equation's model problem.
    fn checked_sections(&self, equation: Equation, mesh: &Mesh) -> Result<Sections> {
        let (keys, model) = match equation {
            Equation::Diffusion => (diffusion::KEYS, Some(diffusion::MODEL)),
            Equation::Biharmonic => (biharmonic::KEYS, Some(biharmonic::MODEL)),
            Equation::CurlCurl => (edges::CURL_KEYS, Some(edges::CURL_MODEL)),
            Equation::Maxwell => (edges::MAXWELL_KEYS, None),
            Equation::Elasticity => (solids::ELASTIC_KEYS, Some(solids::ELASTIC_MODEL)),
            Equation::Piezo => (solids::PIEZO_KEYS, None),
        };
        if self.options.penalty.is_some() && equation != Equation::Biharmonic {
            return Err(Error::setting("penalty", "only the biharmonic problem has one"));
        } else if self.options.frequency.is_some()
            && !matches!(equation, Equation::Maxwell | Equation::Piezo)
        {
            return Err(Error::setting("frequency", "this problem has none"));
        } else if self.options.length_unit.is_some() && equation != Equation::Piezo {
            return Err(Error::setting("length_unit", "only the piezo problem has one"));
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

    fn configured<'m, E>(&self, problem: Parsed<Problem<'m, E>>) -> Result<Problem<'m, E>> {
        self.options.apply(problem.map_err(|fault| fault.in_file(&self.path))?)
    }
}
