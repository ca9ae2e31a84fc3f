//! The settings, one field for each flag.

use super::key::{Key, for_each_key};
use super::values::{Algorithm, Average, Batch, CerForm, Downlink, Engine, Schedule, Step};
use crate::base::error::{At, Result, ensure};
use crate::base::limits;
use crate::codec::Codec;
use crate::data::formula::{Condition, Formula};
use crate::data::{ColumnOptions, MissingWords, Scale, Split, Words};
use crate::objective::Loss;
use crate::topology::{Gossip, Weights};
use serde::{Deserialize, Serialize};

const OBJECTIVE: &str = "Objective";
const TRAINING: &str = "Training";
const DATA: &str = "Data";
const GRAPH: &str = "Methods on a graph";
const TREE: &str = "Methods over the spanning tree";
const HUB: &str = "Methods over a hub";

/// Everything that decides the model. Each field is a flag and a key of a job file; `None` takes the default.
///
/// A setting that the chosen algorithm would ignore is an error.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[command(allow_negative_numbers = true)]
#[non_exhaustive]
#[allow(rustdoc::broken_intra_doc_links)]
pub struct Settings {
    /// The method [default: consensus]
    #[arg(long, ignore_case = true, help_heading = TRAINING, value_name = "NAME")]
    pub algorithm: Option<Algorithm>,
    /// Rows a step, or `full` [default: 1 for stochastic methods]
    #[arg(long, help_heading = TRAINING, value_name = "ROWS")]
    pub batch: Option<Batch>,
    /// auto, a constant, inverse, sqrt:A or decay:G [default: auto]
    #[arg(long, help_heading = TRAINING, value_name = "RULE")]
    pub step: Option<Step>,
    /// weighted, uniform or last [default: weighted for stochastic steps]
    #[arg(long, ignore_case = true, hide_possible_values = true, help_heading = TRAINING, value_name = "MEAN")]
    pub average: Option<Average>,
    /// Stop after this many steps on every node [default: from the data]
    #[arg(long, help_heading = TRAINING, value_name = "N")]
    pub rounds: Option<u64>,
    /// Stop after drawing this many times the number of rows
    #[arg(long, help_heading = TRAINING, value_name = "N")]
    pub epochs: Option<f64>,
    /// Stop once the model's gradient norm is at most this
    #[arg(long, help_heading = TRAINING, value_name = "NORM")]
    pub tolerance: Option<f64>,
    /// Lossy messages: f32, top-k:K, sparsify:K, qsgd:S, uniform:BITS, pieces:K, clusters:K or bloom:K
    #[arg(long, help_heading = TRAINING, value_name = "CODEC")]
    pub compress: Option<Codec>,
    /// The seed of every random choice [default: 0]
    #[arg(long, help_heading = TRAINING, value_name = "N")]
    pub seed: Option<u64>,

