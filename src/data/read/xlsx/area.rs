//! Rectangles of cells, and their names such as `A1:E91`.

use std::fmt;

/// Rows and columns count from 0.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Place {
    pub(super) row: usize,
    pub(super) column: usize,
}

/// With both of its corners.
#[derive(Clone, Copy)]
pub(super) struct Area {
    pub(super) first: Place,
    pub(super) last: Place,
}

impl Place {
    fn parse(name: &str) -> Option<Self> {
        let name = name.trim().replace('$', "").to_uppercase();
        let (letters, digits) = name.split_at(name.find(|c: char| !c.is_ascii_uppercase())?);
        let column = (1..=3)
            .contains(&letters.len())
            .then(|| letters.bytes().fold(0, |column, letter| 26 * column + usize::from(letter - b'A') + 1))?;
        Some(Self { row: digits.parse::<usize>().ok()?.checked_sub(1)?, column: column - 1 })
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let columns = std::iter::successors(Some(self.column), |column| (column / 26).checked_sub(1));
        let letters: Vec<char> = columns.map(|column| char::from(b'A' + (column % 26) as u8)).collect();
        write!(f, "{}{}", letters.iter().rev().collect::<String>(), self.row + 1)
    }
}

impl Area {
    pub(super) fn parse(name: &str) -> Option<Self> {
        let (first, last) = name.split_once(':')?;
        let area = Self { first: Place::parse(first)?, last: Place::parse(last)? };
        area.contains(area.last).then_some(area)
    }

    pub(super) fn contains(self, place: Place) -> bool {
        (self.first.row..=self.last.row).contains(&place.row)
            && (self.first.column..=self.last.column).contains(&place.column)
    }
}

impl fmt::Display for Area {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.first, self.last)
    }
}
