//! Two vectors that are always written together, stored so that an entry of both shares a cache line.

use super::Row;
use serde::{Deserialize, Serialize};

const QUAD: usize = 4;
type Quad = [f64; QUAD];

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[repr(align(64))]
struct Line {
    first: Quad,
    second: Quad,
}

/// Padded with zeros to whole lines.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Paired(Vec<Line>);

/// The entries four at a time, and then the rest filled up with zeros.
#[inline(always)]
fn quads(x: &[f64]) -> (&[Quad], Option<Quad>) {
    let (whole, rest) = x.as_chunks();
    (whole, (!rest.is_empty()).then(|| std::array::from_fn(|k| rest.get(k).copied().unwrap_or(0.0))))
}

/// a·x + b·y
#[inline(always)]
fn sum(a: f64, x: Quad, b: f64, y: Quad) -> Quad {
    std::array::from_fn(|k| a * x[k] + b * y[k])
}

impl Paired {
    pub(crate) fn zeros(length: usize) -> Self {
        Self(vec![Line::default(); length.div_ceil(QUAD)])
    }

    /// Calls `each` with every line and the entries of `x` and `y` that go with it.
    #[inline(always)]
    fn zip(&mut self, x: &[f64], y: &[f64], mut each: impl FnMut(&mut Line, Quad, Quad)) {
        let ((x, x_rest), (y, y_rest)) = (quads(x), quads(y));
        for ((line, &x), &y) in self.0.iter_mut().zip(x).zip(y) {
            each(line, x, y);
        }
        if let (Some(line), Some(x), Some(y)) = (self.0.last_mut(), x_rest, y_rest) {
            each(line, x, y);
        }
    }

    /// first·row
    #[inline(always)]
    pub(crate) fn dot(&self, row: Row) -> f64 {
        let mut sums = [0.0; QUAD];
        match row {
            Row::Dense(x) => {
                let (x, rest) = quads(x);
                for (line, x) in self.0.iter().zip(x) {
                    sums = std::array::from_fn(|k| sums[k] + line.first[k] * x[k]);
                }
                if let (Some(line), Some(x)) = (self.0.last(), rest) {
                    sums = std::array::from_fn(|k| sums[k] + line.first[k] * x[k]);
                }
            }
            Row::Sparse { indices, values } => {
                let term = |i: u32, x: f64| self.0[i as usize / QUAD].first[i as usize % QUAD] * x;
                let ((indices, last_indices), (values, last_values)) =
                    (indices.as_chunks::<QUAD>(), values.as_chunks::<QUAD>());
                for (i, x) in indices.iter().zip(values) {
                    sums = std::array::from_fn(|k| sums[k] + term(i[k], x[k]));
                }
                sums[0] = last_indices.iter().zip(last_values).fold(sums[0], |sum, (&i, &x)| sum + term(i, x));
            }
        }
        (sums[0] + sums[2]) + (sums[1] + sums[3])
    }

    /// first += a·row; second += b·row
    #[inline(always)]
    pub(crate) fn add(&mut self, row: Row, a: f64, b: f64) {
        match row {
            Row::Dense(x) if b == 0.0 => self.zip(
                x,
                x,
                #[inline(always)]
                |line, x, _| line.first = sum(1.0, line.first, a, x),
            ),
            Row::Dense(x) => self.zip(
                x,
                x,
                #[inline(always)]
                |line, x, _| {
                    *line = Line { first: sum(1.0, line.first, a, x), second: sum(1.0, line.second, b, x) };
                },
            ),
            Row::Sparse { indices, values } => {
                for (&i, x) in indices.iter().zip(values) {
                    let (line, k) = (&mut self.0[i as usize / QUAD], i as usize % QUAD);
                    line.first[k] += a * x;
                    line.second[k] += b * x;
                }
            }
        }
    }

    /// second += carried·first; then first = kept·first + a·x + b·y, in one pass.
    #[inline(always)]
    pub(crate) fn blend(&mut self, carried: f64, kept: f64, [(a, x), (b, y)]: [(f64, &[f64]); 2]) {
        self.zip(
            x,
            y,
            #[inline(always)]
            |line, x, y| {
                *line = Line {
                    second: sum(1.0, line.second, carried, line.first),
                    first: sum(1.0, sum(kept, line.first, a, x), b, y),
                };
            },
        );
    }

    /// [`Self::blend`] with nothing to add.
    #[inline(always)]
    pub(crate) fn rescale(&mut self, carried: f64, kept: f64) {
        for line in &mut self.0 {
            *line = Line { second: sum(1.0, line.second, carried, line.first), first: line.first.map(|x| kept * x) };
        }
    }

    /// out = entry(first, second), entry by entry.
    #[inline(always)]
    pub(crate) fn read(&self, out: &mut [f64], entry: impl Fn(f64, f64) -> f64) {
        let (whole, rest) = out.as_chunks_mut::<QUAD>();
        for (out, line) in whole.iter_mut().zip(&self.0) {
            *out = std::array::from_fn(|k| entry(line.first[k], line.second[k]));
        }
        if let Some(line) = self.0.last() {
            for ((out, first), second) in rest.iter_mut().zip(line.first).zip(line.second) {
                *out = entry(first, second);
            }
        }
    }
}
