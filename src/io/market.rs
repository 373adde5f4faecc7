//! The Matrix Market exchange format of Boisvert, Pozo and Remington.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use num_complex::Complex64;

use super::{atomic, gzip, text};
use crate::error::{Error, Result};
use crate::linalg::{Csr, Operator, memory};
use crate::scalar::Scalar;

const BANNER: &str = "matrixmarket";

/// The content of a Matrix Market file: coordinates or an array; real, integer or complex; general,
/// symmetric, skew-symmetric or Hermitian.
#[derive(Clone, Debug)]
pub struct MatrixMarket {
    path: PathBuf,
    size: [usize; 2],
    is_complex: bool,
    entries: Vec<Entry>,
}

type Entry = (u32, u32, Complex64);
type Mirror = fn(Complex64) -> Complex64;

struct Header {
    is_array: bool,
    is_complex: bool,
    /// What stands across the diagonal from an entry, unless the file lists both.
    mirror: Option<Mirror>,
    is_skew: bool,
}

type Parsed<T> = std::result::Result<T, String>;

fn header(line: &[u8]) -> Parsed<Header> {
    let line = text::decode(&line[..line.len().min(200)]).to_lowercase();
    let [BANNER, "matrix", format, field, symmetry] =
        line.trim_start().trim_start_matches('%').split_whitespace().collect::<Vec<_>>()[..]
    else {
        return Err(
            "the first line must be like %%MatrixMarket matrix coordinate real general".into()
        );
    };
    let choose = |word: &str, choices: &[&str]| {
        choices.iter().position(|&choice| choice == word).ok_or_else(|| match word {
            "pattern" => "a pattern has no values to solve with".into(),
            _ => format!("{word:?} is not one of {}", choices.join(", ")),
        })
    };
    let symmetry = choose(symmetry, &["general", "symmetric", "hermitian", "skew-symmetric"])?;
    let mirrors: [Option<Mirror>; 4] = [None, Some(|a| a), Some(|a| a.conj()), Some(|a| -a)];
    Ok(Header {
        is_array: choose(format, &["coordinate", "array"])? == 1,
        is_complex: choose(field, &["complex", "real", "double", "integer", "unsigned-integer"])?
            == 0,
        mirror: mirrors[symmetry],
        is_skew: symmetry == 3,
    })
}

/// Exactly `count` finite numbers, of which the first `whole` are counts or indices.
fn numbers(line: &[u8], count: usize, whole: usize) -> Parsed<[f64; 4]> {
    let (mut words, mut found) =
        (line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()), [0.0; 4]);
    for (k, number) in found[..count].iter_mut().enumerate() {
        let word = words
            .next()
            .ok_or_else(|| format!("this line has {k} numbers where {count} are needed"))?;
        let is_fit = |x: &f64| x.is_finite() && (k >= whole || (x.fract() == 0.0 && *x >= 0.0));
        *number = text::real(word, 3).filter(is_fit).ok_or_else(|| {
            let kind = if k < whole { "whole" } else { "finite" };
            format!("{:?} is not a {kind} number", text::decode(&word[..word.len().min(40)]))
        })?;
    }
    words.next().map_or(Ok(found), |_| Err(format!("this line has more than {count} numbers")))
}

impl MatrixMarket {
    /// Whether a regular file begins with this format's banner, plain or gzipped.
    pub fn recognises(path: impl AsRef<Path>) -> bool {
        let mut head = Vec::new();
        // A pipe can be read only once.
        let file = path.as_ref().is_file().then(|| std::fs::File::open(path).ok()).flatten();
        file.and_then(|file| file.take(text::HEAD as u64).read_to_end(&mut head).ok());
        let head = gzip::head(&head);
        let head = text::narrow(&head);
        let start = head.iter().skip_while(|&&c| c == b'%' || c == b' ').take(BANNER.len());
        head.trim_ascii_start().starts_with(b"%")
            && start.map(u8::to_ascii_lowercase).eq(BANNER.bytes())
    }

