/// One node's term of an objective of your own. The network minimizes the sum of all nodes' terms, plus
/// any `l2` and `l1` penalty, from 0 or from its [`start`](Self::start).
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

    /// Where to start, if not at 0. All nodes must give the same.
    fn start(&self) -> Option<Vec<f64>> {
        None
    }
}
