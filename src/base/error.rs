use super::mention::{Piece, pieces};
use serde::{Deserialize, Serialize};
use std::fmt::Display;

/// Why a run or a command did not finish. The text names the cause and, where there is one, the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// A file, a setting or a combination of them cannot be used.
    #[error("{0}")]
    Input(String),
    /// A peer was lost, or broke the protocol.
    #[error("{0}")]
    Network(String),
    /// The iterates grew without bound.
    #[error("{0}")]
    Diverged(String),
    /// The run was asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// This machine ran out of disk, ports or open files. The same command may succeed later.
    #[error("{0}")]
    Machine(String),
    /// A study ran to its end, and some of its entries have no result.
    #[error("{0}")]
    Incomplete(String),
}

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The command's exit code for this error.
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Network(_) => 3,
            Self::Diverged(_) => 4,
            Self::Machine(_) => 5,
            Self::Incomplete(_) => 6,
            Self::Interrupted => 130,
        }
    }

    /// The settings that its text names, each once and as a job file's key, such as `drop-incomplete`.
    pub fn settings(&self) -> Vec<&str> {
        let text = match self {
            Self::Input(text)
            | Self::Network(text)
            | Self::Diverged(text)
            | Self::Machine(text)
            | Self::Incomplete(text) => text,
            Self::Interrupted => "",
        };
        let mut names = Vec::new();
        for piece in pieces(text) {
            if let Piece::Setting(name) = piece
                && !names.contains(&name)
            {
                names.push(name);
            }
        }
        names
    }

    /// The same error with `place` (a file, a node) named before it.
    pub(crate) fn at(self, place: impl Display) -> Self {
        match self {
            Self::Input(text) => Self::Input(format!("{place}: {text}")),
            Self::Network(text) => Self::Network(format!("{place}: {text}")),
            Self::Diverged(text) => Self::Diverged(format!("{place}: {text}")),
            Self::Machine(text) => Self::Machine(format!("{place}: {text}")),
            Self::Incomplete(text) => Self::Incomplete(format!("{place}: {text}")),
            Self::Interrupted => self,
        }
    }

    pub(crate) fn diverged(how: impl Display) -> Self {
        Self::Diverged(format!(
            "the run diverged: {how}. Use a smaller --step (or --step auto), or scale the data with --scale"
        ))
    }
}

/// Formats an [`Error::Input`].
macro_rules! input {
    ($($text:tt)*) => { $crate::Error::Input(format!($($text)*)) };
}

/// Returns an [`Error::Input`] unless the condition holds. A comparison with NaN does not hold.
macro_rules! ensure {
    ($holds:expr, $($text:tt)*) => {
        match $holds {
            true => {}
            false => return Err($crate::base::error::input!($($text)*)),
        }
    };
}

/// Returns an [`Error::Input`].
macro_rules! bail {
    ($($text:tt)*) => { return Err($crate::base::error::input!($($text)*)) };
}

pub(crate) use {bail, ensure, input};

/// Names the place of another library's error. It is bad input unless the machine ran out of something.
pub(crate) trait At<T> {
    fn at(self, place: impl Display) -> Result<T>;
}

impl<T, E: Display> At<T> for Result<T, E> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| {
            let text = format!("{place}: {cause}");
            if is_shortage(&text) { Error::Machine(text) } else { Error::Input(text) }
        })
    }
}

/// Libraries wrap a system error in types of their own, and keep only its text.
fn is_shortage(text: &str) -> bool {
    #[cfg(unix)]
    let codes = [libc::ENOSPC, libc::EDQUOT, libc::EMFILE, libc::ENFILE, libc::ENOMEM, libc::EADDRINUSE, libc::EIO];
    #[cfg(not(unix))]
    let codes: [i32; 0] = [];
    codes.into_iter().any(|code| text.contains(&std::io::Error::from_raw_os_error(code).to_string()))
}
