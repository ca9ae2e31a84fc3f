//! Masked sums: the nodes learn a total, and nothing of any one node's term.
//!
//! After Bonawitz et al., "Practical Secure Aggregation for Privacy-Preserving Machine Learning", with no server, and no
//! dropouts since nodes resume.

mod integers;
mod keys;
mod masks;
mod policy;
mod preview;
mod singling;

pub(crate) use integers::{Integers, Precision, Total};
pub(crate) use keys::{Credentials, KeyBasis, Keys, SignedKey};
pub(crate) use masks::{Masks, Sequence, SumId};
pub(crate) use policy::{JobHash, Policy};
pub(crate) use preview::{ColumnPreview, Preview};
pub(crate) use singling::{JointCounts, effective_rows, singles_out};
