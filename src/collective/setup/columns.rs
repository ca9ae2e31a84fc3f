//! Agreeing on how each column is read. A column's values are sent only once they are known to be categories or classes.

use crate::base::error::{Result, bail, ensure};
use crate::base::figures::figures;
use crate::base::limits;
use crate::base::parallel;
use crate::base::text::quoted;
use crate::collective::{Group, Subject};
use crate::data::is_among;
use crate::data::schema::{Kinds, LabelRule, Part, Reading, Role, SiteRows, Sketch, Variety};
use crate::job::{Job, Secure};

/// A column that is used, with the totals of its cells.
#[derive(Clone, Copy)]
pub(super) struct ReadColumn {
    pub(super) reading: Reading,
    pub(super) kinds: Kinds,
}

/// An estimate of distinct values may be this much too high without ruling out classes.
const ESTIMATE_SLACK: f64 = 1.15;

/// What the totals say of one column.
struct Evidence<'a> {
    job: &'a Job,
    rule: &'a LabelRule<'a>,
    role: &'a Role,
    kinds: Kinds,
    variety: Variety,
}

/// Decides each column's reading, and takes those that are left out from `sites`. The label's is `Numbers` for a quantity.
pub(super) async fn read(
    group: &mut Group<'_>,
    sites: &mut [SiteRows],
    notes: &mut Vec<String>,
) -> Result<Vec<ReadColumn>> {
    let job = group.job;
    let CellCounts { kinds, varieties } = count_cells(group, sites).await?;
    let rule = job.label_rule(kinds[sites[0].label()]);
    let evidence =
        |(column, role)| Evidence { job, rule: &rule, role, kinds: kinds[column], variety: varieties[column] };
    let columns: Vec<Evidence> = sites[0].roles.iter().enumerate().map(evidence).collect();
    let too_many = too_many_values(group, sites, &columns).await?;

    let mut readings = Vec::new();
    for (place, column) in columns.iter().enumerate() {
        let reading = column.reading(too_many[place])?;
        match reading {
            Reading::Mixed => return refuse_mixed(group, sites, place).await,
            Reading::LeftOut
                if job
                    .column_options
                    .formula
                    .as_ref()
                    .is_some_and(|formula| is_among(&column.role.name, &formula.columns)) =>
            {
                bail!(
                    "--formula: column {0} holds ids, names or dates, with nearly one value a row; if they are categories, write factor({0})",
                    quoted(&column.role.name)
                )
            }
            Reading::LeftOut => notes.push(column.why_left_out()),
            Reading::Categories => column.check_names_may_leave()?,
            Reading::Numbers => {}
        }
        if column.kinds.is_numeric() && column.kinds.truths > 0.0 {
            notes.push(format!("column {}: true and false are taken as 1 and 0", quoted(&column.role.name)));
        }
        readings.push(reading);
    }
    let is_table = readings.len() > 1 && job.column_options.formula.is_none();
    sites.iter_mut().for_each(|site| site.keep(&readings));
    ensure!(!is_table || sites[0].features() > 0, "no column is left as a feature: {}", notes.join("; "));
    let columns = readings.into_iter().zip(kinds).map(|(reading, kinds)| ReadColumn { reading, kinds });
    Ok(columns.filter(|column| column.reading != Reading::LeftOut).collect())
}

