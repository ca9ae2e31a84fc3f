//! LIBLINEAR's model file.

use super::Model;
use crate::base::error::{Result, bail, ensure};
use crate::base::files::{self, Access};
use crate::base::text::{listed, quoted};
use crate::data::{Column, Input, Target};
use crate::objective::Link;
use std::path::Path;

impl Model {
    /// Writes the model for `liblinear-predict`. Returns notes on what its input must look like.
    pub fn export_liblinear(&self, path: impl AsRef<Path>) -> Result<Vec<String>> {
        let reader = self.reader()?;
        let mut notes = Vec::new();
        let description = reader.loss.description();
        let (Some(classifier), false) = (description.liblinear_solver, reader.schema.input.has_offset()) else {
            bail!("LIBLINEAR's format has no poisson loss and no offsets");
        };
        let has_bias = self.intercepts().iter().any(|&intercept| intercept != 0.0);
        if reader.unit_rows {
            ensure!(
                !has_bias && reader.schema.target != Target::Number,
                "this model scales rows to norm 1, which LIBLINEAR's format cannot say; train with another --scale"
            );
            notes.push("the model scales rows to norm 1: LIBLINEAR gives its labels on raw rows, and its probabilities only on scaled ones".into());
        }
        match &reader.schema.input {
            Input::Libsvm { index_base: 0, .. } => notes.push("LIBLINEAR counts indices from 1; add 1 to those of the files you give it".into()),
            Input::Libsvm { .. } => {}
            Input::Table { columns, .. } => notes.push(format!(
                "LIBLINEAR reads LIBSVM files; its features are, in order, {}, with one for each level of a category as model.json lists them",
                listed(columns.iter().map(Column::name).map(quoted), 8)
            )),
        }
        let solver = if reader.schema.target == Target::Number { "L2R_L2LOSS_SVR" } else { classifier };
        if description.link == Link::Softmax {
            notes.push("LIBLINEAR has no softmax: it gives the same labels, and other probabilities".into());
        }
        let mut classes = self.classes();
        let two = classes.len() == 2;
        if two {
            classes.reverse();
        }
        let labels =
            classes.iter().map(|class| class.parse().ok()).collect::<Option<Vec<i32>>>().unwrap_or_else(|| {
                let numbers: Vec<i32> = if two { vec![1, -1] } else { (1..).take(classes.len()).collect() };
                let pairs =
                    numbers.iter().zip(&classes).map(|(number, class)| format!("{number} is {}", quoted(class)));
                notes.push(format!("LIBLINEAR's labels are whole numbers: {}", listed(pairs, 1000)));
                numbers
            });
        let weights = &self.weights;
        let Some(features) = weights.first().map(Vec::len) else { bail!("the model has no weights") };
        files::write_with(path.as_ref(), Access::Shared, |out| {
            writeln!(out, "solver_type {solver}\nnr_class {}", labels.len().max(2))?;
            if !labels.is_empty() {
                writeln!(out, "label {}", labels.iter().map(i32::to_string).collect::<Vec<_>>().join(" "))?;
            }
            writeln!(out, "nr_feature {features}\nbias {}\nw", if has_bias { 1 } else { -1 })?;
            for feature in 0..features + usize::from(has_bias) {
                for (weights, intercept) in weights.iter().zip(self.intercepts()) {
                    write!(out, "{:e} ", weights.get(feature).unwrap_or(intercept))?;
                }
                writeln!(out)?;
            }
            Ok(())
        })?;
        Ok(notes)
    }
}
