//! A sweep file, expanded into its cells.

use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::text::{line_of, quoted, suggest};
use crate::base::toml_file::parse_toml;
use crate::data::Data;
use crate::report::Measure;
use crate::settings::{Engine, JobFile};
use crate::sim::Measuring;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use toml::{Spanned, Value};

const MOST_RUNS: usize = 1_000_000;
const OWN_KEYS: [&str; 13] = [
    "title",
    "about",
    "seeds",
    "panels",
    "against",
    "across",
    "workers",
    "case",
    "rho2",
    "eval-every",
    "target-gap",
    "latency",
    "bandwidth",
];

/// A sweep file, and what the caller puts in place of its keys.
#[derive(Clone, Debug, Default)]
pub(super) struct Source {
    pub(super) text: String,
    /// Where its relative paths start.
    pub(super) folder: PathBuf,
    pub(super) data: Vec<String>,
    pub(super) seeds: Option<u64>,
    pub(super) engine: Option<Engine>,
}

/// What the report shows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Presentation {
    pub(super) title: String,
    pub(super) about: String,
    /// The keys that get a plot for each of their values.
    pub(super) panels: Option<Vec<String>>,
    /// What the gap is plotted against.
    pub(super) against: Option<Vec<Measure>>,
    /// The keys that the final gap is plotted across.
    pub(super) across: Option<Vec<String>>,
    /// Whether to draw each worker's uploads and entries.
    pub(super) workers: bool,
}

impl Presentation {
    pub(super) fn plain() -> Self {
        Self { title: "Sweep".into(), ..Self::default() }
    }
}

/// One combination of settings.
#[derive(Clone, Debug, Default)]
pub(super) struct Cell {
    /// The value of each key that varies.
    pub(super) labels: Vec<(String, String)>,
    pub(super) job: JobFile,
    pub(super) measuring: Measuring,
    rho2: Option<f64>,
}

pub(super) struct Grid {
    pub(super) presentation: Presentation,
    pub(super) seeds: u64,
    pub(super) cells: Vec<Cell>,
}

/// A key with its values, and the line it is on.
#[derive(Clone)]
struct Entry {
    key: String,
    values: Vec<Value>,
    place: String,
}

type Keys = BTreeMap<Spanned<String>, Value>;

/// In the file's order.
fn entries(text: &str, keys: Keys) -> Result<Vec<Entry>> {
    let mut keys: Vec<_> = keys.into_iter().collect();
    keys.sort_by_key(|(key, _)| key.span().start);
    let entry = |(key, value): (Spanned<String>, Value)| {
        let place = format!("line {}", line_of(text, key.span().start));
        let values = if let Value::Array(values) = value { values } else { vec![value] };
        let key = JobFile::plain_key(key.get_ref());
        ensure!(!values.is_empty() || ["panels", "against", "across"].contains(&&*key), "{place}: the list is empty");
        Ok(Entry { key, values, place })
    };
    keys.into_iter().map(entry).collect()
}

fn typed<T: serde::de::DeserializeOwned>(value: Value, key: &str) -> Result<T> {
    value.try_into().map_err(|error| input!("{key}: {}", error.message().trim()))
}

impl Grid {
    pub(super) fn parse(sweep: &Source) -> Result<Self> {
        #[derive(Deserialize)]
        struct Cases {
            #[serde(default)]
            case: Vec<Keys>,
        }
        let text = &sweep.text;
        let mut shown = Presentation::plain();
        let mut seeds = 1;
        let mut common = Vec::new();
        for entry in entries(text, parse_toml(text)?)? {
            let key = entry.key.as_str();
            let all = Value::Array(entry.values.clone());
            let first = entry.values.first().unwrap_or(&all).clone();
            match key {
                "title" => typed(first, key).map(|title| shown.title = title),
                "about" => typed(first, key).map(|about| shown.about = about),
                "workers" => typed(first, key).map(|workers| shown.workers = workers),
                "seeds" if entry.values.len() > 1 => {
                    Err(input!("seeds is how many to run; list particular ones under `seed`"))
                }
                "seeds" => typed(first, key).map(|count| seeds = count),
                "panels" => typed(all, key).map(|keys| shown.panels = keys),
                "across" => typed(all, key).map(|keys| shown.across = keys),
                "against" => typed(all, key).map(|measures| shown.against = measures),
                "case" => Ok(()),
                _ => {
                    common.push(entry.clone());
                    Ok(())
                }
            }
            .at(&entry.place)?;
        }
        let seeds = sweep.seeds.unwrap_or(seeds);
        ensure!((1..=MOST_RUNS as u64).contains(&seeds), "seeds must be from 1 to {MOST_RUNS}");

        let mut cases = parse_toml::<Cases>(text)?.case;
        let mut cells = Vec::new();
        let named = !cases.is_empty();
        cases.resize_with(cases.len().max(1), Keys::new);
        for (number, case) in (1..).zip(cases) {
            let (name, own): (Vec<_>, Vec<_>) = entries(text, case)?.into_iter().partition(|entry| entry.key == "name");
            let name =
                name.first().map_or_else(|| format!("case {number}"), |entry| label(&entry.key, &entry.values[0]));
            let mut all: Vec<Entry> = common
                .iter()
                .filter(|entry| own.iter().all(|other| other.key != entry.key))
                .chain(&own)
                .cloned()
                .collect();
            if !sweep.data.is_empty() {
                all.retain(|entry| entry.key != "data" && entry.key != "rho2");
                let source = |source: &String| match Data::is_synthetic(source) {
                    true => Ok(source.as_str().into()),
                    false => std::path::absolute(source).at(source).map(|path| path.display().to_string().into()),
                };
                all.insert(
                    0,
                    Entry {
                        key: "data".into(),
                        values: sweep.data.iter().map(source).collect::<Result<_>>()?,
                        place: "--data".into(),
                    },
                );
            }
            let count = all.iter().fold(1f64, |count, entry| count * entry.values.len() as f64) + cells.len() as f64;
            ensure!(
                count * seeds as f64 <= MOST_RUNS as f64,
                "the sweep has {} runs, above the limit of {MOST_RUNS}",
                count * seeds as f64
            );
            let first =
                Cell { labels: named.then(|| ("case".to_owned(), name)).into_iter().collect(), ..Cell::default() };
            cells.extend(expand(first, &all, &sweep.folder)?);
        }
        for settings in
            cells.iter_mut().map(|cell| &mut cell.job.settings).filter(|settings| settings.is_plain_consensus())
        {
            settings.engine = sweep.engine.or(settings.engine);
        }
        let grid = Self { presentation: shown, seeds, cells };
        grid.check_presentation(!sweep.data.is_empty())?;
        Ok(grid)
    }

