//! The communication-efficient regularizer: updates that are constant over runs of coordinates.
//!
//! Zhao et al., "Distributed Optimization with the Communication Efficient Regularizer".
//! As printed its updates are biased and it barely learns, so by default a worker adds η·g to a residual,
//! sends a fit of that by a few pieces, and keeps the rest.

mod paper;

use crate::algorithm::hub::frame::{self, Everyone, Iterate, Rules, Worker};
use crate::algorithm::hub::gd;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Method, Needs, Options, Problem};
use crate::base::error::{Result, ensure};
use crate::base::record::recorded;
use crate::codec::{Codec, Message};
use crate::kernel::add_scaled;
use crate::settings::{Batch, CerForm, Key, Settings};

pub(in crate::algorithm) const METHOD: Method = Method {
    batch: Batch::Rows(1),
    takes: &[gd::STOCHASTIC, &[Key::CerForm, Key::CerPieces, Key::CerAdmm, Key::CerNorm]],
    read: |settings| Ok(Box::new(Form::read(settings)?)),
    ..gd::GD
};

enum Form {
    Feedback(Codec),
    Paper(paper::Options),
}

impl Form {
    fn read(settings: &Settings) -> Result<Self> {
        ensure!(
            settings.cer_pieces.is_none() || settings.compress.is_none(),
            "--cer-pieces K is --compress pieces:K; give one of them"
        );
        let codec = settings.compress.or(settings.cer_pieces.map(Codec::Pieces));
        if settings.cer_form == Some(CerForm::Paper) {
            let default_codec = if settings.cer_admm.is_some() { Codec::Clusters(4) } else { Codec::Pieces(1) };
            return Ok(Self::Paper(paper::Options {
                codec: codec.unwrap_or(default_codec),
                norm: settings.cer_norm.unwrap_or(2.0),
                admm_iterations: settings.cer_admm,
            }));
        }
        ensure!(
            settings.cer_admm.is_none() && settings.cer_norm.is_none(),
            "--cer-admm and --cer-norm need --cer-form paper"
        );
        let codec = codec.unwrap_or(Codec::Pieces(6));
        ensure!(
            codec.variance(1).is_none(),
            "{codec} is unbiased and must not be fed back; use it with --algorithm sgd"
        );
        Ok(Self::Feedback(codec))
    }
}

impl Options for Form {
    fn settings(&self) -> Settings {
        match *self {
            Self::Feedback(codec) => {
                Settings { cer_form: Some(CerForm::Feedback), compress: Some(codec), ..Settings::default() }
            }
            Self::Paper(options) => Settings {
                cer_form: Some(CerForm::Paper),
                compress: Some(options.codec),
                cer_norm: Some(options.norm),
                cer_admm: options.admm_iterations,
                ..Settings::default()
            },
        }
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let rules = Rules { uploads_are_steps: true, ..Rules::PLAIN };
        Ok(match *self {
            Self::Feedback(codec) => {
                let worker = move |cx: &Context| Feedback { residual: cx.zeros(), gradient: Vec::new(), codec };
                frame::configured(gd::step(problem), rules, worker, |_| Everyone)
            }
            Self::Paper(options) => {
                frame::configured(paper::step(problem), rules, move |cx| paper::Coupled::new(cx, options), |_| Everyone)
            }
        })
    }

    fn needs(&self) -> Needs {
        match self {
            Self::Feedback(_) => Needs::default(),
            Self::Paper(options) => Needs {
                coordinate_smoothness: true,
                long_rounds: options.admm_iterations.is_some(),
                ..Needs::default()
            },
        }
    }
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
