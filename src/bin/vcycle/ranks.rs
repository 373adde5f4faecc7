//! Running under `mpirun`: the ranks work together, and only the first one prints.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use vcycle::Mesh;

use crate::Outcome;

static IS_SILENT: AtomicBool = AtomicBool::new(false);

pub fn is_silent() -> bool {
    IS_SILENT.load(Relaxed)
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
}

/// What the launchers of Open MPI, MPICH and Slurm tell a process.
fn launched(names: [&str; 3]) -> usize {
    names.iter().find_map(|name| std::env::var(name).ok()?.parse().ok()).unwrap_or(0)
}

/// Runs `work` on each rank, with MPI if a launcher started more than one, and then `report` on its outcome.
pub fn run<R>(work: impl FnOnce(&Ranks) -> Outcome, report: impl FnOnce(Outcome) -> R) -> R {
    if launched(["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"]) <= 1 {
        return report(work(&Ranks::default()));
    }
    IS_SILENT.store(launched(["OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID"]) > 0, Relaxed);
    run_many(work, report)
}

#[cfg(not(feature = "mpi"))]
fn run_many<R>(_: impl FnOnce(&Ranks) -> Outcome, report: impl FnOnce(Outcome) -> R) -> R {
    // The launcher ends all ranks once one has ended, which must not cut off the message.
    if is_silent() {
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    report(Err(
        "several ranks were started, but this vcycle has no MPI; install it with --features mpi"
            .into(),
    ))
}

#[cfg(feature = "mpi")]
fn run_many<R>(work: impl FnOnce(&Ranks) -> Outcome, report: impl FnOnce(Outcome) -> R) -> R {
    let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Serialized) else {
        return report(Err("MPI could not be initialised".into()));
    };
    // The report comes before MPI is finalised, which waits for all ranks.
    report(vcycle::Communicator::new(&universe.world()).map_err(Into::into).and_then(
        |communicator| {
            IS_SILENT.store(communicator.rank() > 0, Relaxed);
            communicator.together(|| {
                work(&Ranks { communicator: Some(communicator.clone()), are_many: true })
            })
        },
    ))
}
