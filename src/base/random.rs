//! The generator behind every random choice: SplitMix64, started from (seed, purpose, index, round).
//!
//! A stream is found, not advanced to, so a node needs no saved generator and can look ahead.
//! `docs/algorithms.md` specifies it; changing it changes every model.

/// What a stream is for. The numbers are part of the specification.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Rows = 1,
    Schedule = 2,
    Split = 3,
    Graph = 4,
    Synthetic = 5,
    Codec = 6,
    Worker = 7,
    LinkFailure = 8,
    Probe = 9,
    Gossip = 10,
    StepTime = 11,
}

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline]
fn scramble(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// The streams of one seed, purpose and index (of a node, an edge or a row): one for each round.
#[derive(Clone, Copy)]
pub(crate) struct Streams(u64);

impl Streams {
    pub(crate) fn new(seed: u64, purpose: Purpose, index: usize) -> Self {
        Self(seed).child(purpose as u64).child(index as u64)
    }

    #[inline]
    fn child(self, number: u64) -> Self {
        Self(scramble(self.0.wrapping_add(number.wrapping_add(1).wrapping_mul(GOLDEN))))
    }

    #[inline]
    pub(crate) fn at(self, round: u64) -> Random {
        Random(self.child(round).0)
    }
}

#[derive(Clone)]
pub(crate) struct Random(u64);

impl Random {
    pub(crate) fn new(seed: u64, purpose: Purpose) -> Self {
        Streams::new(seed, purpose, 0).at(0)
    }

    #[inline]
    pub(crate) fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        scramble(self.0)
    }

    /// Uniform on `0..n`, with a bias below n/2⁶⁴.
    #[inline]
    pub(crate) fn below(&mut self, n: usize) -> usize {
        ((u128::from(self.bits()) * n as u128) >> 64) as usize
    }

    /// Uniform on [0, 1).
    #[inline]
    pub(crate) fn unit(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub(crate) fn sign(&mut self) -> f64 {
        if self.bits() & 1 == 0 { 1.0 } else { -1.0 }
    }

    /// Standard normal, by Marsaglia's polar method.
    pub(crate) fn normal(&mut self) -> f64 {
        loop {
            let u = 2.0 * self.unit() - 1.0;
            let v = 2.0 * self.unit() - 1.0;
            let s = u * u + v * v;
            if s > 0.0 && s < 1.0 {
                return u * (-2.0 * libm::log(s) / s).sqrt();
            }
        }
    }

    /// The logarithm of a Gamma(shape, 1) draw (Marsaglia and Tsang). Small shapes underflow without it.
    pub(crate) fn log_gamma(&mut self, shape: f64) -> f64 {
        let d = shape + 1.0 - 1.0 / 3.0;
        loop {
            let x = self.normal();
            let root = 1.0 + x / (9.0 * d).sqrt();
            let v = root * root * root;
            if v > 0.0 && libm::log(1.0 - self.unit()) <= 0.5 * x * x + d * (1.0 - v + libm::log(v)) {
                return libm::log(d * v) + libm::log(1.0 - self.unit()) / shape;
            }
        }
    }

    pub(crate) fn shuffle<T>(&mut self, items: &mut [T]) {
        for i in (1..items.len()).rev() {
            items.swap(i, self.below(i + 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_generator_is_splitmix64() {
        // The published test vector for the state 1234567.
        let mut random = Random(1_234_567);
        assert_eq!(random.bits(), 6_457_827_717_110_365_317);
        assert_eq!(random.bits(), 3_203_168_211_198_807_973);
    }

    #[test]
    fn gamma_draws_have_their_shape_as_mean() {
        let mut random = Random::new(1, Purpose::Split);
        for shape in [0.3, 4.0] {
            let mean = (0..40_000).map(|_| random.log_gamma(shape).exp()).sum::<f64>() / 40_000.0;
            assert!((mean / shape - 1.0).abs() < 0.03, "shape {shape}: mean {mean}");
        }
    }
}
