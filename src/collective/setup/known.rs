//! What the totals of a table's columns say already of the sums that would follow. Each has the bits that its sum would have,
//! and spares a trip.

use super::schema::Agreed;
use crate::data::{Matrix, Scale, Scaling, Shard};
use crate::job::Preparation;
use crate::objective::Constant;

pub(super) fn scaling(agreed: &Agreed, preparation: &Preparation) -> Option<Scaling> {
    let standardizes = preparation.scale == Scale::Standard && preparation.centres && !agreed.has_weights;
    let moments = agreed.moments.as_ref().filter(|_| standardizes)?;
    let share = 1.0 / agreed.rows as f64;
    let (means, variances): (Vec<f64>, Vec<f64>) =
        moments.iter().map(|feature| (feature.mean, feature.squared_deviations * share)).unzip();
    let mut scaling = preparation.unscaled();
    scaling.standardize(&means, &variances, &agreed.schema.input.measurements());
    variances.iter().all(|variance| variance.is_finite()).then_some(scaling)
}

/// What sparse rows would store. Once every number is shifted, that is an entry for each column.
pub(super) fn entries(agreed: &Agreed, scaling: &Scaling) -> Option<f64> {
    let input = &agreed.schema.input;
    let are_all_shifted =
        input.measurements().iter().zip(&scaling.shift).all(|(&is_number, &shift)| !is_number || shift != 0.0);
    are_all_shifted.then(|| agreed.rows as f64 * (input.columns().len() + usize::from(scaling.intercept)) as f64)
}

/// [`Constant::sums`] of all rows, for which one row of each class can stand.
pub(super) fn constant_sums(agreed: &Agreed, constant: Constant) -> Option<Vec<f64>> {
    let Agreed { schema, label_counts, has_weights, .. } = agreed;
    if label_counts.is_empty() || *has_weights || schema.input.has_offset() {
        return None;
    }
    let targets = schema.target.of_classes(label_counts.iter().map(|count| count.class.as_str()))?;
    let weights = label_counts.iter().map(|count| count.rows as f64).collect();
    Some(constant.sums(&Shard { weights, ..Shard::new(Matrix::Dense(Vec::new()), 0, targets) }))
}
