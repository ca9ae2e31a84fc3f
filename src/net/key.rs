use crate::base::error::{At, Result, input};
use crate::base::files::{self, Access, FORMAT, check_format};
use libp2p::identity::{Keypair, ed25519};
use std::path::Path;

/// A node's Ed25519 identity. Its neighbours know it by its peer id.
#[derive(Clone)]
pub struct Key(ed25519::Keypair);

#[derive(serde::Deserialize)]
struct KeyFile {
    format: u32,
    secret: String,
}

impl Key {
    /// A new key from the system's randomness.
    pub fn generate() -> Self {
        Self(ed25519::Keypair::generate())
    }

    /// Reads a key file. Logs a warning if others may read it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        // The parser's own message could quote the secret.
        let unreadable =
            || input!("{} is not a key file; `peeropt keygen` and `peeropt init` write them", path.display());
        let file: KeyFile = toml::from_str(&files::read_text(path)?).map_err(|_| unreadable())?;
        check_format(Some(file.format)).at(path.display())?;
        let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
        let secret: Option<Vec<u8>> = file.secret.as_bytes().chunks(2).map(byte).collect();
        let secret = secret.and_then(|bytes| ed25519::SecretKey::try_from_bytes(bytes).ok()).ok_or_else(unreadable)?;
        #[cfg(unix)]
        if path.metadata().is_ok_and(|found| std::os::unix::fs::MetadataExt::mode(&found) & 0o077 != 0) {
            tracing::warn!("other users can read the key {0}; run chmod 600 {0}", path.display());
        }
        Ok(Self(secret.into()))
    }

    /// Writes a file that only its owner can read. It never replaces one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let secret: String = self.0.secret().as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        let text = format!("format = {FORMAT}\npeer_id = \"{}\"\nsecret = \"{secret}\"\n", self.peer_id());
        files::write_with(path.as_ref(), Access::Secret, |file| file.write_all(text.as_bytes()))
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
