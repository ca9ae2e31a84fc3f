//! Edge weights with a small λ₂: the problem of Boyd, Diaconis and Xiao, "Fastest mixing Markov chain on a graph".

use super::Mixing;
use nalgebra::DMatrix;

/// Above this, a full eigendecomposition a step costs too much, and the starts are only rescaled.
const DENSE_NODES: usize = 256;

/// The best of `starts` and of what can be made from them.
pub(super) fn optimize(starts: [Mixing; 2]) -> Mixing {
    let [first, second] = starts.map(|start| better(rescaled(&start), start));
    let start = better(second, first);
    if (3..=DENSE_NODES).contains(&start.len()) { better(descend(&start), start) } else { start }
}

fn better(candidate: Mixing, known: Mixing) -> Mixing {
    if candidate.lambda2() < known.lambda2() { candidate } else { known }
}

/// Scales all weights by the factor that balances the two ends of the spectrum.
fn rescaled(start: &Mixing) -> Mixing {
    let ends = start.spectrum();
    let factor = 2.0 / (2.0 - ends.least - ends.greatest);
    feasible(&start.reweighted(|a, b| factor * start.weight(a, b)))
}

/// Shrinks edges until no node gives away more than it has.
fn feasible(mixing: &Mixing) -> Mixing {
    let load: Vec<f64> = (0..mixing.len()).map(|node| mixing.weights(node).iter().sum::<f64>().max(1.0)).collect();
    mixing.reweighted(|a, b| mixing.weight(a, b) / load[a].max(load[b]))
}

/// The nearest weights that are not negative and sum to at most 1 at each node, by ascent on one price a node.
fn project(wanted: &Mixing) -> Mixing {
    let mut price = vec![0.0; wanted.len()];
    for _ in 0..30 {
        for a in 0..wanted.len() {
            let kept =
                wanted.neighbours(a).iter().zip(wanted.weights(a)).map(|(&b, weight)| weight - price[a] - price[b]);
            let (sum, count) = kept.filter(|&weight| weight > 0.0).fold((0.0, 0.0), |(s, n), w| (s + w, n + 1.0));
            price[a] = f64::max(0.0, price[a] + (sum - 1.0) / f64::max(count, 1.0));
        }
    }
    feasible(&wanted.reweighted(|a, b| (wanted.weight(a, b) - (price[a] + price[b])).max(0.0)))
}

/// Projected gradient descent on a soft maximum of the eigenvalues' magnitudes that sharpens as it goes.
fn descend(start: &Mixing) -> Mixing {
    let nodes = start.len();
    let steps = (1_000_000_000 / (nodes * nodes * nodes)).clamp(60, 400);
    let length = (0..nodes).flat_map(|node| start.weights(node)).map(|weight| weight * weight).sum::<f64>().sqrt();
    let mut current = start.clone();
    let mut best = start.clone();
    let mut best_lambda = f64::INFINITY;
    for step in 0..steps {
        let mut p = DMatrix::<f64>::identity(nodes, nodes).add_scalar(-1.0 / nodes as f64);
        for a in 0..nodes {
            for (&b, &weight) in current.neighbours(a).iter().zip(current.weights(a)) {
                p[(a, b)] += weight;
                p[(a, a)] -= weight;
            }
        }
        let Some(eigen) = p.try_symmetric_eigen(f64::EPSILON, 100 * nodes) else { break };
        let lambda = eigen.eigenvalues.amax();
        if lambda < best_lambda {
            best = current.clone();
            best_lambda = lambda;
        }
        let cooling = libm::pow(0.01, step as f64 / steps as f64);
        let softness = 0.3 * (1.0 - lambda).max(1e-6) * cooling;
        let pull = eigen.eigenvalues.map(|value| libm::exp((value.abs() - lambda) / softness).copysign(value));
        let downhill = current.reweighted(|a, b| {
            let stretch = |k: usize| eigen.eigenvectors[(a, k)] - eigen.eigenvectors[(b, k)];
            (0..nodes).filter(|&k| pull[k].abs() > 1e-9).map(|k| pull[k] * (stretch(k) * stretch(k))).sum()
        });
        let norm = (0..nodes).flat_map(|node| downhill.weights(node)).map(|slope| slope * slope).sum::<f64>().sqrt();
        if norm < 1e-12 {
            break;
        }
        let rate = 0.1 * length * cooling / norm;
        current = project(&current.reweighted(|a, b| current.weight(a, b) + rate * downhill.weight(a, b)));
    }
    best
}