impl Evidence<'_> {
    /// Whether one site alone has more values than the column may have levels.
    fn is_crowded(&self) -> bool {
        self.variety.crowded_sites > 0.0
    }

    /// The sum of the sites' numbers of distinct values.
    fn most_distinct(&self) -> f64 {
        self.variety.words + if self.role.is_label() { self.variety.numbers } else { 0.0 }
    }

    /// Whether so many `distinct` values cannot be categories or classes.
    fn are_too_many(&self, distinct: f64) -> bool {
        let may_be_left_out = !self.role.declared && !self.job.column_options.keep_ids;
        match self.role.part {
            _ if self.role.levels.is_some() => false,
            Part::Label => self.rule.are_too_many(distinct) || self.is_crowded(),
            Part::Feature => may_be_left_out && self.role.identifies_rows(&self.kinds, distinct),
            Part::Extra(_) => false,
        }
    }

    /// A sketch cannot be masked, so under `--secure` values pass if they repeat within the sites.
    fn are_too_many_without_sketch(&self) -> Result<bool> {
        let is_label = self.role.is_label();
        let is_binary_label = is_label && self.kinds.is_numeric() && self.kinds.not_binary == 0.0;
        let too_many = 2.0 * self.most_distinct() > self.kinds.filled() && !is_binary_label;
        let could_be_either = is_label && self.rule.may_be_quantity() && self.kinds.fractions == 0.0;
        ensure!(
            !(too_many && could_be_either),
            "the sites have too few rows to tell under --secure whether the labels are classes or a quantity; for a quantity, pass --loss squared"
        );
        Ok(too_many)
    }

    fn reading(&self, has_too_many: bool) -> Result<Reading> {
        let by_cells = self.role.reading(&self.kinds, &self.variety);
        if !self.role.is_label() {
            return Ok(if has_too_many { Reading::LeftOut } else { by_cells });
        }
        ensure!(
            self.role.levels.is_none() || !self.rule.must_be_quantity(),
            "--levels gives the label classes, and --loss takes it as a quantity"
        );
        if by_cells == Reading::Mixed {
            Ok(Reading::Mixed)
        } else if self.rule.must_be_quantity() {
            Ok(Reading::Numbers)
        } else if !has_too_many || self.are_classes_above_max_levels() {
            Ok(Reading::Categories)
        } else {
            self.rule.without_classes().map(|_| Reading::Numbers)
        }
    }

    /// Labels that can only be classes, and are too many only for `--max-levels`. The refusal should name that flag.
    fn are_classes_above_max_levels(&self) -> bool {
        let must_be_classes = !self.rule.may_be_quantity() && self.kinds.fractions == 0.0;
        must_be_classes && self.job.secure().is_some() && self.is_crowded()
    }

    fn check_names_may_leave(&self) -> Result<()> {
        let Some(Secure { max_levels, .. }) = self.job.secure() else { return Ok(()) };
        ensure!(
            !self.is_crowded() || self.role.levels.is_some(),
            "a site has more than {max_levels} values in column {}, and keeps their names back. Merge them, leave the column out with --ignore, or raise --max-levels",
            quoted(&self.role.name)
        );
        Ok(())
    }

    fn why_left_out(&self) -> String {
        let name = &self.role.name;
        let are_mostly_dates = 2.0 * self.kinds.dates > self.kinds.words;
        let what = if are_mostly_dates { "dates or times" } else { "nearly one value a row, as ids and names do," };
        format!("column {} holds {what} and is left out; --categorical {name} keeps it", quoted(name))
    }
}

figures! {
    /// By column.
    struct CellCounts {
        kinds: Vec<Kinds>,
        varieties: Vec<Variety>,
    }
}

/// Also has the sites read their words as the totals say.
///
/// What is counted of a column's values depends on the kinds of its cells at all sites. Each site takes its own for those, which
/// saves a trip unless the totals show that the sites may differ.
async fn count_cells(group: &mut Group<'_>, sites: &mut [SiteRows]) -> Result<CellCounts> {
    let job = group.job;
    let own = |site: &SiteRows| {
        let kinds = site.kinds();
        CellCounts { varieties: varieties(job, site, &kinds), kinds }
    };
    let mut totals = group.about(Subject::CellCounts).count(sites, own).await?;
    parallel::for_each(&mut *sites, |site| site.reconcile(&totals.kinds));
    let label = totals.kinds[sites[0].label()];
    let is_one_rule = label.fractions == 0.0 || job.label_rule(label).must_be_quantity();
    if !is_one_rule || !totals.kinds.iter().all(Kinds::are_alike_at_all_sites) {
        totals.varieties = group.count(sites, |site| varieties(job, site, &totals.kinds)).await?;
    }
    Ok(totals)
}

