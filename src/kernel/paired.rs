//! Two vectors that are always written together, in one pass.
//!
//! They are kept apart: interleaving them by cache line doubles what a dot product must keep in cache, and measures slower.

use super::{Row, add_scaled};

/// A view of both, wherever they are stored.
pub(crate) struct Paired<'a> {
    pub(crate) first: &'a mut [f64],
    pub(crate) second: &'a mut [f64],
}

/// A vector with the factor on it.
#[derive(Clone, Copy)]
pub(crate) struct Term<'a> {
    pub(crate) factor: f64,
    pub(crate) vector: &'a [f64],
}

/// Entries that are read together before any is written, which lets short vectors use whole registers.
const LANES: usize = 4;

/// Calls `entry` with the two vectors' entries and those of `inputs` in each place, and stores what it returns.
#[inline(always)]
fn update<const N: usize>(pair: &mut Paired, inputs: [&[f64]; N], entry: impl Fn([f64; 2], [f64; N]) -> [f64; 2]) {
    let length = pair.first.len();
    let (first, first_tail) = pair.first.as_chunks_mut::<LANES>();
    let (second, second_tail) = pair.second[..length].as_chunks_mut::<LANES>();
    let mut blocks = [&[][..]; N];
    for (blocks, input) in blocks.iter_mut().zip(inputs) {
        *blocks = input[..length].as_chunks::<LANES>().0;
    }
    for (block, (first, second)) in first.iter_mut().zip(second).enumerate() {
        let mut new_first = *first;
        let mut new_second = *second;
        for lane in 0..LANES {
            [new_first[lane], new_second[lane]] =
                entry([first[lane], second[lane]], std::array::from_fn(|input| blocks[input][block][lane]));
        }
        *first = new_first;
        *second = new_second;
    }
    let start = length - length % LANES;
    for (place, (first, second)) in first_tail.iter_mut().zip(second_tail).enumerate() {
        [*first, *second] = entry([*first, *second], std::array::from_fn(|input| inputs[input][start + place]));
    }
}

impl Paired<'_> {
    /// first += a·row; second += b·row, on the entries from `start` on.
    #[inline(always)]
    pub(crate) fn add(&mut self, start: usize, row: Row, a: f64, b: f64) {
        let first = &mut self.first[start..];
        let second = &mut self.second[start..];
        match row {
            _ if b == 0.0 => row.add_to(first, a),
            Row::Dense(x) => {
                add_scaled(first, a, x);
                add_scaled(second, b, x);
            }
            Row::Sparse { indices, values } => {
                let second = &mut second[..first.len()];
                for (&i, x) in indices.iter().zip(values) {
                    first[i as usize] += a * x;
                    second[i as usize] += b * x;
                }
            }
        }
    }

    /// With v the `source`, or else first: second += carried·v; first = kept·v + a + b. The terms' vectors are
    /// multiplied by `scale` before their factors.
    #[inline(always)]
    pub(crate) fn blend(&mut self, source: Option<&[f64]>, carried: f64, kept: f64, scale: f64, [a, b]: [Term; 2]) {
        let entry = |v: f64, u: f64, x: f64, y: f64| {
            [kept * v + a.factor * (scale * x) + b.factor * (scale * y), u + carried * v]
        };
        match source {
            Some(source) => update(
                self,
                [source, a.vector, b.vector],
                #[inline(always)]
                |[_, u], [v, x, y]| entry(v, u, x, y),
            ),
            None => update(
                self,
                [a.vector, b.vector],
                #[inline(always)]
                |[v, u], [x, y]| entry(v, u, x, y),
            ),
        }
    }

    /// first += a + b
    #[inline(always)]
    pub(crate) fn add_two(&mut self, scale: f64, [a, b]: [Term; 2]) {
        for ((first, x), y) in self.first.iter_mut().zip(a.vector).zip(b.vector) {
            *first = *first + a.factor * (scale * x) + b.factor * (scale * y);
        }
    }

    /// [`Self::blend`] with nothing to add.
    pub(crate) fn rescale(&mut self, source: Option<&[f64]>, carried: f64, kept: f64) {
        source.into_iter().for_each(|source| self.first.copy_from_slice(source));
        for (first, second) in self.first.iter_mut().zip(&mut *self.second) {
            *second += carried * *first;
            *first *= kept;
        }
    }
}
