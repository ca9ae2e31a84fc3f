//! Rows as a file gave them, before the sites have agreed on what they mean.

use super::Dialect;
use super::indexed::Indexed;
use super::read::{delimited, libsvm};
use super::table::Table;
use crate::base::error::{At, Result, ensure};
use crate::base::files::{self, Reader, Text};
use crate::base::limits;
use std::io::{self, Write};
use std::path::Path;

#[derive(Clone, Debug)]
pub(crate) enum Content {
    Indexed(Indexed),
    Table(Table),
}

#[derive(Clone, Debug)]
pub(crate) struct RawRows {
    pub(crate) content: Content,
    /// The file, for messages.
    pub(crate) origin: String,
    /// What was skipped or guessed in reading.
    pub(crate) notes: Vec<String>,
}

impl RawRows {
    pub(crate) fn open(path: &Path, dialect: &Dialect) -> Result<Self> {
        Self::read(files::open(path)?, path, dialect).at(path.display())
    }

    pub(super) fn read(reader: Reader, path: &Path, dialect: &Dialect) -> Result<Self> {
        let (head, reader) = files::peek(reader, 1 << 16).at("cannot be read")?;
        let mut notes = Vec::new();
        let content =
            if ["svm", "libsvm", "svmlight"].contains(&&*files::extension(path)) || libsvm::recognizes(&head) {
                Content::Indexed(libsvm::read(reader)?)
            } else {
                // The text, its cells and the numbers made from them are all held at once.
                let Text { text, guessed } =
                    Text::read(reader, dialect.encoding.as_deref(), (limits::memory_bytes() / 10.0) as u64)?;
                notes.extend(guessed.then(|| {
                    "it is not UTF-8 and was read as Windows-1252; --encoding names another code page".into()
                }));
                Content::Table(delimited::read(&text, dialect, &mut notes)?)
            };
        Self::new(content, path.display().to_string(), notes)
    }

    pub(super) fn new(content: Content, origin: String, notes: Vec<String>) -> Result<Self> {
        let raw = Self { content, notes: notes.iter().map(|note| format!("{origin}: {note}")).collect(), origin };
        ensure!(raw.len() > 0, "it holds no rows");
        ensure!(raw.len() <= u32::MAX as usize, "{} rows are above the limit of {}", raw.len(), u32::MAX);
        Ok(raw)
    }

    pub(crate) fn len(&self) -> usize {
        match &self.content {
            Content::Indexed(indexed) => indexed.labels.len(),
            Content::Table(table) => table.rows.len(),
        }
    }

    pub(crate) fn is_table(&self) -> bool {
        matches!(self.content, Content::Table(_))
    }

    pub(crate) fn extension(&self) -> &'static str {
        if self.is_table() { "csv" } else { "svm" }
    }

    pub(crate) fn write(&self, out: &mut dyn Write, dialect: &Dialect) -> io::Result<()> {
        match &self.content {
            Content::Indexed(indexed) => indexed.write(out),
            Content::Table(table) => table.write(out, dialect),
        }
    }

    /// Deals each row to `owners[row]`, keeping their order. The notes go with the first part.
    pub(super) fn deal(mut self, owners: &[u32], parts: usize) -> Vec<Self> {
        fn deal<T: Copy>(items: &[T], owners: &[u32], parts: usize) -> Vec<Vec<T>> {
            let mut dealt = vec![Vec::new(); parts];
            items.iter().zip(owners).for_each(|(&item, &owner)| dealt[owner as usize].push(item));
            dealt
        }
        let contents: Vec<Content> = match self.content {
            Content::Indexed(Indexed { labels, rows, unlabelled, width }) => (deal(&labels, owners, parts).into_iter())
                .zip(rows.deal(owners, parts))
                .map(|(labels, rows)| Content::Indexed(Indexed { labels, rows, unlabelled, width }))
                .collect(),
            Content::Table(Table { names, cells, rows, ambiguities }) => (deal(&rows, owners, parts).into_iter())
                .map(|rows| Content::Table(Table { names: names.clone(), cells: cells.clone(), rows, ambiguities }))
                .collect(),
        };
        let part = |content| Self { content, origin: self.origin.clone(), notes: std::mem::take(&mut self.notes) };
        contents.into_iter().map(part).collect()
    }
}
