//! Refusals that depend on a site's cells. Under `--secure` they are summed under masks, so that they name no site.

use super::{Group, Subject};
use crate::base::error::{Error, Result};
use crate::base::parallel;
use futures::future::BoxFuture;

/// One site's.
pub(crate) struct Objection {
    /// Which of the reasons that all nodes know of.
    pub(crate) reason: usize,
    /// For the site's own log, where it may quote the rows.
    pub(crate) detail: Option<Error>,
}

/// The reasons that a site may have.
pub(crate) struct Reasons<'a> {
    pub(crate) count: usize,
    /// What every node is told of each.
    pub(crate) told: &'a (dyn Fn(usize) -> String + Sync),
}

impl Group<'_> {
    /// Fails at every node, with the same words, if any has an objection. There is one for each of the group's nodes.
    pub(crate) fn unless_any_objects<'s>(
        &'s mut self,
        objections: Vec<Option<Objection>>,
        reasons: Reasons<'s>,
    ) -> BoxFuture<'s, Result<()>> {
        Box::pin(async move {
            let subject = self.subject();
            let own = |objection: &Option<Objection>| -> Vec<f64> {
                (0..reasons.count)
                    .map(|reason| f64::from(objection.as_ref().is_some_and(|own| own.reason == reason)))
                    .collect()
            };
            let sites = self.about(Subject::Refusals).count(&objections, own).await;
            self.about(subject);
            let told = match sites.map(|sites| sites.iter().position(|&sites| sites > 0.0)) {
                Ok(None) => return Ok(()),
                Ok(Some(reason)) => Error::Input((reasons.told)(reason)),
                // A neighbour that heard the total first may have ended the run already.
                Err(error @ Error::Input(_)) => error,
                Err(other) => return Err(other),
            };
            let first = objections.into_iter().flatten().min_by_key(|objection| objection.reason);
            let error = first.and_then(|objection| objection.detail).unwrap_or_else(|| told.clone());
            self.fail_privately(&error, told);
            Err(error)
        })
    }

    /// [`Self::privately`], where under `--secure` the other nodes do not learn whose data was refused.
    pub(crate) async fn discreetly<S: Send, T: Send>(
        &mut self,
        why: &str,
        sites: impl IntoIterator<Item = S>,
        work: impl Fn(usize, S) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        if self.job.secure().is_none() {
            return self.privately(why, sites, work);
        }
        let results = parallel::map((self.nodes().start..).zip(sites), |(node, site)| work(node, site));
        let objection = |result: &Result<T>| {
            result.as_ref().err().map(|error| Objection { reason: 0, detail: Some(error.clone()) })
        };
        let objections = results.iter().map(objection).collect();
        let told = |_| format!("a site's data was refused for {why}; that site's own log says more");
        self.unless_any_objects(objections, Reasons { count: 1, told: &told }).await?;
        results.into_iter().collect()
    }
}
