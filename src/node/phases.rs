//! A node's phases in order: set-up or recovery, the rounds with their checkpoints, the closing and the goodbye.

use super::attendance::Attendance;
use super::checkpoint::{Checkpoint, Stage};
use super::equipment::Equipment;
use super::exchange::{Exchange, Received};
use super::forecast;
use super::opening::{in_set_up, masks};
use super::packet::Topic;
use super::regroup::Regroup;
use super::saver::{Saver, Unsaved};
use super::slice::Slice;
use super::state::{Channel, Phase, SharedState, Workload};
use crate::algorithm::{Fit, Inbox, Ledger, Machine, Next, Plan, Traffic};
use crate::base::error::{Error, Result, ensure};
use crate::codec::Message;
use crate::collective::closing::{self, Closing, Outcome, Standing};
use crate::collective::setup::{self, Agreement, Footprint, LocalData, SetUp};
use crate::collective::{Group, RowLedger, StopReason, TreeReducer, keys, sum_round};
use crate::job::Job;
use crate::link::SavedNeighbour;
use crate::objective::LocalObjective;
use crate::secure::{Credentials, Masks, Sequence};
use std::sync::Arc;

/// What a node ends with.
pub(crate) struct Finish {
    pub(crate) agreement: Arc<Agreement>,
    pub(crate) plan: Arc<Plan>,
    pub(crate) outcome: Outcome,
    pub(crate) attendance: Box<Attendance>,
    pub(crate) ledger: Option<Ledger>,
    pub(crate) fit: Option<Box<Fit>>,
    /// The checkpoint held the result, and nothing was trained.
    pub(crate) is_stored: bool,
    /// This process has heard from no neighbour.
    pub(crate) was_alone: bool,
}

/// This node, as checks and the closing see it.
struct Own<'a> {
    machine: &'a dyn Machine,
    objective: &'a LocalObjective,
}

impl Standing for Own<'_> {
    fn estimate(&self, _: usize) -> Option<Vec<f64>> {
        self.machine.estimate()
    }

    fn objective(&self, _: usize) -> &LocalObjective {
        self.objective
    }

    fn traffic(&self, _: usize) -> Traffic {
        self.machine.progress().traffic
    }
}

pub(super) struct RunningNode<'a> {
    shared: &'a SharedState,
    job: &'a Job,
    node: usize,
    agreement: Arc<Agreement>,
    plan: Arc<Plan>,
    objective: Arc<LocalObjective>,
    machine: Box<dyn Machine>,
    exchange: Exchange,
    attendance: Attendance,
    masks: Option<Masks>,
    stage: Stage,
    /// None if this node keeps no checkpoints.
    saver: Option<Saver>,
}

/// None unless the job masks.
/// One real node's part in set-up.
async fn set_up(
    shared: &SharedState,
    job: &Job,
    node: usize,
    local_data: LocalData,
    credentials: Option<&Credentials>,
    ledger: Option<&dyn RowLedger>,
) -> Result<SetUp> {
    let footprint = Footprint { nodes: 1, copies: 2 * job.mixing.neighbours(node).len() };
    let (mut set_up, keys) = in_set_up(shared, job, node, credentials, ledger, |group| {
        Box::pin(setup::agree(group, vec![local_data], footprint))
    })
    .await?;
    if let Some(keys) = keys {
        set_up.agreement.keep(keys);
    }
    tracing::info!(sent_bytes = set_up.agreement.sent, "set-up is done");
    for warning in &set_up.agreement.warnings {
        tracing::warn!("{warning}");
    }
    Ok(set_up)
}

/// A checkpoint's agreement, under new keys if those are another release's.
async fn recall(
    shared: &SharedState,
    job: &Job,
    node: usize,
    saved: &Checkpoint,
    credentials: Option<&Credentials>,
) -> Result<Arc<Agreement>> {
    let mut agreement = saved.agreement.clone();
    let (Some(credentials), Some(keys)) = (credentials, &saved.agreement.keys) else { return Ok(agreement) };
    if saved.needs_new_keys(Some(credentials)) {
        tracing::info!("the checkpoint is another release's, so its rounds are repeated under new masks");
        let mut channel = Channel { shared, topic: Topic::Setup };
        let keys = keys::exchange(&mut TreeReducer::new(job, node, &job.tree, &mut channel), credentials).await?;
        Arc::make_mut(&mut agreement).keep(keys);
    } else if keys.release == credentials.release() {
        ensure!(
            credentials.made(keys, node),
            "the checkpoint here cannot be resumed, and was left as it is: it was made with other data. Use another --out, or --fresh on every node to set it aside and start anew"
        );
    }
    Ok(agreement)
}

