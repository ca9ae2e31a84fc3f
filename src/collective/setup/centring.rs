//! Centring the columns that lie far from 0, such as dates, for the methods over the tree.
//!
//! A free intercept takes up any shift of a column, so the problem stays the same. Left as it is, such a column is so
//! like the intercept's that no sum of doubles tells them apart.

use crate::base::error::Result;
use crate::base::figures::figures;
use crate::collective::Group;
use crate::data::{Scaling, Shard};

/// A column is far from 0 when less than this share of its mean square is variance. Nearly all its entries are then
/// stored already, so centring it costs sparse rows nothing.
const FAR_FROM_ZERO: f64 = 0.01;
/// A smaller share is lost in the rounding of the sums.
const LEAST_SHARE: f64 = 1e-18;

figures! {
    /// By column, with the rows' weights.
    struct Powers {
        sums: Vec<f64>,
        squares: Vec<f64>,
    }
}

pub(super) struct FarColumn {
    feature: usize,
    mean: f64,
    variance_share: f64,
}

/// Among the features that are `measurements`.
pub(super) async fn find(
    group: &mut Group<'_>,
    shards: &[Shard],
    measurements: &[bool],
    total_weight: f64,
) -> Result<Vec<FarColumn>> {
    let own = |shard: &Shard| Powers {
        sums: shard.fold_columns(|sum, value, weight| sum + weight * value),
        squares: shard.fold_columns(|sum, value, weight| sum + weight * value * value),
    };
    let Powers { sums, squares } = group.sum(shards, own).await?;
    let column = |feature: usize| {
        let mean = sums[feature] / total_weight;
        let variance_share = 1.0 - mean * sums[feature] / squares[feature];
        FarColumn { feature, mean, variance_share }
    };
    let columns = (0..measurements.len()).filter(|&feature| measurements[feature]).map(column);
    Ok(columns.filter(|column| column.variance_share < FAR_FROM_ZERO).collect())
}

pub(super) fn centre(columns: &[FarColumn], features: usize, scaling: &mut Scaling) {
    if columns.is_empty() {
        return;
    }
    scaling.factor.resize(features, 1.0);
    scaling.shift.resize(features, 0.0);
    for column in columns {
        scaling.shift[column.feature] = column.mean;
    }
}

/// What is left of the columns that cannot be centred, if there are any.
pub(super) fn least_variance_share(columns: &[FarColumn]) -> Option<f64> {
    let share = |column: &FarColumn| if column.variance_share < 1e-13 { LEAST_SHARE } else { column.variance_share };
    columns.iter().map(share).reduce(f64::min)
}
