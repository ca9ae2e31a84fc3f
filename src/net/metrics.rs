//! The Prometheus endpoint: one page of text, for any request.

use crate::base::error::{At, Result};
use crate::protocol::{Phase, Shared};
use crate::topology::Address;
use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

/// What the driver counts itself.
#[derive(Clone, Default)]
pub(super) struct Counters {
    pub(super) wire_bytes: Arc<AtomicU64>,
    pub(super) strangers: Arc<AtomicU64>,
}

pub(super) async fn serve(address: &Address, shared: Shared, counters: Counters, links: usize) -> Result<()> {
    let listener = TcpListener::bind((&*address.host, address.port)).await.at(format_args!("--metrics {address}"))?;
    let room = Arc::new(Semaphore::new(16));
    tokio::spawn(async move {
        while let Ok(permit) = room.clone().acquire_owned().await {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let page = page(&shared, &counters, links);
            tokio::spawn(async move {
                let _ = tokio::time::timeout(Duration::from_secs(5), answer(stream, page)).await;
                drop(permit);
            });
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
        "HTTP/1.1 200 OK\r\nContent-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        page.len()
    );
    stream.write_all((head + &page).as_bytes()).await?;
    stream.shutdown().await
}

fn page(shared: &Shared, counters: &Counters, links: usize) -> String {
    let station = shared.lock();
    let (pulse, endpoint, mut page) = (&station.pulse, &station.endpoint, String::new());
    let phase =
        [Phase::Setup, Phase::Rounds, Phase::Closing, Phase::Goodbye].partition_point(|&phase| phase < pulse.phase);
    let figures = [
        ("phase", "0 set-up, 1 rounds, 2 closing, 3 finished.", phase as u64),
        ("round", "Rounds complete.", pulse.round),
        ("rounds_planned", "The last round.", pulse.rounds),
        ("messages_total", "Messages this node sent in the rounds.", pulse.traffic.messages),
        ("payload_bytes_total", "Their payloads.", pulse.traffic.bytes),
        ("wire_bytes_total", "Bytes this process wrote to TCP.", counters.wire_bytes.load(Relaxed)),
        ("checkpoints_total", "Checkpoints this process wrote.", pulse.checkpoints),
        ("rejected_total", "Frames and messages rejected.", endpoint.rejected),
        ("strangers_total", "Connections refused for their key.", counters.strangers.load(Relaxed)),
    ];
    for (name, help, value) in figures {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(page, "# HELP peeropt_{name} {help}\n# TYPE peeropt_{name} {kind}\npeeropt_{name} {value}");
    }
    page += "# HELP peeropt_peer_silence_seconds Since the neighbour last answered.\n# TYPE peeropt_peer_silence_seconds gauge\n";
    for link in 0..links {
        let name = endpoint.name(link).replace('\\', "\\\\").replace('"', "\\\"");
        let _ = writeln!(
            page,
            "peeropt_peer_silence_seconds{{peer=\"{name}\"}} {:.3}",
            endpoint.silence(link).as_secs_f64()
        );
    }
    page
}
