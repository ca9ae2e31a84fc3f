//! Which edges a round uses.

use crate::base::error::{Error, Result, bail};
use crate::base::spelling::{kind_and_arguments, probability, spelled};
use crate::base::text::{quoted, suggest};
use std::{fmt, str::FromStr};

/// The edges of a round of consensus. All nodes draw them from the shared seed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Gossip {
    /// `all`
    All,
    /// `links:P`: each edge with probability P. The weight of one that is down stays with the node.
    Links(f64),
    /// `matching`: disjoint pairs, which average.
    Matching,
    /// `one-peer`: on `exponential:M`, in round t node i averages with node i − 2^(t mod ⌈log₂ M⌉).
    OnePeer,
}

impl FromStr for Gossip {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let (kind, argument) = kind_and_arguments(text);
        Ok(match (kind.as_str(), argument) {
            ("all", "") => Self::All,
            ("links", _) => Self::Links(probability(argument)?),
            ("matching", "") => Self::Matching,
            ("one-peer", "") => Self::OnePeer,
            _ => {
                bail!("unknown gossip {}; {}", quoted(text), suggest(text, ["all", "links:P", "matching", "one-peer"]))
            }
        })
    }
}

impl fmt::Display for Gossip {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::All => f.write_str("all"),
            Self::Links(chance) => write!(f, "links:{chance}"),
            Self::Matching => f.write_str("matching"),
            Self::OnePeer => f.write_str("one-peer"),
        }
    }
}

spelled!(Gossip);
