//! yamux, with fewer and longer writes.
//!
//! It cuts a stream into frames of 16 KiB and flushes each, which costs a Noise frame and a system call apiece.

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::UpgradeInfo;
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade};
use libp2p::yamux;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

/// A write of this length is a full frame of yamux's, so more of its stream is likely to follow.
const FULL_FRAME: usize = 16 << 10;

#[derive(Clone, Default)]
pub(super) struct Muxing(yamux::Config);

impl UpgradeInfo for Muxing {
    type Info = <yamux::Config as UpgradeInfo>::Info;
    type InfoIter = <yamux::Config as UpgradeInfo>::InfoIter;

    fn protocol_info(&self) -> Self::InfoIter {
        self.0.protocol_info()
    }
}

impl<C: AsyncRead + AsyncWrite + Send + Unpin + 'static> InboundConnectionUpgrade<C> for Muxing {
    type Output = yamux::Muxer<Gathering<C>>;
    type Error = io::Error;
    type Future = <yamux::Config as InboundConnectionUpgrade<Gathering<C>>>::Future;

    fn upgrade_inbound(self, stream: C, info: Self::Info) -> Self::Future {
        self.0.upgrade_inbound(Gathering { stream, expects_more: false }, info)
    }
}

impl<C: AsyncRead + AsyncWrite + Send + Unpin + 'static> OutboundConnectionUpgrade<C> for Muxing {
    type Output = yamux::Muxer<Gathering<C>>;
    type Error = io::Error;
    type Future = <yamux::Config as OutboundConnectionUpgrade<Gathering<C>>>::Future;

    fn upgrade_outbound(self, stream: C, info: Self::Info) -> Self::Future {
        self.0.upgrade_outbound(Gathering { stream, expects_more: false }, info)
    }
}

/// Puts off the flush after a full frame by one poll, in which yamux writes the next if it has one.
pub(super) struct Gathering<C> {
    stream: C,
    expects_more: bool,
}

impl<C: AsyncRead + Unpin> AsyncRead for Gathering<C> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl<C: AsyncWrite + Unpin> AsyncWrite for Gathering<C> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.expects_more |= bytes.len() >= FULL_FRAME;
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        if std::mem::take(&mut self.expects_more) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(cx)
    }
}
