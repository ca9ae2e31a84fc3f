//! The ChaCha20 streams that a node adds for each later partner and subtracts for each earlier one.

use super::integers::Integers;
use super::keys::{Credentials, Keys, derive};
use crate::base::binary::Digest;
use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use serde::Serialize;

/// Up to this many nodes, every two are partners.
const ALL_PAIRS: usize = 32;

/// A run of sums that a restarted node repeats from its start.
#[derive(Clone, Copy, Serialize)]
pub(crate) enum Sequence {
    Setup,
    Round(u64),
    /// After so many rounds.
    Closing(u64),
}

/// Tells one sum from all others under the same keys. A node's term is a function of it.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct SumId {
    pub(crate) sequence: Sequence,
    pub(crate) number: u64,
    /// Of what the root has sent in this sequence, and in a round of what it asked for.
    pub(crate) heard: Digest,
}

struct Partner {
    secret: [u8; 32],
    is_later: bool,
}

pub(crate) struct Masks {
    partners: Vec<Partner>,
    /// Shared with no one.
    own: [u8; 32],
}

/// Beyond [`ALL_PAIRS`], those within ⌈log₂ m⌉ places around a circle: to cut that graph takes twice as many nodes.
///
/// Bell et al., "Secure Single-Server Aggregation with (Poly)Logarithmic Overhead".
fn are_partners(a: usize, b: usize, nodes: usize) -> bool {
    let apart = a.abs_diff(b).min(nodes - a.abs_diff(b));
    a != b && (nodes <= ALL_PAIRS || apart <= nodes.next_power_of_two().ilog2() as usize)
}

impl Masks {
    pub(crate) fn new(credentials: &Credentials, keys: &Keys, node: usize) -> Self {
        let secret = credentials.secret(keys.salt);
        let public = keys.public.as_chunks::<32>().0;
        // Each key depends on the job, the release and its node's rows, so a change of any of these changes every mask.
        let all_keys = Digest::of(&(public, keys.set_up));
        let partner = |other: usize| Partner {
            secret: derive(
                secret.diffie_hellman(&public[other].into()).as_bytes(),
                "peeropt pair",
                &(all_keys, node.min(other), node.max(other)),
            ),
            is_later: other > node,
        };
        Self {
            partners: (0..public.len()).filter(|&other| are_partners(node, other, public.len())).map(partner).collect(),
            own: derive(secret.as_bytes(), "peeropt overflow", &all_keys),
        }
    }

    pub(crate) fn cover(&self, term: &mut Integers, sum: SumId) {
        let mut bytes = vec![0; term.byte_length()];
        let stream = |secret: &[u8; 32], bytes: &mut [u8]| {
            bytes.fill(0);
            ChaCha20::new(&derive(secret, "peeropt mask", &sum).into(), &Default::default()).apply_keystream(bytes);
        };
        if term.overflows() {
            // Noise that never cancels, since the total would otherwise be that of the other nodes alone.
            let numbers = bytes.len() - 8;
            stream(&self.own, &mut bytes[..numbers]);
            term.combine(&bytes, u64::carrying_add);
        }
        for partner in &self.partners {
            stream(&partner.secret, &mut bytes);
            match partner.is_later {
                true => term.combine(&bytes, u64::carrying_add),
                false => term.combine(&bytes, u64::borrowing_sub),
            }
        }
    }
}
