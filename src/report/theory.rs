//! Theorem 1 and Remark 1 of Bijral, Sarwate and Srebro, "Data-Dependent Bounds on Network Gradient Descent".

use crate::algorithm::Plan;
use crate::base::spelling::named;
use crate::objective::Loss;
use crate::settings::{Average, Batch, Schedule, Step};
use serde::{Deserialize, Serialize};

named! {
    /// What the bound says of adding nodes: Remark 1's three cases.
    Regime {
        /// m ≤ ρ^(−2/3): more nodes improve the bound.
        Gain = "gain",
        /// Up to m = 1/ρ²: more nodes cost nothing.
        Neutral = "neutral",
        /// Beyond: the bound grows like √(mρ²).
        Penalty = "penalty",
    }
}

/// The theorem's upper bound on a node's expected gap, for one data set, graph and penalty.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Theory {
    /// m.
    pub nodes: usize,
    /// The greatest eigenvalue of XᵀX/N with rows at unit norm.
    pub rho2: f64,
    /// The mixing matrix's second largest eigenvalue by magnitude.
    pub lambda2: f64,
    /// The second eigenvalue of E\[PᵀP\] over the rounds that communicate: λ₂² unless `--gossip` varies the edges.
    #[serde(default)]
    pub expected_lambda2: f64,
    /// μ.
    pub l2: f64,
    /// The bound on a row's gradient: the greatest ‖x‖.
    pub lipschitz: f64,
    /// Where the node count falls.
    pub regime: Regime,
    /// T.
    pub rounds: u64,
    /// The bound after T rounds, for the losses that it covers.
    pub bound: Option<f64>,
    /// Whether the theorem's conditions on the data, the loss and T hold.
    pub conditions_hold: bool,
    /// Those that do not.
    pub unmet: Vec<String>,
    /// Whether the job is the paper's method, which the bound is for.
    pub papers_method: bool,
}

impl Regime {
    /// The greatest node counts of the first two regimes.
    pub(crate) fn limits(rho2: f64) -> [f64; 2] {
        [1.0 / rho2.cbrt(), 1.0 / rho2]
    }
}

impl Theory {
    pub(crate) fn new(plan: &Plan, rho2: f64, lambda2: f64, rounds: u64) -> Self {
        let stats = &plan.stats;
        let m = stats.nodes as f64;
        let t = rounds as f64;
        let l2 = plan.penalty.l2;
        let [gain, neutral] = Regime::limits(rho2);
        let regime = if m <= gain {
            Regime::Gain
        } else if m <= neutral {
            Regime::Neutral
        } else {
            Regime::Penalty
        };
        let has_bounded_slope = |loss: Loss| loss.is_convex() && !loss.description().is_steep;
        let covered = plan.loss.is_some_and(has_bounded_slope) && stats.dimension == stats.width;
        let least_rows = 4.0 / (3.0 * rho2) * (stats.width as f64).ln();
        let mixing_time = 1.6f64.powf(0.25) * (m / rho2.sqrt()).sqrt() / -lambda2.ln();
        let least_ratio = least_rows.max(mixing_time);
        let least_rounds = -std::f64::consts::E * lambda2.ln();
        let conditions = [
            (covered, "the loss must be hinge or logistic, of two classes".to_owned()),
            (l2 > 0.0, "l2 must be above 0".into()),
            (stats.max_squared_norm <= 1.0 + 1e-9, "rows must have norm at most 1 (--scale unit-rows)".into()),
            (stats.nodes > 1, "there must be more than one node".into()),
            (!stats.unlike_shards, "the rows must be split at random".into()),
            (
                stats.rows as f64 / m > least_rows,
                format!("each node needs more than {least_rows:.0} rows (equation 4)"),
            ),
            // With λ₂ = 0 the paper's logarithm is infinite, though such a graph mixes at once.
            (
                lambda2 == 0.0 || t > least_rounds,
                format!("there must be more than {least_rounds:.0} rounds (equation 5)"),
            ),
            (
                t > 1.0 && t / t.ln() > least_ratio,
                format!("rounds/ln(rounds) must be above {least_ratio:.0} (equation 6)"),
            ),
        ];
        let unmet: Vec<String> = conditions.into_iter().filter(|(holds, _)| !holds).map(|(_, text)| text).collect();
        let papers_method = plan.step_rule == Step::Inverse
            && plan.average == Average::Uniform
            && plan.schedule == Schedule::Always
            && plan.batch == Batch::Rows(1)
            && plan.compress.is_none()
            && plan.link_failure.is_none()
            && plan.partners.is_none();
        let mut theory = Self {
            nodes: stats.nodes,
            rho2,
            lambda2,
            expected_lambda2: plan
                .partners
                .as_ref()
                .and_then(|partners| partners.expected_lambda2())
                .unwrap_or(lambda2 * lambda2),
            l2,
            lipschitz: stats.max_squared_norm.sqrt(),
            regime,
            rounds,
            bound: None,
            conditions_hold: unmet.is_empty(),
            unmet,
            papers_method,
        };
        theory.bound = Some(theory.bound_at(rounds)).filter(|bound| covered && bound.is_finite() && rounds > 1);
        theory
    }

    /// Equation 7: (1/m + 100·√(mρ²)·ln T/(1 − √λ₂))·(L²/μ)·ln T/T.
    pub fn bound_at(&self, rounds: u64) -> f64 {
        let m = self.nodes as f64;
        let t = rounds as f64;
        let network = 100.0 * (m * self.rho2).sqrt() * t.ln() / (1.0 - self.lambda2.sqrt());
        (1.0 / m + network) * self.lipschitz * self.lipschitz / self.l2 * t.ln() / t
    }
}
