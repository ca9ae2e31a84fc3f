//! `cut`: a number as the interval that it lies in.

use super::syntax::spelled;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Bins {
    /// Two or more, rising.
    pub(super) breaks: Vec<f64>,
    /// Intervals are closed on the right, and otherwise on the left.
    pub(super) right: bool,
    /// The outermost end that would be open is closed too.
    pub(super) include_lowest: bool,
    pub(super) labels: Option<Vec<String>>,
}

impl Bins {
    pub(crate) fn names(&self) -> Vec<String> {
        let last = self.breaks.len() - 2;
        let name = |(bin, ends): (usize, &[f64])| {
            let opening = if !self.right || self.include_lowest && bin == 0 { '[' } else { '(' };
            let closing = if self.right || self.include_lowest && bin == last { ']' } else { ')' };
            format!("{opening}{},{}{closing}", spelled(ends[0]), spelled(ends[1]))
        };
        self.labels.clone().unwrap_or_else(|| self.breaks.windows(2).enumerate().map(name).collect())
    }

    /// None outside them all.
    pub(super) fn of(&self, number: f64) -> Option<usize> {
        let last = self.breaks.len() - 1;
        let (outermost, its_bin) = if self.right { (self.breaks[0], 0) } else { (self.breaks[last], last - 1) };
        if self.include_lowest && number == outermost {
            return Some(its_bin);
        }
        let passed = self.breaks.partition_point(|&end| if self.right { end < number } else { end <= number });
        (1..=last).contains(&passed).then(|| passed - 1)
    }
}