impl<'a> RunningNode<'a> {
    pub(super) async fn start(
        shared: &'a SharedState,
        job: &'a Job,
        node: usize,
        local_data: LocalData,
        saved: Option<Checkpoint>,
        Equipment { checkpointing, credentials, ledger, .. }: Equipment,
    ) -> Result<Self> {
        let (agreement, objective) = match &saved {
            Some(saved) => {
                let objective = Arc::new(saved.agreement.objective(job, node, local_data)?);
                (recall(shared, job, node, saved, credentials.as_ref()).await?, objective)
            }
            None => {
                let SetUp { agreement, mut objectives } =
                    set_up(shared, job, node, local_data, credentials.as_ref(), ledger.as_deref()).await?;
                (Arc::new(agreement), objectives.remove(0))
            }
        };
        let resolved = agreement.resolved(job)?;
        let machine = resolved.machine(job, node, objective.clone());
        shared.lock().endpoint.begin_rounds(Some(machine.progress().message_length));
        let round_trip = shared.lock().endpoint.round_trip();
        if let Some(warning) = round_trip.and_then(|round_trip| forecast::warning(job, &resolved.plan, round_trip)) {
            tracing::warn!("{warning}");
        }
        let mut this = Self {
            shared,
            job,
            node,
            masks: masks(credentials.as_ref(), agreement.keys.as_ref(), node),
            agreement,
            plan: resolved.plan,
            objective,
            machine,
            exchange: Exchange::new(job.mixing.neighbours(node).len()),
            attendance: Attendance::default(),
            stage: Stage::Ready,
            saver: checkpointing.map(Saver::new),
        };
        match saved {
            Some(saved) if saved.needs_new_keys(credentials.as_ref()) => {
                let machine = this.machine.to_value();
                this.resume(Checkpoint { machine, ..saved })?;
                this.save().await?;
            }
            Some(saved) => this.resume(saved)?,
            None => this.save().await?,
        }
        Ok(this)
    }

    fn resume(&mut self, saved: Checkpoint) -> Result<()> {
        let same_links = saved.participation.len() == self.exchange.participation.len();
        ensure!(same_links && self.machine.load(saved.machine).is_some(), "the checkpoint does not fit this job");
        self.stage = saved.stage;
        self.exchange.participation = saved.participation;
        self.attendance = saved.attendance;
        let round = self.round();
        if let Some(saver) = &mut self.saver {
            saver.next_serial = saved.serial + 1;
            saver.saved_round = round;
        }
        tracing::info!(round, "resumed from a checkpoint");
        Ok(())
    }

    pub(super) async fn run(mut self) -> Result<Finish> {
        let tolerant = self.shared.lock().endpoint.is_tolerant();
        let is_stored = matches!(self.stage, Stage::Done(_));
        if matches!(self.stage, Stage::Ready | Stage::Awaiting(_)) {
            let stop = self.rounds().await?;
            if tolerant {
                // A restart from within this closing empties the links, so no neighbour may still need the rounds.
                self.save().await?;
                self.exchange.wait_for_all(self.shared, self.plan.rounds).await?;
            }
            self.stage = Stage::Closing(stop);
            self.save().await?;
        }
        let dimension = self.plan.stats.dimension;
        let mut regroup = tolerant.then(|| {
            Regroup::new(
                self.shared,
                self.job,
                self.node,
                dimension,
                &self.exchange.participation,
                self.attendance.clone(),
            )
        });
        if let Stage::Closing(stop) = self.stage {
            self.stage = Stage::Done(self.close(stop, regroup.as_mut()).await?);
            if let Some(regroup) = &regroup {
                self.attendance = regroup.attendance.clone();
            }
            self.save().await?;
        }
        // Both checkpoints must hold the result, since neighbours forget everything on hearing that this node has it.
        self.save().await?;
        let Stage::Done(outcome) = self.stage.clone() else { unreachable!("the closing has just ended") };
        self.say_goodbye(&outcome, regroup).await?;
        let was_alone = !self.shared.lock().endpoint.has_met_anyone();
        Ok(Finish {
            is_stored,
            was_alone,
            agreement: self.agreement,
            plan: self.plan,
            outcome,
            attendance: Box::new(self.attendance),
            ledger: self.machine.ledger().cloned(),
            fit: self.machine.fit().cloned().map(Box::new),
        })
    }

