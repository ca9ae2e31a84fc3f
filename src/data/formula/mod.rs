//! R's formulas: parsing them, computing their variables from a table's columns, and the terms that make features of those.

mod bins;
mod expression;
mod frame;
mod spline;
mod syntax;
mod terms;
mod values;
mod variables;

pub(crate) use expression::{Condition, Expression};
pub(crate) use frame::{Formula, Frame, SITE};
pub(crate) use terms::Coded;
pub(super) use values::{Inputs, Probing};
pub(crate) use variables::{Form, Response, Variable};

#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(text: &str) {
    use super::parsed::{Entry, ParsedColumn};
    let lines = [2, 3, 4];
    let column =
        ParsedColumn { entries: vec![Entry::Number(0.0), Entry::Number(-2.5), Entry::Missing], ..Default::default() };
    let inputs =
        |names: Vec<String>| Inputs::new(names.into_iter().map(|name| (name, column.clone())), &lines, Probing::Kept);
    if let Ok(condition) = Condition::parse(text) {
        let _ = inputs(condition.columns()).numbers(&condition.0);
    }
    if let Ok(frame) = Formula::parse(text).and_then(|formula| formula.frame(&["a".to_owned(), "b".to_owned()])) {
        let mut inputs = inputs(frame.columns());
        for variable in &frame.variables {
            let _ = inputs.variable(variable);
            if let Form::Spline(spline) = &variable.form
                && let Ok(basis) = spline.basis([-1.0, 1e6])
            {
                basis.at(0.5);
            }
        }
        frame.codings(&vec![true; frame.variables.len()]);
    }
}
