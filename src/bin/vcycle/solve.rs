//! `vcycle solve` on a mesh.

use std::path::Path;

use vcycle::case::run::{self, Outcome};
use vcycle::case::{Case, Options};

use crate::output::{self, Format};
use crate::ranks::Ranks;

pub fn run(file: &Path, flags: Options, ranks: &Ranks, format: Format) -> Outcome {
    let mut case = Case::open(file)?;
    ranks.require_one_case(&case, &flags)?;
    case.override_with(flags);
    let Options { plot, export, export_rhs, .. } = &case.options;
    let mesh = || {
        let mesh = ranks.share(case.mesh()?);
        if ranks.are_many && [plot, export, export_rhs].iter().any(|target| target.is_some()) {
            return Err("plot and export cannot be distributed yet; run them on one rank".into());
        }
        Ok(mesh)
    };
    run::solve(&case, &mesh, &output::terminal(format, "setting up"))
}
