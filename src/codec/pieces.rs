//! Piecewise-constant vectors: for each run its length and its value. What follows the last run is zero.

use super::Workspace;
use super::bits::{Malformed, Reader, put_single, put_varint, require};

/// Fits greedily: with c the running sum of what is left, the prefix with the greatest c²/length gets its mean.
pub(super) fn write(vector: &[f64], pieces: usize, work: &mut Workspace, out: &mut Vec<u8>) {
    let left = &mut work.numbers;
    let prefixes = &mut work.entries;
    left.clear();
    left.extend_from_slice(vector);
    prefixes.clear();
    for _ in 0..pieces.min(4 * vector.len()) {
        let mut sum = 0.0;
        let mut best_gain = 0.0;
        let mut best = None;
        for (length, value) in (1..).zip(&*left) {
            sum += value;
            if sum * sum > best_gain * length as f64 || sum.is_nan() {
                best_gain = sum * sum / length as f64;
                best = Some((length, sum / length as f64));
            }
        }
        let Some((length, mean)) = best else { break };
        left[..length].iter_mut().for_each(|value| *value -= mean);
        match prefixes.binary_search_by_key(&length, |prefix| prefix.0) {
            Ok(place) => prefixes[place].1 += mean,
            Err(place) => prefixes.insert(place, (length, mean)),
        }
    }
    for place in (1..prefixes.len()).rev() {
        prefixes[place - 1].1 += prefixes[place].1;
    }
    let mut start = 0;
    for &(end, value) in &*prefixes {
        put_varint(out, end - start);
        put_single(out, value);
        start = end;
    }
}

pub(super) fn read(
    reader: &mut Reader,
    dimension: usize,
    mut each: impl FnMut(usize, f64),
) -> Result<usize, Malformed> {
    let mut start = 0;
    let mut count = 0;
    while !reader.is_empty() {
        let end = reader.varint()?.saturating_add(start);
        let value = reader.single()?;
        require(start < end && end <= dimension)?;
        (start..end).for_each(|index| each(index, value));
        start = end;
        count += 1;
    }
    Ok(count)
}
