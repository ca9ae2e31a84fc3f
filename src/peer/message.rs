//! What peers say to their neighbours. A message is one packet, and each chunk of its vector another.

use super::array::Layout;
use super::stats::Tally;
use super::vector::Vector;
use crate::base::binary::Digest;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::Arc;

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Message {
    /// That of the offers from now on.
    Layout(Arc<Layout>),
    Offer(Offer),
    Entered(Entry),
    Claims(Vec<Claim>),
    Vote(Vote),
    Decided(Decision),
    Ask(Ask),
    Answer(Answer),
}

impl Message {
    pub(super) fn vector(&mut self) -> Option<&mut Vector> {
        match self {
            Self::Offer(offer) => Some(&mut offer.snapshot),
            Self::Vote(Vote {
                says: Says::Part(outcome) | Says::Earlier(_, outcome) | Says::Proposal(outcome),
                ..
            })
            | Self::Answer(Answer { reply: Reply::Result(Verdict { outcome, .. }), .. }) => Some(&mut outcome.vector),
            Self::Answer(Answer { reply: Reply::Model(gift), .. }) => Some(&mut gift.model),
            _ => None,
        }
    }
}

/// One end's half of an exchange. Where an edge is used one way, the hearing end's has an empty snapshot.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Offer {
    pub(super) step: u64,
    /// Those that the sender took itself.
    pub(super) steps_taken: u64,
    /// How many calls the sender had finished.
    pub(super) calls: u64,
    /// The edge gets the lesser of its two ends' weights.
    pub(super) weight: f64,
    #[serde(skip)]
    pub(super) layout: Arc<Layout>,
    #[serde(skip)]
    pub(super) snapshot: Vector,
}

/// A call is something that all nodes do together. They number their calls alike, from `Join` as 0.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Purpose {
    Join,
    Mean,
    Broadcast,
    Close,
}

impl fmt::Display for Purpose {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Join => "joins",
            Self::Mean => "calls `mean`",
            Self::Broadcast => "calls `broadcast`",
            Self::Close => "has ended its loop",
        })
    }
}

/// What all nodes of a call must have in common.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Signature {
    pub(super) purpose: Purpose,
    pub(super) layout: Arc<Layout>,
}

impl Signature {
    pub(super) fn difference(&self, other: &Self, this_node: &str, other_node: &str) -> Option<String> {
        if self.purpose != other.purpose {
            return Some(format!("{this_node} {} while {other_node} {}", self.purpose, other.purpose));
        }
        let difference = self.layout.difference(&other.layout, "there", &format!("on {other_node}"))?;
        Some(format!("{this_node} {} with other arrays: {difference}", self.purpose))
    }
}

/// The sender is in a call, and starts no exchange until that ends.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) call: u64,
    pub(super) step: u64,
    pub(super) signature: Signature,
    /// It has its model at hand, and answers offers meanwhile.
    pub(super) answers: bool,
    /// It returned or started late, so a disagreement about the call is its own mistake.
    pub(super) is_late: bool,
}

/// What a node says of its links. All flood these, and a node with no claim is present and has lost no one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Claim {
    pub(super) node: usize,
    /// Rises with each claim. Its low half is the node's incarnation, so that no two claims share one.
    pub(super) version: u64,
    /// It came late and has no model yet, so calls do not wait for it.
    pub(super) is_absent: bool,
    pub(super) lost: Vec<usize>,
}

/// Names all the claims that a node knows. A node's ballot only rises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Ballot {
    versions: u128,
    claims: [u8; 16],
}

impl Ballot {
    /// Above every real one.
    pub(super) const LAST: Self = Self { versions: u128::MAX, claims: [0; 16] };

    pub(super) fn of(claims: &[&Claim]) -> Self {
        Self {
            versions: claims.iter().map(|claim| u128::from(claim.version)).sum(),
            claims: Digest::of(&claims).bytes(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Member {
    pub(super) node: usize,
    pub(super) incarnation: u32,
    /// Only in `Close`.
    pub(super) tally: Option<Arc<Tally>>,
}

/// The result of a call, or a subtree's part of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub(super) members: Vec<Member>,
    /// Every node and link was there, so it was added up over the usual tree.
    pub(super) is_whole: bool,
    #[serde(skip)]
    pub(super) vector: Vector,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Vote {
    pub(super) call: u64,
    pub(super) ballot: Ballot,
    pub(super) says: Says,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Says {
    /// Up the tree: the subtree's sum.
    Part(Outcome),
    /// Up, in place of a part: the latest result that anyone in the subtree accepted under an earlier ballot.
    Earlier(Ballot, Outcome),
    /// Down: the result.
    Proposal(Outcome),
    /// Up: the whole subtree has the result.
    Accepted,
}

/// The sender has finished this call and all before it. Whoever accepted a result under this ballot has the right one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Decision {
    pub(super) call: u64,
    pub(super) ballot: Ballot,
}

/// A call that has ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Verdict {
    pub(super) decision: Decision,
    pub(super) signature: Signature,
    pub(super) outcome: Outcome,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Ask {
    /// Its answer repeats this.
    pub(super) serial: u64,
    pub(super) wish: Wish,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Wish {
    /// The result of a call that went on without the sender.
    Missed(u64),
    /// The same, from a node that runs its program again from the top and has not mixed yet.
    Repeated(u64),
    Model,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Answer {
    pub(super) serial: u64,
    /// The sender's.
    pub(super) step: u64,
    pub(super) reply: Reply,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Reply {
    Result(Verdict),
    Model(Gift),
    Forgotten,
}

/// The sender's model as it stands.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Gift {
    /// The calls that the sender had finished at its first `mix`, and at its last.
    pub(super) set_up_calls: Option<u64>,
    pub(super) calls: u64,
    /// The steps that the receiver took before it restarted, as far as the sender heard.
    pub(super) earlier_steps: u64,
    pub(super) layout: Arc<Layout>,
    #[serde(skip)]
    pub(super) model: Vector,
}
