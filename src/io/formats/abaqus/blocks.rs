//! A deck's syntax: keyword lines with their parameters, each over its lines of data.

use crate::error::Result;
use crate::io::formats::cursor::Cursor;
use crate::io::text::{self, excerpt};

pub(super) struct Block<'a> {
    /// In capitals and without spaces, as are the parameters' names.
    pub(super) keyword: String,
    parameters: Vec<(String, String)>,
    /// At the keyword.
    pub(super) place: Cursor<'a>,
    pub(super) data: Cursor<'a>,
}

fn is_keyword(text: &[u8]) -> bool {
    text.starts_with(b"*") && !text.starts_with(b"**")
}

/// A keyword line's keyword and parameters.
fn split(line: &str) -> (String, Vec<(String, String)>) {
    let plain = |word: &str| word.replace([' ', '\t', '\r', '\n'], "").to_ascii_uppercase();
    let mut is_quoted = false;
    let mut parts = line[1..].split(|c| {
        is_quoted ^= c == '"';
        c == ',' && !is_quoted
    });
    let parameter = |part: &str| {
        let (name, value) = part.split_once('=').unwrap_or((part, ""));
        (plain(name), value.trim().trim_matches('"').into())
    };
    (plain(parts.next().unwrap_or_default()), parts.map(parameter).collect())
}

/// The file that `*INCLUDE`, or the parameter INPUT of a list of nodes or elements, puts after a line.
pub(crate) fn included(text: &[u8]) -> Option<(String, usize)> {
    let line =
        &text[..is_keyword(text).then(|| memchr::memchr(b'\n', text).unwrap_or(text.len()))?];
    let (keyword, parameters) = split(&text::decode(line));
    let input = parameters.into_iter().find(|parameter| parameter.0 == "INPUT")?;
    ["INCLUDE", "NODE", "ELEMENT"].contains(&&*keyword).then_some((input.1, line.len()))
}

/// The blocks whose keywords are `wanted`.
pub(super) fn blocks<'a>(cursor: &Cursor<'a>, wanted: impl Fn(&str) -> bool) -> Vec<Block<'a>> {
    let (text, mut blocks, mut is_open) = (cursor.rest(), Vec::<Block>::new(), false);
    let begins_line = |at: usize| {
        text[..at].iter().rev().find(|&&c| c != b' ' && c != b'\t').is_none_or(|&c| c == b'\n')
    };
    for start in
        memchr::memchr_iter(b'*', text).filter(|&at| is_keyword(&text[at..]) && begins_line(at))
    {
        let mut data = cursor.at(start);
        let mut line = text::decode(data.line()).into_owned();
        // A keyword line that ends in a comma goes on, though writers also leave such commas before data.
        while line.ends_with(',')
            && data.peek_line().contains(&b'=')
            && !data.peek_line().starts_with(b"*")
        {
            line += &text::decode(data.line());
        }
        let (keyword, parameters) = split(&line);
        if keyword == "INCLUDE" {
            continue;
        } else if let Some(last) = blocks.last_mut().filter(|_| is_open) {
            last.data = cursor.within(last.data.position..start);
        }
        is_open = wanted(&keyword);
        blocks.extend(is_open.then(|| Block {
            keyword,
            parameters,
            place: cursor.at(start),
            data,
        }));
    }
    blocks
}

impl<'a> Block<'a> {
    pub(super) fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|parameter| parameter.0 == name).map(|parameter| &*parameter.1)
    }

    pub(super) fn required(&self, name: &str) -> Result<&str> {
        self.parameter(name).ok_or_else(|| {
            self.place.error(format!("*{} needs the parameter {name}", self.keyword))
        })
    }

    /// Each line of data, with its place and its fields.
    pub(super) fn lines(
        &self,
    ) -> impl Iterator<Item = (Cursor<'a>, impl Iterator<Item = &'a [u8]> + use<'a>)> + use<'a>
    {
        let mut cursor = self.data;
        let next = move || (!cursor.rest().is_empty()).then(|| (cursor, cursor.line()));
        let lines =
            std::iter::from_fn(next).filter(|(_, line)| line.first().is_some_and(|&c| c != b'*'));
        lines.map(|(place, line)| {
            (
                place,
                line.strip_suffix(b",")
                    .unwrap_or(line)
                    .split(|&c| c == b',')
                    .map(<[u8]>::trim_ascii),
            )
        })
    }
}

#[inline]
pub(super) fn label(word: &[u8]) -> Option<u64> {
    let digit = |value: u64, &c: &u8| c.is_ascii_digit().then(|| 10 * value + u64::from(c - b'0'));
    (1..=18).contains(&word.len()).then(|| word.iter().try_fold(0, digit))?
}

#[inline]
pub(super) fn integer(place: &Cursor, word: &[u8]) -> Result<u64> {
    label(word).ok_or_else(|| {
        place.error(format!("expected a whole number, but found {:?}", excerpt(word)))
    })
}

/// The next numbers of a line; missing and blank ones are zero.
#[inline]
pub(super) fn reals<'a, const N: usize>(
    place: &Cursor,
    words: impl Iterator<Item = &'a [u8]>,
) -> Result<[f64; N]> {
    let mut values = [0.0; N];
    for (value, word) in values.iter_mut().zip(words).filter(|pair| !pair.1.is_empty()) {
        *value = text::real(word, 1).ok_or_else(|| {
            place.error(format!("expected a number, but found {:?}", excerpt(word)))
        })?;
    }
    Ok(values)
}