    fn check_presentation(&self, data_replaced: bool) -> Result<()> {
        let known =
            || self.cells.iter().flat_map(|cell| &cell.labels).map(|(key, _)| key.as_str()).chain(["data", "nodes"]);
        for key in self.presentation.panels.iter().chain(&self.presentation.across).flatten() {
            ensure!(
                data_replaced || known().any(|known| known == key),
                "{} is not a key that varies; {}",
                quoted(key),
                suggest(key, known())
            );
        }
        Ok(())
    }
}

/// How a value is shown. A path is shown by its last part.
fn label(key: &str, value: &Value) -> String {
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let is_path = key == "data" && !Data::is_synthetic(&text) || key == "topology";
    Path::new(&text).file_name().filter(|_| is_path).map_or(text.clone(), |name| name.to_string_lossy().into_owned())
}

fn expand(first: Cell, entries: &[Entry], folder: &Path) -> Result<Vec<Cell>> {
    let mut cells = vec![first];
    for Entry { key, values, place } in entries {
        let mut labels: Vec<String> = values.iter().map(|value| label(key, value)).collect();
        if labels.iter().enumerate().any(|(place, label)| labels[..place].contains(label)) {
            labels = values.iter().map(|value| label("", value)).collect();
        }
        let with = |cell: &Cell, (value, label): (&Value, &String)| {
            let mut cell = cell.clone();
            cell.set(key, value, folder).at(place)?;
            cell.labels.extend((values.len() > 1).then(|| (key.clone(), label.clone())));
            Ok(cell)
        };
        cells = cells
            .iter()
            .flat_map(|cell| values.iter().zip(&labels).map(move |value| with(cell, value)))
            .collect::<Result<_>>()?;
    }
    for cell in &mut cells {
        cell.measuring.check()?;
        ensure!(cell.job.topology.is_some(), "a sweep needs a `topology`");
        match (&mut cell.job.data, cell.rho2) {
            (None, _) => bail!("a sweep needs `data`"),
            (Some(data), Some(rho2)) if Data::is_synthetic(data) => *data += &format!(",rho2={rho2}"),
            (Some(data), Some(_)) => bail!("rho2 can be chosen for synthetic data only, not for {data}"),
            _ => {}
        }
    }
    Ok(cells)
}

impl Cell {
    fn set(&mut self, key: &str, value: &Value, folder: &Path) -> Result<()> {
        match key {
            "rho2" => self.rho2 = typed(value.clone(), key)?,
            "eval-every" => self.measuring.eval_every = typed(value.clone(), key)?,
            "target-gap" => self.measuring.target_gap = typed(value.clone(), key)?,
            "latency" => self.measuring.latency = typed(value.clone(), key)?,
            "bandwidth" => self.measuring.bandwidth = typed(value.clone(), key)?,
            _ if OWN_KEYS.contains(&key) => bail!("{} belongs at the top of the file, not in a case", quoted(key)),
            _ => self.job.set(key, value, folder, &OWN_KEYS)?,
        }
        Ok(())
    }

    pub(super) fn name(&self) -> String {
        self.labels.iter().map(|(key, value)| format!("{key} = {value}")).collect::<Vec<_>>().join(", ")
    }
}
