//! The half of a peer that goes on while the caller computes: its links, who is there, and the calls that all make together.
//!
//! A driver gives frames and time to [`Station::endpoint`] through the `handle_*` methods, and then calls
//! [`Station::advance`], as it does after each look by the peer. It then sends what the endpoint has for each link, and
//! wakes the peer if there [is news](Station::take_news).

mod agreement;
mod history;
mod lines;
mod outages;
mod presence;
mod request;

pub(super) use agreement::Addition;
pub use history::SET_UP_CALLS;
pub(super) use lines::Line;

use super::array::Layout;
use super::message::{
    Answer, Ask, Ballot, Decision, Entry, Gift, Message, Offer, Outcome, Purpose, Reply, Verdict, Wish,
};
use super::settings::Rules;
use super::stats::PeerStats;
use super::vector::Vector;
use crate::base::error::{Error, Result};
use crate::base::text::{listed, quoted};
use crate::link::{Endpoint, Restart};
use agreement::Agreement;
use bytes::Bytes;
use history::{History, Lookup};
use lines::Lines;
use outages::Outages;
use presence::Presence;
use request::{Prospect, Request};
use std::sync::Arc;
use std::time::Duration;

/// How a call, or the wait for a model, ended.
pub(super) struct Resolution {
    pub(super) fruit: Fruit,
    /// If a neighbour was asked for it.
    pub(super) source: Option<Source>,
}

pub(super) enum Fruit {
    Verdict(Verdict),
    Model(Gift),
}

pub(super) struct Source {
    pub(super) node: usize,
    pub(super) step: u64,
}

pub(crate) struct Station {
    rules: Arc<Rules>,
    node: usize,
    incarnation: u32,
    now: Duration,
    /// The peer's, as of its last look.
    step: u64,
    lines: Lines,
    presence: Presence,
    outages: Outages,
    history: History,
    agreement: Option<Agreement>,
    request: Option<Request>,
    requests: u64,
    resolution: Option<Resolution>,
    /// The others began without this node, and it has not taken a model from them yet.
    is_behind: bool,
    /// Since when it has been waiting with too few others in reach.
    stranded_since: Option<Duration>,
    has_news: bool,
    is_failure_known: bool,
}

/// For the driver.
impl Station {
    /// `incarnation` must not be 0, and must differ from this node's earlier ones. Time starts at zero.
    pub(crate) fn new(rules: Arc<Rules>, node: usize, incarnation: u32) -> Self {
        let neighbours = rules.mixing.neighbours(node);
        let names = neighbours.iter().map(|&other| rules.name(other).to_owned()).collect();
        let restart = if rules.is_patient() { Restart::StartsAfresh } else { Restart::EndsTheRun };
        let endpoint =
            Endpoint::new(rules.identity(node), names, incarnation, rules.link_timeouts()).on_restart(restart);
        Self {
            node,
            incarnation,
            now: Duration::ZERO,
            step: 0,
            lines: Lines::new(endpoint, neighbours.len()),
            presence: Presence::new(node, incarnation),
            outages: Outages::new(neighbours.len()),
            history: History::default(),
            agreement: None,
            request: None,
            requests: 0,
            resolution: None,
            is_behind: false,
            stranded_since: None,
            has_news: false,
            is_failure_known: false,
            rules,
        }
    }

    pub(crate) fn endpoint(&mut self) -> &mut Endpoint {
        &mut self.lines.endpoint
    }

    pub(crate) fn handle_frame(&mut self, now: Duration, link: usize, frame: Bytes) {
        self.lines.endpoint.handle_frame(now, link, frame);
        self.follow_session(link);
        self.outages.note_frame(link, self.step);
    }

    pub(crate) fn advance(&mut self, now: Duration) {
        self.now = now;
        for link in self.links() {
            self.follow_silence(link);
            while let Some(message) = self.lines.receive(link, self.agreement.is_some()) {
                self.handle_message(link, message);
            }
        }
        if self.check().is_ok() {
            self.tell_neighbours();
            self.advance_call();
            self.advance_request();
            self.tell_neighbours();
            self.answer_neighbours();
        }
        self.has_news |= self.check().is_err() && !std::mem::replace(&mut self.is_failure_known, true);
    }

    /// Whether anything has happened that the peer may be waiting for.
    pub(crate) fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    /// Whether the peer's look may have left frames to send.
    pub(crate) fn take_output(&mut self) -> bool {
        std::mem::take(&mut self.lines.has_output) || self.check().is_err()
    }

