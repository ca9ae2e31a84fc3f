//! What a peer holds, and the two deeds that all its exchanges are made of: sending a snapshot, and applying a pair.

use super::array::{Array, Layout, Lender, Origins};
use super::edges::{Edges, Pair, Sent, Standing};
use super::host::{Host, Sight, Waiter};
use super::message::Offer;
use super::packing::Packing;
use super::record::{Action, Deed, Journal, Moment};
use super::rule::{self, Crossing, Term};
use super::settings::{Compress, Rules};
use super::station::Station;
use super::stats::{Curves, DISAGREEMENT, PeerStats, Tally};
use super::vector::{NotFinite, Reference, Vector};
use crate::base::error::{Error, Result, input};
use crate::topology::{Gossip, Partners};
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

/// What a driver gives a peer.
pub(crate) struct Equipment {
    pub(crate) host: Box<dyn Host>,
    pub(crate) journal: Option<Box<dyn Journal>>,
    /// In a replay: what to do when, in place of what the timing would decide.
    pub(crate) script: Option<VecDeque<Action>>,
}

/// The arrays that the caller mixes.
pub(super) struct Model {
    pub(super) packing: Arc<Packing>,
    pub(super) origins: Origins,
}

/// The occasion on which exchanges are made.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub(super) moment: Moment,
    /// False where the arrays must stay as they are. The exchange then only frees its edge.
    pub(super) moves: bool,
}

/// An edge that an exchange uses.
#[derive(Clone, Copy)]
pub(super) struct Use {
    pub(super) link: usize,
    /// False where this end only hears.
    pub(super) tells: bool,
}

pub(super) struct State {
    pub(super) rules: Arc<Rules>,
    pub(super) node: usize,
    pub(super) waiter: Waiter,
    pub(super) journal: Option<Box<dyn Journal>>,
    pub(super) script: Option<VecDeque<Action>>,
    pub(super) edges: Edges,
    pub(super) model: Option<Model>,
    /// With it, a neighbour that returns can be given the model during a call on other arrays.
    pub(super) lender: Option<Lender>,
    pub(super) step: u64,
    /// The host has been told of the step that `mix` is about to count.
    pub(super) is_step_announced: bool,
    /// The others began without this node, and it has not mixed since.
    pub(super) is_behind: bool,
    /// The calls before the first `mix`, by their numbers.
    pub(super) set_up_calls: Vec<(u64, Origins)>,
    /// It has mixed since the last `mean` or `broadcast` of its model.
    pub(super) has_moved: bool,
    /// A snapshot from before so many calls is of a model that all have since replaced.
    pub(super) void_before: u64,
    pub(super) were_calls_whole: bool,
    pub(super) stats: PeerStats,
    pub(super) curves: Curves,
    /// When it joined, and when it began to close.
    pub(super) began: Duration,
    pub(super) ended: Option<Duration>,
}

impl State {
    pub(super) fn new(rules: Arc<Rules>, node: usize, Equipment { host, journal, script }: Equipment) -> Self {
        Self {
            node,
            waiter: Waiter { host, waited: Duration::ZERO },
            journal,
            script,
            edges: Edges::new(rules.mixing.neighbours(node).len()),
            model: None,
            lender: None,
            step: 0,
            is_step_announced: false,
            is_behind: false,
            set_up_calls: Vec::new(),
            has_moved: false,
            void_before: 0,
            were_calls_whole: true,
            stats: PeerStats { name: rules.name(node).to_owned(), ..PeerStats::default() },
            curves: Curves::new(rules.nodes()),
            began: Duration::ZERO,
            ended: None,
            rules,
        }
    }

    pub(super) fn called(&self) -> String {
        self.rules.called(self.node)
    }

    pub(super) fn neighbour(&self, link: usize) -> usize {
        self.rules.mixing.neighbours(self.node)[link]
    }

    /// For arrays that [`Self::model`] has been set from.
    fn packing(&self) -> Arc<Packing> {
        self.model.as_ref().expect("exchanges follow a `mix`").packing.clone()
    }

    pub(super) fn exact_packing(&self, arrays: &[Array]) -> Packing {
        Packing::new(Layout::of(arrays), Compress::None, &self.rules.pool)
    }

    pub(super) fn not_finite(&self, NotFinite { array }: NotFinite) -> Error {
        Error::Diverged(format!(
            "{} has a NaN, an infinity or a number too large to average in array {array} at step {}, and has not sent it",
            self.called(),
            self.step
        ))
    }

    pub(super) fn malformed(&self, node: usize) -> Error {
        Error::Network(format!("{} sent a vector of the wrong length", self.rules.called(node)))
    }

