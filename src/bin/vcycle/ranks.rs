//! Running under `mpirun`: the ranks work together, and only the first one prints.

use std::env;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use vcycle::Mesh;
use vcycle::case::run::Outcome;
use vcycle::case::{Case, Options};

/// The way out, for each message that refuses a launch.
pub const SEPARATE: &str = "for separate runs, add --mpi off";

static IS_SILENT: AtomicBool = AtomicBool::new(false);

pub fn is_silent() -> bool {
    IS_SILENT.load(Relaxed)
}

/// Whether the processes of a launch share one problem.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Mpi {
    Auto,
    On,
    Off,
}

/// The processes of this run.
#[derive(Clone, Default)]
pub struct Ranks {
    #[cfg(feature = "mpi")]
    communicator: Option<vcycle::Communicator>,
    pub are_many: bool,
}

impl Ranks {
    pub fn share(&self, mesh: Mesh) -> Mesh {
        #[cfg(feature = "mpi")]
        if let Some(communicator) = &self.communicator {
            return mesh.shared_among(communicator);
        }
        mesh
    }

    /// Ranks with different data would solve a blend of their problems, or wait for each other.
    #[cfg_attr(not(feature = "mpi"), expect(unused_variables, reason = "there is one rank"))]
    pub fn require_one_case(&self, case: &Case, flags: &Options) -> Outcome {
        #[cfg(feature = "mpi")]
        if let Some(communicator) = &self.communicator {
            // The library compares the meshes.
            let [file, mesh] = case.inputs();
            let text = (file != mesh && file.is_file()).then(|| std::fs::read(file).ok());
            let flags = format!("{:?}", Options { threads: None, ..flags.clone() });
            if !communicator.all_have(&(text, flags)) {
                let cause = "the ranks were given different case files or flags";
                return Err(format!("{}: {cause}; {SEPARATE}", file.display()).into());
            }
        }
        Ok(())
    }
}

/// Whether Open MPI, MPICH or Slurm has started several ranks.
fn is_mpi_launch() -> bool {
    let count = |name| env::var(name).ok()?.parse::<usize>().ok();
    // Slurm counts the tasks of every step, but they can meet only if it gives them a means.
    let can_meet = ["PMIX_RANK", "PMI_RANK", "I_MPI_PMI_LIBRARY"]
        .into_iter()
        .any(|name| env::var_os(name).is_some());
    let tasks = count("SLURM_STEP_NUM_TASKS").filter(|_| can_meet);
    count("OMPI_COMM_WORLD_SIZE").or(count("PMI_SIZE")).or(tasks).is_some_and(|ranks| ranks > 1)
}

/// Runs `work` on each rank, and then `report` on its outcome.
pub fn run<R>(
    mpi: Mpi,
    work: impl FnOnce(&Ranks) -> Outcome,
    report: impl FnOnce(Outcome) -> R,
) -> R {
    match mpi {
        Mpi::On => run_many(work, report),
        Mpi::Auto if is_mpi_launch() => run_many(work, report),
        Mpi::Auto | Mpi::Off => report(work(&Ranks::default())),
    }
}

/// Every rank speaks, since none can know that the first one runs this program too.
#[cfg(not(feature = "mpi"))]
fn run_many<R>(_: impl FnOnce(&Ranks) -> Outcome, report: impl FnOnce(Outcome) -> R) -> R {
    let cause = "this is an MPI launch, but this vcycle has no MPI; install it with --features mpi";
    report(Err(format!("{cause}, or {SEPARATE}").into()))
}

#[cfg(feature = "mpi")]
fn run_many<R>(work: impl FnOnce(&Ranks) -> Outcome, report: impl FnOnce(Outcome) -> R) -> R {
    use mpi::traits::Communicator;

    let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Serialized) else {
        return report(Err(format!("MPI could not be initialised; {SEPARATE}").into()));
    };
    let world = universe.world();
    IS_SILENT.store(world.rank() > 0, Relaxed);
    // The report comes before MPI is finalised, which waits for all ranks.
    report(vcycle::Communicator::new(&world).map_err(Into::into).and_then(|communicator| {
        let ranks = Ranks { communicator: Some(communicator.clone()), are_many: world.size() > 1 };
        communicator.together(|| work(&ranks))
    }))
}
