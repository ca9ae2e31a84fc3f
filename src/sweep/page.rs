//! The page of a sweep.

use super::results::{CellResult, Results};
use crate::base::error::Result;
use crate::report::{Axis, Chart, Measure, Page, Series, entries_by_coordinate, upload_events};
use std::path::{Path, PathBuf};

/// More lines than this on one plot cannot be told apart, so they go on several.
const MOST_LINES: usize = 12;
const MOST_PLOTS: usize = 60;

/// A cell's values for the keys that `wanted` picks.
fn describe(cell: &CellResult, wanted: impl Fn(&str) -> bool) -> String {
    let one = |(key, value): &(String, String)| match key.as_str() {
        "rho2" => format!("ρ² = {value}"),
        _ if value.parse::<f64>().is_ok() || value.parse::<bool>().is_ok() => format!("{key} = {value}"),
        _ => value.trim_start_matches("synthetic:").to_owned(),
    };
    cell.labels.iter().filter(|(key, _)| wanted(key)).map(one).collect::<Vec<_>>().join(", ")
}

/// The cells by their description, in the order they come.
fn grouped<'a>(
    cells: impl IntoIterator<Item = &'a CellResult>,
    by: impl Fn(&str) -> bool,
) -> Vec<(String, Vec<&'a CellResult>)> {
    let mut groups: Vec<(String, Vec<&CellResult>)> = Vec::new();
    for cell in cells {
        let name = describe(cell, &by);
        match groups.iter_mut().find(|group| group.0 == name) {
            Some(group) => group.1.push(cell),
            None => groups.push((name, vec![cell])),
        }
    }
    groups
}

/// A cell's place along a key: the node count for the topology, or the number that its value ends in.
fn position(cell: &CellResult, key: &str) -> Option<f64> {
    if key == "topology" {
        cell.nodes.map(|nodes| nodes as f64)
    } else {
        cell.label(key)?.rsplit(':').next()?.parse().ok()
    }
}

pub(super) fn write(results: &Results, folder: &Path) -> Result<PathBuf> {
    let shown = &results.presentation;
    let mut page = Page::new(&shown.title);
    shown.about.split("\n\n").filter(|text| !text.is_empty()).for_each(|text| page.paragraph(text));
    if results.seeds > 1 {
        page.paragraph(&format!("Lines are means over {} seeds, and bands run from the least to the greatest. In the table, ± is the standard deviation.", results.seeds));
    }
    across(&mut page, results);
    curves(&mut page, results);
    for (number, cell) in (1..).zip(results.cells.iter().filter(|cell| !cell.workers.is_empty()).take(MOST_PLOTS)) {
        if number == 1 {
            page.heading("Workers");
        }
        let name = describe(cell, |_| true);
        let rounds = cell.figures.get("rounds").map_or(1.0, |rounds| rounds.min);
        page.figure(
            &format!("uploads-{number}"),
            Some(upload_events(&format!("Uploads: {name}"), &cell.workers, rounds as u64)),
            "",
        );
        page.figure(
            &format!("entries-{number}"),
            entries_by_coordinate(&format!("Entries: {name}"), &cell.workers),
            "",
        );
    }
    page.heading("Results");
    let mut table = results.table().into_iter();
    page.table(&table.next().unwrap_or_default(), table);
    page.write(folder)
}

/// The final gap against each key that is a number.
fn across(page: &mut Page, results: &Results) {
    let varies = |key: &&str| {
        let places: Option<Vec<f64>> = results.cells.iter().map(|cell| position(cell, key)).collect();
        *key != "seed" && places.is_some_and(|places| places.iter().any(|&place| place != places[0]))
    };
    let asked = results.presentation.across.as_ref();
    let wanted = |key: &&str| {
        asked.is_none_or(|keys| keys.iter().any(|other| other == key || other == "nodes" && *key == "topology"))
    };
    let keys: Vec<&str> =
        results.keys().into_iter().filter(wanted).filter(|key| asked.is_some() || varies(key)).collect();
    if !keys.is_empty() {
        page.heading("At the end");
    }
    for key in keys {
        let name = if key == "topology" { "nodes" } else { key };
        let label = if key == "rho2" { "ρ²" } else { name };
        for (figure, title, y) in
            [("gap", "Final gap", "objective − optimum"), ("bytes_per_upload", "Bytes an upload", "bytes")]
        {
            let line = |(name, cells): (String, Vec<&CellResult>)| {
                let mut found: Vec<_> =
                    cells.iter().filter_map(|cell| Some((position(cell, key)?, cell.figures.get(figure)?))).collect();
                found.sort_by(|a, b| a.0.total_cmp(&b.0));
                let (points, band) = found.iter().map(|(x, y)| ([*x, y.mean], [y.min, y.max])).unzip();
                Series { name, points, band, dashed: false }
            };
            let series: Vec<Series> = grouped(&results.cells, |other| other != key)
                .into_iter()
                .map(line)
                .filter(|line| !line.points.is_empty())
                .collect();
            let positive = series.iter().flat_map(|line| &line.points).all(|point| point[0] > 0.0);
            for (part, series) in series.chunks(MOST_LINES).take(MOST_PLOTS).enumerate() {
                let x = if positive { Axis::log(label) } else { Axis::linear(label) };
                let chart =
                    Chart { title: format!("{title} against {label}"), x, y: Axis::log(y), series: series.to_vec() };
                page.figure(&format!("final-{}-{name}-{}", figure.replace('_', "-"), part + 1), chart.svg(), "");
            }
        }
    }
}

/// The gap on the way, a plot for each panel and measure.
fn curves(page: &mut Page, results: &Results) {
    let shown = &results.presentation;
    let is_panel = |key: &str| {
        key == "data" || shown.panels.as_ref().map_or(key == "rho2", |keys| keys.iter().any(|other| other == key))
    };
    let panels = grouped(&results.cells, is_panel);
    let plots: Vec<(&String, &[&CellResult])> =
        panels.iter().flat_map(|(name, cells)| cells.chunks(MOST_LINES).map(move |cells| (name, cells))).collect();
    let default = [Measure::Rounds, Measure::Messages, Measure::Bytes, Measure::Uploads];
    page.heading("On the way");
    if plots.len() > MOST_PLOTS {
        page.paragraph(&format!("The first {MOST_PLOTS} of {} groups are plotted; the table has all.", plots.len()));
    }
    for &measure in shown.against.as_deref().unwrap_or(&default) {
        for (number, (name, cells)) in (1..).zip(plots.iter().take(MOST_PLOTS)) {
            let line = |cell: &&CellResult| {
                let known =
                    cell.curve.iter().filter_map(|point| Some((*point.costs.get(&measure.to_string())?, point.gap)));
                let (points, band) = known.map(|(x, gap)| ([x, gap.mean], [gap.min, gap.max])).unzip();
                Series { name: describe(cell, |key| !is_panel(key)), points, band, dashed: false }
            };
            let title = if name.is_empty() { format!("Gap against {}", measure.words()) } else { name.to_string() };
            let chart = Chart {
                title,
                x: measure.axis(),
                y: Axis::log("objective − optimum"),
                series: cells.iter().map(line).collect(),
            };
            page.figure(&format!("gap-{measure}-{number}"), chart.svg(), "");
        }
    }
}
