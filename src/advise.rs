//! `advise`: trying the methods that fit a job in the simulator, and ranking them by what a deployment would cost.

use crate::base::error::{Error, Result, bail, ensure};
use crate::base::watch::Watch;
use crate::data::Data;
use crate::job::Job;
use crate::report::{Run, aligned, bytes, figure};
use crate::settings::{JobFile, Settings};
use crate::sim::{Measuring, Reference, Simulation};
use crate::topology::Topology;
use serde::Serialize;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};

/// As a job file would say them, with `;` between lines. The likeliest to win come first.
const CANDIDATES: [&str; 17] = [
    "algorithm = 'newton'",
    "algorithm = 'lbfgs'",
    "algorithm = 'accelerated'",
    "algorithm = 'exact-diffusion'",
    "algorithm = 'tracking'",
    "algorithm = 'gd'",
    "algorithm = 'lag-wk'",
    "algorithm = 'gd-sec'",
    "algorithm = 'consensus'",
    "algorithm = 'consensus'; batch = 64",
    "algorithm = 'consensus'; schedule = 'every:50'",
    "algorithm = 'consensus'; schedule = 'every:1000'",
    "algorithm = 'consensus'; batch = 64; schedule = 'every:20'",
    "algorithm = 'consensus'; batch = 64; gossip = 'matching'",
    "algorithm = 'consensus'; batch = 64; gossip = 'one-peer'",
    "algorithm = 'push-sum'",
    "algorithm = 'push-sum'; batch = 64",
];

/// The links, the target and the time to spend.
#[derive(Clone, Copy, Serialize, clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Question {
    /// The one-way delay on each link
    #[arg(long, value_name = "MS", default_value_t = 25.0)]
    latency: f64,
    /// The rate out of each node
    #[arg(long, value_name = "MBIT/S", default_value_t = 100.0)]
    bandwidth: f64,
    /// The objective − optimum to get below
    #[arg(long, value_name = "EPS", default_value_t = 1e-4)]
    target_gap: f64,
    /// The time for all trials together
    #[arg(long, value_name = "SECONDS", default_value_t = 30.0)]
    budget: f64,
}

#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Verdict {
    Reached,
    OutOfRounds,
    OutOfTime,
    Diverged,
}

#[derive(Clone, Copy, Serialize)]
struct Cost {
    rounds: u64,
    estimated_seconds: f64,
    /// With set-up and the closing.
    bytes: u64,
    gap: f64,
}

#[derive(Serialize)]
struct Trial {
    flags: String,
    verdict: Verdict,
    /// None unless it ran to an end.
    #[serde(flatten)]
    cost: Option<Cost>,
    #[serde(skip)]
    run: Option<Run>,
}

#[derive(Serialize)]
pub(crate) struct Advice {
    #[serde(flatten)]
    question: Question,
    /// The best first.
    trials: Vec<Trial>,
    /// Where the best was written, if any reached the target.
    pub(crate) job: Option<PathBuf>,
}

struct Candidate {
    flags: String,
    settings: Settings,
}

