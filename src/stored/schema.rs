//! How rows become numbers, as models and checkpoints spell it in JSON.

use crate::data::schema::{Extra, ExtraKind, LevelIndex};
use crate::data::{self, MissingWords, Schema};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredSchema {
    input: Input,
    target: Target,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "the large variant is the usual one")]
enum Input {
    Libsvm {
        index_base: u32,
        features: usize,
    },
    Table {
        header: Vec<String>,
        label: String,
        columns: Vec<Column>,
        missing: Option<String>,
        /// Since format 2.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        not_missing: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        offset: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        exposure: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        row_weights: Option<String>,
        /// Since format 3.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        probability_weights: Option<String>,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Column {
    Number { name: String, fill: f64 },
    Category { name: String, levels: Vec<String>, fill: usize },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Target {
    Number,
    Classes(Vec<String>),
    Positive(String),
    /// Since format 3.
    Event(String),
}

const EXTRA_KINDS: [ExtraKind; 4] =
    [ExtraKind::Offset, ExtraKind::Exposure, ExtraKind::Weight, ExtraKind::ProbabilityWeight];

/// The earliest format of a model that says all of a schema, so that an earlier release opens what it would not misread.
pub(super) fn least_format(Schema { input, target }: &Schema) -> u32 {
    let data::Input::Table { header, columns, extras, missing, .. } = input else {
        return if matches!(target, data::Target::Event(_)) { 3 } else { 1 };
    };
    let mut levels = columns.iter().map(data::Column::levels).chain([target.named()]);
    let is_quoted = |words: &Option<data::Words>| words.as_ref().is_some_and(|words| words.to_string().contains('"'));
    let needs_format_3 = matches!(target, data::Target::Event(_))
        || input.is_sample()
        || levels.any(|levels| LevelIndex::new(levels).tells_spellings_apart())
        || missing.marks(header).iter().any(data::Mark::is_for_one_column)
        || is_quoted(&missing.also);
    if needs_format_3 {
        3
    } else if missing.except.is_some() || !extras.is_empty() {
        2
    } else {
        1
    }
}

impl From<Schema> for StoredSchema {
    fn from(schema: Schema) -> Self {
        let column = |column| match column {
            data::Column::Number { name, fill } => Column::Number { name, fill },
            data::Column::Category { name, levels, fill } => Column::Category { name, levels, fill },
        };
        let extra =
            |kind| schema.input.extras().iter().find(|extra| extra.kind == kind).map(|extra| extra.name.clone());
        let [offset, exposure, row_weights, probability_weights] = EXTRA_KINDS.map(extra);
        let input = match schema.input {
            data::Input::Libsvm { index_base, features } => Input::Libsvm { index_base, features },
            data::Input::Table { header, label, columns, missing, extras: _ } => Input::Table {
                offset,
                exposure,
                row_weights,
                probability_weights,
                header,
                label,
                columns: columns.into_iter().map(column).collect(),
                missing: missing.also.map(|words| words.to_string()),
                not_missing: missing.except.map(|words| words.to_string()),
            },
        };
        let target = match schema.target {
            data::Target::Number => Target::Number,
            data::Target::Classes(classes) => Target::Classes(classes),
            data::Target::Positive(class) => Target::Positive(class),
            data::Target::Event(class) => Target::Event(class),
        };
        Self { input, target }
    }
}

impl From<StoredSchema> for Schema {
    fn from(stored: StoredSchema) -> Self {
        let column = |column| match column {
            Column::Number { name, fill } => data::Column::Number { name, fill },
            Column::Category { name, levels, fill } => data::Column::Category { name, levels, fill },
        };
        let input = match stored.input {
            Input::Libsvm { index_base, features } => data::Input::Libsvm { index_base, features },
            Input::Table {
                header,
                label,
                columns,
                missing,
                not_missing,
                offset,
                exposure,
                row_weights,
                probability_weights,
            } => data::Input::Table {
                extras: EXTRA_KINDS
                    .into_iter()
                    .zip([offset, exposure, row_weights, probability_weights])
                    .filter_map(|(kind, name)| Some(Extra { kind, name: name? }))
                    .collect(),
                header,
                label,
                columns: columns.into_iter().map(column).collect(),
                missing: MissingWords {
                    also: missing.as_deref().map(Into::into),
                    except: not_missing.as_deref().map(Into::into),
                },
            },
        };
        let target = match stored.target {
            Target::Number => data::Target::Number,
            Target::Classes(classes) => data::Target::Classes(classes),
            Target::Positive(class) => data::Target::Positive(class),
            Target::Event(class) => data::Target::Event(class),
        };
        Self { input, target }
    }
}
