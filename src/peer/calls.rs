//! What all nodes do together: joining, `mean`, `broadcast` and closing.

use super::array::{Array, Layout, Origins};
use super::host::Sight;
use super::message::{Entry, Member, Outcome, Purpose, Signature};
use super::packing::Packing;
use super::record::Moment;
use super::rule;
use super::state::{State, Turn};
use super::station::{Addition, Fruit, Line, Resolution, SET_UP_CALLS, Stragglers};
use super::summary::PeerSummary;
use super::vector::{Reference, Vector};
use crate::base::error::{Result, bail};
use std::sync::Arc;
use std::time::Duration;

/// How long a node that has closed stays for a neighbour that is behind and asks for nothing.
const LINGER: Duration = Duration::from_secs(5);

/// What ends a wait in a call.
enum Wakening {
    Resolved(Resolution),
    Addition(Addition),
    ModelWanted,
    Errands,
    /// Too few are in reach to close together, and nothing depends on that.
    Alone,
}

/// What the caller says of a call's arrays.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Declared {
    Nothing,
    /// They are the model that it mixes, if they have its shapes.
    Model,
}

/// What a node does with its arrays while it is in a call.
#[derive(Clone, Copy)]
struct Duties {
    /// They are the model that it mixes.
    is_model: bool,
    /// It has a model for a neighbour that is behind.
    gives: bool,
    /// It finishes the exchanges in flight.
    settles: bool,
    turn: Turn,
}

impl State {
    pub(super) fn join(&mut self) -> Result<()> {
        self.call(Purpose::Join, &mut [], Declared::Nothing)?;
        self.stats.missing.clear();
        self.waiter.waited = Duration::ZERO;
        self.began = self.waiter.host.now();
        self.journal.as_mut().map_or(Ok(()), |journal| journal.begin(self.is_behind))
    }

    pub(super) fn close(&mut self, arrays: &mut [Array]) -> Result<PeerSummary> {
        self.ended = Some(self.waiter.host.now());
        let outcome = self.call(Purpose::Close, arrays, Declared::Model)?;
        if self.script.as_ref().is_some_and(|script| !script.is_empty()) {
            return Err(self.off_script());
        }
        let is_simulated = self.waiter.host.is_simulated();
        let Some(outcome) = outcome else {
            let cause = format!(
                "{} could not reach most of the nodes as it closed, and knows only its own figures",
                self.called()
            );
            let tally = self.tally();
            return Ok(PeerSummary::of_failure(&self.rules, tally, is_simulated, cause));
        };
        self.linger()?;
        let tallies = outcome.members.into_iter().filter_map(|member| member.tally).map(Arc::unwrap_or_clone);
        Ok(PeerSummary::new(&self.rules, tallies.collect(), is_simulated, self.were_calls_whole))
    }

    /// Stays until the neighbours know that the run is over.
    fn linger(&mut self) -> Result<()> {
        let since = self.waiter.host.now();
        self.waiter.wait(|station, now| {
            let until = match station.stragglers() {
                Stragglers::None => now,
                Stragglers::Idle => since + LINGER,
                Stragglers::Receiving => since + LINGER.max(self.rules.timeouts.peer),
            };
            Ok(if now >= until || station.check().is_err() { Sight::Found(()) } else { Sight::Again(Some(until)) })
        })
    }

    /// Returns the outcome, unless a neighbour's model stood in for it or the node closed alone.
    pub(super) fn call(
        &mut self,
        purpose: Purpose,
        arrays: &mut [Array],
        declared: Declared,
    ) -> Result<Option<Outcome>> {
        let carries_arrays = matches!(purpose, Purpose::Mean | Purpose::Broadcast);
        let packing = self.exact_packing(if carries_arrays { arrays } else { &[] });
        let signature = Signature { purpose, layout: packing.layout.clone() };
        let (call, mut duties) = self.enter(&signature, arrays, declared)?;
        if duties.settles {
            self.replay(arrays, duties.turn)?;
        }
        let resolution = loop {
            match self.wait_in_call(purpose, duties)? {
                Wakening::Resolved(resolution) => break resolution,
                Wakening::Addition(addition) => self.contribute(purpose, arrays, &packing, addition)?,
                Wakening::ModelWanted if duties.is_model => self.give(arrays)?,
                Wakening::ModelWanted => duties.gives = self.give_from_lender()?,
                Wakening::Errands if self.rules.is_patient() => self.run_errands(arrays, duties.turn)?,
                Wakening::Errands => self.apply_ripe(arrays, duties.turn)?,
                Wakening::Alone => return Ok(None),
            }
        };
        if carries_arrays && self.model.is_none() && call < SET_UP_CALLS {
            self.set_up_calls.push((call, Origins::of(arrays)));
        }
        if duties.is_model {
            self.void_before = call + 1;
        }
        // Closing must not undo an agreement on the model, even if it came among other arrays.
        if duties.is_model || self.model.as_ref().is_some_and(|model| model.origins.have_any_of(&Origins::of(arrays))) {
            self.has_moved = false;
        }
        self.take_result(&signature, arrays, &packing, resolution)
    }

