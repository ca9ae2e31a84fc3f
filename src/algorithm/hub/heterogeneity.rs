/// How unlike the workers' smoothness constants are, and what LAG is proven to save for it.
///
/// ```
/// // Eight flat workers and a steep one.
/// let spread = peeropt::Heterogeneity::new([1.0; 8].into_iter().chain([1000.0]), 1000.0);
/// assert_eq!(spread.score(0.01), 8.0 / 9.0);
/// assert!(spread.upload_bound(1e-3, 10, 0.1) < 0.2);
/// ```
#[derive(Clone, Debug)]
pub struct Heterogeneity {
    workers: Vec<f64>,
    pooled: f64,
}

impl Heterogeneity {
    /// From each worker's constant Lₘ and the pooled objective's L.
    pub fn new(workers: impl IntoIterator<Item = f64>, pooled: f64) -> Self {
        Self { workers: workers.into_iter().collect(), pooled }
    }

    /// h(γ): the share of workers with (Lₘ/L)² ≤ γ.
    pub fn score(&self, gamma: f64) -> f64 {
        let flat = self.workers.iter().filter(|&own| (own / self.pooled) * (own / self.pooled) <= gamma);
        flat.count() as f64 / self.workers.len() as f64
    }

    /// γ_d = ξ/(d·α²L²M²) of Lemma 4: a worker at or below it uploads at most once in d + 1 rounds.
    pub fn gamma(&self, d: usize, step: f64, threshold: f64) -> f64 {
        let scale = step * self.pooled * self.workers.len() as f64;
        threshold / (d as f64 * scale * scale)
    }

    /// Proposition 5: the most uploads, as a share of one from every worker in every round.
    pub fn upload_bound(&self, step: f64, window: usize, threshold: f64) -> f64 {
        let saving = |d: usize| self.score(self.gamma(d, step, threshold)) / (d as f64 * (d + 1) as f64);
        1.0 - (1..=window).map(saving).sum::<f64>()
    }
}
