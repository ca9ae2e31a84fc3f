//! Synthetic sets with a chosen ρ².
//!
//! A row is √a·u + √(1 − a)·noise at unit norm, with u one fixed direction and a found by search so that the
//! rows as drawn have the ρ² asked for. Labels come from a random hyperplane that holds u, so u says nothing of them.

use super::indexed::Indexed;
use super::matrix::{Matrix, Shard, Sparse, rho_squared};
use crate::base::error::{At, Error, Result, bail, ensure};
use crate::base::limits;
use crate::base::parallel;
use crate::base::random::{Purpose, Random, Streams};
use crate::base::spelling::{count, named, number, positive};
use crate::base::text::{quoted, suggest};
use crate::kernel::{add_scaled, dot, norm_squared, scale};
use std::collections::BTreeSet;
use std::ops::Range;

named! {
    /// What a synthetic set's labels are.
    Labels {
        /// The side of the hyperplane, ±1.
        Classification = "classification",
        /// The distance from it.
        Regression = "regression",
    }
}

pub(super) struct Synthetic {
    rows: usize,
    features: usize,
    rho2: Option<f64>,
    nonzeros: usize,
    labels: Labels,
    /// The deviation of the noise in the margins, against that of the margins.
    noise: f64,
    seed: u64,
    blocks: Option<usize>,
    growth: f64,
    column_growth: f64,
}

const KEYS: [&str; 10] =
    ["rows", "features", "rho2", "nonzeros", "task", "noise", "seed", "blocks", "growth", "column-growth"];

impl std::str::FromStr for Synthetic {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut wanted = Self {
            rows: 10_000,
            features: 100,
            rho2: None,
            nonzeros: usize::MAX,
            labels: Labels::Classification,
            noise: 0.3,
            seed: 0,
            blocks: None,
            growth: 1.0,
            column_growth: 1.0,
        };
        for pair in text.split(',').filter(|pair| !pair.trim().is_empty()) {
            let Some((key, value)) = pair.split_once('=') else { bail!("expected key=value, found {}", quoted(pair)) };
            match key.trim() {
                "rows" => wanted.rows = count(value, u32::MAX as usize).at(key)?,
                "features" => wanted.features = count(value, limits::FEATURES).at(key)?,
                "rho2" => {
                    wanted.rho2 = Some(
                        number(value, "a number above 0 and at most 1", |rho2| rho2 > 0.0 && rho2 <= 1.0).at(key)?,
                    )
                }
                "nonzeros" => wanted.nonzeros = count(value, limits::FEATURES).at(key)?,
                "task" => wanted.labels = value.parse().at(key)?,
                "noise" => {
                    wanted.noise =
                        number(value, "a number from 0 to 1000", |noise| (0.0..=1e3).contains(&noise)).at(key)?
                }
                "seed" => wanted.seed = value.trim().parse().at(key)?,
                "blocks" => wanted.blocks = Some(count(value, limits::NODES).at(key)?),
                "growth" => wanted.growth = positive(value).at(key)?,
                "column-growth" => wanted.column_growth = positive(value).at(key)?,
                other => bail!("unknown key {}; {}", quoted(other), suggest(other, KEYS)),
            }
        }
        wanted.nonzeros = wanted.nonzeros.min(wanted.features);
        ensure!(wanted.growth == 1.0 || wanted.blocks.is_some(), "growth needs blocks");
        ensure!(wanted.blocks.unwrap_or(1) <= wanted.rows, "there are more blocks than rows");
        ensure!(wanted.rho2.is_none() || wanted.column_growth == 1.0, "column-growth sets ρ² itself; leave out rho2");
        Ok(wanted)
    }
}

/// Where a dense row's noise comes from.
#[derive(Clone, Copy, PartialEq)]
enum Noise {
    Gaussian,
    /// Rows of random orthogonal matrices, which reach ρ² = 1/d where independent rows cannot.
    Orthogonal,
}

impl Synthetic {
    pub(super) fn generate(&self) -> Result<Indexed> {
        let bytes = 24.0 * self.rows as f64 * (self.nonzeros as f64 + 3.0) + 64.0 * self.features as f64;
        limits::fits_in_memory(bytes, || format!("{} rows of {} entries", self.rows, self.nonzeros))?;
        let shard = match self.rho2 {
            Some(rho2) => self.search(rho2)?,
            None => self.draw(0.0, Noise::Gaussian),
        };
        let Matrix::Sparse(mut rows) = shard.matrix else { unreachable!("rows are drawn sparse") };
        if self.column_growth != 1.0 {
            rows.indices
                .iter()
                .zip(&mut rows.values)
                .for_each(|(&j, value)| *value *= libm::pow(self.column_growth, f64::from(j)));
        }
        for (block, span) in self.block_spans().enumerate() {
            let mut part = Sparse::default();
            for row in span.clone() {
                rows.row(row).entries().for_each(|(j, value)| part.push(j, value));
                part.end_row();
            }
            let norm = Shard::new(Matrix::Sparse(part), self.features, vec![0.0; span.len()]).gram_norm(|_| 1.0);
            let entries = rows.starts[span.start]..rows.starts[span.end];
            scale(&mut rows.values[entries], (libm::pow(self.growth, block as f64) + 1.0) / norm.sqrt());
        }
        let mut random = self.streams(1).at(0);
        let mut plane: Vec<f64> = (0..self.features).map(|_| random.normal()).collect();
        if self.rho2.is_some() && self.features > 1 {
            let direction = self.direction();
            let along = dot(&direction, &plane);
            add_scaled(&mut plane, -along, &direction);
        }
        let mut labels: Vec<f64> = (0..self.rows).map(|row| rows.row(row).dot(&plane)).collect();
        let deviation = self.noise * (norm_squared(&labels) / self.rows as f64).sqrt();
        ensure!(deviation.is_finite(), "the growth is so large that the values overflow");
        for label in &mut labels {
            *label += deviation * random.normal();
            *label = if self.labels == Labels::Regression { *label } else { 1f64.copysign(*label) };
        }
        rows.indices.iter_mut().for_each(|index| *index += 1);
        Ok(Indexed { labels, rows, ..Indexed::default() })
    }

