//! A TCP stream that counts what it writes, and fails when nothing has come for too long.
//!
//! libp2p sets no keepalive, and closes a connection only after flushing it, which across a partition never ends.

use futures::{AsyncRead, AsyncWrite};
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::time::{Instant, Sleep};

pub(super) struct Socket<S> {
    stream: S,
    written: Arc<AtomicU64>,
    stall: Duration,
    last_read: Instant,
    alarm: Pin<Box<Sleep>>,
}

impl<S: Unpin> Socket<S> {
    pub(super) fn new(stream: S, written: Arc<AtomicU64>, stall: Duration) -> Self {
        Self { stream, written, stall, last_read: Instant::now(), alarm: Box::pin(tokio::time::sleep(stall)) }
    }

    /// Turns waiting into an error once the stream has stalled.
    fn guard<T>(&mut self, cx: &mut Context, poll: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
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
