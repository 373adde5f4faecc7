//! How much memory this process can still get, so that what cannot fit is refused up front.

use std::fs;

use crate::error::{Error, Result};

/// Assumed where the system does not say.
const UNKNOWN: f64 = 1e12;
/// Smaller requests are not worth reading four files for.
const NEGLIGIBLE: f64 = 64e6;

pub(crate) fn require(what: &str, bytes: f64) -> Result<()> {
    if bytes > NEGLIGIBLE && bytes > available() { Err(refusal(what, bytes)) } else { Ok(()) }
}

pub(crate) fn refusal(what: &str, needed: f64) -> Error {
    Error::Memory { what: what.into(), needed, available: available() }
}

/// The least of the free memory, the control groups' limits and the address space limit.
fn available() -> f64 {
    let used = |key| number("/proc/self/status", key).unwrap_or(0.0) * 1024.0;
    let free = number("/proc/meminfo", "MemAvailable:").map(|kilobytes| kilobytes * 1024.0);
    let addresses = number("/proc/self/limits", "Max address space");
    let limits = [
        free,
        addresses.map(|limit| limit - used("VmSize:")),
        control_group_limit().map(|limit| limit - used("VmRSS:")),
    ];
    limits.into_iter().flatten().reduce(f64::min).unwrap_or(UNKNOWN).max(0.0)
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
