use super::address::Address;
use serde::Deserialize;

/// Where a real node is, and who.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Site {
    /// None for a node that cannot be reached and dials its neighbours itself.
    pub(crate) address: Option<Address>,
    #[serde(alias = "peer-id")]
    pub(crate) peer_id: Option<String>,
}
