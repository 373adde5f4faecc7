//! Reading files whole, and the encodings that editors leave them in.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};

/// The start of a file: enough to tell what it is.
pub(crate) const HEAD: usize = 1 << 16;

/// Reads a file once `inspect` has accepted its start and its length (0 for a pipe), so that a
/// huge or endless file of the wrong kind is refused at once. Stops after `limit` bytes.
pub(crate) fn read(
    path: &Path,
    limit: u64,
    inspect: impl FnOnce(&[u8], u64) -> Result<()>,
) -> Result<Vec<u8>> {
    let mut file = File::open(path).map_err(Error::io(path))?;
    let length = file.metadata().map_err(Error::io(path))?.len().min(limit);
    let mut head = Vec::new();
    (&mut file).take(limit.min(HEAD as u64)).read_to_end(&mut head).map_err(Error::io(path))?;
    inspect(&head, length)?;
    let mut bytes = head;
    crate::linalg::reserve(&mut bytes, length as usize);
    file.take(limit - bytes.len() as u64).read_to_end(&mut bytes).map_err(Error::io(path))?;
    Ok(bytes)
}

/// Drops a byte order mark, and turns UTF-16 into UTF-8. Anything else passes unchanged.
pub(crate) fn narrow(bytes: &[u8]) -> Cow<'_, [u8]> {
    let (units, unit): (_, fn([u8; 2]) -> u16) = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => return rest.into(),
        [0xff, 0xfe, rest @ ..] => (rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => (rest, u16::from_be_bytes),
        [1..=127, 0, 1..=127, 0, ..] => (bytes, u16::from_le_bytes),
        [0, 1..=127, 0, 1..=127, ..] => (bytes, u16::from_be_bytes),
        _ => return bytes.into(),
    };
    let characters = char::decode_utf16(units.as_chunks().0.iter().copied().map(unit));
    let text: String = characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    text.into_bytes().into()
}

/// UTF-8 if the bytes are valid as that, else Latin-1.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => bytes.iter().map(|&byte| char::from(byte)).collect(),
    }
}

/// The line, from 1, that holds the byte at `offset`.
pub(crate) fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &bytes[..offset.min(bytes.len())]).count()
}

/// A number, also as Fortran writes it: with a D before the exponent, or with no letter at all if the
/// exponent has at least `bare_digits`.
#[inline]
pub(crate) fn real(word: &[u8], bare_digits: usize) -> Option<f64> {
    fast_float2::parse(word).ok().or_else(|| {
        let mark = 1 + word.iter().skip(1).position(|c| b"dD+-".contains(c))?;
        let (mantissa, mut exponent) = word.split_at(mark);
        if exponent[0].is_ascii_alphabetic() {
            exponent = &exponent[1..];
        } else if exponent.len() <= bare_digits || !mantissa.contains(&b'.') {
            return None;
        }
        let mut buffer = [b'e'; 64];
        let plain = buffer.get_mut(..mark + 1 + exponent.len())?;
        plain[..mark].copy_from_slice(mantissa);
        plain[mark + 1..].copy_from_slice(exponent);
        fast_float2::parse(plain).ok()
    })
}

/// The start of some text, fit for a message.
pub(crate) fn excerpt(bytes: &[u8]) -> String {
    decode(&bytes[..bytes.len().min(160)])
        .chars()
        .take(40)
        .map(|c| if c.is_control() { '?' } else { c })
        .collect()
}
