//! Cox's partial likelihood over one site's strata, with Efron's rule for ties.
//!
//! Therneau and Grambsch, "Modeling Survival Data: Extending the Cox Model". The rows are sorted once. A pass from the last
//! event time to the first keeps running sums over the risk set, so the work grows as the rows do.

use super::expansion::{Axis, Expansion, SecondOrder, turn};
use super::rows::Rows;
use crate::data::Shard;
use crate::kernel::{Row, Symmetric, add_scaled, dot, exp, scale, simd};
use std::borrow::Cow;

/// As in R, times that differ by less than this, or by this share of the mean time, are tied.
const TIE: f64 = 1.490_116_119_384_765_6e-8;
/// Running sums are formed anew once those who have left held all but this share of them.
const LEAST_REMAINDER: f64 = 1e-4;
/// A column with less than this share of its square left within the risk sets does not vary there.
const NO_VARIATION: f64 = 1e-12;

pub(crate) struct Cox {
    pub(super) rows: Rows,
    strata: Vec<Stratum>,
}

/// A row that is at risk at some event.
struct Subject {
    row: usize,
    /// It is at risk at the stratum's event times with these places, in rising order, from `first` up to `last`.
    first: usize,
    last: usize,
    /// Its event, if it has one, is at the last of them.
    has_event: bool,
    weight: f64,
    offset: f64,
}

struct Stratum {
    /// The latest `last` first.
    subjects: Vec<Subject>,
    /// Their rows, less the mean row, which changes no likelihood and keeps the digits.
    features: Vec<f64>,
    /// The places of those that enter late, the latest first.
    late_entries: Vec<usize>,
    event_times: usize,
}

/// What one event time adds to the cumulative hazard.
#[derive(Clone, Default)]
struct Hazard {
    /// For those at risk, and how much less for those whose event it is.
    of_all: f64,
    tied_discount: f64,
}

/// For score residuals: the same, each times the risk set's mean row; and that mean itself. By event time and feature.
struct MeanRows {
    of_all: Vec<f64>,
    tied_discount: Vec<f64>,
    mean: Vec<f64>,
}

/// Σ risk and Σ risk·x over some subjects. With no second order, the latter is empty.
#[derive(Clone)]
struct RiskSums {
    risk: f64,
    rows: Vec<f64>,
}

impl RiskSums {
    #[inline(always)]
    fn add(&mut self, risk: f64, row: &[f64]) {
        self.risk += risk;
        self.rows.iter_mut().zip(row).for_each(|(sum, value)| *sum += risk * value);
    }

    #[inline(always)]
    fn clear(&mut self) {
        self.risk = 0.0;
        self.rows.fill(0.0);
    }
}

/// The sums over all strata.
struct Totals {
    expansion: Expansion,
    /// The Hessian's diagonal before the risk sets' means are taken from it.
    squares: Vec<f64>,
    /// For the spread: each row's score residual, times its weight.
    residuals: Vec<f64>,
}

impl Cox {
    pub(super) fn new(rows: Rows) -> Self {
        let shard = &rows.shard;
        let ticks = Ticks::of(shard);
        let stratum_of = |row: usize| shard.unshared.strata.get(row).copied().unwrap_or(0.0);
        let mut order: Vec<usize> = (0..shard.len()).collect();
        order.sort_by(|&a, &b| stratum_of(a).total_cmp(&stratum_of(b)).then(ticks.stops[b].cmp(&ticks.stops[a])));
        let strata =
            order.chunk_by(|&a, &b| stratum_of(a) == stratum_of(b)).map(|members| Stratum::new(shard, &ticks, members));
        Self { strata: strata.filter(|stratum| !stratum.subjects.is_empty()).collect(), rows }
    }

    /// Of the negative log-likelihood, over all sites' rows.
    pub(super) fn expand(&self, w: &[f64], second_order: Option<SecondOrder>, axes: &[Axis]) -> Expansion {
        let width = w.len();
        let is_spread = second_order == Some(SecondOrder::GradientSpread);
        let matrix = if second_order.is_some() { Symmetric::zeros(width) } else { Symmetric::default() };
        let mut totals = Totals {
            expansion: Expansion { value: 0.0, gradient: vec![0.0; width], matrix },
            squares: vec![0.0; width],
            residuals: vec![0.0; if is_spread { self.rows.shard.len() * width } else { 0 }],
        };
        for stratum in &self.strata {
            simd!(stratum.add_to(&mut totals, w, second_order, axes));
        }
        let Totals { mut expansion, squares, residuals } = totals;
        let share = 1.0 / self.rows.total_weight;
        expansion.value *= share;
        scale(&mut expansion.gradient, share);
        if is_spread {
            expansion.matrix =
                self.rows.spread(width, &[], &mut |row, sum| add_scaled(sum, 1.0, &residuals[row * width..][..width]));
        } else if second_order.is_some() {
            for (column, square) in squares.iter().enumerate() {
                if expansion.matrix.get(column, column) <= NO_VARIATION * square {
                    (0..width).for_each(|other| *expansion.matrix.entry_mut(column, other) = 0.0);
                }
            }
            scale(&mut expansion.matrix.entries, share);
        }
        expansion
    }
}