    /// Takes a snapshot and sends it on these edges, which must be free.
    pub(super) fn send(&mut self, arrays: &[Array], uses: &[Use], standing: Standing, moment: Moment) -> Result<()> {
        let packing = self.packing();
        let mut shared: Option<Vector> = None;
        let mut offers = Vec::new();
        for &Use { link, tells } in uses {
            let reference = self.edges.reference(link, &packing);
            let snapshot = match &shared {
                _ if !tells => Vector::default(),
                Some(snapshot) if packing.compress != Compress::Int8 => snapshot.clone(),
                _ => {
                    let snapshot = Vector::encode(arrays, &packing, reference).map_err(|bad| self.not_finite(bad))?;
                    shared.insert(snapshot).clone()
                }
            };
            let offer = Offer {
                step: self.step,
                steps_taken: self.stats.steps,
                calls: 0,
                weight: self.weight(link),
                layout: packing.layout.clone(),
                snapshot,
            };
            self.edges.all[link].sent = Some(Sent { offer, standing });
            self.edges.all[link].count += 1;
            offers.push(link);
        }
        self.waiter.look(|station| {
            for &link in &offers {
                let edge = &mut self.edges.all[link];
                let Some(sent) = &mut edge.sent else { continue };
                sent.offer.calls = moment.call.unwrap_or(station.calls());
                station.offer(link, edge.generation, sent.offer.clone());
            }
        })?;
        offers.into_iter().try_for_each(|link| self.record(moment, Deed::Sent, link))
    }

    fn weight(&self, link: usize) -> f64 {
        match self.rules.partners.as_ref().and_then(Partners::weight) {
            None => self.rules.mixing.weights(self.node)[link],
            // Late pairs of several matchings may pile up, and together must not move a node past its partners.
            Some(half) if self.rules.is_patient() => half * (1.0 - self.edges.offered_weight()),
            Some(half) => half,
        }
    }

    /// Moves the arrays by these exchanges, in their order.
    pub(super) fn apply(&mut self, arrays: &mut [Array], pairs: Vec<Pair>, turn: Turn) -> Result<()> {
        if pairs.is_empty() {
            return Ok(());
        }
        let packing = self.packing();
        let mut terms = Vec::new();
        for Pair { link, ours: Sent { offer: ours, standing }, theirs } in pairs {
            self.check_pair(link, &ours, &theirs)?;
            self.record(turn.moment, Deed::Applied, link)?;
            self.stats.exchanges += 1;
            self.stats.late_exchanges += u64::from(standing == Standing::Overdue);
            let is_void = !turn.moves || ours.calls.min(theirs.calls) < self.void_before;
            terms.push(Term {
                weight: if is_void { 0.0 } else { ours.weight.min(theirs.weight) },
                theirs: Crossing { link, snapshot: theirs.snapshot },
                ours: Crossing { link, snapshot: ours.snapshot },
            });
        }
        // Under `one-peer` a node tells on one edge and hears on another, and the two make one term.
        if self.rules.averaging.gossip == Gossip::OnePeer
            && let [first, second] = &mut terms[..]
        {
            let is_first_told = first.theirs.snapshot.chunks.is_empty();
            let (told, heard) = if is_first_told { (first, second) } else { (second, first) };
            std::mem::swap(&mut told.theirs, &mut heard.theirs);
            terms.remove(usize::from(is_first_told));
        }
        if let Some(term) =
            terms.iter().find(|term| !term.theirs.snapshot.fits(&packing) || !term.ours.snapshot.fits(&packing))
        {
            return Err(self.malformed(self.neighbour(term.theirs.link)));
        }
        let squares = rule::apply(arrays, &packing, &terms, &mut self.edges.references);
        let counted = terms.iter().filter(|term| term.weight != 0.0).count();
        if counted > 0 {
            let disagreement = (squares / counted as f64).sqrt();
            self.stats.disagreement = disagreement.is_finite().then_some(disagreement);
            self.log(DISAGREEMENT, disagreement)?;
        }
        Ok(())
    }

    fn check_pair(&mut self, link: usize, ours: &Offer, theirs: &Offer) -> Result<()> {
        let is_in_step = self.rules.is_patient() || ours.step == theirs.step;
        if ours.layout == theirs.layout && is_in_step {
            return Ok(());
        }
        let own = self.called();
        let other = self.rules.called(self.neighbour(link));
        let text = match ours.layout.difference(&theirs.layout, &format!("on {own}"), &format!("on {other}")) {
            Some(difference) => format!("the nodes mix different arrays: {difference}"),
            None => out_of_step(&own, ours.step, &other, theirs.step),
        };
        Err(self.waiter.look(|station| station.fail_everywhere(text.clone()))?)
    }

    /// Whether, with patience, a neighbour needs something of this node's arrays.
    pub(super) fn has_errands(edges: &Edges, station: &Station, moment: Moment) -> bool {
        station.links().any(|link| edges.is_ripe(station, link, moment) || edges.needs_answer(station, link, moment))
    }