    /// Tables: the model as in R, such as 'y ~ age + sex * arm + site'; it makes newton, --l2 0 and --drop-incomplete the defaults
    #[arg(long, help_heading = OBJECTIVE, value_name = "FORMULA")]
    pub formula: Option<String>,
    /// The loss [default: logistic, softmax or squared, by the labels; poisson with --exposure]
    #[serde(alias = "family")]
    #[arg(long, visible_alias = "family", ignore_case = true, help_heading = OBJECTIVE, value_name = "NAME")]
    pub loss: Option<Loss>,
    /// The weight μ of the penalty (μ/2)‖w‖² [default: 1/rows]
    #[arg(long, help_heading = OBJECTIVE, value_name = "WEIGHT")]
    pub l2: Option<f64>,
    /// The weight of the penalty ‖w‖₁, which gives exact zeros [default: 0]
    #[arg(long, help_heading = OBJECTIVE, value_name = "WEIGHT")]
    pub l1: Option<f64>,
    /// Penalize the intercept like any other weight, and start from 0
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = OBJECTIVE, value_name = "BOOL")]
    pub penalize_intercept: Option<bool>,
    /// Train each of several classes against the rest, under a two-class loss
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = OBJECTIVE, value_name = "BOOL")]
    pub one_vs_rest: Option<bool>,

    /// How one file is dealt to the nodes: random, contiguous, by-label, dirichlet:A, or by:COLUMN for a node a value [default: random]
    #[arg(long, help_heading = DATA, value_name = "HOW")]
    pub split: Option<Split>,
    /// Tables: use only the rows that meet this, such as 'age >= 18 & arm != "none"'
    #[arg(long = "where", help_heading = DATA, value_name = "CONDITION", allow_hyphen_values = true)]
    #[serde(rename = "where")]
    pub condition: Option<String>,
    /// none, unit-rows, standard or max-abs [default: standard for tables, else none]
    #[arg(long, ignore_case = true, hide_possible_values = true, help_heading = DATA, value_name = "HOW")]
    pub scale: Option<Scale>,
    /// Add a constant feature [default: for tables]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = DATA, value_name = "BOOL")]
    pub intercept: Option<bool>,
    /// LIBSVM: the number of features [default: the greatest index at any site]
    #[arg(long, help_heading = DATA, value_name = "N")]
    pub features: Option<usize>,
    /// LIBSVM: whether indices count from 0 or 1 [default: 0 if any site has the index 0]
    #[arg(long, help_heading = DATA, value_name = "0|1")]
    pub index_base: Option<u32>,
    /// Tables: the label's column, by name or position from 1 [default: the last]
    #[arg(long, help_heading = DATA, value_name = "COLUMN")]
    pub label: Option<Words>,
    /// Tables: a column that is added to each row's score, with no weight of its own
    #[arg(long, help_heading = DATA, value_name = "COLUMN")]
    pub offset: Option<Words>,
    /// Tables: a column whose logarithm is the offset, such as the time at risk
    #[arg(long, help_heading = DATA, value_name = "COLUMN")]
    pub exposure: Option<Words>,
    /// Tables: a column that says how many times each row counts
    #[arg(long, help_heading = DATA, value_name = "COLUMN")]
    pub row_weights: Option<Words>,
    /// Tables: a column of sampling or inverse-probability weights, with which standard errors are robust
    #[arg(long, help_heading = DATA, value_name = "COLUMN")]
    pub probability_weights: Option<Words>,
    /// The positive class; all others are negative. Under poisson, the label that counts as one event
    #[arg(long, help_heading = DATA, value_name = "LABEL")]
    pub positive: Option<Words>,
    /// Tables: the feature columns, separated by commas; the others may differ between sites [default: all]
    #[arg(long, help_heading = DATA, value_name = "COLUMNS")]
    pub columns: Option<Words>,
    /// Tables: columns to leave out, separated by commas
    #[arg(long, help_heading = DATA, value_name = "COLUMNS")]
    pub ignore: Option<Words>,
    /// Tables: columns that hold categories, though they look like numbers or ids
    #[arg(long, help_heading = DATA, value_name = "COLUMNS")]
    pub categorical: Option<Words>,
    /// Tables: columns of categories in which every spelling is a category of its own, as `Aa` and `AA` or `1.10` and `1.1`
    #[arg(long, help_heading = DATA, value_name = "COLUMNS")]
    pub verbatim: Option<Words>,
    /// Tables: a column's categories or classes, in order, so that no site need send their names; may be repeated
    #[arg(long, help_heading = DATA, value_name = "COLUMN=A,B,C")]
    #[serde(default, deserialize_with = "one_or_several")]
    pub levels: Option<Vec<Words>>,
    /// Tables: codes for a missing value, as in 999 or for one column sex=9, besides ?, NA, N/A, NaN, null and the empty cell
    #[arg(long, help_heading = DATA, value_name = "CODES")]
    pub missing: Option<Words>,
    /// Tables: which of those are words in a column of text, such as NA for Namibia
    #[arg(long, help_heading = DATA, value_name = "WORDS")]
    pub not_missing: Option<Words>,
    /// Tables: leave out the rows that lack a used value or the label, instead of filling them in
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = DATA, value_name = "BOOL")]
    pub drop_incomplete: Option<bool>,
    /// Tables: use ids, dates and row numbers as features, which sends their values to all sites
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = DATA, value_name = "BOOL")]
    pub keep_ids: Option<bool>,

    /// newton --l2 0: standard errors that allow for a wrong variance (HC0)
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = TREE, value_name = "BOOL")]
    pub robust: Option<bool>,
    /// newton --l2 0: robust standard errors for rows that belong together, by this column within each site
    #[arg(long, help_heading = TREE, value_name = "COLUMN")]
    pub cluster: Option<Words>,
    /// newton --l2 0: the category or class that the others are compared with; may be repeated [default: the first]
    #[arg(long, help_heading = TREE, value_name = "COLUMN=LEVEL")]
    #[serde(default, deserialize_with = "one_or_several")]
    pub reference: Option<Vec<Words>>,
    /// Mask every number computed from a site's rows, so that nodes learn only totals
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = TREE, value_name = "BOOL")]
    pub secure: Option<bool>,
    /// With --secure: the fewest rows that a name may be sent for, or that a total may rest on, not counting the site that sees it [default: 3]
    #[arg(long, help_heading = TREE, value_name = "ROWS")]
    pub min_count: Option<u64>,
    /// With --secure: the most categories of a column whose names a site sends [default: 40]
    #[arg(long, help_heading = TREE, value_name = "N")]
    pub max_levels: Option<usize>,

    /// max-degree, max-degree-strict, metropolis or fastest [default: the topology file's, or max-degree]
    #[arg(long, ignore_case = true, hide_possible_values = true, help_heading = GRAPH, value_name = "RULE")]
    pub weights: Option<Weights>,
    /// consensus: which rounds communicate: always, every:N, random:P or diminishing:C,P [default: always]
    #[arg(long, help_heading = GRAPH, value_name = "WHEN")]
    pub schedule: Option<Schedule>,
    /// consensus: which edges a round uses: all, links:P, matching, or one-peer on exponential:M [default: all]
    #[arg(long, help_heading = GRAPH, value_name = "EDGES")]
    pub gossip: Option<Gossip>,
    /// consensus with --compress: how far a node moves toward its neighbours [default: by the codec]
    #[arg(long, help_heading = GRAPH, value_name = "GAMMA")]
    pub gossip_step: Option<f64>,
    /// exact-diffusion: send only when the vector has moved enough
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = GRAPH, value_name = "BOOL")]
    pub lazy: Option<bool>,
    /// With --lazy: how far is enough, against the mean of the last ten squared steps [default: 4]
    #[arg(long, help_heading = GRAPH, value_name = "C")]
    pub lazy_threshold: Option<f64>,
    /// Simulator only: the chance that a link is down in a round
    #[arg(long, help_heading = GRAPH, value_name = "P")]
    pub link_failure: Option<f64>,
    /// Simulator only, consensus: default, or spectral, which is faster on wide sparse rows and the same to rounding
    #[arg(long, ignore_case = true, hide_possible_values = true, help_heading = GRAPH, value_name = "NAME")]
    pub engine: Option<Engine>,

    /// lag-wk, lag-ps: the number D of past steps in the test [default: 10]
    #[arg(long, help_heading = HUB, value_name = "D")]
    pub lag_window: Option<usize>,
    /// lag-wk, lag-ps: the weight ξ of each [default: 1/D and 10/D]
    #[arg(long, help_heading = HUB, value_name = "XI")]
    pub lag_threshold: Option<f64>,
    /// lag-wk, lag-ps, censored-gd, gd-sec: halve the threshold while the steps fail to shrink [default: unless one is given]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = HUB, value_name = "BOOL")]
    pub guard: Option<bool>,
    /// sparse or dense: what the hub sends under lag-wk, censored-gd, gd-sec and sgd-sec [default: sparse]
    #[arg(long, ignore_case = true, hide_possible_values = true, help_heading = HUB, value_name = "FORM")]
    pub downlink: Option<Downlink>,
    /// censored-gd: the threshold ξ/M [default: 1/(2·M·step)]
    #[arg(long, help_heading = HUB, value_name = "XI")]
    pub censor_threshold: Option<f64>,
    /// gd-sec, sgd-sec: the threshold ξ/M [default: from the step]
    #[arg(long, help_heading = HUB, value_name = "XI")]
    pub sec_threshold: Option<f64>,
    /// gd-sec, sgd-sec: the rate β of the state variables; 0 goes without them [default: 0.01]
    #[arg(long, help_heading = HUB, value_name = "BETA")]
    pub sec_beta: Option<f64>,
    /// gd-sec, sgd-sec: divide each coordinate's threshold by its smoothness
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = HUB, value_name = "BOOL")]
    pub sec_per_coordinate: Option<bool>,
    /// gd-sec, sgd-sec: drop what is not sent instead of carrying it over
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, help_heading = HUB, value_name = "BOOL")]
    pub sec_no_correction: Option<bool>,
    /// gd-sec, sgd-sec: the share of workers that upload in a round, in turn [default: 1]
    #[arg(long, help_heading = HUB, value_name = "SHARE")]
    pub participation: Option<f64>,
    /// cer: feedback, or paper for the algorithm as printed [default: feedback]
    #[arg(long, ignore_case = true, hide_possible_values = true, help_heading = HUB, value_name = "FORM")]
    pub cer_form: Option<CerForm>,
    /// cer: pieces an upload; short for --compress pieces:K [default: 6]
    #[arg(long, help_heading = HUB, value_name = "K")]
    pub cer_pieces: Option<usize>,
    /// cer, paper form: find the step by this many ADMM iterations, not in closed form
    #[arg(long, help_heading = HUB, value_name = "N")]
    pub cer_admm: Option<usize>,
    /// cer, paper form: the p of the mirror step's norm, above 1 and at most 2 [default: 2]
    #[arg(long, help_heading = HUB, value_name = "P")]
    pub cer_norm: Option<f64>,

    /// The format of the job file that they came from, if some default has changed since.
    #[arg(skip)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) format: Option<JobFormat>,
}

