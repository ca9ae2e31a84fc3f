//! The communication-efficient regularizer: updates that are constant over runs of coordinates.
//!
//! Zhao et al., "Distributed Optimization with the Communication Efficient Regularizer".
//! As printed its updates are biased and it barely learns, so by default a worker adds η·g to a residual,
//! sends a fit of that by a few pieces, and keeps the rest.

mod paper;

use super::hub::{self, Everyone, Iterate, Worker};
use super::plan::resolved;
use super::{Context, Method, Plan, gd};
use crate::base::error::{Result, ensure};
use crate::codec::{Codec, Message};
use crate::kernel::add_scaled;
use crate::settings::{Batch, CerForm, Settings};
use serde::{Deserialize, Serialize};

pub(super) const METHOD: Method = Method {
    batch: Batch::Rows(1),
    takes: &["batch", "average", "compress", "cer-form", "cer-pieces", "cer-admm", "cer-norm"],
    prepare,
    tune: |settings, facts| match resolved(settings.cer_form) {
        CerForm::Feedback => gd::tune(settings, facts),
        CerForm::Paper => paper::tune(settings, facts),
    },
    start: |cx| match resolved(cx.plan.settings.cer_form) {
        CerForm::Feedback => hub::start::<Feedback, Everyone>(cx),
        CerForm::Paper => hub::start::<paper::Coupled, Everyone>(cx),
    },
    ..gd::GD
};

fn prepare(settings: &mut Settings) -> Result<()> {
    ensure!(
        settings.cer_pieces.is_none() || settings.compress.is_none(),
        "--cer-pieces K is --compress pieces:K; give one of them"
    );
    settings.compress = settings.compress.or(settings.cer_pieces.take().map(Codec::Pieces));
    if *settings.cer_form.get_or_insert(CerForm::Feedback) == CerForm::Paper {
        settings.cer_norm.get_or_insert(2.0);
        settings.compress.get_or_insert(if settings.cer_admm.is_some() {
            Codec::Clusters(4)
        } else {
            Codec::Pieces(1)
        });
        return Ok(());
    }
    ensure!(
        settings.cer_admm.is_none() && settings.cer_norm.is_none(),
        "--cer-admm and --cer-norm need --cer-form paper"
    );
    let codec = *settings.compress.get_or_insert(Codec::Pieces(6));
    ensure!(codec.variance(1).is_none(), "{codec} is unbiased and must not be fed back; use it with --algorithm sgd");
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Feedback {
    residual: Vec<f64>,
    #[serde(skip)]
    gradient: Vec<f64>,
}

impl Worker for Feedback {
    const SENDS_STEPS: bool = true;

    fn new(cx: &Context) -> Self {
        Self { residual: cx.zeros(), gradient: Vec::new() }
    }

    fn memory(_: &Plan) -> f64 {
        0.0
    }

    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.gradient);
        add_scaled(&mut self.residual, cx.plan.step(round), &self.gradient);
        cx.encode(resolved(cx.plan.settings.compress), &self.residual, round, out);
        out.add_to(&mut self.residual, -1.0);
    }
}
