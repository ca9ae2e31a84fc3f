//! A file's bytes to cells or rows: one file a format.

pub(super) mod delimited;
pub(super) mod libsvm;
pub(super) mod numerals;
pub(super) mod outline;
