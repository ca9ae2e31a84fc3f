//! The one place that knows bincode.

use super::error::{At, Result};
use serde::{Serialize, de::DeserializeOwned};
use sha2::{Digest as _, Sha256};
use std::fs::File;
use std::io;
use std::path::Path;

/// Appends the encoding of `value`.
pub(crate) fn append(value: &impl Serialize, bytes: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, bytes, bincode::config::standard())
        .expect("plain data encodes into memory");
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    append(value, &mut bytes);
    bytes
}

/// The length of its encoding.
pub(crate) fn length(value: &impl Serialize) -> usize {
    let mut counter = bincode::enc::write::SizeWriter::default();
    bincode::serde::encode_into_writer(value, &mut counter, bincode::config::standard())
        .expect("plain data can be counted");
    counter.bytes_written
}

/// Decodes a value from the front of `bytes`, and returns what follows it.
pub(crate) fn decode_front<T: DeserializeOwned>(bytes: &[u8]) -> Option<(T, &[u8])> {
    fn within<T: DeserializeOwned, const LIMIT: usize>(bytes: &[u8]) -> Option<(T, usize)> {
        bincode::serde::decode_from_slice(bytes, bincode::config::standard().with_limit::<LIMIT>()).ok()
    }
    // The limit stops a false length from allocating much more than the input could fill. It counts
    // decoded bytes, and one input byte can stand for eight.
    let (value, used) = match bytes.len() {
        0..0x4_0000 => within::<T, 0x40_0000>(bytes),
        0x4_0000..0x100_0000 => within::<T, 0x1000_0000>(bytes),
        _ => within::<T, { usize::MAX >> (usize::BITS / 2 - 2) }>(bytes),
    }?;
    Some((value, &bytes[used..]))
}

/// Decodes a value that fills `bytes`.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    decode_front(bytes).and_then(|(value, rest)| rest.is_empty().then_some(value))
}

const BUFFER_BYTES: usize = 1 << 18;

/// A file that only this program's own processes read, and that need not survive a crash.
pub(crate) fn write_scratch(value: &impl Serialize, path: &Path) -> Result<()> {
    let write = || {
        let mut file = io::BufWriter::with_capacity(BUFFER_BYTES, File::create(path)?);
        bincode::serde::encode_into_std_write(value, &mut file, bincode::config::standard()).map_err(|error| {
            match error {
                bincode::error::EncodeError::Io { inner, .. } => inner,
                other => io::Error::other(other.to_string()),
            }
        })?;
        io::Write::flush(&mut file)
    };
    write().at(format_args!("cannot write {}", path.display()))
}

pub(crate) fn read_scratch<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let file = io::BufReader::with_capacity(BUFFER_BYTES, File::open(path).at(path.display())?);
    bincode::serde::decode_from_reader(file, bincode::config::standard()).at(path.display())
}

/// The start of a SHA-256 hash: tells whether two jobs, graphs or shards are the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, serde::Deserialize)]
pub(crate) struct Digest(pub(super) [u8; 16]);

impl Digest {
    pub(crate) fn bytes(self) -> [u8; 16] {
        self.0
    }

    pub(crate) fn of(value: &impl Serialize) -> Self {
        let mut hashing = Hashing(Sha256::new());
        let mut buffered = io::BufWriter::new(&mut hashing);
        bincode::serde::encode_into_std_write(value, &mut buffered, bincode::config::standard())
            .expect("plain data encodes into a hash");
        drop(buffered);
        hashing.finish()
    }

    pub(crate) fn of_bytes(reader: impl io::Read) -> io::Result<Self> {
        let mut hashing = Hashing(Sha256::new());
        io::copy(&mut io::BufReader::with_capacity(BUFFER_BYTES, reader), &mut hashing).map(|_| hashing.finish())
    }
}

struct Hashing(Sha256);

impl Hashing {
    fn finish(self) -> Digest {
        let hash = self.0.finalize();
        Digest(std::array::from_fn(|i| hash[i]))
    }
}

impl io::Write for Hashing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl std::fmt::Display for Digest {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&hex::encode(&self.0[..6]))
    }
}
