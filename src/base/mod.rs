//! What every layer needs: errors, limits, randomness, text and files.

pub(crate) mod binary;
pub(crate) mod error;
pub(crate) mod figures;
pub(crate) mod files;
pub(crate) mod limits;
pub(crate) mod mention;
pub(crate) mod parallel;
pub(crate) mod random;
pub(crate) mod record;
pub(crate) mod spelling;
pub(crate) mod text;
pub(crate) mod toml_file;
pub(crate) mod watch;
