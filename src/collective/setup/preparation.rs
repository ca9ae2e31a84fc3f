//! Agreeing on the scaling and the starting model, and turning this site's rows into its local objective.

use super::agreement::{Agreement, Encoding, SetUp};
use super::centring;
use super::footprint::Footprint;
use super::schema::{self, Agreed};
use super::{guards, known};
use crate::algorithm::{Family, ProblemStats};
use crate::base::error::{Result, ensure};
use crate::base::figures::figures;
use crate::base::limits;
use crate::base::parallel;
use crate::collective::{Group, Subject};
use crate::data::schema::{Encoded, Finding, Purpose, Remarks, Storage, Survey};
use crate::data::{RawRows, Scale, Scaling, Schema, Shard};
use crate::job::Preparation;
use crate::kernel::{is_finite, scale};
use crate::objective::{Constant, Link};
use std::sync::Arc;

/// Rows with at least this share of their entries stored are faster dense.
const DENSE_FROM: f64 = 0.3;

figures! {
    struct StartingSums {
        /// Empty unless training starts from the best constant model.
        for_constant: Vec<f64>,
        /// What sparse rows would store.
        entries: f64,
    }
}

/// The agreement still lacks the constants behind default steps.
pub(super) async fn prepare(
    group: &mut Group<'_>,
    raws: Vec<Option<RawRows>>,
    survey: Survey,
    footprint: Footprint,
    mut stats: ProblemStats,
) -> Result<SetUp> {
    let job = group.job;
    let brought_rows: Vec<bool> = raws.iter().map(Option::is_some).collect();
    let mut remarks = Remarks::default();
    let (agreed, sites) = schema::agree(group, raws, survey, &mut remarks).await?;
    // Weights change only the penalty's default, which nothing known depends on.
    let unweighted = job.prepare(&agreed.schema, agreed.rows as f64)?;
    let constant = Constant { loss: unweighted.loss, outputs: agreed.schema.target.outputs() };
    let known_scaling = known::scaling(&agreed, &unweighted);
    let known_entries = known_scaling.as_ref().and_then(|scaling| known::entries(&agreed, scaling));
    let known_sums =
        if unweighted.starts_from_constant { known::constant_sums(&agreed, constant) } else { Some(Vec::new()) };

    let Agreed {
        schema,
        rows,
        dropped_rows,
        imputed,
        label_counts,
        deviations,
        has_binary_labels,
        has_weights,
        mut notes,
        mut warnings,
        ..
    } = agreed;
    stats.width = schema.input.features() + usize::from(unweighted.has_intercept());
    stats.dimension = stats.width * schema.target.outputs();
    footprint.check(stats.dimension)?;
    let dense_from = DENSE_FROM * rows as f64 * stats.width as f64;
    let storage =
        if known_entries >= Some(dense_from) && schema.input.features() > 0 { Storage::Dense } else { Storage::Sparse };
    let encode = |_, site| schema.encode_site(site, Purpose::Training { drop_incomplete: false }, storage);
    // By now only an offset or an exposure can be at fault.
    let encoded = match schema.input.has_offset() {
        true => group.discreetly("a cell", sites, encode).await?,
        false => group.privately("a cell", sites, encode)?,
    };
    let keep_notes = |Encoded { shard, notes, .. }| {
        remarks.guesses.notes.extend(notes);
        shard
    };
    let mut shards: Vec<Shard> = encoded.into_iter().map(keep_notes).collect();
    for ((node, _), _) in
        group.nodes().zip(&shards).zip(brought_rows).filter(|((_, shard), brought)| *brought && shard.len() == 0)
    {
        let text = format!("node {} has no row left, and adds nothing to the model", job.name(node));
        remarks.findings.push(Finding { text, column: String::new(), strength: 1.0 });
    }
    remarks.publish(&mut notes, &mut warnings);
    group.about(Subject::Scaling);
    stats.rows = rows;
    if has_weights {
        stats.weight = Some(group.sum(&shards, Shard::total_weight).await?);
    }
    // Probability weights are scaled to a mean of 1, so that only their ratios count.
    let weight_as_read = stats.total_weight();
    let is_sample = schema.input.is_sample();
    if is_sample {
        stats.weight = None;
    }
    let preparation = job.prepare(&schema, stats.total_weight())?;

    let rows = rows as f64;
    let mut scaling = match known_scaling {
        Some(scaling) => scaling,
        None => agree_on_scaling(group, &shards, &schema, &preparation, weight_as_read).await?,
    };
    scaling.row_weight = is_sample.then(|| rows / weight_as_read);
    let is_centred = preparation.scale == Scale::Standard && preparation.centres;
    if job.family == Family::Tree && !is_centred && !scaling.unit_rows {
        let far = centring::find(group, &shards, &schema.input.measurements(), weight_as_read).await?;
        match preparation.starts_from_constant {
            true => centring::centre(&far, schema.input.features(), &mut scaling),
            false => stats.least_variance_share = centring::least_variance_share(&far),
        }
    }
    let resident = shards.iter().map(Shard::len).sum::<usize>() as f64;
    let shifted = scaling.shifted().len();
    let fits = limits::fits_in_memory(20.0 * resident * shifted as f64, || {
        format!("--scale standard, which makes {shifted} features dense (--scale max-abs keeps them sparse),")
    });
    group.privately("its size", &mut shards, |_, shard| fits.clone().map(|()| scaling.apply(shard)))?;

    let settings = preparation.settings(job, &schema);
    let Preparation { loss, starts_from_constant, .. } = preparation;
    let link = loss.description().link;
    guards::check_events(group, &shards).await?;
    if schema.input.has_offset() && link == Link::Log {
        guards::check_offsets(group, &shards, link, 0.0).await?;
    }
    let own = |shard: &Shard| StartingSums {
        for_constant: if starts_from_constant { constant.sums(shard) } else { Vec::new() },
        entries: if known_entries.is_some() { 0.0 } else { shard.sparse_entries() as f64 },
    };
    group.about(Subject::StartingModel);
    let StartingSums { for_constant, entries } = match known_sums.zip(known_entries) {
        Some((for_constant, entries)) => StartingSums { for_constant, entries },
        None => group.sum(&shards, own).await?,
    };
    let entries = known_entries.unwrap_or(entries);
    let mut baseline = constant.scores(&for_constant, stats.total_weight());
    ensure!(
        is_finite(&baseline),
        "no constant model fits: every count is 0, or the labels or offsets are so large that their sum overflows"
    );
    if let [score] = &mut baseline[..]
        && loss.description().refines_constant
        && schema.input.has_offset()
    {
        refine_constant(group, constant, &shards, score).await?;
    }
    if schema.input.has_offset() && link == Link::Logit {
        guards::check_offsets(group, &shards, link, baseline.first().copied().unwrap_or(0.0)).await?;
    }
    stats.row_entries = entries / rows;

    let dense = entries >= dense_from;
    let encoding = Encoding {
        schema,
        scaling,
        loss,
        dense,
        baseline,
        dropped_rows,
        imputed,
        label_counts,
        deviations,
        has_binary_labels,
    };
    Ok(SetUp {
        objectives: parallel::map(shards, |shard| Arc::new(encoding.objective(shard, &stats))),
        agreement: Agreement { encoding: Some(encoding), settings, stats, notes, warnings, sent: 0, keys: None },
    })
}

