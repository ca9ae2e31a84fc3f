//! Exact diffusion: b = x − ηG(x); share ŷ = b − ηd; d += γ/(2η)·(I − P)ŷ; x = prox(b − ηd).
//!
//! Yuan, Ying, Zhao and Sayed, "Exact Diffusion for Distributed Optimization and Learning"; Li, Shi and Yan's NIDS.
//! The lazy form, which renews ŷ only when it has moved enough, is this project's own and has no proof.

use super::frame::{self, Peer, add_disagreement};
use crate::algorithm::history::{Guard, RecentSteps};
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Family, Inbox, Method, Needs, Options, Problem};
use crate::base::error::{Result, ensure};
use crate::base::record::recorded;
use crate::codec::{Format, Message};
use crate::kernel::{add_difference, add_scaled, distance_squared};
use crate::settings::{Batch, Key, Settings, Step};

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Graph,
    batch: Batch::Full,
    takes: &[&[Key::L1, Key::Lazy, Key::LazyThreshold, Key::LinkFailure]],
    read,
};

struct DiffusionOptions {
    /// None unless the method is lazy.
    lazy_threshold: Option<f64>,
}

fn read(settings: &Settings) -> Result<Box<dyn Options>> {
    frame::require_constant_step(settings)?;
    let is_lazy = settings.lazy == Some(true);
    ensure!(is_lazy || settings.lazy_threshold.is_none(), "--lazy-threshold does nothing without --lazy");
    ensure!(
        !is_lazy || settings.link_failure.is_none(),
        "--link-failure cannot go with --lazy, whose copies need every message"
    );
    Ok(Box::new(DiffusionOptions { lazy_threshold: is_lazy.then(|| settings.lazy_threshold.unwrap_or(4.0)) }))
}

impl Options for DiffusionOptions {
    fn settings(&self) -> Settings {
        Settings {
            lazy: Some(self.lazy_threshold.is_some()),
            lazy_threshold: self.lazy_threshold,
            ..Settings::default()
        }
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let threshold = self.lazy_threshold;
        let step = problem.step_or(Step::Constant(1.0 / problem.local_smoothness()));
        Ok(frame::configured(step, move |cx| Diffusion::new(cx, threshold)))
    }

    fn needs(&self) -> Needs {
        Needs { neighbour_copies: self.lazy_threshold.is_some(), ..Needs::default() }
    }
}

struct Diffusion {
    x: Vec<f64>,
    b: Vec<f64>,
    /// η·d.
    dual: Vec<f64>,
    /// ŷ.
    shared: Vec<f64>,
    laziness: Option<Laziness>,
}

#[derive(Default)]
struct Laziness {
    /// Each neighbour's ŷ.
    heard: Vec<Vec<f64>>,
    steps: RecentSteps,
    threshold: f64,
    /// The least sum of recent steps since the last surge.
    calmest: f64,
    guard: Guard,
}

recorded!(Diffusion { "x": x, "b": b, "dual": dual, "shared": shared, "laziness": laziness });
recorded!(Laziness { "heard": heard, "steps": steps, "threshold": threshold, "calmest": calmest, "guard": guard });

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
            self.threshold /= 4.0;
            self.calmest = recent;
        } else if round >= WINDOW as u64 && recent > 0.0 {
            self.calmest = self.calmest.min(recent);
        }
    }
}

impl Diffusion {
    fn new(cx: &Context, lazy_threshold: Option<f64>) -> Self {
        let laziness = lazy_threshold.map(|threshold| Laziness {
            heard: vec![cx.zeros(); cx.weights.len()],
            steps: RecentSteps::new(WINDOW),
            threshold,
            calmest: f64::INFINITY,
            guard: Guard::default(),
        });
        Self { x: cx.start(), b: cx.zeros(), dual: cx.zeros(), shared: cx.zeros(), laziness }
    }
}

impl Peer for Diffusion {
    fn send(&mut self, cx: &mut Context, round: u64, out: &mut Message) {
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

    fn receive(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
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
        add_scaled(&mut self.b, -1.0, &self.dual);
        cx.plan.penalty.shrink(&mut self.b, cx.plan.step(round));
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
