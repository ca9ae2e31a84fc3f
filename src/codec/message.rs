use super::bits::{Malformed, Reader};
use super::{clustered, pieces, quantized, sparse};
use crate::kernel::{add_scaled, is_finite};
use serde::{Deserialize, Serialize};

/// The layout of a payload. It travels in the envelope, and `docs/formats.md` describes each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Format {
    /// No payload: the sender has nothing to say this round.
    #[default]
    Silent,
    Double,
    Single,
    SparseSingle,
    SparseDouble,
    ByNorm,
    ByRange,
    Pieces,
    Clusters,
    Bloom,
}

/// What a node says in one exchange. Its buffers are reused from round to round.
///
/// Plain 64-bit vectors stay numbers, so that the simulator can lend them; the rest are their real bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Message {
    pub(crate) round: u64,
    format: Format,
    values: Vec<f64>,
    bytes: Vec<u8>,
}

impl Message {
    pub(crate) fn format(&self) -> Format {
        self.format
    }

    pub(crate) fn is_silent(&self) -> bool {
        self.format == Format::Silent
    }

    pub(super) fn begin(&mut self, format: Format) -> &mut Vec<u8> {
        self.format = format;
        self.bytes.clear();
        &mut self.bytes
    }

    pub(crate) fn set_silent(&mut self) {
        self.begin(Format::Silent);
    }

    /// Makes this a plain vector, for the caller to fill.
    #[inline(always)]
    pub(crate) fn plain(&mut self, length: usize) -> &mut [f64] {
        self.format = Format::Double;
        self.values.resize(length, 0.0);
        &mut self.values
    }

    /// The entries of a plain vector.
    #[inline(always)]
    pub(crate) fn values(&self) -> &[f64] {
        &self.values
    }

    /// The nonzero entries, rounded to 32 bits; silence if there are none.
    pub(crate) fn set_sparse(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        sparse::write(entries, sparse::Width::Single, self.begin(Format::SparseSingle));
        if self.bytes.is_empty() {
            self.set_silent();
        }
    }

    /// The vector with no loss, in whichever layout is shortest.
    pub(crate) fn set_exact(&mut self, vector: &[f64]) {
        let entries = vector.iter().copied().enumerate();
        if vector.iter().all(|&value| f64::from(value as f32) == value) {
            self.set_sparse(entries);
        } else {
            sparse::write(entries, sparse::Width::Double, self.begin(Format::SparseDouble));
        }
        if self.bytes.len() >= size_of_val(vector) {
            self.plain(vector.len()).copy_from_slice(vector);
        }
    }

    #[inline]
    pub(crate) fn payload_bytes(&self) -> usize {
        if self.format == Format::Double { size_of_val(&self.values[..]) } else { self.bytes.len() }
    }

    pub(crate) fn write_payload(&self, out: &mut Vec<u8>) {
        match self.format {
            Format::Double => out.extend(self.values.iter().flat_map(|value| value.to_le_bytes())),
            _ => out.extend_from_slice(&self.bytes),
        }
    }

    /// Takes a payload from the network. False unless it is a finite vector of this dimension.
    #[must_use]
    pub(crate) fn read_payload(&mut self, format: Format, payload: &[u8], dimension: usize) -> bool {
        if format == Format::Double {
            if payload.len() != 8 * dimension {
                return false;
            }
            let doubles = payload.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes));
            self.plain(dimension).iter_mut().zip(doubles).for_each(|(slot, value)| *slot = value);
        } else {
            self.begin(format).extend_from_slice(payload);
        }
        self.is_sound(dimension)
    }

    pub(crate) fn is_sound(&self, dimension: usize) -> bool {
        let mut finite = true;
        match self.format {
            Format::Double => is_finite(&self.values),
            _ => self.decode(dimension, |_, value| finite &= value.is_finite()).is_ok() && finite,
        }
    }

    /// Calls `each(index, value)` for the entries, and returns how many values were sent for them.
    fn decode(&self, dimension: usize, mut each: impl FnMut(usize, f64)) -> Result<usize, Malformed> {
        let mut reader = Reader::new(&self.bytes);
        let count = match self.format {
            Format::Silent => 0,
            Format::Double => {
                self.values.iter().enumerate().for_each(|(index, &value)| each(index, value));
                return Ok(self.values.len());
            }
            Format::Single => (0..dimension)
                .try_for_each(|index| reader.single().map(|value| each(index, value)))
                .map(|()| dimension)?,
            Format::SparseSingle => sparse::read(&mut reader, sparse::Width::Single, dimension, each)?,
            Format::SparseDouble => sparse::read(&mut reader, sparse::Width::Double, dimension, each)?,
            Format::ByNorm => quantized::read_by_norm(&mut reader, dimension, each)?,
            Format::ByRange => quantized::read_by_range(&mut reader, dimension, each)?,
            Format::Pieces => pieces::read(&mut reader, dimension, each)?,
            Format::Clusters => clustered::read_elias(&mut reader, dimension, each)?,
            Format::Bloom => clustered::read_bloom(&mut reader, dimension, each)?,
        };
        reader.finish().map(|()| count)
    }

    /// [`Self::decode`] for a message that was made here or has passed [`Self::read_payload`].
    pub(crate) fn visit(&self, dimension: usize, each: impl FnMut(usize, f64)) -> usize {
        self.decode(dimension, each).expect("messages are checked as they arrive")
    }

    /// out += factor·vector. Returns how many values were sent.
    pub(crate) fn add_to(&self, out: &mut [f64], factor: f64) -> usize {
        if self.format == Format::Double {
            add_scaled(out, factor, &self.values);
            return self.values.len();
        }
        self.visit(out.len(), |index, value| out[index] += factor * value)
    }
}
