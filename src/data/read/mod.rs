//! A file's bytes to cells or rows: one file a format.

mod archive;
mod asides;
mod delimited;
mod foreign;
mod libsvm;
mod outline;
mod parquet;
mod tidy_text;
mod xlsx;

pub(super) use foreign::is_foreign_extension;
pub(super) use parquet::write as write_parquet;

use super::Dialect;
use super::content::Content;
use super::guesses::Guesses;
use crate::base::error::{At, Result, ensure};
use crate::base::files::{self, Reader, Text};
use crate::base::limits;
use archive::Archive;
use parquet::Storage;
use std::path::Path;

const ZIP: &[u8] = b"PK\x03\x04";

/// Tells the format by the first bytes, and where they say nothing by the name.
pub(super) fn read(reader: Reader, path: &Path, dialect: &Dialect, guesses: &mut Guesses) -> Result<Content> {
    let (head, reader) = files::peek(reader, 1 << 12).at("cannot be read")?;
    if !head.starts_with(ZIP) {
        return read_unzipped(&head, reader, path, Place::OwnFile, dialect, guesses);
    }
    let archive = Archive::new(whole(reader)?)?;
    if archive.is_workbook() {
        return xlsx::read(archive, dialect, guesses).map(Content::Table);
    }
    foreign::refuse(&[], &files::extension(path))?;
    let member = archive.only_table()?;
    if member.bytes.starts_with(ZIP) {
        let inner = Archive::new(member.bytes)?;
        ensure!(inner.is_workbook(), "it holds another archive; unpack it");
        return xlsx::read(inner, dialect, guesses).map(Content::Table);
    }
    let (head, reader) = files::peek(Box::new(std::io::Cursor::new(member.bytes)), 1 << 12).at("cannot be read")?;
    read_unzipped(&head, reader, Path::new(&member.name), Place::Archive, dialect, guesses)
}

/// Where a path leads.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    OwnFile,
    Archive,
}

fn read_unzipped(
    head: &[u8],
    reader: Reader,
    path: &Path,
    place: Place,
    dialect: &Dialect,
    guesses: &mut Guesses,
) -> Result<Content> {
    if head.starts_with(b"PAR1\x15") || head.starts_with(b"PAR1") && files::extension(path) == "parquet" {
        let storage = Storage::on_disk(path).filter(|_| place == Place::OwnFile);
        let storage = storage.map_or_else(|| whole(reader).map(|bytes| Storage::Memory(bytes.into())), Ok)?;
        return parquet::read(storage, guesses).map(Content::Table);
    }
    let extension = files::extension(path);
    foreign::refuse(head, &extension)?;
    let (head, reader) = files::as_text(reader).and_then(|text| files::peek(text, 1 << 16)).at("cannot be read")?;
    if ["svm", "libsvm", "svmlight"].contains(&&*extension) || libsvm::recognizes(&head) {
        return libsvm::read(reader).map(Content::Indexed);
    }
    let Text { text, guessed } = Text::read(reader, dialect.encoding.as_deref(), limits::table_bytes())?;
    if guessed {
        guesses.notes.push("it is not UTF-8 and was read as Windows-1252; --encoding names another code page".into());
    }
    delimited::read(text, dialect, guesses).map(Content::Table)
}

fn whole(reader: Reader) -> Result<Vec<u8>> {
    files::read_within(reader, limits::table_bytes()).at("cannot be read")
}
