//! A job, before it runs.

use super::wording::{Total, UNMASKED, all_quoted, totals, write_totals};
use crate::base::error::{Error, Result, ensure};
use crate::base::text::quoted_whole;
use crate::collective::Subject;
use crate::data::formula::SITE;
use crate::data::schema::{ExtraKind, Part, Reading};
use crate::data::{Content, Data, is_among};
use crate::job::Job;
use crate::secure::{ColumnPreview, Policy, Preview};
use crate::settings::Settings;
use crate::stored;
use crate::topology::Topology;
use serde::Serialize;
use std::fmt;

#[derive(Serialize)]
pub(crate) struct JobReview {
    job: String,
    settings: toml::Table,
    nodes: Vec<String>,
    secure: bool,
    /// The job uses the node's name, or a category that all of this site's rows share, so that totals tell the sites apart.
    shows_sites: bool,
    /// None if the policy leaves the job nothing to run on.
    site: Option<SiteReview>,
    totals: Vec<Total>,
    /// None without a policy.
    admitted: Option<bool>,
    refusal: Option<String>,
}

#[derive(Serialize)]
struct SiteReview {
    rows: usize,
    /// Those that leave the site.
    column_names: Vec<String>,
    columns: Vec<ColumnReview>,
    /// Those that are read only for expressions, times, strata, clusters or `--where`.
    other_columns: Vec<String>,
}

#[derive(Serialize)]
struct ColumnReview {
    name: String,
    role: &'static str,
    holds: Holds,
    /// The categories or classes that leave the site, and how many do not.
    names: Vec<String>,
    names_kept_back: usize,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Holds {
    Numbers,
    Categories,
    DeclaredLevels,
    NumbersAndWords,
    Ids,
}

impl ColumnReview {
    fn new(ColumnPreview { role, reading, names, names_kept_back }: ColumnPreview) -> Self {
        let holds = match reading {
            Reading::Categories if role.levels.is_some() => Holds::DeclaredLevels,
            Reading::Categories => Holds::Categories,
            Reading::Numbers => Holds::Numbers,
            Reading::Mixed => Holds::NumbersAndWords,
            Reading::LeftOut => Holds::Ids,
        };
        let part = match role.part {
            Part::Feature => "feature",
            Part::Label => "label",
            Part::Extra(ExtraKind::Offset) => "offset",
            Part::Extra(ExtraKind::Exposure) => "exposure",
            Part::Extra(ExtraKind::Weight | ExtraKind::ProbabilityWeight | ExtraKind::Trials) => "weight",
        };
        Self { name: role.name, role: part, holds, names, names_kept_back }
    }
}

impl JobReview {
    pub(crate) fn new(
        topology: &Topology,
        settings: &Settings,
        data: Data,
        name: Option<&str>,
        policy: Option<&Policy>,
    ) -> Result<Self> {
        ensure!(data.pooled().is_some(), "{} is a folder; a review is of one site's own file", data.source);
        let job = Job::new(topology, settings)?;
        let hash = stored::job_hash(&job, &data.dialect)?;
        let mut raw = data.into_files().remove(0);
        let is_table = raw.is_table();
        let stem = std::path::Path::new(&raw.origin).file_prefix().unwrap_or_default().to_string_lossy();
        let has_site_column = matches!(&raw.content, Content::Table(table) if is_among(SITE, &table.names));
        let uses_name = !has_site_column && is_among(SITE, &job.column_options.columns_in_expressions());
        let node = topology.find(name.unwrap_or(&stem)).ok();
        ensure!(
            node.is_some() || name.is_none() && !uses_name,
            "pass --name with this site's node, which is one of {}",
            all_quoted(topology.names())
        );
        let node = job.name(node.unwrap_or(0));
        let verdict = policy.map(|policy| {
            let on_rows = policy.apply(&job, &mut raw, node);
            policy.check_job(&job, hash).and(on_rows)
        });
        let refusal = verdict.clone().and_then(Result::err);
        let site = match Preview::new(&job, raw, node) {
            Ok(Preview { header, columns, columns_read, rows }) => Some(SiteReview {
                rows,
                other_columns: columns_read
                    .into_iter()
                    .filter(|name| {
                        columns.iter().all(|column| !is_among(name, std::slice::from_ref(&column.role.name)))
                    })
                    .collect(),
                column_names: header,
                columns: columns.into_iter().map(ColumnReview::new).collect(),
            }),
            Err(_) if refusal.is_some() => None,
            Err(error) => return Err(error),
        };
        let is_constant = |column: &ColumnReview| {
            column.holds == Holds::Categories && column.names.len() + column.names_kept_back == 1
        };
        let shows_sites = uses_name || site.iter().flat_map(|site| &site.columns).any(is_constant);
        let has_weights = job.column_options.row_weights.is_some() || job.column_options.probability_weights.is_some();
        let is_summed = |kind: Subject| match (kind, job.secure()) {
            (_, None) => false,
            (Subject::GreatestIndex, _) => !is_table,
            (Subject::WeightedMeans, _) => has_weights,
            (Subject::SmallCounts | Subject::RareValues | Subject::JointCounts, Some(limits)) => limits.min_count > 1,
            _ => true,
        };
        Ok(Self {
            job: hash.to_string(),
            settings: job.choices.settings().table()?,
            nodes: topology.names().to_vec(),
            secure: job.secure().is_some(),
            site,
            shows_sites,
            totals: totals(is_summed),
            admitted: verdict.map(|verdict| verdict.is_ok()),
            refusal: refusal.map(|error| error.to_string()),
        })
    }

