//! What the Python package needs of peers.

use crate::base::error::{Error, Result, bail, ensure, input};
use crate::base::text::{quoted, suggest};
use crate::net::{Interrupt, Joining, Place};

use crate::{Array, Key, Peer, PeerSettings, PeerSimulation, Topology};
use std::path::PathBuf;
use std::str::FromStr;

pub use crate::peer::{Lender, SET_UP_CALLS};

/// The keywords of `join`, as flags.
pub const SETTINGS: [&str; 10] = [
    "schedule",
    "gossip",
    "weights",
    "compress",
    "seed",
    "overlap",
    "patience",
    "peer-timeout",
    "start-timeout",
    "listen",
];

/// Sets one of them from its text.
pub fn set(settings: &mut PeerSettings, flag: &str, text: &str) -> Result<()> {
    fn spelled<T: FromStr<Err = Error>>(flag: &str, text: &str) -> Result<Option<T>> {
        text.parse().map(Some).map_err(|error: Error| error.at(format_args!("--{flag}")))
    }
    fn plain<T: FromStr>(flag: &str, text: &str, wanted: &str) -> Result<T> {
        text.parse().map_err(|_| input!("--{flag} is {}, and must be {wanted}", quoted(text)))
    }
    let seconds = || plain(flag, text, "a number of seconds").map(Some);
    match flag {
        "schedule" => settings.schedule = spelled(flag, text)?,
        "gossip" => settings.gossip = spelled(flag, text)?,
        "weights" => settings.weights = spelled(flag, text)?,
        "compress" => settings.compress = spelled(flag, text)?,
        "listen" => settings.listen = spelled(flag, text)?,
        "seed" => settings.seed = Some(plain(flag, text, "a whole number of at least 0")?),
        "overlap" => settings.overlap = plain(flag, text, "true or false")?,
        "patience" => settings.patience = seconds()?,
        "peer-timeout" => settings.peer_timeout = seconds()?,
        "start-timeout" => settings.start_timeout = seconds()?,
        _ => bail!("unknown setting {}; {}", quoted(flag), suggest(flag, SETTINGS)),
    }
    Ok(())
}

/// How a node finds its place.
pub enum Meeting {
    Listed {
        topology: Topology,
        name: String,
        key: Key,
    },
    /// With the topology that the program names, if it does.
    Environment(Option<Topology>),
    /// Each node's address and peer id, in node order.
    Among {
        topology: Topology,
        rank: usize,
        key: Key,
        sites: Vec<(String, String)>,
    },
}

pub fn join(meeting: Meeting, settings: &PeerSettings, interrupt: Interrupt) -> Result<Peer> {
    let place = match meeting {
        Meeting::Listed { topology, name, key } => Place::listed(topology, name, key),
        Meeting::Environment(named) => {
            let place = Place::from_environment()?;
            ensure!(
                named.is_none_or(|named| named.has_graph_of(&place.topology)),
                "the program joins another --topology than the one that it was launched on; leave it out, or give the same"
            );
            place
        }
        Meeting::Among { topology, rank, key, sites } => {
            let sites = sites.into_iter().map(|(address, peer_id)| Ok((address.parse()?, peer_id)));
            Place::among(topology, rank, key, sites.collect::<Result<_>>()?)?
        }
    };
    Joining { place, interrupt }.join(settings)
}

pub fn standing_for(array: Array, dimensions: Vec<usize>, origin: usize) -> Array {
    array.standing_for(dimensions, origin)
}

pub fn try_idle_step(peer: &mut Peer) -> Result<bool> {
    peer.try_idle_step()
}

pub fn resume_at(peer: &mut Peer, step: u64) {
    peer.resume_at(step);
}

pub fn set_lender(peer: &mut Peer, lender: Lender) {
    peer.set_lender(lender);
}

pub fn is_patient(peer: &Peer) -> bool {
    peer.is_patient()
}

pub fn names(simulation: &PeerSimulation) -> Vec<String> {
    simulation.topology().names().to_vec()
}

/// A replay may be given its run's own topology and settings again, and a new `out`.
pub fn replay(folders: &[PathBuf], topology: Option<&Topology>, given: &PeerSettings) -> Result<PeerSimulation> {
    let mut simulation = PeerSimulation::replay(folders)?;
    ensure!(
        topology.is_none_or(|given| given.has_graph_of(simulation.topology())),
        "--topology is not that of the recorded run"
    );
    let recorded = simulation.settings_mut();
    let differences = [
        ("schedule", given.schedule.is_some() && given.schedule != recorded.schedule),
        ("gossip", given.gossip.is_some() && given.gossip != recorded.gossip),
        ("weights", given.weights.is_some() && given.weights != recorded.weights),
        ("compress", given.compress.is_some() && given.compress != recorded.compress),
        ("seed", given.seed.is_some() && given.seed != recorded.seed),
        ("overlap", given.overlap && !recorded.overlap),
        ("patience", given.patience.is_some() && given.patience != recorded.patience),
    ];
    if let Some((setting, _)) = differences.into_iter().find(|&(_, differs)| differs) {
        bail!("--{setting} is not that of the recorded run; a replay takes its settings from the folders");
    }
    let out = given.out.as_ref().and_then(|out| out.canonicalize().ok());
    ensure!(
        out.is_none() || folders.iter().all(|folder| folder.canonicalize().ok() != out),
        "--out is a folder of the recorded run, which the replay would overwrite; give another"
    );
    recorded.out = given.out.clone();
    Ok(simulation)
}

/// A simulated node, whose thread runs only in its turns from `join` until this is dropped.
pub struct Seat(crate::sim::Seat);

impl Seat {
    pub fn join(&self) -> Result<Peer> {
        self.0.join()
    }
}

pub fn seats(simulation: PeerSimulation) -> Result<Vec<Seat>> {
    Ok(simulation.seats()?.into_iter().map(Seat).collect())
}
