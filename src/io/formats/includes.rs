//! Puts the files that a deck includes in their places.

use std::borrow::Cow;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::contents::most_unpacked;
use super::cursor::Origin;
use crate::error::{Error, Result};
use crate::io::{gzip, text};
use crate::linalg::memory;

const MOST_DEPTH: usize = 32;
/// How often files may be included again, which could otherwise double the text at each depth.
const MOST_REPEATS: usize = 1000;

/// From the text at the start of a line: the file that it includes, and the length of the statement.
pub(super) type Finder = fn(&[u8]) -> Option<(String, usize)>;

/// The whole content of a file beside a mesh. It must be a regular one, or reading might never end.
pub(super) fn companion(path: &Path) -> Result<Vec<u8>> {
    if path.exists() && !path.is_file() {
        return Err(Error::file(path, None, "this is not a regular file"));
    }
    let packed = text::read(path, u64::MAX, |_, length| {
        memory::require(&format!("reading {}", path.display()), 3.0 * length as f64)
    })?;
    Ok(text::narrow(&gzip::unpacked(&packed, path, most_unpacked(packed.len()))?).into())
}

pub(super) fn splice<'a>(
    bytes: &'a [u8],
    path: &Path,
    find: Finder,
) -> Result<(Cow<'a, [u8]>, Vec<Origin>)> {
    if statements(bytes, find).next().is_none() {
        return Ok((bytes.into(), Vec::new()));
    }
    let mut whole = Splicer {
        find,
        text: Vec::new(),
        origins: Vec::new(),
        open: Vec::new(),
        seen: HashSet::new(),
        repeats: 0,
        distinct: bytes.len(),
    };
    whole.add(bytes, path)?;
    Ok((whole.text.into(), whole.origins))
}

/// Each include's file, and the offset of its end.
fn statements(bytes: &[u8], find: Finder) -> impl Iterator<Item = (String, usize)> {
    let starts = std::iter::once(0).chain(memchr::memchr_iter(b'\n', bytes).map(|end| end + 1));
    starts
        .filter_map(move |start| find(&bytes[start..]).map(|(name, length)| (name, start + length)))
}

struct Splicer {
    find: Finder,
    text: Vec<u8>,
    origins: Vec<Origin>,
    /// The files that are being added, outermost first.
    open: Vec<PathBuf>,
    seen: HashSet<PathBuf>,
    repeats: usize,
    /// The bytes of the files seen.
    distinct: usize,
}

impl Splicer {
    fn add(&mut self, bytes: &[u8], path: &Path) -> Result<()> {
        let (mut done, mut line) = (0, 1);
        self.open.push(path.canonicalize().unwrap_or(path.into()));
        for (name, end) in statements(bytes, self.find) {
            let Some(part) = bytes.get(done..end) else { continue };
            self.copy(part, path, line);
            (done, line) = (end, line + text::line_at(part, part.len()) - 1);
            let fault = |cause: String| Error::file(path, Some(line), cause);
            // Programs differ in whether a name starts from the including file or from the first one.
            let name = name.replace('\\', "/");
            let [near, far] = [path, &self.open[0]]
                .map(|file| file.parent().unwrap_or(Path::new("")).join(&name));
            let target = if near.exists() || !far.exists() { near } else { far };
            let known = target.canonicalize().unwrap_or(target.clone());
            if self.open.contains(&known) || self.open.len() > MOST_DEPTH {
                return Err(fault(format!(
                    "the includes form a loop through {}",
                    target.display()
                )));
            }
            let content =
                companion(&target).map_err(|error| fault(format!("cannot include {error}")))?;
            if self.seen.insert(known) {
                self.distinct += content.len()
            } else {
                self.repeats += 1
            }
            if self.repeats > MOST_REPEATS || self.text.len() > most_unpacked(self.distinct) {
                return Err(fault("the includes repeat to far more than their files hold".into()));
            }
            memory::require(
                &format!("including {}", target.display()),
                3.0 * (self.text.len() + content.len()) as f64,
            )?;
            self.add(&content, &target)?;
        }
        self.copy(&bytes[done..], path, line);
        self.open.pop();
        Ok(())
    }

    fn copy(&mut self, part: &[u8], path: &Path, line: usize) {
        self.origins.push(Origin { offset: self.text.len(), path: path.into(), line });
        self.text.extend(part);
        self.text.push(b'\n');
    }
}
