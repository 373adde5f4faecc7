//! The binary arrays of VTK's XML files: raw or in base64, whole or in compressed blocks.

use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::grid::Number;

const SHORT: &str = "its data break off";

#[derive(Clone, Copy)]
pub(super) enum Compressor {
    Zlib,
    Lz4,
    Lzma,
}

/// What a file says of all its arrays.
#[derive(Clone, Copy)]
pub(super) struct Encoding {
    pub(super) is_big_endian: bool,
    pub(super) header: Number,
    pub(super) compressor: Option<Compressor>,
}

/// Bytes, or base64 that may be padded between a header and its data.
pub(super) struct Stream<'a> {
    rest: &'a [u8],
    is_base64: bool,
    /// Decoded, and not yet taken.
    pending: Vec<u8>,
}

impl<'a> Stream<'a> {
    pub(super) fn new(rest: &'a [u8], is_base64: bool) -> Self {
        Self { rest, is_base64, pending: Vec::new() }
    }

    fn take(&mut self, count: usize) -> Result<Vec<u8>, String> {
        let needed = count.saturating_sub(self.pending.len());
        let length = if self.is_base64 { needed.div_ceil(3).saturating_mul(4) } else { needed };
        let (own, mut bytes) =
            (self.rest.split_off(..length).ok_or(SHORT)?, std::mem::take(&mut self.pending));
        if self.is_base64 {
            STANDARD
                .decode_vec(own, &mut bytes)
                .map_err(|error| format!("its base64 is damaged: {error}"))?;
        } else {
            bytes.extend(own);
        }
        self.pending = bytes.get(count..).ok_or(SHORT)?.into();
        bytes.truncate(count);
        Ok(bytes)
    }
}

impl Encoding {
    fn sizes(&self, stream: &mut Stream, count: usize) -> Result<Vec<usize>, String> {
        let bytes = stream.take(count.saturating_mul(self.header.width()))?;
        Ok(self
            .header
            .decode(&bytes, self.is_big_endian)
            .into_iter()
            .map(|size| size as usize)
            .collect())
    }

    /// The bytes of an array, which must be so many.
    pub(super) fn unpack(&self, mut stream: Stream, expected: usize) -> Result<Vec<u8>, String> {
        let claim = |size: usize| {
            (size == expected)
                .then_some(())
                .ok_or(format!("it claims {size} bytes where {expected} are needed"))
        };
        let Some(compressor) = self.compressor else {
            claim(self.sizes(&mut stream, 1)?[0])?;
            return stream.take(expected);
        };
        // The number of blocks, the size of a whole one, and that of the last unless it is whole.
        let head = self.sizes(&mut stream, 3)?;
        let (blocks, last) = (head[0], if head[2] == 0 { head[1] } else { head[2] });
        claim(
            blocks
                .checked_sub(1)
                .map_or(0, |whole| whole.saturating_mul(head[1]).saturating_add(last)),
        )?;
        let (sizes, mut bytes) = (self.sizes(&mut stream, blocks)?, Vec::new());
        for (index, size) in sizes.into_iter().enumerate() {
            let (packed, start, length) =
                (stream.take(size)?, bytes.len(), if index + 1 == blocks { last } else { head[1] });
            bytes.resize(start + length, 0);
            let block = &mut bytes[start..];
            match compressor {
                Compressor::Zlib => {
                    flate2::read::ZlibDecoder::new(&packed[..]).read_exact(block).is_ok()
                }
                Compressor::Lz4 => lz4_flex::block::decompress_into(&packed, block)
                    .is_ok_and(|found| found == length),
                Compressor::Lzma => {
                    lzma_rust2::XzReader::new(&packed[..], false).read_exact(block).is_ok()
                }
            }
            .then_some(())
            .ok_or_else(|| format!("its compressed block {index} is damaged"))?;
        }
        Ok(bytes)
    }
}
