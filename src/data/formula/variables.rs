//! A formula's response and its variables, and the calls that make them.

use super::bins::Bins;
use super::expression::{Constant, Expression, Kind, Reader};
use super::spline::Spline;
use super::syntax::{Argument, Node, Syntax};
use crate::base::error::Result;
use crate::base::text::{listed, quoted};
use crate::data::cell::{folded, key};
use std::collections::HashSet;

const MOST_KNOTS: usize = 100;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Response {
    Plain(Variable),
    /// `cbind(successes, failures)`
    Counts {
        name: String,
        successes: Expression,
        failures: Expression,
    },
    /// `Surv(stop, event)` or `Surv(start, stop, event)`
    Survival {
        start: Option<Expression>,
        stop: Expression,
        event: Variable,
    },
}

/// Something that has one value in each row, and that terms are products of.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Variable {
    pub(crate) name: String,
    pub(crate) value: Expression,
    pub(crate) form: Form,
    /// False if only `.` brings it in.
    pub(crate) is_named: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Form {
    /// Numbers or categories, as its cells are.
    Plain,
    Logical,
    Factor,
    Cut(Bins),
    Spline(Spline),
}

impl Response {
    /// That of a formula which only lists variables: a label that reads no column and is 0 in every row.
    pub(super) fn none() -> Self {
        let value = Expression { kind: Kind::Constant(Constant::Number(0.0)) };
        Self::Plain(Variable { name: String::new(), value, form: Form::Plain, is_named: true })
    }

    /// The label's.
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Plain(Variable { name, .. })
            | Self::Counts { name, .. }
            | Self::Survival { event: Variable { name, .. }, .. } => name,
        }
    }

    /// The label's come first.
    pub(crate) fn columns(&self) -> Vec<String> {
        let parts = match self {
            Self::Plain(variable) => vec![&variable.value],
            Self::Counts { successes, failures, .. } => vec![successes, failures],
            Self::Survival { start, stop, event } => [&event.value, stop].into_iter().chain(start).collect(),
        };
        let mut names = Vec::new();
        parts.into_iter().for_each(|part| part.add_columns(&mut names));
        names
    }

    pub(crate) fn is_factor(&self) -> bool {
        matches!(self, Self::Plain(Variable { form: Form::Factor, .. }))
    }

    pub(crate) fn is_survival(&self) -> bool {
        matches!(self, Self::Survival { .. })
    }
}

impl Variable {
    /// Columns are matched whatever their letter case.
    pub(super) fn key(&self) -> String {
        folded(&self.name)
    }

    /// Its categories, if the formula alone decides them.
    pub(crate) fn levels(&self) -> Option<Vec<String>> {
        match &self.form {
            Form::Logical => Some(vec!["FALSE".into(), "TRUE".into()]),
            Form::Cut(bins) => Some(bins.names()),
            Form::Plain | Form::Factor | Form::Spline(_) => None,
        }
    }

    /// The column whose own cells it is, so that `--levels` and the like apply to it.
    pub(crate) fn column(&self) -> Option<&str> {
        self.value.as_column().filter(|_| matches!(self.form, Form::Plain | Form::Factor))
    }
}

