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

/// All that a node's terms in set-up depend on, besides what it hears. Its key is derived from these.
pub(crate) struct KeyBasis {
    pub(crate) job: Digest,
    /// The rows' fingerprint.
    pub(crate) rows: Digest,
    /// The version and the protocol. Another release may round otherwise, and so must not use the same masks.
    pub(crate) release: String,
}

/// What a node holds before it has met anyone.
pub(crate) struct Credentials {
    identity: ed25519::Keypair,
    /// Every node's, in node order.
    identities: Vec<PublicKey>,
    basis: KeyBasis,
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
    /// The one that made them; empty up to 0.2.
    pub(crate) release: String,
    /// Of all that set-up decided, once it has.
    pub(super) set_up: Digest,
}

recorded!(Keys { "salt": salt, "public": public, "release": release, "set_up": set_up });

impl Keys {
    pub(crate) fn bound_to(self, set_up: Digest) -> Self {
        Self { set_up, ..self }
    }
}

impl Credentials {
    pub(crate) fn new(identity: ed25519::Keypair, identities: Vec<PublicKey>, basis: KeyBasis) -> Self {
        Self { identity, identities, basis }
    }

    /// Tells one shard's `digest` from another's, to no one who lacks the identity's secret.
    pub(crate) fn keyed(&self, digest: Digest) -> Digest {
        Digest::of(&derive(self.identity.secret().as_ref(), "peeropt shard", &digest))
    }

    pub(crate) fn release(&self) -> &str {
        &self.basis.release
    }

    pub(super) fn secret(&self, salt: Digest) -> StaticSecret {
        derive(self.identity.secret().as_ref(), "peeropt masking key", &(salt, self.basis.rows, self.release())).into()
    }

    fn public_key(&self, salt: Digest) -> [u8; 32] {
        x25519_dalek::PublicKey::from(&self.secret(salt)).to_bytes()
    }

    fn statement(&self, node: usize, key: [u8; 32]) -> Vec<u8> {
        binary::encode(&("peeropt masking key", self.basis.job, node, key))
    }

    pub(crate) fn signed_key(&self, node: usize) -> SignedKey {
        let key = self.public_key(self.basis.job);
        SignedKey { node, key, signature: self.identity.sign(&self.statement(node, key)) }
    }

    pub(crate) fn is_genuine(&self, signed: &SignedKey) -> bool {
        self.identities
            .get(signed.node)
            .is_some_and(|identity| identity.verify(&self.statement(signed.node, signed.key), &signed.signature))
    }

    /// From every node's key, in node order. They are yet to be bound to what set-up decides.
    pub(crate) fn keys(&self, signed: &[SignedKey]) -> Keys {
        let public = signed.iter().flat_map(|signed| signed.key).collect();
        Keys { salt: self.basis.job, public, release: self.release().to_owned(), set_up: Digest::default() }
    }

    /// Whether the rows are those that this node's key among `keys` was made for.
    pub(crate) fn made(&self, keys: &Keys, node: usize) -> bool {
        keys.public.as_chunks::<32>().0.get(node) == Some(&self.public_key(keys.salt))
    }
}
