//! A link's frames on plain libp2p streams, one each way: a length in four bytes, and then the frame.

use crate::link::{Frame, MOST_FRAME_BYTES, Pool};
use bytes::Bytes;
use futures::{AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::{PeerId, Stream, StreamProtocol};
use libp2p_stream::{Control, IncomingStreams, OpenStreamError};
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

const PROTOCOL: StreamProtocol = StreamProtocol::new("/peeropt/frames/1");
/// Above a link's window, so that only a stream which has stalled drops a frame.
const QUEUED_FRAMES: usize = 256;
/// `libp2p_stream` drops a stream that comes while another waits to be accepted, so the opener waits for this byte.
const ACCEPTED: u8 = 1;
const OPEN_TRIES: u32 = 10;

/// Set once its stream is open.
type Outlet = Arc<OnceLock<mpsc::Sender<Frame>>>;

pub(super) struct Streams {
    control: Control,
    /// By link.
    peers: Vec<PeerId>,
    outlets: Vec<Outlet>,
    arrived: mpsc::Receiver<(usize, Bytes)>,
    /// They end when this is dropped.
    tasks: JoinSet<()>,
}

impl Streams {
    pub(super) fn new(behaviour: &libp2p_stream::Behaviour, peers: Vec<PeerId>, pool: Pool) -> Self {
        let mut control = behaviour.new_control();
        let incoming = control.accept(PROTOCOL).expect("a swarm's streams are set up once");
        let (sender, arrived) = mpsc::channel(QUEUED_FRAMES);
        let mut tasks = JoinSet::new();
        tasks.spawn(accept(incoming, peers.clone(), pool, sender));
        Self { control, outlets: peers.iter().map(|_| Outlet::default()).collect(), peers, arrived, tasks }
    }

    /// Starts to open a stream on a link that has just connected.
    pub(super) fn open(&mut self, link: usize) {
        while self.tasks.try_join_next().is_some() {}
        self.outlets[link] = Outlet::default();
        let outlet = Arc::downgrade(&self.outlets[link]);
        let (mut control, peer) = (self.control.clone(), self.peers[link]);
        self.tasks.spawn(async move {
            let Some(stream) = open(&mut control, peer).await else { return };
            let (sender, frames) = mpsc::channel(QUEUED_FRAMES);
            if outlet.upgrade().is_some_and(|outlet| outlet.set(sender).is_ok()) {
                // The link sends again what a broken stream loses.
                let _ = write_frames(stream, frames).await;
            }
        });
    }

    /// None while the link has no open stream.
    pub(super) fn outlet(&self, link: usize) -> Option<&mpsc::Sender<Frame>> {
        self.outlets[link].get().filter(|sender| !sender.is_closed())
    }

    /// A frame and its link. Cancelling it loses nothing.
    pub(super) async fn next(&mut self) -> Option<(usize, Bytes)> {
        self.arrived.recv().await
    }
}

async fn open(control: &mut Control, peer: PeerId) -> Option<Stream> {
    for attempt in 1..=OPEN_TRIES {
        match control.open_stream(peer, PROTOCOL).await {
            Ok(mut stream) => {
                if stream.read_exact(&mut [0]).await.is_ok() {
                    return Some(stream);
                }
            }
            Err(OpenStreamError::UnsupportedProtocol(_)) => break,
            Err(_) => {}
        }
        tokio::time::sleep(attempt * Duration::from_millis(10)).await;
    }
    None
}

async fn write_frames(mut stream: Stream, mut frames: mpsc::Receiver<Frame>) -> io::Result<()> {
    while let Some(Frame { header, segment }) = frames.recv().await {
        let header = header.write(&[]);
        let length = (header.len() + segment.len()) as u32;
        stream.write_all(&[&length.to_le_bytes(), &header[..]].concat()).await?;
        stream.write_all(&segment).await?;
        if frames.is_empty() {
            stream.flush().await?;
        }
    }
    Ok(())
}

async fn accept(mut incoming: IncomingStreams, peers: Vec<PeerId>, pool: Pool, arrived: mpsc::Sender<(usize, Bytes)>) {
    // A neighbour's new stream replaces its last, so it cannot pile them up.
    let mut readers: Vec<JoinSet<io::Result<()>>> = peers.iter().map(|_| JoinSet::new()).collect();
    while let Some((peer, stream)) = incoming.next().await {
        if let Some(link) = peers.iter().position(|&neighbour| neighbour == peer) {
            readers[link] = JoinSet::new();
            readers[link].spawn(read_frames(stream, link, pool.clone(), arrived.clone()));
        }
    }
}

async fn read_frames(
    mut stream: Stream,
    link: usize,
    pool: Pool,
    arrived: mpsc::Sender<(usize, Bytes)>,
) -> io::Result<()> {
    stream.write_all(&[ACCEPTED]).await?;
    stream.flush().await?;
    loop {
        let mut length = [0; 4];
        stream.read_exact(&mut length).await?;
        let length = u32::from_le_bytes(length) as usize;
        if length > MOST_FRAME_BYTES {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut frame = pool.buffer(length);
        stream.read_exact(frame.room()).await?;
        arrived.send((link, frame.freeze())).await.map_err(io::Error::other)?;
    }
}
