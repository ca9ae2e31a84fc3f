//! Refusals that depend on a site's cells. Under `--secure` they are summed under masks, so that they name no site.

pub(crate) use super::question::Objection;
use super::question::Question;
use super::{Group, Subject};
use crate::base::error::Result;
use crate::base::parallel;
use crate::secure::Precision;
use futures::future::BoxFuture;

/// The reasons that a site may have.
pub(crate) struct Reasons<'a> {
    pub(crate) count: usize,
    /// What every node is told of each.
    pub(crate) told: &'a (dyn Fn(usize) -> String + Sync),
}

type Check<'a, S> = Box<dyn Fn(&S) -> Result<()> + Send + Sync + 'a>;

pub(crate) struct SiteCheck<'a, S> {
    /// What a site that fails it is refused for.
    pub(crate) why: String,
    pub(crate) check: Check<'a, S>,
}

pub(crate) fn refused_for(why: &str) -> String {
    format!("a site's data was refused for {why}; that site's own log says more")
}

/// One site's part of the count of sites with each reason.
fn votes(objection: &Option<Objection>, reasons: usize) -> Vec<f64> {
    (0..reasons).map(|reason| f64::from(objection.as_ref().is_some_and(|own| own.reason == reason))).collect()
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
            let own = |objection: &Option<Objection>| votes(objection, reasons.count);
            let sites = self.about(Subject::Refusals).count(&objections, own).await;
            self.about(subject);
            self.heed(sites, reasons.told, objections)
        })
    }

    /// [`Self::unless_any_objects`], for a fault in a site's cells, which no guard of privacy waits for. The answer shares the trip of a
    /// guard's small counts if those come next, and is otherwise heard before anything more is sent.
    pub(crate) async fn ask_for_faults(&mut self, objections: Vec<Option<Objection>>, told: Vec<String>) -> Result<()> {
        let subject = self.subject();
        let own = |place: usize| votes(&objections[place], told.len());
        let summed = self.about(Subject::Refusals).add_up(&own, Precision::Counts).await;
        self.about(subject);
        self.open_question = Some(Question { at_root: summed?.at_root, told, objections });
        Ok(())
    }

    /// Runs each of the `checks` on each site's cells. An error may quote them, so other nodes learn only why that check fails, and
    /// under `--secure` not where.
    pub(crate) async fn check_sites<S: Sync>(&mut self, sites: &[S], checks: &[SiteCheck<'_, S>]) -> Result<()> {
        if self.job.secure().is_none() || checks.is_empty() {
            return checks
                .iter()
                .try_for_each(|SiteCheck { why, check }| self.privately(why, sites, |_, site| check(site)).map(drop));
        }
        let objection = |site: &S| {
            (0..checks.len())
                .find_map(|reason| Some(Objection { reason, detail: Some((checks[reason].check)(site).err()?) }))
        };
        self.ask_for_faults(
            parallel::map(sites, objection),
            checks.iter().map(|check| refused_for(&check.why)).collect(),
        )
        .await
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
        let told = |_| refused_for(why);
        self.unless_any_objects(objections, Reasons { count: 1, told: &told }).await?;
        results.into_iter().collect()
    }
}
