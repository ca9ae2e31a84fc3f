//! What a driver polls.

use super::checkpoint::{Checkpoint, Stage};
use super::describing;
use super::equipment::Equipment;
use super::exchange::Participation;
use super::phases::{Finish, RunningNode};
use super::recovery::Recovered;
use super::state::SharedState;
use crate::base::error::Result;
use crate::collective::setup::LocalData;
use crate::job::Job;
use crate::link::Endpoint;
use crate::model::Description;
use futures::future::BoxFuture;
use std::sync::Arc;
use std::task::{Context, Waker};

pub(crate) enum Poll<T> {
    /// Poll again once the endpoint has been handed something.
    Blocked,
    /// Poll again after sending.
    Yielded,
    Done(Result<T>),
}

/// It ends with a `T`.
pub(crate) struct Program<T = Finish> {
    pub(crate) shared: SharedState,
    task: BoxFuture<'static, Result<T>>,
}

/// Restores the links at once, since frames may arrive before the first poll.
fn restore(mut endpoint: Endpoint, recovered: Recovered, equipment: &Equipment) -> (SharedState, Option<Checkpoint>) {
    if equipment.checkpointing.is_some() {
        endpoint.keep_checkpoints();
    }
    let Recovered { mut newest, damaged } = recovered;
    if let Some(saved) = &mut newest {
        if saved.needs_new_keys(equipment.credentials.as_ref()) {
            saved.reopen();
        }
        let in_rounds = matches!(saved.stage, Stage::Ready | Stage::Awaiting(_)) && !damaged;
        let replays =
            |link: usize| in_rounds && matches!(saved.participation.get(link), Some(Participation::On { .. }));
        endpoint.restore(std::mem::take(&mut saved.neighbours), replays);
        endpoint.begin_rounds(None);
        if saved.stage.has_result() {
            endpoint.recall_result();
        }
    }
    (SharedState::new(endpoint, equipment.audit.clone()), newest)
}

impl Program {
    pub(crate) fn new(
        job: Arc<Job>,
        node: usize,
        local_data: LocalData,
        endpoint: Endpoint,
        recovered: Recovered,
        equipment: Equipment,
    ) -> Self {
        let (shared, saved) = restore(endpoint, recovered, &equipment);
        let state = shared.clone();
        let task =
            async move { RunningNode::start(&state, &job, node, local_data, saved, equipment).await?.run().await };
        Self { shared, task: Box::pin(task) }
    }
}

impl Program<Description> {
    pub(crate) fn describing(
        job: Arc<Job>,
        node: usize,
        local_data: LocalData,
        endpoint: Endpoint,
        recovered: Recovered,
        equipment: Equipment,
    ) -> Self {
        let (shared, saved) = restore(endpoint, recovered, &equipment);
        let state = shared.clone();
        Self {
            shared,
            task: Box::pin(async move { describing::run(&state, &job, node, local_data, saved, equipment).await }),
        }
    }
}

impl Program<()> {
    /// For an endpoint that has finished or failed already, and only has to say so.
    pub(crate) fn parting(endpoint: Endpoint) -> Self {
        let shared = SharedState::new(endpoint, None);
        let state = shared.clone();
        Self { shared, task: Box::pin(async move { state.see_off(|_| {}).await }) }
    }
}

impl<T> Program<T> {
    /// Computes as far as it can. It must not be called again after [`Poll::Done`].
    pub(crate) fn poll(&mut self) -> Poll<T> {
        match self.task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            std::task::Poll::Ready(result) => {
                Poll::Done(result.inspect_err(|error| self.shared.lock().endpoint.fail(error.clone())))
            }
            std::task::Poll::Pending if std::mem::take(&mut self.shared.lock().status.yielded) => Poll::Yielded,
            std::task::Poll::Pending => Poll::Blocked,
        }
    }
}
