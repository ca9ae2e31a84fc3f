//! Each column's totals over the rows that are trained on: its mean and spread, or its categories and their rows.

use super::columns::{self, ReadColumn};
use super::guards;
use crate::base::error::{Result, ensure};
use crate::base::figures::{self, Figures, Visitor};
use crate::base::limits;
use crate::base::text::{listed, quoted};
use crate::collective::refusal::{Objection, SiteCheck, refused_for};
use crate::collective::{Group, Subject};
use crate::data::Column;
use crate::data::schema::{
    Finding, Habits, Kinds, Levels, Moments, Reading, SiteRows, Spellings, WeightedFill, commonest,
};
use crate::secure::Precision;

pub(super) struct ColumnTotals {
    pub(super) kinds: Kinds,
    pub(super) moments: Moments,
    /// Under `--secure`, of the group's own sites alone.
    pub(super) habits: Habits,
    /// Of categories or classes, and otherwise empty.
    pub(super) levels: Levels,
    pub(super) spread: Spread,
}

/// How a column's values are distributed.
pub(super) enum Spread {
    Numbers {
        squared_deviations: f64,
    },
    Levels {
        /// The sites that have every level. It only feeds a warning, and so is not summed under `--secure`.
        complete_sites: Option<f64>,
        rows: Vec<f64>,
    },
}

impl Figures for Spread {
    fn visit(&mut self, visitor: Visitor) {
        match self {
            Self::Numbers { squared_deviations } => squared_deviations.visit(visitor),
            Self::Levels { complete_sites, rows } => {
                complete_sites.visit(visitor);
                rows.visit(visitor);
            }
        }
    }
}

impl ColumnTotals {
    /// The rows of each of its levels.
    pub(super) fn level_rows(&self) -> &[f64] {
        match &self.spread {
            Spread::Numbers { .. } => &[],
            Spread::Levels { rows, .. } => rows,
        }
    }

    /// Whether it holds one number, to within the rounding of its mean.
    pub(super) fn is_constant(&self) -> bool {
        matches!(self.spread, Spread::Numbers { .. }) && self.deviations()[0] <= 1e-14 * self.moments.mean().abs()
    }

    /// Removes the levels that no row has, and returns them in quotes.
    fn take_empty_levels(&mut self) -> Vec<String> {
        let Spread::Levels { rows, .. } = &mut self.spread else { return Vec::new() };
        let mut counts = rows.iter();
        let empty =
            self.levels.names.extract_if(.., |_| counts.next() == Some(&0.0)).map(|name| quoted(&name)).collect();
        rows.retain(|&rows| rows > 0.0);
        empty
    }

    pub(super) fn column(&self, name: &str) -> Column {
        let name = name.to_owned();
        match commonest(self.level_rows()) {
            Some(commonest) => Column::Category { name, levels: self.levels.names.clone(), fill: commonest },
            None => Column::Number { name, fill: self.moments.mean() },
        }
    }

    /// Each of its features' standard deviation; for a category, 1.
    pub(super) fn deviations(&self) -> Vec<f64> {
        match &self.spread {
            Spread::Numbers { squared_deviations } => {
                vec![(squared_deviations / (self.moments.present() - 1.0).max(1.0)).sqrt()]
            }
            Spread::Levels { rows, .. } => vec![1.0; rows.len().max(1)],
        }
    }

    /// What one site finds odd in its own cells beside these.
    pub(super) fn compare(&self, site: &SiteRows, column: usize, node: &str) -> Option<Finding> {
        match self.spread {
            Spread::Levels { complete_sites, ref rows } => {
                site.compare_levels(column, node, &self.levels.names, rows, complete_sites)
            }
            Spread::Numbers { squared_deviations } => {
                site.compare_numbers(column, node, &self.kinds, &self.moments, squared_deviations)
            }
        }
    }
}

/// The mean, rounded as standardizing rounds it.
fn centre(moments: &Moments) -> f64 {
    moments.sum * (1.0 / moments.present().max(1.0))
}