    /// The rows that a contiguous split gives each of `blocks` nodes.
    fn block_spans(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        let blocks = self.blocks.unwrap_or(0);
        (0..blocks).map(move |block| super::split::equal_share(self.rows, blocks, block))
    }

    fn streams(&self, part: usize) -> Streams {
        Streams::new(self.seed, Purpose::Synthetic, part)
    }

    fn search(&self, wanted: f64) -> Result<Shard> {
        let rank = self.features.min(self.rows);
        ensure!(
            wanted * rank as f64 >= 1.0 - 1e-9,
            "rho2={wanted} is impossible: the eigenvalues of unit rows sum to 1, so with {} rows of {} features ρ² is at \
             least 1/{rank} = {:.4e}",
            self.rows,
            self.features,
            1.0 / rank as f64
        );
        let mut closest = f64::INFINITY;
        for noise in
            [Noise::Gaussian, Noise::Orthogonal].into_iter().take(1 + usize::from(self.nonzeros == self.features))
        {
            let mut low = 0.0;
            let mut high = 1.0;
            let mut strength = (wanted - 1.0 / self.features as f64).max(0.0);
            for attempt in 0..24 {
                let shard = self.draw(strength, noise);
                let found = rho_squared(&[&shard]);
                let miss = (found / wanted - 1.0).abs();
                if miss <= 0.005 || strength == 0.0 && miss <= 0.04 {
                    return Ok(shard);
                }
                closest = closest.min(found);
                *(if found > wanted { &mut high } else { &mut low }) = strength;
                if high == 0.0 {
                    break;
                }
                // ρ² follows the strength closely, except near the floor, which the third attempt finds out.
                let guess = strength + wanted - found;
                strength = match attempt {
                    0 | 1 => guess.clamp(low, high),
                    2 if low == 0.0 => 0.0,
                    _ => 0.5 * (low + high),
                };
            }
        }
        bail!(
            "rho2={wanted} is too low for these rows, which reach {closest:.4} at the least; ask for more rows or features"
        )
    }

    /// u. In sparse rows it lies on the first few features, which every row then has, like the commonest words.
    fn direction(&self) -> Vec<f64> {
        let support = match self.rho2 {
            _ if self.nonzeros == self.features => self.features,
            Some(_) => self.nonzeros.div_ceil(8),
            None => 0,
        };
        let mut random = self.streams(2).at(0);
        (0..support).map(|_| random.sign() / (support as f64).sqrt()).collect()
    }

    fn draw(&self, strength: f64, noise: Noise) -> Shard {
        let dense = self.nonzeros == self.features;
        let direction = self.direction();
        let support = direction.len();
        let chunk = |first: usize| {
            let mut rows = Sparse::default();
            for row in first..self.rows.min(first + 1024) {
                let mut random = self.streams(3).at(row as u64);
                let start = rows.values.len();
                match (dense, noise) {
                    (true, Noise::Gaussian) => (0..support).for_each(|j| rows.push(j, random.normal())),
                    (true, Noise::Orthogonal) => {
                        self.orthogonal_row(row).enumerate().for_each(|(j, value)| rows.push(j, value))
                    }
                    (false, _) => {
                        (0..support).for_each(|j| rows.push(j, 0.0));
                        self.rare_features(row, support, &mut random)
                            .into_iter()
                            .for_each(|j| rows.push(j, random.normal()));
                    }
                }
                let values = &mut rows.values[start..];
                scale(values, ((1.0 - strength) / norm_squared(values).max(f64::MIN_POSITIVE)).sqrt());
                add_scaled(values, strength.sqrt(), &direction);
                scale(values, 1.0 / norm_squared(values).max(f64::MIN_POSITIVE).sqrt());
                rows.end_row();
            }
            rows
        };
        let mut rows = Sparse::default();
        for batch in (0..self.rows).step_by(1024).collect::<Vec<_>>().chunks(32) {
            parallel::map(batch, |&first| chunk(first)).iter().for_each(|part| rows.append(part));
        }
        Shard::new(Matrix::Sparse(rows), self.features, vec![0.0; self.rows])
    }

    /// Distinct features past the common ones (Floyd's sampling). The first row has the last, which fixes the width.
    fn rare_features(&self, row: usize, common: usize, random: &mut Random) -> BTreeSet<usize> {
        let mut chosen = BTreeSet::new();
        for top in self.features - (self.nonzeros - common).max(1)..self.features {
            let pick = if row == 0 && top + 1 == self.features { top } else { common + random.below(top + 1 - common) };
            chosen.insert(if chosen.contains(&pick) { top } else { pick });
        }
        chosen
    }

    /// A row of the type-IV cosine transform, whose columns get new signs for each d rows.
    fn orthogonal_row(&self, row: usize) -> impl Iterator<Item = f64> {
        let d = self.features;
        let mut signs = self.streams(4).at((row / d) as u64);
        let frequency = ((row % d) as f64 + 0.5) * std::f64::consts::PI / d as f64;
        (0..d).map(move |j| signs.sign() * libm::cos(frequency * (j as f64 + 0.5)))
    }
}
