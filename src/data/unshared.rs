//! What a site knows of each row that no sum in set-up touches.

use super::probes::Probes;

/// Each list is empty, or has a value for each row. NaN is a missing one.
#[derive(Clone, Debug, Default)]
pub(crate) struct Unshared {
    /// A row is at risk after its start, and up to its stop.
    pub(crate) starts: Vec<f64>,
    pub(crate) stops: Vec<f64>,
    /// Rows with the same number belong together.
    pub(crate) strata: Vec<f64>,
    pub(crate) clusters: Vec<f64>,
    /// Empty without `--secure`.
    pub(crate) probes: Probes,
}

impl Unshared {
    pub(super) fn is_complete(&self, row: usize) -> bool {
        [&self.starts, &self.stops, &self.strata, &self.clusters]
            .iter()
            .all(|values| values.get(row).is_none_or(|value| !value.is_nan()))
    }

    pub(super) fn keep_rows(&mut self, kept: &[usize]) {
        let lists = [&mut self.starts, &mut self.stops, &mut self.strata, &mut self.clusters];
        for values in lists.into_iter().chain(self.probes.parts_mut()) {
            *values = kept.iter().filter_map(|&row| values.get(row).copied()).collect();
        }
    }

    /// The events at which another row is at risk. The others add nothing to Cox's likelihood.
    pub(crate) fn contested_events(&self, has_event: impl Fn(usize) -> bool) -> usize {
        let stratum = |row: usize| self.strata.get(row).copied().unwrap_or(0.0);
        let mut rows: Vec<usize> = (0..self.stops.len()).collect();
        rows.sort_by(|&a, &b| stratum(a).total_cmp(&stratum(b)).then(self.stops[a].total_cmp(&self.stops[b])));
        let in_stratum = |members: &[usize]| {
            let mut starts: Vec<f64> =
                members.iter().map(|&row| self.starts.get(row).copied().unwrap_or(f64::NEG_INFINITY)).collect();
            starts.sort_by(f64::total_cmp);
            let is_contested = |time: f64| {
                let entered = starts.partition_point(|&start| start < time);
                entered > 1 + members.partition_point(|&row| self.stops[row] < time)
            };
            members.iter().filter(|&&row| has_event(row) && is_contested(self.stops[row])).count()
        };
        rows.chunk_by(|&a, &b| stratum(a) == stratum(b)).map(in_stratum).sum()
    }

    /// The rows of each cluster.
    pub(crate) fn rows_by_cluster(&self) -> Vec<Vec<usize>> {
        let mut rows: Vec<usize> = (0..self.clusters.len()).collect();
        rows.sort_by(|&a, &b| self.clusters[a].total_cmp(&self.clusters[b]));
        rows.chunk_by(|&a, &b| self.clusters[a] == self.clusters[b]).map(<[usize]>::to_vec).collect()
    }
}
