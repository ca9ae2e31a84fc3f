//! The arithmetic: xᵢ += Pᵢⱼ (sⱼ − sᵢ) for an exchange, and the sums of a mean.
//!
//! Both ends of an edge use both snapshots as decoded, so they add opposite amounts and the nodes' mean is kept.

use super::array::{Array, Numbers};
use super::packing::{PIECE, Packing, Piece};
use super::settings::Compress;
use super::vector::{Float, NotFinite, Reference, Vector, decode, encode_exactly};
use crate::kernel::simd;

const LANES: usize = 8;

/// A snapshot, and the link that it crossed.
pub(super) struct Crossing {
    pub(super) link: usize,
    pub(super) snapshot: Vector,
}

/// One Pᵢⱼ (sⱼ − sᵢ). The links differ only under `one-peer` gossip.
pub(super) struct Term {
    pub(super) weight: f64,
    pub(super) theirs: Crossing,
    pub(super) ours: Crossing,
}

/// Room for a piece of two snapshots.
struct Decoded<T> {
    theirs: [T; PIECE],
    ours: [T; PIECE],
}

/// Adds the terms in their order, and moves each link's reference on. Returns the sum of their ‖sⱼ − sᵢ‖².
pub(super) fn apply(arrays: &mut [Array], packing: &Packing, terms: &[Term], references: &mut [Reference]) -> f64 {
    let mut singles = Decoded { theirs: [0f32; PIECE], ours: [0f32; PIECE] };
    let mut doubles = Decoded { theirs: [0f64; PIECE], ours: [0f64; PIECE] };
    let mut squares = 0.0;
    for (number, chunk) in packing.chunks.iter().enumerate() {
        for piece in &chunk.pieces {
            for term in terms {
                let part = Part { compress: packing.compress, term, chunk: number, piece };
                squares += match &mut arrays[piece.array].numbers {
                    Numbers::Single(numbers) => part.apply(numbers, &mut singles, references),
                    Numbers::Double(numbers) => part.apply(numbers, &mut doubles, references),
                };
            }
        }
    }
    squares
}

/// One piece of one term.
struct Part<'a> {
    compress: Compress,
    term: &'a Term,
    chunk: usize,
    piece: &'a Piece,
}

impl Part<'_> {
    fn apply<T: Float>(&self, array: &mut [T], decoded: &mut Decoded<T>, references: &mut [Reference]) -> f64 {
        let Self { compress, term, chunk, piece } = *self;
        let x = &mut array[piece.numbers.clone()];
        let theirs = &mut decoded.theirs[..x.len()];
        let ours = &mut decoded.ours[..x.len()];
        decode(compress, term.theirs.snapshot.piece(chunk, piece), theirs);
        decode(compress, term.ours.snapshot.piece(chunk, piece), ours);
        if compress == Compress::Int8 && term.theirs.link == term.ours.link {
            // Both changes are from one reference, which drops out of their difference.
            move_to_mean(references[term.ours.link].of(piece), theirs, ours);
        } else if compress == Compress::Int8 {
            restore(theirs, references[term.theirs.link].of(piece));
            restore(ours, references[term.ours.link].of(piece));
        }
        if term.weight == 0.0 { 0.0 } else { simd!(add_difference(x, T::from_double(term.weight), theirs, ours)) }
    }
}

fn move_to_mean<T: Float>(reference: &mut [T], theirs: &[T], ours: &[T]) {
    for ((reference, &their), &our) in reference.iter_mut().zip(theirs).zip(ours) {
        *reference += T::from_single(0.5) * (their + our);
    }
}

/// Turns changes into the snapshot, which becomes the reference.
fn restore<T: Float>(changes: &mut [T], reference: &mut [T]) {
    for (change, reference) in changes.iter_mut().zip(reference) {
        *reference += *change;
        *change = *reference;
    }
}

/// x += weight · (theirs − ours). Returns ‖theirs − ours‖², and leaves the difference in `theirs`.
#[inline(always)]
fn add_difference<T: Float>(x: &mut [T], weight: T, theirs: &mut [T], ours: &[T]) -> f64 {
    for ((x, their), &our) in x.iter_mut().zip(&mut *theirs).zip(ours) {
        *their = *their - our;
        *x += weight * *their;
    }
    let (groups, rest) = theirs.as_chunks::<LANES>();
    let mut lanes = [T::ZERO; LANES];
    for group in groups {
        for (lane, &difference) in lanes.iter_mut().zip(group) {
            *lane += difference * difference;
        }
    }
    let squares_of_rest = rest.iter().map(|&difference| difference * difference);
    lanes.into_iter().chain(squares_of_rest).map(T::double).sum()
}

/// (arrays + Σ parts) / divisor, added in 64 bits and in the parts' order.
pub(super) fn sum(arrays: &[Array], packing: &Packing, parts: &[Vector], divisor: f64) -> Result<Vector, NotFinite> {
    let mut singles = [0f32; PIECE];
    let mut doubles = [0f64; PIECE];
    let mut totals = [0f64; PIECE];
    Vector::build(packing, &mut |chunk, piece, bytes| {
        let parts = parts.iter().map(|part| part.piece(chunk, piece));
        let range = piece.numbers.clone();
        match &arrays[piece.array].numbers {
            Numbers::Single(own) => sum_piece(&own[range], parts, divisor, &mut singles, &mut totals, bytes),
            Numbers::Double(own) => sum_piece(&own[range], parts, divisor, &mut doubles, &mut totals, bytes),
        }
    })
}

fn sum_piece<'a, T: Float>(
    own: &[T],
    parts: impl Iterator<Item = &'a [u8]>,
    divisor: f64,
    decoded: &mut [T],
    totals: &mut [f64],
    bytes: &mut [u8],
) -> bool {
    let decoded = &mut decoded[..own.len()];
    for (total, own) in totals.iter_mut().zip(own) {
        *total = own.double();
    }
    for part in parts {
        decode(Compress::None, part, decoded);
        for (total, number) in totals.iter_mut().zip(&*decoded) {
            *total += number.double();
        }
    }
    for (number, total) in decoded.iter_mut().zip(totals) {
        *number = T::from_double(*total / divisor);
    }
    encode_exactly(decoded, bytes)
}
