//! Arrays as the bytes that travel, and back.

use super::array::{Array, Numbers};
use super::packing::{BLOCK, Packing, Piece};
use super::settings::Compress;
use crate::kernel::simd;
use bytes::Bytes;
use half::bf16;
use std::ops::{Add, AddAssign, Div, Mul, Sub};

/// Encoded arrays, in the chunks of their [`Packing`]. A clone shares the bytes.
#[derive(Clone, Debug, Default)]
pub(super) struct Vector {
    pub(super) chunks: Vec<Bytes>,
}

impl Vector {
    pub(super) fn bytes(&self) -> usize {
        self.chunks.iter().map(Bytes::len).sum()
    }

    /// Whether it has the lengths that decoding relies on.
    pub(super) fn fits(&self, packing: &Packing) -> bool {
        self.chunks.iter().map(Bytes::len).eq(packing.chunks.iter().map(|chunk| chunk.bytes))
    }

    /// Made by `fill`, which is given each piece with its chunk's number and its own bytes, and is false if it met a
    /// number that is not finite.
    pub(super) fn build(
        packing: &Packing,
        fill: &mut dyn FnMut(usize, &Piece, &mut [u8]) -> bool,
    ) -> Result<Self, NotFinite> {
        let mut chunks = Vec::with_capacity(packing.chunks.len());
        for (number, chunk) in packing.chunks.iter().enumerate() {
            let mut buffer = packing.pool.buffer(chunk.bytes);
            for piece in &chunk.pieces {
                if !fill(number, piece, &mut buffer.room()[piece.bytes.clone()]) {
                    return Err(NotFinite { array: piece.array });
                }
            }
            chunks.push(buffer.freeze());
        }
        Ok(Self { chunks })
    }

    pub(super) fn piece(&self, chunk: usize, piece: &Piece) -> &[u8] {
        &self.chunks[chunk][piece.bytes.clone()]
    }

    /// A snapshot. Only `int8` reads the `reference`.
    pub(super) fn encode(arrays: &[Array], packing: &Packing, reference: &mut Reference) -> Result<Self, NotFinite> {
        Self::build(packing, &mut |_, piece, bytes| match &arrays[piece.array].numbers {
            Numbers::Single(numbers) => encode_piece(numbers, piece, packing.compress, reference, bytes),
            Numbers::Double(numbers) => encode_piece(numbers, piece, packing.compress, reference, bytes),
        })
    }

    /// Overwrites the arrays with a vector that was not compressed.
    pub(super) fn store(&self, arrays: &mut [Array], packing: &Packing) {
        for (number, chunk) in packing.chunks.iter().enumerate() {
            for piece in &chunk.pieces {
                let bytes = self.piece(number, piece);
                match &mut arrays[piece.array].numbers {
                    Numbers::Single(numbers) => decode(Compress::None, bytes, &mut numbers[piece.numbers.clone()]),
                    Numbers::Double(numbers) => decode(Compress::None, bytes, &mut numbers[piece.numbers.clone()]),
                }
            }
        }
    }
}

/// An array holds a NaN, an infinity, or a number that its encoding would make one.
pub(super) struct NotFinite {
    pub(super) array: usize,
}

/// What `int8` measures an edge's changes from: the mean of the snapshots that last crossed it. Both ends hold the same.
///
/// One for the edge, where each end's last snapshot would take two, keeps a node within 2·degree + 2 copies.
#[derive(Default)]
pub(super) struct Reference {
    singles: Vec<f32>,
    doubles: Vec<f64>,
}

impl Reference {
    /// Zeros under `int8`, and otherwise nothing.
    pub(super) fn new(packing: &Packing) -> Self {
        match packing.compress {
            Compress::Int8 => Self { singles: vec![0.0; packing.singles], doubles: vec![0.0; packing.doubles] },
            Compress::None | Compress::Bf16 => Self::default(),
        }
    }

    #[inline(always)]
    pub(super) fn of<T: Float>(&mut self, piece: &Piece) -> &mut [T] {
        &mut T::part_of(self)[piece.place..][..piece.numbers.len()]
    }
}

pub(super) trait Float:
    Copy + PartialOrd + AddAssign + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    const BYTES: usize;
    const ZERO: Self;
    const LEAST_NORMAL: Self;
    fn from_double(value: f64) -> Self;
    fn from_single(value: f32) -> Self;
    fn double(self) -> f64;
    fn single(self) -> f32;
    fn read(bytes: &[u8]) -> Self;
    fn write(self, bytes: &mut [u8]);
    /// The greatest magnitude, which is not finite if any number is not.
    fn greatest(numbers: &[Self]) -> Self;
    /// The nearest whole number, which must lie within ±127.
    fn nearest_byte(self) -> u8;
    fn part_of(reference: &mut Reference) -> &mut [Self];
}

