//! A real node's whole life: set-up or recovery, the rounds with their checkpoints, the closing and the goodbye.

use super::checkpoint::{Checkpoint, Stage};
use super::closing::{self, Closer, Outcome};
use super::packet::Topic;
use super::regroup::Regroup;
use super::rounds::{Coupling, Exchange, Heard};
use super::setup::{self, Agreement, Holding, Hosting};
use super::station::{Channel, Phase, Shared};
use super::{Endpoint, Recovered, StopReason, Store, Team};
use crate::algorithm::{Inbox, Ledger, Machine, Next, Plan};
use crate::base::error::{Error, Result, ensure};
use crate::codec::Message;
use crate::job::Job;
use crate::objective::Share;
use crate::settings::Batch;
use futures::future::BoxFuture;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Waker};

/// When checkpoints are written, besides when the driver asks.
#[derive(Clone, Copy)]
pub(crate) struct Cadence {
    pub(crate) rounds: u64,
    /// Taken from one link. This bounds what the neighbour holds for this node: about three times as much.
    pub(crate) bytes: usize,
}

/// Where checkpoints go, and when.
pub(crate) struct Keeping {
    pub(crate) store: Box<dyn Store>,
    pub(crate) cadence: Cadence,
}

/// What a node ends with.
pub(crate) struct Finish {
    pub(crate) agreement: Arc<Agreement>,
    pub(crate) outcome: Outcome,
    pub(crate) ledger: Option<Ledger>,
}

pub(crate) enum Poll {
    /// Poll again once the endpoint has been handed something.
    Blocked,
    /// Poll again after sending.
    Yielded,
    Done(Result<Finish>),
}

pub(crate) struct Program {
    pub(crate) shared: Shared,
    life: BoxFuture<'static, Result<Finish>>,
}

/// Multiplications between two chances for the driver to act: a millisecond or two.
const SLICE_WORK: f64 = 2e6;

impl Program {
    pub(crate) fn new(
        job: Arc<Job>,
        node: usize,
        holding: Holding,
        mut endpoint: Endpoint,
        recovered: Recovered,
        keeping: Option<Keeping>,
    ) -> Self {
        if keeping.is_some() {
            endpoint.keep_checkpoints();
        }
        let Recovered { mut newest, serial, damaged } = recovered;
        // The links are restored at once, since frames may arrive before the first poll.
        if let Some(saved) = &mut newest {
            let in_rounds = matches!(saved.stage, Stage::Ready | Stage::Awaiting(_)) && !damaged;
            let replays = |link: usize| in_rounds && matches!(saved.couplings.get(link), Some(Coupling::On { .. }));
            endpoint.restore(std::mem::take(&mut saved.neighbours), replays);
            endpoint.begin_rounds(saved.agreement.facts.dimension);
        }
        let shared = Shared::new(endpoint);
        let station = shared.clone();
        let life = async move {
            let keeper = keeping.map(|Keeping { store, cadence }| Keeper { store, cadence, serial });
            let result = async { Node::start(&station, &job, node, holding, newest, keeper).await?.run().await }.await;
            result.inspect_err(|error| station.lock().endpoint.fail(error.clone()))
        };
        Self { shared, life: Box::pin(life) }
    }

    /// Computes as far as it can. It must not be called again after [`Poll::Done`].
    pub(crate) fn poll(&mut self) -> Poll {
        match self.life.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            std::task::Poll::Ready(result) => Poll::Done(result),
            std::task::Poll::Pending if std::mem::take(&mut self.shared.lock().pulse.yielded) => Poll::Yielded,
            std::task::Poll::Pending => Poll::Blocked,
        }
    }
}

struct Keeper {
    store: Box<dyn Store>,
    cadence: Cadence,
    serial: u64,
}

struct Node<'a> {
    shared: &'a Shared,
    job: &'a Job,
    node: usize,
    agreement: Arc<Agreement>,
    plan: Arc<Plan>,
    share: Arc<Share>,
    machine: Box<dyn Machine>,
    exchange: Exchange,
    stage: Stage,
    keeper: Option<Keeper>,
    saved_round: u64,
}

