//! The values of expressions in a table's rows. As in R, what is missing or undefined stays so, as a NaN.

use super::expression::{Constant, Expression, Function, Kind, compares};
use super::spline::Spline;
use super::syntax::Operator;
use super::variables::{Form, Variable};
use crate::base::error::{Result, bail, input};
use crate::base::text::quoted;
use crate::data::cell::{folded, key, number, truth};
use crate::data::parsed::{AsNumber, Entry, ParsedColumn, Word};
use crate::data::probes::Probes;
use std::cmp::Ordering;
use std::collections::HashMap;

/// Whether each part of an expression is kept for the guards of `--secure`.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::data) enum Probing {
    Kept,
    Dropped,
}

enum Value<'a> {
    Numbers(Vec<f64>),
    Text(&'a str),
    Cells { name: &'a str, column: &'a ParsedColumn },
}

/// The columns that expressions may name.
pub(in crate::data) struct Inputs<'a> {
    columns: HashMap<String, ParsedColumn>,
    pub(in crate::data) findings: Findings<'a>,
}

/// What evaluating has come across.
pub(in crate::data) struct Findings<'a> {
    lines: &'a [usize],
    probing: Probing,
    pub(in crate::data) probes: Probes,
    pub(in crate::data) warnings: Vec<String>,
}

impl<'a> Inputs<'a> {
    pub(in crate::data) fn new(
        columns: impl Iterator<Item = (String, ParsedColumn)>,
        lines: &'a [usize],
        probing: Probing,
    ) -> Self {
        Self {
            columns: columns.map(|(name, column)| (folded(&name), column)).collect(),
            findings: Findings { lines, probing, probes: Probes::default(), warnings: Vec::new() },
        }
    }

    pub(in crate::data) fn numbers(&mut self, expression: &Expression) -> Result<Vec<f64>> {
        let value = self.findings.value(expression, &self.columns)?;
        self.findings.numbers(value)
    }

    /// [`Self::numbers`] that are summed by themselves, though they make no column.
    pub(in crate::data) fn counts(&mut self, expression: &Expression) -> Result<Vec<f64>> {
        let counts = self.numbers(expression)?;
        self.findings.probe_rows(&counts, |count| count != 0.0);
        Ok(counts)
    }

    pub(in crate::data) fn column(&self, name: &str) -> Result<ParsedColumn> {
        cells(&self.columns, name).cloned()
    }

    /// A number for each distinct value.
    pub(in crate::data) fn groups(&mut self, expression: &Expression) -> Result<Vec<f64>> {
        Ok(match self.findings.value(expression, &self.columns)? {
            Value::Cells { column, .. } => column.groups(),
            computed => ParsedColumn::of_labels(&self.findings.numbers(computed)?).groups(),
        })
    }

    pub(in crate::data) fn variable(&mut self, variable: &Variable) -> Result<ParsedColumn> {
        if let Some(name) = variable.column() {
            return self.column(name);
        }
        let numbers = self.numbers(&variable.value)?;
        if let Form::Spline(spline) = &variable.form {
            self.findings.probe_knots(spline, &numbers);
        }
        let words = |names: &[String], word: &dyn Fn(f64) -> Option<usize>| ParsedColumn {
            entries: numbers
                .iter()
                .map(|&x| word(x).filter(|_| !x.is_nan()).map_or(Entry::Missing, |place| Entry::Word(place as u32)))
                .collect(),
            words: names.iter().map(|name| Word::new(name)).collect(),
            ..ParsedColumn::default()
        };
        let mut column = match &variable.form {
            Form::Logical => words(&variable.levels().unwrap_or_default(), &|x| Some(usize::from(x != 0.0))),
            Form::Cut(bins) => words(&bins.names(), &|x| bins.of(x)),
            Form::Plain | Form::Factor | Form::Spline(_) => ParsedColumn::of_labels(&numbers),
        };
        let outside =
            column.entries.iter().zip(&numbers).filter(|(entry, x)| **entry == Entry::Missing && !x.is_nan()).count();
        if outside > 0 {
            self.findings.warnings.push(format!(
                "{outside} row(s) lie outside the breaks of {}, and count as missing",
                quoted(&variable.name)
            ));
        }
        self.count_marks(&variable.value, &mut column);
        Ok(column)
    }