/// The version of a job file.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct JobFormat(u32);

impl JobFormat {
    /// It penalized the intercept, kept ids, and found a wide model's default step by a full Lanczos iteration.
    pub(crate) const FIRST: Self = Self(1);
    /// Its key in a job file and in a node's identity.
    pub(crate) const KEY: &str = "format";
}

fn one_or_several<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<Words>>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected COLUMN=LEVEL, or a list of them")]
    enum Given {
        One(Words),
        Several(Vec<Words>),
    }
    Ok(Option::deserialize(deserializer)?.map(|given| match given {
        Given::One(words) => vec![words],
        Given::Several(list) => list,
    }))
}

impl Settings {
    /// The settings that are given, by key.
    pub(crate) fn table(&self) -> Result<toml::Table> {
        toml::Table::try_from(self).at("a whole number is above the limit of 2⁶³ − 1")
    }

    /// These settings, with `others` for what they leave open. `rounds` and `epochs` replace each other.
    pub fn or(&self, others: &Self) -> Result<Self> {
        let mut others = others.clone();
        if self.rounds.is_some() || self.epochs.is_some() {
            others.rounds = None;
            others.epochs = None;
        }
        // Read back from their spelling, values that were built in code pass the checks of those that are typed.
        self.clone().over(others).table()?.try_into().at("settings")
    }

