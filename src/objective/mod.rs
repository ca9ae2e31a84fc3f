//! What is minimized: J(w) = Σᵢ shareᵢ(w) + (l2/2)·‖w‖² + l1·‖w‖₁.

mod loss;
mod pooled;
mod reference;
mod share;

pub use loss::Loss;
pub(crate) use loss::{RowLoss, probabilities};
pub(crate) use pooled::Pooled;
pub(crate) use share::{Rows, Share};

use crate::kernel::{norm_l1, norm_squared, shrink};

/// One node's term of an objective of your own. The network minimizes the sum of all nodes' terms, plus
/// any `l2` and `l1` penalty, starting from 0.
///
/// For the same bits everywhere, it must be a pure function that rounds alike on every machine.
///
/// ```
/// use peeropt::{Algorithm, Objective, Settings, Simulation, Topology};
///
/// /// ½(w − a)², so that the sum is least at the mean of the nodes' values.
/// struct Pull(f64);
///
/// impl Objective for Pull {
///     fn dimension(&self) -> usize { 1 }
///     fn smoothness(&self) -> f64 { 1.0 }
///     fn evaluate(&self, w: &[f64], gradient: &mut [f64]) -> f64 {
///         gradient[0] = w[0] - self.0;
///         0.5 * gradient[0] * gradient[0]
///     }
/// }
///
/// let mut settings = Settings::default();
/// settings.algorithm = Some(Algorithm::ExactDiffusion);
/// let ring = Topology::open("ring:3", &Default::default())?;
/// let run = Simulation::new(&ring, &settings).minimize([Pull(1.0), Pull(2.0), Pull(6.0)])?;
/// assert!((run.model.weights()[0] - 3.0).abs() < 1e-4);
/// # Ok::<(), peeropt::Error>(())
/// ```
pub trait Objective: Send + Sync {
    /// The length of w, the same on every node.
    fn dimension(&self) -> usize;

    /// Returns the term's value at `w`, and puts its gradient into `gradient`, which comes zeroed.
    fn evaluate(&self, w: &[f64], gradient: &mut [f64]) -> f64;

    /// An upper bound on how fast the gradient changes (its Lipschitz constant). Default steps come from it.
    fn smoothness(&self) -> f64;
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Penalty {
    pub(crate) l2: f64,
    pub(crate) l1: f64,
}

impl Penalty {
    pub(crate) fn value(self, w: &[f64]) -> f64 {
        0.5 * self.l2 * norm_squared(w) + self.l1 * norm_l1(w)
    }

    /// The slope of least magnitude along one coordinate, given that of J without its l1 term.
    pub(crate) fn least_slope(self, smooth: f64, w: f64) -> f64 {
        if w == 0.0 { shrink(smooth, self.l1) } else { smooth + self.l1.copysign(w) }
    }

    /// The norm of J's least subgradient, given the gradient of the shares' sum.
    pub(crate) fn gradient_norm(self, shares: &[f64], w: &[f64]) -> f64 {
        let slopes = shares.iter().zip(w).map(|(slope, &w)| self.least_slope(slope + self.l2 * w, w));
        slopes.map(|slope| slope * slope).sum::<f64>().sqrt()
    }
}