    /// The error that the run has ended with, if it has.
    pub(crate) fn check(&self) -> Result<()> {
        self.lines.endpoint.check()
    }

    /// Whether this node is still waiting for the others to start.
    pub(crate) fn is_joining(&self) -> bool {
        self.history.calls() == 0
    }

    /// This node's part is over: whole, or for this reason. With patience, the others go on without it.
    pub(crate) fn end(&mut self, error: Option<&Error>) {
        let Some(error) = error else { return self.lines.endpoint.finish() };
        let told = match error {
            Error::Interrupted => Error::Network(format!("{} was interrupted", self.rules.called(self.node))),
            Error::Machine(text) => Error::Network(format!("{}: {text}", self.rules.called(self.node))),
            _ if self.rules.is_patient() => Error::Network(error.to_string()),
            _ => error.clone(),
        };
        self.lines.endpoint.fail_privately(error.clone(), told);
    }
}

/// For the peer.
impl Station {
    pub(super) fn links(&self) -> std::ops::Range<usize> {
        0..self.lines.all.len()
    }

    pub(super) fn line(&self, link: usize) -> &Line {
        &self.lines.all[link]
    }

    pub(super) fn incarnation(&self) -> u32 {
        self.incarnation
    }

    pub(super) fn calls(&self) -> u64 {
        self.history.calls()
    }

    pub(super) fn is_behind(&self) -> bool {
        self.is_behind
    }

    /// Whether the neighbour is there, with a model to exchange.
    pub(super) fn is_partner(&self, link: usize) -> bool {
        self.line(link).is_live() && !self.presence.is_absent(self.neighbour(link))
    }

    /// The peer is in its `mix` of this step.
    pub(super) fn note_mix(&mut self, step: u64) {
        self.step = step;
        self.history.at_last_mix = self.calls();
    }

    /// The peer is about to mix for the first time, with arrays that these earlier calls were of.
    pub(super) fn end_set_up(&mut self, calls: &[u64]) {
        self.history.at_first_mix = Some(self.calls());
        calls.iter().for_each(|&call| self.history.stand_in_for(call));
    }

    /// An offer for a session that has ended is dropped.
    pub(super) fn offer(&mut self, link: usize, generation: u64, offer: Offer) {
        if self.line(link).generation == generation {
            self.lines.send(link, Message::Offer(offer));
        }
    }

    pub(super) fn take_offer(&mut self, link: usize) -> Option<Offer> {
        self.lines.all[link].offers.pop_front()
    }

    /// Ends the run on every node, with or without patience.
    pub(super) fn fail_everywhere(&mut self, text: String) -> Error {
        let error = Error::Input(text);
        self.lines.endpoint.fail_privately(error.clone(), error.clone());
        error
    }

    /// Without patience: fails if a neighbour whose snapshot is awaited has gone into a call instead.
    pub(super) fn check_that_all_mix(&mut self, step: u64, awaited: &[usize]) -> Result<()> {
        for &link in awaited {
            if let Some(entry) = self.line(link).entry.as_ref().filter(|entry| entry.call >= self.calls()) {
                return Err(self.fail_everywhere(format!(
                    "{} {} after step {}, while {} goes on to mix at step {step}. All nodes must take the same steps between calls, unless they have --patience",
                    self.rules.called(self.neighbour(link)),
                    entry.signature.purpose,
                    entry.step,
                    self.rules.called(self.node)
                )));
            }
        }
        Ok(())
    }

    /// A node that is behind takes no part in calls, and gets their results from a neighbour.
    pub(super) fn enter(&mut self, entry: Entry) {
        self.step = entry.step;
        if self.is_behind {
            self.ask(Wish::Repeated(entry.call));
        } else {
            self.agreement = Some(Agreement::new(entry));
        }
    }

    pub(super) fn ask(&mut self, wish: Wish) {
        self.requests += 1;
        self.request = Some(Request::new(Ask { serial: self.requests, wish }));
    }

    /// `is_settled` says whether the peer has nothing left to exchange on a link.
    pub(super) fn poll_addition(&mut self, is_settled: impl Fn(usize, &Line) -> bool) -> Option<Addition> {
        let agreement = self.agreement.as_mut()?;
        let view = self.presence.view(&self.rules.mixing);
        let is_ready = |&link: &usize| {
            let line = &self.lines.all[link];
            let has_entered = line.entry.as_ref().is_some_and(|theirs| {
                theirs.call == agreement.entry.call && theirs.signature == agreement.entry.signature
            });
            has_entered && is_settled(link, line)
        };
        if view.up.iter().all(is_ready) { agreement.poll_addition(view, &mut self.lines) } else { None }
    }

