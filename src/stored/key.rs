//! The key file: TOML with the peer id, and the Ed25519 seed in hexadecimal.

use crate::base::error::{At, Result, input};
use crate::base::files::{self, Access, FileKind};
use serde::Deserialize;
use std::path::Path;

const KIND: FileKind = FileKind { name: "key file", version: 1 };

pub(crate) type Seed = [u8; 32];

#[derive(Deserialize)]
struct KeyFile {
    format: u32,
    #[serde(default)]
    secret: String,
}

pub(crate) fn read(path: &Path) -> Result<Seed> {
    // The parser's own message could quote the secret.
    let unreadable = || input!("{} is not a key file; `peeropt keygen` and `peeropt init` write them", path.display());
    let file: KeyFile = toml::from_str(&files::read_text(path)?).map_err(|_| unreadable())?;
    KIND.check(file.format).at(path.display())?;
    hex::FromHex::from_hex(file.secret).map_err(|_| unreadable())
}

pub(crate) fn write(path: &Path, peer_id: &str, seed: &[u8]) -> Result<()> {
    let text = format!("format = {}\npeer_id = \"{peer_id}\"\nsecret = \"{}\"\n", KIND.version, hex::encode(seed));
    files::write_with(path, Access::Secret, |file| file.write_all(text.as_bytes()))
}
