//! A node's X25519 key for one job and one shard, derived from and signed by the identity that the topology lists.

use crate::base::binary::{self, Digest};
use crate::base::record::recorded;
use bytes::Bytes;
use hkdf::Hkdf;
use libp2p::identity::{PublicKey, ed25519};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use x25519_dalek::StaticSecret;

/// HKDF-SHA-256. `context` is unambiguous, since its encoding says where each part ends.
pub(super) fn derive(secret: &[u8], purpose: &str, context: &impl Serialize) -> [u8; 32] {
    let mut key = [0; 32];
    Hkdf::<Sha256>::new(Some(purpose.as_bytes()), secret)
        .expand(&binary::encode(context), &mut key)
        .expect("32 bytes are not too many");
    key
}

/// What a node holds before it has met anyone.
pub(crate) struct Credentials {
    identity: ed25519::Keypair,
    /// Every node's, in node order.
    identities: Vec<PublicKey>,
    job: Digest,
    /// Tells this shard from another, to no one who lacks the identity's secret.
    pub(crate) data: Digest,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SignedKey {
    pub(crate) node: usize,
    pub(crate) key: [u8; 32],
    signature: Vec<u8>,
}

/// What a checkpoint needs to give the same masks again. None of it is secret.
#[derive(Clone, Debug, Default)]
pub(crate) struct Keys {
    /// Of this node's own key. It outlives a change of `--rounds`.
    pub(super) salt: Digest,
    /// Every node's, one after another.
    pub(super) public: Bytes,
}

recorded!(Keys { "salt": salt, "public": public });

impl Credentials {
    /// `shard` must change with anything that changes the numbers that this node reads.
    pub(crate) fn new(identity: ed25519::Keypair, identities: Vec<PublicKey>, job: Digest, shard: Digest) -> Self {
        let data = Digest::of(&derive(identity.secret().as_ref(), "peeropt shard", &shard));
        Self { identity, identities, job, data }
    }

    /// Another release may round otherwise, and so must not use the same masks.
    fn salt(&self) -> Digest {
        Digest::of(&(self.job, env!("CARGO_PKG_VERSION")))
    }

    pub(super) fn secret(&self, salt: Digest) -> StaticSecret {
        derive(self.identity.secret().as_ref(), "peeropt masking key", &(salt, self.data)).into()
    }

    fn statement(&self, node: usize, key: [u8; 32]) -> Vec<u8> {
        binary::encode(&("peeropt masking key", self.job, node, key))
    }

    pub(crate) fn signed_key(&self, node: usize) -> SignedKey {
        let key = x25519_dalek::PublicKey::from(&self.secret(self.salt())).to_bytes();
        SignedKey { node, key, signature: self.identity.sign(&self.statement(node, key)) }
    }

    pub(crate) fn is_genuine(&self, signed: &SignedKey) -> bool {
        self.identities
            .get(signed.node)
            .is_some_and(|identity| identity.verify(&self.statement(signed.node, signed.key), &signed.signature))
    }

    /// From every node's key, in node order.
    pub(crate) fn keys(&self, signed: &[SignedKey]) -> Keys {
        Keys { salt: self.salt(), public: signed.iter().flat_map(|signed| signed.key).collect() }
    }
}
