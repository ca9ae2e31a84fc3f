use crate::base::error::{Error, Result};
use crate::base::spelling::spelled;

/// A label, a column's name or position, or several of them separated by commas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Words(String);

impl Words {
    pub(super) fn contains(&self, text: &str) -> bool {
        self.each().any(|word| word.eq_ignore_ascii_case(text))
    }

    pub(super) fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn each(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.split(',').map(str::trim).filter(|word| !word.is_empty())
    }
}

impl From<&str> for Words {
    fn from(text: &str) -> Self {
        Self(text.trim().to_owned())
    }
}

impl std::str::FromStr for Words {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        Ok(text.into())
    }
}

impl std::fmt::Display for Words {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

spelled!(Words);
