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

/// Removes them, for a process that is about to end.
#[cfg(feature = "cli")]
pub fn abandon_writes() {
    unfinished().iter().for_each(|path| _ = fs::remove_file(path));
}

enum Target {
    /// A temporary file, and the name that it is to get.
    Beside(NamedTempFile, PathBuf),
    /// A device or a pipe, which renaming would destroy.
    Stream,
}

fn prepare(path: &Path) -> io::Result<Target> {
    let existing = fs::metadata(path).ok();
    let target = match &existing {
        Some(found) if found.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
        Some(found) if !found.is_file() => return Ok(Target::Stream),
        // Respect the old file's protection, and write through a link rather than replace it.
        Some(_) => File::options().write(true).open(path).and_then(|_| path.canonicalize())?,
        None if path.to_string_lossy().ends_with(std::path::is_separator) => {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        None => std::path::absolute(path)?,
    };
    let folder = target.parent().ok_or(io::ErrorKind::InvalidFilename)?;
    // Opened by hand, so that it gets the permissions of any new file and errors name no temporary.
    let mut builder = tempfile::Builder::new();
    let file = builder
        .prefix(".vcycle-")
        .suffix(".part")
        .make_in(folder, |name| File::create_new(name))?;
    if let Some(existing) = existing {
        file.as_file().set_permissions(existing.permissions())?;
    }
    Ok(Target::Beside(file, target))
}

/// Fails as writing to `path` would, and leaves nothing behind.
#[cfg(feature = "cli")]
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    prepare(path).map(drop).map_err(Error::io(path))
}

pub(crate) fn write(
    path: &Path,
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 20, file);
        content(&mut out).and_then(|()| out.flush())
    };
    let attempt = || match prepare(path)? {
        Target::Stream => fill(&File::options().write(true).open(path)?),
        Target::Beside(file, target) => {
            unfinished().push(file.path().into());
            // Some file systems report a full disk only when the data are synced.
            let filled = fill(file.as_file()).and_then(|()| file.as_file().sync_data());
            unfinished().retain(|path| path != file.path());
            filled?;
            file.persist(target).map(drop).map_err(|refusal| refusal.error)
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