/// Newton's method in one dimension, with steps that shrink whenever they turn back.
async fn refine_constant(group: &mut Group<'_>, constant: Constant, shards: &[Shard], score: &mut f64) -> Result<()> {
    let mut longest = 2.0;
    let mut last = 0.0;
    for _ in 0..60 {
        let [slope, curvature] = group.sum(shards, |shard| constant.derivatives(shard, *score)).await?;
        let step = -slope / curvature.max(f64::MIN_POSITIVE);
        longest *= if step * last < 0.0 { 0.5 } else { 1.0 };
        last = step.clamp(-longest, longest);
        *score += last;
        if last.abs() < 1e-5 {
            break;
        }
    }
    Ok(())
}

async fn agree_on_scaling(
    group: &mut Group<'_>,
    shards: &[Shard],
    schema: &Schema,
    preparation: &Preparation,
    total_weight: f64,
) -> Result<Scaling> {
    let mut scaling = preparation.unscaled();
    match preparation.scale {
        Scale::None => {}
        Scale::UnitRows => scaling.unit_rows = true,
        Scale::MaxAbs => {
            let largest = |place: usize| shards[place].fold_columns(|largest, value, _| largest.max(value.abs()));
            scaling.limit_to_one(&group.greatest(&largest).await?);
        }
        Scale::Standard => {
            let mut means = vec![0.0; shards[0].width];
            if preparation.centres {
                means = group
                    .sum(shards, |shard: &Shard| shard.fold_columns(|sum, value, weight| sum + weight * value))
                    .await?;
                scale(&mut means, 1.0 / total_weight);
            }
            let mut variances = group.sum(shards, |shard: &Shard| shard.squared_deviations(&means)).await?;
            scale(&mut variances, 1.0 / total_weight);
            ensure!(
                is_finite(&variances),
                "the data's values are so large that their squares overflow; use --scale max-abs"
            );
            scaling.standardize(&means, &variances, &schema.input.measurements());
        }
    }
    Ok(scaling)
}