/// Each row's times as whole numbers in their order, with ties equal. A row with no start has 0, which is before all.
struct Ticks {
    starts: Vec<usize>,
    stops: Vec<usize>,
}

impl Ticks {
    fn of(shard: &Shard) -> Self {
        let mut times: Vec<(f64, usize)> =
            shard.unshared.stops.iter().chain(&shard.unshared.starts).copied().zip(0..).collect();
        times.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let distinct = || times.chunk_by(|a, b| a.0 == b.0).map(|same| same[0].0.abs());
        let tie = TIE * (distinct().sum::<f64>() / distinct().count() as f64).max(1.0);
        let mut stops = vec![0; 2 * shard.len()];
        for (tick, tied) in (1..).zip(times.chunk_by(|a, b| b.0 - a.0 <= tie)) {
            tied.iter().for_each(|&(_, place)| stops[place] = tick);
        }
        Self { starts: stops.split_off(shard.len()), stops }
    }
}

impl Stratum {
    /// `members` are its rows, the latest stop first.
    fn new(shard: &Shard, ticks: &Ticks, members: &[usize]) -> Self {
        let has_event = |row: usize| shard.targets[row] > 0.0 && ticks.starts[row] < ticks.stops[row];
        let mut times: Vec<usize> =
            members.iter().rev().filter(|&&row| has_event(row)).map(|&row| ticks.stops[row]).collect();
        times.dedup();
        let mut last = times.len();
        let subject = |&row: &usize| {
            while last > 0 && times[last - 1] > ticks.stops[row] {
                last -= 1;
            }
            let first =
                if ticks.starts[row] == 0 { 0 } else { times.partition_point(|&time| time <= ticks.starts[row]) };
            Subject {
                row,
                first,
                last,
                has_event: has_event(row),
                weight: shard.weight(row),
                offset: shard.offset(row),
            }
        };
        let subjects: Vec<Subject> =
            members.iter().map(subject).filter(|subject| subject.first < subject.last).collect();

        let width = shard.width;
        let mut features = vec![0.0; subjects.len() * width];
        features
            .chunks_exact_mut(width)
            .zip(&subjects)
            .for_each(|(own, subject)| shard.row(subject.row).add_to(own, 1.0));
        // Taking the first row away before the mean leaves a column that is constant here exactly 0.
        let first_row = features.get(..width).unwrap_or_default().to_vec();
        let mut mean = vec![0.0; width];
        for own in features.chunks_exact_mut(width) {
            add_scaled(own, -1.0, &first_row);
            add_scaled(&mut mean, 1.0 / subjects.len() as f64, own);
        }
        features.chunks_exact_mut(width).for_each(|own| add_scaled(own, -1.0, &mean));

        let mut late_entries: Vec<usize> = (0..subjects.len()).filter(|&place| subjects[place].first > 0).collect();
        late_entries.sort_by_key(|&place| std::cmp::Reverse(subjects[place].first));
        Self { subjects, features, late_entries, event_times: times.len() }
    }

    #[inline(always)]
    fn add_to(&self, totals: &mut Totals, w: &[f64], second_order: Option<SecondOrder>, axes: &[Axis]) {
        let width = w.len();
        let mut risks = Vec::with_capacity(self.subjects.len());
        for (row, subject) in self.features.chunks_exact(width).zip(&self.subjects) {
            risks.push(dot(row, w) + subject.offset);
        }
        let top = risks.iter().copied().fold(f64::MIN, f64::max);
        for (risk, subject) in risks.iter_mut().zip(&self.subjects) {
            totals.expansion.value -= if subject.has_event { subject.weight * (*risk - top) } else { 0.0 };
            *risk = subject.weight * exp(*risk - top);
        }
        let mut features = Cow::from(&self.features[..]);
        if !axes.is_empty() {
            features.to_mut().chunks_exact_mut(width).for_each(|row| turn(axes, row));
        }
        let (hazards, means) = self.sweep(&risks, &features, second_order, &mut totals.expansion);

        let mut cumulative = vec![0.0; self.event_times + 1];
        (0..self.event_times).for_each(|time| cumulative[time + 1] = cumulative[time] + hazards[time].of_all);
        for ((subject, row), risk) in self.subjects.iter().zip(features.chunks_exact(width)).zip(risks.iter()) {
            let discount = if subject.has_event { hazards[subject.last - 1].tied_discount } else { 0.0 };
            let expected_events = risk * (cumulative[subject.last] - cumulative[subject.first] - discount);
            let surplus = expected_events - if subject.has_event { subject.weight } else { 0.0 };
            add_scaled(&mut totals.expansion.gradient, surplus, row);
            match second_order {
                Some(SecondOrder::Hessian) => {
                    totals.expansion.matrix.add_outer(Row::Dense(row), expected_events, 0, 0);
                    totals.squares.iter_mut().zip(row).for_each(|(sum, value)| *sum += expected_events * value * value);
                }
                Some(SecondOrder::GradientSpread) => {
                    add_scaled(&mut totals.residuals[subject.row * width..][..width], surplus, row)
                }
                None => {}
            }
        }
        if second_order == Some(SecondOrder::GradientSpread) {
            self.centre_residuals(&risks, means, width, &mut totals.residuals);
        }
    }

