//! `vcycle verify`: a convergence theorem's constants and bound, beside the measured contraction.

use std::fmt::Write;
use std::path::PathBuf;

use serde_json::{Map, Value, json};
use vcycle::case::run::Outcome;
use vcycle::case::{AnyJob, Case, Job, Options};
use vcycle::{Adaptive, Goal, Mesh, verify};

use crate::output::{self, Format};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Theory {
    /// Theorem 1 of Bonito and Pasciak, for bulk-surface diffusion on uniform levels
    Surface,
    /// Theorem 2.1 of Hoppe, Xu and Chen, for local multigrid on adaptive levels
    Schwarz,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A Gmsh mesh, a built-in shape, or a case file
    file: PathBuf,
    /// The theorem to measure
    #[arg(long, value_enum, default_value = "schwarz")]
    theory: Theory,
    /// For the Schwarz theory: the equation
    #[arg(long, value_name = "NAME")]
    problem: Option<String>,
    /// For the Schwarz theory: measure each adaptive step up to this size [default: 2000]
    #[arg(long, value_name = "UNKNOWNS")]
    adapt: Option<usize>,
    /// For the Schwarz theory: the local smoother [default: gauss-seidel]
    #[arg(long, value_name = "NAME")]
    smoother: Option<String>,
    /// For the surface theory: measure each hierarchy of up to N refinements [default: 2]
    #[arg(long, value_name = "N")]
    refine: Option<usize>,
    /// For the surface theory: the mass, bulk and surface coefficients [default: 0,1,1]
    #[arg(long, value_name = "A0,A1,A2", value_delimiter = ',', allow_hyphen_values = true)]
    alpha: Option<Vec<f64>>,
}

/// One hierarchy's figures, by name.
type Step = Vec<(&'static str, Value)>;

pub fn run(arguments: &Arguments, format: Format) -> Outcome {
    let Arguments { problem, adapt, smoother, refine, alpha, .. } = arguments;
    let is_misplaced = match arguments.theory {
        Theory::Surface => problem.is_some() || adapt.is_some() || smoother.is_some(),
        Theory::Schwarz => refine.is_some() || alpha.is_some(),
    };
    if is_misplaced {
        return Err("--refine and --alpha go with --theory surface; --problem, --adapt and --smoother without it".into());
    }
    let mut case = Case::open(&arguments.file)?;
    let (problem, smoother, adapt) =
        (problem.clone(), smoother.clone(), Some(adapt.unwrap_or(2000)));
    case.override_with(Options { problem, smoother, adapt, refine: Some(0), ..Options::default() });
    let (mesh, _) = output::read_mesh(&case)?;
    let spinner = output::spinner("solving eigenvalue problems");
    let steps = match arguments.theory {
        Theory::Schwarz => match case.job(&mesh)? {
            AnyJob::Real(Job::Adaptive(mut run, goal)) => schwarz(&mut run, &goal),
            _ => {
                return Err(
                    format!("{}: the theorem needs real data", arguments.file.display()).into()
                );
            }
        },
        Theory::Surface => {
            let alpha = arguments.alpha.as_deref().unwrap_or(&[0.0, 1.0, 1.0]);
            let alpha =
                alpha.try_into().map_err(|_| "--alpha takes three numbers, such as 0,1,0.1")?;
            surface(&mesh, arguments.refine.unwrap_or(2), alpha)
        }
    };
    spinner.finish_and_clear();
    let steps = steps.map_err(|error| case.located(error))?;

    let mut text: String =
        steps.iter().take(1).flatten().map(|(name, _)| format!("{name:>15}")).collect();
    for step in &steps {
        writeln!(text)?;
        step.iter().try_for_each(|(_, value)| match value.as_u64() {
            Some(count) => write!(text, "{count:>15}"),
            None => write!(text, "{:>15.5}", value.as_f64().unwrap_or(f64::NAN)),
        })?;
    }
    let as_json = |step: Step| {
        step.into_iter().map(|(name, value)| (name.into(), value)).collect::<Map<_, _>>()
    };
    format.print(&json!({ "steps": steps.into_iter().map(as_json).collect::<Vec<_>>() }), &text)
}

macro_rules! fields {
    ($of:expr; $($name:ident),*) => { vec![$((stringify!($name), json!($of.$name))),*] };
}

fn surface(mesh: &Mesh, refine: usize, alpha: [f64; 3]) -> vcycle::Result<Vec<Step>> {
    let step = |refine| {
        let theory = verify::surface_theory(mesh, refine, alpha)?;
        Ok(
            fields!(theory; levels, unknowns, omega, theta, c_a, c_cs, epsilon, extension_norm, bound, contraction),
        )
    };
    // The largest goes first, so that a size out of reach is refused at once.
    let steps: vcycle::Result<Vec<_>> = (refine.min(1)..=refine).rev().map(step).collect();
    Ok(steps?.into_iter().rev().collect())
}

fn schwarz(run: &mut Adaptive, goal: &Goal) -> vcycle::Result<Vec<Step>> {
    let mut steps = Vec::new();
    while run.step(goal)?.is_none() || steps.is_empty() {
        let found = verify::schwarz(run)?;
        found.broken.inspect(|broken| {
            output::note("warning", &format_args!("{} levels break {broken}", found.levels))
        });
        steps.push(fields!(found; levels, unknowns, omega, c0, c1, c2, bound, contraction));
    }
    Ok(steps)
}
