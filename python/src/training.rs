//! The calls that train or inspect.

use crate::data::{Arrays, Rows, Source};
use crate::errors::raised;
use crate::graph::Graph;
use crate::objective::{Callable, Guard};
use crate::results::Run;
use crate::waiting::wait_for;
use peeropt::bindings::{self, Call, sweeps};
use peeropt::{Data, Error, Inspection, Key, Node, Simulation, Topology, Watch};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(FromPyObject)]
struct Objectives {
    functions: Vec<Py<PyAny>>,
    dimension: usize,
    smoothness: f64,
    start: Option<Vec<f64>>,
}

impl Objectives {
    fn guarded(self, guard: &Guard) -> Vec<Callable> {
        let Self { functions, dimension, smoothness, start } = self;
        functions
            .into_iter()
            .map(|function| Callable { function, dimension, smoothness, start: start.clone(), guard: guard.clone() })
            .collect()
    }
}

#[derive(FromPyObject)]
struct Site {
    name: String,
    key: PathBuf,
    out: Option<PathBuf>,
}

struct Settled {
    call: Call,
    graph: Option<Topology>,
}

impl Settled {
    fn topology(&self) -> peeropt::Result<Topology> {
        self.graph.clone().map_or_else(|| self.call.topology(), Ok)
    }

    fn given_topology(&self) -> peeropt::Result<Option<Topology>> {
        (self.graph.is_some() || self.call.job.topology.is_some()).then(|| self.topology()).transpose()
    }

    /// The rows given, or else those that the job file names.
    fn source(&self, rows: Option<Rows>, arrays: Arrays) -> PyResult<Option<Source>> {
        let arrays = if self.call.job.settings.secure == Some(true) { Arrays::Copy } else { arrays };
        let named = || self.call.job.data.as_ref().map(|path| Source::File(path.into()));
        Ok(rows.map(|rows| rows.source(arrays)).transpose()?.or_else(named))
    }
}

fn no_data() -> PyErr {
    raised(Error::Input("there is no data; give an array, a frame, a path, or a job that names one".into()))
}

/// Settings and a topology.
#[pyclass(frozen, module = "peeropt._native")]
pub(crate) struct Job(Arc<Settled>);

#[pymethods]
impl Job {
    #[new]
    fn new(flags: Vec<String>, graph: Option<Graph>) -> PyResult<Self> {
        let call = Call::parse(&flags).map_err(raised)?;
        let build = |graph: Graph| graph.topology(call.job.undirected);
        Ok(Self(Arc::new(Settled { graph: graph.map(build).transpose().map_err(raised)?, call })))
    }

    fn simulate(&self, rows: Option<Rows>, test: Option<Rows>, progress: &Bound<PyAny>) -> PyResult<Run> {
        self.simulating(rows, test, progress, bindings::train).map(Run)
    }

    /// A sweep's record of the simulation.
    fn record(&self, py: Python, rows: Option<Rows>, test: Option<Rows>, threads: Option<usize>) -> PyResult<String> {
        self.simulating(rows, test, py.None().bind(py), move |simulation, data| {
            sweeps::record(threads.into_iter().fold(simulation, Simulation::threads), data)
        })
    }

    /// What a sweep knows the run by.
    fn key(&self, digests: Vec<String>) -> PyResult<String> {
        self.0.given_topology().and_then(|graph| sweeps::key(&self.0.call, graph.as_ref(), &digests)).map_err(raised)
    }

    /// Jobs with the same text here read the same rows.
    fn reading(&self) -> String {
        let file = &self.0.call.job;
        serde_json::json!([file.data, file.dialect]).to_string()
    }

    fn digest(&self, py: Python, rows: Option<Rows>) -> PyResult<String> {
        let job = self.0.clone();
        let source = job.source(rows, Arrays::Copy)?.ok_or_else(no_data)?;
        wait_for(py.None().bind(py), &Watch::default(), move |_| sweeps::digest(&source.open(&job.call.job.dialect)?))
    }

    fn minimize(&self, objectives: Objectives, progress: &Bound<PyAny>) -> PyResult<Run> {
        let job = self.0.clone();
        let guard = Guard::default();
        let objectives = objectives.guarded(&guard);
        let run = wait_for(progress, &guard.watch, move |watch| {
            Simulation::new(&job.topology()?, &job.call.job.settings)
                .measuring(job.call.measuring.clone())
                .watch(watch)
                .minimize(objectives)
                .map(Run)
        });
        guard.check(progress.py(), run)
    }

    fn node(
        &self,
        site: Site,
        rows: Option<Rows>,
        objective: Option<Objectives>,
        progress: &Bound<PyAny>,
    ) -> PyResult<Run> {
        let job = self.0.clone();
        let guard = Guard::default();
        let source = job.source(rows, Arrays::Copy)?;
        let objective = objective.and_then(|objective| objective.guarded(&guard).pop());
        let run = wait_for(progress, &guard.watch, move |watch| {
            let Call { job: file, options, .. } = &job.call;
            let topology = job.topology()?;
            let node = Node::new(&topology, &site.name, Key::open(&site.key)?, &file.settings)
                .options(options.clone())
                .watch(watch);
            let node = site.out.iter().fold(node, Node::checkpoints);
            let run = match (objective, source) {
                (Some(objective), _) => node.minimize(objective),
                (None, Some(source)) => node.train(source.open(&file.dialect)?),
                (None, None) => node.serve(),
            }?;
            site.out.iter().try_for_each(|out| run.save(out)).map(|()| Run(run))
        });
        guard.check(progress.py(), run)
    }

    /// The data's facts as JSON, or with no data the topology's.
    fn inspect(&self, py: Python, rows: Option<Rows>) -> PyResult<String> {
        let job = self.0.clone();
        let source = job.source(rows, Arrays::Lend)?;
        wait_for(py.None().bind(py), &Watch::default(), move |_| {
            let file = &job.call.job;
            let Some(source) = source else {
                return Ok(serde_json::json!(job.topology()?.inspect(file.settings.weights)?).to_string());
            };
            let topology = job.given_topology()?;
            Ok(serde_json::json!(Inspection::new(source.open(&file.dialect)?, topology.as_ref(), &file.settings)?)
                .to_string())
        })
    }
}

impl Job {
    fn simulating<T: Send + 'static>(
        &self,
        rows: Option<Rows>,
        test: Option<Rows>,
        progress: &Bound<PyAny>,
        train: impl FnOnce(Simulation, Data) -> peeropt::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let job = self.0.clone();
        let source = job.source(rows, Arrays::Lend)?.ok_or_else(no_data)?;
        let test = test.map(|test| test.source(Arrays::Copy)).transpose()?;
        wait_for(progress, &Watch::default(), move |watch| {
            let Call { job: file, measuring, .. } = &job.call;
            let given = job.given_topology()?;
            let data = source.open(&file.dialect)?;
            let topology = given.map_or_else(|| data.topology(&file.settings), Ok)?;
            let simulation = Simulation::new(&topology, &file.settings).measuring(measuring.clone()).watch(watch);
            let test = test.map(|test| test.open(&file.dialect)).transpose()?;
            train(test.into_iter().fold(simulation, Simulation::test), data)
        })
    }
}
