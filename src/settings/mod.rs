//! What a user says about a job, in flags or in a file.

mod fields;
mod file;
mod key;
mod values;

pub(crate) use fields::JobFormat;
pub use fields::Settings;
pub use file::JobFile;
pub(crate) use file::{Describe, EntryFile};
pub(crate) use key::Key;
pub use values::{Algorithm, Average, Batch, CerForm, Downlink, Engine, Schedule, Step};
