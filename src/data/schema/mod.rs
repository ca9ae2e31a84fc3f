//! What the sites agree on: columns, labels and scaling. These are each site's figures and the decisions that follow
//! from their totals; `collective/setup` adds them up.

mod agreed;
mod distinct;
mod encode;
mod extras;
mod features;
mod fill;
mod indicators;
mod labels;
mod layout;
mod level_index;
mod levels;
mod matching;
mod names;
mod oddities;
mod reading;
mod remarks;
mod scaling;
mod site;
mod survey;
mod tally;
mod targets;

pub(crate) use agreed::{Column, Input, Schema};
pub(crate) use distinct::Sketch;
pub(crate) use encode::{Encoded, Purpose};
pub(crate) use extras::{Extra, ExtraKind};
pub(crate) use features::filled_note;
pub(crate) use fill::{WeightedFill, commonest};
pub(crate) use indicators::{Cut, FewValues, Indicators, Lit};
pub(crate) use labels::{LabelRule, Target, Task};
pub(crate) use layout::{ColumnOptions, Layout, find_column};
pub(crate) use level_index::{LevelIndex, find_level};
pub use levels::ClassCount;
pub(crate) use levels::{Levels, Spellings};
pub(crate) use oddities::File;
pub(crate) use reading::{Part, Reading, Role};
pub(crate) use remarks::{Finding, Remarks, number_warning, use_warning};
pub use scaling::Scale;
pub(crate) use scaling::Scaling;
pub(crate) use site::SiteRows;
pub(crate) use survey::Survey;
pub(crate) use tally::{Habits, Kinds, Moments, Variety};
