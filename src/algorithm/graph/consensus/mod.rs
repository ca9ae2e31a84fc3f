//! Consensus primal averaging: wᵢ ← Σⱼ Pᵢⱼ wⱼ − η·gᵢ(wᵢ).
//!
//! Bijral, Sarwate and Srebro, "Data-Dependent Bounds on Network Gradient Descent", Algorithm 1.

mod flat;
mod modes;
mod node;
mod spectral;
mod step;

pub(crate) use flat::Flat;
pub(crate) use spectral::Spectral;

use super::{choco, frame};
use crate::algorithm::method::Configured;
use crate::algorithm::{Family, Method, Needs, Problem};
use crate::base::error::{Result, ensure};
use crate::settings::{Batch, Key, Schedule, Settings};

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
    prepare,
    configure,
};

fn prepare(settings: &mut Settings) -> Result<Needs> {
    settings.schedule.get_or_insert(Schedule::Always);
    let compressed = settings.compress.is_some();
    ensure!(compressed || settings.gossip_step.is_none(), "--gossip-step does nothing without --compress");
    ensure!(
        !compressed || settings.link_failure.is_none(),
        "--link-failure cannot go with --compress, whose copies need every message"
    );
    ensure!(
        settings.engine.is_none() || settings.is_plain_consensus(),
        "--engine spectral is for a fixed mixing matrix and exact messages; leave out --gossip, --compress and --link-failure"
    );
    ensure!(
        settings.gossip.is_none() || !compressed && settings.link_failure.is_none(),
        "--gossip cannot go with --compress, whose copies need every message, nor with --link-failure"
    );
    Ok(Needs::default())
}

fn configure(settings: &mut Settings, problem: &Problem) -> Result<Configured> {
    let stats = problem.stats;
    // The step is taken beside the mixing, not before it, so a negative eigenvalue of P leaves it less room.
    let in_pairs = problem.partners.is_some_and(|partners| partners.weight().is_some());
    let room = if in_pairs { 1.0 } else { (1.0 + stats.spectrum.least).clamp(0.05, 1.0) };
    let first = match problem.batch {
        Batch::Rows(1) if !problem.is_steep() => 1.0 / problem.drawn_smoothness(1.0, stats.load),
        Batch::Rows(rows) => room / problem.drawn_smoothness(rows as f64, stats.load),
        Batch::Full => room / problem.local_smoothness(),
    };
    let step = problem.step_or(problem.falling_step(first));
    Ok(match settings.compress {
        Some(codec) => choco::configure(settings, problem, codec, step),
        None => frame::configured(step, node::Consensus::new),
    })
}
