//! How much memory this process can still get, so that what cannot fit is refused up front.

use std::fs;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::{Error, Result};

/// Assumed where the system does not say.
const UNKNOWN: f64 = 1e12;
/// Smaller requests are not worth reading several files for.
const NEGLIGIBLE: f64 = 8e6;

/// The bytes that this process may ask for among the ranks of its machine.
static SHARE: AtomicU64 = AtomicU64::new(u64::MAX);

/// Divides what is free now among so many processes. They ask at the same moment, so each would
/// otherwise be granted the same bytes.
#[cfg(feature = "mpi")]
pub(crate) fn share_among(processes: usize) {
    let share = common().filter(|_| processes > 1).map(|bytes| bytes / processes as f64);
    SHARE.store(share.map_or(u64::MAX, |bytes| bytes as u64), Relaxed);
}

pub(crate) fn require(what: &str, bytes: f64) -> Result<()> {
    if bytes > NEGLIGIBLE && bytes > available() { Err(refusal(what, bytes)) } else { Ok(()) }
}

pub(crate) fn refusal(what: &str, needed: f64) -> Error {
    Error::Memory { what: what.into(), needed, available: available() }
}

/// The least of the common memory, this rank's share of it, and what `ulimit -v` and `-d` leave.
fn available() -> f64 {
    let left = |limit, key| Some(number("/proc/self/limits", limit)? - used(key));
    let limits = [common(), left("Max address space", "VmSize:"), left("Max data size", "VmData:")];
    let least = limits.into_iter().flatten().reduce(f64::min).unwrap_or(UNKNOWN);
    least.clamp(0.0, SHARE.load(Relaxed) as f64)
}

fn used(key: &str) -> f64 {
    number("/proc/self/status", key).unwrap_or(0.0) * 1024.0
}

/// What other processes draw on too: the free memory, within the control groups' limits.
fn common() -> Option<f64> {
    let limits = [free(), control_group_limit().map(|limit| limit - used("VmRSS:"))];
    limits.into_iter().flatten().reduce(f64::min)
}

#[cfg(not(any(target_os = "macos", windows)))]
fn free() -> Option<f64> {
    number("/proc/meminfo", "MemAvailable:").map(|kilobytes| kilobytes * 1024.0)
}

/// These systems compress and page out other programs to make room, so all that is installed counts.
#[cfg(any(target_os = "macos", windows))]
fn free() -> Option<f64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    Some(system.total_memory() as f64).filter(|&bytes| bytes > 0.0)
}

/// Batch systems set the limit on an ancestor of the process's own group.
fn control_group_limit() -> Option<f64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let limits = groups.lines().filter_map(|line| {
        let (root, file, group) = match line.split_once(":memory:") {
            Some((_, group)) => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            None => ("/sys/fs/cgroup", "memory.max", line.strip_prefix("0::")?),
        };
        let ancestors = std::path::Path::new(group).ancestors();
        ancestors
            .filter_map(|group| number(&format!("{root}{}/{file}", group.display()), ""))
            .reduce(f64::min)
    });
    limits.reduce(f64::min)
}

fn number(path: &str, key: &str) -> Option<f64> {
    let text = fs::read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
    rest.split_whitespace().next()?.parse().ok()
}
