//! What a node does on the network before it has its data: it tells its neighbours that it is loading, or cannot.

use super::connections::{Connections, Event};
use crate::base::error::{At, Error, Result};
use crate::base::watch::Watch;
use crate::link::Notice;
use bytes::Bytes;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// How long a node that cannot take part waits for neighbours to tell.
const PARTING: Duration = Duration::from_secs(4);
/// A load that is over within this is not worth a word.
const BRIEF: Duration = Duration::from_millis(200);

pub(super) struct Herald<'a> {
    pub(super) connections: &'a mut Connections,
    pub(super) watch: &'a Watch,
    pub(super) heartbeat: Duration,
    /// The neighbours whose last word was that they take no part. They leave, and will not say it again.
    pub(super) refusals: BTreeMap<usize, Bytes>,
}

impl Herald<'_> {
    /// Runs `load` on a thread of its own, which an interrupt does not wait for.
    pub(super) async fn load<T: Send + 'static>(
        &mut self,
        load: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, receiver) = tokio::sync::oneshot::channel();
        let thread = std::thread::Builder::new().spawn(move || _ = sender.send(load())).at("cannot start a thread")?;
        let loaded = tokio::select! {
            loaded = receiver => loaded,
            Err(error) = self.repeat(Notice::Loading, BRIEF, |_| false) => return Err(error),
        };
        self.connections.unread = std::mem::take(&mut self.refusals);
        match loaded {
            Ok(Err(error @ Error::Input(_))) => Err(self.refuse(Notice::DataRefused, error).await),
            Ok(loaded) => loaded,
            Err(_) => std::panic::resume_unwind(thread.join().expect_err("it ended without an answer")),
        }
    }

    /// Tells the neighbours that are there, and returns `error`.
    pub(super) async fn refuse(&mut self, notice: Notice, error: Error) -> Error {
        tracing::warn!("this node cannot take part, and is telling its neighbours: {error}");
        let all_told = |told: &[bool]| told.iter().all(|&told| told);
        let _ = tokio::time::timeout(PARTING, self.repeat(notice, Duration::ZERO, all_told)).await;
        let _ = tokio::time::timeout(BRIEF, self.repeat(notice, Duration::ZERO, |_| false)).await;
        self.connections.close(Duration::from_millis(300)).await;
        error
    }

    /// Sends `notice` once a heartbeat, from `delay` on, until `enough` holds of which links it was sent on.
    async fn repeat(&mut self, notice: Notice, delay: Duration, enough: impl Fn(&[bool]) -> bool) -> Result<()> {
        let mut told = vec![false; self.connections.len()];
        let mut next = Instant::now() + delay;
        let mut ticks = tokio::time::interval(Duration::from_millis(40));
        while !enough(&told) {
            tokio::select! {
                _ = ticks.tick() => self.connections.dial_due(),
                event = self.connections.next() => match event {
                    Event::Open(_) if delay.is_zero() => next = Instant::now(),
                    Event::Open(_) => {}
                    Event::Frame(link, frame) if Notice::is_refusal(&frame) => _ = self.refusals.insert(link, frame),
                    Event::Frame(link, _) => _ = self.refusals.remove(&link),
                },
            }
            self.watch.check()?;
            self.connections.check()?;
            if Instant::now() >= next {
                next = Instant::now() + self.heartbeat;
                for (link, told) in told.iter_mut().enumerate() {
                    if self.connections.is_open(link) {
                        *told |= self.connections.send(link, notice.frame())?;
                    }
                }
            }
        }
        Ok(())
    }
}
