//! Which settings each method takes.

use crate::algorithm::{Family, Method, method};
use crate::base::error::{Result, ensure};
use crate::base::text::listed;
use crate::settings::{Algorithm, Average, Engine, Key, Schedule, Settings, Step};
use crate::topology::Gossip;
use clap::ValueEnum;

/// The settings that mean something to a description.
pub(crate) const DESCRIPTION_KEYS: [Key; 13] = [
    Key::Seed,
    Key::Split,
    Key::Where,
    Key::Ignore,
    Key::Categorical,
    Key::Verbatim,
    Key::Levels,
    Key::Missing,
    Key::NotMissing,
    Key::DropIncomplete,
    Key::Secure,
    Key::MinCount,
    Key::MaxLevels,
];

/// The keys that say how rows become numbers, which every method takes.
pub(super) const DATA_KEYS: &[Key] = &[
    Key::Formula,
    Key::Where,
    Key::Loss,
    Key::OneVsRest,
    Key::Split,
    Key::Scale,
    Key::Intercept,
    Key::Features,
    Key::IndexBase,
    Key::Label,
    Key::Positive,
    Key::Ignore,
    Key::Categorical,
    Key::Missing,
    Key::NotMissing,
    Key::Offset,
    Key::Exposure,
    Key::RowWeights,
    Key::ProbabilityWeights,
    Key::Verbatim,
    Key::Levels,
    Key::Columns,
    Key::DropIncomplete,
];
/// Every job file of format 1 sets these, so they are taken even where they change nothing.
pub(super) const FORMAT_1_KEYS: &[Key] = &[Key::PenalizeIntercept, Key::KeepIds];
const COMMON_KEYS: &[Key] = &[Key::Algorithm, Key::L2, Key::Rounds, Key::Tolerance, Key::Seed];

pub(super) fn takes(method: &Method, key: Key) -> bool {
    let of_family: &[Key] = match method.family {
        Family::Graph => &[Key::Step, Key::Epochs, Key::Weights],
        Family::Hub => &[Key::Step, Key::Epochs],
        Family::Tree => &[Key::Secure, Key::MinCount, Key::MaxLevels],
    };
    [DATA_KEYS, FORMAT_1_KEYS, COMMON_KEYS, of_family].iter().chain(method.takes).any(|group| group.contains(&key))
}

/// The algorithms that `fits` holds for.
pub(super) fn algorithms(fits: impl Fn(&Method) -> bool) -> String {
    listed(Algorithm::value_variants().iter().filter(|&&algorithm| fits(method(algorithm))), 20)
}

/// Whether a setting says only what a method that does not take it does anyway.
fn is_implied(key: Key, given: &Settings, method: &Method) -> bool {
    match key {
        Key::Schedule => given.schedule == Some(Schedule::Always),
        Key::Average => given.average == Some(Average::Last),
        Key::Gossip => given.gossip == Some(Gossip::All),
        Key::Step => given.step == Some(Step::Auto),
        Key::L1 => given.l1 == Some(0.0),
        Key::Batch => given.batch == Some(method.batch),
        Key::Secure => given.secure == Some(false),
        Key::Engine => given.engine == Some(Engine::Default),
        _ => false,
    }
}

/// Refuses a setting that the algorithm would ignore.
pub(super) fn check_all_are_taken(given: &Settings, algorithm: Algorithm) -> Result<()> {
    let method = method(algorithm);
    for key in given.keys() {
        ensure!(
            takes(method, key) || is_implied(key, given, method),
            "{algorithm} would ignore {key}; leave it out, or use one of {}",
            algorithms(|other| takes(other, key))
        );
    }
    Ok(())
}
