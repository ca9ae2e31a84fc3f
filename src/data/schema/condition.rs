//! The rows that `--where` keeps.

use super::framing::Framing;
use crate::base::error::{Result, bail};
use crate::data::formula::{Condition, Inputs};
use crate::data::parsed::ParsedTable;
use crate::data::probes::Probes;
use crate::data::table::Table;

/// What the condition did at one site.
pub(super) struct Selection {
    /// By row of the whole table.
    is_kept: Vec<bool>,
    parts: Probes,
    pub(super) left_out: Table,
    pub(super) warnings: Vec<String>,
}

impl Selection {
    /// Leaves in `table` the rows in which the condition is true. One in which it is unknown is left out, as in R.
    pub(super) fn new(framing: Framing, table: &mut Table, condition: &Condition) -> Result<Self> {
        let names = condition.columns();
        // The copy shares the cells. How their numbers are read is settled later, by the columns that the model uses.
        let ParsedTable { columns, lines, .. } = framing.parse(&mut table.clone(), &names, &[])?;
        let mut inputs = Inputs::new(names.into_iter().zip(columns), &lines, framing.probing);
        let verdicts = inputs.numbers(&condition.0).map_err(|error| error.at("--where"))?;
        if let Some(row) = verdicts.iter().position(|&verdict| verdict.abs() > 0.0 && verdict != 1.0) {
            bail!(
                "--where: line {}: {} is neither true nor false; compare the column with something",
                lines[row],
                verdicts[row]
            );
        }
        let is_kept: Vec<bool> = verdicts.into_iter().map(|verdict| verdict == 1.0).collect();
        let mut of_row = is_kept.iter();
        let rows = table.rows.extract_if(.., |_| of_row.next() == Some(&false)).collect();
        Ok(Self {
            is_kept,
            parts: inputs.findings.probes,
            left_out: Table { rows, ..table.clone() },
            warnings: inputs.findings.warnings,
        })
    }

    /// For the guards: how many rows each part of the condition marks, of all and of the complete ones.
    ///
    /// A row that is left out is complete if it has the columns that are `used`.
    pub(super) fn probes(mut self, framing: Framing, used: &[String], kept: &ParsedTable) -> Result<Vec<f64>> {
        let left_out = framing.parse(&mut self.left_out, used, &[])?;
        let completeness =
            |table: &ParsedTable| (0..table.lines.len()).map(|row| table.is_complete(row)).collect::<Vec<_>>();
        let [mut of_kept, mut of_left_out] = [kept, &left_out].map(|table| completeness(table).into_iter());
        let complete_left_out = of_left_out.as_slice().iter().filter(|&&is_complete| is_complete).count();
        let next = |&is_kept: &bool| if is_kept { of_kept.next() } else { of_left_out.next() };
        let is_complete: Vec<bool> = self.is_kept.iter().filter_map(next).collect();
        Ok([self.parts.counts(&|_| true), self.parts.counts(&|row| is_complete[row]), vec![complete_left_out as f64]]
            .concat())
    }
}