/// Counted for text and for labels that may be classes, and otherwise zero.
fn varieties(job: &Job, site: &SiteRows, kinds: &[Kinds]) -> Vec<Variety> {
    let rule = job.label_rule(kinds[site.label()]);
    let max_levels = job.secure().map(|limits| limits.max_levels);
    let most_levels = max_levels.unwrap_or(limits::CATEGORIES);
    let most_classes = if rule.may_be_quantity() { rule.most_classes() } else { rule.most_classes().min(most_levels) };
    let variety = |(column, role): (usize, &Role)| {
        let has_limit_on_numbers = role.declared && max_levels.is_some();
        match role.is_label() {
            true if !rule.must_be_quantity() => site.variety(column, most_classes),
            false if kinds[column].holds_text() || has_limit_on_numbers => site.variety(column, most_levels),
            _ => Variety::default(),
        }
    };
    site.roles.iter().enumerate().map(variety).collect()
}

/// For each column, whether it has too many values to be categories or classes.
///
/// The sum of the sites' counts is an upper bound. Where that is too many, the sites may still share their values, as
/// many small shards of one file do, so a sketch estimates how many they have together.
async fn too_many_values(group: &mut Group<'_>, sites: &[SiteRows], columns: &[Evidence<'_>]) -> Result<Vec<bool>> {
    let mut too_many: Vec<bool> = columns.iter().map(|column| column.are_too_many(column.most_distinct())).collect();
    let unsure: Vec<usize> =
        (0..columns.len()).filter(|&place| too_many[place] && !columns[place].is_crowded()).collect();
    if group.job.secure().is_some() {
        for place in unsure {
            too_many[place] = columns[place].are_too_many_without_sketch()?;
        }
    } else if !unsure.is_empty() {
        let own = |site: &SiteRows| unsure.iter().map(|&place| site.sketch(place)).collect();
        let merge = |own: &mut Vec<Sketch>, other: Vec<Sketch>| {
            own.iter_mut().zip(&other).for_each(|(own, other)| own.merge(other))
        };
        let sketches = group.about(Subject::Sketches).all_reduce(sites, own, merge).await?;
        for (&place, sketch) in unsure.iter().zip(sketches) {
            let column = &columns[place];
            // Labels that turn out to be too many after all are still a quantity, so doubt goes their way.
            let slack = if column.role.is_label() { ESTIMATE_SLACK } else { 1.0 };
            too_many[place] = column.are_too_many(column.most_distinct().min(sketch.estimate() / slack));
        }
    }
    Ok(too_many)
}

/// Ends set-up. A site that has a word among the numbers names it, to its own operator alone.
pub(super) async fn refuse_mixed<T>(group: &mut Group<'_>, sites: &[SiteRows], column: usize) -> Result<T> {
    let job = group.job;
    let has_only_numbers = |own: Kinds| own.number_sites > 0.0 && own.truths == 0.0;
    let own: Vec<Option<usize>> =
        group.nodes().zip(sites).map(|(node, site)| has_only_numbers(site.kinds()[column]).then_some(node)).collect();
    let numbers_at = match job.secure() {
        Some(_) => None,
        None => group.all_reduce(&own, |&own| own, |own, other| *own = own.or(other)).await?,
    };
    let numbers_at = numbers_at.and_then(|node| job.topology.names().get(node)).map(String::as_str);
    let name = quoted(&sites[0].roles[column].name);
    let why = format!("a word in column {name}, which holds numbers");
    group.discreetly(&why, sites, |node, site| site.refuse_words(column, job.name(node), numbers_at)).await?;
    // The others wait here for that site's error.
    group.sum(sites, |_| Vec::<f64>::new()).await?;
    bail!("column {name} mixes numbers and words; mend it, or pass --categorical")
}
