//! Reading columns in which numbers may be codes.

use super::tally::Kinds;
use crate::data::missing::Mark;
use crate::data::parsed::ParsedTable;
use crate::data::parser::{self, Wanted};
use crate::data::table::Table;

/// Numbers among mostly words are codes, whose spellings count.
pub(super) fn parse_with_codes(table: &Table, wanted: &[Wanted], marks: &[Mark]) -> ParsedTable {
    let mut parsed = parser::parse(table, wanted, marks);
    for (column, &wanted) in
        parsed.columns.iter_mut().zip(wanted).filter(|(column, _)| column.mixes_numbers_and_words())
    {
        let Kinds { numbers, words, .. } = Kinds::of(column);
        if !wanted.keeps_spelling && words > numbers {
            *column = parser::parse(table, &[Wanted { keeps_spelling: true, ..wanted }], marks).columns.remove(0);
        }
    }
    parsed
}
