//! The Prometheus endpoint: one page of text, for any request.

use crate::base::error::{At, Result};
use crate::node::SharedState;
use crate::topology::Address;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;

const MOST_CONNECTIONS: usize = 16;

/// What the driver counts itself.
#[derive(Clone, Default)]
pub(super) struct Counters {
    pub(super) wire_bytes: Arc<AtomicU64>,
    pub(super) strangers: Arc<AtomicU64>,
}

/// The page is of whichever program `shown` has last been sent.
pub(super) async fn serve(
    address: &Address,
    shown: watch::Receiver<SharedState>,
    counters: Counters,
    links: usize,
) -> Result<()> {
    let listener = TcpListener::bind((&*address.host, address.port)).await.at(format_args!("--metrics {address}"))?;
    tokio::spawn(async move {
        let mut open = VecDeque::<JoinHandle<_>>::new();
        loop {
            let stream = match listener.accept().await {
                Ok((stream, _)) => stream,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection for the metrics");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                    continue;
                }
            };
            // The oldest makes room, so that idle connections delay no scrape.
            open.retain(|task| !task.is_finished());
            if open.len() >= MOST_CONNECTIONS {
                open.pop_front().iter().for_each(JoinHandle::abort);
            }
            open.push_back(tokio::spawn(tokio::time::timeout(
                Duration::from_secs(5),
                answer(stream, page(&shown.borrow(), &counters, links)),
            )));
            tokio::task::yield_now().await;
        }
    });
    Ok(())
}

async fn answer(mut stream: TcpStream, page: String) -> std::io::Result<()> {
    let mut request = Vec::with_capacity(8192);
    while !request.windows(4).any(|end| end == b"\r\n\r\n")
        && request.len() < 8192
        && stream.read_buf(&mut request).await? > 0
    {}
    let head = format!(
        "HTTP/1.1 200 OK\r\nContent-Type: application/openmetrics-text; version=1.0.0; charset=utf-8\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        page.len()
    );
    stream.write_all((head + &page).as_bytes()).await?;
    stream.shutdown().await
}

fn page(shared: &SharedState, counters: &Counters, links: usize) -> String {
    let state = shared.lock();
    let status = &state.status;
    let mut registry = Registry::with_prefix("peeropt");
    for (name, help, value) in [
        ("phase", "0 set-up, 1 rounds, 2 closing, 3 finished", status.phase as u64),
        ("round", "Rounds complete", status.round),
        ("rounds_planned", "The last round", status.rounds),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    for (name, help, value) in [
        ("messages", "Messages this node sent in the rounds", status.traffic.messages),
        ("payload_bytes", "Their payloads", status.traffic.bytes),
        ("wire_bytes", "Bytes this process wrote to TCP", counters.wire_bytes.load(Relaxed)),
        ("checkpoints", "Checkpoints this process wrote", status.checkpoints),
        ("rejected", "Frames and messages rejected", state.endpoint.rejected),
        ("strangers", "Connections refused for their key", counters.strangers.load(Relaxed)),
    ] {
        registry.register(name, help, ConstCounter::new(value));
    }
    let silence = Family::<[(&str, String); 1], Gauge<f64, AtomicU64>>::default();
    for link in 0..links {
        silence
            .get_or_create(&[("peer", state.endpoint.name(link).to_owned())])
            .set(state.endpoint.silence(link).as_secs_f64());
    }
    registry.register("peer_silence_seconds", "Since the neighbour last answered", silence);
    let mut page = String::new();
    prometheus_client::encoding::text::encode(&mut page, &registry).expect("writing into a string cannot fail");
    page
}
