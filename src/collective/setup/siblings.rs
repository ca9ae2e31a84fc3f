//! Under `--secure`: refusing a study's entry whose rows are those of another but for a few. The two entries' totals
//! would differ by just those rows.

use super::guards::{check_counts, limits};
use super::survey::Form;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::text::quoted;
use crate::collective::{Group, Sibling, Subject};
use crate::data::schema::{SiteRows, UsedRows};

/// Before any column is summed.
pub(super) async fn check(group: &mut Group<'_>, sites: &[SiteRows], form: &Form) -> Result<()> {
    let (Some(limits), Some(ledger), Some(layout)) = (limits(group.job), group.ledger, form.layout()) else {
        return Ok(());
    };
    let are_complete = group.job.column_options.drop_incomplete;
    let by = group.job.describing.as_ref().and_then(|describing| describing.place_of_by(&sites[0].roles));
    let used = parallel::map(sites, |site| UsedRows::of(site, layout, are_complete, by));

    // An entry that some site has no record of was never summed.
    let mut siblings = ledger.siblings();
    let own = |_: &UsedRows| Vec::from_iter(siblings.iter().map(|sibling| sibling.job));
    let summed = group
        .about(Subject::Entries)
        .all_reduce(&used, own, |own, other| own.retain(|job| other.contains(job)))
        .await?;
    siblings.retain(|sibling| summed.contains(&sibling.job));
    if !siblings.is_empty() {
        let differences = |sibling: &Sibling, place: usize| used[place].differences(&sibling.rows[place]);
        let own = |place: usize| siblings.iter().flat_map(|sibling| differences(sibling, place)).collect();
        let owners: Vec<&Sibling> =
            siblings.iter().flat_map(|sibling| vec![sibling; differences(sibling, 0).len()]).collect();
        let told = |count: usize| {
            format!(
                "its rows and those of {} differ by fewer than {} (--min-count), not counting those of a site that sees the totals, so \
                 the two entries together would give those rows away. Fit both on the same rows: give them the same `where`, and name \
                 the same columns in both. `+ x - x` leaves out the rows that lack x and adds no term, and a description takes \
                 `drop-incomplete = true`. An entry that real nodes have run has given its totals, so only the other can change",
                quoted(&owners[count].name),
                limits.min_count
            )
        };
        check_counts(group, limits, (0..used.len()).map(own).collect(), &told, &|_| None).await?;
    }
    ledger.keep(used)
}
