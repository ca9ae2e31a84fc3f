//! How many distinct values all sites have together, without any of them sending a value.
//!
//! Flajolet, Fusy, Gandouet and Meunier, "HyperLogLog: The Analysis of a Near-Optimal Cardinality Estimation Algorithm".

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// The estimate is then good to about 6%, and to about one value below 25.
const REGISTERS: usize = 256;

/// For each register, the most leading zeros among the hashes that fell into it, plus one.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sketch(Vec<u8>);

impl Sketch {
    pub(super) fn of(keys: impl IntoIterator<Item = String>) -> Self {
        let mut registers = vec![0; REGISTERS];
        for key in keys {
            let hash = Sha256::digest(key);
            let rank = u32::from_be_bytes([hash[1], hash[2], hash[3], hash[4]]).leading_zeros() as u8 + 1;
            let register = &mut registers[usize::from(hash[0])];
            *register = rank.max(*register);
        }
        Self(registers)
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, &theirs)| *own = theirs.max(*own));
    }

    pub(crate) fn estimate(&self) -> f64 {
        let size = REGISTERS as f64;
        let empty = self.0.iter().filter(|&&rank| rank == 0).count() as f64;
        let inverses: f64 = self.0.iter().map(|&rank| libm::exp2(-f64::from(rank))).sum();
        let raw = 0.7213 / (1.0 + 1.079 / size) * size * size / inverses;
        if raw <= 2.5 * size && empty > 0.0 { size * libm::log(size / empty) } else { raw }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_sketches_count_what_overlaps_once() {
        for count in [2, 5, 12, 20, 90, 700, 30_000] {
            for prefix in ["", "P-", "ward "] {
                let part = |from: usize, to: usize| Sketch::of((from..to).map(|value| format!("{prefix}{value}")));
                let mut sketch = part(0, count * 2 / 3);
                sketch.merge(&part(count / 3, count));
                assert!((sketch.estimate() / count as f64 - 1.0).abs() < 0.2, "{count}: {}", sketch.estimate());
            }
        }
    }
}
