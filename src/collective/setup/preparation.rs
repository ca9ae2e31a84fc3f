//! Agreeing on columns, labels and scaling.

use super::{Encoding, Footprint};
use crate::algorithm::ProblemStats;
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::collective::TreeReducer;
use crate::data::{
    ClassCount, ColumnSurvey, LabelSurvey, Labels, LevelSurvey, RawRows, Scale, Scaling, Schema, Shard, Survey, Target,
};
use crate::job::Preparation;
use crate::kernel::{is_finite, scale};
use crate::settings::Settings;

/// Rows with at least this share of their entries stored are faster dense.
const DENSE_FROM: f64 = 0.3;
const MOST_NOTES: usize = 12;

/// Returns this node's rows scaled but still sparse, and fills the facts about size.
pub(super) async fn prepare(
    reducer: &mut TreeReducer<'_>,
    raw: Option<RawRows>,
    footprint: Footprint,
    stats: &mut ProblemStats,
    notes: &mut Vec<String>,
) -> Result<(Encoding, Settings, Option<Shard>)> {
    let job = reducer.job;
    let column_options = job.column_options.clone();
    let survey = Survey::of(raw.as_ref(), job.name(reducer.node))?;
    let survey = reducer.reduce(survey, |own, other| own.merge(other, &column_options)).await?;
    let survey: Survey = reducer.broadcast(survey).await?;
    let layout = survey.layout(&column_options, notes)?;
    let input = match &layout {
        None => survey.libsvm_input(&column_options, notes)?,
        Some(layout) => {
            let columns =
                reducer.all_reduce(layout.survey_columns(raw.as_ref(), &column_options), ColumnSurvey::merge).await?;
            let levels = reducer
                .all_reduce(layout.survey_levels(raw.as_ref(), &columns, &column_options)?, LevelSurvey::merge)
                .await?;
            layout.input(columns.decide(&levels, layout, notes)?, &column_options)
        }
    };
    let labels = reducer
        .all_reduce(LabelSurvey::of(raw.as_ref(), layout.as_ref(), &column_options)?, LabelSurvey::merge)
        .await?;
    let schema = Schema { input, target: labels.decide(job.task(), column_options.positive.as_ref(), notes)? };
    let Preparation { loss, scale, intercept, settings } = job.resolve_data(&schema, survey.rows)?;

    let mut scaling = Scaling { intercept, ..Scaling::default() };
    let rows = survey.rows as f64;
    let width = schema.input.features() + usize::from(scaling.intercept);
    stats.rows = survey.rows;
    stats.width = width;
    stats.dimension = width * schema.target.outputs();
    stats.load =
        survey.largest_shard as f64 * if job.hub.is_some() { stats.data_nodes } else { stats.nodes } as f64 / rows;
    footprint.check(stats.dimension)?;

    let (mut shard, imputed, own_notes) = match raw.map(|raw| schema.encode(raw, Labels::Read)).transpose()? {
        Some(encoded) => (Some(encoded.shard), encoded.imputed, encoded.notes),
        None => (None, 0, Vec::new()),
    };
    agree_on_scaling(reducer, shard.as_ref(), &schema, scale, rows, &mut scaling).await?;
    let resident = rows.min((survey.largest_shard * footprint.nodes as u64) as f64);
    let shifted = scaling.shifted().len();
    limits::fits_in_memory(20.0 * resident * shifted as f64, || {
        format!("--scale standard, which makes {shifted} features dense (--scale max-abs keeps them sparse),")
    })?;
    shard.iter_mut().for_each(|shard| scaling.apply(shard));

    let entries = shard.as_ref().map_or(0, Shard::entries) as u64;
    let merge = |own: &mut (u64, u64, Vec<String>), (entries, imputed, notes): (u64, u64, Vec<String>)| {
        own.0 += entries;
        own.1 += imputed;
        own.2.extend(notes);
        own.2.truncate(MOST_NOTES);
    };
    let (entries, imputed, site_notes) = reducer.all_reduce((entries, imputed, own_notes), merge).await?;
    notes.extend(site_notes);
    let dense = entries as f64 >= DENSE_FROM * rows * width as f64;
    stats.row_entries = entries as f64 / rows;
    let label_counts = if schema.target == Target::Number {
        Vec::new()
    } else {
        labels.sorted().into_iter().map(|(class, rows)| ClassCount { class, rows }).collect()
    };

    Ok((Encoding { schema, scaling, loss, dense, imputed, label_counts }, settings, shard))
}

async fn agree_on_scaling(
    reducer: &mut TreeReducer<'_>,
    shard: Option<&Shard>,
    schema: &Schema,
    choice: Scale,
    rows: f64,
    scaling: &mut Scaling,
) -> Result<()> {
    let own = |statistic: &(dyn Fn(&Shard) -> Vec<f64> + Sync)| {
        shard.map_or_else(|| vec![0.0; schema.input.features()], statistic)
    };
    match choice {
        Scale::None => {}
        Scale::UnitRows => scaling.unit_rows = true,
        Scale::MaxAbs => {
            let largest = own(&|shard| shard.fold_columns(|largest, value| largest.max(value.abs())));
            scaling.limit_to_one(&reducer.greatest(largest).await?);
        }
        Scale::Standard => {
            let sums = own(&|shard| shard.fold_columns(|sum, value| sum + value));
            let mut means = reducer.sum(sums).await?;
            scale(&mut means, 1.0 / rows);
            let deviations = own(&|shard| shard.squared_deviations(&means));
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
