//! The event loop of a real node: frames and time go into its endpoint, and its program runs when it can.

use super::connections::{Connections, Event};
use super::metrics::Counters;
use crate::base::error::{Error, Result};
use crate::base::watch::Watch;
use crate::node::{Phase, Poll, Program, SharedState, Workload};
use futures::FutureExt;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::task::JoinHandle;

/// How long light work may keep the network waiting.
const INLINE: Duration = Duration::from_millis(2);
const REPORT_EVERY: Duration = Duration::from_secs(5);

enum Work<T> {
    /// It may be able to go on.
    Ready(Program<T>),
    Blocked(Program<T>),
    /// On another thread, so that heartbeats go on however long it takes.
    Away(JoinHandle<(Program<T>, Poll<T>)>),
    Done(Result<T>),
}

impl<T: Send + 'static> Work<T> {
    fn after(program: Program<T>, poll: Poll<T>) -> Self {
        match poll {
            Poll::Blocked => Self::Blocked(program),
            Poll::Yielded => Self::Ready(program),
            Poll::Done(result) => Self::Done(result),
        }
    }

    /// Runs what is light here, since a hand-over to a thread costs more than a small round.
    fn proceed(mut self, woken: bool) -> Self {
        let started = Instant::now();
        self = match self {
            Self::Blocked(program) if woken => Self::Ready(program),
            other => other,
        };
        loop {
            self = match self {
                Self::Ready(mut program) if program.shared.lock().status.workload == Workload::Heavy => {
                    return Self::Away(tokio::task::spawn_blocking(move || {
                        let poll = program.poll();
                        (program, poll)
                    }));
                }
                Self::Ready(mut program) if started.elapsed() < INLINE => {
                    let poll = program.poll();
                    Self::after(program, poll)
                }
                other => return other,
            };
        }
    }
}

pub(super) struct Driver<'a> {
    pub(super) connections: &'a mut Connections,
    pub(super) counters: Counters,
    pub(super) watch: &'a Watch,
    /// How long a node goes without a checkpoint, besides its interval in rounds.
    pub(super) checkpoint_after: Option<Duration>,
}

/// The times that the loop acts on.
struct Clock {
    started: Instant,
    last_tick: Duration,
    last_report: Duration,
    last_checkpoint: (u64, Duration),
    training: Duration,
}

impl Driver<'_> {
    /// Returns the program's result, and how long its rounds took.
    pub(super) async fn run<T: Send + 'static>(mut self, program: Program<T>) -> Result<(T, Duration)> {
        let shared = program.shared.clone();
        let zero = Duration::ZERO;
        let mut clock = Clock {
            started: Instant::now(),
            last_tick: zero,
            last_report: zero,
            last_checkpoint: (0, zero),
            training: zero,
        };
        let mut ticks = tokio::time::interval((shared.lock().endpoint.heartbeat() / 2).min(Duration::from_millis(40)));
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut work = Work::Ready(program);
        let mut woken = false;
        let result = loop {
            // What arrives while the program is away may be what it has just found missing.
            let away = matches!(work, Work::Away(_));
            work = work.proceed(woken);
            woken &= away;
            self.connections.flush(&mut shared.lock().endpoint, clock.started.elapsed());
            work = match work {
                Work::Done(result) if shared.lock().endpoint.may_leave() => break result,
                other => other,
            };
            let busy = matches!(work, Work::Ready(_));
            let away = if let Work::Away(handle) = &mut work { Some(handle) } else { None };
            tokio::select! {
                biased;
                _ = ticks.tick() => {
                    self.tick(&shared, &mut clock);
                    woken = true;
                }
                Some(back) = async { Some(away?.await) } => {
                    let (program, poll) = back.unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()));
                    work = Work::after(program, poll);
                }
                event = self.connections.next() => {
                    let mut next = Some(event);
                    for _ in 0..256 {
                        let Some(event) = next.take().or_else(|| self.connections.next().now_or_never()) else { break };
                        match event {
                            Event::Open(link) => shared.lock().endpoint.handle_connected(link),
                            Event::Frame(link, frame) => shared.lock().endpoint.handle_frame(clock.started.elapsed(), link, frame),
                        }
                    }
                    woken = true;
                }
                () = tokio::task::yield_now(), if busy => {}
            }
        };
        result.map(|finish| (finish, clock.training))
    }

    fn tick(&mut self, shared: &SharedState, clock: &mut Clock) {
        let now = clock.started.elapsed();
        let mut state = shared.lock();
        self.connections.tick(&mut state.endpoint, now);
        self.counters.strangers.store(self.connections.strangers, Relaxed);
        if self.watch.check().is_err() {
            state.endpoint.fail(Error::Interrupted);
            state.status.interrupted = true;
        }
        let status = &mut state.status;
        self.watch.report(status.round, status.rounds);
        if status.phase == Phase::Rounds {
            clock.training += now - clock.last_tick;
        }
        clock.last_tick = now;
        if status.checkpoints != clock.last_checkpoint.0 {
            clock.last_checkpoint = (status.checkpoints, now);
        }
        status.checkpoint_due = self.checkpoint_after.is_some_and(|after| now > clock.last_checkpoint.1 + after);

        let noticeable = 4 * state.endpoint.heartbeat();
        if now >= clock.last_report + REPORT_EVERY.min(noticeable + clock.last_report) {
            clock.last_report = now;
            let status = &state.status;
            let endpoint = &state.endpoint;
            self.connections.warn_of_silence(endpoint, noticeable.mul_f64(0.9));
            let awaited = |&link: &usize| {
                format!("{}{}", endpoint.name(link), if endpoint.is_loading(link) { " (loading)" } else { "" })
            };
            let waiting_for = status.waiting.iter().take(8).map(awaited).collect::<Vec<_>>().join(",");
            match status.phase {
                Phase::Setup => {
                    tracing::info!(phase = ?status.phase, step = ?status.subject, sent_bytes = status.setup_bytes, waiting_for, "progress")
                }
                _ => {
                    tracing::info!(phase = ?status.phase, round = status.round, of = status.rounds, waiting_for, "progress")
                }
            }
        }
    }
}
