//! Fits that are easily got wrong, against R's `glm` and `sandwich`.

use crate::common::Dir;
use crate::regression::{NEWTON, Regression};

fn fit(input: &str) -> Regression {
    Regression::of(&format!("fits/{input}"))
}

/// The terms that the error blames.
fn separating(input: &str) -> String {
    let output = Dir::new().command(&format!("{NEWTON} --data @/../shared/data/fits/{input}")).output().unwrap();
    assert_eq!(output.status.code(), Some(4), "{input}");
    let message = String::from_utf8(output.stderr).unwrap();
    message.split_once("separation: ").unwrap().1.split_once(" predict").unwrap().0.to_owned()
}

#[test]
#[ignore = "needs ../shared/data"]
fn probability_weights_get_sandwich_errors_and_fractional_counts_a_warning() {
    fit("inverse-probability.csv --row-weights w --robust").warns(&["--probability-weights"]);
    fit("precision-weights.csv --row-weights w").warns(&["--probability-weights"]);
    fit("inverse-probability.csv --probability-weights w").has("a", "0.232649119").has_error("a", "0.232103614");
    fit("precision-weights.csv --probability-weights w").has("x", "0.892436349").has_error("x", "0.0851429608");
}

#[test]
#[ignore = "needs ../shared/data"]
fn counts_that_are_not_poissons_are_warned_of() {
    fit("quine.csv --loss poisson")
        .has_fit("pearson_dispersion", "13.17")
        .has_fit("residual_df", "139")
        .warns(&["13.17"]);
    let codes = "lung.csv --label status --columns age,sex --exposure time";
    fit(codes).warns(&["--positive 2"]);
    fit(&format!("{codes} --positive 2")).has("sex", "-0.4809");
    fit("unknown-outcome.csv --label y --positive 1").notes(&["`0` (", "`9` ("]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn separation_is_found_under_any_tolerance_and_names_its_cause() {
    for tolerance in ["1e-8", "1e-3"] {
        assert_eq!(separating(&format!("separated.csv --tolerance {tolerance}")), separating("separated.csv"));
    }
    assert_eq!(separating("separated-reference.csv"), "`g=a`");
    assert_eq!(separating("birthwt.csv --label low"), "`bwt`");
}

#[test]
#[ignore = "needs ../shared/data"]
fn hard_fits_that_have_an_answer_get_it() {
    fit("saturated.csv --exposure t --categorical g").has("g=b", "1.09861229").has_error("g=b", "0.483045888");
    fit("large-counts.csv --loss poisson").has("x", "0.299918252").has_error("x", "0.0000355612");
    // The outlier's row has no curvature, so the error is that of the other rows' fit. R and statsmodels give 0.2140 with
    // it, since they round its variance up to 2⁻⁵², which 99999999² makes count.
    fit("outlier.csv").has("x", "0.942494943").has_error("x", "0.22582473");
    fit("year-squared.csv --label y --scale none").has("year2", "0.005824");
}
