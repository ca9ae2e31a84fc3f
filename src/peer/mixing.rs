//! A step of the caller's loop: when it exchanges, and how long it waits.

use super::array::{Array, Layout, Origins};
use super::edges::{Pair, Standing};
use super::host::Sight;
use super::message::{Gift, Wish};
use super::packing::Packing;
use super::record::Moment;
use super::state::{Model, State, Turn, Use, out_of_step};
use super::station::{Fruit, Resolution};
use crate::base::error::{Result, bail, input};
use std::sync::Arc;

/// What ends a wait for the neighbours' snapshots.
enum Wakening {
    Collected(Vec<Pair>),
    Errands,
}

/// What, with patience, neighbours need of this node's arrays at a step.
#[derive(Default)]
struct Needs {
    model: bool,
    errands: bool,
}

impl State {
    /// Returns whether the arrays may have changed.
    pub(super) fn mix(&mut self, arrays: &mut [Array]) -> Result<bool> {
        self.take_as_model(arrays)?;
        let needs = self.announce_step()?;
        self.is_step_announced = false;
        if self.is_behind {
            return self.catch_up(arrays).map(|()| true);
        }
        self.count_step();
        let before = self.stats.exchanges;
        let turn = Turn { moment: Moment { step: self.step, call: None }, moves: true };
        if self.script.is_some() {
            self.replay(arrays, turn)?;
            return Ok(self.stats.exchanges > before);
        }
        if needs.model {
            self.give(arrays)?;
        }
        if needs.errands {
            self.run_errands(arrays, turn)?;
        }
        if self.rules.is_exchange(self.step) {
            if self.rules.averaging.overlap {
                self.collect(arrays, turn)?;
                self.offer(arrays, turn)?;
            } else {
                self.offer(arrays, turn)?;
                self.collect(arrays, turn)?;
            }
        }
        Ok(self.stats.exchanges > before)
    }

    /// Counts a step if that needs no arrays, which saves a caller from fetching them. If not, `mix` must follow.
    pub(super) fn try_idle_step(&mut self) -> Result<bool> {
        let next = Moment { step: self.step + 1, call: None };
        if self.model.is_none() || self.is_behind || self.rules.is_exchange(next.step) || self.is_scripted(next) {
            return Ok(false);
        }
        let needs = self.announce_step()?;
        let is_idle = !needs.model && !needs.errands;
        if is_idle {
            self.is_step_announced = false;
            self.count_step();
        }
        Ok(is_idle)
    }

    fn count_step(&mut self) {
        self.step += 1;
        self.stats.steps += 1;
        self.has_moved = true;
    }

    fn announce_step(&mut self) -> Result<Needs> {
        if !std::mem::replace(&mut self.is_step_announced, true) {
            self.waiter.host.count_step();
        }
        self.waiter.host.check()?;
        if !self.rules.is_patient() || self.is_behind || self.script.is_some() {
            return Ok(Needs::default());
        }
        let moment = Moment { step: self.step + 1, call: None };
        self.waiter.look(|station| {
            station.note_mix(moment.step);
            self.edges.follow(station);
            Needs { model: station.is_model_wanted(), errands: Self::has_errands(&self.edges, station, moment) }
        })
    }

    fn take_as_model(&mut self, arrays: &[Array]) -> Result<()> {
        let layout = Layout::of(arrays);
        let origins = Origins::of(arrays);
        let is_in_flight = self.rules.averaging.overlap || self.rules.is_patient();
        match &mut self.model {
            Some(model) if *model.packing.layout == layout => {
                model.origins = origins;
                return Ok(());
            }
            Some(model) if is_in_flight => bail!(
                "{} mixes other arrays than before: {}. With --overlap or --patience an exchange outlasts its step, so give all the arrays from the first step on",
                self.rules.called(self.node),
                layout.difference(&model.packing.layout, "now", "before").unwrap_or_default()
            ),
            Some(_) => {}
            None => {
                let calls = std::mem::take(&mut self.set_up_calls).into_iter();
                let of_model: Vec<u64> =
                    calls.filter(|(_, own)| own.match_those(&origins)).map(|(call, _)| call).collect();
                self.waiter.look(|station| station.end_set_up(&of_model))?;
            }
        }
        self.model = Some(Model {
            packing: Arc::new(Packing::new(layout, self.rules.averaging.compress, &self.rules.pool)),
            origins,
        });
        Ok(())
    }