/// Those that go with the graph and with the `given` settings, which they never override.
fn candidates(topology: &Topology, given: &Settings) -> Result<Vec<Candidate>> {
    let mut found: Vec<Candidate> = Vec::new();
    for text in CANDIDATES {
        let own = JobFile::parse(&text.replace("; ", "\n"), "".as_ref())?.settings;
        let settings = given.or(&own)?;
        let is_for_arrows = own.algorithm == Some(crate::Algorithm::PushSum) && topology.arrows.is_none();
        if !is_for_arrows
            && found.iter().all(|known| known.settings != settings)
            && Job::new(topology, &settings).is_ok_and(|job| job.check_deployable().is_ok())
        {
            let chosen = own.table()?;
            let flag = |(key, value): (String, toml::Value)| {
                format!("--{key} {}", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
            };
            let flags: Vec<String> =
                settings.table()?.into_iter().filter(|(key, _)| chosen.contains_key(key)).map(flag).collect();
            found.push(Candidate { flags: flags.join(" "), settings });
        }
    }
    if found.is_empty() {
        Job::new(topology, given)?.check_deployable()?;
        bail!("no method takes all of these settings");
    }
    Ok(found)
}

impl Question {
    pub(crate) fn ask(self, topology: &Topology, data: &Data, given: &Settings, watch: &Watch) -> Result<Advice> {
        ensure!((0.1..=1e9).contains(&self.budget), "--budget is {}, and must be from 0.1 to 1e9 seconds", self.budget);
        self.measuring().check()?;
        let end = Instant::now() + Duration::from_secs_f64(self.budget);
        let candidates = candidates(topology, given)?;
        let reference = Arc::new(OnceLock::new());
        let mut trials = Vec::new();
        let mut refusal = None;
        for (place, Candidate { flags, settings }) in candidates.iter().enumerate() {
            watch.report(place as u64, candidates.len() as u64);
            // The first to run also finds the optimum. What one leaves of its share goes to those after it.
            let shares = (candidates.len() - place).min(if reference.get().is_none() { 2 } else { usize::MAX });
            let allowed = end.saturating_duration_since(Instant::now()) / shares as u32;
            let (verdict, run) = match self.simulate(topology, data, settings, &reference, allowed, watch) {
                Ok(run) if run.summary.gap < Some(self.target_gap) => (Verdict::Reached, Some(run)),
                Ok(run) => (Verdict::OutOfRounds, Some(run)),
                Err(Error::Interrupted) => watch.check().map(|()| (Verdict::OutOfTime, None))?,
                Err(Error::Diverged(_)) => (Verdict::Diverged, None),
                // This method does not fit the data, or none does.
                Err(error) => {
                    refusal = Some(error);
                    continue;
                }
            };
            trials.push(Trial { flags: flags.clone(), verdict, cost: run.as_ref().map(Cost::of), run });
        }
        if let Some(error) = refusal.filter(|_| trials.is_empty()) {
            return Err(error);
        }
        // Times within 5% of each other differ by less than the estimate is good for, so there the bytes decide.
        let rank = |trial: &Trial| {
            (trial.verdict, trial.cost.map(|cost| (cost.estimated_seconds.log(1.05).round(), cost.bytes)))
        };
        trials.sort_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal));
        Ok(Advice { question: self, trials, job: None })
    }

    fn measuring(self) -> Measuring {
        Measuring {
            eval_every: None,
            target_gap: Some(self.target_gap),
            latency: Some(self.latency),
            bandwidth: Some(self.bandwidth),
        }
    }

    /// Stops the run once the time `allowed` is over, or `watch` is stopped.
    fn simulate(
        self,
        topology: &Topology,
        data: &Data,
        settings: &Settings,
        reference: &Arc<OnceLock<Reference>>,
        allowed: Duration,
        watch: &Watch,
    ) -> Result<Run> {
        let end = Instant::now() + allowed;
        let own = &Watch::default();
        let (running, ended) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while ended.recv_timeout(Duration::from_millis(10)) == Err(mpsc::RecvTimeoutError::Timeout) {
                    if Instant::now() >= end || watch.check().is_err() {
                        own.stop();
                    }
                }
            });
            let _running = running;
            Simulation::new(topology, settings)
                .measuring(self.measuring())
                .sharing(reference.clone())
                .watch(own)
                .train_unlisted(data.clone())
        })
    }
}

impl Cost {
    fn of(run: &Run) -> Self {
        let summary = &run.summary;
        Self {
            rounds: summary.rounds,
            estimated_seconds: summary.estimated_seconds.unwrap_or_default(),
            bytes: summary.payload_bytes + summary.setup_bytes + summary.closing_bytes,
            gap: summary.gap.unwrap_or_default(),
        }
    }
}

impl Advice {
    /// The quickest that reached the target.
    pub(crate) fn best(&self) -> Option<&Run> {
        self.trials.first().filter(|trial| trial.verdict == Verdict::Reached)?.run.as_ref()
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Question { latency, bandwidth, target_gap, .. } = self.question;
        writeln!(f, "To a gap below {target_gap:e}, over links of {latency} ms and {bandwidth} Mbit/s:\n")?;
        let row = |trial: &Trial| {
            let cost = trial.cost.map(|cost| {
                [
                    cost.rounds.to_string(),
                    figure(cost.estimated_seconds),
                    bytes(cost.bytes as f64),
                    format!("{:.1e}", cost.gap),
                ]
            });
            let remark = match trial.verdict {
                Verdict::Reached => "",
                Verdict::OutOfRounds => "not reached in its rounds",
                Verdict::OutOfTime => "not reached within --budget",
                Verdict::Diverged => "diverged",
            };
            [trial.flags.clone()].into_iter().chain(cost.unwrap_or_default()).chain([remark.to_owned()]).collect()
        };
        let head = ["method", "rounds", "seconds", "sent", "gap", ""].map(String::from).to_vec();
        f.write_str(&aligned(&[head].into_iter().chain(self.trials.iter().map(row)).collect::<Vec<_>>()))?;
        match &self.job {
            Some(job) => writeln!(f, "\nwrote the first as {}; run it with --job", job.display()),
            None => writeln!(f, "\nnone reached the target, so no job was written; raise --budget or --target-gap"),
        }
    }
}
