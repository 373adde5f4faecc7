//! One array of a VTU file: its bytes in base64, after a header with their count, or in zlib blocks.

use std::io::{self, Write};

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use flate2::Compression;
use flate2::write::ZlibEncoder;
use rayon::prelude::*;

const BLOCK: usize = 1 << 18;
/// The blocks that are compressed side by side.
const BATCH: usize = 32;

pub(super) struct Packed {
    pending: Vec<u8>,
    /// Unless it stays as it is.
    blocks: Option<Vec<Vec<u8>>>,
    len: usize,
}

impl Packed {
    pub(super) fn new(is_compressed: bool) -> Self {
        Self { pending: Vec::new(), blocks: is_compressed.then(Vec::new), len: 0 }
    }

    #[inline]
    pub(super) fn push<T: bytemuck::Pod>(&mut self, values: &[T]) {
        self.pending.extend_from_slice(bytemuck::cast_slice(values));
        self.len += size_of_val(values);
        if self.pending.len() >= BATCH * BLOCK {
            self.compress(self.pending.len() / BLOCK * BLOCK);
        }
    }

    fn compress(&mut self, bytes: usize) {
        let Some(blocks) = &mut self.blocks else { return };
        let compressed = |block: &[u8]| {
            // Higher levels take three times as long, and gain 4 %.
            let mut encoder =
                ZlibEncoder::new(Vec::with_capacity(block.len() + 1024), Compression::fast());
            let mut done = encoder
                .write_all(block)
                .and_then(|()| encoder.finish())
                .expect("a vector takes any bytes");
            done.shrink_to_fit();
            done
        };
        blocks.par_extend(self.pending[..bytes].par_chunks(BLOCK).map(compressed));
        self.pending.drain(..bytes);
    }

    /// The stretches that are each encoded on their own.
    pub(super) fn finish(mut self) -> Encoded {
        self.compress(self.pending.len());
        let header = |numbers: &mut dyn Iterator<Item = usize>| {
            numbers.flat_map(|number| (number as u64).to_ne_bytes()).collect()
        };
        Encoded(match self.blocks {
            None => vec![vec![header(&mut [self.len].into_iter()), self.pending]],
            Some(blocks) => {
                let sizes = [blocks.len(), BLOCK, self.len % BLOCK].into_iter();
                vec![vec![header(&mut sizes.chain(blocks.iter().map(Vec::len)))], blocks]
            }
        })
    }
}

pub(super) struct Encoded(Vec<Vec<Vec<u8>>>);

impl Encoded {
    /// The characters that it takes.
    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|parts| parts.iter().map(Vec::len).sum::<usize>().div_ceil(3) * 4).sum()
    }

    pub(super) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        for parts in &self.0 {
            let mut encoder = EncoderWriter::new(&mut *out, &STANDARD);
            parts.iter().try_for_each(|part| encoder.write_all(part))?;
            encoder.finish()?;
        }
        Ok(())
    }
}