impl<'a> Node<'a> {
    async fn start(
        shared: &'a Shared,
        job: &'a Job,
        node: usize,
        holding: Holding,
        saved: Option<Checkpoint>,
        keeper: Option<Keeper>,
    ) -> Result<Self> {
        let links = job.mixing.neighbours(node).len();
        let (agreement, share) = match &saved {
            Some(saved) => (saved.agreement.clone(), saved.agreement.share(holding)?),
            None => {
                let mut channel = Channel(shared, Topic::Setup);
                let hosting = Hosting { nodes: 1, copies: 2 * links };
                let (agreement, share) =
                    setup::agree(&mut Team::new(job, node, &job.tree, &mut channel), holding, hosting).await?;
                (Arc::new(agreement), share)
            }
        };
        let (plan, share) = (agreement.plan(), Arc::new(share));
        let machine = job.machine(node, plan.clone(), share.clone());
        shared.lock().endpoint.begin_rounds(machine.message_length());
        let (exchange, stage) = (Exchange::new(links), Stage::Ready);
        let mut this =
            Self { shared, job, node, agreement, plan, share, machine, exchange, stage, keeper, saved_round: 0 };
        match saved {
            Some(saved) => {
                ensure!(
                    this.machine.restore(&saved.machine) && saved.couplings.len() == links,
                    "the checkpoint does not fit this job"
                );
                (this.stage, this.exchange.couplings, this.saved_round) =
                    (saved.stage, saved.couplings, this.machine.round());
                tracing::info!(round = this.saved_round, "resumed from a checkpoint");
            }
            None => this.save().await?,
        }
        Ok(this)
    }

    fn capture(&mut self) -> Option<Checkpoint> {
        self.keeper.as_ref()?;
        let (machine, endpoint) = (self.machine.save().into(), &self.shared.lock().endpoint);
        Some(Checkpoint {
            identity: endpoint.identity().clone(),
            agreement: self.agreement.clone(),
            stage: self.stage.clone(),
            machine,
            couplings: self.exchange.couplings.clone(),
            neighbours: endpoint.save(),
        })
    }

    fn write(&mut self, checkpoint: Option<Checkpoint>) -> Result<()> {
        let (Some(keeper), Some(checkpoint)) = (&mut self.keeper, checkpoint) else { return Ok(()) };
        let marks: Vec<_> = checkpoint.neighbours.iter().map(|neighbour| neighbour.link.mark()).collect();
        keeper.store.write((keeper.serial % 2) as usize, &checkpoint.encode(keeper.serial))?;
        keeper.serial += 1;
        self.saved_round = self.machine.round();
        self.exchange.unsaved.fill(0);
        let mut station = self.shared.lock();
        marks.into_iter().enumerate().for_each(|(link, mark)| station.endpoint.link(link).checkpointed(mark));
        (station.pulse.checkpoints, station.pulse.checkpoint_due) = (station.pulse.checkpoints + 1, false);
        Ok(())
    }

    async fn save(&mut self) -> Result<()> {
        self.shared.breathe(false).await;
        let checkpoint = self.capture();
        self.write(checkpoint)
    }

    fn enter(&mut self, phase: Phase) {
        let pulse = &mut self.shared.lock().pulse;
        (pulse.phase, pulse.round, pulse.rounds, pulse.traffic) =
            (phase, self.machine.round(), self.plan.rounds, self.machine.traffic());
    }

    async fn run(mut self) -> Result<Finish> {
        let (shared, job, tolerant) = (self.shared, self.job, self.shared.lock().endpoint.is_tolerant());
        if matches!(self.stage, Stage::Ready | Stage::Awaiting(_)) {
            let stop = self.rounds().await?;
            if tolerant {
                // A restart from within this closing empties the links, so no neighbour may still need the rounds.
                self.save().await?;
                self.exchange.wait_for_all(shared, self.plan.rounds).await?;
            }
            self.stage = Stage::Closing(stop);
            self.save().await?;
        }
        let mut regroup = Regroup::new(shared, job, self.node, self.plan.facts.dimension, &self.exchange.couplings);
        if let Stage::Closing(stop) = self.stage {
            self.enter(Phase::Closing);
            let closer = Closer::new(&*self.machine, &self.share, &self.plan, self.agreement.sent, stop);
            self.stage = Stage::Done(match tolerant {
                true => regroup.close(&closer).await?,
                false => {
                    closer
                        .close(
                            &mut Team::new(job, self.node, &job.tree, &mut Channel(shared, Topic::Closing)),
                            Vec::new(),
                        )
                        .await?
                }
            });
            self.save().await?;
        }
        // Both checkpoints must hold the result, since neighbours forget everything on hearing that this node has it.
        self.save().await?;
        let Stage::Done(outcome) = self.stage.clone() else { unreachable!("the closing has just ended") };
        shared.lock().endpoint.finish();
        self.enter(Phase::Goodbye);
        poll_fn(|_| {
            shared.poll(|station| {
                if tolerant {
                    regroup.serve(station, &outcome);
                }
                station.pulse.waiting = station.endpoint.dependants().collect();
                Ok((station.pulse.waiting.is_empty() || station.pulse.hurried).then_some(()))
            })
        })
        .await?;
        // Who has finished is worth keeping, so that a rerun does not wait for them; the result is safe without it.
        self.save().await.unwrap_or_else(|error| tracing::warn!("{error}"));
        Ok(Finish { agreement: self.agreement, outcome, ledger: self.machine.ledger().cloned() })
    }

