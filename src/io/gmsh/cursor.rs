//! Reads the numbers of a Gmsh file, as text or as binary, and knows where it is.

use std::path::Path;

use crate::error::{Error, Result};
use crate::io::text;

#[derive(Clone, Copy)]
pub(super) struct Binary {
    pub(super) is_big_endian: bool,
    /// Whether a `size_t` has 8 bytes rather than 4.
    pub(super) is_wide: bool,
}

pub(super) struct Cursor<'a> {
    path: &'a Path,
    bytes: &'a [u8],
    position: usize,
    /// The name of the current section, without its `$`.
    pub(super) section: &'a [u8],
    pub(super) binary: Option<Binary>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(path: &'a Path, bytes: &'a [u8]) -> Self {
        Self { path, bytes, position: 0, section: b"", binary: None }
    }

    fn rest(&self) -> &'a [u8] {
        &self.bytes[self.position..]
    }

    fn section_name(&self) -> String {
        excerpt(self.section)
    }

    #[cold]
    pub(super) fn error(&self, cause: impl Into<String>) -> Error {
        match self.binary {
            None => Error::file(self.path, Some(text::line_at(self.bytes, self.position)), cause),
            Some(_) => Error::file(
                self.path,
                None,
                format!("{} (at byte {})", cause.into(), self.position),
            ),
        }
    }

    fn end_marker(&self) -> Vec<u8> {
        [b"$End", self.section].concat()
    }

    /// A file that was cut short explains whatever else looks wrong in its last section.
    #[cold]
    pub(super) fn malformed(&self, cause: impl Into<String>) -> Error {
        if memchr::memmem::find(self.rest(), &self.end_marker()).is_some() {
            return self.error(cause);
        }
        let at_end = Self { position: self.bytes.len(), ..*self };
        let section = self.section_name();
        at_end.error(format!(
            "the file ends inside ${section}; it was cut short, so copy or save it again"
        ))
    }

    #[cold]
    fn expected(&self, what: &str) -> Error {
        let found = excerpt(self.rest().split(u8::is_ascii_whitespace).next().unwrap_or_default());
        self.malformed(format!("expected {what} in ${}, but found {found:?}", self.section_name()))
    }

    #[inline]
    fn skip_space(&mut self) {
        while self.bytes.get(self.position).is_some_and(u8::is_ascii_whitespace) {
            self.position += 1;
        }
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
        Self { ..*self }.line()
    }

    /// Enters the next section and returns its name. Text between sections is skipped, as Gmsh does.
    pub(super) fn next_section(&mut self) -> Option<&'a [u8]> {
        while !self.rest().is_empty() {
            if let Some(name) = self.line().strip_prefix(b"$") {
                self.section = name;
                return Some(name);
            }
        }
        None
    }

    pub(super) fn skip_section(&mut self) -> Result<()> {
        let end = memchr::memmem::find(self.rest(), &self.end_marker());
        self.position += end.ok_or_else(|| self.expected("its end"))?;
        self.end_section()
    }

    pub(super) fn end_section(&mut self) -> Result<()> {
        self.skip_space();
        if !self.rest().starts_with(&self.end_marker()) {
            return Err(self.expected("its end, after as many entries as its header gives,"));
        }
        self.line();
        Ok(())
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
    fn raw<const N: usize>(&mut self, binary: Binary) -> Result<[u8; N]> {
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
                if self.rest().get(length).is_some_and(u8::is_ascii_whitespace) =>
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

    /// The format's `int`.
    #[inline]
    pub(super) fn int(&mut self) -> Result<i64> {
        match self.binary {
            Some(binary) => Ok(i32::from_le_bytes(self.raw(binary)?).into()),
            None => self.text_integer(),
        }
    }

    /// The format's `size_t`; in version 2, an `int` that cannot be negative.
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
        self.accept(fast_float2::parse_partial(self.rest()).ok(), "a number with a decimal point")
    }

    /// Skips numbers that nothing uses.
    pub(super) fn skip_reals(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.real().map(drop))
    }
}

pub(super) fn excerpt(bytes: &[u8]) -> String {
    text::decode(bytes).chars().take(40).map(|c| if c.is_control() { '?' } else { c }).collect()
}