    /// Sends a snapshot on each edge of this step that has none in flight.
    fn offer(&mut self, arrays: &[Array], turn: Turn) -> Result<()> {
        let mut told: Vec<usize> = (0..self.edges.all.len()).collect();
        let mut heard = Vec::new();
        if let Some(partners) = &self.rules.partners {
            partners.route(self.node, self.step, &mut told, &mut heard);
        }
        let uses: Vec<Use> = self.waiter.look(|station| {
            self.edges.follow(station);
            let is_free = |&link: &usize| self.edges.standing(link).is_none() && station.is_partner(link);
            let used = |link: usize| {
                let tells = told.binary_search(&link).is_ok();
                (tells || heard.contains(&link)).then_some(Use { link, tells })
            };
            station.links().filter(is_free).filter_map(used).collect()
        })?;
        self.send(arrays, &uses, Standing::Fresh, turn.moment)
    }

    /// Waits for the answers to the fresh snapshots, for at most the patience, and applies those that have come.
    fn collect(&mut self, arrays: &mut [Array], turn: Turn) -> Result<()> {
        let deadline = self.rules.patience.map(|patience| self.waiter.host.now() + patience);
        loop {
            let (rules, node, edges) = (&self.rules, self.node, &mut self.edges);
            let wakening = self.waiter.wait(|station, now| {
                edges.follow(station);
                let is_awaited = |&link: &usize| {
                    edges.standing(link) == Some(Standing::Fresh)
                        && edges.is_unanswered(station, link)
                        && station.is_partner(link)
                };
                let awaited: Vec<usize> = station.links().filter(is_awaited).collect();
                if awaited.is_empty() || deadline.is_some_and(|deadline| now >= deadline) {
                    let pairs = edges.take(station, station.links());
                    edges
                        .all
                        .iter_mut()
                        .filter_map(|edge| edge.sent.as_mut())
                        .for_each(|sent| sent.standing = Standing::Overdue);
                    return Ok(Sight::Found(Wakening::Collected(pairs)));
                }
                station.check()?;
                if !rules.is_patient() {
                    station.check_that_all_mix(turn.moment.step, &awaited)?;
                    if let Some(link) = station.links().find(|&link| edges.needs_answer(station, link, turn.moment)) {
                        let other = rules.called(rules.mixing.neighbours(node)[link]);
                        let text = out_of_step(
                            &rules.called(node),
                            turn.moment.step,
                            &other,
                            station.line(link).offers[0].step,
                        );
                        return Err(station.fail_everywhere(text));
                    }
                } else if Self::has_errands(edges, station, turn.moment) || station.is_model_wanted() {
                    return Ok(Sight::Found(Wakening::Errands));
                }
                Ok(Sight::Again(deadline))
            })?;
            match wakening {
                Wakening::Collected(pairs) => return self.apply(arrays, pairs, turn),
                Wakening::Errands => {
                    self.give_if_wanted(arrays)?;
                    self.run_errands(arrays, turn)?;
                }
            }
        }
    }

    fn give_if_wanted(&mut self, arrays: &[Array]) -> Result<()> {
        if self.waiter.look(|station| station.is_model_wanted())? { self.give(arrays) } else { Ok(()) }
    }

    /// Takes a neighbour's model and its place in the loop, so that this node's start drags no one back.
    fn catch_up(&mut self, arrays: &mut [Array]) -> Result<()> {
        self.waiter.look(|station| station.ask(Wish::Model))?;
        let resolution = self.waiter.wait(|station, _| match station.take_resolution() {
            Some(resolution) => Ok(Sight::Found(resolution)),
            None => station.check().map(|()| Sight::Again(station.deadline())),
        })?;
        let Resolution { fruit: Fruit::Model(gift), source: Some(source) } = resolution else {
            return Err(input!("{} asked for a model, and was sent something else", self.called()));
        };
        self.take_gift(arrays, &gift, source.node)?;
        self.step = source.step;
        self.stats.steps = gift.earlier_steps;
        self.stats.joined_at_step = Some(source.step);
        self.is_behind = false;
        self.has_moved = true;
        self.waiter.look(|station| station.note_mix(source.step))
    }

    pub(super) fn take_gift(&self, arrays: &mut [Array], gift: &Gift, giver: usize) -> Result<()> {
        let packing = self.exact_packing(arrays);
        let [here, there] = [self.node, giver].map(|node| format!("on {}", self.rules.called(node)));
        if let Some(difference) = packing.layout.difference(&gift.layout, &here, &there) {
            bail!("{} came late with another model: {difference}", self.called());
        }
        if !gift.model.fits(&packing) {
            return Err(self.malformed(giver));
        }
        gift.model.store(arrays, &packing);
        Ok(())
    }
}
