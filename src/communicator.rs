//! MPI as the transport between ranks, with METIS to share out the cells.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mpi::collective::SystemOperation;
use mpi::request;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Root, Source};

use crate::error::{Error, GroupKind, Result};
use crate::linalg::network::{Buffers, Network, Reduction, Route, Transport};
use crate::linalg::{Lists, memory};
use crate::mesh::Mesh;

/// The library's own duplicate of a host's MPI communicator.
///
/// The host initialises MPI with at least `Threading::Serialized`, and finalises it after this and
/// everything made with it are dropped. It makes no MPI call on another thread during a call here.
#[derive(Clone, Debug)]
pub struct Communicator(Arc<Network>);

struct Handle(SimpleCommunicator);

#[allow(unsafe_code, reason = "the mpi crate cannot know the thread level")]
// SAFETY: the handle is an opaque pointer that MPI lets any thread use, one at a time, from
// `Threading::Serialized` on. `Communicator::new` checks that level, and a mutex guards the handle.
unsafe impl Send for Handle {}

struct Mpi {
    handle: Mutex<Handle>,
    rank: usize,
    size: usize,
}

impl Communicator {
    /// Duplicates `host`. All its ranks call this. From then on, those on one machine each count on
    /// an equal share of the memory that is free now.
    pub fn new(host: &impl mpi::traits::Communicator) -> Result<Self> {
        let is_threaded = mpi::environment::threading_support() >= mpi::Threading::Serialized;
        Error::require("communicator", is_threaded, || {
            "MPI must be initialised with at least Threading::Serialized".into()
        })?;
        let (rank, size) = (host.rank() as usize, host.size() as usize);
        memory::share_among(host.split_shared(0).size() as usize);
        Ok(Self(
            Network::new(Box::new(Mpi { handle: Handle(host.duplicate()).into(), rank, size }))
                .into(),
        ))
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.0.rank()
    }

    /// Runs `work` on every rank. If it fails on any, it fails on all, and none is left waiting in a
    /// call of this library. Building, solving and writing do this themselves. A panic in `work`
    /// aborts the job.
    pub fn together<T, E: From<Error> + std::fmt::Display>(
        &self,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        self.0.together(work)
    }

    /// Whether all ranks pass an equal value, going by its hash.
    #[doc(hidden)]
    pub fn all_have(&self, value: &impl Hash) -> bool {
        let mut hasher = DefaultHasher::new();
        value.hash(&mut hasher);
        self.0.all_have(hasher.finish())
    }
}

impl Mesh {
    /// Has the ranks share the problems on this mesh, of which each must hold the same copy. They
    /// then build, solve and write together, and each holds its own part of every vector. If the
    /// copies differ, building fails.
    #[must_use]
    pub fn shared_among(mut self, ranks: &Communicator) -> Self {
        self.network = (ranks.0.size() > 1).then(|| ranks.0.for_mesh(self.digest()).into());
        self
    }

    fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        hasher.write(bytemuck::cast_slice(self.points()));
        self.cells().for_each(|cell| cell.hash(&mut hasher));
        self.labels().hash(&mut hasher);
        for facet in self.facets() {
            (facet.cell, facet.side, facet.label).hash(&mut hasher);
        }
        for groups in [GroupKind::Region, GroupKind::Boundary].map(|kind| self.groups_of(kind)) {
            (&groups.names, &groups.labels).hash(&mut hasher);
        }
        hasher.finish()
    }
}

impl Mpi {
    fn handle(&self) -> MutexGuard<'_, Handle> {
        self.handle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Posts one route's messages and recurses, so that the requests live on the stack. `passed` bytes
/// of the incoming buffer belong to earlier routes.
fn post(
    ranks: &SimpleCommunicator,
    routes: &[Route],
    ((out, back, width), passed): (Buffers, usize),
    meanwhile: &mut dyn FnMut(),
) {
    let Some((route, later)) = routes.split_first() else { return meanwhile() };
    let end = route.back.end * width;
    let (own, rest) =
        back[route.back.start * width - passed..].split_at_mut(route.back.len() * width);
    let other = ranks.process_at_rank(route.rank as i32);
    request::scope(|scope| {
        let receiving = other.immediate_receive_into(scope, own);
        let sending =
            other.immediate_send(scope, &out[route.out.start * width..route.out.end * width]);
        post(ranks, later, ((out, rest, width), end), meanwhile);
        receiving.wait_without_status();
        sending.wait_without_status();
    });
}

impl Transport for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn reduce(&self, how: Reduction, own: &[f64], all: &mut [f64]) {
        let operation = match how {
            Reduction::Sum => SystemOperation::sum(),
            Reduction::Max => SystemOperation::max(),
        };
        self.handle().0.all_reduce_into(own, all, operation);
    }

    fn broadcast(&self, root: usize, bytes: &mut [u8]) {
        self.handle().0.process_at_rank(root as i32).broadcast_into(bytes);
    }

    fn exchange(&self, routes: &[Route], buffers: Buffers, meanwhile: &mut dyn FnMut()) {
        post(&self.handle().0, routes, (buffers, 0), meanwhile);
    }

    fn abort(&self) {
        // The status of a Rust program that panics.
        self.handle().0.abort(101)
    }

    fn partition(&self, graph: &Lists<u32>) -> Vec<u32> {
        // With only a few cells for each rank, METIS leaves ranks empty and prints complaints.
        let mut parts: Vec<_> =
            (0..graph.len()).map(|cell| (cell * self.size / graph.len()) as i32).collect();
        if self.rank == 0 && graph.len() >= 8 * self.size {
            let mut starts = vec![0];
            graph.iter().for_each(|list| starts.push(starts[starts.len() - 1] + list.len() as i32));
            let (neighbours, mut found): (Vec<_>, _) =
                (graph.iter().flatten().map(|&cell| cell as i32).collect(), parts.clone());
            let cut = metis::Graph::new(1, self.size as i32, &starts, &neighbours)
                .map(|graph| graph.part_recursive(&mut found));
            if matches!(cut, Ok(Ok(_))) {
                parts = found;
            }
        }
        parts.into_iter().map(|part| part as u32).collect()
    }
}