    pub(super) fn contribute(&mut self, ballot: Ballot, sum: Outcome) {
        if let Some(agreement) = &mut self.agreement {
            agreement.contribute(ballot, sum, self.presence.view(&self.rules.mixing), &mut self.lines);
        }
    }

    pub(super) fn take_resolution(&mut self) -> Option<Resolution> {
        // Without patience there is one ballot, so a node that fails after the call cannot take its result away.
        if self.check().is_err()
            && !self.rules.is_patient()
            && let Some(verdict) = self.agreement.as_ref().and_then(|call| call.verdict_since(Ballot::default()))
        {
            self.decide(verdict, None);
        }
        self.resolution.take()
    }

    /// When waiting with too few others in reach becomes an error.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let limit = if self.is_joining() { self.rules.timeouts.start } else { self.rules.timeouts.peer };
        Some(self.stranded_since? + limit)
    }

    /// Whether a neighbour waits for this node's model.
    pub(super) fn is_model_wanted(&self) -> bool {
        self.links().any(|link| self.wants_model(link))
    }

    pub(super) fn give(&mut self, layout: &Arc<Layout>, model: &Vector) {
        for link in self.links() {
            if self.wants_model(link) {
                let gift = Gift {
                    set_up_calls: self.history.at_first_mix,
                    calls: self.history.at_last_mix,
                    earlier_steps: self.outages.steps_of(link),
                    layout: layout.clone(),
                    model: model.clone(),
                };
                self.answer(link, Reply::Model(gift));
            }
        }
    }

    /// Whether some neighbour in reach has not finished the last call, and whether anything is on its way to one.
    pub(super) fn stragglers(&mut self) -> Stragglers {
        let last = self.calls().saturating_sub(1);
        let mut found = Stragglers::None;
        for link in self.links() {
            let line = self.line(link);
            if line.is_live() && !line.has_decided(last) && !self.lines.endpoint.has_finished(link) {
                let is_drained = self.lines.endpoint.link(link).is_drained();
                found = found.max(if is_drained { Stragglers::Idle } else { Stragglers::Receiving });
            }
        }
        found
    }

    /// Fills in what the station counts.
    pub(super) fn count_into(&self, stats: &mut PeerStats) {
        stats.sent_bytes = self.lines.sent_bytes;
        stats.received_bytes = self.lines.received_bytes;
        stats.outages = self.outages.all(self.now);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stragglers {
    None,
    Idle,
    Receiving,
}

impl Station {
    fn neighbour(&self, link: usize) -> usize {
        self.rules.mixing.neighbours(self.node)[link]
    }

    fn follow_session(&mut self, link: usize) {
        let session = self.lines.endpoint.session(link);
        let old = &self.lines.all[link];
        if session == old.session {
            return;
        }
        let had_session = old.session.is_some();
        if had_session && !self.is_joining() {
            let since = self.now.saturating_sub(self.lines.endpoint.silence(link));
            self.outages.begin(link, self.lines.endpoint.name(link), since, None);
        }
        self.lines.all[link] = Line::fresh(old.generation + 1, session, self.presence.claimants());
        // Votes were lost with the old session, so a new ballot must begin.
        self.claim(had_session);
        self.has_news = true;
    }

    fn follow_silence(&mut self, link: usize) {
        if !self.rules.is_patient() {
            return;
        }
        let may_be_starting = self.is_joining() && self.line(link).session.is_none();
        let limit = if may_be_starting { self.rules.start_window } else { self.rules.link_timeouts().peer };
        let endpoint = &self.lines.endpoint;
        let line = &mut self.lines.all[link];
        let has_failed = endpoint.silence(link) >= limit || endpoint.farewell(link).is_some();
        let is_lost = has_failed || endpoint.has_finished(link);
        self.has_news |= std::mem::replace(&mut line.is_lost, is_lost) != is_lost;
        if has_failed && !endpoint.has_finished(link) {
            let since = self.now.saturating_sub(endpoint.silence(link));
            self.outages.begin(link, endpoint.name(link), since, endpoint.farewell(link));
        } else if line.is_live() {
            self.outages.end(link, self.now, self.step);
        }
    }

    fn claim(&mut self, is_forced: bool) {
        let lost = self.links().filter(|&link| self.line(link).is_lost).map(|link| self.neighbour(link)).collect();
        self.presence.claim(self.is_behind, lost, is_forced);
    }

    fn handle_message(&mut self, link: usize, message: Message) {
        self.has_news = true;
        let line = &mut self.lines.all[link];
        match message {
            Message::Layout(_) => {}
            Message::Offer(offer) => {
                self.outages.note_steps(link, offer.steps_taken);
                line.offers.push_back(offer);
            }
            Message::Entered(entry) => line.entry = Some(entry),
            Message::Vote(vote) => line.vote = Some(vote),
            Message::Decided(decision) => line.decision = Some(decision),
            Message::Ask(ask) => line.ask = Some(ask),
            Message::Claims(claims) => {
                let nodes = self.rules.nodes();
                claims.into_iter().filter(|claim| claim.node < nodes).for_each(|claim| self.presence.learn(claim));
            }
            Message::Answer(answer) => {
                if let Some(request) = self.request.take_if(|request| request.is_met_by(link, &answer)) {
                    self.handle_answer(link, request.ask.wish, answer);
                }
            }
        }
    }

    fn handle_answer(&mut self, link: usize, wish: Wish, answer: Answer) {
        let source = Some(Source { node: self.neighbour(link), step: answer.step });
        match answer.reply {
            Reply::Result(verdict) => self.decide(verdict, source),
            Reply::Model(gift) => {
                let call = match wish {
                    Wish::Missed(call) | Wish::Repeated(call) => call,
                    Wish::Model => {
                        self.is_behind = false;
                        self.history.at_first_mix = gift.set_up_calls;
                        self.history.at_last_mix = gift.calls;
                        gift.calls.saturating_sub(1)
                    }
                };
                // No result that was accepted under a real ballot may pass for this call's.
                self.history.last = Some(Decision { call, ballot: Ballot::LAST });
                self.resolve(Resolution { fruit: Fruit::Model(gift), source });
            }
            Reply::Forgotten => {}
        }
    }

    fn decide(&mut self, verdict: Verdict, source: Option<Source>) {
        if verdict.signature.purpose == Purpose::Join {
            let mut members = verdict.outcome.members.iter();
            self.is_behind = !members.any(|member| member.node == self.node && member.incarnation == self.incarnation);
            self.lines.endpoint.begin_rounds(None);
        }
        self.history.last = Some(verdict.decision);
        if self.rules.is_patient() {
            self.history.keep(verdict.clone());
        }
        self.resolve(Resolution { fruit: Fruit::Verdict(verdict), source });
    }

    fn resolve(&mut self, resolution: Resolution) {
        let calls = self.calls();
        self.lines.all.iter_mut().for_each(|line| _ = line.vote.take_if(|vote| vote.call < calls));
        self.agreement = None;
        self.request = None;
        self.stranded_since = None;
        self.resolution = Some(resolution);
        self.has_news = true;
    }

    /// Claims go first, so that whoever hears that this node has joined also knows if it is absent.
    fn tell_neighbours(&mut self) {
        self.claim(false);
        let changed = std::mem::take(&mut self.presence.changed);
        for link in self.links() {
            let line = &mut self.lines.all[link];
            line.untold_claims.extend(&changed);
            if !line.is_live() {
                continue;
            }
            let claims = self.presence.claims(&std::mem::take(&mut line.untold_claims));
            let decision = self.history.last.filter(|&last| line.told_decision.replace(last) != Some(last));
            let entry = self.agreement.as_ref().map(|agreement| &agreement.entry);
            let entry = entry.filter(|entry| line.told_entry.replace(entry.call) != Some(entry.call)).cloned();
            let messages = [
                (!claims.is_empty()).then_some(Message::Claims(claims)),
                decision.map(Message::Decided),
                entry.map(Message::Entered),
            ];
            messages.into_iter().flatten().for_each(|message| self.lines.send(link, message));
        }
    }

    fn advance_call(&mut self) {
        self.compare_entries();
        let Some(agreement) = &mut self.agreement else { return };
        let call = agreement.entry.call;
        let view = self.presence.view(&self.rules.mixing);
        let decisions = self.lines.all.iter().filter_map(|line| line.decision).filter(|decision| decision.call == call);
        let heard = decisions.filter_map(|decision| agreement.verdict_since(decision.ballot)).next();
        if let Some(verdict) = heard.or_else(|| agreement.advance(view, &mut self.lines)) {
            return self.decide(verdict, None);
        }
        if self.request.is_none() && self.lines.all.iter().any(|line| line.has_decided(call)) {
            self.ask(Wish::Missed(call));
        }
    }

    /// With patience, a node that is plainly the one in error leaves alone. Both ends judge alike.
    fn compare_entries(&mut self) {
        let Some(ours) = self.agreement.as_ref().map(|agreement| agreement.entry.clone()) else { return };
        for link in self.links() {
            let line = self.line(link);
            let is_rival = |theirs: &&Entry| theirs.call == ours.call && theirs.signature != ours.signature;
            let Some(theirs) = line.entry.as_ref().filter(is_rival).filter(|_| line.is_live()) else { continue };
            let [own, other] = [self.node, self.neighbour(link)].map(|node| self.rules.called(node));
            let text = ours.signature.difference(&theirs.signature, &own, &other).unwrap_or_default();
            let text = format!("{text}. All nodes must make the same calls, in the same order");
            let blame = |entry: &Entry| (entry.is_late, entry.signature.purpose == Purpose::Close);
            if !self.rules.is_patient() || blame(&ours) == blame(theirs) {
                self.fail_everywhere(text);
            } else if blame(&ours) > blame(theirs) {
                self.end(Some(&Error::Input(text)));
            }
        }
    }

    fn advance_request(&mut self) {
        let neighbours = self.rules.mixing.neighbours(self.node);
        let is_absent = |link: usize| self.presence.is_absent(neighbours[link]);
        let prospect = self.request.as_mut().map(|request| request.advance(&mut self.lines, is_absent));
        let is_stranded = match prospect {
            Some(Prospect::Asked) => false,
            Some(Prospect::Forgotten) => true,
            Some(Prospect::Nobody) if self.agreement.is_none() => true,
            _ => self.agreement.is_some() && !self.presence.view(&self.rules.mixing).is_majority,
        };
        if is_stranded != self.stranded_since.is_some() {
            self.stranded_since = is_stranded.then_some(self.now);
            self.has_news = true;
        }
        let have_others_ended = self.links().any(|link| self.lines.endpoint.has_finished(link));
        let own = || self.rules.called(self.node);
        let is_overdue = self.deadline().is_some_and(|deadline| self.now >= deadline);
        // One that has just returned has no results, while the decision may be on its way through another.
        let may_yet_hear = self.lines.all.iter().any(|line| line.is_live() && !line.has_decided(self.calls()));
        let text = if prospect == Some(Prospect::Forgotten) && (is_overdue || !may_yet_hear) {
            match self.is_behind {
                true => format!(
                    "{} came late, and the others no longer hold the result of its call number {}",
                    own(),
                    self.calls()
                ),
                false => {
                    format!("the others have made too many calls without {}; start it again, and it rejoins", own())
                }
            }
        } else if is_stranded && have_others_ended {
            format!("the others have ended the run without {}", own())
        } else if is_overdue {
            self.why_stranded()
        } else {
            return;
        };
        self.end(Some(&Error::Network(text)));
    }

    fn why_stranded(&mut self) -> String {
        let own = self.rules.called(self.node);
        let waited = match self.is_joining() {
            true => format!("{} s (--start-timeout)", self.rules.timeouts.start.as_secs_f64()),
            false => format!("{} s (--peer-timeout)", self.rules.timeouts.peer.as_secs_f64()),
        };
        if self.is_behind {
            return format!("{own} came late, and for {waited} reached no neighbour that could bring it up to date");
        }
        let members = &self.presence.view(&self.rules.mixing).members;
        let others = (0..self.rules.nodes()).filter(|node| members.binary_search(node).is_err());
        format!(
            "{own} is in a minority of {} of {} nodes, which cannot speak for all; for {waited} it could not reach node {}",
            members.len(),
            self.rules.nodes(),
            listed(others.map(|node| quoted(self.rules.name(node))), 8)
        )
    }

    fn look_up(&self, link: usize) -> Option<Lookup> {
        let line = self.line(link);
        line.ask.filter(|_| line.is_live()).map(|ask| self.history.look_up(ask.wish))
    }

    fn wants_model(&self, link: usize) -> bool {
        matches!(self.look_up(link), Some(Lookup::NeedsModel))
    }

    fn answer(&mut self, link: usize, reply: Reply) {
        if let Some(ask) = self.lines.all[link].ask.take() {
            self.lines.send(link, Message::Answer(Answer { serial: ask.serial, step: self.step, reply }));
        }
    }

    fn answer_neighbours(&mut self) {
        for link in self.links() {
            if let Some(Lookup::Reply(reply)) = self.look_up(link) {
                self.answer(link, reply);
            }
        }
        let finished_by_all = self.lines.all.iter().map(|line| line.decision.map_or(0, |last| last.call + 1)).min();
        self.history.forget_large_before(finished_by_all.unwrap_or(u64::MAX));
    }
}
