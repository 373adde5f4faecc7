//! The `vcycle` command line.

mod examples;
mod matrix;
mod mesh;
mod output;
mod ranks;
mod reproduce;
mod signals;
mod solve;
mod verify;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use ranks::Ranks;
use vcycle::Error;
use vcycle::case::run::{self, LogFiles, Outcome, WaveFiles};
use vcycle::case::{LwdCase, Options, SawCase};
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
    /// Print only errors, and the JSON object if that is asked for
    #[arg(long, short, global = true)]
    quiet: bool,
    /// Whether the processes of a launch share one problem; off makes each a separate run
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    mpi: ranks::Mpi,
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
        /// A case file, a mesh, a Matrix Market file, or a built-in shape: square, lshape, disk, cube, fichera, ball
        file: PathBuf,
        #[command(flatten)]
        flags: Box<Options>,
        #[command(flatten)]
        matrix: matrix::Arguments,
    },
    /// Describe a mesh, and refine or save it
    #[command(after_help = "Example:\n  vcycle mesh part.msh --refine 1 --output finer.msh")]
    Mesh {
        /// A mesh file, a built-in shape, or a case file for its mesh and curved boundaries
        file: PathBuf,
        /// Halve every edge N times
        #[arg(long, value_name = "N", default_value_t = 0)]
        refine: usize,
        /// straight, or curved to follow a second-order file and write one [default: straight]
        #[arg(long, value_name = "NAME")]
        geometry: Option<String>,
        /// Write the mesh and its groups as Gmsh 4.1
        #[arg(long, value_name = "FILE.msh")]
        output: Option<PathBuf>,
    },
    /// Compute a paper's tables beside the published values
    #[command(after_help = "Example:\n  vcycle reproduce bonito-pasciak")]
    Reproduce {
        paper: reproduce::Paper,
        /// Go to the paper's finest level, which can take minutes
        #[arg(long)]
        full: bool,
    },
    /// Measure the constants of a convergence theorem, and the contraction that it bounds
    #[command(after_help = "Example:\n  vcycle verify fichera --problem curl-curl --adapt 1000")]
    Verify(verify::Arguments),
    /// Simulate a logging-while-drilling tool in a layered formation
    #[command(
        after_help = "Example:\n  vcycle lwd dipping_bed.toml --output bed.las --plot bed.png"
    )]
    Lwd {
        /// A case file that describes the tool and the formation
        case: PathBuf,
        #[command(flatten)]
        files: LogFiles,
    },
    /// Simulate a surface acoustic wave device
    #[command(after_help = "Example:\n  vcycle saw saw.toml --plot wave.png --output wave.vtu")]
    Saw {
        /// A case file that describes the plate and the transducer
        case: PathBuf,
        #[command(flatten)]
        files: WaveFiles,
    },
    /// Write out the tutorials' files, the example cases and their meshes
    Examples {
        /// Where they go; nothing there is overwritten
        #[arg(default_value = "examples")]
        folder: PathBuf,
    },
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Example:\n  source <(vcycle completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let Arguments { command, json, quiet, mpi } = Arguments::parse();
    let format = if json { output::Format::Json } else { output::Format::Text };
    output::set_quiet(quiet);
    signals::watch();
    ranks::run(mpi, |ranks| run(command, ranks, format), report)
}

fn run(command: Command, ranks: &Ranks, format: output::Format) -> Outcome {
    let is_matrix = |file: &PathBuf| {
        file.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("mtx"))
            || vcycle::MatrixMarket::recognises(file)
    };
    match command {
        Command::Solve { file, flags, matrix } if !is_matrix(&file) => {
            if matrix.is_given() {
                return Err(
                    "--rhs, --near-kernel and --block-size go with a matrix, FILE.mtx".into()
                );
            }
            solve::run(&file, *flags, ranks, format)
        }
        _ if ranks.are_many => {
            let cause = "only `solve` on a mesh is distributed yet; run this on one rank";
            Err(format!("{cause}, or {}", ranks::SEPARATE).into())
        }
        Command::Solve { file, flags, matrix } => matrix::run(&file, &matrix, &flags, format),
        Command::Mesh { file, refine, geometry, output } => {
            mesh::run(&file, refine, geometry, output.as_deref(), format)
        }
        Command::Reproduce { paper, full } => {
            reproduce::run(paper, if full { Depth::Full } else { Depth::Quick }, format)
        }
        Command::Lwd { case, files } => {
            run::log(&LwdCase::open(&case)?, &files, &output::terminal(format, "meshing"))
        }
        Command::Saw { case, files } => {
            run::sweep(&SawCase::open(&case)?, &files, &output::terminal(format, "meshing"))
        }
        Command::Examples { folder } => examples::run(&folder, format),
        Command::Verify(arguments) => verify::run(&arguments, format),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "vcycle", &mut script);
            output::emit(&String::from_utf8_lossy(&script))
        }
    }
}

fn report(outcome: Outcome) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    output::note("error", &error);
    ExitCode::from(if matches!(error.downcast_ref(), Some(Error::NotConverged { .. })) {
        1
    } else {
        2
    })
}