    /// Checks each setting on its own.
    pub(crate) fn check_ranges(&self) -> Result<()> {
        self.or(&Self::default())?;
        ensure!(
            self.row_weights.is_none() || self.probability_weights.is_none(),
            "give --row-weights or --probability-weights, not both"
        );
        let whole = |value: Option<usize>| value.map(|value| value as f64);
        let above_0 = f64::MIN_POSITIVE;
        let unbounded = f64::MAX;
        let ranges = [
            (Key::L2, self.l2, 0.0, unbounded),
            (Key::L1, self.l1, 0.0, unbounded),
            (Key::Rounds, self.rounds.map(|rounds| rounds as f64), 1.0, limits::ROUNDS as f64),
            (Key::Epochs, self.epochs, above_0, unbounded),
            (Key::Tolerance, self.tolerance, above_0, unbounded),
            (Key::Features, whole(self.features), 1.0, limits::FEATURES as f64),
            (Key::IndexBase, self.index_base.map(f64::from), 0.0, 1.0),
            (Key::MaxLevels, whole(self.max_levels), 2.0, limits::CATEGORIES as f64),
            (Key::GossipStep, self.gossip_step, above_0, 1.0),
            (Key::LazyThreshold, self.lazy_threshold, 0.0, unbounded),
            (Key::LinkFailure, self.link_failure, 0.0, 1.0),
            (Key::LagWindow, whole(self.lag_window), 1.0, 1e5),
            (Key::LagThreshold, self.lag_threshold, 0.0, unbounded),
            (Key::CensorThreshold, self.censor_threshold, 0.0, unbounded),
            (Key::SecThreshold, self.sec_threshold, 0.0, unbounded),
            (Key::SecBeta, self.sec_beta, 0.0, 1.0),
            (Key::Participation, self.participation, above_0, 1.0),
            (Key::CerPieces, whole(self.cer_pieces), 1.0, 65_536.0),
            (Key::CerAdmm, whole(self.cer_admm), 1.0, 1e6),
            (Key::CerNorm, self.cer_norm, 1.01, 2.0),
        ];
        for (flag, value, least, most) in ranges {
            let Some(value) = value else { continue };
            let from = if least == above_0 { "above 0".to_owned() } else { format!("of at least {least}") };
            let to = if most == unbounded { String::new() } else { format!(" and at most {most}") };
            ensure!((least..=most).contains(&value), "{flag} is {value}, and must be a finite number {from}{to}");
        }
        Ok(())
    }

