//! A real peer's host: a thread that runs its station on libp2p while the caller computes.

use super::Key;
use super::connections::{Connections, Event, Opening, new_incarnation};
use super::launched::{Launcher, Place};
use super::swarm::Carrier;
use crate::base::error::{At, Error, Result};
use crate::peer::{Equipment, Host, Journal, Look, Peer, PeerSettings, Rules, Station};
use crate::report::PeerFolder;
use crate::topology::Topology;
use futures::FutureExt;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// How often a waiting caller looks for an interrupt, and the network thread at the clock.
const GLANCE: Duration = Duration::from_millis(40);
/// A node that comes back should be found soon, as others may be waiting for it in a call.
const LONGEST_RETRY: Duration = Duration::from_millis(400);
const WARN_EVERY: Duration = Duration::from_secs(10);
/// Processes that one launcher starts may differ by this much in their imports and loading.
const LAUNCH_SKEW: Duration = Duration::from_secs(60);
/// A killed node's forked workers, such as a `DataLoader`'s, hold its port for some seconds more.
const PORT_RELEASE: Duration = Duration::from_secs(10);

/// Says whether the caller wants a wait to end.
pub(crate) type Interrupt = Box<dyn FnMut() -> bool + Send>;

/// All that a real peer starts from.
pub(crate) struct Joining {
    pub(crate) place: Place,
    pub(crate) interrupt: Interrupt,
}

impl Peer {
    /// Joins as the node `name`, whose peer id in the topology must be that of `key`, and waits for the others.
    pub fn join(topology: &Topology, name: &str, key: Key, settings: &PeerSettings) -> Result<Self> {
        let place = Place::listed(topology.clone(), name.to_owned(), key);
        Joining { place, interrupt: Box::new(|| false) }.join(settings)
    }

    /// Joins in the place that `peeropt launch` has put in the environment.
    pub fn launched(settings: &PeerSettings) -> Result<Self> {
        Joining { place: Place::from_environment()?, interrupt: Box::new(|| false) }.join(settings)
    }
}

impl Joining {
    pub(crate) fn join(self, settings: &PeerSettings) -> Result<Peer> {
        let Self { place, interrupt } = self;
        let mut rules = Rules::new(&place.topology, settings)?;
        if place.is_started_with_the_rest && settings.start_timeout.is_none() {
            rules.start_window += LAUNCH_SKEW;
        }
        let rules = Arc::new(rules);
        let node = rules.topology.find(&place.name)?;
        let folder = settings.out.as_deref().map(|out| PeerFolder::open(out, &rules, node)).transpose()?;
        let journal = folder.map(|folder| Box::new(folder) as Box<dyn Journal>);
        let shared = Arc::new(Shared {
            station: Mutex::new(Station::new(rules.clone(), node, new_incarnation())),
            news: Condvar::new(),
            work: Notify::new(),
            started: Instant::now(),
        });
        let network = Network { shared: shared.clone(), rules: rules.clone(), launcher: place.launcher.clone() };
        let thread = network.start(node, place.key, settings.clone())?;
        place.launcher.iter().for_each(|launcher| launcher.note_joining(node, rules.is_patient()));
        let host = RealHost { shared, thread: Some(thread), interrupt, launcher: place.launcher, node };
        Peer::start(rules, node, Equipment { host: Box::new(host), journal, script: None })
    }
}