    /// Goes through the event times, and adds what their risk sets contribute to the value and the Hessian.
    #[inline(always)]
    fn sweep(
        &self,
        risks: &[f64],
        features: &[f64],
        second_order: Option<SecondOrder>,
        expansion: &mut Expansion,
    ) -> (Vec<Hazard>, MeanRows) {
        let width = expansion.gradient.len();
        let row = |place: usize| &features[place * width..][..width];
        let kept =
            vec![0.0; if second_order == Some(SecondOrder::GradientSpread) { self.event_times * width } else { 0 }];
        let mut means = MeanRows { of_all: kept.clone(), tied_discount: kept.clone(), mean: kept };
        let mut hazards = vec![Hazard::default(); self.event_times];
        let mut at_risk = RiskSums { risk: 0.0, rows: vec![0.0; if second_order.is_some() { width } else { 0 }] };
        let mut tied = at_risk.clone();
        let mut mean = at_risk.rows.clone();
        let mut late_entries = self.late_entries.iter().peekable();
        let (mut entered, mut oldest, mut peak) = (0, 0, 0.0f64);
        for time in (0..self.event_times).rev() {
            while let Some(&place) = late_entries.next_if(|&&place| self.subjects[place].first > time) {
                at_risk.add(-risks[place], row(place));
            }
            if at_risk.risk < LEAST_REMAINDER * peak {
                oldest = (oldest..entered).find(|&place| self.subjects[place].first <= time).unwrap_or(entered);
                at_risk.clear();
                (oldest..entered)
                    .filter(|&place| self.subjects[place].first <= time)
                    .for_each(|place| at_risk.add(risks[place], row(place)));
                peak = 0.0;
            }
            tied.clear();
            let (mut events, mut weight) = (0, 0.0);
            while let Some(subject) = self.subjects.get(entered).filter(|subject| subject.last > time) {
                at_risk.add(risks[entered], row(entered));
                if subject.has_event {
                    tied.add(risks[entered], row(entered));
                    (events, weight) = (events + 1, weight + subject.weight);
                }
                entered += 1;
            }
            peak = peak.max(at_risk.risk);

            // Efron: each of the tied events sees a risk set from which a further share of them all is gone.
            let mean_weight = weight / f64::from(events);
            for gone in (0..events).map(|event| f64::from(event) / f64::from(events)) {
                let risk = at_risk.risk - gone * tied.risk;
                let hazard = mean_weight / risk;
                expansion.value += mean_weight * libm::log(risk);
                hazards[time].of_all += hazard;
                hazards[time].tied_discount += gone * hazard;
                for ((mean, all), tied) in mean.iter_mut().zip(&at_risk.rows).zip(&tied.rows) {
                    *mean = (all - gone * tied) / risk;
                }
                match second_order {
                    Some(SecondOrder::Hessian) => expansion.matrix.add_outer(Row::Dense(&mean), -mean_weight, 0, 0),
                    Some(SecondOrder::GradientSpread) => {
                        let own = time * width..(time + 1) * width;
                        add_scaled(&mut means.of_all[own.clone()], hazard, &mean);
                        add_scaled(&mut means.tied_discount[own.clone()], gone * hazard, &mean);
                        add_scaled(&mut means.mean[own], 1.0 / f64::from(events), &mean);
                    }
                    None => {}
                }
            }
        }
        (hazards, means)
    }

    /// A score residual is in each row's distance from the risk sets' means, so those are taken away.
    fn centre_residuals(&self, risks: &[f64], mut means: MeanRows, width: usize, residuals: &mut [f64]) {
        for place in width..means.of_all.len() {
            means.of_all[place] += means.of_all[place - width];
        }
        let at = |time: usize| time * width..(time + 1) * width;
        for (subject, &risk) in self.subjects.iter().zip(risks) {
            let residual = &mut residuals[at(subject.row)];
            let last = at(subject.last - 1);
            add_scaled(residual, -risk, &means.of_all[last.clone()]);
            if subject.first > 0 {
                add_scaled(residual, risk, &means.of_all[at(subject.first - 1)]);
            }
            if subject.has_event {
                add_scaled(residual, risk, &means.tied_discount[last.clone()]);
                add_scaled(residual, subject.weight, &means.mean[last]);
            }
        }
    }
}
