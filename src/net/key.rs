use crate::base::error::{At, Result};
use crate::stored;
use libp2p::identity::{Keypair, ed25519};
use std::path::Path;

/// A node's Ed25519 identity. Its neighbours know it by its peer id.
#[derive(Clone)]
pub struct Key(pub(super) ed25519::Keypair);

impl Key {
    /// A new key from the system's randomness.
    pub fn generate() -> Self {
        Self(ed25519::Keypair::generate())
    }

    /// Reads a key file. Logs a warning if others may read it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let secret = ed25519::SecretKey::try_from_bytes(stored::key::read(path)?).at(path.display())?;
        #[cfg(unix)]
        if path.metadata().is_ok_and(|found| std::os::unix::fs::MetadataExt::mode(&found) & 0o077 != 0) {
            tracing::warn!("other users can read the key {0}; run chmod 600 {0}", path.display());
        }
        Ok(Self(secret.into()))
    }

    /// Writes a file that only its owner can read. It never replaces one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        stored::key::write(path.as_ref(), &self.peer_id(), self.0.secret().as_ref())
    }

    /// What a topology file's `peer_id` must say for this node.
    pub fn peer_id(&self) -> String {
        self.keypair().public().to_peer_id().to_string()
    }

    pub(super) fn keypair(&self) -> Keypair {
        self.0.clone().into()
    }
}

impl std::fmt::Debug for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Key({})", self.peer_id())
    }
}
