//! Numbers as wide integers in two's complement, whose sums are exact, have no order, and can be masked.

use bytes::Bytes;

/// How wide the integers are, and what their last bit is worth.
#[derive(Clone, Copy)]
pub(crate) enum Precision<'a> {
    /// 64 bits, for whole numbers.
    Counts,
    /// 128 bits, for numbers of about these sizes.
    Near(&'a [f64]),
    /// Every finite double, exactly.
    Full,
}

/// Under `Near`: the bits below a number's expected size. Those above it leave a factor of 2⁴³ to all nodes together.
const FRACTION_BITS: i32 = 84;
/// Under `Full`: a double's 2,098 bits from 2⁻¹⁰⁷⁴ up, and room for the sum and the sign.
const FULL_LIMBS: usize = 34;
const LEAST_EXPONENT: i32 = -1074;

impl Precision<'_> {
    fn limbs(self) -> usize {
        match self {
            Self::Counts => 1,
            Self::Near(_) => 2,
            Self::Full => FULL_LIMBS,
        }
    }

    /// The last bit is worth 2 to this power.
    fn unit(self, place: usize) -> i32 {
        match self {
            Self::Counts => 0,
            Self::Near(sizes) if sizes[place].is_normal() => libm::ilogb(sizes[place]) - FRACTION_BITS,
            Self::Near(_) => -FRACTION_BITS,
            Self::Full => LEAST_EXPONENT,
        }
    }
}

/// Each number's limbs, the least first; and last, the number of nodes whose numbers did not fit.
#[derive(Clone)]
pub(crate) struct Integers {
    limbs: usize,
    words: Vec<u64>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Total {
    Numbers(Vec<f64>),
    /// Some node's numbers did not fit. Nothing is ever clipped.
    Overflow,
    /// The masks did not cancel.
    Garbled,
}

impl Integers {
    /// One of the terms of a sum over `nodes` nodes.
    pub(crate) fn new(values: &[f64], precision: Precision, nodes: usize) -> Self {
        let limbs = precision.limbs();
        let most = libm::scalbn(1.0 / nodes.next_power_of_two() as f64, 64 * limbs.min(2) as i32 - 1);
        let mut words = vec![0; values.len() * limbs + 1];
        let mut fits = true;
        for (place, (&value, number)) in values.iter().zip(words.chunks_exact_mut(limbs)).enumerate() {
            if limbs == FULL_LIMBS {
                fits &= value.is_finite();
                write_exactly(value, number);
            } else {
                let units = libm::scalbn(value, -precision.unit(place)).round();
                fits &= units.abs() < most;
                number.iter_mut().enumerate().for_each(|(limb, word)| *word = (units as i128 >> (64 * limb)) as u64);
            }
        }
        words[values.len() * limbs] = u64::from(!fits);
        Self { limbs, words }
    }

    pub(super) fn overflows(&self) -> bool {
        self.words.last() != Some(&0)
    }

    /// How many numbers.
    pub(crate) fn len(&self) -> usize {
        (self.words.len() - 1) / self.limbs
    }

    pub(crate) fn byte_length(&self) -> usize {
        8 * self.words.len()
    }

    pub(crate) fn to_bytes(&self) -> Bytes {
        self.words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>().into()
    }

    /// Adds the bytes of another term. False if they have another length.
    #[must_use]
    pub(crate) fn add(&mut self, bytes: &[u8]) -> bool {
        self.combine(bytes, u64::carrying_add);
        bytes.len() == self.byte_length()
    }

    /// Applies `step`, which passes a carry on, to each limb and its counterpart in `bytes`.
    pub(super) fn combine(&mut self, bytes: &[u8], step: impl Fn(u64, u64, bool) -> (u64, bool)) {
        for (number, other) in self.words.chunks_mut(self.limbs).zip(bytes.as_chunks().0.chunks(self.limbs)) {
            let mut carry = false;
            for (word, &other) in number.iter_mut().zip(other) {
                (*word, carry) = step(*word, u64::from_le_bytes(other), carry);
            }
        }
    }

    /// The sum of all `nodes` terms, each number rounded once.
    pub(crate) fn total(mut self, precision: Precision, nodes: usize) -> Total {
        match self.words.pop() {
            Some(0) => {}
            Some(overflows) if overflows <= nodes as u64 => return Total::Overflow,
            _ => return Total::Garbled,
        }
        let numbers = self.words.chunks_exact_mut(self.limbs).enumerate();
        Total::Numbers(numbers.map(|(place, number)| read(number, precision.unit(place))).collect())
    }
}

fn negate(number: &mut [u64]) {
    let mut borrow = false;
    number.iter_mut().for_each(|word| (*word, borrow) = 0u64.borrowing_sub(*word, borrow));
}

fn write_exactly(value: f64, number: &mut [u64]) {
    let exponent = (value.to_bits() >> 52 & 0x7ff) as usize;
    let mantissa = value.to_bits() & ((1 << 52) - 1) | u64::from(exponent > 0) << 52;
    let shift = exponent.saturating_sub(1);
    let shifted = u128::from(mantissa) << (shift % 64);
    number[shift / 64] = shifted as u64;
    number[shift / 64 + 1] = (shifted >> 64) as u64;
    if value < 0.0 {
        negate(number);
    }
}

fn read(number: &mut [u64], unit: i32) -> f64 {
    let is_negative = number[number.len() - 1] >> 63 == 1;
    if is_negative {
        negate(number);
    }
    // The top two limbs decide, with one bit to say whether anything lies below them.
    let low = number.iter().rposition(|&word| word != 0).unwrap_or(0).saturating_sub(1);
    let top = u128::from(number.get(low + 1).copied().unwrap_or(0)) << 64 | u128::from(number[low]);
    let rest = u128::from(number[..low].iter().any(|&word| word != 0));
    let size = libm::scalbn((top | rest) as f64, unit + 64 * low as i32);
    if is_negative { -size } else { size }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, Random};

    fn sum(terms: &[f64], precision: Precision) -> Total {
        let mut total = Integers::new(&[0.0], precision, terms.len());
        terms.iter().for_each(|&term| assert!(total.add(&Integers::new(&[term], precision, terms.len()).to_bytes())));
        total.total(precision, terms.len())
    }

    #[test]
    fn the_sum_of_two_doubles_is_the_processors_and_longer_sums_lose_nothing() {
        let mut random = Random::new(1, Purpose::Probe);
        for _ in 0..20_000 {
            let a = f64::from_bits(random.bits());
            let b = f64::from_bits(a.to_bits() ^ random.bits() & !(0x7c << 56));
            if a.is_finite() && b.is_finite() {
                assert_eq!(sum(&[a, b], Precision::Full), Total::Numbers(vec![a + b]), "{a:e} + {b:e}");
            }
        }
        assert_eq!(sum(&[f64::MAX, -5e-324, -f64::MAX], Precision::Full), Total::Numbers(vec![-5e-324]));
        assert_eq!(sum(&[3e12, -0.25, -3e12], Precision::Near(&[1e3])), Total::Numbers(vec![-0.25]));
        assert_eq!(sum(&[3.0, 4.0], Precision::Counts), Total::Numbers(vec![7.0]));
    }

    #[test]
    fn what_does_not_fit_is_not_clipped() {
        assert_eq!(sum(&[1.0, 5e12], Precision::Near(&[1.0])), Total::Overflow);
        assert_eq!(sum(&[1.0, f64::NAN], Precision::Near(&[1.0])), Total::Overflow);
        assert_eq!(sum(&[1.0, f64::INFINITY], Precision::Full), Total::Overflow);
    }
}
