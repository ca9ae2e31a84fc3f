//! What the summary says of the outages of a run under `--on-failure continue`.

use super::summary::{LinkOutage, Summary};
use crate::job::Job;
use crate::node::Attendance;
use crate::peer::Say;

impl Summary {
    pub(crate) fn note_attendance(&mut self, job: &Job, attendance: &Attendance, missing: &[usize]) {
        if attendance.gaps.is_empty() {
            return;
        }
        let mut gaps = attendance.gaps.clone();
        gaps.sort_by_key(|gap| (gap.node, gap.neighbour, gap.from));
        let outages = gaps.iter().map(|gap| LinkOutage {
            node: job.name(gap.node).to_owned(),
            neighbour: job.name(gap.neighbour).to_owned(),
            from_round: gap.from,
            until_round: gap.until,
        });
        self.outages = outages.collect();
        // Of a missing node whose neighbours are all missing too, nothing is known.
        let is_known = |&node: &usize| {
            !missing.contains(&node) || job.mixing.neighbours(node).iter().any(|other| !missing.contains(other))
        };
        let say = |node: usize| Say {
            node: job.name(node),
            count: self.rounds.saturating_sub(attendance.rounds_unheard(node, &job.mixing, missing)),
        };
        let says: Vec<Say> = (0..job.topology.len()).filter(is_known).map(say).collect();
        self.rounds_heard = says.iter().map(|say| (say.node.to_owned(), say.count)).collect();
        self.warnings.extend(Say::warning(&says, "rounds"));
    }
}
