//! What a node says of itself in its greeting.

use crate::base::binary::Digest;
use crate::base::spelling::named;
use crate::base::text::quoted;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

named! {
    /// What a node does about a neighbour that has been silent for the whole timeout.
    OnFailure {
        /// Checkpoint and end the run on every node, to be resumed later.
        Wait = "wait",
        /// Go on without it, and take it back if it returns.
        Continue = "continue",
    }
}

/// Who a node is and what it runs. Neighbours compare theirs, and a checkpoint is compared with its node's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) name: String,
    pub(crate) settings: BTreeMap<String, String>,
    pub(crate) topology: Digest,
    pub(crate) data: Digest,
    pub(crate) on_failure: Option<OnFailure>,
}

impl Identity {
    /// The first way in which the two run different jobs, with `here` and `there` saying where each is.
    pub(crate) fn difference(&self, other: &Self, here: &str, there: &str) -> Option<String> {
        let keys: BTreeSet<&String> = self.settings.keys().chain(other.settings.keys()).collect();
        let differing = keys.into_iter().filter(|&key| self.settings.get(key) != other.settings.get(key));
        let shown =
            |identity: &Self, key: &str| identity.settings.get(key).map_or("not set".into(), |value| quoted(value));
        match differing.min_by_key(|&key| key != "algorithm") {
            Some(key) => Some(format!("--{key:.40} is {} {here} and {} {there}", shown(self, key), shown(other, key))),
            None => (self.topology != other.topology)
                .then(|| format!("the topology's nodes, edges or hub {here} are not those {there}")),
        }
    }
}
