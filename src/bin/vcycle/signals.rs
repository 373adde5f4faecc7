//! Removes unfinished files when the program is told to end.

use vcycle::case::abandon_writes;

use crate::output::note;

/// Must come before any other thread starts, since threads inherit the blocked signals. No handler
/// is installed, so raising a signal again does what it would have done at first.
#[cfg(unix)]
pub fn watch() {
    use nix::sys::signal::{SigSet, Signal, raise};

    // Past `ulimit -f` a write then fails, with a message, as on a full disk.
    let _ = SigSet::from(Signal::SIGXFSZ).thread_block();
    let ignored = ignored();
    let watched: SigSet = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGXCPU]
        .into_iter()
        .filter(|&signal| ignored >> (signal as i32 - 1) & 1 == 0)
        .collect();
    let wait = move || {
        let Ok(signal) = watched.wait() else { return };
        abandon_writes();
        // The others come from programs, such as `mpirun` once a rank has reported the real error.
        if signal == Signal::SIGINT {
            note("error", &"interrupted");
        }
        // A shell leaves its loop only if the signal itself has ended the program.
        let _ = SigSet::from(signal).thread_unblock().and_then(|()| raise(signal));
        // The first process of a container outlives its own signals.
        std::process::exit(128 + signal as i32);
    };
    // Unwatched, a signal still ends the program, only less tidily.
    if watched.thread_block().is_ok() && std::thread::Builder::new().spawn(wait).is_err() {
        let _ = watched.thread_unblock();
    }
}

/// A bit for each signal that must not be waited for, as SIGHUP under `nohup`. Linux delivers an
/// ignored signal to a thread that waits for it, whereas macOS and the BSDs drop it.
#[cfg(unix)]
fn ignored() -> u128 {
    if !cfg!(target_os = "linux") {
        return 0;
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()).unwrap_or(u128::MAX)
}

#[cfg(windows)]
pub fn watch() {
    // Without the handler Ctrl-C still ends the program, only less tidily.
    let _ = ctrlc::set_handler(|| {
        abandon_writes();
        note("error", &"interrupted");
        std::process::exit(130);
    });
}
