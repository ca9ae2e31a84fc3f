use crate::base::error::Result;
use crate::base::limits;

/// How much of the run this process holds, for telling whether it fits in memory.
#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    pub(crate) nodes: usize,
    /// Copies of neighbours' vectors.
    pub(crate) copies: usize,
}

impl Footprint {
    pub(super) fn check_hessians(self, dimension: usize) -> Result<()> {
        let bytes = 4.0 * (dimension * dimension) as f64 * (2 * self.nodes + 8) as f64;
        limits::fits_in_memory(bytes, || {
            format!("the Hessians of {} node(s), which --algorithm lbfgs does without,", self.nodes)
        })
    }

    pub(super) fn check(self, dimension: usize) -> Result<()> {
        let bytes = 8.0 * dimension as f64 * (5 * self.nodes + self.copies + 20) as f64;
        limits::fits_in_memory(bytes, || format!("{} node(s) with {dimension} weights each", self.nodes))
    }
}
