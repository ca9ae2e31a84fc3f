//! k-means on a vector's values: the centres, largest cluster first, and then who belongs to which.

use super::Workspace;
use super::bits::{BitWriter, Malformed, Reader, put_single, put_varint, require};
use crate::base::random::{Purpose, Random, Streams};

pub(super) const MOST: usize = 64;
/// Ten bits a member and seven hashes give about 1% false positives.
const BLOOM_BITS: usize = 10;
const BLOOM_HASHES: usize = 7;

/// Lloyd's iterations from evenly spaced centres. Leaves each entry's cluster in `work.places`, numbered by
/// falling size, and returns how many clusters are not empty.
fn cluster(vector: &[f64], k: usize, work: &mut Workspace) -> usize {
    let [least, greatest] = [f64::min, f64::max].map(|pick| vector.iter().copied().reduce(pick).unwrap_or(0.0));
    let mut centres: [f64; MOST] = std::array::from_fn(|c| least + (greatest - least) * (c as f64 + 0.5) / k as f64);
    let mut sizes = [0; MOST];
    work.places.resize(vector.len(), 0);
    for _ in 0..12 {
        for (place, value) in work.places.iter_mut().zip(vector) {
            *place = centres[..k].windows(2).filter(|pair| *value > 0.5 * (pair[0] + pair[1])).count();
        }
        sizes = refit(vector, &work.places, &mut centres);
    }
    let rank: [usize; MOST] =
        std::array::from_fn(|c| (0..k).filter(|&other| (sizes[other], c) > (sizes[c], other)).count());
    work.places.iter_mut().for_each(|place| *place = rank[*place]);
    sizes.iter().filter(|&&size| size > 0).count()
}

/// Moves each centre that has members to their mean, and returns the clusters' sizes.
fn refit(vector: &[f64], places: &[usize], centres: &mut [f64; MOST]) -> [usize; MOST] {
    let mut sums = [0.0; MOST];
    let mut sizes = [0; MOST];
    for (&place, value) in places.iter().zip(vector) {
        sums[place] += value;
        sizes[place] += 1;
    }
    (0..MOST).filter(|&c| sizes[c] > 0).for_each(|c| centres[c] = sums[c] / sizes[c] as f64);
    sizes
}

fn write_centres(vector: &[f64], places: &[usize], clusters: usize, out: &mut Vec<u8>) {
    let mut centres = [0.0; MOST];
    refit(vector, places, &mut centres);
    centres[..clusters].iter().for_each(|&centre| _ = put_single(out, centre));
}

fn read_count(reader: &mut Reader) -> Result<usize, Malformed> {
    reader.varint().and_then(|clusters| require((1..=MOST).contains(&clusters)).map(|()| clusters))
}

fn read_centres(reader: &mut Reader, clusters: usize) -> Result<[f64; MOST], Malformed> {
    let mut centres = [0.0; MOST];
    centres[..clusters].iter_mut().try_for_each(|centre| reader.single().map(|value| *centre = value))?;
    Ok(centres)
}

pub(super) fn write_elias(vector: &[f64], k: usize, work: &mut Workspace, out: &mut Vec<u8>) {
    let clusters = cluster(vector, k, work);
    put_varint(out, clusters);
    write_centres(vector, &work.places, clusters, out);
    let mut writer = BitWriter::new(out);
    work.places.iter().for_each(|&place| writer.gamma(place));
}

pub(super) fn read_elias(
    reader: &mut Reader,
    dimension: usize,
    mut each: impl FnMut(usize, f64),
) -> Result<usize, Malformed> {
    let clusters = read_count(reader)?;
    let centres = read_centres(reader, clusters)?;
    for index in 0..dimension {
        each(index, *centres[..clusters].get(reader.gamma()?).ok_or(Malformed)?);
    }
    Ok(clusters)
}

/// The filters of all clusters but the largest, which takes the entries that none of them claims.
struct Filters<'a> {
    salt: usize,
    clusters: usize,
    bytes: [&'a [u8]; MOST],
}

fn hashes(salt: usize, cluster: usize, index: usize, bytes: usize) -> impl Iterator<Item = usize> {
    let mut random = Streams::new(salt as u64, Purpose::Codec, cluster).at(index as u64);
    (0..BLOOM_HASHES).map(move |_| random.below(8 * bytes))
}

impl<'a> Filters<'a> {
    fn read(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        let mut filters = Self { clusters: read_count(reader)?, salt: reader.varint()?, bytes: [&[]; MOST] };
        for filter in &mut filters.bytes[1..filters.clusters] {
            *filter = reader.varint().and_then(|length| reader.bytes(length))?;
            require(!filter.is_empty())?;
        }
        Ok(filters)
    }

    /// The smallest cluster that claims the entry.
    fn cluster_of(&self, index: usize) -> usize {
        let claims = |&c: &usize| {
            hashes(self.salt, c, index, self.bytes[c].len()).all(|bit| self.bytes[c][bit / 8] >> (bit % 8) & 1 == 1)
        };
        (1..self.clusters).rev().find(claims).unwrap_or(0)
    }
}

pub(super) fn write_bloom(vector: &[f64], k: usize, random: &mut Random, work: &mut Workspace, out: &mut Vec<u8>) {
    // A fresh salt keeps false positives from falling on the same entries every round.
    let clusters = cluster(vector, k, work);
    let salt = random.below(128);
    put_varint(out, clusters);
    put_varint(out, salt);
    for c in 1..clusters {
        let members = || (0..vector.len()).filter(|&index| work.places[index] == c);
        let length = (members().count() * BLOOM_BITS).div_ceil(8);
        put_varint(out, length);
        let start = out.len();
        out.resize(start + length, 0);
        members()
            .flat_map(|index| hashes(salt, c, index, length))
            .for_each(|bit| out[start + bit / 8] |= 1 << (bit % 8));
    }
    // The centres are fitted to the membership that the receiver will read, false positives and all.
    let filters = Filters::read(&mut Reader::new(out)).expect("the filters were just written");
    work.places.iter_mut().enumerate().for_each(|(index, place)| *place = filters.cluster_of(index));
    write_centres(vector, &work.places, clusters, out);
}

pub(super) fn read_bloom(
    reader: &mut Reader,
    dimension: usize,
    mut each: impl FnMut(usize, f64),
) -> Result<usize, Malformed> {
    let filters = Filters::read(reader)?;
    let centres = read_centres(reader, filters.clusters)?;
    (0..dimension).for_each(|index| each(index, centres[filters.cluster_of(index)]));
    Ok(filters.clusters)
}
