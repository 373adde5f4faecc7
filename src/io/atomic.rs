//! Output that is never half written: it goes to a file beside the target, which is then renamed.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// The temporary files that are being filled.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes them, for a process that is about to end. Any thread that writes then waits for that end.
#[cfg(feature = "cli")]
pub fn abandon_writes() {
    let unfinished = unfinished();
    unfinished.iter().for_each(|path| _ = fs::remove_file(path));
    std::mem::forget(unfinished);
}

/// Keeps a temporary file among the unfinished ones.
struct Listing(PathBuf);

impl Drop for Listing {
    fn drop(&mut self) {
        unfinished().retain(|path| *path != self.0);
    }
}

/// What a path leads to, behind its links.
enum Target {
    /// A plain file, which need not exist.
    File(PathBuf),
    /// A device, a pipe, or a file that the caller holds open. Renaming would destroy it.
    Stream(PathBuf),
}

/// Whether a path without links names an open file descriptor, as /dev/stdout does.
fn is_descriptor(path: &Path) -> bool {
    path.parent().is_some_and(|folder| {
        folder == Path::new("/dev/fd") || (folder.starts_with("/proc") && folder.ends_with("fd"))
    })
}

fn resolve(path: &Path) -> io::Result<Target> {
    // This also finds a loop of links.
    let is_plain = match fs::metadata(path) {
        Ok(found) if found.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
        Ok(found) => found.is_file(),
        Err(error) if error.kind() == io::ErrorKind::NotFound => true,
        // Windows says nothing about a device such as NUL.
        Err(_) if cfg!(windows) => false,
        Err(error) => return Err(error),
    };
    let mut path = std::path::absolute(path)?;
    loop {
        if path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
            return if is_plain {
                Err(io::ErrorKind::InvalidFilename.into())
            } else {
                Ok(Target::Stream(path))
            };
        };
        // If the folder is missing, opening a file in it will say so.
        let folder = folder.canonicalize().unwrap_or_else(|_| folder.into());
        path = folder.join(name);
        if is_descriptor(&path) {
            return fs::metadata(&path).map(|_| Target::Stream(path));
        }
        match fs::read_link(&path) {
            Ok(next) => path = folder.join(next),
            Err(_) if is_plain => return Ok(Target::File(path)),
            Err(_) => return Ok(Target::Stream(path)),
        }
    }
}

fn open_stream(path: &Path) -> io::Result<File> {
    // Opened anew, these would have a position of their own, and the report would overwrite the file.
    #[cfg(unix)]
    if ["/dev/fd", &format!("/proc/{}", std::process::id())].iter().any(|own| path.starts_with(own))
    {
        use std::os::fd::AsFd;
        if path.ends_with("fd/1") {
            return io::stdout().as_fd().try_clone_to_owned().map(File::from);
        } else if path.ends_with("fd/2") {
            return io::stderr().as_fd().try_clone_to_owned().map(File::from);
        }
    }
    File::options().append(true).open(path)
}

/// A new file beside `target`. The listing comes last, so that it outlives the file.
fn temporary(target: &Path) -> io::Result<(NamedTempFile, Listing)> {
    // Respect the old file's protection.
    let permissions = match File::options().write(true).open(target) {
        Ok(old) => Some(old.metadata()?.permissions()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let folder = target.parent().ok_or(io::ErrorKind::InvalidFilename)?;
    // Held from before the file exists, so that a signal cannot miss it.
    let mut unfinished = unfinished();
    // Opened by hand, so that it gets the permissions of any new file and errors name no temporary.
    let mut builder = tempfile::Builder::new();
    let file = builder
        .prefix(".vcycle-")
        .suffix(".part")
        .make_in(folder, |name| File::create_new(name))?;
    if let Some(permissions) = permissions {
        if_supported(file.as_file().set_permissions(permissions))?;
    }
    let listing = Listing(file.path().into());
    unfinished.push(file.path().into());
    Ok((file, listing))
}

/// Excuses a file system that lacks an operation, as some network and FUSE ones do.
fn if_supported(outcome: io::Result<()>) -> io::Result<()> {
    #[cfg(unix)]
    const LACKING: &[i32] =
        &[libc::EINVAL, libc::ENOSYS, libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY];
    // ERROR_INVALID_FUNCTION and ERROR_NOT_SUPPORTED.
    #[cfg(not(unix))]
    const LACKING: &[i32] = &[1, 50];
    match outcome {
        Err(error) if error.raw_os_error().is_some_and(|code| LACKING.contains(&code)) => Ok(()),
        outcome => outcome,
    }
}

/// Fails as writing to `path` would, so that no solve is wasted, and leaves nothing behind.
/// Returns a path that is the same for all spellings of the target.
#[cfg(feature = "cli")]
pub fn check_writable(path: &Path) -> Result<PathBuf> {
    let attempt = || match resolve(path)? {
        Target::File(file) => temporary(&file).map(drop).map(|()| file),
        // Opening a pipe would wait for its reader, and closing it would send the reader away.
        Target::Stream(stream) => Ok(stream.canonicalize().unwrap_or(stream)),
    };
    attempt().map_err(Error::io(path))
}

/// Whether writing to `path` adds to a device, a pipe or an open file, and replaces nothing.
pub fn is_stream(path: &Path) -> bool {
    matches!(resolve(path), Ok(Target::Stream(_)))
}

/// Removes the file that writing to `path` would replace, if there is one.
pub(crate) fn remove(path: &Path) -> Result<()> {
    let attempt = || match resolve(path)? {
        Target::File(file) if file.exists() => fs::remove_file(file),
        _ => Ok(()),
    };
    attempt().map_err(Error::io(path))
}

pub(crate) fn write(
    path: &Path,
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 20, file);
        content(&mut out).and_then(|()| out.flush())
    };
    let attempt = || match resolve(path)? {
        Target::Stream(stream) => fill(&open_stream(&stream)?),
        Target::File(target) => {
            let part = temporary(&target)?;
            fill(part.0.as_file())?;
            // Some file systems report a full disk only when the data are synced.
            if_supported(part.0.as_file().sync_data())?;
            part.0.persist(target).map(drop).map_err(|refusal| refusal.error)
        }
    };
    attempt().map_err(Error::io(path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_earlier_file_whole_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("u.vtu");
        write(&path, |out| out.write_all(b"earlier")).unwrap();
        let outcome = write(&path, |out| {
            out.write_all(&vec![0; 3 << 20])?;
            assert_eq!(fs::read(&path)?, b"earlier", "an interrupt here must find the old file");
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(matches!(outcome, Err(Error::Io { .. })));
        assert_eq!(fs::read(&path).unwrap(), b"earlier");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_file_that_cannot_be_synced_is_excused_but_a_full_disk_is_not() {
        let refusal = File::create("/dev/null").unwrap().sync_data();
        assert!(refusal.is_err() && if_supported(refusal).is_ok());
        for code in [libc::ENOSPC, libc::EDQUOT, libc::EIO] {
            assert!(if_supported(Err(io::Error::from_raw_os_error(code))).is_err());
        }
    }

    #[cfg(unix)]
    #[test]
    fn a_link_is_written_through() {
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("file"), folder.path().join("link"));
        fs::write(&file, "old").unwrap();
        std::os::unix::fs::symlink(&file, &link).unwrap();
        write(&link, |out| out.write_all(b"new")).unwrap();
        assert_eq!(fs::read(&file).unwrap(), b"new");
        assert!(link.is_symlink());
    }
}