    /// Whether every exchange is by the same matrix, with exact messages.
    pub(crate) fn is_plain_consensus(&self) -> bool {
        self.algorithm.is_none_or(|algorithm| algorithm == Algorithm::Consensus)
            && self.compress.is_none()
            && self.link_failure.is_none()
            && self.gossip.is_none_or(|gossip| gossip == Gossip::All)
    }

    pub(crate) fn column_options(&self) -> Result<ColumnOptions> {
        let Self { features, index_base, label, positive, columns, ignore, categorical, missing, not_missing, .. } =
            self.clone();
        Ok(ColumnOptions {
            formula: self.formula.as_deref().map(Formula::parse).transpose()?,
            condition: self.condition.as_deref().map(Condition::parse).transpose()?,
            cluster: self.cluster.clone(),
            offset: self.offset.clone(),
            exposure: self.exposure.clone(),
            row_weights: self.row_weights.clone(),
            probability_weights: self.probability_weights.clone(),
            verbatim: self.verbatim.clone(),
            levels: self.levels.clone().unwrap_or_default(),
            features,
            index_base,
            label,
            positive,
            columns,
            ignore,
            categorical,
            missing: MissingWords { also: missing, except: not_missing },
            drop_incomplete: self.drop_incomplete == Some(true),
            keep_ids: self.keep_ids == Some(true),
        })
    }
}

macro_rules! by_key {
    ($($variant:ident: $field:ident,)*) => {
        impl Settings {
            /// The settings that are given.
            pub(crate) fn keys(&self) -> Vec<Key> {
                let Self { $($field,)* format: _ } = self;
                [$($field.is_some().then_some(Key::$variant),)*].into_iter().flatten().collect()
            }

            /// Those of these settings that `keys` names.
            pub(crate) fn only(&self, keys: &[Key]) -> Self {
                let mut kept = Self::default();
                $(if keys.contains(&Key::$variant) {
                    kept.$field.clone_from(&self.$field);
                })*
                kept
            }

            /// These settings, with those of `others` for the keys that they leave open.
            pub(crate) fn over(self, others: Self) -> Self {
                Self { $($field: self.$field.or(others.$field),)* format: self.format.or(others.format) }
            }
        }
    };
}

for_each_key!(by_key);
