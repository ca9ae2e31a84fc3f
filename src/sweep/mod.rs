//! Grids of simulations, and the papers' experiments as such grids.

mod catalogue;
mod grid;
mod page;
mod part;
mod record;
mod results;
mod runner;

pub use catalogue::Experiment;
pub use part::{PartSummary, SweepPart};
pub(crate) use record::Record;
pub(crate) use results::CellRuns;

use crate::base::error::{At, Result, ensure};
use crate::base::files;
use crate::base::watch::Watch;
use crate::report::study;
use crate::settings::Engine;
use grid::{Grid, Presentation, Source};
use std::path::{Path, PathBuf};

/// A grid of simulations, from a TOML file in which any setting may be a list. `docs/experiments.md` has the keys.
#[derive(Clone, Debug)]
pub struct Sweep {
    source: Source,
}

/// What [`Sweep::run`] did. Its `Display` is the table of results.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct SweepSummary {
    /// Combinations of settings.
    pub cells: usize,
    /// Simulations: one for each cell and seed.
    pub runs: usize,
    /// Those that an earlier call had finished.
    pub resumed: usize,
    /// Those that diverged, which the means leave out.
    pub diverged: usize,
    /// The CSV of means and spread.
    pub results: PathBuf,
    /// The page of plots.
    pub report: PathBuf,
    #[serde(skip)]
    table: Vec<Vec<String>>,
}

impl Sweep {
    /// Reads a sweep file. Relative paths in it start from its own folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let sweep = Self::of(files::read_text(path)?, path.parent().unwrap_or(Path::new("")));
        Grid::parse(&sweep.source).at(path.display())?;
        Ok(sweep)
    }

    fn of(text: String, folder: &Path) -> Self {
        Self { source: Source { text, folder: folder.to_owned(), ..Source::default() } }
    }

    /// Runs on these data sets in place of the file's own, and of its `rho2`.
    #[must_use]
    pub fn data(self, sources: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { source: Source { data: sources.into_iter().map(Into::into).collect(), ..self.source } }
    }

    /// Runs this many seeds in place of the file's number.
    #[must_use]
    pub fn seeds(self, seeds: u64) -> Self {
        Self { source: Source { seeds: Some(seeds), ..self.source } }
    }

    /// Runs the cells of plain consensus on this engine.
    #[must_use]
    pub fn engine(self, engine: Engine) -> Self {
        Self { source: Source { engine: Some(engine), ..self.source } }
    }

    /// Runs what `out` does not hold yet, on as many threads as rayon's pool has. Writes `results.csv` and the report.
    pub fn run(&self, out: impl AsRef<Path>, watch: &Watch) -> Result<SweepSummary> {
        let out = out.as_ref();
        let grid = Grid::parse(&self.source)?;
        files::prepare_folder(out)?;
        let (records, resumed) = runner::run(&grid, SweepPart::WHOLE, out, watch)?;
        let mut records = records.into_iter();
        let of_cell = |cell: grid::Cell| CellRuns {
            has_target: cell.measuring.target_gap.is_some(),
            labels: cell.labels,
            records: records.by_ref().take(grid.seeds as usize).collect(),
        };
        let cells: Vec<CellRuns> = grid.cells.into_iter().map(of_cell).collect();
        Ok(SweepSummary { resumed, ..conclude(grid.presentation, &cells, out)? })
    }

    /// Runs one share into `out`, which other processes may be filling with theirs. [`Self::run`] then gathers them.
    pub fn run_part(&self, part: SweepPart, out: impl AsRef<Path>, watch: &Watch) -> Result<PartSummary> {
        let grid = Grid::parse(&self.source)?;
        files::prepare_folder(out.as_ref())?;
        let (records, resumed) = runner::run(&grid, part, out.as_ref(), watch)?;
        Ok(PartSummary { runs: records.len(), resumed })
    }
}

/// Writes `results.csv` and the report of runs that were made elsewhere.
pub(crate) fn gather(cells: &[CellRuns], out: &Path) -> Result<()> {
    conclude(Presentation::plain(), cells, out).map(drop)
}

fn conclude(presentation: Presentation, cells: &[CellRuns], out: &Path) -> Result<SweepSummary> {
    let results = results::Results::new(presentation, cells);
    let csv = out.join("results.csv");
    files::write_csv(&csv, results.tidy())?;
    files::write_json(&out.join(results::FILE), &results)?;
    Ok(SweepSummary {
        cells: cells.len(),
        runs: cells.iter().map(|cell| cell.records.len()).sum(),
        resumed: 0,
        diverged: results.cells.iter().map(|cell| cell.diverged).sum(),
        results: csv,
        report: report(out)?,
        table: results.table(),
    })
}

impl std::fmt::Display for SweepSummary {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let width = |column: usize| self.table.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..self.table[0].len()).map(width).collect();
        for row in &self.table {
            let cells: Vec<String> = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:<width$}")).collect();
            writeln!(f, "{}", cells.join("  ").trim_end())?;
        }
        writeln!(f, "\n{} runs ({} resumed, {} diverged)", self.runs, self.resumed, self.diverged)?;
        writeln!(f, "wrote {} and {}", self.results.display(), self.report.display())
    }
}

/// Writes `report.html` and `plots/*.svg` into the folder of a run, a study or a sweep, and returns the page's path.
pub fn report(folder: impl AsRef<Path>) -> Result<PathBuf> {
    let folder = folder.as_ref();
    if folder.join(results::FILE).exists() {
        return page::write(&results::KIND.read_json(&folder.join(results::FILE))?, folder);
    }
    if folder.join(study::STUDY).exists() {
        return study::rewrite(folder);
    }
    ensure!(
        folder.join("summary.json").exists(),
        "{} holds no results; give the --out folder of a run, a study or a sweep",
        folder.display()
    );
    if crate::report::is_of_peers(folder) {
        return crate::report::rewrite_peers_page(folder);
    }
    crate::report::write_run_page(folder)
}
