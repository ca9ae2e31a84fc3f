//! Exact diffusion: b = x − ηG(x); share ŷ = b − ηd; d += γ/(2η)·(I − P)ŷ; x = prox(b − ηd).
//!
//! Yuan, Ying, Zhao and Sayed, "Exact Diffusion for Distributed Optimization and Learning"; Li, Shi and Yan's NIDS.
//! The lazy form, which renews ŷ only when it has moved enough, is this project's own and has no proof.

use super::graph::{self, Peer, add_disagreement};
use super::history::{Guard, RecentSteps};
use super::plan::{default_step, resolved};
use super::{Context, Inbox, Method, Shape};
use crate::base::error::{Result, ensure};
use crate::codec::{Format, Message};
use crate::kernel::{add_difference, add_scaled, distance_squared, shrink};
use crate::settings::{Batch, Settings, Step};
use serde::{Deserialize, Serialize};

pub(super) const METHOD: Method = Method {
    shape: Shape::Graph,
    batch: Batch::Full,
    takes: &["l1", "lazy", "lazy-threshold", "link-failure"],
    needs_spectrum: false,
    prepare,
    tune: |settings, facts| {
        default_step(settings, Step::Constant(1.0 / facts.local(settings)));
        Ok(())
    },
    start: graph::start::<Diffusion>,
};

fn prepare(settings: &mut Settings) -> Result<()> {
    graph::require_constant_step(settings)?;
    if *settings.lazy.get_or_insert(false) {
        settings.lazy_threshold.get_or_insert(4.0);
        ensure!(
            settings.link_failure.is_none(),
            "--link-failure cannot go with --lazy, whose copies need every message"
        );
    } else {
        ensure!(settings.lazy_threshold.is_none(), "--lazy-threshold does nothing without --lazy");
    }
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Diffusion {
    x: Vec<f64>,
    b: Vec<f64>,
    /// η·d.
    dual: Vec<f64>,
    /// ŷ.
    shared: Vec<f64>,
    laziness: Option<Laziness>,
}

#[derive(Serialize, Deserialize)]
struct Laziness {
    /// Each neighbour's ŷ.
    heard: Vec<Vec<f64>>,
    steps: RecentSteps,
    threshold: f64,
    /// The least sum of recent steps since the last surge.
    calmest: f64,
    guard: Guard,
}

const WINDOW: usize = 10;
/// γ when vectors may be stale.
const LAZY_GAIN: f64 = 0.1;
/// How many times their calmest the squared steps may grow before that is a surge.
const SURGE: f64 = 16.0;

impl Laziness {
    /// How far ŷ may be out of date, squared.
    fn allowance(&self) -> f64 {
        self.guard.factor * self.guard.factor * self.threshold * self.steps.sum() / WINDOW as f64
    }

    /// A surge means that staleness is feeding an oscillation, and cannot wait for the guard's next window.
    fn observe(&mut self, round: u64, step_squared: f64) {
        self.guard.observe(step_squared);
        self.steps.push(step_squared);
        let recent = self.steps.sum();
        if recent > SURGE * self.calmest {
            (self.threshold, self.calmest) = (self.threshold / 4.0, recent);
        } else if round >= WINDOW as u64 && recent > 0.0 {
            self.calmest = self.calmest.min(recent);
        }
    }
}

impl Peer for Diffusion {
    fn new(cx: &Context) -> Self {
        let laziness = resolved(cx.plan.settings.lazy).then(|| Laziness {
            heard: vec![cx.zeros(); cx.weights.len()],
            steps: RecentSteps::new(WINDOW),
            threshold: resolved(cx.plan.settings.lazy_threshold),
            calmest: f64::INFINITY,
            guard: Guard::new(),
        });
        Self { x: cx.zeros(), b: cx.zeros(), dual: cx.zeros(), shared: cx.zeros(), laziness }
    }

    fn speak(&mut self, cx: &mut Context, round: u64, out: &mut Message) {
        let step = cx.plan.step(round);
        cx.gradient(&self.x, round, &mut self.b);
        self.b.iter_mut().zip(&self.x).for_each(|(b, x)| *b = x - step * *b);
        let y = out.plain(self.x.len());
        y.copy_from_slice(&self.b);
        add_scaled(y, -1.0, &self.dual);
        match &self.laziness {
            Some(lazy) if distance_squared(y, &self.shared) <= lazy.allowance() => out.set_silent(),
            _ => self.shared.copy_from_slice(y),
        }
    }

    fn listen(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
        match &mut self.laziness {
            None => add_disagreement(&mut self.dual, 0.5, &self.shared, 0, cx, inbox),
            Some(lazy) => {
                for (link, heard) in lazy.heard.iter_mut().enumerate() {
                    if !inbox.message(link).is_silent() {
                        heard.copy_from_slice(inbox.message(link).values());
                    }
                    add_difference(&mut self.dual, 0.5 * LAZY_GAIN * cx.weights[link], &self.shared, heard);
                }
            }
        }
        let by = cx.plan.step(round) * cx.plan.penalty.l1;
        self.b.iter_mut().zip(&self.dual).for_each(|(b, dual)| *b = shrink(*b - dual, by));
        std::mem::swap(&mut self.x, &mut self.b);
        if let Some(lazy) = &mut self.laziness {
            lazy.observe(round, distance_squared(&self.x, &self.b));
        }
    }

    fn estimate(&self) -> Vec<f64> {
        self.x.clone()
    }

    fn accepts(&self, format: Format) -> bool {
        format == Format::Double || format == Format::Silent && self.laziness.is_some()
    }
}
