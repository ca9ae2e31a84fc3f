//! Arithmetic and comparisons on a row's cells: what stands inside `I()`, and `--where`.

use super::syntax::{self, Argument, Link, Node, Operator, Syntax};
use crate::base::error::{Error, Result};
use crate::base::text::quoted;
use crate::data::cell::folded;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Function {
    Negative,
    Not,
    Log,
    Sqrt,
    Exp,
    IsMissing,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Constant {
    Number(f64),
    Text(String),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Expression {
    pub(super) kind: Kind,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind {
    Constant(Constant),
    Column(String),
    Function(Function, Box<Expression>),
    Chain(Box<Expression>, Vec<(Operator, Expression)>),
    Among(Box<Expression>, Vec<Constant>),
}

const FUNCTIONS: &str = "I, log, sqrt, exp and is.na";

/// Gives syntax its meaning, and names the place of what has none.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub(super) text: &'a str,
}

impl Reader<'_> {
    pub(super) fn refuse(self, syntax: &Syntax, what: impl std::fmt::Display) -> Error {
        syntax.place.error(self.text, what)
    }

    pub(super) fn expression(self, syntax: &Syntax) -> Result<Expression> {
        let inner = |syntax: &Syntax| self.expression(syntax).map(Box::new);
        let kind = match &syntax.node {
            Node::Number(_) | Node::Truth(_) | Node::Text(_) => Kind::Constant(self.constant(syntax)?),
            Node::Name(name) if name == "NA" => {
                return Err(self.refuse(syntax, "test for a missing value with is.na()"));
            }
            Node::Name(name) => Kind::Column(name.clone()),
            Node::Dot => return Err(self.refuse(syntax, "`.` can only stand as a term")),
            Node::Bracketed(within) | Node::Signed(Operator::Plus, within) => return self.expression(within),
            Node::Signed(Operator::Not, within) => Kind::Function(Function::Not, inner(within)?),
            Node::Signed(_, within) => Kind::Function(Function::Negative, inner(within)?),
            Node::Chain(first, links) => match &links[..] {
                [Link { operator: Operator::In, operand, .. }] => Kind::Among(inner(first)?, self.constants(operand)?),
                _ => Kind::Chain(inner(first)?, self.links(links)?),
            },
            Node::Call(name, arguments) => {
                let function = match name.as_str() {
                    "I" => return self.expression(self.only_argument(syntax, arguments)?),
                    "log" => Function::Log,
                    "sqrt" => Function::Sqrt,
                    "exp" => Function::Exp,
                    "is.na" => Function::IsMissing,
                    _ => return Err(self.unknown_function(syntax, name)),
                };
                Kind::Function(function, inner(self.only_argument(syntax, arguments)?)?)
            }
        };
        Ok(Expression { kind })
    }

    fn unknown_function(self, call: &Syntax, name: &str) -> Error {
        let remedy = match name {
            "factor" | "cut" | "ns" | "offset" | "strata" => "it can only stand as a term of a formula".to_owned(),
            "cbind" | "Surv" => "it can only be all of a formula's left side".to_owned(),
            "cluster" => "pass --cluster COLUMN".to_owned(),
            "as.factor" | "C" | "relevel" => "write factor(), and choose a reference with --reference".to_owned(),
            _ => format!("the functions are {FUNCTIONS}, and as terms factor, cut, ns, offset and strata"),
        };
        self.refuse(call, format_args!("the function {} is not known here; {remedy}", quoted(name)))
    }

    fn links(self, links: &[Link]) -> Result<Vec<(Operator, Expression)>> {
        let link = |(count, Link { place, operator, operand }): (usize, &Link)| match operator {
            Operator::Tilde | Operator::Colon | Operator::In => {
                Err(place.error(self.text, format_args!("`{operator}` cannot stand here")))
            }
            _ if count > 0 && compares(*operator) => {
                Err(place.error(self.text, "comparisons cannot be chained; join them with `&`"))
            }
            _ => Ok((*operator, self.expression(operand)?)),
        };
        links.iter().enumerate().map(link).collect()
    }

    pub(super) fn only_argument<'s>(self, call: &Syntax, arguments: &'s [Argument]) -> Result<&'s Syntax> {
        match arguments {
            [Argument { name: None, value }] => Ok(value),
            _ => {
                Err(self
                    .refuse(call, format_args!("{} must have one argument, with no name", quoted(&call.to_string()))))
            }
        }
    }

    fn constant(self, syntax: &Syntax) -> Result<Constant> {
        match &syntax.node {
            Node::Number(number) => Ok(Constant::Number(*number)),
            Node::Truth(truth) => Ok(Constant::Number(f64::from(*truth))),
            Node::Text(text) => Ok(Constant::Text(text.clone())),
            Node::Signed(Operator::Minus, within) if let Node::Number(number) = within.node => {
                Ok(Constant::Number(-number))
            }
            _ => Err(self.refuse(syntax, format_args!("{} is not a stated value", quoted(&syntax.to_string())))),
        }
    }

    /// One value, or `c(…)` of several.
    pub(super) fn constants(self, syntax: &Syntax) -> Result<Vec<Constant>> {
        match &syntax.node {
            Node::Call(name, arguments) if name == "c" => {
                arguments.iter().map(|one| self.constant(&one.value)).collect()
            }
            _ => Ok(vec![self.constant(syntax)?]),
        }
    }
}