    /// The codes of `--missing` that its columns held count as the computed column's.
    pub(in crate::data) fn count_marks(&self, expression: &Expression, computed: &mut ParsedColumn) {
        for source in expression.columns().iter().filter_map(|name| self.columns.get(&folded(name))) {
            computed.seen.marked.resize(computed.seen.marked.len().max(source.seen.marked.len()), 0);
            computed.seen.marked.iter_mut().zip(&source.seen.marked).for_each(|(sum, count)| *sum += count);
        }
    }
}

fn cells<'c>(columns: &'c HashMap<String, ParsedColumn>, name: &str) -> Result<&'c ParsedColumn> {
    columns.get(&folded(name)).ok_or_else(|| input!("it lacks the column {}", quoted(name)))
}

impl Findings<'_> {
    fn value<'v>(
        &mut self,
        expression: &'v Expression,
        columns: &'v HashMap<String, ParsedColumn>,
    ) -> Result<Value<'v>> {
        let numbers = match &expression.kind {
            Kind::Constant(constant) => return Ok(self.constant(constant)),
            Kind::Column(name) => return Ok(Value::Cells { name, column: cells(columns, name)? }),
            Kind::Function(function, inner) => {
                let inner = self.value(inner, columns)?;
                self.apply(*function, inner)?
            }
            Kind::Among(inner, constants) => {
                let inner = self.value(inner, columns)?;
                let mut found = vec![0.0; self.lines.len()];
                for constant in constants {
                    let equal = self.compare(Operator::Equal, &inner, &self.constant(constant))?;
                    self.probe_rows(&equal, |equal| equal == 1.0);
                    found.iter_mut().zip(equal).for_each(|(found, equal)| *found = equal.max(*found));
                }
                found
            }
            Kind::Chain(first, links) => {
                let mut value = self.value(first, columns)?;
                for (operator, operand) in links {
                    let operand = self.value(operand, columns)?;
                    let numbers = self.join(*operator, value, operand)?;
                    self.probe(&numbers, expression.is_logical());
                    value = Value::Numbers(numbers);
                }
                return Ok(value);
            }
        };
        self.probe(&numbers, expression.is_logical());
        Ok(Value::Numbers(numbers))
    }

    fn constant<'v>(&self, constant: &'v Constant) -> Value<'v> {
        match constant {
            Constant::Number(number) => Value::Numbers(vec![*number; self.lines.len()]),
            Constant::Text(text) => Value::Text(text),
        }
    }

    fn probe(&mut self, numbers: &[f64], is_logical: bool) {
        if self.probing == Probing::Kept {
            if is_logical { &mut self.probes.conditions } else { &mut self.probes.numbers }.push(numbers.to_vec());
        }
    }

    /// Of the rows that pass, though not of those that fail.
    fn probe_rows(&mut self, numbers: &[f64], test: impl Fn(f64) -> bool) {
        if self.probing == Probing::Kept {
            self.probes.numbers.push(numbers.iter().map(|&x| known(x, x, test(x))).collect());
        }
    }

    /// Some combination of a spline's columns is 0 on one side of a knot.
    fn probe_knots(&mut self, spline: &Spline, numbers: &[f64]) {
        for &knot in &spline.knots {
            self.probe(&numbers.iter().map(|&x| known(x, x, x > knot)).collect::<Vec<_>>(), true);
        }
        if let Some([low, high]) = spline.boundary {
            self.probe_rows(numbers, |x| x > low);
            self.probe_rows(numbers, |x| x < high);
        }
    }

    fn probe_factor(&mut self, factor: &[f64]) {
        if self.probing == Probing::Kept {
            let is_switch = factor.iter().all(|&x| x == 0.0 || x == 1.0 || x.is_nan());
            self.probes.switches.push(if is_switch { factor.to_vec() } else { vec![f64::NAN; factor.len()] });
        }
    }

    fn numbers(&self, value: Value) -> Result<Vec<f64>> {
        match value {
            Value::Numbers(numbers) => Ok(numbers),
            Value::Text(text) => {
                bail!("the text {} is not a number; put a column's name between backticks", quoted(text))
            }
            Value::Cells { name, column } => self.cell_numbers(name, column),
        }
    }

    fn cell_numbers(&self, name: &str, column: &ParsedColumn) -> Result<Vec<f64>> {
        let number = |(&entry, line): (&Entry, &usize)| {
            column.number(entry).map(|number| number.unwrap_or(f64::NAN)).map_err(|word| {
                input!(
                    "line {line}: {} is not a number, and column {} is used as one; if it marks a gap, pass --missing",
                    quoted(word),
                    quoted(name)
                )
            })
        };
        column.entries.iter().zip(self.lines).map(number).collect()
    }

    fn apply(&mut self, function: Function, value: Value) -> Result<Vec<f64>> {
        let operation: fn(f64) -> f64 = match (function, &value) {
            (Function::IsMissing, Value::Cells { column, .. }) => {
                return Ok(comparables(column, &comparable_words(column), column.holds_text())
                    .map(|cell| f64::from(cell.is_none()))
                    .collect());
            }
            (Function::IsMissing, _) => |x| f64::from(x.is_nan()),
            (Function::Not, _) => |x| if x.is_nan() { x } else { f64::from(x == 0.0) },
            (Function::Negative, _) => |x| -x,
            (Function::Log, _) => libm::log,
            (Function::Sqrt, _) => f64::sqrt,
            (Function::Exp, _) => libm::exp,
        };
        let arguments = self.numbers(value)?;
        let results: Vec<f64> = arguments.iter().map(|&x| operation(x)).collect();
        self.note_undefined("a logarithm or a root of a negative number", &results, |row| arguments[row].is_nan());
        Ok(results)
    }

    fn note_undefined(&mut self, what: &str, results: &[f64], was_missing: impl Fn(usize) -> bool) {
        let mut undefined = (0..results.len()).filter(|&row| results[row].is_nan() && !was_missing(row));
        if let Some(first) = undefined.next() {
            let (line, count) = (self.lines[first], 1 + undefined.count());
            self.warnings.push(format!("{count} row(s) have {what}, the first in line {line}; it counts as missing"));
        }
    }

    fn join(&mut self, operator: Operator, left: Value, right: Value) -> Result<Vec<f64>> {
        if compares(operator) {
            return self.compare(operator, &left, &right);
        }
        let operation: fn(f64, f64) -> f64 = match operator {
            Operator::Plus => |a, b| a + b,
            Operator::Minus => |a, b| a - b,
            Operator::Times => |a, b| a * b,
            Operator::Over => |a, b| a / b,
            Operator::And => |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { known(a, b, true) },
            Operator::Or => |a, b| if a.abs() > 0.0 || b.abs() > 0.0 { 1.0 } else { known(a, b, false) },
            _ => |a, b| if b == 2.0 { a * a } else { libm::pow(a, b) },
        };
        let (left, right) = (self.numbers(left)?, self.numbers(right)?);
        if operator == Operator::Times {
            self.probe_factor(&left);
            self.probe_factor(&right);
        }
        let results: Vec<f64> = left.iter().zip(&right).map(|(&a, &b)| operation(a, b) + 0.0).collect();
        self.note_undefined(&format!("a `{operator}` with no result"), &results, |row| {
            left[row].is_nan() || right[row].is_nan()
        });
        Ok(results)
    }

    /// Text is compared as categories are matched: whatever its letter case.
    fn compare(&mut self, operator: Operator, left: &Value, right: &Value) -> Result<Vec<f64>> {
        let holds = |order: Option<Ordering>| {
            order.map_or(f64::NAN, |order| {
                f64::from(match operator {
                    Operator::Less => order.is_lt(),
                    Operator::AtMost => order.is_le(),
                    Operator::Greater => order.is_gt(),
                    Operator::AtLeast => order.is_ge(),
                    Operator::Equal => order.is_eq(),
                    _ => order.is_ne(),
                })
            })
        };
        let orders: Vec<Option<Ordering>> = match (left, right) {
            (&Value::Cells { column, .. }, &Value::Text(text)) => self.orders_against(column, text, operator),
            (&Value::Text(text), &Value::Cells { column, .. }) => self
                .orders_against(column, text, operator)
                .into_iter()
                .map(|order| order.map(Ordering::reverse))
                .collect(),
            (Value::Cells { column: a, .. }, Value::Cells { column: b, .. }) => {
                let (words_a, words_b) = (comparable_words(a), comparable_words(b));
                let is_text = a.holds_text() || b.holds_text();
                comparables(a, &words_a, is_text)
                    .zip(comparables(b, &words_b, is_text))
                    .map(|(x, y)| x?.partial_cmp(&y?))
                    .collect()
            }
            _ => {
                let numbers = |value: &Value| match *value {
                    Value::Numbers(ref numbers) => Ok(numbers.clone()),
                    Value::Text(text) => self.numbers(Value::Text(text)),
                    Value::Cells { name, column } => self.cell_numbers(name, column),
                };
                numbers(left)?.iter().zip(numbers(right)?).map(|(a, b)| a.partial_cmp(&b)).collect()
            }
        };
        Ok(orders.into_iter().map(holds).collect())
    }

    fn orders_against(&mut self, column: &ParsedColumn, text: &str, operator: Operator) -> Vec<Option<Ordering>> {
        let words = comparable_words(column);
        let spelling = key(text);
        let wanted = Comparable::of_word(&spelling);
        let is_text = column.holds_text() || matches!(wanted, Comparable::Word(_));
        let orders: Vec<_> = comparables(column, &words, is_text).map(|cell| cell?.partial_cmp(&wanted)).collect();
        // The column of a site's own name has one word.
        let is_varied = column.words.len() != 1 && !orders.is_empty();
        if matches!(operator, Operator::Equal | Operator::Unequal)
            && is_varied
            && !orders.contains(&Some(Ordering::Equal))
        {
            self.warnings.push(format!("no cell here is {}, which an expression asks for", quoted(text)));
        }
        orders
    }
}

fn known(a: f64, b: f64, result: bool) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { result.into() }
}

fn comparable_words(column: &ParsedColumn) -> Vec<String> {
    column.words.iter().map(|word| key(&word.text)).collect()
}

/// Any number comes before any word.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Comparable<'a> {
    Number(f64),
    Word(&'a str),
}

impl<'a> Comparable<'a> {
    fn of_word(word: &'a str) -> Self {
        number(word).or_else(|| truth(word)).map_or(Self::Word(word), Self::Number)
    }
}

/// None for a missing cell. Words such as `.` are that only in a column that is not taken as text.
fn comparables<'a>(
    column: &'a ParsedColumn,
    words: &'a [String],
    is_text: bool,
) -> impl Iterator<Item = Option<Comparable<'a>>> {
    let of_word = |(word, key): (&Word, &'a String)| {
        (is_text || word.as_number != AsNumber::Missing).then(|| Comparable::of_word(key))
    };
    let of_words: Vec<Option<Comparable>> = column.words.iter().zip(words).map(of_word).collect();
    column.entries.iter().map(move |&entry| match entry {
        Entry::Number(number) => Some(Comparable::Number(number)),
        Entry::Word(word) => of_words[word as usize],
        Entry::Missing => None,
    })
}
