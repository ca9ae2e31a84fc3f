//! Unbiased rounding to a few levels: of the norm (Alistarh et al., "QSGD"), or of the range.

use super::Workspace;
use super::bits::{BitWriter, Malformed, Reader, put_single, put_varint, require};
use crate::base::random::Random;
use crate::kernel::norm_squared;

pub(super) const MOST_BITS: usize = 24;

/// One of the two whole numbers around `x`, with mean `x`, and at most `top`.
fn round(x: f64, top: usize, random: &mut Random) -> usize {
    ((x + random.unit()) as usize).min(top)
}

/// The height of one level, the count of nonzero entries, and for each its gap, sign and level.
pub(super) fn write_by_norm(
    vector: &[f64],
    levels: usize,
    random: &mut Random,
    work: &mut Workspace,
    out: &mut Vec<u8>,
) {
    let height = put_single(out, norm_squared(vector).sqrt() / levels as f64);
    work.entries.clear();
    for (index, value) in vector.iter().enumerate().filter(|&(_, &value)| value != 0.0 && height != 0.0) {
        let level = if height.is_finite() { round(value.abs() / height, levels + 1, random) } else { 1 };
        work.entries.extend((level > 0).then_some((index, (level as f64).copysign(*value))));
    }
    put_varint(out, work.entries.len());
    let mut writer = BitWriter::new(out);
    let mut next = 0;
    for &(index, level) in &work.entries {
        writer.gamma(index - next);
        writer.bits(usize::from(level < 0.0), 1);
        writer.gamma(level.abs() as usize - 1);
        next = index + 1;
    }
}

pub(super) fn read_by_norm(
    reader: &mut Reader,
    dimension: usize,
    mut each: impl FnMut(usize, f64),
) -> Result<usize, Malformed> {
    let height = reader.single()?;
    let count = reader.varint()?;
    let mut next = 0;
    for _ in 0..count {
        let index = reader.gamma()?.saturating_add(next);
        require(index < dimension)?;
        let sign = if reader.bits(1)? == 1 { -1.0 } else { 1.0 };
        each(index, sign * height * (reader.gamma()? + 1) as f64);
        next = index + 1;
    }
    Ok(count)
}

/// The least entry, the height of one level, the bits an entry, and every entry's level.
pub(super) fn write_by_range(vector: &[f64], bits: usize, random: &mut Random, out: &mut Vec<u8>) {
    let top = (1 << bits) - 1;
    let extreme = |pick: fn(f64, f64) -> f64| vector.iter().copied().reduce(pick).unwrap_or(0.0);
    let least = put_single(out, extreme(f64::min));
    let height = put_single(out, (extreme(f64::max) - least) / top as f64);
    put_varint(out, bits);
    let mut writer = BitWriter::new(out);
    vector.iter().for_each(|value| writer.bits(round((value - least) / height, top, random), bits as u32));
}

pub(super) fn read_by_range(
    reader: &mut Reader,
    dimension: usize,
    mut each: impl FnMut(usize, f64),
) -> Result<usize, Malformed> {
    let least = reader.single()?;
    let height = reader.single()?;
    let bits = reader.varint()?;
    require((1..=MOST_BITS).contains(&bits))?;
    for index in 0..dimension {
        each(index, least + height * reader.bits(bits as u32)? as f64);
    }
    Ok(dimension)
}
