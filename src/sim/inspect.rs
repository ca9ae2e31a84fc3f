use super::set_up::Prepared;
use super::{measure, set_up};
use crate::base::error::Result;
use crate::base::text::listed;
use crate::base::watch::Watch;
use crate::collective::setup::LocalData;
use crate::data::schema::Layout;
use crate::data::{Content, Data, Shard, Words, rho_squared};
use crate::job::{Goal, Job};
use crate::model::Description;
use crate::report::{Regime, Theory, figure};
use crate::settings::{Describe, Settings};
use crate::topology::{Topology, TopologyOptions};
use serde::Serialize;
use std::fmt;

/// What a data set is like, and what the theory advises for it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Inspection {
    /// Of a table.
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<Description>,
    pub rows: u64,
    pub features: usize,
    /// Entries that are not zero, after scaling.
    pub nonzeros: usize,
    /// Their share of all entries.
    pub density: f64,
    pub empty_rows: usize,
    /// Missing cells.
    pub imputed: u64,
    /// Each class with its count; empty for a quantity.
    pub labels: Vec<(String, u64)>,
    /// The least and the greatest label of a quantity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label_range: Option<[f64; 2]>,
    /// The greatest eigenvalue of XᵀX/N, with the rows as training would scale them and then at unit norm.
    pub rho2: f64,
    /// With a topology: its λ₂.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lambda2: Option<f64>,
    /// With a topology.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theory: Option<Theory>,
    pub advice: Vec<String>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Inspection {
    /// Reads the data as a job with these settings would.
    pub fn new(data: Data, topology: Option<&Topology>, settings: &Settings) -> Result<Self> {
        // A column that cannot be described is refused below, if the job uses it.
        let description = describe_table(&data, settings).ok().flatten();
        Self::with(description, data, topology, settings)
    }

    pub(crate) fn with(
        description: Option<Description>,
        data: Data,
        topology: Option<&Topology>,
        settings: &Settings,
    ) -> Result<Self> {
        let job = Job::new(&topology.map(Topology::undirected).map_or_else(|| stand_in(&data), Ok)?, settings)?
            .with_goal(Goal::Inspect);
        let shards =
            if topology.is_some() { job.shards(data)? } else { data.into_files().into_iter().map(Some).collect() };
        let Prepared { agreement, objectives, .. } =
            set_up(&job, LocalData::of_shards(shards), Default::default(), &Watch::default(), None)?;
        let shards = measure::shards(&objectives);
        let stats = &agreement.stats;
        let encoding = agreement.encoding.as_ref().expect("the nodes hold rows");
        let features = encoding.schema.input.features();
        let counts = shards
            .iter()
            .flat_map(|shard| shard.rows())
            .map(|row| row.entries().filter(|&(j, value)| j < features && value != 0.0).count());
        let (nonzeros, empty_rows) =
            counts.fold((0, 0), |(sum, empty), count| (sum + count, empty + usize::from(count == 0)));
        let targets = || shards.iter().flat_map(|shard: &&Shard| &shard.targets).copied();
        let rho2 = rho_squared(&shards);
        let plan = agreement.resolved(&job)?.plan;
        let theory = topology.map(|_| Theory::new(&plan, rho2, job.mixing.lambda2(), plan.rounds));
        Ok(Self {
            description,
            rows: stats.rows,
            features,
            nonzeros,
            density: nonzeros as f64 / (stats.rows as f64 * features as f64),
            empty_rows,
            imputed: encoding.imputed,
            labels: encoding.label_counts.iter().map(|count| (count.class.clone(), count.rows)).collect(),
            label_range: encoding
                .label_counts
                .is_empty()
                .then(|| [f64::min, f64::max].map(|pick| targets().reduce(pick).unwrap_or(0.0))),
            rho2,
            lambda2: theory.as_ref().map(|theory| theory.lambda2),
            advice: advice(rho2, theory.as_ref(), stats.unlike_shards),
            theory,
            notes: [job.topology.notes(), &agreement.notes].concat(),
            warnings: agreement.warnings.clone(),
        })
    }
}

/// A node for each file.
fn stand_in(data: &Data) -> Result<Topology> {
    Topology::open(&format!("path:{}", data.files()), &TopologyOptions::default())
}

