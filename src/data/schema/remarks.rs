//! What looks wrong in the rows. A site compares its own figures with the totals, so this discloses nothing.

use super::extras::ExtraKind;
use super::reading::{Part, Role};
use super::site::SiteRows;
use super::tally::{Habits, Kinds, Moments};
use crate::base::text::{listed, quoted};
use crate::data::guesses::Guesses;

/// A warning about one site.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub(crate) text: String,
    /// The column. One site that is off makes all others look a little off as well, so where several sites' findings
    /// meet, only the strong ones about a column are kept.
    pub(crate) column: String,
    pub(crate) strength: f64,
}

/// What a site has to say of its own rows. It is not sent to any other.
#[derive(Clone, Debug, Default)]
pub(crate) struct Remarks {
    pub(crate) guesses: Guesses,
    pub(crate) findings: Vec<Finding>,
}

const MOST_REMARKS: usize = 12;
const MOST_GUESSES: usize = 40;

impl Remarks {
    /// Adds the remarks of one or more sites to a run's notes and warnings.
    pub(crate) fn publish(self, notes: &mut Vec<String>, warnings: &mut Vec<String>) {
        notes.extend(self.guesses.notes.into_iter().take(MOST_REMARKS));
        let more = self.guesses.warnings.len().saturating_sub(MOST_GUESSES);
        warnings.extend(self.guesses.warnings.into_iter().take(MOST_GUESSES));
        if more > 0 {
            warnings.push(format!("{more} more warnings about how the files were read are not shown"));
        }
        let findings = || self.findings.iter();
        let mut strongest = std::collections::HashMap::<&str, f64>::new();
        for finding in findings() {
            let known = strongest.entry(&finding.column).or_default();
            *known = known.max(finding.strength);
        }
        let strong = findings().filter(|finding| 3.0 * finding.strength >= strongest[&*finding.column]);
        warnings.extend(strong.take(MOST_REMARKS).map(|finding| finding.text.clone()));
    }
}

/// Whether a column of numbers is likely to be no quantity, by the totals of all sites.
pub(crate) fn number_warning(
    role: &Role,
    kinds: &Kinds,
    moments: &Moments,
    habits: &Habits,
    squared_deviations: f64,
) -> Option<String> {
    let name = &role.name;
    let shown = quoted(name);
    let count = moments.present();
    let always_rises = habits.successors >= 7.0 && habits.rises == habits.successors;
    // The variance of any `count` whole numbers in a row, in whatever order.
    let consecutive = count >= 20.0 && (12.0 * squared_deviations / count / (count * count - 1.0) - 1.0).abs() < 1e-9;
    let never_repeats = role.is_named_as_id() && habits.successors >= 7.0 && habits.repeats == 0.0;
    if kinds.fractions > 0.0 || count == 0.0 {
        None
    } else if always_rises || consecutive || never_repeats {
        Some(format!(
            "column {shown} looks like a running number or an id, and is used as a quantity; if it is one, pass --ignore {name}"
        ))
    } else if habits.instants > 0.0 && habits.instants == habits.numbers {
        Some(format!(
            "column {shown} looks like timestamps, and is used as a quantity; if it holds them, pass --ignore {name}"
        ))
    } else if habits.leading_zeros > 0.0 {
        Some(format!(
            "column {shown} has numbers with leading zeros, as codes do, and is used as a quantity; if it holds codes, pass --categorical {name}"
        ))
    } else {
        None
    }
}

/// Whether a column of weights or of counts is likely to be misused, by the totals of all sites.
pub(crate) fn use_warning(
    role: &Role,
    are_counts: bool,
    kinds: &Kinds,
    moments: &Moments,
    squared_deviations: f64,
) -> Option<String> {
    let name = quoted(&role.name);
    // Σ (y − 1)(y − 2), which among whole numbers is 0 only if all are 1 or 2.
    let beyond_1_and_2 = squared_deviations + moments.present() * (moments.mean() - 1.0) * (moments.mean() - 2.0);
    let are_1_and_2 = kinds.fractions == 0.0 && squared_deviations > 0.0 && beyond_1_and_2 < 0.5;
    match role.part {
        Part::Extra(ExtraKind::Weight) if kinds.fractions > 0.0 => Some(format!(
            "--row-weights counts each row so many times, and {} of those in column {name} are fractions. If they are sampling, \
             inverse-probability or precision weights, standard errors need --probability-weights instead",
            kinds.fractions
        )),
        Part::Label if are_counts && are_1_and_2 => Some(format!(
            "the label {name} is 1 or 2 in every row, and is taken as a count of events; if 2 means an event and 1 none, pass --positive 2"
        )),
        _ => None,
    }
}

/// Fewer rows than this say nothing about a site.
const LEAST_ROWS: f64 = 5.0;

struct Spread {
    count: f64,
    mean: f64,
    deviation: f64,
}

impl Spread {
    /// From the sum of squares about `centre`.
    fn new(count: f64, sum: f64, squares: f64, centre: f64) -> Self {
        let mean = sum / count;
        Self { count, mean, deviation: (squares / count - (mean - centre) * (mean - centre)).max(0.0).sqrt() }
    }
}

