//! The ranks that share a system: what they say to each other, and how they fail together.
//!
//! Inside [`Network::together`], each collective call first asks whether any rank has failed. A rank
//! that fails answers that question from the end of its `together`. The others then stop talking,
//! run on to their own ends, and return its error. So no error leaves a rank waiting. A panic can
//! come between any two messages, so it ends the job.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::vector;
use crate::error::{Error, Result};
use crate::scalar::Scalar;

/// What goes to another rank and what comes from it, as spans of two buffers.
#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub(crate) rank: usize,
    pub(crate) out: Range<usize>,
    pub(crate) back: Range<usize>,
}

#[derive(Clone, Copy)]
pub(crate) enum Reduction {
    Sum,
    Max,
}

/// The outgoing bytes, the incoming ones, and the bytes of one value.
pub(crate) type Buffers<'a> = (&'a [u8], &'a mut [u8], usize);

/// The message passing underneath.
pub(crate) trait Transport: Send + Sync {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    fn reduce(&self, how: Reduction, own: &[f64], all: &mut [f64]);
    fn broadcast(&self, root: usize, bytes: &mut [u8]);
    /// Runs `meanwhile` while the messages are under way.
    fn exchange(&self, routes: &[Route], buffers: Buffers, meanwhile: &mut dyn FnMut());
    /// The rank of each vertex of a graph, the same on all ranks.
    fn partition(&self, graph: &super::Lists<u32>) -> Vec<u32>;
    /// Ends the processes of all ranks.
    fn abort(&self);
}

#[derive(Clone)]
pub(crate) struct Network {
    transport: Arc<dyn Transport>,
    /// How many calls of `together` are open.
    depth: Arc<AtomicUsize>,
    /// The rank that has failed, and its message.
    failure: Arc<Mutex<Option<(usize, String)>>>,
    /// The digest of the mesh that the ranks share, if this is a mesh's network.
    mesh: Option<u64>,
}

struct AbortOnPanic<'a>(&'a dyn Transport);

impl Drop for AbortOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() && self.0.size() > 1 {
            self.0.abort();
        }
    }
}

impl std::fmt::Debug for Network {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "rank {} of {}", self.rank(), self.size())
    }
}

impl Network {
    #[cfg_attr(not(feature = "mpi"), expect(dead_code, reason = "MPI is the only transport"))]
    pub(crate) fn new(transport: Box<dyn Transport>) -> Self {
        Self {
            transport: transport.into(),
            depth: Arc::default(),
            failure: Arc::default(),
            mesh: None,
        }
    }

    /// The same ranks, which work together only if each has a mesh with this digest.
    #[cfg(feature = "mpi")]
    pub(crate) fn for_mesh(&self, digest: u64) -> Self {
        let Self { transport, depth, failure, .. } = self;
        let (transport, depth, failure) = (transport.clone(), depth.clone(), failure.clone());
        Self { transport, depth, failure, mesh: Some(digest) }
    }

    /// Whether all ranks have the same digest.
    pub(crate) fn all_have(&self, digest: u64) -> bool {
        // These 53 bits are exact in a float.
        let (own, mut bounds) = ((digest >> 11) as f64, [0.0; 2]);
        self.reduce(Reduction::Max, &[own, -own], &mut bounds);
        bounds[0] == -bounds[1]
    }

    pub(crate) fn rank(&self) -> usize {
        self.transport.rank()
    }

    pub(crate) fn size(&self) -> usize {
        self.transport.size()
    }

    pub(crate) fn partition(&self, graph: &super::Lists<u32>) -> Vec<u32> {
        self.transport.partition(graph)
    }

    /// The failure of the lowest rank that has one, this one's being `own`.
    fn agree(&self, own: Option<String>) -> Option<(usize, String)> {
        let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
        if failure.is_none() {
            let (mark, mut marks) = (own.as_ref().map_or(0, |_| self.size() - self.rank()), [0.0]);
            self.transport.reduce(Reduction::Max, &[mark as f64], &mut marks);
            if marks[0] > 0.0 {
                let (rank, mut text) =
                    (self.size() - marks[0] as usize, own.unwrap_or_default().into_bytes());
                let mut length = (text.len() as u64).to_le_bytes();
                self.transport.broadcast(rank, &mut length);
                text.resize(u64::from_le_bytes(length) as usize, 0);
                self.transport.broadcast(rank, &mut text);
                *failure = Some((rank, String::from_utf8_lossy(&text).into()));
            }
        }
        failure.clone()
    }

    fn is_sound(&self) -> bool {
        self.depth.load(Relaxed) == 0 || self.agree(None).is_none()
    }

    /// Runs `work` on every rank. If it fails on any, it fails on all.
    pub(crate) fn together<T, E: From<Error> + std::fmt::Display>(
        &self,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let outer = self.depth.fetch_add(1, Relaxed);
        let _guard = AbortOnPanic(&*self.transport);
        let outcome = if self.mesh.is_none_or(|digest| self.all_have(digest)) {
            work()
        } else {
            Err(Error::setting("ranks", "they hold different meshes; give each the same one")
                .into())
        };
        self.depth.store(outer, Relaxed);
        let failure = self.agree(outcome.as_ref().err().map(E::to_string));
        if outer == 0 {
            *self.failure.lock().unwrap_or_else(PoisonError::into_inner) = None;
        }
        match failure {
            Some((rank, cause))
                if rank != self.rank()
                    && outcome.as_ref().err().is_none_or(|own| own.to_string() != cause) =>
            {
                Err(Error::Rank { rank, cause }.into())
            }
            _ => outcome,
        }
    }