/// Of the columns that a job with these settings reads, in this process alone and so with no guards. None unless it is a table.
pub(crate) fn describe_table(data: &Data, settings: &Settings) -> Result<Option<Description>> {
    const MOST_COLUMNS: usize = 200;
    let first = data.pooled().or(data.shards().first().map(|shard| &shard.rows));
    let Some(Content::Table(table)) = first.map(|raw| &raw.content) else { return Ok(None) };
    let files = data.clone().into_files();
    let options = settings.column_options()?;
    let mut described: Vec<usize> = match options.names_its_columns() {
        true => Layout::decide(&table.names, &table.kinds, &options, &mut Vec::new())?.read().collect(),
        false => (0..table.names.len()).collect(),
    };
    let spared = described.split_off(described.len().min(MOST_COLUMNS)).len();
    let others =
        (0..table.names.len()).filter(|column| !described.contains(column)).map(|column| (column + 1).to_string());
    let ignore: Words = others.chain(settings.ignore.iter().flat_map(Words::each)).collect();
    let settings = Settings {
        ignore: Some(ignore),
        secure: None,
        min_count: None,
        max_levels: None,
        drop_incomplete: None,
        ..settings.clone()
    };
    let job = Job::describing(&stand_in(data)?, &settings, &Describe::default())?;
    let mut description =
        set_up::describe(&job, files.into_iter().map(LocalData::Rows).collect(), &Watch::default(), None)?;
    description.notes.extend((spared > 0).then(|| format!("{spared} more columns are not described")));
    Ok(Some(description))
}

fn advice(rho2: f64, theory: Option<&Theory>, unlike_shards: bool) -> Vec<String> {
    let [gain, neutral] = Regime::limits(rho2).map(f64::floor);
    let mut advice = vec![format!(
        "Theorem 1 is a worst-case upper bound for consensus, often many orders of magnitude above the measured gap. That bound falls with the nodes up to {gain}, is level up to {neutral}, and grows beyond; it does not say how many nodes help in practice"
    )];
    advice.extend(theory.filter(|theory| theory.regime == Regime::Penalty).map(|theory| {
        format!("with {} nodes the bound is {:.1} times its least", theory.nodes, (theory.nodes as f64 * rho2).sqrt())
    }));
    advice.push(match rho2 < 0.05 {
        true => "ρ² is small, so rare communication should cost little; try --schedule every:50".into(),
        false => "ρ² is large, so to talk less prefer mini-batches (--batch 32) to skipped rounds".into(),
    });
    advice.extend(
        unlike_shards.then(|| {
            "the shards are very unlike each other; use --algorithm auto, accelerated or exact-diffusion".into()
        }),
    );
    advice.push("`peeropt advise` measures which method is quickest for this data over your graph and links".into());
    advice
}

impl fmt::Display for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.description.iter().try_for_each(|description| writeln!(f, "{}", description.readings()))?;
        writeln!(f, "size       {} rows, {} features", self.rows, self.features)?;
        let per_row = self.nonzeros as f64 / self.rows as f64;
        write!(f, "sparsity   {}% nonzero, {per_row:.1} a row; ", figure(100.0 * self.density))?;
        writeln!(f, "{} empty rows, {} missing cells", self.empty_rows, self.imputed)?;
        match self.label_range {
            Some([least, greatest]) => writeln!(f, "labels     a quantity from {least} to {greatest}")?,
            None => writeln!(
                f,
                "labels     {}",
                listed(self.labels.iter().map(|(class, count)| format!("{class} ({count} rows)")), 20)
            )?,
        }
        writeln!(f, "ρ²         {:.4}", self.rho2)?;
        if let Some(theory) = &self.theory {
            writeln!(f, "λ₂         {:.6} on {} nodes (regime: {})", theory.lambda2, theory.nodes, theory.regime)?;
            if let Some(bound) = theory.bound {
                let rounds = theory.rounds;
                let l2 = figure(theory.l2);
                writeln!(
                    f,
                    "Theorem 1  a node's expected gap is at most {} after {rounds} rounds of the paper's method, at l2 {l2}",
                    figure(bound)
                )?;
            }
            writeln!(
                f,
                "conditions {}",
                if theory.conditions_hold {
                    "hold".into()
                } else {
                    format!("do not hold: {}", theory.unmet.join("; "))
                }
            )?;
        }
        self.advice.iter().try_for_each(|line| writeln!(f, "advice     {line}"))?;
        self.notes.iter().try_for_each(|line| writeln!(f, "note       {line}"))?;
        self.warnings.iter().try_for_each(|line| writeln!(f, "warning    {line}"))
    }
}