pub(super) fn compares(operator: Operator) -> bool {
    use Operator::*;
    matches!(operator, Less | AtMost | Greater | AtLeast | Equal | Unequal)
}

impl Expression {
    pub(super) fn of_column(name: &str) -> Self {
        Self { kind: Kind::Column(name.to_owned()) }
    }

    /// The column's name, if it is nothing more.
    pub(crate) fn as_column(&self) -> Option<&str> {
        if let Kind::Column(name) = &self.kind { Some(name) } else { None }
    }

    /// Whether it gives true or false.
    pub(super) fn is_logical(&self) -> bool {
        match &self.kind {
            Kind::Function(function, _) => matches!(function, Function::Not | Function::IsMissing),
            Kind::Chain(_, links) => compares(links[0].0) || matches!(links[0].0, Operator::And | Operator::Or),
            Kind::Among(..) => true,
            Kind::Constant(_) | Kind::Column(_) => false,
        }
    }

    /// Adds the columns that it reads, unless they are there.
    pub(super) fn add_columns(&self, names: &mut Vec<String>) {
        match &self.kind {
            Kind::Column(name) if !names.iter().any(|known| folded(known) == folded(name)) => names.push(name.clone()),
            Kind::Constant(_) | Kind::Column(_) => {}
            Kind::Function(_, inner) | Kind::Among(inner, _) => inner.add_columns(names),
            Kind::Chain(first, links) => {
                first.add_columns(names);
                links.iter().for_each(|(_, operand)| operand.add_columns(names));
            }
        }
    }

    pub(crate) fn columns(&self) -> Vec<String> {
        let mut names = Vec::new();
        self.add_columns(&mut names);
        names
    }
}

/// What a row must meet to be used.
#[derive(Clone, Debug)]
pub(crate) struct Condition(pub(in crate::data) Expression);

impl Condition {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let read = || {
            let syntax = syntax::parse(text)?;
            let reader = Reader { text };
            let expression = reader.expression(&syntax)?;
            match expression.is_logical() || expression.as_column().is_some() {
                true => Ok(Self(expression)),
                false => {
                    Err(reader.refuse(&syntax, "this is no condition; compare it with something, as in `age >= 18`"))
                }
            }
        };
        read().map_err(|error| error.at("--where"))
    }

    pub(crate) fn columns(&self) -> Vec<String> {
        self.0.columns()
    }
}