    /// Runs `work`, which must end alike on all ranks, without asking before each call.
    pub(crate) fn in_step<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if let Some((rank, cause)) =
            (self.depth.load(Relaxed) > 0).then(|| self.agree(None)).flatten()
        {
            return Err(Error::Rank { rank, cause });
        }
        let depth = self.depth.swap(0, Relaxed);
        let _guard = AbortOnPanic(&*self.transport);
        let outcome = work();
        self.depth.store(depth, Relaxed);
        outcome
    }

    pub(crate) fn reduce(&self, how: Reduction, own: &[f64], all: &mut [f64]) {
        if self.is_sound() {
            self.transport.reduce(how, own, all)
        } else {
            all.copy_from_slice(own)
        }
    }

    pub(crate) fn exchange<T: bytemuck::Pod>(
        &self,
        routes: &[Route],
        (out, back): (&[T], &mut [T]),
        meanwhile: &mut dyn FnMut(),
    ) {
        if self.is_sound() {
            let buffers =
                (bytemuck::cast_slice(out), bytemuck::cast_slice_mut(back), size_of::<T>());
            self.transport.exchange(routes, buffers, meanwhile);
        } else {
            meanwhile();
        }
    }
}

/// How vectors lie on the ranks. Each rank has its own entries first, and then copies of others'.
#[derive(Clone, Copy, Debug, Default)]
pub struct Distribution<'a>(pub(crate) Option<(&'a Network, usize)>);

impl<'a> Distribution<'a> {
    /// The entries of a vector that count on this rank.
    pub fn owned<T>(self, x: &[T]) -> &[T] {
        self.0.map_or(x, |(_, owned)| &x[..owned])
    }

    /// Whether the entry at this index counts on this rank.
    pub(crate) fn owns(self, index: usize) -> bool {
        self.0.is_none_or(|(_, owned)| index < owned)
    }

    /// Σ x̄ᵢ yᵢ over all ranks, each unknown counted once.
    pub fn dot<S: Scalar>(self, x: &[S], y: &[S]) -> S {
        self.sum(vector::dot(self.owned(x), self.owned(y)))
    }

    /// The 2-norm over all ranks.
    pub fn norm<S: Scalar>(self, x: &[S]) -> f64 {
        self.join_norms(vector::norm(self.owned(x)))
    }

    pub(crate) fn bilinear<S: Scalar>(self, x: &[S], y: &[S]) -> S {
        self.sum(vector::bilinear(self.owned(x), self.owned(y)))
    }

    /// x ← x + αp and r ← r − αq; returns the new ‖r‖.
    pub(crate) fn step<S: Scalar>(
        self,
        alpha: S,
        (x, p): (&mut [S], &[S]),
        (r, q): (&mut [S], &[S]),
    ) -> f64 {
        let n = self.owned(x).len();
        let ((x, x_copies), (r, r_copies)) = (x.split_at_mut(n), r.split_at_mut(n));
        vector::step(alpha, (x_copies, &p[n..]), (r_copies, &q[n..]));
        self.join_norms(vector::step(alpha, (x, &p[..n]), (r, &q[..n])))
    }

    /// Combines the ranks' lists, entry by entry.
    pub(crate) fn reduce_into(self, how: Reduction, own: &[f64], all: &mut [f64]) {
        match self.network() {
            Some(network) => network.reduce(how, own, all),
            None => all.copy_from_slice(own),
        }
    }

    fn reduce<const N: usize>(self, how: Reduction, own: [f64; N]) -> [f64; N] {
        let mut all = own;
        self.reduce_into(how, &own, &mut all);
        all
    }

    pub(crate) fn sum<S: Scalar>(self, own: S) -> S {
        let [re, im] = self.reduce(Reduction::Sum, [own.re(), own.im()]);
        S::from_parts(re, im)
    }

    pub(crate) fn max(self, own: f64) -> f64 {
        self.reduce(Reduction::Max, [own])[0]
    }

    /// Whether this holds on any rank.
    pub(crate) fn any(self, own: bool) -> bool {
        self.max(own.into()) > 0.0
    }

    /// The place of the largest entry of all, on the one rank that owns it.
    pub(crate) fn peak<S: Scalar>(self, x: &[S]) -> Option<usize> {
        let own = vector::peak(self.owned(x));
        let Some(network) = self.network() else { return own };
        let (size, rank) = (own.map_or(-1.0, |i| x[i].modulus()), network.rank() as f64);
        let claim = if size == self.max(size) { rank } else { -1.0 };
        let holder = self.max(claim);
        own.filter(|_| holder == rank)
    }

    fn join_norms(self, own: f64) -> f64 {
        // One of three scales keeps the squares from under- and overflowing.
        const SCALES: [f64; 3] = [1.0, 1e200, 1e-200];
        let sums = self.reduce(Reduction::Sum, SCALES.map(|scale| (own * scale).powi(2)));
        match sums[0] {
            _ if self.0.is_none() => own,
            ..1e-280 => sums[1].sqrt() / SCALES[1],
            1e280.. => sums[2].sqrt() / SCALES[2],
            plain => plain.sqrt(),
        }
    }

    pub(crate) fn network(self) -> Option<&'a Network> {
        self.0.map(|(network, _)| network)
    }
}

/// A [`Distribution`] that outlives its operator.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ranks(Option<(Network, usize)>);

impl Ranks {
    pub(crate) fn of(distribution: Distribution) -> Self {
        Self(distribution.0.map(|(network, owned)| (network.clone(), owned)))
    }

    pub(crate) fn distribution(&self) -> Distribution<'_> {
        Distribution(self.0.as_ref().map(|(network, owned)| (network, *owned)))
    }
}

/// [`Network::together`], if there is a network.
pub(crate) fn together<T>(
    network: Option<&Network>,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    match network {
        Some(network) => network.together(work),
        None => work(),
    }
}
