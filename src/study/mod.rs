//! A job of several entries, each a model or a description, that share their sites and one reading of the rows.

mod entries;
mod former;
mod inheritance;
mod progress;

pub(crate) use entries::{Entry, Study};
pub(crate) use progress::{Progress, Start};