    /// Rounds in a slice of work, and whether even one is short enough for the network's thread.
    fn slice(&self) -> (u64, bool) {
        let facts = &self.plan.facts;
        let gradient = match (&*self.share, self.plan.batch) {
            (Share::Custom(_), _) => f64::INFINITY,
            (_, Batch::Rows(rows)) => rows as f64 * (facts.row_entries + 16.0) * (facts.dimension / facts.width) as f64,
            (share, _) => share.work() as f64,
        };
        let exchange = (facts.dimension * (self.exchange.couplings.len() + 4)) as f64;
        (
            (SLICE_WORK / gradient).clamp(1.0, SLICE_WORK) as u64,
            gradient + exchange <= SLICE_WORK && self.plan.settings.cer_admm.is_none(),
        )
    }

    fn checkpoint_is_due(&self) -> bool {
        self.keeper.as_ref().is_some_and(|Keeper { cadence, .. }| {
            self.machine.round() / cadence.rounds > self.saved_round / cadence.rounds
                || self.exchange.unsaved.iter().any(|&bytes| bytes > cadence.bytes)
                || self.shared.lock().pulse.checkpoint_due && self.machine.round() > self.saved_round
        })
    }

    /// Passes on the error that ends the run, after writing the checkpoint to resume from.
    fn abandon(&mut self, error: Error, checkpoint: Option<Checkpoint>) -> Error {
        if !matches!(error, Error::Diverged(_)) {
            self.write(checkpoint).unwrap_or_else(|error| tracing::error!("{error}"));
        }
        error
    }

    async fn rounds(&mut self) -> Result<StopReason> {
        let ((slice, light), mut message) = (self.slice(), Message::default());
        let is_worker = self.job.hub.is_some_and(|hub| hub != self.node);
        let period = self.keeper.as_ref().map_or(u64::MAX, |keeper| keeper.cadence.rounds);
        loop {
            self.enter(Phase::Rounds);
            if self.checkpoint_is_due() {
                self.save().await?;
            }
            self.shared.breathe(light).await;
            let heard = match self.stage {
                Stage::Awaiting(round) => {
                    self.exchange.receive(self.shared, &mut *self.machine, round, is_worker).await.map(Some)
                }
                _ => self.shared.lock().endpoint.check().map(|()| None),
            };
            let inbox = match heard {
                Ok(Some(Heard::Messages)) => self.exchange.inbox(),
                Ok(None) => Inbox::default(),
                Ok(Some(Heard::Call(Topic::Check))) => {
                    self.check().await?;
                    continue;
                }
                Ok(Some(Heard::Call(_))) => return Ok(StopReason::Rounds),
                Err(error) => {
                    // A packet that broke the protocol has been taken, so the last checkpoint is the one to keep.
                    let intact = self.shared.lock().endpoint.check().is_err();
                    let checkpoint = self.capture().filter(|_| intact);
                    return Err(self.abandon(error, checkpoint));
                }
            };
            let round = self.machine.round();
            let until = (round + slice).min((round / period + 1).saturating_mul(period));
            self.stage = Stage::Ready;
            match self.machine.advance(inbox, &mut message, until) {
                Next::Exchange => {
                    self.exchange.send(self.shared, &*self.machine, &message)?;
                    self.stage = Stage::Awaiting(message.round);
                }
                Next::Check if self.check().await? => return Ok(StopReason::Tolerance),
                Next::Check | Next::Pause => {}
                Next::Finished => return Ok(StopReason::Rounds),
            }
        }
    }

    async fn check(&mut self) -> Result<bool> {
        self.shared.breathe(false).await;
        let before = self.capture();
        let mut channel = Channel(self.shared, Topic::Check);
        let mut team = Team::new(self.job, self.node, &self.job.tree, &mut channel);
        let met = closing::check(&mut team, &mut *self.machine, &self.share, &self.plan).await;
        met.map_err(|error| self.abandon(error, before))
    }
}
