//! Reads the numbers of a mesh file, as text or as binary, and knows where it is.

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::io::text::{self, excerpt};

#[derive(Clone, Copy)]
pub(super) struct Binary {
    pub(super) is_big_endian: bool,
    /// Whether a size has 8 bytes rather than 4.
    pub(super) is_wide: bool,
}

/// Where a stretch of a text with its includes comes from.
pub(super) struct Origin {
    pub(super) offset: usize,
    pub(super) path: PathBuf,
    pub(super) line: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub(super) path: &'a Path,
    bytes: &'a [u8],
    origins: &'a [Origin],
    pub(super) position: usize,
    /// What messages call the current section.
    pub(super) section: &'a [u8],
    /// What must still come unless the file was cut short: a word, and then perhaps the section's name.
    pub(super) ending: [&'a [u8]; 2],
    pub(super) binary: Option<Binary>,
    /// Whether `#` begins a comment.
    pub(super) has_comments: bool,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(path: &'a Path, bytes: &'a [u8]) -> Self {
        Self {
            path,
            bytes,
            origins: &[],
            position: 0,
            section: b"the header",
            ending: [b""; 2],
            binary: None,
            has_comments: false,
        }
    }

    pub(super) fn spliced(self, origins: &'a [Origin]) -> Self {
        Self { origins, ..self }
    }

    /// A cursor for this part alone.
    pub(super) fn within(&self, part: Range<usize>) -> Self {
        Self { bytes: &self.bytes[..part.end], position: part.start, ..*self }
    }

    pub(super) fn at(&self, position: usize) -> Self {
        Self { position: position.min(self.bytes.len()), ..*self }
    }

    pub(super) fn rest(&self) -> &'a [u8] {
        &self.bytes[self.position..]
    }

    #[cold]
    pub(super) fn error(&self, cause: impl Into<String>) -> Error {
        if self.binary.is_some() {
            return Error::file(
                self.path,
                None,
                format!("{} (at byte {})", cause.into(), self.position),
            );
        }
        let origin = self.origins.iter().rfind(|origin| origin.offset <= self.position);
        let (path, offset, line) =
            origin.map_or((self.path, 0, 1), |origin| (&origin.path, origin.offset, origin.line));
        Error::file(
            path,
            Some(line - 1 + text::line_at(&self.bytes[offset..], self.position - offset)),
            cause,
        )
    }

    #[cold]
    pub(super) fn cut_short(&self) -> Error {
        let cause = format!(
            "the file ends inside {}; it was cut short, so copy or save it again",
            excerpt(self.section)
        );
        self.at(self.bytes.len()).error(cause)
    }

    /// A file that was cut short explains whatever else looks wrong in its last section.
    #[cold]
    pub(super) fn malformed(&self, cause: impl Into<String>) -> Error {
        let has_ending = memchr::memmem::find(self.rest(), &self.ending.concat()).is_some();
        if has_ending { self.error(cause) } else { self.cut_short() }
    }

    #[cold]
    pub(super) fn expected(&self, what: &str) -> Error {
        if self.binary.is_some() && self.rest().len() < 8 || self.rest().trim_ascii().is_empty() {
            return self.cut_short();
        }
        let found = excerpt(self.rest().split(u8::is_ascii_whitespace).next().unwrap_or_default());
        self.malformed(format!("expected {what} in {}, but found {found:?}", excerpt(self.section)))
    }

    #[inline]
    pub(super) fn skip_space(&mut self) {
        loop {
            match self.bytes.get(self.position) {
                Some(byte) if byte.is_ascii_whitespace() => self.position += 1,
                Some(b'#') if self.has_comments => _ = self.line(),
                _ => return,
            }
        }
    }

