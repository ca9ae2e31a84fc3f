//! What the guards of `--secure` ask about the parts of expressions.

/// A part is a spike if its greatest rows exceed all others by this factor.
const SPIKE: f64 = 100.0;

/// Each part's value in every row. All sites have the same parts, in the same order. NaN is a missing value.
#[derive(Clone, Debug, Default)]
pub(crate) struct Probes {
    /// The results of arithmetic.
    pub(crate) numbers: Vec<Vec<f64>>,
    /// Those of comparisons and logic, as 0 and 1.
    pub(crate) conditions: Vec<Vec<f64>>,
    /// The factors of products, which switch rows on and off. One that is not all 0 and 1 here is missing in every row.
    pub(crate) switches: Vec<Vec<f64>>,
}

impl Probes {
    pub(super) fn parts_mut(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        self.numbers.iter_mut().chain(&mut self.conditions).chain(&mut self.switches)
    }

    /// Of the rows that `are_counted`: those in which each part is not 0, and then those in which each condition fails.
    pub(crate) fn counts(&self, are_counted: &dyn Fn(usize) -> bool) -> Vec<f64> {
        let rows = |values: &Vec<f64>, test: fn(f64) -> bool| {
            (0..values.len()).filter(|&row| test(values[row]) && are_counted(row)).count() as f64
        };
        let marked = self.numbers.iter().chain(&self.conditions).map(|values| rows(values, |value| value.abs() > 0.0));
        marked.chain(self.conditions.iter().map(|values| rows(values, |value| value == 0.0))).collect()
    }

    /// Whether fewer than `least_rows` dwarf the others in some part. Where the others are all equal, counts tell.
    pub(crate) fn has_spike(&self, least_rows: usize) -> bool {
        self.numbers.iter().any(|values| {
            let mut known: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
            if known.len() <= 2 * least_rows {
                return false;
            }
            let middle = known.len() / 2;
            let median = *known.select_nth_unstable_by(middle, f64::total_cmp).1;
            known.iter_mut().for_each(|value| *value = (*value - median).abs());
            let (greatest, &mut next, _) = known.select_nth_unstable_by(least_rows - 1, |a, b| b.total_cmp(a));
            next > 0.0 && greatest.iter().any(|&distance| distance > SPIKE * next)
        })
    }
}