/// Zeros for a category's indicator.
#[derive(Clone, Copy, Default)]
pub(super) struct FeatureMoments {
    pub(super) mean: f64,
    pub(super) squared_deviations: f64,
}

/// Of the features that these columns make. None if a number is missing, since the one that fills it in would count too.
pub(super) fn feature_moments(columns: &[ColumnTotals]) -> Option<Vec<FeatureMoments>> {
    let of_column = |totals: &ColumnTotals| match totals.spread {
        Spread::Numbers { squared_deviations } => (totals.moments.missing == 0.0)
            .then(|| vec![FeatureMoments { mean: centre(&totals.moments), squared_deviations }]),
        Spread::Levels { ref rows, .. } => (!rows.is_empty()).then(|| vec![FeatureMoments::default(); rows.len()]),
    };
    columns.iter().map(of_column).collect::<Option<Vec<_>>>().map(|features| features.concat())
}

figures::figures! {
    struct ColumnSums {
        moments: Vec<Moments>,
        habits: Option<Vec<Habits>>,
    }
}

pub(super) async fn agree(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    read: &[ReadColumn],
    notes: &mut Vec<String>,
) -> Result<Vec<ColumnTotals>> {
    let is_open = group.job.secure().is_none();
    let own = |site: &SiteRows| ColumnSums { moments: site.moments(), habits: is_open.then(|| site.habits()) };
    let sums = group.about(Subject::ColumnSums).begin_sum(sites, own, Precision::Full).await?;
    let spellings = begin_names(group, sites, read).await?;
    let ColumnSums { moments, habits } = group.end_sum(sums).await?;
    let spellings = group.about(Subject::CategoryNames).broadcast(spellings).await?;
    let habits = habits.or_else(|| figures::total(sites.iter().map(SiteRows::habits))).unwrap_or_default();
    let levels = agree_on_levels(group, sites, read, spellings, notes).await?;
    guards::check_levels(group, sites, &levels).await?;
    let spread = |site: &SiteRows, column: usize| match read[column].reading {
        Reading::Categories => {
            let rows = site.level_counts(column, &levels[column].names);
            Spread::Levels { complete_sites: is_open.then(|| f64::from(rows.iter().all(|&rows| rows > 0.0))), rows }
        }
        _ => Spread::Numbers { squared_deviations: site.squared_deviations(column, centre(&moments[column])) },
    };
    let own = |site: &SiteRows| (0..read.len()).map(|column| spread(site, column)).collect();
    let spreads: Vec<Spread> = group.about(Subject::CategoryCounts).sum(sites, own).await?;
    let columns = levels.into_iter().zip(spreads).enumerate();
    let totals = |(column, (levels, spread)): (usize, (Levels, Spread))| ColumnTotals {
        kinds: read[column].kinds,
        moments: moments[column],
        habits: habits[column],
        levels,
        spread,
    };
    let mut all: Vec<ColumnTotals> = columns.map(totals).collect();
    for (role, totals) in sites[0].roles.iter().zip(&mut all).filter(|(role, _)| role.levels.is_some()) {
        let empty = totals.take_empty_levels();
        notes
            .extend((!empty.is_empty()).then(|| {
                format!("column {}: no row has {}, which is left out", quoted(&role.name), listed(&empty, 8))
            }));
    }
    Ok(all)
}

/// Sends the spellings of each column's categories or classes toward the root.
async fn begin_names(group: &mut Group<'_>, sites: &[SiteRows], read: &[ReadColumn]) -> Result<Option<Vec<Spellings>>> {
    let least_rows = group.job.secure().map_or(1, |limits| limits.min_count);
    let own = |site: &SiteRows| {
        let names = |column: usize| match read[column].reading {
            Reading::Categories => site.names_to_send(column, least_rows),
            _ => Vec::new(),
        };
        (0..read.len()).map(names).map(Spellings::of).collect()
    };
    let merge = |own: &mut Vec<Spellings>, other: Vec<Spellings>| {
        own.iter_mut().zip(other).for_each(|(own, other)| own.merge(other));
        Ok(())
    };
    group.about(Subject::CategoryNames).reduce(sites, own, merge).await
}

