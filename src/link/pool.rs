//! Buffers of a frame's length, used again and again.
//!
//! The allocator gives a long vector's memory back to the system after each exchange, and faulting it in anew took a
//! sixth of the time.

use super::frame::MOST_FRAME_BYTES;
use bytes::Bytes;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// It holds as many buffers as were ever in use at once. A clone shares them.
#[derive(Clone, Default)]
pub(crate) struct Pool(Arc<Mutex<Vec<Vec<u8>>>>);

impl Pool {
    fn spare(&self) -> MutexGuard<'_, Vec<Vec<u8>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// One that may hold anything, so all of it must be written.
    pub(crate) fn buffer(&self, length: usize) -> Buffer {
        // A short one would waste most of a frame's room for as long as it is kept.
        if !(MOST_FRAME_BYTES * 7 / 8..=MOST_FRAME_BYTES).contains(&length) {
            return Buffer { bytes: vec![0; length], length, home: None };
        }
        let bytes = self.spare().pop();
        Buffer { bytes: bytes.unwrap_or_else(|| vec![0; MOST_FRAME_BYTES]), length, home: Some(self.clone()) }
    }
}

pub(crate) struct Buffer {
    bytes: Vec<u8>,
    length: usize,
    home: Option<Pool>,
}

impl Buffer {
    pub(crate) fn room(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.length]
    }

    /// It returns to its pool once the last clone is dropped.
    pub(crate) fn freeze(self) -> Bytes {
        Bytes::from_owner(self)
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some(pool) = &self.home {
            pool.spare().push(std::mem::take(&mut self.bytes));
        }
    }
}
