use super::Sweep;
use crate::base::error::{Result, input};
use crate::base::text::{quoted, suggest};
use std::path::Path;

/// One of the sweep files under `experiments/`, which are built in.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Experiment {
    /// What `peeropt reproduce` takes.
    pub name: &'static str,
    /// The sweep file.
    pub text: &'static str,
}

macro_rules! built_in {
    ($($name:literal),* $(,)?) => {
        &[$(Experiment { name: $name, text: include_str!(concat!("../../experiments/", $name, ".toml")) }),*]
    };
}

impl Experiment {
    /// All of them.
    pub const ALL: &[Self] = built_in![
        "intermittent",
        "schemes",
        "more-nodes",
        "diminishing",
        "rho2-nodes",
        "gossip",
        "lag-figure2",
        "lag-figure3",
        "lag-table3",
        "gd-sec",
        "gd-sec-ablations",
        "gd-sec-coordinates",
        "sgd-sec",
        "cer",
        "cer-coding",
        "which-algorithm",
    ];

    /// The one of this name.
    pub fn find(name: &str) -> Result<Self> {
        let found = Self::ALL.iter().find(|experiment| experiment.name.eq_ignore_ascii_case(name)).copied();
        found.ok_or_else(|| {
            input!(
                "there is no experiment {}; {}",
                quoted(name),
                suggest(name, Self::ALL.iter().map(|experiment| experiment.name))
            )
        })
    }

    /// What it shows.
    pub fn title(self) -> &'static str {
        self.text.lines().find_map(|line| line.strip_prefix("title = ")).unwrap_or(self.name).trim_matches('"')
    }

    /// Its sweep, on synthetic data until [`Sweep::data`] names other.
    pub fn sweep(self) -> Sweep {
        Sweep::of(self.text.to_owned(), Path::new(""))
    }
}
