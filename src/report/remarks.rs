//! What looks wrong with a result, and what to try.

use super::ending::Ending;
use super::fit::FitSummary;
use crate::algorithm::{Family, Fit};
use crate::base::text::{listed, quoted};
use crate::collective::StopReason;
use crate::job::Job;
use crate::kernel::norm_squared;
use crate::objective::Likelihood;
use crate::settings::Algorithm;

const EXACT: &str =
    "--algorithm auto, accelerated or exact-diffusion reaches the optimum regardless (with a smooth loss)";

pub(super) fn note_on_errors(ending: &Ending) -> Option<String> {
    let plan = ending.plan;
    let could_have = plan.likelihood().is_some() && !(plan.algorithm == Algorithm::Newton && plan.penalty.is_zero());
    could_have.then(|| {
        "coefficients.csv has estimates only; --algorithm newton --l2 0 adds standard errors, tests and intervals"
            .into()
    })
}

pub(super) fn warnings(job: &Job, ending: &Ending, fit: Option<&FitSummary>) -> Vec<String> {
    let plan = ending.plan;
    let figures = &ending.outcome.figures;
    let mut warnings = Vec::new();
    if plan.algorithm == Algorithm::Consensus {
        if plan.stats.unlike_shards {
            warnings.push(format!("the shards are very unlike each other, which slows consensus; {EXACT}"));
        }
        let share = 100.0 * figures.disagreement / norm_squared(&ending.outcome.weights).sqrt();
        if share > 10.0 {
            warnings.push(format!(
                "the nodes ended far apart ({share:.0}% of the model's norm); communicate more, or run longer; {EXACT}"
            ));
        }
    }
    if job.family != Family::Tree && figures.objective > plan.stats.start_objective {
        warnings.push("the objective is above that of the starting model; use a smaller --step, or more rounds".into());
    }
    match (figures.stop, plan.tolerance) {
        (StopReason::Rounds, Some(tolerance)) => warnings.push(format!(
            "the rounds ran out before the gradient's norm was seen below {tolerance:.1e}; raise --rounds or --l2"
        )),
        (StopReason::Rounds, None) if job.family == Family::Tree => {
            warnings.push("the rounds ran out before the optimum was found; raise --rounds or --l2".into())
        }
        (StopReason::Stalled, _) if plan.loss.is_none() => warnings.push(
            "no step lowered the objective, though its gradient is not small: it may be noisy, not smooth, or not finite nearby. The result is no proven minimum".into(),
        ),
        (StopReason::Stalled, _) => warnings.push(format!(
            "the method stopped short of the optimum, so the weights may be wrong. Columns that lie far from 0, differ greatly in size or nearly repeat each other can cause that; use --scale standard{}",
            if plan.algorithm == Algorithm::Newton { ", leave such columns out, or raise --l2" } else { ", or --algorithm newton" }
        )),
        _ => {}
    }
    let are_counts = plan.likelihood() == Some(Likelihood::Poisson)
        && ending.agreement.encoding.as_ref().is_some_and(|encoding| !encoding.has_binary_labels);
    if let Some(ratio) = fit.filter(|fit| are_counts && !fit.robust).and_then(FitSummary::overdispersion) {
        warnings.push(format!(
            "the counts vary more than Poisson's: Pearson's dispersion is {ratio:.2}, so the standard errors are about {:.1} times too small; use --robust, or --loss quasi-poisson or negative-binomial",
            ratio.sqrt()
        ));
    }
    if plan.algorithm == Algorithm::Lbfgs && plan.penalty.is_zero() && plan.can_separate() {
        warnings.push("with no penalty, a feature that predicts some labels perfectly has no finite weight, and only newton can tell".into());
    }
    if !figures.missing.is_empty() {
        let names = listed(figures.missing.iter().filter_map(|&node| job.topology.names().get(node)), 20);
        warnings.push(format!(
            "the model lacks the data of node {names}, lost before the end; the objective is over the other nodes' rows"
        ));
    }
    warnings.extend(ending.fit.into_iter().flat_map(|fit| on_the_table(ending, fit)));
    warnings
}

fn on_the_table(ending: &Ending, fit: &Fit) -> Vec<String> {
    let mut warnings = Vec::new();
    let Some(encoding) = &ending.agreement.encoding else { return warnings };
    let terms = encoding.schema.input.terms();
    let dependent: std::collections::BTreeSet<usize> =
        fit.dependent.iter().map(|place| place % ending.plan.stats.width).collect();
    if !dependent.is_empty() {
        let names = listed(dependent.into_iter().filter_map(|feature| terms.get(feature)).map(|term| quoted(term)), 20);
        warnings.push(format!("{names} is constant or depends on the terms before it, so it has no estimate"));
    }
    if encoding.imputed > 0 {
        warnings.push(format!(
            "{} missing cells were filled in, and the standard errors do not allow for that; --drop-incomplete leaves out their rows",
            encoding.imputed
        ));
    }
    warnings
}