    /// The next word; none at the end.
    #[inline]
    pub(super) fn word(&mut self) -> &'a [u8] {
        self.skip_space();
        let word = self.rest().split(u8::is_ascii_whitespace).next().unwrap_or_default();
        self.position += word.len();
        word
    }

    /// The next bytes as they are.
    pub(super) fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let taken = self.rest().get(..count).ok_or_else(|| self.cut_short())?;
        self.position += count;
        Ok(taken)
    }

    /// The rest of the current line, trimmed.
    pub(super) fn line(&mut self) -> &'a [u8] {
        let rest = self.rest();
        let length = memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1);
        self.position += length;
        rest[..length].trim_ascii()
    }

    /// The same, without moving on.
    pub(super) fn peek_line(&self) -> &'a [u8] {
        { *self }.line()
    }

    /// Accepts a count from a header only if the rest of the file could hold that many entries.
    pub(super) fn plausible(&self, count: u64, what: &str) -> Result<usize> {
        if count > self.rest().len() as u64 / 2 {
            return Err(self.malformed(format!(
                "the header claims {count} {what}, which the file does not hold"
            )));
        }
        Ok(count as usize)
    }

    /// Room to reserve for `count` entries of `numbers` each: no more than the file could fill.
    pub(super) fn room(&self, count: usize, numbers: usize) -> usize {
        count.min(self.rest().len() / (numbers * if self.binary.is_some() { 4 } else { 2 }))
    }

    /// The next bytes, least significant first.
    #[inline(always)]
    pub(super) fn raw<const N: usize>(&mut self, binary: Binary) -> Result<[u8; N]> {
        let mut bytes = *self.rest().first_chunk::<N>().ok_or_else(|| self.expected("a number"))?;
        self.position += N;
        if binary.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// Moves past a word of `length` bytes, if it ends there.
    #[inline]
    fn accept<T>(&mut self, parsed: Option<(T, usize)>, what: &str) -> Result<T> {
        match parsed {
            Some((value, length))
                if self.rest().get(length).is_none_or(u8::is_ascii_whitespace) =>
            {
                self.position += length;
                Ok(value)
            }
            _ => Err(self.expected(what)),
        }
    }

    /// A whole number that is text even in a binary file.
    #[inline]
    pub(super) fn text_integer(&mut self) -> Result<i64> {
        self.skip_space();
        let rest = self.rest();
        let sign = usize::from(matches!(rest.first(), Some(b'-' | b'+')));
        let (mut value, mut length) = (0, sign);
        // 18 digits cannot overflow.
        for &digit in rest[sign..].iter().take(18).take_while(|byte| byte.is_ascii_digit()) {
            (value, length) = (10 * value + i64::from(digit - b'0'), length + 1);
        }
        let value = if rest.first() == Some(&b'-') { -value } else { value };
        self.accept((length > sign).then_some((value, length)), "a whole number")
    }

    /// A number that takes 4 bytes in a binary file.
    #[inline]
    pub(super) fn int(&mut self) -> Result<i64> {
        match self.binary {
            Some(binary) => Ok(i32::from_le_bytes(self.raw(binary)?).into()),
            None => self.text_integer(),
        }
    }

    /// A number that cannot be negative, and takes 4 or 8 bytes.
    #[inline(always)]
    pub(super) fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(binary) if binary.is_wide => Ok(u64::from_le_bytes(self.raw(binary)?)),
            Some(binary) => Ok(u32::from_le_bytes(self.raw(binary)?).into()),
            None => self.text_size(),
        }
    }

    #[inline]
    pub(super) fn text_size(&mut self) -> Result<u64> {
        let value = self.text_integer()?;
        value.try_into().map_err(|_| self.error(format!("a tag or a count cannot be {value}")))
    }

    /// A count of entries that follow.
    pub(super) fn count(&mut self, what: &str) -> Result<usize> {
        let count = self.size()?;
        self.plausible(count, what)
    }

    #[inline]
    pub(super) fn real(&mut self) -> Result<f64> {
        if let Some(binary) = self.binary {
            return Ok(f64::from_le_bytes(self.raw(binary)?));
        }
        self.skip_space();
        let plain = fast_float2::parse_partial(self.rest()).ok();
        let parsed = plain
            .filter(|&(_, length)| self.rest().get(length).is_none_or(u8::is_ascii_whitespace))
            .or_else(|| {
                let word = { *self }.word();
                Some((text::real(word, 3)?, word.len()))
            });
        self.accept(parsed, "a number with a decimal point")
    }

    /// A point of `dim` coordinates, at most three.
    #[inline]
    pub(super) fn point(&mut self, dim: usize) -> Result<[f64; 3]> {
        let mut point = [0.0; 3];
        point[..dim].iter_mut().try_for_each(|x| self.real().map(|value| *x = value))?;
        Ok(point)
    }

    /// The number 2 or 3.
    pub(super) fn dimension(&mut self) -> Result<usize> {
        match self.int()? {
            dim @ 2..=3 => Ok(dim as usize),
            dim => Err(self.malformed(format!("the dimension must be 2 or 3, not {dim}"))),
        }
    }

    /// Skips numbers that nothing uses.
    pub(super) fn skip_reals(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.real().map(drop))
    }
}
