//! Each column's totals over the rows that are trained on: its mean and spread, or its categories and their rows.

use super::columns::{self, ReadColumn};
use crate::base::error::{Result, ensure};
use crate::base::figures::{Figures, Visitor};
use crate::base::limits;
use crate::base::text::quoted;
use crate::collective::{Group, Subject};
use crate::data::Column;
use crate::data::schema::{Finding, Kinds, Levels, Moments, Reading, SiteRows, Spellings, WeightedFill, commonest};

pub(super) struct ColumnTotals {
    pub(super) kinds: Kinds,
    pub(super) moments: Moments,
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
        /// The sites that have every level.
        complete_sites: f64,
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

pub(super) async fn agree(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    read: &[ReadColumn],
    notes: &mut Vec<String>,
) -> Result<Vec<ColumnTotals>> {
    let moments = group.about(Subject::ColumnSums).sum(sites, SiteRows::moments).await?;
    let levels = agree_on_levels(group, sites, read, notes).await?;
    let spread = |site: &SiteRows, column: usize| match read[column].reading {
        Reading::Categories => {
            let rows = site.level_counts(column, &levels[column].names);
            Spread::Levels { complete_sites: f64::from(rows.iter().all(|&rows| rows > 0.0)), rows }
        }
        _ => Spread::Numbers { squared_deviations: site.squared_deviations(column, moments[column].mean()) },
    };
    let own = |site: &SiteRows| (0..read.len()).map(|column| spread(site, column)).collect();
    let spreads: Vec<Spread> = group.about(Subject::CategoryCounts).sum(sites, own).await?;
    let columns = levels.into_iter().zip(spreads).enumerate();
    Ok(columns
        .map(|(column, (levels, spread))| ColumnTotals {
            kinds: read[column].kinds,
            moments: moments[column],
            levels,
            spread,
        })
        .collect())
}

/// The names of each column's categories or classes.
async fn agree_on_levels(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    read: &[ReadColumn],
    notes: &mut Vec<String>,
) -> Result<Vec<Levels>> {
    let has_levels = |column: usize| read[column].reading == Reading::Categories;
    let own = |site: &SiteRows| {
        (0..read.len())
            .map(|column| if has_levels(column) { site.spellings(column) } else { Spellings::default() })
            .collect()
    };
    let merge = |own: &mut Vec<Spellings>, other: Vec<Spellings>| {
        own.iter_mut().zip(other).for_each(|(own, other)| own.merge(other, limits::CATEGORIES));
    };
    let spellings = group.about(Subject::CategoryNames).all_reduce(sites, own, merge).await?;

    let mut all_levels = Vec::new();
    for (column, (role, spellings)) in sites[0].roles.iter().zip(&spellings).enumerate() {
        let place = if role.is_label() { "the labels".to_owned() } else { format!("column {}", quoted(&role.name)) };
        let levels = spellings.levels(role.verbatim, &place);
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
    ensure!(all_levels.len() == read.len(), "a neighbour sent the categories of other columns");
    Ok(all_levels)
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
    let totals: Vec<WeightedFill> = group.sum(&weighted, own).await?;
    columns.iter_mut().zip(totals).for_each(|(column, totals)| totals.apply(column));
    Ok(())
}
