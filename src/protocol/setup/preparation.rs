//! Agreeing on columns, labels and scaling.

use super::{Encoding, Hosting};
use crate::algorithm::Facts;
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::data::{ColumnSurvey, LabelSurvey, Labels, LevelSurvey, Raw, Scale, Scaling, Schema, Shard, Survey, Target};
use crate::kernel::{is_finite, scale};
use crate::protocol::Team;
use crate::settings::Settings;

/// Rows with at least this share of their entries stored are faster dense.
const DENSE_FROM: f64 = 0.3;
const MOST_NOTES: usize = 12;

/// Returns this node's rows scaled but still sparse, and fills the facts about size.
pub(super) async fn prepare(
    team: &mut Team<'_>,
    raw: Option<Raw>,
    hosting: Hosting,
    facts: &mut Facts,
    notes: &mut Vec<String>,
) -> Result<(Encoding, Settings, Option<Shard>)> {
    let (job, meaning) = (team.job, team.job.settings.meaning());
    let survey = Survey::of(raw.as_ref(), job.name(team.node))?;
    let survey = team.reduce(survey, |own, other| own.merge(other, &meaning)).await?;
    let survey: Survey = team.broadcast(survey).await?;
    let layout = survey.layout(&meaning, notes)?;
    let input = match &layout {
        None => survey.libsvm_input(&meaning, notes)?,
        Some(layout) => {
            let columns = team.all_reduce(layout.survey_columns(raw.as_ref(), &meaning), ColumnSurvey::merge).await?;
            let levels =
                team.all_reduce(layout.survey_levels(raw.as_ref(), &columns, &meaning)?, LevelSurvey::merge).await?;
            layout.input(columns.decide(&levels, layout, notes)?, &meaning)
        }
    };
    let labels = team.all_reduce(LabelSurvey::of(raw.as_ref(), layout.as_ref(), &meaning)?, LabelSurvey::merge).await?;
    let schema = Schema { input, target: labels.decide(job.task(), meaning.positive.as_ref(), notes)? };
    let settings = job.resolve_data(&schema, survey.rows)?;

    let mut scaling = Scaling { intercept: settings.intercept == Some(true), ..Scaling::default() };
    let (rows, width) = (survey.rows as f64, schema.input.features() + usize::from(scaling.intercept));
    (facts.rows, facts.width) = (survey.rows, width);
    facts.dimension = width * schema.target.outputs();
    facts.load =
        survey.largest_shard as f64 * if job.hub.is_some() { facts.holders } else { facts.nodes } as f64 / rows;
    hosting.check(facts.dimension)?;

    let (mut shard, imputed, own_notes) = match raw.map(|raw| schema.encode(raw, Labels::Read)).transpose()? {
        Some(encoded) => (Some(encoded.shard), encoded.imputed, encoded.notes),
        None => (None, 0, Vec::new()),
    };
    agree_on_scaling(team, shard.as_ref(), &schema, settings.scale, rows, &mut scaling).await?;
    let (resident, shifted) = (rows.min((survey.largest_shard * hosting.nodes as u64) as f64), scaling.shifted().len());
    limits::fits_in_memory(20.0 * resident * shifted as f64, || {
        format!("--scale standard, which makes {shifted} features dense (--scale max-abs keeps them sparse),")
    })?;
    shard.iter_mut().for_each(|shard| scaling.apply(shard));

    let entries = shard.as_ref().map_or(0, Shard::entries) as u64;
    let merge = |own: &mut (u64, u64, Vec<String>), (entries, imputed, notes): (u64, u64, Vec<String>)| {
        (own.0, own.1) = (own.0 + entries, own.1 + imputed);
        own.2.extend(notes);
        own.2.truncate(MOST_NOTES);
    };
    let (entries, imputed, site_notes) = team.all_reduce((entries, imputed, own_notes), merge).await?;
    notes.extend(site_notes);
    let dense = entries as f64 >= DENSE_FROM * rows * width as f64;
    facts.row_entries = entries as f64 / rows;
    let label_counts = if schema.target == Target::Number { Vec::new() } else { labels.sorted() };
    let loss = settings.loss.expect("the loss was just resolved");
    Ok((Encoding { schema, scaling, loss, dense, imputed, label_counts }, settings, shard))
}

async fn agree_on_scaling(
    team: &mut Team<'_>,
    shard: Option<&Shard>,
    schema: &Schema,
    choice: Option<Scale>,
    rows: f64,
    scaling: &mut Scaling,
) -> Result<()> {
    let own = |statistic: &(dyn Fn(&Shard) -> Vec<f64> + Sync)| {
        shard.map_or_else(|| vec![0.0; schema.input.features()], statistic)
    };
    match choice {
        None | Some(Scale::None) => {}
        Some(Scale::UnitRows) => scaling.unit_rows = true,
        Some(Scale::MaxAbs) => {
            let largest = own(&|shard| shard.fold_columns(|largest, value| largest.max(value.abs())));
            scaling.limit_to_one(&team.greatest(largest).await?);
        }
        Some(Scale::Standard) => {
            let sums = own(&|shard| shard.fold_columns(|sum, value| sum + value));
            let mut means = team.sum(sums).await?;
            scale(&mut means, 1.0 / rows);
            let deviations = own(&|shard| shard.squared_deviations(&means));
            let mut variances = team.sum(deviations).await?;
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