    /// Reads a file, which may be gzipped.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let inspect = |head: &[u8], length: u64| {
            let first = text::narrow(&gzip::head(head))
                .split(|&c| c == b'\n' || c == b'\r')
                .next()
                .map(header);
            first.transpose().map_err(|cause| Error::file(path, Some(1), cause))?;
            memory::require("reading the matrix", 4.0 * length as f64)
        };
        Self::parse(&text::read(path, u64::MAX, inspect)?, path)
    }

    /// Reads a file's content from memory; `path` is what errors call it.
    pub fn parse(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut number) = (path.as_ref(), 1);
        let unpacked = gzip::unpacked(bytes, path, usize::MAX)?;
        let bytes = text::narrow(&unpacked);
        let end = if memchr::memchr(b'\n', &bytes).is_some() { b'\n' } else { b'\r' };
        let mut lines = bytes.split(|&c| c == end).map(<[u8]>::trim_ascii).zip(1..);
        let first = lines.next().map_or(&[][..], |line| line.0);
        let mut lines =
            lines.filter(|(line, _)| line.first().is_some_and(|&c| c != b'%')).map(|(line, k)| {
                number = k;
                line
            });
        let outcome =
            header(first).and_then(|header| Self::body(&header, &mut lines, bytes.len(), path));
        outcome.map_err(|cause| Error::file(path, Some(number), cause))
    }

    fn body<'a>(
        header: &Header,
        lines: &mut impl Iterator<Item = &'a [u8]>,
        length: usize,
        path: &Path,
    ) -> Parsed<Self> {
        let (indices, parts) =
            (if header.is_array { 0 } else { 2 }, 1 + usize::from(header.is_complex));
        let sizes =
            numbers(lines.next().ok_or("the line with the sizes is missing")?, 2 + indices / 2, 3)?;
        let [rows, columns, listed, _] = sizes.map(|size| size as usize);
        if rows.max(columns) >= u32::MAX as usize {
            return Err("the indices do not fit in 32 bits".into());
        } else if header.mirror.is_some() && rows != columns {
            return Err(format!("a matrix with a symmetry must be square, not {rows} × {columns}"));
        }
        let first_row =
            |j: usize| if header.mirror.is_some() { j + usize::from(header.is_skew) } else { 0 };
        let count = match (header.is_array, header.mirror) {
            (false, _) => listed,
            (true, None) => rows.saturating_mul(columns),
            (true, Some(_)) => rows.saturating_mul(rows + 1) / 2 - rows * first_row(0),
        };
        let mut places =
            (0..columns).flat_map(|j| (first_row(j)..rows).map(move |i| (i + 1, j + 1)));
        // A number takes two bytes or more, which bounds the count whatever the header says.
        let room = count.min(length / (2 * (indices + parts)))
            * if header.mirror.is_some() { 2 } else { 1 };
        memory::require("reading the matrix", (room * size_of::<Entry>()) as f64)
            .map_err(|error| error.to_string())?;
        let (mut entries, mut halves) = (Vec::with_capacity(room), [false; 2]);
        for done in 0..count {
            let line = lines
                .next()
                .ok_or_else(|| format!("the file ends after {done} of its {count} entries"))?;
            let found = numbers(line, indices + parts, indices)?;
            let (i, j) = if header.is_array {
                places.next().unwrap_or_default()
            } else {
                (found[0] as usize, found[1] as usize)
            };
            if !(1..=rows).contains(&i) || !(1..=columns).contains(&j) {
                return Err(format!(
                    "row {i} and column {j} lie outside {rows} × {columns}; indices count from 1"
                ));
            }
            let (i, j, value) =
                (i as u32 - 1, j as u32 - 1, Complex64::new(found[indices], found[indices + 1]));
            entries.push((i, j, value));
            if let Some(mirror) = header.mirror.filter(|_| i != j) {
                entries.push((j, i, mirror(value)));
                halves[usize::from(i < j)] = true;
            }
            if halves == [true; 2] {
                return Err("a matrix with a symmetry must list one triangle only, but this has entries in both".into());
            }
        }
        let whole = Self {
            path: path.into(),
            size: [rows, columns],
            is_complex: header.is_complex,
            entries,
        };
        lines.next().map_or(Ok(whole), |_| {
            Err(format!("there are more than the {count} entries that the sizes promise"))
        })
    }

    /// Whether the values have imaginary parts.
    pub fn is_complex(&self) -> bool {
        self.is_complex
    }

    /// The numbers of rows and of columns.
    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    fn values<S: Scalar>(&self) -> Result<impl Iterator<Item = (usize, usize, S)>> {
        if self.is_complex && !S::IS_COMPLEX {
            return Err(Error::file(
                &self.path,
                Some(1),
                "this is complex, and real values are needed",
            ));
        }
        Ok(self.entries.iter().map(|&(i, j, value)| (i as usize, j as usize, value.cast())))
    }

    /// The content as a sparse matrix. Repeated entries are summed.
    pub fn matrix<S: Scalar>(&self) -> Result<Csr<S>> {
        // The triplets, their order, and the matrix.
        let bytes = self.entries.len() * (28 + 2 * size_of::<S>()) + 32 * self.size[0];
        memory::require("the matrix", bytes as f64)?;
        Csr::from_triplets(self.size[0], self.size[1], self.values()?)
    }

    /// Refuses unless so many copies of the [`columns`](Self::columns) fit in memory.
    #[doc(hidden)]
    pub fn require_columns<S: Scalar>(&self, copies: usize) -> Result<()> {
        // A vector's own fields, and the allocator's least block.
        const BYTES_PER_COLUMN: f64 = 56.0;
        let [rows, columns] = self.size;
        memory::require(
            &format!("{}: an array of {rows} × {columns}", self.path.display()),
            (rows as f64 * size_of::<S>() as f64 + BYTES_PER_COLUMN)
                * columns as f64
                * copies as f64,
        )
    }

    /// The content as vectors, one for each column.
    pub fn columns<S: Scalar>(&self) -> Result<Vec<Vec<S>>> {
        self.require_columns::<S>(1)?;
        let mut columns = vec![vec![S::zero(); self.size[0]]; self.size[1]];
        self.values()?.for_each(|(i, j, value)| columns[j][i] += value);
        Ok(columns)
    }

    /// Writes a matrix in coordinates, with every digit.
    pub fn write_matrix<S: Scalar>(path: impl AsRef<Path>, matrix: &Csr<S>) -> Result<()> {
        atomic::write(path.as_ref(), |out| {
            write_header::<S>(out, "coordinate")?;
            writeln!(out, "{} {} {}", matrix.rows(), matrix.columns(), matrix.nonzeros())?;
            let mut entries =
                (0..matrix.rows()).flat_map(|i| matrix.row(i).map(move |(j, value)| (i, j, value)));
            entries.try_for_each(|(i, j, value)| {
                write!(out, "{} {} ", i + 1, j + 1).and_then(|()| write_value(out, value))
            })
        })
    }

    /// Writes vectors of one length as the columns of an array.
    pub fn write_columns<S: Scalar>(
        path: impl AsRef<Path>,
        columns: &[impl AsRef<[S]>],
    ) -> Result<()> {
        let rows = columns.first().map_or(0, |column| column.as_ref().len());
        columns
            .iter()
            .try_for_each(|column| Error::check_length("column", column.as_ref().len(), rows))?;
        atomic::write(path.as_ref(), |out| {
            write_header::<S>(out, "array")?;
            writeln!(out, "{rows} {}", columns.len())?;
            columns.iter().flat_map(AsRef::as_ref).try_for_each(|&value| write_value(out, value))
        })
    }
}

fn write_header<S: Scalar>(out: &mut dyn Write, format: &str) -> io::Result<()> {
    writeln!(
        out,
        "%%MatrixMarket matrix {format} {} general",
        if S::IS_COMPLEX { "complex" } else { "real" }
    )
}

fn write_value<S: Scalar>(out: &mut dyn Write, value: S) -> io::Result<()> {
    if S::IS_COMPLEX {
        writeln!(out, "{:e} {:e}", value.re(), value.im())
    } else {
        writeln!(out, "{:e}", value.re())
    }
}