impl SiteRows {
    /// Compares a column of numbers with the other sites', given the totals of all.
    pub(crate) fn compare_numbers(
        &self,
        column: usize,
        node: &str,
        kinds: &Kinds,
        totals: &Moments,
        squared_deviations: f64,
    ) -> Option<Finding> {
        let numbers = || self.table.columns[column].numbers();
        let name = &self.roles[column].name;
        let finding = |strength: f64, what: String| Finding {
            text: format!("node {node}: column {} {what}", quoted(name)),
            column: name.clone(),
            strength,
        };
        let count = numbers().count() as f64;
        let others = totals.present() - count;
        if count == 0.0 && self.rows() as f64 >= LEAST_ROWS && others > 0.0 {
            return Some(finding(1.0, "is empty here, and is filled in with the other sites' mean".into()));
        } else if count.min(others) < LEAST_ROWS || kinds.not_binary == 0.0 {
            return None;
        }
        let not_binary = numbers().filter(|&number| number != 0.0 && number != 1.0).count() as f64;
        if not_binary >= kinds.not_binary && not_binary >= f64::max(3.0, 0.1 * count) && others >= 10.0 {
            return Some(finding(
                f64::MAX,
                "holds only 0 and 1 at the other sites, and other values here; code it alike".into(),
            ));
        }
        let sum: f64 = numbers().sum();
        let squares = self.squared_deviations(column, totals.mean());
        let own = Spread::new(count, sum, squares, totals.mean());
        let rest = Spread::new(others, totals.sum - sum, squared_deviations - squares, totals.mean());
        let apart = (own.mean - rest.mean).abs();
        let error = (own.deviation.powi(2) / own.count + rest.deviation.powi(2) / rest.count).sqrt();
        let factor = own.mean.abs().max(rest.mean.abs()) / own.mean.abs().min(rest.mean.abs());
        let varied = own.deviation > 0.0 && 2.0 * not_binary > count;
        let far_out = apart > 3.0 * rest.deviation && factor > 1.5;
        // Against a skewed column, smaller units are only a deviation or so away.
        let far_below = varied && count >= 10.0 && numbers().all(|number| 3.0 * number.abs() < rest.mean.abs());
        let far_wider = varied
            && count.min(others) >= 20.0
            && numbers().filter(|number| (number - rest.mean).abs() > 5.0 * rest.deviation).count() as f64
                > count / 2.0;
        ((far_out || far_below) && apart > 4.0 * error || far_wider && rest.deviation > 0.0).then(|| {
            let figure = |value: f64| format!("{value:.2e}").parse::<f64>().unwrap_or(value);
            let [mean, deviation, their_mean, their_deviation] = [own.mean, own.deviation, rest.mean, rest.deviation].map(figure);
            let what = format!(
                "has mean {mean} and deviation {deviation} here, against {their_mean} and {their_deviation} at the other sites; check \
                 that all use the same units and the same marks for missing values"
            );
            finding(apart.max(own.deviation) / rest.deviation.max(f64::MIN_POSITIVE), what)
        })
    }

    /// Compares a column's categories or classes with the other sites', given the rows of each at all sites.
    ///
    /// `complete_sites` is how many sites have every one of them. Where that is not summed, the others count as one site.
    pub(crate) fn compare_levels(
        &self,
        column: usize,
        node: &str,
        levels: &[String],
        totals: &[f64],
        complete_sites: Option<f64>,
    ) -> Option<Finding> {
        let role = &self.roles[column];
        let own = self.level_counts(column, levels);
        let rows: f64 = own.iter().sum();
        let all_rows: f64 = totals.iter().sum();
        let held = || (0..levels.len()).filter(|&level| own[level] > 0.0);
        let is_complete_here_or_there =
            || held().count() == levels.len() || own.iter().zip(totals).all(|(own, total)| own < total);
        let some_site_is_complete = complete_sites.map_or_else(is_complete_here_or_there, |sites| sites > 0.0);
        if levels.len() < 3 || some_site_is_complete || rows < LEAST_ROWS || all_rows - rows < LEAST_ROWS {
            return None;
        }
        let shown = listed(held().map(|level| quoted(&levels[level])), 8);
        let all = listed(levels.iter().map(|level| quoted(level)), 8);
        let lacks_a_common_one =
            (0..levels.len()).any(|level| own[level] == 0.0 && rows * totals[level] / all_rows >= 3.0);
        // One value a site is the site's own mark, and values that all are rare may be apart by chance.
        let shares_none =
            held().all(|level| own[level] == totals[level]) && (2.0..=rows / 3.0).contains(&(held().count() as f64));
        let lacks_half = (0..levels.len()).filter(|&level| own[level] == 0.0).count() * 2 >= levels.len()
            && levels.len() <= 8
            && held().count() > 1;
        let text = if role.is_label() && lacks_a_common_one {
            format!(
                "node {node} has the labels {shown}, and no site has all of {all}; if the sites code their classes differently, code them alike"
            )
        } else if !role.is_label() && (shares_none || lacks_half && lacks_a_common_one) {
            format!(
                "node {node}: column {} has the values {shown} here, and no site has all of {all}; if the sites spell them differently, spell them alike",
                quoted(&role.name)
            )
        } else {
            return None;
        };
        Some(Finding { text, column: role.name.clone(), strength: 1.0 })
    }
}
