//! What both kinds of review say in the same words.

use crate::base::text::{listed, quoted_whole};
use crate::collective::Subject;
use serde::Serialize;
use std::fmt;

pub(super) const UNMASKED: &str = "Without --secure, this site's own counts, sums, gradients and weights go to its neighbours as they are, and can give rows away.";

/// One kind of masked sum.
#[derive(Serialize)]
pub(super) struct Total {
    kind: Subject,
    holds: &'static str,
}

pub(super) fn totals(is_summed: impl Fn(Subject) -> bool) -> Vec<Total> {
    Subject::TOTALS
        .into_iter()
        .filter(|&(kind, _)| is_summed(kind))
        .map(|(kind, holds)| Total { kind, holds })
        .collect()
}

pub(super) fn all_quoted(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let list = listed(names.into_iter().map(|name| quoted_whole(name.as_ref())), usize::MAX);
    if list.is_empty() { "none".into() } else { list }
}

pub(super) fn write_totals(f: &mut fmt::Formatter, heading: &str, totals: &[Total]) -> fmt::Result {
    writeln!(f, "\n{heading}")?;
    totals.iter().try_for_each(|total| writeln!(f, "  - {}", total.holds))
}
