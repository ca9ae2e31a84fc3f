//! How rows become numbers, as models and checkpoints spell it in JSON.

use crate::base::error::Error;
use crate::data::formula::Formula;
use crate::data::schema::{self, AgreedVariable, Extra, ExtraKind, LevelIndex, extras_of};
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
        #[serde(default, skip_serializing_if = "Option::is_none")]
        formula: Option<CheckedRecipe>,
    },
}

/// A formula, and all that it takes to make the same columns of new rows.
#[derive(Serialize, Deserialize)]
struct Recipe {
    text: String,
    /// The columns that `.` stands for.
    dot: Vec<String>,
    variables: Vec<Variable>,
    site: Site,
}

#[derive(Serialize, Deserialize)]
struct Variable {
    column: Column,
    reference: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    boundary_knots: Option<[f64; 2]>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Site {
    Column,
    Node { dealt_by: Option<String> },
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "Recipe", into = "Recipe")]
struct CheckedRecipe(Box<schema::Recipe>);

impl From<CheckedRecipe> for Recipe {
    fn from(CheckedRecipe(recipe): CheckedRecipe) -> Self {
        let variable = |AgreedVariable { column, reference, boundary }| Variable {
            column: Column::from(column),
            reference,
            boundary_knots: boundary,
        };
        Self {
            text: recipe.formula.text,
            dot: recipe.dot,
            variables: recipe.variables.into_iter().map(variable).collect(),
            site: match recipe.site {
                schema::Site::Column => Site::Column,
                schema::Site::Node { dealt_by } => Site::Node { dealt_by },
            },
        }
    }
}

impl TryFrom<Recipe> for CheckedRecipe {
    type Error = Error;

    fn try_from(Recipe { text, dot, variables, site }: Recipe) -> Result<Self, Error> {
        let formula = Formula::parse(&text)?;
        let variable = |Variable { column, reference, boundary_knots }| AgreedVariable {
            column: column.into(),
            reference,
            boundary: boundary_knots,
        };
        let recipe = schema::Recipe {
            frame: formula.frame(&dot)?,
            formula,
            dot,
            variables: variables.into_iter().map(variable).collect(),
            site: match site {
                Site::Column => schema::Site::Column,
                Site::Node { dealt_by } => schema::Site::Node { dealt_by },
            },
        };
        Ok(Self(Box::new(recipe.checked()?)))
    }
}

impl From<data::Column> for Column {
    fn from(column: data::Column) -> Self {
        match column {
            data::Column::Number { name, fill } => Self::Number { name, fill },
            data::Column::Category { name, levels, fill } => Self::Category { name, levels, fill },
        }
    }
}

impl From<Column> for data::Column {
    fn from(column: Column) -> Self {
        match column {
            Column::Number { name, fill } => Self::Number { name, fill },
            Column::Category { name, levels, fill } => Self::Category { name, levels, fill },
        }
    }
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
        || input.recipe().is_some()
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
        let extra =
            |kind| schema.input.extras().iter().find(|extra| extra.kind == kind).map(|extra| extra.name.clone());
        let [offset, exposure, row_weights, probability_weights] = EXTRA_KINDS.map(extra);
        let input = match schema.input {
            data::Input::Libsvm { index_base, features } => Input::Libsvm { index_base, features },
            data::Input::Table { header, label, columns, missing, recipe, extras: _ } => Input::Table {
                formula: recipe.map(CheckedRecipe),
                offset,
                exposure,
                row_weights,
                probability_weights,
                header,
                label,
                columns: columns.into_iter().map(Into::into).collect(),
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

/// From the names for [`EXTRA_KINDS`]. A formula says its own.
fn extras(names: [Option<String>; 4], formula: Option<&CheckedRecipe>) -> Vec<Extra> {
    let mut named = EXTRA_KINDS.into_iter().zip(names).filter_map(|(kind, name)| Some(Extra { kind, name: name? }));
    match formula {
        Some(CheckedRecipe(recipe)) => extras_of(&recipe.frame, named.find(|extra| extra.kind.is_weight())),
        None => named.collect(),
    }
}

impl From<StoredSchema> for Schema {
    fn from(stored: StoredSchema) -> Self {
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
                formula,
            } => data::Input::Table {
                extras: extras([offset, exposure, row_weights, probability_weights], formula.as_ref()),
                recipe: formula.map(|CheckedRecipe(recipe)| recipe),
                header,
                label,
                columns: columns.into_iter().map(Into::into).collect(),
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
