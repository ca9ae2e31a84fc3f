//! What a driver polls.

use super::Audit;
use super::checkpoint::{Checkpointing, Stage};
use super::exchange::Participation;
use super::phases::{Finish, RunningNode};
use super::recovery::Recovered;
use super::state::SharedState;
use crate::base::error::Result;
use crate::collective::setup::LocalData;
use crate::job::Job;
use crate::link::Endpoint;
use crate::secure::Credentials;
use futures::future::BoxFuture;
use std::sync::Arc;
use std::task::{Context, Waker};

#[expect(clippy::large_enum_variant, reason = "it is returned and matched at once, and never stored")]
pub(crate) enum Poll {
    /// Poll again once the endpoint has been handed something.
    Blocked,
    /// Poll again after sending.
    Yielded,
    Done(Result<Finish>),
}

/// What a driver gives a node besides its job, its data and its links.
pub(crate) struct Equipment {
    pub(crate) checkpointing: Option<Checkpointing>,
    /// Under `--secure`.
    pub(crate) credentials: Option<Credentials>,
    pub(crate) audit: Option<Arc<dyn Audit>>,
}

pub(crate) struct Program {
    pub(crate) shared: SharedState,
    task: BoxFuture<'static, Result<Finish>>,
}

impl Program {
    pub(crate) fn new(
        job: Arc<Job>,
        node: usize,
        local_data: LocalData,
        mut endpoint: Endpoint,
        recovered: Recovered,
        Equipment { checkpointing, credentials, audit }: Equipment,
    ) -> Self {
        if checkpointing.is_some() {
            endpoint.keep_checkpoints();
        }
        let Recovered { mut newest, damaged } = recovered;
        // The links are restored at once, since frames may arrive before the first poll.
        if let Some(saved) = &mut newest {
            if saved.needs_new_keys(credentials.as_ref()) {
                saved.reopen();
            }
            let in_rounds = matches!(saved.stage, Stage::Ready | Stage::Awaiting(_)) && !damaged;
            let replays =
                |link: usize| in_rounds && matches!(saved.participation.get(link), Some(Participation::On { .. }));
            endpoint.restore(std::mem::take(&mut saved.neighbours), replays);
            endpoint.begin_rounds(None);
        }
        let shared = SharedState::new(endpoint, audit);
        let state = shared.clone();
        let task = async move {
            let run = async {
                RunningNode::start(&state, &job, node, local_data, newest, checkpointing, credentials)
                    .await?
                    .run()
                    .await
            };
            run.await.inspect_err(|error| state.lock().endpoint.fail(error.clone()))
        };
        Self { shared, task: Box::pin(task) }
    }

    /// Computes as far as it can. It must not be called again after [`Poll::Done`].
    pub(crate) fn poll(&mut self) -> Poll {
        match self.task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            std::task::Poll::Ready(result) => Poll::Done(result),
            std::task::Poll::Pending if std::mem::take(&mut self.shared.lock().status.yielded) => Poll::Yielded,
            std::task::Poll::Pending => Poll::Blocked,
        }
    }
}
