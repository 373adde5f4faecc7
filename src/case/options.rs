//! The options that are both top-level keys of a case file and flags of the command line.

use std::path::{Path, PathBuf};

use super::document::{Item, Parsed, find, folded};
use super::span::Span;
use crate::discrete::{Backend, Precision, Relaxation};
use crate::error::{Error, Result, suggestion};
use crate::io::plot::View;
use crate::krylov::Method;
use crate::mesh::{Geometry, Mesh};
use crate::multigrid::{Cycle, Sweep};
use crate::problem::Problem;
use crate::results::{Output, Picture};
use crate::solver::Aggregation;
use crate::study::Goal;

/// Declares each option once: as a flag with its help, and as a key with the method that reads it.
macro_rules! options {
    ($($(#[$attribute:meta])* $name:ident: $type:ty = $read:ident,)*) => {
        /// Each field is a flag, and a top-level key of the same name.
        #[derive(Clone, Debug, Default, clap::Args)]
        pub struct Options {
            $($(#[$attribute])* #[arg(long)] pub $name: Option<$type>,)*
        }

        pub(super) const KEYS: &[&str] = &[$(stringify!($name)),*];

        impl Options {
            fn read_keys(items: &[Item]) -> Parsed<Self> {
                Ok(Self { $($name: find(items, stringify!($name)).map(Item::$read).transpose()?,)* })
            }

            /// Takes the options that `flags` has, and returns their keys.
            pub(super) fn override_with(&mut self, flags: Self) -> Vec<&'static str> {
                let mut keys = Vec::new();
                $(if flags.$name.is_some() {
                    self.$name = flags.$name;
                    keys.push(stringify!($name));
                })*
                keys
            }
        }
    };
}

options! {
    /// The equation: diffusion (the default), biharmonic, elasticity, stokes, curl-curl, maxwell or piezo
    #[arg(value_name = "NAME")]
    problem: String = text,
    /// For piezo: how many metres a unit of the mesh is [default: 1]
    #[arg(value_name = "METRES", allow_hyphen_values = true)]
    length_unit: f64 = number,
    /// In hertz, for maxwell and piezo
    #[arg(value_name = "HZ", allow_hyphen_values = true)]
    frequency: f64 = number,
    /// For 2D elasticity: strain for the section of a long body, or stress for a thin sheet [default: strain]
#[arg(value_name = "NAME")] plane: String = text,
/// Linear or quadratic elements [default: 1]
    #[arg(value_name = "1|2")]
    order: usize = count,
    /// straight, or curved to follow a second-order file and bend quadratic elements [default: straight]
    #[arg(value_name = "NAME")]
    geometry: String = text,
    /// Halve every edge N times [default: 0]
    #[arg(value_name = "N")]
    refine: usize = count,
    /// For diffusion: run from t = 0 to END, in steps of at most STEP
#[arg(value_name = "END,STEP", allow_hyphen_values = true)] time: Span = span,
/// The time between the states in a .pvd series [default: every step]
#[arg(value_name = "TIME", allow_hyphen_values = true)] interval: f64 = number,
/// Find the lowest N modes, in place of the response to the loads
#[arg(value_name = "N")] modes: usize = count,
/// The mode, from 1, that a .vtu file or a picture shows [default: the first that is not rigid]
#[arg(value_name = "N")] mode: usize = count,
/// Then refine adaptively until there are this many unknowns
    #[arg(value_name = "UNKNOWNS")]
    adapt: usize = count,
    /// Refine adaptively until the error estimate is this small
    #[arg(value_name = "ETA", allow_hyphen_values = true)]
    estimate: f64 = number,
    /// The share of the squared estimate that each adaptive step marks [default: 0.5]
    #[arg(value_name = "THETA", allow_hyphen_values = true)]
    fraction: f64 = number,
    /// The relative residual to reach [default: 1e-8]
    #[arg(value_name = "T", allow_hyphen_values = true)]
    tolerance: f64 = number,
    /// Give up after N iterations [default: 500]
    #[arg(value_name = "N")]
    max_iterations: usize = count,
    /// stencil (matrix-free) or sparse [default: stencil where it applies]
    #[arg(value_name = "NAME")]
    operator: String = text,
    /// cg, cocg, minres, gmres, fgmres, bicgstab, stationary for the cycle alone, or one-pass for full multigrid [default: by the problem]
    #[arg(value_name = "NAME")]
    method: String = text,
    /// Restart GMRES after N iterations [default: 40]
    #[arg(value_name = "N")]
    restart: usize = count,
    /// v, w, f, full or bpx
    #[arg(value_name = "NAME")]
    cycle: String = text,
    /// chebyshev, jacobi, gauss-seidel, backward-gauss-seidel, symmetric-gauss-seidel, blocks, richardson or poisson
    #[arg(value_name = "NAME")]
    smoother: String = text,
    /// Smoothing steps before the coarse correction, and as many after it
    #[arg(value_name = "N")]
    smoothing_steps: usize = count,
    /// single or double, inside the cycle only [default: single where it is safe]
    #[arg(value_name = "NAME")]
    precision: String = text,
    /// σ in the biharmonic penalty σ/|e| [default: a penalty that is safe on every mesh]
    #[arg(value_name = "SIGMA", allow_hyphen_values = true)]
    penalty: f64 = number,
    /// The number of threads; results do not depend on it [default: all cores]
    #[arg(value_name = "N")]
    threads: usize = count,
    /// Write the solution for ParaView; steps or modes as FILE.pvd; that of a matrix as FILE.mtx
    #[arg(value_name = "FILE.vtu")]
    output: PathBuf = path,
    /// single or double, for the points and the fields of that file [default: double]
    #[arg(value_name = "NAME")]
    output_precision: String = text,
    /// Write it on a mesh with N refinements fewer [default: 0]
    #[arg(value_name = "N")]
    output_coarsen: usize = count,
    /// whole, or surface for the outer surface of a 3D body alone [default: whole]
    #[arg(value_name = "NAME")]
    output_part: String = text,
    /// Write the assembled matrix of the unknowns
    #[arg(value_name = "FILE.mtx")]
    export: PathBuf = path,
    /// Write its right-hand side
    #[arg(value_name = "FILE.mtx")]
    export_rhs: PathBuf = path,
    /// Draw the solution; in 3D its surface, cut open if it is constant there
    #[arg(value_name = "FILE.png|svg")]
    plot: PathBuf = path,
    /// The field to draw, such as flux, von_mises or stress_xy [default: the solution]
#[arg(value_name = "NAME")] field: String = text,
/// Draw a solid displaced by this multiple of its displacement, or by enough to be seen
#[arg(value_name = "FACTOR|auto", allow_hyphen_values = true)] deform: String = word,
/// The cut of a 3D solution to draw, such as z=0.5
    #[arg(value_name = "AXIS=VALUE")]
    slice: String = text,
    /// Write the probes and totals of each step, or the modes, as a table
#[arg(value_name = "FILE.csv")] csv: PathBuf = path,
/// Draw the probes and totals against the time
#[arg(value_name = "FILE.png|svg")] plot_series: PathBuf = path,
/// Draw the residual against the iteration
    #[arg(value_name = "FILE.png|svg")]
    plot_history: PathBuf = path,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Equation {
    Diffusion,
    Biharmonic,
    CurlCurl,
    Maxwell,
    Elasticity,
    Piezo,
    Stokes,
}

const EQUATIONS: &[(&str, Equation)] = &[
    ("diffusion", Equation::Diffusion),
    ("biharmonic", Equation::Biharmonic),
    ("curl-curl", Equation::CurlCurl),
    ("maxwell", Equation::Maxwell),
    ("elasticity", Equation::Elasticity),
    ("piezo", Equation::Piezo),
    ("stokes", Equation::Stokes),
];
const GEOMETRIES: &[(&str, Geometry)] =
    &[("straight", Geometry::Straight), ("curved", Geometry::Curved)];
const BACKENDS: &[(&str, Backend)] = &[("stencil", Backend::Stencil), ("sparse", Backend::Sparse)];
const METHODS: &[(&str, Method)] = &[
    ("cg", Method::Cg),
    ("cocg", Method::Cocg),
    ("minres", Method::Minres),
    ("gmres", Method::Gmres),
    ("fgmres", Method::FlexibleGmres),
    ("bicgstab", Method::BiCgStab),
    ("stationary", Method::Stationary),
    ("one-pass", Method::OnePass),
];
const CYCLES: &[(&str, Cycle)] = &[
    ("v", Cycle::V),
    ("w", Cycle::W),
    ("f", Cycle::F),
    ("full", Cycle::Full),
    ("bpx", Cycle::Bpx),
];
const PRECISIONS: &[(&str, Precision)] =
    &[("single", Precision::Single), ("double", Precision::Double)];
const SMOOTHERS: &[(&str, Relaxation)] = &[
    ("chebyshev", Relaxation::Chebyshev),
    ("jacobi", Relaxation::Jacobi),
    ("gauss-seidel", Relaxation::GaussSeidel(Sweep::Forward)),
    ("backward-gauss-seidel", Relaxation::GaussSeidel(Sweep::Backward)),
    ("symmetric-gauss-seidel", Relaxation::GaussSeidel(Sweep::Symmetric)),
    ("blocks", Relaxation::Blocks(Sweep::Forward)),
    ("richardson", Relaxation::Richardson),
    ("poisson", Relaxation::Poisson),
];

/// Whether an output is a series of solutions.
pub fn is_series(path: &Path) -> bool {
    path.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("pvd"))
}

fn choice<T: Copy>(
    key: &'static str,
    word: &Option<String>,
    choices: &[(&str, T)],
) -> Result<Option<T>> {
    let Some(word) = word else { return Ok(None) };
    if let Some(found) = choices.iter().find(|choice| folded(choice.0) == folded(word)) {
        return Ok(Some(found.1));
    }
    let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
    let hint = suggestion(word, names.iter().copied());
    Err(Error::setting(key, format!("{word:?} is not one of {}{hint}", names.join(", "))))
}

impl Options {
    pub(super) fn read(items: &[Item], folder: &Path) -> Parsed<Self> {
        let mut options = Self::read_keys(items)?;
        for path in [
            &mut options.output,
            &mut options.plot,
            &mut options.plot_history,
            &mut options.plot_series,
            &mut options.csv,
            &mut options.export,
            &mut options.export_rhs,
        ]
        .into_iter()
        .flatten()
        {
            *path = folder.join(&*path);
        }
        Ok(options)
    }

    pub(super) fn equation(&self) -> Result<Equation> {
        Ok(choice("problem", &self.problem, EQUATIONS)?.unwrap_or(Equation::Diffusion))
    }

    pub(super) fn geometry(&self) -> Result<Geometry> {
        Ok(choice("geometry", &self.geometry, GEOMETRIES)?.unwrap_or_default())
    }

    /// The choices for a matrix with no mesh, to which few options apply.
    pub fn aggregation(&self) -> Result<Aggregation> {
        let apply = ["tolerance", "max_iterations", "method", "restart", "threads", "output"];
        if let Some(key) =
            Self::default().override_with(self.clone()).into_iter().find(|key| !apply.contains(key))
        {
            return Err(Error::setting(key, "does not apply to a matrix"));
        }
        let mut options = choice("method", &self.method, METHODS)?
            .into_iter()
            .fold(Aggregation::default(), Aggregation::method);
        options = self.tolerance.into_iter().fold(options, Aggregation::tolerance);
        options = self.restart.into_iter().fold(options, Aggregation::restart);
        Ok(self.max_iterations.into_iter().fold(options, Aggregation::max_iterations))
    }

    /// Refuses options that belong to another kind of run.
    pub(super) fn check_study(&self) -> Result<()> {
        let keys = Self::default().override_with(self.clone());
        let (is_timed, has_modes) = (self.time.is_some(), self.modes.is_some());
        let is_series = self.output.as_deref().is_some_and(is_series);
        let steady = ["adapt", "estimate", "fraction", "export", "export_rhs"];
        for key in keys {
            let cause = match key {
                "modes" if is_timed => "cannot go with time; run each on its own",
                "frequency" if has_modes => "is what modes finds; leave it out",
                _ if steady.contains(&key) && (is_timed || has_modes) => {
                    "cannot go with time or modes"
                }
                "plot_history" if is_timed => "cannot go with time; plot_series draws the probes",
                "plot_series" if !is_timed => "needs time",
                "interval" if !(is_timed && is_series) => {
                    "needs time, and an output that ends in .pvd"
                }
                "interval"
                    if self
                        .interval
                        .is_some_and(|interval| interval.is_nan() || interval <= 0.0) =>
                {
                    "must be positive"
                }
                "mode" if !(1..=self.modes.unwrap_or(0)).contains(&self.mode.unwrap_or(0)) => {
                    "must be 1 to the number of modes"
                }
                "csv" if !(is_timed || has_modes) => "needs time or modes",
                "output" if is_series && !(is_timed || has_modes) => {
                    "a .pvd series needs time or modes; name a .vtu file"
                }
                _ => continue,
            };
            return Err(Error::setting(key, cause));
        }
        Ok(())
    }

    /// The goal of an adaptive run, if one was asked for.
    pub fn goal(&self) -> Result<Option<Goal>> {
        if self.adapt.is_none() && self.estimate.is_none() {
            return self
                .fraction
                .map_or(Ok(None), |_| Err(Error::setting("fraction", "needs adapt or estimate")));
        }
        let goal =
            Goal::unknowns(self.adapt.unwrap_or(usize::MAX)).estimate(self.estimate.unwrap_or(0.0));
        if self.adapt.is_none() && self.estimate == Some(0.0) {
            return Err(Error::setting("estimate", "0 can never be reached"));
        }
        let goal = self.fraction.into_iter().fold(goal, Goal::fraction);
        goal.validate().map(|()| Some(goal))
    }

    pub(super) fn is_plane_stress(&self) -> Result<bool> {
        Ok(choice("plane", &self.plane, &[("strain", false), ("stress", true)])?.unwrap_or(false))
    }

    /// What a file of a solution on `mesh` is to keep.
    pub(super) fn kept(&self, mesh: &Mesh) -> Result<Output> {
        let (levels, refine) = (self.output_coarsen.unwrap_or(0), self.refine.unwrap_or(0));
        Error::require("output_coarsen", levels <= refine, || {
            format!("is more than refine, {refine}")
        })?;
        let is_surface =
            choice("output_part", &self.output_part, &[("whole", false), ("surface", true)])?
                == Some(true);
        let precision = choice("output_precision", &self.output_precision, PRECISIONS)?;
        let output =
            precision.into_iter().fold(Output::default().coarsen(levels), Output::precision);
        let output = if is_surface { output.surface() } else { output };
        output.check_part(mesh).map(|()| output)
    }

    /// What a picture of a solution on `mesh` is to show.
    pub fn picture(&self, mesh: &Mesh) -> Result<Picture> {
        for (key, option) in [("field", &self.field), ("deform", &self.deform)] {
            Error::require(key, option.is_none() || self.plot.is_some(), || "needs plot".into())?;
        }
        let picture = self
            .field
            .iter()
            .fold(Picture::default().view(self.view(mesh)?), |picture, name| picture.field(name));
        match self.deform.as_deref().map(|word| (word.trim(), word.trim().parse::<f64>())) {
            None | Some(("false", _) | (_, Ok(0.0))) => Ok(picture),
            Some(("auto" | "true", _)) => Ok(picture.deformed()),
            Some((_, Ok(factor))) if factor.is_finite() => Ok(picture.magnified(factor)),
            Some((word, _)) => {
                Err(Error::setting("deform", format!("{word:?} is neither a number nor auto")))
            }
        }
    }

    fn view(&self, mesh: &Mesh) -> Result<View> {
        let Some(slice) = &self.slice else { return Ok(View::Surface) };
        let parsed = slice.split_once('=').and_then(|(axis, at)| {
            Some((
                ["x", "y", "z"].iter().position(|&name| name == folded(axis))?,
                at.trim().parse::<f64>().ok()?,
            ))
        });
        let (axis, at) = parsed
            .ok_or_else(|| Error::setting("slice", format!("{slice:?} is not like z=0.5")))?;
        let coordinates = mesh.points().iter().map(|point| point[axis]);
        let (low, high) =
            coordinates.fold((f64::INFINITY, f64::NEG_INFINITY), |(l, h), x| (l.min(x), h.max(x)));
        match mesh.dim() {
            _ if self.plot.is_none() => Err(Error::setting("slice", "needs plot")),
            2 => Err(Error::setting("slice", "a 2D solution is drawn whole")),
            _ if (low..=high).contains(&at) => Ok(View::Slice { axis, at }),
            _ => Err(Error::setting(
                "slice",
                format!("{slice} misses the mesh, which spans {low} to {high}"),
            )),
        }
    }

    pub(super) fn apply<'m, E>(&self, mut problem: Problem<'m, E>) -> Result<Problem<'m, E>> {
        let settings = &mut problem.settings;
        (settings.order, settings.refine) = (self.order, self.refine.unwrap_or(0));
        settings.stopping.tolerance = self.tolerance.unwrap_or(settings.stopping.tolerance);
        settings.stopping.max_iterations =
            self.max_iterations.unwrap_or(settings.stopping.max_iterations);
        settings.stopping.restart = self.restart.unwrap_or(settings.stopping.restart);
        settings.backend = choice("operator", &self.operator, BACKENDS)?
            .or(self.export.as_ref().map(|_| Backend::Sparse));
        settings.method = choice("method", &self.method, METHODS)?;
        settings.cycle = choice("cycle", &self.cycle, CYCLES)?;
        settings.smoother = choice("smoother", &self.smoother, SMOOTHERS)?;
        settings.smoothing_steps = self.smoothing_steps;
        settings.has_chosen_cycle =
            self.cycle.is_some() || self.smoother.is_some() || self.smoothing_steps.is_some();
        settings.precision = choice("precision", &self.precision, PRECISIONS)?;
        Ok(problem)
    }
}
