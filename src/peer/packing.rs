//! Where each number of some arrays lies in the chunks that carry them. Both ends of a link work it out alike.

use super::array::{Layout, Width};
use super::settings::Compress;
use crate::link::Pool;
use crate::link::frame::SEGMENT_BYTES;
use std::ops::Range;
use std::sync::Arc;

/// The numbers that share a scale under `int8`.
pub(super) const BLOCK: usize = 256;
/// The most numbers in a piece: a few pieces, decoded, fit the processor's first cache.
pub(super) const PIECE: usize = 8 * BLOCK;

/// Consecutive numbers of one array.
pub(super) struct Piece {
    pub(super) array: usize,
    pub(super) numbers: Range<usize>,
    /// Its place among all the arrays' numbers of its width.
    pub(super) place: usize,
    /// Its place in its chunk.
    pub(super) bytes: Range<usize>,
}

/// The pieces that travel in one segment of a link.
#[derive(Default)]
pub(super) struct Chunk {
    pub(super) pieces: Vec<Piece>,
    pub(super) bytes: usize,
}

pub(super) struct Packing {
    pub(super) layout: Arc<Layout>,
    pub(super) compress: Compress,
    pub(super) chunks: Vec<Chunk>,
    /// How many numbers there are of each width.
    pub(super) singles: usize,
    pub(super) doubles: usize,
    pub(super) pool: Pool,
}

impl Packing {
    pub(super) fn new(layout: Layout, compress: Compress, pool: &Pool) -> Self {
        let mut chunks = Vec::new();
        let mut chunk = Chunk::default();
        let (mut singles, mut doubles) = (0, 0);
        for (array, shape) in layout.shapes.iter().enumerate() {
            let placed = if shape.width == Width::Single { &mut singles } else { &mut doubles };
            for start in (0..shape.length).step_by(PIECE) {
                let count = PIECE.min(shape.length - start);
                let length = match compress {
                    Compress::None => count * shape.width.bytes(),
                    Compress::Bf16 => count * 2,
                    Compress::Int8 => count + count.div_ceil(BLOCK) * shape.width.bytes(),
                };
                if chunk.bytes + length > SEGMENT_BYTES {
                    chunks.push(std::mem::take(&mut chunk));
                }
                let bytes = chunk.bytes..chunk.bytes + length;
                chunk.pieces.push(Piece { array, numbers: start..start + count, place: *placed, bytes });
                chunk.bytes += length;
                *placed += count;
            }
        }
        if chunk.bytes > 0 {
            chunks.push(chunk);
        }
        Self { layout: Arc::new(layout), compress, chunks, singles, doubles, pool: pool.clone() }
    }
}
