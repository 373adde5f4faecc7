//! The `vcycle` command line.

mod lwd;
mod matrix;
mod mesh;
mod output;
mod reproduce;
mod saw;
mod solve;
mod verify;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use vcycle::Error;
use vcycle::case::Options;
use vcycle::verify::Depth;

/// Solves finite element problems by multigrid.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 solved, 1 did not converge, 2 bad input or usage.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object in place of the summary
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Solve a case file, or −Δu = 1 with u = 0 on the boundary of a mesh
    #[command(after_help = "Examples:
  vcycle solve cube --refine 4
  vcycle solve part.msh --refine 3 --output u.vtu
  vcycle solve case.toml --json
  vcycle solve A.mtx --rhs b.mtx --output x.mtx")]
    Solve {
        /// A case file, a Gmsh mesh, a Matrix Market file, or a built-in shape: square, lshape, disk, cube, fichera, ball
        file: PathBuf,
        #[command(flatten)]
        flags: Box<Options>,
        #[command(flatten)]
        matrix: matrix::Arguments,
    },
    /// Describe a mesh, and refine or save it
    Mesh {
        /// A Gmsh mesh, a built-in shape, or a case file for its mesh and curved boundaries
        file: PathBuf,
        /// Halve every edge N times
        #[arg(long, value_name = "N", default_value_t = 0)]
        refine: usize,
        /// Write the mesh and its groups as Gmsh 4.1
        #[arg(long, value_name = "FILE.msh")]
        output: Option<PathBuf>,
    },
    /// Compute a paper's tables beside the published values
    Reproduce {
        paper: reproduce::Paper,
        /// Go to the paper's finest level, which can take minutes
        #[arg(long)]
        full: bool,
    },
    /// Measure the constants of a convergence theorem, and the contraction that it bounds
    Verify(verify::Arguments),
    /// Simulate a logging-while-drilling tool in a layered formation
    #[command(
        after_help = "Example:\n  vcycle lwd dipping_bed.toml --output bed.las --plot bed.png"
    )]
    Lwd(lwd::Arguments),
    /// Simulate a surface acoustic wave device
    #[command(after_help = "Example:\n  vcycle saw saw.toml --plot wave.png --output wave.vtu")]
    Saw(saw::Arguments),
}

type Fault = Box<dyn std::error::Error + Send + Sync>;
type Outcome = Result<(), Fault>;

fn main() -> ExitCode {
    let Arguments { command, json } = Arguments::parse();
    let format = if json { output::Format::Json } else { output::Format::Text };
    let outcome = match command {
        Command::Solve { file, flags, matrix } => match file.extension() {
            Some(kind) if kind.eq_ignore_ascii_case("mtx") => {
                matrix::run(&file, &matrix, &flags, format)
            }
            _ if matrix.is_given() => {
                Err("--rhs, --near-kernel and --block-size go with a matrix, FILE.mtx".into())
            }
            _ => solve::run(&file, *flags, format),
        },
        Command::Mesh { file, refine, output } => {
            mesh::run(&file, refine, output.as_deref(), format)
        }
        Command::Reproduce { paper, full } => {
            reproduce::run(paper, if full { Depth::Full } else { Depth::Quick }, format)
        }
        Command::Lwd(arguments) => lwd::run(&arguments, format),
        Command::Saw(arguments) => saw::run(&arguments, format),
        Command::Verify(arguments) => verify::run(&arguments, format),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    output::note("error", &error);
    ExitCode::from(if matches!(error.downcast_ref(), Some(Error::NotConverged { .. })) {
        1
    } else {
        2
    })
}