impl Reader<'_> {
    pub(super) fn response(self, syntax: &Syntax) -> Result<Response> {
        let response = match &syntax.node {
            Node::Call(name, arguments) if name == "cbind" => match self.arguments(syntax, arguments, ["", ""])? {
                [Some(successes), Some(failures)] => Response::Counts {
                    name: syntax.to_string(),
                    successes: self.expression(successes)?,
                    failures: self.expression(failures)?,
                },
                _ => return Err(self.refuse(syntax, "write cbind(successes, failures)")),
            },
            Node::Call(name, arguments) if name == "Surv" => {
                let (start, stop, event) = match self.arguments(syntax, arguments, ["time", "time2", "event"])? {
                    [Some(start), Some(stop), Some(event)] => (Some(self.expression(start)?), stop, event),
                    [Some(stop), Some(event), None] | [Some(stop), None, Some(event)] => (None, stop, event),
                    _ => return Err(self.refuse(syntax, "write Surv(time, event) or Surv(start, stop, event)")),
                };
                Response::Survival { start, stop: self.expression(stop)?, event: self.variable(event)? }
            }
            _ => Response::Plain(self.variable(syntax)?),
        };
        let is_spline = matches!(&response, Response::Plain(label) | Response::Survival { event: label, .. } if matches!(label.form, Form::Spline(_)));
        if is_spline || response.columns().is_empty() {
            return Err(self.refuse(syntax, format_args!("{} cannot be a response", quoted(&syntax.to_string()))));
        }
        Ok(response)
    }

    pub(super) fn variable(self, syntax: &Syntax) -> Result<Variable> {
        let (value, form) = match &syntax.node {
            Node::Call(name, arguments) if name == "factor" => (self.only_argument(syntax, arguments)?, Form::Factor),
            Node::Call(name, arguments) if name == "cut" => self.cut(syntax, arguments)?,
            Node::Call(name, arguments) if name == "ns" => self.spline(syntax, arguments)?,
            _ => (syntax, Form::Plain),
        };
        let value = self.expression(value)?;
        let form = if value.is_logical() && matches!(form, Form::Plain | Form::Factor) { Form::Logical } else { form };
        let name = if let Node::Name(name) = &syntax.node { name.clone() } else { syntax.to_string() };
        Ok(Variable { name, value, form, is_named: true })
    }

    /// Matched to `names` as in R: by name first, and the rest in order.
    fn arguments<'s, const N: usize>(
        self,
        call: &Syntax,
        given: &'s [Argument],
        names: [&str; N],
    ) -> Result<[Option<&'s Syntax>; N]> {
        let mut found = [None; N];
        let (named, unnamed): (Vec<&Argument>, Vec<&Argument>) = given.iter().partition(|one| one.name.is_some());
        for Argument { name, value } in named.into_iter().chain(unnamed) {
            let fits = |&place: &usize| found[place].is_none() && name.as_ref().is_none_or(|name| name == names[place]);
            let Some(place) = (0..N).find(fits) else {
                let what = name.as_ref().map_or_else(|| value.to_string(), Clone::clone);
                let known = listed(names.iter().filter(|name| !name.is_empty()), N);
                let known = if known.is_empty() { format!("{N} arguments") } else { known };
                let function = call.to_string().split('(').next().unwrap_or_default().to_owned();
                return Err(
                    self.refuse(value, format_args!("{function}() does not take {}; it takes {known}", quoted(&what)))
                );
            };
            found[place] = Some(value);
        }
        Ok(found)
    }

    /// Stated numbers, in rising order.
    fn rising(self, syntax: &Syntax) -> Result<Vec<f64>> {
        let number = |constant| if let Constant::Number(number) = constant { Some(number) } else { None };
        let mut numbers: Vec<f64> =
            self.constants(syntax)?.into_iter().map(number).collect::<Option<_>>().unwrap_or_default();
        numbers.sort_by(f64::total_cmp);
        match (1..=MOST_KNOTS).contains(&numbers.len()) && numbers.windows(2).all(|pair| pair[0] < pair[1]) {
            true => Ok(numbers),
            false => {
                Err(self
                    .refuse(syntax, format_args!("this must be up to {MOST_KNOTS} different numbers, as in c(40, 60)")))
            }
        }
    }

    fn flag(self, syntax: Option<&Syntax>, default: bool) -> Result<bool> {
        syntax.map_or(Ok(default), |syntax| match &syntax.node {
            Node::Truth(truth) => Ok(*truth),
            Node::Name(letter) if letter == "T" || letter == "F" => Ok(letter == "T"),
            _ => Err(self.refuse(syntax, "this must be TRUE or FALSE")),
        })
    }

    fn cut<'s>(self, call: &Syntax, arguments: &'s [Argument]) -> Result<(&'s Syntax, Form)> {
        let [value, breaks, labels, include_lowest, right] =
            self.arguments(call, arguments, ["x", "breaks", "labels", "include.lowest", "right"])?;
        let breaks = breaks.map(|breaks| self.rising(breaks)).transpose()?.unwrap_or_default();
        let Some(value) = value.filter(|_| breaks.len() > 1) else {
            return Err(self.refuse(call, "cut() needs stated breaks, as in cut(age, c(0, 40, 60, Inf))"));
        };
        let names = |labels: &Syntax| {
            let name = |constant| match constant {
                Constant::Text(text) => text,
                Constant::Number(number) => number.to_string(),
            };
            let names: Vec<String> = self.constants(labels)?.into_iter().map(name).collect();
            match names.len() + 1 == breaks.len()
                && names.iter().map(|name| key(name)).collect::<HashSet<_>>().len() == names.len()
            {
                true => Ok(names),
                false => Err(self.refuse(labels, "there must be a different label for each interval")),
            }
        };
        let labels = labels.map(names).transpose()?;
        let bins =
            Bins { breaks, right: self.flag(right, true)?, include_lowest: self.flag(include_lowest, false)?, labels };
        Ok((value, Form::Cut(bins)))
    }

    fn spline<'s>(self, call: &Syntax, arguments: &'s [Argument]) -> Result<(&'s Syntax, Form)> {
        let [Some(value), None, Some(knots), boundary] =
            self.arguments(call, arguments, ["x", "df", "knots", "Boundary.knots"])?
        else {
            return Err(self.refuse(
                call,
                "ns() needs stated knots and no `df`, as in ns(age, knots = c(40, 60), Boundary.knots = c(20, 80))",
            ));
        };
        let ends = |ends: &Syntax| {
            <[f64; 2]>::try_from(self.rising(ends)?).map_err(|_| self.refuse(ends, "there must be two boundary knots"))
        };
        let spline = Spline { knots: self.rising(knots)?, boundary: boundary.map(ends).transpose()? };
        if let Some(boundary) = spline.boundary {
            spline.basis(boundary).map_err(|error| self.refuse(call, format_args!("ns(): {error}")))?;
        }
        Ok((value, Form::Spline(spline)))
    }
}
