//! What a workbook says beside its cells, and calamine gives only by loading whole sheets.

use super::area::Area;
use crate::data::read::archive::Archive;
use roxmltree::{Document, Node};

const WORKBOOK: &str = "xl/workbook.xml";

/// A range that was formatted as a table.
pub(super) struct ExcelTable {
    pub(super) name: String,
    /// With its header and its totals.
    pub(super) area: Area,
    pub(super) has_header: bool,
    pub(super) totals_rows: usize,
}

struct Relationship {
    id: String,
    kind: String,
    /// The part's whole name.
    target: String,
}

fn element<'a>(document: &'a Document, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    document.descendants().filter(move |node| node.tag_name().name() == name)
}

fn relationships(archive: &mut Archive, part: &str) -> Option<Vec<Relationship>> {
    let (folder, file) = part.rsplit_once('/')?;
    let text = archive.text(&format!("{folder}/_rels/{file}.rels"))?;
    let relationship = |node: Node| {
        let target = node.attribute("Target")?;
        let mut path: Vec<&str> = if target.starts_with('/') { Vec::new() } else { folder.split('/').collect() };
        for step in target.split('/').filter(|step| !step.is_empty()) {
            if step == ".." { _ = path.pop() } else { path.push(step) }
        }
        Some(Relationship {
            id: node.attribute("Id")?.into(),
            kind: node.attribute("Type")?.into(),
            target: path.join("/"),
        })
    };
    Some(element(&Document::parse(&text).ok()?, "Relationship").filter_map(relationship).collect())
}

/// Whether the program that wrote it asks for the formulas to be computed, since it did not do that itself.
pub(super) fn asks_for_calculation(archive: &mut Archive) -> bool {
    let Some(text) = archive.text(WORKBOOK) else { return false };
    let asks = |node: Node| matches!(node.attribute("fullCalcOnLoad"), Some("1" | "true"));
    Document::parse(&text).is_ok_and(|workbook| element(&workbook, "calcPr").any(asks))
}

/// None if the workbook's parts do not lead to the sheet's tables.
pub(super) fn tables(archive: &mut Archive, sheet: &str) -> Option<Vec<ExcelTable>> {
    let text = archive.text(WORKBOOK)?;
    let workbook = Document::parse(&text).ok()?;
    let sheet = element(&workbook, "sheet").find(|node| node.attribute("name") == Some(sheet))?;
    let id = sheet.attributes().find(|attribute| attribute.name() == "id")?.value();
    let part = relationships(archive, WORKBOOK)?.into_iter().find(|relationship| relationship.id == id)?.target;
    let related = relationships(archive, &part)?;
    let table = |relationship: &Relationship| {
        let text = archive.text(&relationship.target)?;
        let document = Document::parse(&text).ok()?;
        let table = document.root_element();
        Some(ExcelTable {
            name: table.attribute("displayName").unwrap_or_default().to_owned(),
            area: Area::parse(table.attribute("ref")?)?,
            has_header: table.attribute("headerRowCount") != Some("0"),
            totals_rows: table.attribute("totalsRowCount").and_then(|count| count.parse().ok()).unwrap_or(0),
        })
    };
    Some(related.iter().filter(|relationship| relationship.kind.ends_with("/table")).filter_map(table).collect())
}
