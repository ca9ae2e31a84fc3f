//! Agreeing on the scaling and the starting model, and turning this site's rows into its local objective.

use super::agreement::{Agreement, Encoding, SetUp};
use super::footprint::Footprint;
use super::schema::{self, Agreed};
use crate::algorithm::ProblemStats;
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::collective::TreeReducer;
use crate::data::schema::{Encoded, Finding, Purpose, Remarks};
use crate::data::{RawRows, Scale, Scaling, Schema, Shard};
use crate::job::Preparation;
use crate::kernel::{is_finite, scale};
use crate::objective::Constant;

/// Rows with at least this share of their entries stored are faster dense.
const DENSE_FROM: f64 = 0.3;

/// The agreement still lacks the constants behind default steps.
pub(super) async fn prepare(
    reducer: &mut TreeReducer<'_>,
    raw: Option<RawRows>,
    footprint: Footprint,
    mut stats: ProblemStats,
) -> Result<SetUp> {
    let job = reducer.job;
    let brought_rows = raw.is_some();
    let mut findings = Vec::new();
    let (agreed, site) = schema::agree(reducer, raw, &mut findings).await?;
    let Agreed { schema, rows, dropped_rows, imputed, label_counts, notes, warnings } = agreed;
    let Preparation { loss, scale, intercept, starts_from_constant, constant, settings } =
        job.resolve_data(&schema, rows)?;
    stats.rows = rows;
    stats.width = schema.input.features() + usize::from(intercept);
    stats.dimension = stats.width * schema.target.outputs();
    footprint.check(stats.dimension)?;

    let Encoded { mut shard, notes: own_notes, .. } =
        schema.encode_site(site, Purpose::Training { drop_incomplete: false })?;
    if brought_rows && shard.len() == 0 {
        let text = format!("node {} has no complete row, and adds nothing to the model", job.name(reducer.node));
        findings.push(Finding { text, column: String::new(), strength: 1.0 });
    }
    let rows = rows as f64;
    let mut scaling = Scaling { intercept, constant, ..Scaling::default() };
    agree_on_scaling(reducer, &shard, &schema, scale, rows, &mut scaling).await?;
    let resident = if footprint.nodes > 1 { rows } else { shard.len() as f64 };
    let shifted = scaling.shifted().len();
    limits::fits_in_memory(20.0 * resident * shifted as f64, || {
        format!("--scale standard, which makes {shifted} features dense (--scale max-abs keeps them sparse),")
    })?;
    scaling.apply(&mut shard);

    let constant = Constant { loss, outputs: schema.target.outputs() };
    let mut own = if starts_from_constant { constant.sums(&shard) } else { Vec::new() };
    own.push(shard.entries() as f64);
    let mut sums = reducer.sum(own).await?;
    let entries = sums.pop().unwrap_or_default();
    let baseline = constant.scores(&sums, rows);
    ensure!(is_finite(&baseline), "the labels are so large that their sum overflows");
    stats.row_entries = entries / rows;
    let sharing = if job.hub.is_some() { stats.data_nodes } else { stats.nodes };
    stats.load = reducer.greatest(vec![shard.len() as f64]).await?[0] * sharing as f64 / rows;

    let dense = entries >= DENSE_FROM * rows * stats.width as f64;
    let encoding = Encoding { schema, scaling, loss, dense, baseline, dropped_rows, imputed, label_counts };
    Ok(SetUp {
        objective: encoding.objective(shard, &stats),
        agreement: Agreement { encoding: Some(encoding), settings, stats, notes, warnings, sent: 0 },
        remarks: Remarks { notes: own_notes, findings },
    })
}

async fn agree_on_scaling(
    reducer: &mut TreeReducer<'_>,
    shard: &Shard,
    schema: &Schema,
    choice: Scale,
    rows: f64,
    scaling: &mut Scaling,
) -> Result<()> {
    match choice {
        Scale::None => {}
        Scale::UnitRows => scaling.unit_rows = true,
        Scale::MaxAbs => {
            let largest = shard.fold_columns(|largest, value| largest.max(value.abs()));
            scaling.limit_to_one(&reducer.greatest(largest).await?);
        }
        Scale::Standard => {
            let sums = shard.fold_columns(|sum, value| sum + value);
            let mut means = reducer.sum(sums).await?;
            scale(&mut means, 1.0 / rows);
            let deviations = shard.squared_deviations(&means);
            let mut variances = reducer.sum(deviations).await?;
            scale(&mut variances, 1.0 / rows);
            ensure!(
                is_finite(&variances),
                "the data's values are so large that their squares overflow; use --scale max-abs"
            );
            scaling.standardize(&means, &variances, &schema.input.measurements());
        }
    }
    Ok(())
}
