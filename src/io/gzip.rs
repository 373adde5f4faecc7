//! Gzipped files, which can unpack to any size.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::text;
use crate::error::{Error, Result};
use crate::linalg::memory;

const MAGIC: [u8; 2] = [0x1f, 0x8b];

/// The start of a file's content, from the start of the file.
pub(super) fn head(head: &[u8]) -> Cow<'_, [u8]> {
    if !head.starts_with(&MAGIC) {
        return head.into();
    }
    // The stream breaks off where the head does.
    let mut text = Vec::new();
    MultiGzDecoder::new(head).take(text::HEAD as u64).read_to_end(&mut text).ok();
    text.into()
}

/// A file's content, of at most so many bytes. The memory is asked for piece by piece.
pub(super) fn unpacked<'a>(bytes: &'a [u8], path: &Path, most: usize) -> Result<Cow<'a, [u8]>> {
    const PIECE: u64 = 1 << 24;
    if !bytes.starts_with(&MAGIC) {
        return Ok(bytes.into());
    }
    let (mut stream, mut text) = (MultiGzDecoder::new(bytes), Vec::new());
    loop {
        let fault = match (&mut stream).take(PIECE).read_to_end(&mut text) {
            Ok(0) => return Ok(text.into()),
            Ok(_) if text.len() > most => "it unpacks to far more than any mesh of its size".into(),
            Ok(_) => {
                memory::require(&format!("unpacking {}", path.display()), 3.0 * text.len() as f64)?;
                continue;
            }
            Err(error) => format!("the gzip data are damaged: {error}"),
        };
        return Err(Error::file(
            path,
            None,
            format!("{fault} (at byte {} of its content)", text.len()),
        ));
    }
}
