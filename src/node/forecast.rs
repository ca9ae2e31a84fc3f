//! Whether the planned run is needlessly slow on the links that set-up has measured.

use crate::algorithm::{Family, Plan};
use crate::job::Job;
use crate::objective::Loss;
use std::time::Duration;

const LONG_SECONDS: f64 = 600.0;
/// About the most sums that `auto` takes, with set-up's.
const AUTO_SUMS: f64 = 200.0;

pub(super) fn warning(job: &Job, plan: &Plan, round_trip: Duration) -> Option<String> {
    let round_trip = round_trip.as_secs_f64();
    let planned = match job.family {
        Family::Graph => plan.schedule.exchanges(plan.rounds) * round_trip / 2.0,
        Family::Hub => plan.rounds as f64 * round_trip,
        Family::Tree => return None,
    };
    let with_auto = AUTO_SUMS * job.tree.depth() as f64 * round_trip;
    (planned > LONG_SECONDS && planned > 5.0 * with_auto && plan.loss.is_none_or(Loss::is_smooth)).then(|| {
        format!(
            "with a round trip of {:.1} ms, {} rounds of {} would take {} {:.0} minutes; --algorithm auto should reach the optimum within {:.0} seconds",
            1e3 * round_trip, plan.rounds, plan.algorithm, if plan.tolerance.is_some() { "up to" } else { "about" }, planned / 60.0, with_auto.ceil()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collective::setup::LocalData;
    use crate::{Data, JobFile, Topology, Watch};

    #[test]
    fn only_a_long_run_that_auto_could_replace_is_warned_of() {
        let warned = |settings: &str, milliseconds| {
            let settings = JobFile::parse(settings, "".as_ref()).unwrap().settings;
            let job = Job::new(&Topology::open("ring:4", &Default::default()).unwrap(), &settings).unwrap();
            let shards = job.shards(Data::open("synthetic:rows=40,features=3", &Default::default()).unwrap()).unwrap();
            let prepared =
                crate::sim::set_up(&job, LocalData::of_shards(shards), Default::default(), &Watch::default(), None)
                    .unwrap();
            warning(&job, &prepared.agreement.resolved(&job).unwrap().plan, Duration::from_millis(milliseconds))
        };
        // 120,000 one-way trips of 25 ms.
        assert!(warned("rounds = 120000", 50).is_some_and(|text| text.contains("about 50 minutes")));
        for (settings, milliseconds) in [
            ("rounds = 120000", 1),
            ("rounds = 120000\nschedule = 'every:10'", 50),
            ("rounds = 120000\nloss = 'hinge'", 50),
        ] {
            assert_eq!(warned(settings, milliseconds), None, "{settings}");
        }
    }
}