    async fn rounds(&mut self) -> Result<StopReason> {
        let slice = Slice::new(&self.plan, self.job.needs, &self.objective, self.exchange.participation.len());
        let mut message = Message::default();
        loop {
            self.enter(Phase::Rounds);
            if self.checkpoint_is_due() {
                self.save().await?;
            }
            self.shared.yield_to_driver(slice.workload).await;
            let until = self.pause_at(slice);
            let inbox = match self.receive().await? {
                None => Inbox::default(),
                Some(Received::Messages) => self.exchange.inbox(),
                Some(Received::Call(Topic::Check)) => {
                    self.check().await?;
                    continue;
                }
                Some(Received::Call(_)) => return Ok(StopReason::Rounds),
            };
            self.stage = Stage::Ready;
            match self.machine.advance(inbox, &mut message, until) {
                Next::Exchange => {
                    self.exchange.send(self.shared, &*self.machine, &message)?;
                    self.stage = Stage::Awaiting(message.round);
                }
                Next::Check => {
                    let meets_tolerance = self.check().await?;
                    if meets_tolerance {
                        return Ok(StopReason::Tolerance);
                    }
                }
                Next::Pause => {}
                Next::Sum => self.sum().await?,
                Next::Converged => return Ok(StopReason::Tolerance),
                Next::Stalled => return Ok(StopReason::Stalled),
                Next::Finished => return Ok(StopReason::Rounds),
            }
        }
    }

    /// Waits for the answers to this node's last message, if any are due. If the run fails, it checkpoints.
    async fn receive(&mut self) -> Result<Option<Received>> {
        let is_worker = self.job.hub.is_some_and(|hub| hub != self.node);
        let received = match self.stage {
            Stage::Awaiting(round) => {
                self.exchange.receive(self.shared, &mut *self.machine, round, is_worker).await.map(Some)
            }
            _ => self.shared.lock().endpoint.check().map(|()| None),
        };
        if let (Stage::Awaiting(round), Ok(_)) = (&self.stage, &received) {
            let neighbours = self.job.mixing.neighbours(self.node);
            self.attendance.note(self.node, *round, self.exchange.down_links().map(|link| neighbours[link]));
        }
        received.map_err(|error| {
            // A packet that broke the protocol has been taken, so then the last checkpoint is the one to keep.
            let is_intact = self.shared.lock().endpoint.check().is_err();
            let checkpoint = if is_intact { self.capture() } else { None };
            self.abandon(error, checkpoint)
        })
    }

    async fn check(&mut self) -> Result<bool> {
        self.shared.yield_to_driver(Workload::Heavy).await;
        let before = self.shared.lock().endpoint.save();
        let mut channel = Channel { shared: self.shared, topic: Topic::Check };
        let mut group = Group::of_one(TreeReducer::new(self.job, self.node, &self.job.tree, &mut channel));
        let met = closing::check(&mut group, &self.own(), &self.plan).await;
        let sent = group.sent(0);
        met.inspect(|_| self.machine.checked(sent)).map_err(|error| self.abandon_at(error, before))
    }

    async fn sum(&mut self) -> Result<()> {
        let before = self.shared.lock().endpoint.save();
        let mut channel = Channel { shared: self.shared, topic: Topic::Round };
        let reducer = TreeReducer::new(self.job, self.node, &self.job.tree, &mut channel)
            .masked(self.masks.as_ref(), Sequence::Round(self.round()));
        let summed = sum_round(&mut Group::of_one(reducer), std::slice::from_mut(&mut self.machine)).await;
        summed.map_err(|error| self.abandon_at(error, before))
    }