    fn enter(&mut self, signature: &Signature, arrays: &[Array], declared: Declared) -> Result<(u64, Duties)> {
        let is_patient = self.rules.is_patient();
        let is_model = self.model.as_ref().is_some_and(|model| {
            let is_meant = declared == Declared::Model || model.origins.match_those(&Origins::of(arrays));
            is_meant && *model.packing.layout == Layout::of(arrays)
        });
        // A model that all have agreed on, and that has not been mixed since, stays as it is.
        let settles = is_model && (signature.purpose != Purpose::Close || is_patient && self.has_moved);
        let call = self.waiter.look(|station| {
            let call = station.calls();
            let is_late = self.stats.joined_at_step.is_some();
            let answers = settles && is_patient;
            station.enter(Entry { call, step: self.step, signature: signature.clone(), answers, is_late });
            call
        })?;
        // With patience the other end may have applied an exchange already, and the mean needs this end's half.
        let moves = is_patient && signature.purpose != Purpose::Broadcast;
        let turn = Turn { moment: Moment { step: self.step, call: Some(call) }, moves };
        Ok((call, Duties { is_model, gives: is_model || self.model.is_some() && self.lender.is_some(), settles, turn }))
    }

    /// False if the lender had nothing to show.
    fn give_from_lender(&mut self) -> Result<bool> {
        let mut given = Ok(false);
        if let Some(mut lender) = self.lender.take() {
            lender(&mut |model| given = self.give(model).map(|()| true));
            self.lender = Some(lender);
        }
        given
    }

    fn wait_in_call(&mut self, purpose: Purpose, duties: Duties) -> Result<Wakening> {
        let (rules, edges) = (&self.rules, &mut self.edges);
        let moment = duties.turn.moment;
        let runs_errands = duties.settles && self.script.is_none();
        let may_close_alone = purpose == Purpose::Close && !self.has_moved;
        self.waiter.wait(|station, _| {
            if let Some(resolution) = station.take_resolution() {
                return Ok(Sight::Found(Wakening::Resolved(resolution)));
            }
            if may_close_alone && station.deadline().is_some() {
                return Ok(Sight::Found(Wakening::Alone));
            }
            station.check()?;
            edges.follow(station);
            let has_errands = if rules.is_patient() {
                Self::has_errands(edges, station, moment)
            } else {
                let unanswered: Vec<usize> =
                    station.links().filter(|&link| edges.is_unanswered(station, link)).collect();
                station.check_that_all_mix(moment.step, &unanswered)?;
                // All together, since under `one-peer` two edges make one term.
                unanswered.is_empty() && station.links().any(|link| edges.is_ripe(station, link, moment))
            };
            let is_settled = |link: usize, line: &Line| {
                let will_answer = line.entry.as_ref().is_some_and(|entry| entry.answers);
                !duties.settles || line.offers.is_empty() && (edges.standing(link).is_none() || !will_answer)
            };
            Ok(if runs_errands && has_errands {
                Sight::Found(Wakening::Errands)
            } else if duties.gives && station.is_model_wanted() {
                Sight::Found(Wakening::ModelWanted)
            } else if let Some(addition) = station.poll_addition(is_settled) {
                Sight::Found(Wakening::Addition(addition))
            } else {
                Sight::Again(station.deadline())
            })
        })
    }

    fn contribute(&mut self, purpose: Purpose, arrays: &[Array], packing: &Packing, addition: Addition) -> Result<()> {
        let Addition { ballot, parts, is_root } = addition;
        let tally = (purpose == Purpose::Close).then(|| Arc::new(self.tally()));
        let incarnation = self.waiter.look(|station| station.incarnation())?;
        let mut members = vec![Member { node: self.node, incarnation, tally }];
        let mut vectors = Vec::new();
        for part in parts {
            if purpose == Purpose::Mean && !part.vector.fits(packing) {
                bail!("a neighbour of {} sent a vector of the wrong length", self.called());
            }
            members.extend(part.members);
            vectors.push(part.vector);
        }
        members.sort_by_key(|member| member.node);
        let vector = match purpose {
            Purpose::Mean => rule::sum(arrays, packing, &vectors, if is_root { members.len() as f64 } else { 1.0 }),
            Purpose::Broadcast if is_root => Vector::encode(arrays, packing, &mut Reference::default()),
            _ => Ok(Vector::default()),
        };
        let mut sum = Outcome { members, is_whole: false, vector: vector.map_err(|bad| self.not_finite(bad))? };
        self.waiter.look(|station| station.contribute(ballot, std::mem::take(&mut sum)))
    }

    fn take_result(
        &mut self,
        signature: &Signature,
        arrays: &mut [Array],
        packing: &Packing,
        Resolution { fruit, source }: Resolution,
    ) -> Result<Option<Outcome>> {
        self.is_behind = self.waiter.look(|station| station.is_behind())?;
        if let Some(source) = source.as_ref().filter(|_| self.is_behind) {
            // One short, so that its loop runs at least once: its first `mix` finds its exact place among the calls.
            self.step = source.step.saturating_sub(1);
            self.stats.joined_at_step = Some(source.step);
        }
        let giver = source.map_or(self.node, |source| source.node);
        let verdict = match fruit {
            Fruit::Model(gift) => return self.take_gift(arrays, &gift, giver).map(|()| None),
            Fruit::Verdict(verdict) => verdict,
        };
        if let Some(difference) = signature.difference(&verdict.signature, &self.called(), &self.rules.called(giver)) {
            bail!("{difference}. A node that is behind must make the calls that the others made, in their order");
        }
        if !verdict.outcome.vector.fits(packing) {
            return Err(self.malformed(giver));
        }
        verdict.outcome.vector.store(arrays, packing);
        if signature.purpose != Purpose::Close {
            let members = &verdict.outcome.members;
            let is_missing = |node: &usize| members.binary_search_by_key(node, |member| member.node).is_err();
            let missing = (0..self.rules.nodes()).filter(is_missing);
            self.stats.missing = missing.map(|node| self.rules.name(node).to_owned()).collect();
        }
        self.were_calls_whole &= verdict.outcome.is_whole || signature.purpose == Purpose::Join;
        Ok(Some(verdict.outcome))
    }
}
