//! `vcycle solve A.mtx`: a system in Matrix Market files.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::json;
use vcycle::case::Options;
use vcycle::case::run::{Fault, Files, Outcome, describe, pool};
use vcycle::{Complex64, Error, MatrixMarket, Report, Scalar};

use crate::output::{self, Format};

/// A file of coordinates can claim any number of columns in a few bytes.
const MOST_RIGHT_HAND_SIDES: usize = 1_000_000;
const MOST_NEAR_KERNEL_VECTORS: usize = 32;

#[derive(clap::Args)]
#[command(next_help_heading = "For a matrix")]
pub struct Arguments {
    /// The right-hand sides, one to a column [default: all ones]
    #[arg(long, value_name = "FILE.mtx")]
    rhs: Option<PathBuf>,
    /// Vectors of low energy, such as rigid motions, one to a column [default: constants]
    #[arg(long, value_name = "FILE.mtx")]
    near_kernel: Option<PathBuf>,
    /// The consecutive rows that make one node [default: 1]
    #[arg(long, value_name = "N")]
    block_size: Option<usize>,
}

impl Arguments {
    pub fn is_given(&self) -> bool {
        self.rhs.is_some() || self.near_kernel.is_some() || self.block_size.is_some()
    }
}

pub fn run(file: &Path, arguments: &Arguments, flags: &Options, format: Format) -> Outcome {
    let (begun, mut options) = (Instant::now(), flags.aggregation()?);
    let inputs: Vec<_> = [Some(file), arguments.rhs.as_deref(), arguments.near_kernel.as_deref()]
        .into_iter()
        .flatten()
        .collect();
    Files::reading(&inputs).writing(&flags.output, &["mtx"])?;
    let matrix = MatrixMarket::read(file)?;
    let beside = |path: &PathBuf, most: usize| {
        let (vectors, rows) = (MatrixMarket::read(path)?, matrix.size()[0]);
        match vectors.size() {
            [_, columns] if columns > most => {
                Err(format!("{}: it has {columns} columns; {most} are the most", path.display())
                    .into())
            }
            [found, columns] if found == rows && columns > 0 => Ok(vectors),
            [found, columns] => Err(Fault::from(format!(
                "{}: it is {found} × {columns}, but the matrix has {rows} rows",
                path.display()
            ))),
        }
    };
    let rhs = arguments.rhs.as_ref().map(|path| beside(path, MOST_RIGHT_HAND_SIDES)).transpose()?;
    if let Some(path) = &arguments.near_kernel {
        let vectors = beside(path, MOST_NEAR_KERNEL_VECTORS)?;
        // The set-up sorts them by rows, and makes a tentative and a smoothed prolongation of them.
        vectors.require_columns::<f64>(5)?;
        options = options.near_kernel(vectors.columns()?);
    }
    let options = options.block_size(arguments.block_size.unwrap_or(1));
    let is_complex = matrix.is_complex() || rhs.as_ref().is_some_and(MatrixMarket::is_complex);
    let job = Job { file, matrix, rhs, options, target: flags.output.as_deref(), begun, format };
    pool(flags.threads)?
        .install(|| if is_complex { job.solve::<Complex64>() } else { job.solve::<f64>() })
}

struct Job<'a> {
    file: &'a Path,
    matrix: MatrixMarket,
    rhs: Option<MatrixMarket>,
    options: vcycle::Aggregation,
    target: Option<&'a Path>,
    begun: Instant,
    format: Format,
}

impl Job<'_> {
    fn solve<S: Scalar>(self) -> Outcome {
        let Self { file, matrix, rhs, options, target, begun, format } = self;
        let located = |error: Error| format!("{}: {error}", file.display());
        let (unknowns, sparse) = (matrix.size()[0], matrix.matrix::<S>().map_err(located)?);
        drop(matrix);
        let read = begun.elapsed().as_secs_f64();
        let mut solver = options.build(sparse).map_err(located)?;
        let setup = begun.elapsed().as_secs_f64() - read;
        // Each column has its solution beside it.
        rhs.iter().try_for_each(|rhs| rhs.require_columns::<S>(2))?;
        let columns =
            rhs.map_or_else(|| Ok(vec![vec![S::one(); unknowns]]), |rhs| rhs.columns())?;

        // The report is that of the worst column.
        let (mut solutions, mut worst) =
            (vec![vec![S::zero(); unknowns]; columns.len()], Report::default());
        let (mut failure, mut warnings) = (None, Vec::new());
        for (column, (b, x)) in (1..).zip(columns.iter().zip(&mut solutions)) {
            let report = match solver.solve_into(b, x) {
                Ok(report) => report,
                Err(error @ Error::NotConverged { report, .. }) => {
                    (report, failure = Some(error)).0
                }
                Err(error) => return Err(located(error).into()),
            };
            if report.projected {
                let warning = format!(
                    "the matrix is singular and right-hand side {column} does not sum to zero, so its mean was removed"
                );
                output::warn(file, &[warning], &mut warnings);
            }
            if failure.is_some() || report.relative_residual >= worst.relative_residual {
                worst = report;
            }
            if failure.is_some() {
                break;
            }
        }
        if solver.is_singular() && failure.is_none() && warnings.is_empty() {
            let warning = "the matrix is singular, so this solution is one of many".to_string();
            output::warn(file, &[warning], &mut warnings);
        }
        let solve = begun.elapsed().as_secs_f64() - read - setup;
        if let (Some(target), None) = (target, &failure) {
            MatrixMarket::write_columns(target, &solutions)?;
        }
        let energy =
            columns[0].iter().zip(&solutions[0]).fold(S::zero(), |sum, (&b, &x)| sum + b * x);
        let (method, total) =
            (format!("{:?}", solver.method()).to_lowercase(), begun.elapsed().as_secs_f64());
        let mut json = json!({ "dofs": unknowns, "unknowns": unknowns, "operator": "sparse", "method": method, "ranks": 1 });
        let mut text = format!("{unknowns} unknowns; method: {method}\n");
        text +=
            &describe((solver.levels(), &worst), failure.is_none().then_some(energy), &mut json);
        json["seconds"] = json!({ "read": read, "assemble": 0.0, "setup": setup, "solve": solve, "total": total });
        json["warnings"] = warnings.into();
        format.print(
            &json,
            &format!("{text}{total:.3} s: read {read:.3}, set-up {setup:.3}, solve {solve:.3}"),
        )?;
        failure.map_or(Ok(()), |error| Err(error.into()))
    }
}
