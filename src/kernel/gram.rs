//! Adding Σ factor·x·xᵀ over many dense rows, a panel of rows at a time.
//!
//! A tile of the matrix stays in registers while the panel's rows pass, in their order. So every entry has the bits that
//! adding the rows one by one, or four by four, would give it.

use super::symmetric::{Symmetric, row_start};

/// A panel of 400 columns then fits the second-level cache.
pub(crate) const PANEL_ROWS: usize = 64;
/// With these, a tile's sums take half of AVX2's registers.
const TILE_ROWS: usize = 4;
const TILE_COLUMNS: usize = 8;

type Tile = [[f64; TILE_COLUMNS]; TILE_ROWS];

/// Up to [`PANEL_ROWS`] rows, laid out as tiles read them.
pub(crate) struct Panel {
    width: usize,
    rows: usize,
    /// For each run of [`TILE_COLUMNS`] columns, each row's entries there.
    strips: Vec<[[f64; TILE_COLUMNS]; PANEL_ROWS]>,
}

impl Panel {
    pub(crate) fn new(width: usize) -> Self {
        Self { width, rows: 0, strips: vec![[[0.0; TILE_COLUMNS]; PANEL_ROWS]; width.div_ceil(TILE_COLUMNS)] }
    }

    pub(crate) fn clear(&mut self) {
        self.rows = 0;
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, row: &[f64]) {
        let (whole, rest) = row.as_chunks();
        for (strip, entries) in self.strips.iter_mut().zip(whole) {
            strip[self.rows] = *entries;
        }
        if let Some(strip) = self.strips.get_mut(whole.len()) {
            strip[self.rows][..rest.len()].copy_from_slice(rest);
        }
        self.rows += 1;
    }

    /// Adds the first rows, one for each of `factors`, to the block whose corner is at `[top, left]`. That is on the diagonal
    /// or wholly below it. `GROUP` is 1, or 4 to sum so many rows in pairs first; it must divide the number of rows.
    #[inline(always)]
    pub(crate) fn add_to<const GROUP: usize>(&self, matrix: &mut Symmetric, factors: &[f64], [top, left]: [usize; 2]) {
        let mut scaled = [[0.0; TILE_ROWS]; PANEL_ROWS];
        let scaled = &mut scaled[..factors.len()];
        for first_row in (0..self.width).step_by(TILE_ROWS) {
            let own = &self.strips[first_row / TILE_COLUMNS];
            for ((scaled, entries), factor) in scaled.iter_mut().zip(own).zip(factors) {
                let entries = entries.as_chunks::<TILE_ROWS>().0[first_row % TILE_COLUMNS / TILE_ROWS];
                for i in 0..TILE_ROWS {
                    scaled[i] = factor * entries[i];
                }
            }
            // How many entries each of the tile's rows has in the block, and where they start.
            let mut lengths = [0; TILE_ROWS];
            let mut starts = [0; TILE_ROWS];
            for i in 0..TILE_ROWS.min(self.width - first_row) {
                lengths[i] = if top == left { first_row + i + 1 } else { self.width };
                starts[i] = row_start(top + first_row + i) + left;
            }
            let reach = if top == left { self.width.min(first_row + TILE_ROWS) } else { self.width };
            for (strip, first) in self.strips.iter().zip((0..reach).step_by(TILE_COLUMNS)) {
                let mut tile: Tile = [[0.0; TILE_COLUMNS]; TILE_ROWS];
                for i in 0..TILE_ROWS {
                    copy_front(&mut tile[i], &matrix.entries[starts[i]..][first.min(lengths[i])..lengths[i]]);
                }
                let tile = with_products::<GROUP>(tile, scaled, strip);
                for i in 0..TILE_ROWS {
                    copy_front(&mut matrix.entries[starts[i]..][first.min(lengths[i])..lengths[i]], &tile[i]);
                }
            }
        }
    }
}

/// As much of a tile's row as both hold.
#[inline(always)]
fn copy_front(to: &mut [f64], from: &[f64]) {
    match (to.first_chunk_mut::<TILE_COLUMNS>(), from.first_chunk()) {
        (Some(to), Some(from)) => *to = *from,
        _ => to.iter_mut().zip(from).for_each(|(to, from)| *to = *from),
    }
}

#[inline(always)]
fn with_products<const GROUP: usize>(
    mut tile: Tile,
    scaled: &[[f64; TILE_ROWS]],
    strip: &[[f64; TILE_COLUMNS]],
) -> Tile {
    for (a, x) in scaled.as_chunks::<GROUP>().0.iter().zip(strip.as_chunks::<GROUP>().0) {
        for i in 0..TILE_ROWS {
            for j in 0..TILE_COLUMNS {
                tile[i][j] += match (&a[..], &x[..]) {
                    ([a, b, c, d], [w, x, y, z]) => (a[i] * w[j] + b[i] * x[j]) + (c[i] * y[j] + d[i] * z[j]),
                    _ => a[0][i] * x[0][j],
                };
            }
        }
    }
    tile
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, Random};

    #[test]
    fn every_entry_has_the_bits_of_the_plain_sum() {
        let mut random = Random::new(3, Purpose::Probe);
        for width in [1, 3, 4, 7, 8, 9, 16, 21] {
            let rows: Vec<Vec<f64>> = (0..12).map(|_| (0..width).map(|_| random.unit() - 0.5).collect()).collect();
            let factors: Vec<f64> = rows.iter().map(|_| random.unit()).collect();
            let mut panel = Panel::new(width);
            rows.iter().for_each(|row| panel.push(row));
            let term = |k: usize, i: usize, j: usize| factors[k] * rows[k][i] * rows[k][j];
            let one_by_one = |i, j| (0..12).fold(1.0, |sum, k| sum + term(k, i, j));
            let in_fours = |i, j| {
                [0, 4, 8].iter().fold(1.0, |sum, &k| {
                    sum + ((term(k, i, j) + term(k + 1, i, j)) + (term(k + 2, i, j) + term(k + 3, i, j)))
                })
            };
            let mut matrix = Symmetric::from_fn(2 * width, |_, _| 1.0);
            panel.add_to::<4>(&mut matrix, &factors, [width, width]);
            panel.add_to::<1>(&mut matrix, &factors, [width, 0]);
            let expected = Symmetric::from_fn(2 * width, |i, j| match (i.checked_sub(width), j.checked_sub(width)) {
                (Some(i), Some(j)) => in_fours(i, j),
                (Some(i), None) => one_by_one(i, j),
                (None, _) => 1.0,
            });
            assert_eq!(matrix.entries, expected.entries, "width {width}");
        }
    }
}
