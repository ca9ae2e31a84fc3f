//! `model.json`.

use super::schema::{StoredSchema, least_format};
use crate::base::binary;
use crate::base::error::{At, Result};
use crate::base::files::{self, FileKind};
use crate::model::{Model, Reader};
use crate::objective::Loss;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::path::Path;

const KIND: FileKind = FileKind { name: "model", version: 3 };

#[derive(Serialize, Deserialize)]
struct ModelFile {
    format: u32,
    weights: PerClass<Vec<f64>>,
    intercept: PerClass<f64>,
    #[serde(flatten)]
    reader: Option<StoredReader>,
}

#[derive(Serialize, Deserialize)]
struct StoredReader {
    loss: Loss,
    unit_rows: bool,
    #[serde(flatten)]
    schema: StoredSchema,
}

impl From<Reader> for StoredReader {
    fn from(Reader { loss, unit_rows, schema }: Reader) -> Self {
        Self { loss, unit_rows, schema: schema.into() }
    }
}

impl From<StoredReader> for Reader {
    fn from(StoredReader { loss, unit_rows, schema }: StoredReader) -> Self {
        Self { loss, unit_rows, schema: schema.into() }
    }
}

/// One value for a quantity or two classes, and a list of them for more.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum PerClass<T> {
    One(T),
    Each(Vec<T>),
}

impl<T> PerClass<T> {
    fn new(mut values: Vec<T>) -> Self {
        if values.len() == 1 { Self::One(values.remove(0)) } else { Self::Each(values) }
    }

    fn into_list(self) -> Vec<T> {
        match self {
            Self::One(value) => vec![value],
            Self::Each(values) => values,
        }
    }
}

impl ModelFile {
    fn new(Model { weights, intercepts, reader }: Model) -> Self {
        let format = reader
            .as_ref()
            .map_or(1, |reader| reader.loss.description().model_format.max(least_format(&reader.schema)));
        let reader = reader.map(StoredReader::from);
        Self { format, weights: PerClass::new(weights), intercept: PerClass::new(intercepts), reader }
    }

    fn into_model(self) -> Result<Model> {
        KIND.check(self.format)?;
        let reader = self.reader.map(Reader::from);
        let model = Model { weights: self.weights.into_list(), intercepts: self.intercept.into_list(), reader };
        model.check().map(|()| model)
    }
}

impl Serialize for Model {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ModelFile::new(self.clone()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Model {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ModelFile::deserialize(deserializer)?.into_model().map_err(de::Error::custom)
    }
}

impl Model {
    /// Reads a `model.json`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        KIND.read_json::<ModelFile>(path)?.into_model().at(path.display())
    }

    pub(crate) fn parse(text: &str) -> Result<Self> {
        KIND.parse_json::<ModelFile>(text, "this")?.into_model()
    }

    /// For another process of this release, which reads it far sooner than JSON.
    pub(crate) fn pack(&self, path: &Path) -> Result<()> {
        let reader = serde_json::json!(self.reader.clone().map(StoredReader::from)).to_string();
        binary::write_scratch(&(&self.weights, &self.intercepts, reader), path)
    }

    pub(crate) fn unpack(path: &Path) -> Result<Self> {
        let (weights, intercepts, reader): (_, _, String) = binary::read_scratch(path)?;
        let reader: Option<StoredReader> = serde_json::from_str(&reader).at(path.display())?;
        Ok(Self { weights, intercepts, reader: reader.map(Reader::from) })
    }

    /// Writes the model as JSON. Every weight reads back to the same bits.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write_json(path.as_ref(), self)
    }
}
