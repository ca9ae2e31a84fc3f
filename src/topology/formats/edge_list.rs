//! Edge lists: two names a line, and perhaps numbers (weights) after them, which are not used.

use crate::base::error::{Result, bail, ensure};
use crate::base::text::quoted;
use crate::topology::Draft;

/// Column titles, in lower case and with all but their letters removed.
const TITLES: [[&str; 2]; 12] = [
    ["source", "target"],
    ["source", "destination"],
    ["src", "dst"],
    ["src", "dest"],
    ["from", "to"],
    ["fromnode", "tonode"],
    ["fromnodeid", "tonodeid"],
    ["sourceid", "targetid"],
    ["nodea", "nodeb"],
    ["sitea", "siteb"],
    ["start", "end"],
    ["head", "tail"],
];

fn cells(line: &str, names_hold_spaces: bool) -> Vec<String> {
    let line = if names_hold_spaces { line.to_owned() } else { line.replace('\t', " ") };
    let delimiter = [b'\t', b';', b',', b'|'].into_iter().find(|byte| line.as_bytes().contains(byte)).unwrap_or(b' ');
    let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).from_reader(line.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    let cells = record.iter().map(|cell| cell.trim().trim_matches('"').trim());
    cells.filter(|cell| !cell.is_empty() && *cell != "--").map(str::to_owned).collect()
}

fn is_number(cell: &str) -> bool {
    cell.replace(',', ".").parse::<f64>().is_ok()
}

/// Tabs are spaces like any other, unless that makes no sense of the file.
pub(super) fn read(text: &str) -> Result<Draft> {
    read_as(text, false).or_else(|_| read_as(text, true))
}

fn read_as(text: &str, names_hold_spaces: bool) -> Result<Draft> {
    let mut rows = Vec::new();
    for (number, line) in text.lines().enumerate() {
        let line = [" #", "\t#"].iter().fold(line, |line, mark| line.split(mark).next().unwrap_or_default()).trim();
        // NetworkX writes an edge's attributes as a dictionary.
        let line = line.split(" {").next().unwrap_or_default();
        let is_comment =
            line.trim_start_matches('"').starts_with(['#', '%']) || line.starts_with("//") || line.starts_with("sep=");
        ensure!(
            !line.starts_with("%%MatrixMarket"),
            "this is a Matrix Market file; remove its size line and header to use it"
        );
        let found = if is_comment { Vec::new() } else { cells(line, names_hold_spaces) };
        if !found.is_empty() {
            rows.push((number + 1, found));
        }
    }
    let is_matrix = rows.len() > 2
        && rows
            .iter()
            .all(|(_, row)| row.len() == rows.len() && row.iter().all(|cell| matches!(cell.parse(), Ok(0.0 | 1.0))));
    ensure!(!is_matrix, "this is an adjacency matrix; write it as an edge list, with two node names a line");
    let letters = |cell: &str| cell.to_lowercase().replace(|c: char| !c.is_alphabetic(), "");
    let used_later = |name: &String| rows.iter().skip(1).any(|(_, row)| row.iter().take(2).any(|cell| cell == name));
    let has_header = rows.first().is_some_and(|(_, row)| match &row[..] {
        [a, b, ..] if rows.len() > 1 && !used_later(a) && !used_later(b) => {
            // An edge whose ends occur nowhere else would be cut off from the rest, so titles are the better reading.
            let numbered = rows[1..].iter().all(|(_, row)| row.iter().take(2).all(|cell| is_number(cell)));
            TITLES.contains(&[&letters(a), &letters(b)])
                || numbered && !is_number(a) && !is_number(b)
                || ["node", "site", "vertex", "host"].contains(&&*letters(a))
                    && letters(a) == letters(b)
                    && !rows[1..].iter().any(|(_, row)| letters(&row[0]) == letters(a))
        }
        _ => false,
    });
    let mut draft = Draft::default();
    for (line, row) in rows.iter().skip(usize::from(has_header)) {
        match &row[..] {
            [a, b, rest @ ..]
                if has_header && row.len() <= rows[0].1.len()
                    || rest.len() <= 2 && rest.iter().all(|cell| is_number(cell)) =>
            {
                draft.edge(a, b)
            }
            _ => bail!("line {line}: expected two node names and at most a weight, found {}", quoted(&row.join(" "))),
        }
    }
    Ok(draft)
}
