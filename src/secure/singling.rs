//! Whether some combination of indicators is 0 in all but a few rows. Joined with a number, it would give those rows'.
//!
//! All that is found here is proved by a combination with whole coefficients or by a leverage of 1, so no table is refused by chance.

use crate::data::schema::Lit;
use crate::kernel::{Cholesky, Symmetric};

/// For each two indicators, the rows in which both are 1. Indicator 0 is 1 in every row.
pub(crate) struct JointCounts {
    counts: Symmetric,
    size: usize,
}

impl JointCounts {
    pub(crate) fn of(rows: &[Vec<Lit>], size: usize) -> Self {
        let mut counts = Symmetric::zeros(size);
        for ones in rows {
            for (last, a) in ones.iter().enumerate() {
                ones[..=last].iter().for_each(|b| *counts.entry_mut(a.place, b.place) += a.value * b.value);
            }
        }
        Self { counts, size }
    }

    /// The entries as whole numbers, to be summed.
    pub(crate) fn quarters(&self) -> Vec<f64> {
        self.counts.entries.iter().map(|entry| 4.0 * entry).collect()
    }

    pub(crate) fn from_quarters(quarters: &[f64], size: usize) -> Self {
        Self::from_entries(quarters.iter().map(|quarters| quarters / 4.0).collect(), size)
    }

    fn from_entries(entries: Vec<f64>, size: usize) -> Self {
        Self { counts: Symmetric { entries }, size }
    }

    pub(crate) fn without(&self, part: &Self) -> Self {
        Self::from_entries(
            self.counts.entries.iter().zip(&part.counts.entries).map(|(all, part)| all - part).collect(),
            self.size,
        )
    }

    /// The columns of the inverse, over the indicators that do not depend on earlier ones.
    pub(crate) fn inverse(&self) -> Vec<Vec<f64>> {
        let factor = Cholesky::new(&self.counts, 0..self.size);
        let column = |j: usize| factor.solve(&(0..self.size).map(|i| f64::from(i == j)).collect::<Vec<_>>());
        (0..self.size).map(column).collect()
    }

    /// The indicators of a combination that is not 0 in at least one row, and in fewer than `least_rows`.
    pub(crate) fn rare_combination(&self, least_rows: f64) -> Option<Vec<usize>> {
        let is_few = |rows: f64| rows > 0.0 && rows < least_rows;
        let count = |a: usize, b: usize| self.counts.get(a, b);
        // Against the constant, this is an indicator's own rows and the rest.
        let mut pairs = (0..self.size).flat_map(|b| (b + 1..self.size).map(move |a| (a, b)));
        let pair = pairs.find(|&(a, b)| {
            let differing = count(a, a) + count(b, b) - 2.0 * count(a, b);
            let agreeing = count(a, a) + count(b, b) + 2.0 * (count(a, b) - count(a, 0) - count(b, 0)) + count(0, 0);
            is_few(differing) || is_few(agreeing)
        });
        if let Some((a, b)) = pair {
            return Some(vec![a, b]);
        }
        // What the others leave unexplained of an indicator is near such a combination, if it is part of one.
        self.inverse().iter().enumerate().filter(|(j, column)| column[*j] > 0.0).find_map(|(j, column)| {
            let whole: Vec<f64> = column.iter().map(|entry| (entry / column[j]).round()).collect();
            let parts: Vec<usize> = (0..self.size).filter(|&i| whole[i] != 0.0).collect();
            let squares: f64 = parts
                .iter()
                .flat_map(|&a| parts.iter().map(move |&b| (a, b)))
                .map(|(a, b)| whole[a] * whole[b] * count(a, b))
                .sum();
            is_few(squares).then_some(parts)
        })
    }
}

/// If the row has the leverage 1, the indicators of the combination that is 0 in all others. `inverse` is of all rows.
pub(crate) fn singles_out(inverse: &[Vec<f64>], ones: &[Lit]) -> Option<Vec<usize>> {
    const ROUNDING: f64 = 1e-6;
    let weight = |i: usize| ones.iter().map(|lit| lit.value * inverse[lit.place][i]).sum::<f64>();
    let leverage: f64 = ones.iter().map(|lit| lit.value * weight(lit.place)).sum();
    (leverage > 1.0 - ROUNDING).then(|| (0..inverse.len()).filter(|&i| weight(i).abs() > ROUNDING).collect())
}

/// (Σv)²/Σv², the number of equal rows that would give a sum weighted by v its precision. It takes each ln v.
pub(crate) fn effective_rows(logarithms: impl Iterator<Item = f64> + Clone) -> f64 {
    let greatest = logarithms.clone().fold(f64::NEG_INFINITY, f64::max);
    let weights = logarithms.map(|logarithm| libm::exp(logarithm - greatest));
    let sum: f64 = weights.clone().sum();
    sum * sum / weights.map(|weight| weight * weight).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Indicators 1 to 4 are the bits of the row's number, and 5 is `last`.
    fn table(last: impl Fn(usize) -> bool) -> (Vec<Vec<Lit>>, JointCounts) {
        let row = |row: usize| {
            (0..6)
                .filter(|&place| place == 0 || if place == 5 { last(row) } else { row >> (place - 1) & 1 == 1 })
                .map(Lit::one)
                .collect()
        };
        let rows: Vec<Vec<Lit>> = (0..160).filter(|row| row & 3 != 3).map(row).collect();
        let counts = JointCounts::of(&rows, 6);
        (rows, counts)
    }

    #[test]
    fn a_combination_of_three_that_holds_in_all_but_few_rows_is_found() {
        // Indicators 1 and 2 exclude each other, so "either" is their sum.
        let either_or = |odd: &'static [usize]| table(move |row| (row & 3 != 0) != odd.contains(&row));
        for (odd, is_rare) in [(&[][..], false), (&[8], true), (&[8, 21], true), (&[8, 21, 70], false)] {
            let (rows, counts) = either_or(odd);
            assert_eq!(counts.rare_combination(3.0), is_rare.then(|| vec![1, 2, 5]), "{odd:?}");
            let inverse = counts.inverse();
            let alone: Vec<Vec<usize>> = rows.iter().filter_map(|ones| singles_out(&inverse, ones)).collect();
            assert_eq!(alone, vec![vec![1, 2, 5]; usize::from(odd.len() == 1)], "{odd:?}");
        }
        assert_eq!(table(|row| row % 5 == 0).1.rare_combination(10.0), None);
    }
}
