//! Zip archives: one table in a zip, or the parts of a workbook.

use crate::base::error::{At, Result, bail};
use crate::base::text::{listed, quoted};
use crate::base::{files, limits};
use bytes::Bytes;
use std::io::{self, Cursor, Read};
use zip::ZipArchive;

const UNREADABLE: &str = "this zip archive cannot be read";

#[derive(Clone)]
pub(super) struct Archive {
    zip: ZipArchive<Cursor<Bytes>>,
    names: Vec<String>,
}

pub(super) struct Member {
    pub(super) name: String,
    pub(super) bytes: Vec<u8>,
}

impl Archive {
    pub(super) fn new(bytes: Vec<u8>) -> Result<Self> {
        let zip = ZipArchive::new(Cursor::new(Bytes::from(bytes))).at(UNREADABLE)?;
        let names = zip.file_names().map(|name| name.map(String::from)).collect::<Result<_, _>>().at(UNREADABLE)?;
        Ok(Self { zip, names })
    }

    pub(super) fn is_workbook(&self) -> bool {
        self.names.iter().any(|name| name.eq_ignore_ascii_case("xl/workbook.xml"))
    }

    /// The one file that is no folder, README or hidden file.
    pub(super) fn only_table(mut self) -> Result<Member> {
        let is_table = |&place: &usize| {
            let name = self.names[place].rsplit('/').next().unwrap_or_default();
            !name.is_empty() && !name.starts_with('.') && !name.to_lowercase().starts_with("readme")
        };
        let tables: Vec<usize> = (0..self.names.len()).filter(is_table).collect();
        let [place] = tables[..] else {
            let names = listed(tables.iter().map(|&place| quoted(&self.names[place])), 5);
            bail!("this zip archive holds {} files ({names}), and must hold one table; unpack it", tables.len());
        };
        let bytes =
            files::read_within(self.zip.by_index(place).at(UNREADABLE)?, limits::table_bytes()).at(UNREADABLE)?;
        Ok(Member { name: self.names.swap_remove(place), bytes })
    }

    /// The text of a part, if there is one of this name and it is of a sensible size.
    pub(super) fn text(&mut self, name: &str) -> Option<String> {
        const MOST_BYTES: u64 = 16 << 20;
        let place = self.names.iter().position(|own| own.eq_ignore_ascii_case(name))?;
        String::from_utf8(files::read_within(self.zip.by_index(place).ok()?, MOST_BYTES).ok()?).ok()
    }

    /// The archive's own bytes, once its parts are seen to unpack within the limit. The sizes it states may be false.
    pub(super) fn within_limit(mut self) -> Result<Cursor<Bytes>> {
        let most = limits::table_bytes();
        let mut unpacked = 0;
        for place in 0..self.zip.len() {
            let part = self.zip.by_index(place).at(UNREADABLE)?;
            unpacked += io::copy(&mut part.take(most - unpacked + 1), &mut io::sink()).at(UNREADABLE)?;
            limits::check_table_size(unpacked)?;
        }
        Ok(Cursor::new(self.zip.into_inner().into_inner()))
    }
}