    /// [`Self::abandon`] in the middle of a sum, which has not changed the machine, with the links as they were `before`.
    fn abandon_at(&mut self, error: Error, before: Vec<SavedNeighbour>) -> Error {
        let checkpoint = self.capture().map(|checkpoint| Checkpoint { neighbours: before, ..checkpoint });
        self.abandon(error, checkpoint)
    }

    async fn close(&mut self, stop: StopReason, regroup: Option<&mut Regroup<'_>>) -> Result<Outcome> {
        self.enter(Phase::Closing);
        let closing = Closing {
            nodes: &self.own(),
            plan: &self.plan,
            rounds: self.round(),
            setup_bytes: self.agreement.sent,
            stop,
        };
        if let Some(regroup) = regroup {
            return regroup.close(&closing).await;
        }
        let mut channel = Channel { shared: self.shared, topic: Topic::Closing };
        let reducer = TreeReducer::new(self.job, self.node, &self.job.tree, &mut channel)
            .masked(self.masks.as_ref(), Sequence::Closing(self.round()));
        closing.close(&mut Group::of_one(reducer), Vec::new()).await
    }

    async fn say_goodbye(&mut self, outcome: &Outcome, mut regroup: Option<Regroup<'_>>) -> Result<()> {
        let shared = self.shared;
        shared.lock().endpoint.finish();
        self.enter(Phase::Goodbye);
        shared.see_off(|state| regroup.iter_mut().for_each(|regroup| regroup.serve(state, outcome))).await?;
        // Who has finished is worth keeping, so that a rerun does not wait for them; the result is safe without it.
        // Written twice, neither checkpoint still holds the messages of the rounds.
        for _ in 0..2 {
            self.save().await.unwrap_or_else(|error| tracing::warn!("{error}"));
        }
        Ok(())
    }

    fn own(&self) -> Own<'_> {
        Own { machine: &*self.machine, objective: &self.objective }
    }

    fn round(&self) -> u64 {
        self.machine.progress().round
    }

    fn enter(&self, phase: Phase) {
        let status = &mut self.shared.lock().status;
        status.phase = phase;
        status.round = self.round();
        status.rounds = self.plan.rounds;
        status.traffic = self.machine.progress().traffic;
    }

    /// The end of this slice, or the round of the next checkpoint if that comes first.
    fn pause_at(&self, slice: Slice) -> u64 {
        let next_checkpoint = self.saver.as_ref().map_or(u64::MAX, |saver| saver.next_planned(self.round()));
        next_checkpoint.min(self.round() + slice.rounds)
    }

    fn checkpoint_is_due(&self) -> bool {
        let Some(saver) = &self.saver else { return false };
        let unsaved = Unsaved {
            round: self.round(),
            link_bytes: self.exchange.unsaved.iter().copied().max().unwrap_or(0),
            message_length: self.machine.progress().message_length,
        };
        saver.is_due(self.shared, unsaved)
    }

    async fn save(&mut self) -> Result<()> {
        self.shared.yield_to_driver(Workload::Heavy).await;
        let checkpoint = self.capture();
        self.write(checkpoint)
    }

    /// None if this node keeps no checkpoints.
    fn capture(&self) -> Option<Checkpoint> {
        let serial = self.saver.as_ref()?.next_serial;
        let machine = self.machine.to_value();
        let endpoint = &self.shared.lock().endpoint;
        Some(Checkpoint {
            serial,
            identity: endpoint.identity().clone(),
            agreement: self.agreement.clone(),
            stage: self.stage.clone(),
            machine,
            participation: self.exchange.participation.clone(),
            attendance: self.attendance.clone(),
            neighbours: endpoint.save(),
        })
    }

    fn write(&mut self, checkpoint: Option<Checkpoint>) -> Result<()> {
        let round = self.round();
        if let (Some(saver), Some(checkpoint)) = (&mut self.saver, checkpoint) {
            saver.write(self.shared, &checkpoint, round)?;
            self.exchange.unsaved.fill(0);
        }
        Ok(())
    }

    /// Passes on the error that ends the run, after writing the checkpoint to resume from.
    fn abandon(&mut self, error: Error, checkpoint: Option<Checkpoint>) -> Error {
        if !matches!(error, Error::Diverged(_)) {
            self.write(checkpoint).unwrap_or_else(|error| tracing::error!("{error}"));
        }
        error
    }
}
