//! Whom an endpoint lets in, puts off or turns away, and what it does when that happens to it.
//!
//! A study's entries are run one after another, each by an endpoint of its own. A node that is further on tells one that
//! greets it with an earlier entry how that ended.

use super::{Ending, Endpoint, Restart, printable};
use crate::base::error::{Error, input};
use crate::base::text::quoted;
use crate::link::frame::{Body, Greeting, Header, Passed};
use crate::link::identity::Identity;
use std::time::Duration;

impl Endpoint {
    pub(super) fn handle_refusal(&mut self, link: usize, header: &Header, reason: &str, established: bool) {
        // Where only this side remembers the other, it is the newcomer that is wrong.
        let from_newcomer = !established && self.is_established(link);
        let neighbour = &mut self.neighbours[link];
        let stale = header.to != self.incarnation || neighbour.incarnation.is_some_and(|known| known != header.from);
        if !from_newcomer && !stale {
            neighbour.parted = true;
            self.disband(Error::Input(printable(reason)));
        }
    }

    pub(super) fn handle_passed(&mut self, link: usize, header: &Header, passed: &Passed) {
        let neighbour = &mut self.neighbours[link];
        if header.to != self.incarnation {
            return;
        }
        neighbour.parted = true;
        neighbour.was_met = true;
        match passed {
            Passed::Finished if self.has_result => neighbour.finished = true,
            Passed::Failed(error) if !self.has_result => {
                let text = printable(&error.to_string());
                let error =
                    if matches!(error, Error::Diverged(_)) { Error::Diverged(text) } else { Error::Input(text) };
                self.end(Ending::Failed { told: Some(error.clone()), error });
            }
            Passed::Failed(_) => neighbour.stray = Some(header.from),
            Passed::Finished => {
                let [peer, own] = [&neighbour.name, &self.identity.name].map(|name| quoted(name));
                self.disband(input!(
                    "node {peer} has already finished this entry of the study, and node {own} lacks its result. Restore that node's \
                     --out folder, or start every node with --fresh"
                ));
            }
        }
    }

    /// False if the sender is turned away or put off.
    pub(super) fn accept_hello(&mut self, now: Duration, link: usize, incarnation: u32, greeting: &Greeting) -> bool {
        let theirs = &greeting.identity;
        // A neighbour that has restarted already must not catch the failure of the run before.
        if self.has_lost_a_node() && self.neighbours[link].incarnation != Some(incarnation) {
            return false;
        }
        if self.put_off_other_entry(now, link, incarnation, greeting) {
            return false;
        }
        if let Some(difference) = self.difference(link, greeting) {
            match self.has_result || greeting.has_result {
                true => self.turn_away_stray(link, incarnation, &difference),
                false => self.refuse(
                    link,
                    Some(incarnation),
                    format!(
                        "the nodes run different jobs: {difference}. Start all with the same settings and topology"
                    ),
                ),
            }
            return false;
        }
        if let Some(reason) = self.objection(link, theirs) {
            self.refuse(link, Some(incarnation), reason);
            return false;
        }
        let has_restarted = self.neighbours[link].incarnation.is_some_and(|known| known != incarnation);
        self.meet(link, incarnation, theirs);
        if has_restarted {
            self.handle_restart(link);
        }
        true
    }

    /// False unless the neighbour is at another entry of the same study.
    fn put_off_other_entry(&mut self, now: Duration, link: usize, incarnation: u32, greeting: &Greeting) -> bool {
        let Some((own, theirs)) = self.study.as_ref().zip(greeting.study) else { return false };
        if own.digest != theirs.study || own.passed.len() == theirs.entry {
            return false;
        }
        let neighbour = &mut self.neighbours[link];
        neighbour.answered = now;
        match own.passed.get(theirs.entry) {
            Some(passed) => neighbour.answer = Some((incarnation, Body::Passed(passed.clone()))),
            // A greeting makes it say how this entry ended.
            None => (neighbour.greeted, neighbour.owes_frame) = (false, true),
        }
        true
    }

