//! Run-length sparse vectors: for each nonzero entry, the zeros before it and then its value.

use super::Workspace;
use super::bits::{Malformed, Reader, put_single, put_varint, require};
use crate::base::random::Random;
use crate::kernel::norm_l1;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Width {
    Single,
    Double,
}

/// The entries' indices must rise.
pub(super) fn write(entries: impl Iterator<Item = (usize, f64)>, width: Width, out: &mut Vec<u8>) {
    let mut next = 0;
    for (index, value) in
        entries.filter(|&(_, value)| if width == Width::Single { value as f32 != 0.0 } else { value != 0.0 })
    {
        put_varint(out, index - next);
        next = index + 1;
        match width {
            Width::Single => drop(put_single(out, value)),
            Width::Double => out.extend(value.to_le_bytes()),
        }
    }
}

pub(super) fn read(
    reader: &mut Reader,
    width: Width,
    dimension: usize,
    mut each: impl FnMut(usize, f64),
) -> Result<usize, Malformed> {
    let mut next = 0;
    let mut count = 0;
    while !reader.is_empty() {
        let index = reader.varint()?.saturating_add(next);
        require(index < dimension)?;
        each(index, if width == Width::Single { reader.single()? } else { reader.double()? });
        next = index + 1;
        count += 1;
    }
    Ok(count)
}

pub(super) fn top(vector: &[f64], k: usize, work: &mut Workspace, out: &mut Vec<u8>) {
    let places = &mut work.places;
    places.clear();
    places.extend((0..vector.len()).filter(|&index| vector[index] != 0.0));
    if k < places.len() {
        // Ties go to the lower index, so that the choice does not depend on the selection's workings.
        places.select_nth_unstable_by(k, |&a, &b| vector[b].abs().total_cmp(&vector[a].abs()).then(a.cmp(&b)));
        places.truncate(k);
        places.sort_unstable();
    }
    write(places.iter().map(|&index| (index, vector[index])), Width::Single, out);
}

/// Keeps an entry with probability min(1, k·|x|/‖x‖₁), and divides it by that.
pub(super) fn drawn(vector: &[f64], k: usize, random: &mut Random, out: &mut Vec<u8>) {
    let rate = k as f64 / norm_l1(vector);
    let keep = |(index, &value): (usize, &f64)| {
        let chance = (rate * value.abs()).min(1.0);
        (random.unit() < chance).then(|| (index, value / chance))
    };
    write(vector.iter().enumerate().filter_map(keep), Width::Single, out);
}
