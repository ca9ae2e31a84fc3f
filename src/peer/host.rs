//! What a peer needs from its driver.

use super::station::Station;
use crate::base::error::{Error, Result};
use std::time::Duration;

/// What a look at the station found.
pub(crate) enum Look {
    Done,
    /// Look again when the station has news, and at this time at the latest.
    Again(Option<Duration>),
}

/// It carries a station's frames, keeps its time, and lends it to the peer.
pub(crate) trait Host: Send {
    fn now(&self) -> Duration;

    /// The caller has computed a step.
    fn count_step(&mut self);

    /// Gives `look` the station and the time until it is done, and sends what that leaves to send. It fails only if the
    /// wait is interrupted.
    fn wait(&mut self, look: &mut dyn FnMut(&mut Station, Duration) -> Look) -> Result<()>;

    /// Fails if the run has ended. It is cheaper than a look.
    fn check(&mut self) -> Result<()>;

    /// Tells the neighbours that this node has finished, or `error`, and lets go of the network.
    fn leave(&mut self, error: Option<&Error>);

    fn is_simulated(&self) -> bool;
}

/// [`Look`], with what was found.
pub(super) enum Sight<T> {
    Found(T),
    Again(Option<Duration>),
}

/// A host, and how long the peer has waited on it.
pub(super) struct Waiter {
    pub(super) host: Box<dyn Host>,
    pub(super) waited: Duration,
}

impl Waiter {
    pub(super) fn wait<T>(&mut self, mut look: impl FnMut(&mut Station, Duration) -> Result<Sight<T>>) -> Result<T> {
        let mut found = Err(Error::Interrupted);
        let mut first_look = None;
        self.host.wait(&mut |station, now| {
            let since = *first_look.get_or_insert(now);
            found = match look(station, now) {
                Ok(Sight::Again(alarm)) => return Look::Again(alarm),
                Ok(Sight::Found(value)) => Ok(value),
                Err(error) => Err(error),
            };
            self.waited += now - since;
            Look::Done
        })?;
        found
    }

    /// One look, with no waiting.
    pub(super) fn look<T>(&mut self, mut look: impl FnMut(&mut Station) -> T) -> Result<T> {
        self.wait(|station, _| Ok(Sight::Found(look(station))))
    }
}
