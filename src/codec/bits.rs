//! The pieces that payloads are made of: bytes first, then bits from the lowest of each byte up.

/// The bytes are not a payload of this format and dimension.
#[derive(Debug)]
pub(super) struct Malformed;

pub(super) fn require(holds: bool) -> Result<(), Malformed> {
    if holds { Ok(()) } else { Err(Malformed) }
}

/// LEB128.
pub(super) fn put_varint(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Returns the value that was written.
pub(super) fn put_single(out: &mut Vec<u8>, value: f64) -> f64 {
    out.extend((value as f32).to_le_bytes());
    f64::from(value as f32)
}

pub(super) struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    written: usize,
}

impl<'a> BitWriter<'a> {
    pub(super) fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, written: 0 }
    }

    /// The low `count` bits of `value`, highest first.
    pub(super) fn bits(&mut self, value: usize, count: u32) {
        for place in (0..count).rev() {
            if self.written.is_multiple_of(8) {
                self.out.push(0);
            }
            let last = self.out.len() - 1;
            self.out[last] |= ((value >> place & 1) as u8) << (self.written % 8);
            self.written += 1;
        }
    }

    /// Elias' gamma code of `value` + 1.
    pub(super) fn gamma(&mut self, value: usize) {
        let length = (value + 1).ilog2();
        self.bits(0, length);
        self.bits(value + 1, length + 1);
    }
}

pub(super) struct Reader<'a> {
    rest: &'a [u8],
    /// Bits taken from the front of `rest`.
    taken: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, taken: 0 }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub(super) fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..count).ok_or(Malformed)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.bytes(N)?.try_into().map_err(|_| Malformed)
    }

    pub(super) fn single(&mut self) -> Result<f64, Malformed> {
        Ok(f32::from_le_bytes(self.array()?).into())
    }

    pub(super) fn double(&mut self) -> Result<f64, Malformed> {
        Ok(f64::from_le_bytes(self.array()?))
    }

    pub(super) fn varint(&mut self) -> Result<usize, Malformed> {
        let mut value = 0u64;
        for shift in (0..42).step_by(7) {
            let [byte] = self.array()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return value.try_into().map_err(|_| Malformed);
            }
        }
        Err(Malformed)
    }

    pub(super) fn bits(&mut self, count: u32) -> Result<usize, Malformed> {
        (0..count).try_fold(0, |value, _| {
            let bit = self.rest.get(self.taken / 8).ok_or(Malformed)? >> (self.taken % 8) & 1;
            self.taken += 1;
            Ok(value << 1 | usize::from(bit))
        })
    }

    pub(super) fn gamma(&mut self) -> Result<usize, Malformed> {
        let mut length = 0;
        while self.bits(1)? == 0 {
            length += 1;
            require(length < usize::BITS.min(42) - 1)?;
        }
        Ok((1 << length | self.bits(length)?) - 1)
    }

    /// Nothing may be left but the padding of the last byte.
    pub(super) fn finish(self) -> Result<(), Malformed> {
        require(self.rest.len() == self.taken.div_ceil(8))
    }
}