    /// A job that is finished ends no other. Each side sees the difference for itself in the other's greeting.
    fn turn_away_stray(&mut self, link: usize, incarnation: u32, difference: &str) {
        let neighbour = &mut self.neighbours[link];
        neighbour.greeted = false;
        if neighbour.stray.replace(incarnation) == Some(incarnation) {
            return;
        }
        neighbour.owes_frame = true;
        let peer = &neighbour.name;
        match self.has_result {
            true => tracing::warn!(
                peer,
                "turned away by a neighbour that is on another job, while this one is finished: {difference}"
            ),
            false => tracing::warn!(
                peer,
                "turned away a neighbour that came with a job that it has already finished: {difference}. The wait goes on"
            ),
        }
    }

    fn difference(&self, link: usize, greeting: &Greeting) -> Option<String> {
        let [here, there] =
            [&self.identity.name, &self.neighbours[link].name].map(|name| format!("on node {}", quoted(name)));
        match self.place_in_study().map(|own| own.study) == greeting.study.map(|theirs| theirs.study) {
            true => self.identity.difference(&greeting.identity, &here, &there),
            false => {
                Some(format!("the [[model]] entries, their settings or the topology {here} are not those {there}"))
            }
        }
    }

    fn handle_restart(&mut self, link: usize) {
        match self.restart {
            Restart::Replays => {}
            Restart::EndsTheRun => self.fail(Error::Network(format!(
                "node {} has started again, and lost its place in the run; only with --patience can a node return",
                quoted(self.name(link))
            ))),
            Restart::StartsAfresh => {
                self.restart_link(link);
                self.neighbours[link].farewell = None;
                self.neighbours[link].finished = false;
            }
        }
    }

    fn has_lost_a_node(&self) -> bool {
        matches!(self.ending, Some((_, Ending::Failed { error: Error::Network(_), .. })))
    }

    fn objection(&self, link: usize, theirs: &Identity) -> Option<String> {
        let neighbour = &self.neighbours[link];
        let own = quoted(&self.identity.name);
        let peer = quoted(&neighbour.name);
        if theirs.on_failure != self.identity.on_failure {
            Some(format!("--on-failure differs between node {own} and node {peer}. Start all with the same"))
        } else if theirs.name != neighbour.name {
            Some(format!("node {} holds the key that node {own} knows as node {peer}'s", quoted(&theirs.name)))
        } else {
            let changed = neighbour.data.is_some_and(|known| known != theirs.data);
            changed.then(|| format!("node {peer} came back to node {own} with other data, or a second process uses its key. Give it its old shard, or start every node with --fresh"))
        }
    }

    /// A neighbour that was once accepted and returns wrong is only turned away: its mistake must not end the run.
    pub(super) fn refuse(&mut self, link: usize, incarnation: Option<u32>, reason: String) {
        let established = self.is_established(link);
        self.neighbours[link].answer =
            incarnation.map(|incarnation| (incarnation, Body::Refusal { reason: reason.clone(), established }));
        if established {
            return self.reject(link, &format!("a neighbour: {reason}"));
        }
        self.neighbours[link].parted = incarnation.is_some();
        self.disband(Error::Input(reason));
    }

    fn meet(&mut self, link: usize, incarnation: u32, theirs: &Identity) {
        let neighbour = &mut self.neighbours[link];
        let before = neighbour.incarnation.replace(incarnation);
        if before != Some(incarnation) {
            tracing::info!(peer = neighbour.name, "joined");
            if std::mem::replace(&mut neighbour.former, before) == Some(incarnation)
                && !std::mem::replace(&mut neighbour.has_twin, true)
            {
                tracing::warn!(
                    peer = neighbour.name,
                    "two processes use this node's key; stop one, and give each node its own"
                );
            }
            if before.is_none() {
                neighbour.answered = self.now;
            }
            neighbour.seen = 0;
            neighbour.loading = None;
            neighbour.link.forget_confirmations();
            neighbour.data = Some(theirs.data);
            neighbour.parted = false;
        }
    }
}