    /// Applies the exchanges that have ripened, and then answers and applies the offers that need it.
    pub(super) fn run_errands(&mut self, arrays: &mut [Array], turn: Turn) -> Result<()> {
        self.apply_ripe(arrays, turn)?;
        let uses: Vec<Use> = self.waiter.look(|station| {
            self.edges.follow(station);
            let asking = station.links().filter(|&link| self.edges.needs_answer(station, link, turn.moment));
            asking.map(|link| Use { link, tells: true }).collect()
        })?;
        if !uses.is_empty() {
            self.send(arrays, &uses, Standing::Answer, turn.moment)?;
            self.apply_ripe(arrays, turn)?;
        }
        Ok(())
    }

    pub(super) fn apply_ripe(&mut self, arrays: &mut [Array], turn: Turn) -> Result<()> {
        let pairs = self.waiter.look(|station| {
            self.edges.follow(station);
            let ripe: Vec<usize> =
                station.links().filter(|&link| self.edges.is_ripe(station, link, turn.moment)).collect();
            self.edges.take(station, ripe)
        })?;
        self.apply(arrays, pairs, turn)
    }

    /// Sends the arrays as they are to each neighbour that waits for a model.
    pub(super) fn give(&mut self, arrays: &[Array]) -> Result<()> {
        let packing = self.exact_packing(arrays);
        let model = Vector::encode(arrays, &packing, &mut Reference::default()).map_err(|bad| self.not_finite(bad))?;
        self.waiter.look(|station| station.give(&packing.layout, &model))
    }

    /// Whether the script has something for this moment.
    pub(super) fn is_scripted(&self, moment: Moment) -> bool {
        self.script.as_ref().and_then(VecDeque::front).is_some_and(|action| action.moment == moment)
    }

    /// Does what the script has for this turn, however long that must wait.
    pub(super) fn replay(&mut self, arrays: &mut [Array], turn: Turn) -> Result<()> {
        while let Some(Action { deed, link, exchange, .. }) =
            self.script.as_mut().and_then(|script| script.pop_front_if(|action| action.moment == turn.moment))
        {
            self.waiter.look(|station| self.edges.follow(station))?;
            let edge = &self.edges.all[link];
            match deed {
                Deed::Sent if edge.sent.is_none() && exchange == edge.count + 1 => {
                    self.send(arrays, &[Use { link, tells: true }], Standing::Fresh, turn.moment)?;
                }
                Deed::Applied if edge.sent.is_some() && exchange == edge.count => {
                    let pairs = self.waiter.wait(|station, _| {
                        station.check()?;
                        let pairs = self.edges.take(station, [link]);
                        Ok(if pairs.is_empty() { Sight::Again(None) } else { Sight::Found(pairs) })
                    })?;
                    self.apply(arrays, pairs, turn)?;
                }
                _ => return Err(self.off_script()),
            }
        }
        Ok(())
    }

    pub(super) fn off_script(&self) -> Error {
        input!("at step {} the loop of {} does not do what the recorded run did", self.step, self.called())
    }

    fn record(&mut self, moment: Moment, deed: Deed, link: usize) -> Result<()> {
        let exchange = self.edges.all[link].count;
        self.journal.as_mut().map_or(Ok(()), |journal| journal.act(Action { moment, deed, link, exchange }))
    }

    pub(super) fn log(&mut self, name: &str, value: f64) -> Result<()> {
        let seconds = self.seconds();
        let Some(journal) = &mut self.journal else { return Ok(()) };
        self.curves.add(name, self.step, value);
        journal.log(self.step, seconds, name, value)
    }

    fn seconds(&self) -> f64 {
        self.ended.unwrap_or_else(|| self.waiter.host.now()).saturating_sub(self.began).as_secs_f64()
    }

    /// Adds what the call that has just ended waited. The wait for the others to close is not the loop's.
    pub(super) fn count_waiting(&mut self) {
        let waited = std::mem::take(&mut self.waiter.waited).as_secs_f64();
        if self.ended.is_none() {
            self.stats.waiting_seconds += waited;
            self.stats.longest_wait_seconds = self.stats.longest_wait_seconds.max(waited);
        }
    }

    pub(super) fn refresh_stats(&mut self) {
        self.stats.seconds = self.seconds();
        // An interrupted look leaves the station's counts as they last were.
        let _ = self.waiter.look(|station| station.count_into(&mut self.stats));
    }

    pub(super) fn tally(&mut self) -> Tally {
        self.refresh_stats();
        Tally { stats: self.stats.clone(), curves: self.curves.points() }
    }
}

pub(super) fn out_of_step(own: &str, own_step: u64, other: &str, other_step: u64) -> String {
    format!("{own} is at step {own_step} and {other} at step {other_step}; all must resume from one step")
}
