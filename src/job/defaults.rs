//! The defaults that one setting brings for others: a formula's, and the method that `--secure` or `--robust` needs.

use crate::algorithm::{Family, method};
use crate::base::error::{Result, ensure};
use crate::data::formula::{Formula, Response};
use crate::objective::{Labels, Loss};
use crate::settings::{Algorithm, Key, Settings};

/// What a formula says itself.
const SAID_BY_FORMULA: [Key; 6] = [Key::Label, Key::Columns, Key::Offset, Key::Exposure, Key::OneVsRest, Key::Features];

pub(super) fn filled_in(given: &Settings, formula: Option<&Formula>) -> Result<Settings> {
    let mut settings = given.clone();
    settings.loss = loss_for(given.loss, formula.map(|formula| &formula.response))?;
    let wants_errors =
        given.robust == Some(true) || given.cluster.is_some() || settings.loss.is_some_and(Loss::is_for_newton_alone);
    let wants_table = formula.is_some() || wants_errors;
    if given.algorithm.is_none() {
        settings.algorithm =
            wants_table.then_some(Algorithm::Newton).or((given.secure == Some(true)).then_some(Algorithm::Auto));
    }
    let is_over_tree = settings.algorithm.is_some_and(|algorithm| method(algorithm).family == Family::Tree);
    if wants_table
        && is_over_tree
        && (formula.is_some() || given.algorithm.is_none() || settings.loss.is_some_and(Loss::is_for_newton_alone))
    {
        settings.l2 = given.l2.or(Some(0.0));
    }
    if let Some(formula) = formula {
        if let Some(key) = given.keys().into_iter().find(|key| SAID_BY_FORMULA.contains(key)) {
            return Err(crate::Error::Input(format!("{key} cannot go with --formula, which says that itself")));
        }
        ensure!(
            given.intercept.is_none_or(|intercept| intercept == formula.has_intercept),
            "--intercept contradicts --formula; write `0 +` in it for a model with none"
        );
        settings.intercept = Some(formula.has_intercept);
        settings.drop_incomplete = given.drop_incomplete.or(Some(true));
    }
    check_loss(&settings)?;
    Ok(settings)
}

/// `Surv()` and `cbind()` each have their loss. Without the latter, `binomial` is `logistic`.
fn loss_for(given: Option<Loss>, response: Option<&Response>) -> Result<Option<Loss>> {
    Ok(match response {
        Some(Response::Survival { .. }) => {
            ensure!(given.is_none_or(|loss| loss == Loss::Cox), "Surv() is fitted by Cox's model; leave --loss out");
            Some(Loss::Cox)
        }
        Some(Response::Counts { .. }) => {
            ensure!(
                matches!(given, None | Some(Loss::Logistic | Loss::Binomial)),
                "cbind() is fitted by the binomial loss; leave --loss out"
            );
            Some(Loss::Binomial)
        }
        Some(Response::Plain(_)) | None => {
            ensure!(given != Some(Loss::Cox), "--loss cox needs a --formula such as 'Surv(time, event) ~ age + sex'");
            ensure!(
                !response.is_some_and(Response::is_factor)
                    || given.is_none_or(|loss| loss == Loss::Binomial || loss.description().labels.are_classes()),
                "factor() makes classes of the response, and this --loss is for numbers"
            );
            given.map(|loss| if loss == Loss::Binomial { Loss::Logistic } else { loss })
        }
    })
}

fn check_loss(settings: &Settings) -> Result<()> {
    let Some(loss) = settings.loss else { return Ok(()) };
    let is_newton = matches!(settings.algorithm, Some(Algorithm::Newton | Algorithm::Auto));
    let is_unpenalized = settings.l2 == Some(0.0) && settings.l1.is_none_or(|l1| l1 == 0.0);
    let labels = loss.description().labels;
    ensure!(!loss.is_for_newton_alone() || is_newton, "{loss} is fitted by --algorithm newton alone");
    ensure!(
        !loss.is_for_newton_alone() || is_unpenalized || labels == Labels::Events,
        "{loss} is for a fit with standard errors, and takes no --l2 or --l1; with a penalty use poisson"
    );
    ensure!(
        labels != Labels::Events || settings.row_weights.is_none(),
        "Efron's rule for ties counts rows, so Cox's model takes no --row-weights; repeat the rows, or pass --probability-weights"
    );
    ensure!(
        labels != Labels::Shares || settings.row_weights.is_none() && settings.probability_weights.is_none(),
        "cbind() weighs each row by its trials, and takes no other weights"
    );
    Ok(())
}
