//! What every layer needs: errors, limits, randomness, files and the spelling of values.

pub(crate) mod binary;
pub(crate) mod error;
pub(crate) mod files;
pub(crate) mod limits;
pub(crate) mod random;
pub(crate) mod spelling;
pub(crate) mod watch;
