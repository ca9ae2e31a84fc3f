use super::deviations::Deviations;
use super::excerpt::Excerpt;
use super::folder::{COEFFICIENTS, CURVES, GRAPH, MODEL, PACKED_MODEL, SUMMARY, TRACE};
use super::{Summary, TracePoint, run_page, trace};
use super::{coefficients, covariance, ending::Ending};
use crate::base::error::Result;
use crate::base::files;
use crate::collective::StopReason;
use crate::data::{Data, Dialect};
use crate::job::Job;
use crate::model::{Coefficient, Covariance, Curves, Model, PredictOptions};
use crate::settings::JobFile;
use crate::topology::Topology;
use std::path::Path;

/// The result of training.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Run {
    /// The model, the same on every node.
    pub model: Model,
    /// The rows of `coefficients.csv`.
    pub coefficients: Vec<Coefficient>,
    /// Their covariance, if they have standard errors.
    pub covariance: Option<Covariance>,
    /// What it took.
    pub summary: Summary,
    /// The simulator's measurements on the way. Real nodes have the last row only.
    pub trace: Vec<TracePoint>,
    pub(super) topology: Topology,
    pub(super) sources: Sources,
    pub(super) test_curves: Option<Curves>,
    pub(super) deviations: Option<Deviations>,
}

/// Where a run's rows came from.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Sources {
    data: Option<String>,
    pub(crate) dialect: Dialect,
    /// They were one file that was dealt to the nodes.
    dealt: bool,
    load_seconds: f64,
}

impl Sources {
    pub(crate) fn of(data: &Data, dealing: bool) -> Self {
        Self {
            data: (!data.in_memory).then(|| data.source.clone()),
            dialect: data.dialect.clone(),
            dealt: dealing && data.pooled().is_some(),
            load_seconds: data.load_seconds,
        }
    }
}

impl Run {
    /// Its `coefficients` are empty unless they have standard errors; see [`Self::listed`].
    pub(crate) fn new(job: &Job, ending: &Ending, sources: Sources) -> Self {
        let (fit, outcome) = (ending.final_fit(), ending.final_outcome());
        let ending = &Ending { fit: fit.as_ref(), outcome: &outcome, ..*ending };
        let model = ending.agreement.model(&ending.outcome.weights);
        let has_intercept = ending.agreement.encoding.as_ref().is_some_and(|encoding| encoding.scaling.intercept);
        let listed = |fit| model.coefficients(has_intercept, Some(fit), ending.plan.stats.total_weight());
        let coefficients = ending.fit.map(listed).unwrap_or_default();
        let mut summary = Summary::new(job, ending);
        if let Some((summary, fit)) = summary.fit.as_mut().zip(ending.fit) {
            summary.wald_tests = model.wald_tests(fit);
        }
        Self {
            deviations: Deviations::of(ending.agreement),
            covariance: ending.fit.and_then(|fit| model.covariance(fit)),
            ..Self::of(job, model, coefficients, summary, sources)
        }
    }

    /// What one of a job's nodes wrote to `folder` by [`Self::hand_over`].
    pub(crate) fn of_node(job: &Job, folder: &Path, sources: Sources) -> Result<Self> {
        let model = Model::unpack(&folder.join(PACKED_MODEL))?;
        let mut table = Vec::new();
        if folder.join(COEFFICIENTS).exists() {
            coefficients::read(&folder.join(COEFFICIENTS), &mut |row| table.push(row.clone()))?;
        }
        let run = Self::of(job, model, table, Summary::open(&folder.join(SUMMARY))?, sources);
        Ok(Self { deviations: Deviations::open(folder)?, covariance: covariance::open(folder)?, ..run })
    }

    fn of(job: &Job, model: Model, coefficients: Vec<Coefficient>, mut summary: Summary, sources: Sources) -> Self {
        summary.load_seconds = sources.load_seconds;
        summary.settings.split = job.split(sources.dealt);
        let last = TracePoint {
            objective: summary.objective,
            disagreement: summary.disagreement,
            messages: summary.messages,
            vectors: summary.vectors,
            payload_bytes: summary.payload_bytes,
            uploads: summary.hub.as_ref().map(|hub| hub.uploads),
            uplink_bytes: summary.hub.as_ref().map(|hub| hub.uplink_bytes),
            ..TracePoint::at(summary.rounds)
        };
        Self {
            model,
            coefficients,
            covariance: None,
            test_curves: None,
            deviations: None,
            summary,
            trace: vec![last],
            topology: job.topology.clone(),
            sources,
        }
    }

