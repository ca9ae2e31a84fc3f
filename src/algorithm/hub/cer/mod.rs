//! The communication-efficient regularizer: updates that are constant over runs of coordinates.
//!
//! Zhao et al., "Distributed Optimization with the Communication Efficient Regularizer".
//! As printed its updates are biased and it barely learns, so by default a worker adds η·g to a residual,
//! sends a fit of that by a few pieces, and keeps the rest.

mod paper;

use crate::algorithm::hub::frame::{self, Everyone, Iterate, Rules, Worker};
use crate::algorithm::hub::gd;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Method, Needs, Problem};
use crate::base::error::{Result, ensure};
use crate::base::record::recorded;
use crate::codec::{Codec, Message};
use crate::kernel::add_scaled;
use crate::settings::{Batch, CerForm, Key, Settings};

pub(in crate::algorithm) const METHOD: Method = Method {
    batch: Batch::Rows(1),
    takes: &[gd::STOCHASTIC, &[Key::CerForm, Key::CerPieces, Key::CerAdmm, Key::CerNorm]],
    prepare: |settings| {
        Ok(match Form::new(settings)? {
            Form::Feedback(_) => Needs::default(),
            Form::Paper(options) => Needs {
                coordinate_smoothness: true,
                long_rounds: options.admm_iterations.is_some(),
                ..Needs::default()
            },
        })
    },
    configure,
    ..gd::GD
};

enum Form {
    Feedback(Codec),
    Paper(paper::Options),
}

impl Form {
    fn new(settings: &mut Settings) -> Result<Self> {
        ensure!(
            settings.cer_pieces.is_none() || settings.compress.is_none(),
            "--cer-pieces K is --compress pieces:K; give one of them"
        );
        settings.compress = settings.compress.or(settings.cer_pieces.take().map(Codec::Pieces));
        if *settings.cer_form.get_or_insert(CerForm::Feedback) == CerForm::Paper {
            let default_codec = if settings.cer_admm.is_some() { Codec::Clusters(4) } else { Codec::Pieces(1) };
            return Ok(Self::Paper(paper::Options {
                codec: *settings.compress.get_or_insert(default_codec),
                norm: *settings.cer_norm.get_or_insert(2.0),
                admm_iterations: settings.cer_admm,
            }));
        }
        ensure!(
            settings.cer_admm.is_none() && settings.cer_norm.is_none(),
            "--cer-admm and --cer-norm need --cer-form paper"
        );
        let codec = *settings.compress.get_or_insert(Codec::Pieces(6));
        ensure!(
            codec.variance(1).is_none(),
            "{codec} is unbiased and must not be fed back; use it with --algorithm sgd"
        );
        Ok(Self::Feedback(codec))
    }
}

fn configure(settings: &mut Settings, problem: &Problem) -> Result<Configured> {
    let rules = Rules { uploads_are_steps: true, ..Rules::PLAIN };
    Ok(match Form::new(settings)? {
        Form::Feedback(codec) => {
            let worker = move |cx: &Context| Feedback { residual: cx.zeros(), gradient: Vec::new(), codec };
            frame::configured(gd::step(problem, Some(codec)), rules, worker, |_| Everyone)
        }
        Form::Paper(options) => {
            frame::configured(paper::step(problem), rules, move |cx| paper::Coupled::new(cx, options), |_| Everyone)
        }
    })
}

struct Feedback {
    residual: Vec<f64>,
    gradient: Vec<f64>,
    codec: Codec,
}

recorded!(Feedback { "residual": residual } skip { gradient, codec });

impl Worker for Feedback {
    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.gradient);
        add_scaled(&mut self.residual, cx.plan.step(round), &self.gradient);
        cx.encode(self.codec, &self.residual, round, out);
        out.add_to(&mut self.residual, -1.0);
    }
}