macro_rules! float {
    ($float:ty, $part:ident) => {
        impl Float for $float {
            const BYTES: usize = size_of::<Self>();
            const ZERO: Self = 0.0;
            const LEAST_NORMAL: Self = Self::MIN_POSITIVE;

            #[inline(always)]
            fn from_double(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn from_single(value: f32) -> Self {
                value.into()
            }

            #[inline(always)]
            fn double(self) -> f64 {
                self.into()
            }

            #[inline(always)]
            fn single(self) -> f32 {
                self as f32
            }

            #[inline(always)]
            fn read(bytes: &[u8]) -> Self {
                Self::from_le_bytes(std::array::from_fn(|place| bytes[place]))
            }

            #[inline(always)]
            fn write(self, bytes: &mut [u8]) {
                bytes.copy_from_slice(&self.to_le_bytes());
            }

            #[inline(always)]
            fn greatest(numbers: &[Self]) -> Self {
                // The bits of magnitudes are in their order, with infinity and then NaN last.
                let mut greatest = 0;
                for number in numbers {
                    greatest = number.abs().to_bits().max(greatest);
                }
                Self::from_bits(greatest)
            }

            #[inline(always)]
            fn nearest_byte(self) -> u8 {
                // At this size a float's last place is 1, so the sum is rounded, and its low bits are the whole number.
                const SHIFT: $float = 1.5 / <$float>::EPSILON;
                (self + SHIFT).to_bits() as u8
            }

            #[inline(always)]
            fn part_of(reference: &mut Reference) -> &mut [Self] {
                &mut reference.$part
            }
        }
    };
}
float!(f32, singles);
float!(f64, doubles);

fn encode_piece<T: Float>(
    array: &[T],
    piece: &Piece,
    compress: Compress,
    reference: &mut Reference,
    bytes: &mut [u8],
) -> bool {
    let numbers = &array[piece.numbers.clone()];
    match compress {
        Compress::None => encode_exactly(numbers, bytes),
        Compress::Bf16 => simd!(encode_bf16(numbers, bytes)),
        Compress::Int8 => simd!(encode_int8(numbers, reference.of(piece), bytes)),
    }
}

/// False if a number is not finite.
pub(super) fn encode_exactly<T: Float>(numbers: &[T], bytes: &mut [u8]) -> bool {
    for (number, bytes) in numbers.iter().zip(bytes.chunks_exact_mut(T::BYTES)) {
        number.write(bytes);
    }
    simd!(T::greatest(numbers)).double().is_finite()
}

#[inline(always)]
fn encode_bf16<T: Float>(numbers: &[T], bytes: &mut [u8]) -> bool {
    for (number, bytes) in numbers.iter().zip(bytes.as_chunks_mut().0) {
        *bytes = bf16::from_f32(number.single()).to_le_bytes();
    }
    bf16::from_f32(T::greatest(numbers).single()).is_finite()
}

/// Each block is its scale, and then its changes as multiples of that.
#[inline(always)]
fn encode_int8<T: Float>(numbers: &[T], reference: &[T], bytes: &mut [u8]) -> bool {
    let mut changes = [T::ZERO; BLOCK];
    let blocks = numbers.chunks(BLOCK).zip(reference.chunks(BLOCK));
    for ((numbers, reference), bytes) in blocks.zip(bytes.chunks_mut(T::BYTES + BLOCK)) {
        let changes = &mut changes[..numbers.len()];
        for ((change, &number), &before) in changes.iter_mut().zip(numbers).zip(reference) {
            *change = number - before;
        }
        let scale = T::greatest(changes) / T::from_single(127.0);
        if !scale.double().is_finite() {
            return false;
        }
        let inverse = if scale >= T::LEAST_NORMAL { T::from_single(1.0) / scale } else { T::ZERO };
        let (front, multiples) = bytes.split_at_mut(T::BYTES);
        scale.write(front);
        for (multiple, &change) in multiples.iter_mut().zip(&*changes) {
            *multiple = (change * inverse).nearest_byte();
        }
    }
    true
}

/// One piece. Under `int8` it gives the changes, to which the reference is still to be added.
pub(super) fn decode<T: Float>(compress: Compress, bytes: &[u8], numbers: &mut [T]) {
    simd!(match compress {
        Compress::None => {
            for (number, bytes) in numbers.iter_mut().zip(bytes.chunks_exact(T::BYTES)) {
                *number = T::read(bytes);
            }
        }
        Compress::Bf16 => {
            for (number, &bytes) in numbers.iter_mut().zip(bytes.as_chunks().0) {
                *number = T::from_single(bf16::from_le_bytes(bytes).to_f32());
            }
        }
        Compress::Int8 => {
            for (numbers, bytes) in numbers.chunks_mut(BLOCK).zip(bytes.chunks(T::BYTES + BLOCK)) {
                let (front, multiples) = bytes.split_at(T::BYTES);
                let scale = T::read(front);
                for (number, &multiple) in numbers.iter_mut().zip(multiples) {
                    *number = T::from_single(f32::from(multiple.cast_signed())) * scale;
                }
            }
        }
    });
}
