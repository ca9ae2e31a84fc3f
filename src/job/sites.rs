//! The graph of a job that names none: its sites in a ring.

use super::defaults;
use crate::base::error::{Result, ensure};
use crate::data::{ColumnOptions, Data, Split};
use crate::settings::Settings;
use crate::topology::Topology;

impl Data {
    /// A ring with a node for each shard of a folder, or for each value under [`Split::By`]. With a formula, one file
    /// that is not dealt is one node.
    pub fn topology(&self, settings: &Settings) -> Result<Topology> {
        let options = settings.column_options()?;
        let options = defaults::filled_in(settings, options.formula.as_ref())?.column_options()?;
        self.ring(settings.split, &options)
    }

    pub(crate) fn ring(&self, split: Option<Split>, options: &ColumnOptions) -> Result<Topology> {
        let dealt =
            if let Some(Split::By(column)) = split { Some(self.clone().dealt_by(column, options)?) } else { None };
        let mut names: Vec<&str> =
            dealt.as_ref().unwrap_or(self).shards().iter().map(|shard| shard.name.as_str()).collect();
        ensure!(
            !names.is_empty() || options.formula.is_some() && split.is_none(),
            "--topology is missing; give a file, or a generator such as ring:8. A folder of shards and --split by:COLUMN need none"
        );
        if names.is_empty() {
            names.push("0");
        }
        let closing = (names.len() != 2).then(|| [names[names.len() - 1], names[0]]);
        let mut ring = Topology::from_edges(names.windows(2).map(|pair| [pair[0], pair[1]]).chain(closing))?;
        ring.forget_notes();
        Ok(ring)
    }
}
