//! Rows as a file gave them, before the sites have agreed on what they mean.

use super::cell::is_among;
use super::content::Content;
use super::dialect::Dialect;
use super::guesses::Guesses;
use super::indexed::Indexed;
use super::lent::Lent;
use super::read;
use super::table::{Cells, Table, withhold};
use crate::base::error::{At, Result, ensure};
use crate::base::files::{self, Reader};
use std::io::{self, Write};
use std::path::Path;

#[derive(Clone, Debug)]
pub(crate) struct RawRows {
    pub(crate) content: Content,
    /// The file, for messages.
    pub(crate) origin: String,
    pub(crate) guesses: Guesses,
    /// They are a part of one file, so they cannot be spelled otherwise than the other parts.
    pub(crate) dealt: bool,
}

impl RawRows {
    pub(crate) fn open(path: &Path, dialect: &Dialect) -> Result<Self> {
        Self::read(files::open(path)?, path, dialect).at(path.display())
    }

    pub(super) fn read(reader: Reader, path: &Path, dialect: &Dialect) -> Result<Self> {
        let mut guesses = Guesses::default();
        let content = read::read(reader, path, dialect, &mut guesses)?;
        Self::new(content, path.display().to_string(), guesses).map(|raw| raw.with_decimal(dialect))
    }

    /// Text in typed columns is read by `--decimal` too.
    pub(super) fn with_decimal(mut self, dialect: &Dialect) -> Self {
        if let (Content::Table(table), Some(mark)) = (&mut self.content, dialect.decimal) {
            table.read_numerals(mark);
        }
        self
    }

    pub(super) fn new(content: Content, origin: String, guesses: Guesses) -> Result<Self> {
        let raw = Self { content, guesses: guesses.of(&origin), origin, dealt: false };
        // A table with no rows may turn out to have some, once a model's columns are known.
        ensure!(raw.len() > 0 || raw.is_table(), "it holds no rows");
        ensure!(raw.len() <= u32::MAX as usize, "{} rows are above the limit of {}", raw.len(), u32::MAX);
        Ok(raw)
    }

    pub(crate) fn len(&self) -> usize {
        match &self.content {
            Content::Indexed(indexed) => indexed.labels.len(),
            Content::Table(table) => table.rows.len(),
        }
    }

    pub(crate) fn check_has_rows(&self) -> Result<()> {
        ensure!(self.len() > 0, "{}: it has only a header, and no rows", self.origin);
        Ok(())
    }

    /// Of LIBSVM rows.
    pub(crate) fn index_range(&self) -> Option<[u32; 2]> {
        if let Content::Indexed(indexed) = &self.content { indexed.index_range() } else { None }
    }

    /// Before the columns' names are sent under `--secure`.
    pub(crate) fn check_header_is_certain(&self) -> Result<()> {
        let may_be_row = matches!(&self.content, Content::Table(table) if table.ambiguities.header_may_be_row);
        ensure!(
            !may_be_row,
            "{}: its first line may be a row, whose cells would go to all sites as names; under --secure, pass --header yes or no",
            self.origin
        );
        Ok(())
    }

    /// Hides the columns of a table that are not among the `allowed` names.
    pub(crate) fn withhold_all_but(&mut self, allowed: &[String]) {
        if let Content::Table(table) = &mut self.content {
            let kept: Vec<bool> = table.names.iter().map(|name| is_among(name, allowed)).collect();
            table.kinds = withhold(&mut table.names, &table.kinds, |column| kept[column]);
        }
    }

    pub(crate) fn is_table(&self) -> bool {
        matches!(self.content, Content::Table(_))
    }

    /// Whether its columns are decoded only as they are used.
    pub(crate) fn is_parquet_file(&self) -> bool {
        matches!(&self.content, Content::Table(table) if matches!(&*table.cells, Cells::Typed(columns) if columns.is_in_file()))
    }

    pub(crate) fn decode_all(&self) -> Result<()> {
        let Content::Table(table) = &self.content else { return Ok(()) };
        table.decode(0..table.names.len()).at(&self.origin)
    }

    /// That of the format which keeps the cells' types.
    pub(crate) fn extension(&self) -> &'static str {
        match &self.content {
            Content::Indexed(_) => "svm",
            Content::Table(table) if matches!(*table.cells, Cells::Typed(_)) => "parquet",
            Content::Table(_) => "csv",
        }
    }

    /// In the format of [`Self::extension`].
    pub(crate) fn write(&self, out: &mut dyn Write, dialect: &Dialect) -> io::Result<()> {
        match &self.content {
            Content::Indexed(indexed) => indexed.write(out),
            Content::Table(table) => match &*table.cells {
                Cells::Typed(columns) => read::write_parquet(table, columns, out),
                Cells::Written(_) => table.write_csv(out, dialect),
            },
        }
    }

    /// Deals each row to `owners[row]`, keeping their order. The guesses go with the first part.
    pub(super) fn deal(mut self, owners: &[u32], parts: usize) -> Vec<Self> {
        fn deal<T: Copy>(items: &[T], owners: &[u32], parts: usize) -> Vec<Vec<T>> {
            let mut dealt = vec![Vec::new(); parts];
            items.iter().zip(owners).for_each(|(&item, &owner)| dealt[owner as usize].push(item));
            dealt
        }
        let contents: Vec<Content> = match self.content {
            Content::Indexed(Indexed { labels, rows, weights, unlabelled, width, lent }) => {
                let empty = Indexed { unlabelled, width, ..Indexed::default() };
                let mut dealt = vec![empty; parts];
                dealt.iter_mut().zip(deal(&labels, owners, parts)).for_each(|(part, labels)| part.labels = labels);
                if !weights.is_empty() {
                    dealt
                        .iter_mut()
                        .zip(deal(&weights, owners, parts))
                        .for_each(|(part, weights)| part.weights = weights);
                }
                match lent {
                    Some(lent) => {
                        for (part, rows) in dealt.iter_mut().zip(deal(&lent.rows, owners, parts)) {
                            part.lent = Some(Box::new(Lent { source: lent.source.clone(), rows }));
                        }
                    }
                    None => dealt.iter_mut().zip(rows.deal(owners, parts)).for_each(|(part, rows)| part.rows = rows),
                }
                dealt.into_iter().map(Content::Indexed).collect()
            }
            Content::Table(mut table) => deal(&std::mem::take(&mut table.rows), owners, parts)
                .into_iter()
                .map(|rows| Content::Table(Table { rows, ..table.clone() }))
                .collect(),
        };
        let part = |content| Self {
            content,
            origin: self.origin.clone(),
            guesses: std::mem::take(&mut self.guesses),
            dealt: true,
        };
        contents.into_iter().map(part).collect()
    }
}