    /// An error if the policy refuses the job.
    pub(crate) fn verdict(&self) -> Result<()> {
        self.refusal.clone().map_or(Ok(()), |refusal| Err(Error::Input(refusal)))
    }
}

impl fmt::Display for SiteReview {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "\nColumns used, in {} of this site's rows", self.rows)?;
        for column in &self.columns {
            let holds = match column.holds {
                Holds::Numbers => "numbers",
                Holds::Categories => "categories",
                Holds::DeclaredLevels => "the categories that the job declares",
                Holds::NumbersAndWords => {
                    "numbers and words, which the run will refuse unless the other sites have mostly words"
                }
                Holds::Ids => "ids, names or times, and is left out unless its values repeat at the other sites",
            };
            writeln!(f, "  - {}: the {} holds {holds}", quoted_whole(&column.name), column.role)?;
        }
        if !self.other_columns.is_empty() {
            writeln!(
                f,
                "  - {}: read for expressions, times, strata, clusters or --where",
                all_quoted(&self.other_columns)
            )?;
        }
        writeln!(f, "\nNames that would leave this site\n  - of columns: {}", all_quoted(&self.column_names))?;
        for column in self.columns.iter().filter(|column| column.names.len() + column.names_kept_back > 0) {
            let condition = if column.holds == Holds::Categories { "" } else { ", if it is taken as categories" };
            write!(f, "  - in {}{condition}: {}", quoted_whole(&column.name), all_quoted(&column.names))?;
            match column.names_kept_back {
                0 => writeln!(f)?,
                rare => writeln!(
                    f,
                    ". {rare} rarer name(s) stay here, and end the run unless another site sends them or --levels declares them"
                )?,
            }
        }
        writeln!(
            f,
            "  A column of numbers sends no values, unless the other sites have words in it that make it categories."
        )
    }
}

impl fmt::Display for JobReview {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let setting = |(key, value): (&String, &toml::Value)| format!("{key} = {value}");
        writeln!(f, "job       {}", self.job)?;
        writeln!(f, "settings  {}", self.settings.iter().map(setting).collect::<Vec<_>>().join(", "))?;
        writeln!(f, "nodes     {}", all_quoted(&self.nodes))?;
        self.site.iter().try_for_each(|site| write!(f, "{site}"))?;
        match self.secure {
            true => write_totals(
                f,
                "Totals over all sites that others would learn; this site's own part is masked",
                &self.totals,
            )?,
            false => writeln!(f, "\n{UNMASKED}")?,
        }
        if self.shows_sites {
            writeln!(
                f,
                "\nThe job uses `{SITE}`, or another category that all of this site's rows share. The others may then learn this site's own totals: its rows, each class's and category's rows, however few, and the sum of each column. Masks do not hide those."
            )?;
        }
        match (self.admitted, &self.refusal) {
            (_, Some(refusal)) => writeln!(f, "\nThe policy refuses this job: {refusal}"),
            (Some(_), None) => writeln!(f, "\nThe policy admits this job."),
            (None, None) => writeln!(f, "\nNo policy was given; --policy FILE checks one."),
        }
    }
}