async fn agree_on_levels(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    read: &[ReadColumn],
    spellings: Vec<Spellings>,
    notes: &mut Vec<String>,
) -> Result<Vec<Levels>> {
    let has_levels = |column: usize| read[column].reading == Reading::Categories;
    ensure!(spellings.len() == read.len(), "a neighbour sent the categories of other columns");

    let mut all_levels = Vec::new();
    for (column, (role, spellings)) in sites[0].roles.iter().zip(&spellings).enumerate() {
        let place = if role.is_label() { "the labels".to_owned() } else { format!("column {}", quoted(&role.name)) };
        let levels = match &role.levels {
            Some(declared) if has_levels(column) => Levels { names: declared.clone(), ..Levels::default() },
            _ => spellings.levels(role.verbatim, &place),
        };
        ensure!(
            levels.names.len() <= limits::CATEGORIES,
            "{place} has more than {} distinct values, the limit for categories; leave it out with --ignore {}",
            limits::CATEGORIES,
            role.name
        );
        if role.are_mostly_numbers(&read[column].kinds, &levels.names) {
            return columns::refuse_mixed(group, sites, column).await;
        }
        notes.extend(levels.note.clone());
        all_levels.push(levels);
    }
    let with_levels: Vec<usize> = (0..read.len()).filter(|&column| has_levels(column)).collect();
    check_all_are_named(group, sites, &spellings, &with_levels).await?;
    Ok(all_levels)
}

/// Refuses a value that `--levels` does not declare, or that no site had often enough to send.
async fn check_all_are_named(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    announced: &[Spellings],
    with_levels: &[usize],
) -> Result<()> {
    let roles = &sites[0].roles;
    let declared = |column: usize| SiteCheck {
        why: format!("a value in column {} that --levels does not declare", quoted(&roles[column].name)),
        check: Box::new(move |site: &SiteRows| site.check_declared(column)),
    };
    let checks: Vec<SiteCheck<SiteRows>> =
        (0..roles.len()).filter(|&column| roles[column].levels.is_some()).map(declared).collect();
    if guards::limits(group.job).is_none() || with_levels.is_empty() {
        return group.check_sites(sites, &checks).await;
    }
    let objection = |site: &SiteRows| {
        let of_declared = checks.iter().map(|declared| (declared.check)(site));
        let of_sent = with_levels.iter().map(|&column| site.check_announced(column, &announced[column]));
        of_declared
            .chain(of_sent)
            .enumerate()
            .find_map(|(reason, verdict)| Some(Objection { reason, detail: Some(verdict.err()?) }))
    };
    let too_rare = |&column: &usize| {
        format!(
            "column {}: a site has a value in too few rows (--min-count) to send its name; that site's own log has it. {}",
            quoted(&roles[column].name),
            roles[column].remedy_for_rare_names()
        )
    };
    let told =
        checks.iter().map(|declared| refused_for(&declared.why)).chain(with_levels.iter().map(too_rare)).collect();
    group.ask_for_faults(sites.iter().map(objection).collect(), told).await
}

/// Makes each column's mean or commonest category that of the rows repeated by their `weights`, which are by site.
pub(super) async fn weigh_fills(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    weights: &[Vec<f64>],
    columns: &mut [Column],
) -> Result<()> {
    let weighted: Vec<(&SiteRows, &Vec<f64>)> = sites.iter().zip(weights).collect();
    let own = |&(site, weights): &(&SiteRows, &Vec<f64>)| {
        columns.iter().enumerate().map(|(place, column)| site.weighted_fill(place, column, weights)).collect()
    };
    let totals: Vec<WeightedFill> = group.about(Subject::WeightedMeans).sum(&weighted, own).await?;
    columns.iter_mut().zip(totals).for_each(|(column, totals)| totals.apply(column));
    Ok(())
}
