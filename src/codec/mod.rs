//! How a vector becomes bytes. A sender learns what its receivers will hold by decoding its own message.

mod bits;
mod clustered;
mod message;
mod pieces;
mod quantized;
mod sparse;
#[cfg(test)]
mod tests;
mod workspace;

pub(crate) use message::{Format, Message};
pub(crate) use workspace::Workspace;

use crate::base::error::{Error, Result, bail};
use crate::base::limits;
use crate::base::random::Random;
use crate::base::spelling::{count, kind_and_arguments, spelled};
use crate::base::text::{quoted, suggest};
use std::fmt;

/// A lossy encoding of the vectors that nodes send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// `f32`: every entry as a 32-bit float.
    F32,
    /// `top-k:K`: the K entries of greatest magnitude, with run lengths for their places.
    TopK(usize),
    /// `sparsify:K`: about K entries, drawn by magnitude and scaled to be unbiased.
    Sparsify(usize),
    /// `qsgd:S`: unbiased rounding to S levels of the norm, in Elias codes.
    Qsgd(usize),
    /// `uniform:BITS`: unbiased rounding to evenly spaced levels between the least and the greatest entry.
    Uniform(usize),
    /// `pieces:K`: the greedy fit by K pieces that are each constant on a prefix.
    Pieces(usize),
    /// `clusters:K`: k-means on the values, with membership in Elias codes.
    Clusters(usize),
    /// `bloom:K`: k-means on the values, with membership in Bloom filters.
    Bloom(usize),
}

const FORMS: [&str; 8] =
    ["f32", "top-k:K", "sparsify:K", "qsgd:S", "uniform:BITS", "pieces:K", "clusters:K", "bloom:K"];

impl std::str::FromStr for Codec {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let (kind, size) = kind_and_arguments(text);
        Ok(match kind.as_str() {
            "f32" if size.is_empty() => Self::F32,
            "top-k" => Self::TopK(count(size, limits::FEATURES)?),
            "sparsify" => Self::Sparsify(count(size, limits::FEATURES)?),
            "qsgd" => Self::Qsgd(count(size, 1 << 24)?),
            "uniform" => Self::Uniform(count(size, quantized::MOST_BITS)?),
            "pieces" => Self::Pieces(count(size, 1 << 16)?),
            "clusters" => Self::Clusters(count(size, clustered::MOST)?),
            "bloom" => Self::Bloom(count(size, clustered::MOST)?),
            _ => bail!("unknown codec {}; {}", quoted(text), suggest(text, FORMS)),
        })
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::F32 => f.write_str("f32"),
            Self::TopK(k) => write!(f, "top-k:{k}"),
            Self::Sparsify(k) => write!(f, "sparsify:{k}"),
            Self::Qsgd(levels) => write!(f, "qsgd:{levels}"),
            Self::Uniform(bits) => write!(f, "uniform:{bits}"),
            Self::Pieces(k) => write!(f, "pieces:{k}"),
            Self::Clusters(k) => write!(f, "clusters:{k}"),
            Self::Bloom(k) => write!(f, "bloom:{k}"),
        }
    }
}

spelled!(Codec);

impl Codec {
    pub(crate) fn encode(self, vector: &[f64], random: &mut Random, work: &mut Workspace, out: &mut Message) {
        match self {
            Self::F32 => {
                out.begin(Format::Single).extend(vector.iter().flat_map(|&value| (value as f32).to_le_bytes()))
            }
            Self::TopK(k) => sparse::top(vector, k, work, out.begin(Format::SparseSingle)),
            Self::Sparsify(k) => sparse::drawn(vector, k, random, out.begin(Format::SparseSingle)),
            Self::Qsgd(levels) => quantized::write_by_norm(vector, levels, random, work, out.begin(Format::ByNorm)),
            Self::Uniform(bits) => quantized::write_by_range(vector, bits, random, out.begin(Format::ByRange)),
            Self::Pieces(k) => pieces::write(vector, k, work, out.begin(Format::Pieces)),
            Self::Clusters(k) => clustered::write_elias(vector, k, work, out.begin(Format::Clusters)),
            Self::Bloom(k) => clustered::write_bloom(vector, k, random, work, out.begin(Format::Bloom)),
        }
    }

    /// For an unbiased codec, the bound ω in E‖Q(x) − x‖² ≤ ω‖x‖². The others need error feedback instead.
    pub(crate) fn variance(self, dimension: usize) -> Option<f64> {
        let d = dimension as f64;
        let levels = |s: f64| f64::min(d / (s * s), d.sqrt() / s);
        match self {
            Self::Sparsify(k) => Some(d / k.min(dimension) as f64),
            Self::Qsgd(s) => Some(levels(s as f64)),
            Self::Uniform(bits) => Some(levels(((1u64 << bits) - 1) as f64)),
            _ => None,
        }
    }

    /// Roughly what share of a vector's squared norm one message conveys. Default steps shrink with it.
    pub(crate) fn fidelity(self, dimension: usize) -> f64 {
        match self {
            Self::TopK(k) | Self::Pieces(k) => (k as f64 / dimension as f64).min(1.0),
            Self::Clusters(1) | Self::Bloom(1) => 1.0 / dimension as f64,
            Self::Clusters(k) | Self::Bloom(k) => 1.0 - 1.0 / k as f64,
            _ => 1.0 / (1.0 + self.variance(dimension).unwrap_or(0.0)),
        }
    }
}
