//! Consensus primal averaging: wᵢ ← Σⱼ Pᵢⱼ wⱼ − η·gᵢ(wᵢ).
//!
//! Bijral, Sarwate and Srebro, "Data-Dependent Bounds on Network Gradient Descent", Algorithm 1.

mod flat;
mod iterate;
mod modes;
mod node;
mod spectral;
mod step;

pub(crate) use flat::Flat;
pub(crate) use spectral::Spectral;

use super::{choco, frame};
use crate::algorithm::method::Configured;
use crate::algorithm::{Family, Method, Options, Problem};
use crate::base::error::{Result, ensure};
use crate::settings::{Batch, Engine, Key, Settings, Step};
use crate::topology::Gossip;

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Graph,
    batch: Batch::Rows(1),
    takes: &[&[
        Key::Batch,
        Key::Average,
        Key::Schedule,
        Key::Gossip,
        Key::Compress,
        Key::GossipStep,
        Key::LinkFailure,
        Key::Engine,
    ]],
    read,
};

struct ConsensusOptions {
    gossip_step: Option<f64>,
}

fn read(settings: &Settings) -> Result<Box<dyn Options>> {
    let compressed = settings.compress.is_some();
    ensure!(compressed || settings.gossip_step.is_none(), "--gossip-step does nothing without --compress");
    ensure!(
        !compressed || settings.link_failure.is_none(),
        "--link-failure cannot go with --compress, whose copies need every message"
    );
    ensure!(
        settings.engine != Some(Engine::Spectral) || settings.is_plain_consensus(),
        "--engine spectral is for a fixed mixing matrix and exact messages; leave out --gossip, --compress and --link-failure"
    );
    ensure!(
        settings.gossip.is_none_or(|gossip| gossip == Gossip::All) || !compressed && settings.link_failure.is_none(),
        "--gossip cannot go with --compress, whose copies need every message, nor with --link-failure"
    );
    Ok(Box::new(ConsensusOptions { gossip_step: settings.gossip_step }))
}

impl Options for ConsensusOptions {
    fn settings(&self) -> Settings {
        Settings { gossip_step: self.gossip_step, ..Settings::default() }
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let step = problem.step_or(default_step(problem));
        Ok(match problem.compress {
            Some(codec) => choco::configure(problem, codec, self.gossip_step, step),
            None => frame::configured(step, node::Consensus::new),
        })
    }
}

fn default_step(problem: &Problem) -> Step {
    let stats = problem.stats;
    // The step is taken beside the mixing, not before it, so a negative eigenvalue of P leaves it less room.
    let in_pairs = problem.partners.is_some_and(|partners| partners.weight().is_some());
    let room = if in_pairs { 1.0 } else { (1.0 + stats.spectrum.least).clamp(0.05, 1.0) };
    let first = match problem.batch {
        Batch::Rows(1) if !problem.is_steep() => 1.0 / problem.drawn_smoothness(1.0, stats.load),
        Batch::Rows(rows) => room / problem.drawn_smoothness(rows as f64, stats.load),
        Batch::Full => room / problem.local_smoothness(),
    };
    problem.falling_step(first)
}
