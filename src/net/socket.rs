//! The streams under libp2p. They count what they write, fail when nothing has come for too long, and make room for
//! newcomers when too many have not proved a key.
//!
//! libp2p sets no keepalive, and closes a connection only after flushing it, which across a partition never ends.

use futures::task::AtomicWaker;
use futures::{AsyncRead, AsyncWrite};
use libp2p::PeerId;
use libp2p::core::ConnectedPoint;
use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::time::{Instant, Sleep};

/// What a socket shares with [`Sockets`].
#[derive(Default)]
struct Pulse {
    has_read: AtomicBool,
    is_evicted: AtomicBool,
    waker: AtomicWaker,
}

struct Handshake {
    point: ConnectedPoint,
    pulse: Weak<Pulse>,
}

#[derive(Default)]
struct Registry {
    /// The oldest first.
    handshakes: Vec<Handshake>,
    proved: HashMap<PeerId, Weak<Pulse>>,
}

/// All the sockets of one swarm.
#[derive(Clone)]
pub(super) struct Sockets {
    registry: Arc<Mutex<Registry>>,
    pub(super) stall: Duration,
    /// Incoming connections that have not proved a key.
    pub(super) most_unproved: usize,
}

impl Sockets {
    pub(super) fn new(stall: Duration, peers: usize) -> Self {
        Self { registry: Arc::default(), stall, most_unproved: 32 + peers }
    }

    fn registry(&self) -> MutexGuard<'_, Registry> {
        self.registry.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn open<S>(&self, stream: S, point: ConnectedPoint, written: Arc<AtomicU64>) -> Socket<S> {
        let handshakes = &mut self.registry().handshakes;
        handshakes.retain(|handshake| handshake.pulse.upgrade().is_some_and(|pulse| !pulse.is_evicted.load(Relaxed)));
        let incoming = || handshakes.iter().filter(|one| one.point.is_listener()).filter_map(|one| one.pulse.upgrade());
        // The oldest that has sent nothing goes, or else the oldest. To refuse the newest would lock a neighbour out.
        if incoming().count() >= self.most_unproved
            && let Some(oldest) = incoming().min_by_key(|pulse| pulse.has_read.load(Relaxed))
        {
            oldest.is_evicted.store(true, Relaxed);
            oldest.waker.wake();
        }
        let pulse = Arc::<Pulse>::default();
        handshakes.push(Handshake { point, pulse: Arc::downgrade(&pulse) });
        Socket {
            stream,
            pulse,
            written,
            stall: self.stall,
            last_read: Instant::now(),
            alarm: Box::pin(tokio::time::sleep(self.stall)),
        }
    }

    pub(super) fn proved(&self, point: &ConnectedPoint, peer: PeerId) {
        let mut registry = self.registry();
        registry.proved.retain(|_, pulse| pulse.strong_count() > 0);
        if let Some(place) = registry.handshakes.iter().rposition(|handshake| handshake.point == *point) {
            let handshake = registry.handshakes.remove(place);
            registry.proved.insert(peer, handshake.pulse);
        }
    }

    /// Whether bytes have come from the peer since the last call.
    pub(super) fn has_read(&self, peer: PeerId) -> bool {
        self.registry()
            .proved
            .get(&peer)
            .and_then(Weak::upgrade)
            .is_some_and(|pulse| pulse.has_read.swap(false, Relaxed))
    }
}

pub(super) struct Socket<S> {
    stream: S,
    pulse: Arc<Pulse>,
    written: Arc<AtomicU64>,
    stall: Duration,
    last_read: Instant,
    alarm: Pin<Box<Sleep>>,
}

impl<S: Unpin> Socket<S> {
    /// Turns waiting into an error once the stream has stalled or has been evicted.
    fn guard<T>(&mut self, cx: &mut Context, poll: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        self.pulse.waker.register(cx.waker());
        if self.pulse.is_evicted.load(Relaxed) {
            return Poll::Ready(Err(io::Error::other("too many connections have not proved a key")));
        }
        while poll.is_pending() && self.alarm.as_mut().poll(cx).is_ready() {
            if self.last_read.elapsed() >= self.stall {
                return Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "nothing came from the peer")));
            }
            self.alarm.as_mut().reset(self.last_read + self.stall);
        }
        poll
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Socket<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.stream).poll_read(cx, buffer);
        if poll.is_ready() {
            self.last_read = Instant::now();
            self.pulse.has_read.store(true, Relaxed);
        }
        self.guard(cx, poll)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Socket<S> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.stream).poll_write(cx, bytes);
        if let Poll::Ready(Ok(count)) = poll {
            self.written.fetch_add(count as u64, Relaxed);
        }
        self.guard(cx, poll)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(cx)
    }
}