struct Shared {
    station: Mutex<Station>,
    /// Wakes the caller.
    news: Condvar,
    /// Wakes the network thread.
    work: Notify,
    started: Instant,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Station> {
        self.station.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct RealHost {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    interrupt: Interrupt,
    launcher: Option<Launcher>,
    node: usize,
}

impl Host for RealHost {
    fn now(&self) -> Duration {
        self.shared.started.elapsed()
    }

    fn count_step(&mut self) {}

    fn wait(&mut self, look: &mut dyn FnMut(&mut Station, Duration) -> Look) -> Result<()> {
        let mut glanced = self.now();
        let mut station = self.shared.lock();
        loop {
            let now = self.now();
            let found = look(&mut station, now);
            station.advance(now);
            if station.take_output() {
                self.shared.work.notify_one();
            }
            let Look::Again(alarm) = found else { return Ok(()) };
            if now >= glanced + GLANCE {
                // The callback may take long, as when it waits for an interpreter's lock, and heartbeats must go on.
                drop(station);
                if (self.interrupt)() {
                    return Err(Error::Interrupted);
                }
                glanced = self.now();
                station = self.shared.lock();
            } else if !station.take_news() {
                let timeout = alarm.map_or(GLANCE, |alarm| alarm.saturating_sub(now).min(GLANCE));
                station = self.shared.news.wait_timeout(station, timeout).unwrap_or_else(PoisonError::into_inner).0;
            }
        }
    }

    fn check(&mut self) -> Result<()> {
        self.shared.lock().check()
    }

    fn leave(&mut self, error: Option<&Error>) {
        if let (Some(launcher), Some(error)) = (&self.launcher, error) {
            launcher.note_error(self.node, error);
        }
        self.shared.lock().end(error);
        self.shared.work.notify_one();
        if let Some(thread) = self.thread.take() {
            // A panic there has become this run's error already.
            let _ = thread.join();
        }
    }

    fn is_simulated(&self) -> bool {
        false
    }
}

struct Network {
    shared: Arc<Shared>,
    rules: Arc<Rules>,
    launcher: Option<Launcher>,
}

/// However the thread ends, the caller must not wait for it.
impl Drop for Network {
    fn drop(&mut self) {
        self.shared.lock().end(Some(&Error::Machine("the network thread has stopped".into())));
        self.shared.news.notify_all();
    }
}

impl Network {
    /// Returns once the node listens.
    fn start(self, node: usize, key: Key, settings: PeerSettings) -> Result<JoinHandle<()>> {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().at("cannot start the network")?;
        let (opened, outcome) = mpsc::channel();
        let serve = move || {
            runtime.block_on(async {
                let opening = Opening {
                    topology: &self.rules.topology,
                    node,
                    hub: None,
                    key: &key,
                    listen: settings.listen.as_ref(),
                    peer_timeout: self.rules.timeouts.peer,
                    longest_retry: LONGEST_RETRY.min(self.rules.timeouts.peer / 8),
                    carrier: Carrier::Streams(self.rules.pool.clone()),
                    written: Arc::default(),
                };
                match self.open(&opening).await {
                    Ok(connections) => {
                        let _ = opened.send(Ok(()));
                        self.run(connections).await;
                    }
                    Err(error) => _ = opened.send(Err(error)),
                }
            });
            // A name lookup may still be waiting for its server.
            runtime.shutdown_background();
        };
        let thread = std::thread::Builder::new().name("peeropt".into()).spawn(serve).at("cannot start the network")?;
        outcome.recv().at("cannot start the network")?.map(|()| thread)
    }

    async fn open(&self, opening: &Opening<'_>) -> Result<Connections> {
        loop {
            match Connections::open(opening) {
                Err(Error::Machine(_)) if self.rules.is_patient() && self.shared.started.elapsed() < PORT_RELEASE => {
                    tokio::time::sleep(4 * GLANCE).await;
                }
                opened => return opened,
            }
        }
    }

    async fn run(&self, mut connections: Connections) {
        let shared = &*self.shared;
        let heartbeat = shared.lock().endpoint().heartbeat();
        let mut ticks = tokio::time::interval(GLANCE.min(heartbeat / 2));
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut warned = Duration::ZERO;
        loop {
            let mut events = Vec::new();
            let mut is_tick = false;
            tokio::select! {
                biased;
                _ = ticks.tick() => is_tick = true,
                event = connections.next() => events.push(event),
                () = shared.work.notified() => {}
            }
            events.extend(std::iter::from_fn(|| connections.next().now_or_never()).take(256));

            let mut station = shared.lock();
            let now = shared.started.elapsed();
            for event in events {
                match event {
                    Event::Open(link) => station.endpoint().handle_connected(link),
                    Event::Frame(link, frame) => station.handle_frame(now, link, frame),
                }
            }
            if is_tick {
                connections.tick(station.endpoint(), now);
                self.launcher.iter().for_each(|launcher| heed(launcher, &mut station));
            }
            // With patience the station says once that a neighbour is lost, and the run does not wait for it.
            if now >= warned + WARN_EVERY && (station.is_joining() || !self.rules.is_patient()) {
                warned = now;
                connections.warn_of_silence(station.endpoint(), WARN_EVERY / 2);
            }
            station.advance(now);
            connections.flush(station.endpoint(), now);
            if station.take_news() {
                shared.news.notify_all();
            }
            if station.endpoint().may_leave() {
                break;
            }
        }
        connections.close(Duration::from_millis(300)).await;
    }
}

fn heed(launcher: &Launcher, station: &mut Station) {
    let cause = if launcher.has_died() {
        "`peeropt launch`, which started this node, has ended"
    } else if station.is_joining() && launcher.has_run_ended() {
        "the other nodes ended the run before this one could join"
    } else {
        return;
    };
    station.end(Some(&Error::Network(cause.into())));
}
