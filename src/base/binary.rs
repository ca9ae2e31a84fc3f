//! The one place that knows bincode.

use serde::{Serialize, de::DeserializeOwned};
use sha2::{Digest as _, Sha256};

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

/// The start of a SHA-256 hash: tells whether two jobs, graphs or shards are the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, serde::Deserialize)]
pub(crate) struct Digest(pub(super) [u8; 16]);

impl Digest {
    pub(crate) fn bytes(self) -> [u8; 16] {
        self.0
    }

    pub(crate) fn of(value: &impl Serialize) -> Self {
        struct Hashing(Sha256);
        impl std::io::Write for Hashing {
            fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
                self.0.update(bytes);
                Ok(bytes.len())
            }
            fn flush(&mut self) -> std::io::Result<()> {
                Ok(())
            }
        }
        let mut hashing = Hashing(Sha256::new());
        let mut buffered = std::io::BufWriter::new(&mut hashing);
        bincode::serde::encode_into_std_write(value, &mut buffered, bincode::config::standard())
            .expect("plain data encodes into a hash");
        drop(buffered);
        let hash = hashing.0.finalize();
        Self(std::array::from_fn(|i| hash[i]))
    }
}

impl std::fmt::Display for Digest {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&hex::encode(&self.0[..6]))
    }
}