    /// With its `coefficients` filled in. They take twenty times the room of the weights, and files are written without them.
    pub(crate) fn listed(mut self) -> Self {
        if self.coefficients.is_empty() {
            self.coefficients = self.model.coefficients(self.has_intercept(), None, 0.0);
        }
        self
    }

    fn has_intercept(&self) -> bool {
        self.model.loss().is_some() && self.summary.settings.intercept == Some(true)
    }

    fn each_coefficient(&self, visit: &mut dyn FnMut(&Coefficient)) {
        match self.coefficients.is_empty() {
            true => self.model.each_coefficient(self.has_intercept(), None, 0.0, visit),
            false => self.coefficients.iter().for_each(visit),
        }
    }

    pub(super) fn excerpt(&self) -> Excerpt {
        Excerpt::of(&|visit| self.each_coefficient(visit), self.deviations.as_ref())
    }

    /// Scores the model on held-out rows, into `summary.test`.
    pub fn test(&mut self, data: Data) -> Result<()> {
        let predictions = self.model.predict(data, &PredictOptions::default())?;
        self.summary.test = Some(predictions.metrics);
        self.test_curves = Some(predictions.curves);
        Ok(())
    }

    /// The table of coefficients as the terminal shows it, if they have standard errors.
    pub(crate) fn table(&self) -> Option<String> {
        coefficients::for_terminal(&self.summary, &self.coefficients)
    }

    /// Writes `model.json`, `coefficients.csv`, any `covariance.csv`, `summary.json`, `trace.csv`, `job.toml`, `graph.toml`, and `report.html` with its plots.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let folder = folder.as_ref();
        self.model.save(folder.join(MODEL))?;
        self.save_coefficients(folder)?;
        self.save_figures(folder)?;
        self.test_curves.iter().try_for_each(|curves| files::write_json(&folder.join(CURVES), curves))?;
        trace::write(&folder.join(TRACE), &self.trace)?;
        self.topology.save(folder.join(GRAPH))?;
        files::write(&folder.join("job.toml"), &self.job_file(folder).to_toml()?)?;
        run_page::write_with(folder, Some(&self.excerpt())).map(drop)
    }

    /// For the `cluster` that started this node.
    pub(crate) fn hand_over(&self, folder: &Path) -> Result<()> {
        self.model.pack(&folder.join(PACKED_MODEL))?;
        if !self.coefficients.is_empty() {
            self.save_coefficients(folder)?;
        }
        self.save_figures(folder)
    }

    fn save_coefficients(&self, folder: &Path) -> Result<()> {
        coefficients::write(&folder.join(COEFFICIENTS), &|visit| self.each_coefficient(visit))
    }

    fn save_figures(&self, folder: &Path) -> Result<()> {
        covariance::save(self.covariance.as_ref(), folder)?;
        Deviations::save(self.deviations.as_ref(), folder)?;
        files::write_json(&folder.join(SUMMARY), &self.summary)
    }

    /// The job that gives this model again.
    pub(crate) fn job_file(&self, folder: &Path) -> JobFile {
        let mut settings = self.summary.settings.clone();
        if self.summary.stop_reason == StopReason::TargetGap {
            settings.rounds = Some(self.summary.rounds);
        }
        let same_graph = |(source, options): &&(String, crate::TopologyOptions)| {
            Some(options.seed) == settings.seed || !Topology::is_generator(source)
        };
        let (topology, undirected) = match self.topology.origin.as_ref().filter(same_graph) {
            Some((source, options)) => (source.clone(), options.undirected),
            None => (folder.join(GRAPH).display().to_string(), false),
        };
        JobFile {
            topology: Some(topology),
            undirected,
            data: self.sources.data.clone(),
            dialect: self.sources.dialect.clone(),
            settings,
            entries: Vec::new(),
        }
    }
}
