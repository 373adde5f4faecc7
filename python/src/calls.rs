//! Long calls that leave the interpreter free, and their errors.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use vcycle::Error;
use vcycle::case::run::Fault;

/// How long Ctrl-C may wait to be seen.
const POLL: Duration = Duration::from_millis(50);
/// As much as the command line's main thread has.
const STACK: usize = 8 << 20;
/// The file name of a case that was a dict, whose lines mean nothing to the user.
pub const UNNAMED: &str = "<dict>";

pyo3::create_exception!(_vcycle, Unfinished, PyRuntimeError, "An iteration did not converge.");

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn raised(fault: impl Into<Fault>) -> PyErr {
    let fault = fault.into();
    match fault.downcast_ref() {
        Some(Error::NotConverged { .. }) => Unfinished::new_err(fault.to_string()),
        Some(Error::Memory { .. }) => PyMemoryError::new_err(fault.to_string()),
        Some(Error::Io { source, .. }) => {
            std::io::Error::new(source.kind(), fault.to_string()).into()
        }
        Some(Error::File { path, cause, .. }) if path.as_os_str() == UNNAMED => {
            PyValueError::new_err(cause.clone())
        }
        _ => PyValueError::new_err(fault.to_string()),
    }
}

/// Runs `work` on a thread of its own, since Python sees signals only on this one. A signal sets `stop`,
/// and is raised once the work has ended.
pub fn interruptible<T: Send>(
    py: Python,
    stop: &AtomicBool,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    py.detach(|| {
        std::thread::scope(|scope| {
            let ((alive, ended), mut signal) = (mpsc::channel::<()>(), Ok(()));
            let worker =
                std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, move || {
                    let _alive = alive;
                    work()
                })?;
            while signal.is_ok() && ended.recv_timeout(POLL) == Err(mpsc::RecvTimeoutError::Timeout)
            {
                signal = Python::attach(|py| py.check_signals());
            }
            stop.fetch_or(signal.is_err(), Relaxed);
            let result = worker.join().map_err(|_| {
                PyRuntimeError::new_err("vcycle has a bug; please report what it printed")
            });
            signal.and(result)
        })
    })
}

/// The threads of this process. A child of `fork` has none of its parent's, and would wait for them for ever.
pub fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> PyResult<T> {
    static POOL: Mutex<Option<(u32, &rayon::ThreadPool)>> = Mutex::new(None);
    let (process, mut known) = (std::process::id(), locked(&POOL));
    let pool = match *known {
        Some((owner, pool)) if owner == process => pool,
        _ => {
            known
                .insert((
                    process,
                    Box::leak(Box::new(vcycle::case::run::pool(None).map_err(raised)?)),
                ))
                .1
        }
    };
    drop(known);
    Ok(pool.install(work))
}
