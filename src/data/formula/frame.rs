//! What a formula says: its response, its variables and its terms.

use super::expression::{Expression, Reader};
use super::syntax::{self, Argument, Link, Node, Operator, Syntax};
use super::terms::{self, Coded, Term, Terms};
use super::variables::{Form, Response, Variable};
use crate::base::error::{Error, Result};
use crate::base::text::quoted;
use std::collections::HashMap;

/// The node's name, unless a column is called so.
pub(crate) const SITE: &str = "site";

/// A formula that has been parsed, and whose `.` has no meaning yet.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Formula {
    pub(crate) text: String,
    pub(crate) response: Response,
    pub(crate) has_intercept: bool,
    pub(crate) has_dot: bool,
    /// Those that it names itself.
    pub(crate) columns: Vec<String>,
    right_side: Syntax,
}

/// A formula whose `.` stands for known columns.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Frame {
    pub(crate) response: Response,
    /// Those of the terms, in the order of their first mention.
    pub(crate) variables: Vec<Variable>,
    terms: Vec<Term>,
    has_intercept: bool,
    has_dot: bool,
    pub(crate) offsets: Vec<Variable>,
    pub(crate) strata: Vec<Expression>,
    /// Those that `-` has taken out of every term. As in R, a row that lacks one is still incomplete.
    pub(crate) removed: Vec<Variable>,
}

impl Frame {
    /// Those that a prediction needs.
    pub(crate) fn predictor_columns(&self) -> Vec<String> {
        let mut names = Vec::new();
        self.variables.iter().chain(&self.offsets).for_each(|variable| variable.value.add_columns(&mut names));
        names
    }

    /// All that it reads.
    pub(crate) fn columns(&self) -> Vec<String> {
        let mut names = self.predictor_columns();
        let response: Vec<Expression> =
            self.response.columns().iter().map(|name| Expression::of_column(name)).collect();
        let others = self.removed.iter().map(|variable| &variable.value).chain(&self.strata).chain(&response);
        others.for_each(|expression| expression.add_columns(&mut names));
        names
    }

    /// Each term's variables. The baseline hazard stands for an intercept.
    pub(crate) fn codings(&self, is_factor: &[bool]) -> Vec<Vec<Coded>> {
        terms::codings(&self.terms, self.has_intercept || self.response.is_survival(), is_factor)
    }
}

impl Formula {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let read = || {
            let reader = Reader { text };
            let whole = syntax::parse(text)?;
            match &whole.node {
                Node::Chain(left_side, links) if let [Link { operator: Operator::Tilde, operand, .. }] = &links[..] => {
                    Ok((reader.response(left_side)?, operand.clone()))
                }
                _ => Err(reader.refuse(&whole, "a formula has one `~`, as in `y ~ age + sex`")),
            }
        };
        let (response, right_side) = read().map_err(|error: Error| error.at("--formula"))?;
        Self::new(text, response, right_side)
    }

    /// One with no response, from its right side.
    pub(crate) fn of_variables(text: &str) -> Result<Self> {
        Self::new(text, Response::none(), syntax::parse(text).map_err(|error| error.at("--formula"))?)
    }

    fn new(text: &str, response: Response, right_side: Syntax) -> Result<Self> {
        let formula = Self {
            text: text.to_owned(),
            response,
            right_side,
            has_intercept: true,
            has_dot: false,
            columns: Vec::new(),
        };
        let frame = formula.frame(&[])?;
        Ok(Self { has_intercept: frame.has_intercept, has_dot: frame.has_dot, columns: frame.columns(), ..formula })
    }

    /// With `.` as these columns.
    pub(crate) fn frame(&self, dot: &[String]) -> Result<Frame> {
        let mut builder = Builder {
            reader: Reader { text: &self.text },
            response: &self.response,
            dot,
            variables: Vec::new(),
            places: HashMap::new(),
            has_intercept: true,
            has_dot: false,
            offsets: Vec::new(),
            strata: Vec::new(),
        };
        let terms = builder.terms(&self.right_side, Context::Added).map_err(|error| error.at("--formula"))?.by_degree();
        let used: Term = terms.iter().flatten().copied().collect();
        let renumbered: HashMap<usize, usize> = used.iter().copied().zip(0..).collect();
        let (mut variables, mut removed) = (Vec::new(), Vec::new());
        for (place, variable) in builder.variables.into_iter().enumerate() {
            if used.contains(&place) { &mut variables } else { &mut removed }.push(variable);
        }
        Ok(Frame {
            response: self.response.clone(),
            variables,
            terms: terms.iter().map(|term| term.iter().map(|variable| renumbered[variable]).collect()).collect(),
            has_intercept: builder.has_intercept && !self.response.is_survival(),
            has_dot: builder.has_dot,
            offsets: builder.offsets,
            strata: builder.strata,
            removed,
        })
    }
}

/// Where a part of the right side stands.
#[derive(Clone, Copy, PartialEq)]
enum Context {
    Added,
    Subtracted,
    Multiplied,
}

impl Context {
    fn after_minus(self) -> Self {
        match self {
            Self::Added => Self::Subtracted,
            Self::Subtracted => Self::Added,
            Self::Multiplied => Self::Multiplied,
        }
    }
}

struct Builder<'a> {
    reader: Reader<'a>,
    response: &'a Response,
    dot: &'a [String],
    variables: Vec<Variable>,
    places: HashMap<String, usize>,
    has_intercept: bool,
    has_dot: bool,
    offsets: Vec<Variable>,
    strata: Vec<Expression>,
}

impl Builder<'_> {
    fn terms(&mut self, syntax: &Syntax, context: Context) -> Result<Terms> {
        let reader = self.reader;
        match &syntax.node {
            Node::Bracketed(inner) | Node::Signed(Operator::Plus, inner) => self.terms(inner, context),
            Node::Signed(Operator::Minus, inner) if context != Context::Multiplied => {
                self.terms(inner, context.after_minus()).map(|_| Terms::default())
            }
            &Node::Number(number @ (0.0 | 1.0)) if context != Context::Multiplied => {
                self.has_intercept = (number == 1.0) == (context == Context::Added);
                Ok(Terms::default())
            }
            Node::Dot => {
                self.has_dot = true;
                let variable = |name: &String| Variable {
                    name: name.clone(),
                    value: Expression::of_column(name),
                    form: Form::Plain,
                    is_named: false,
                };
                Terms::of(self.dot.iter().map(|name| self.number(variable(name))))
            }
            Node::Chain(first, links) => self.chain(first, links, context),
            Node::Call(name, arguments) if name == "offset" || name == "strata" => {
                if context != Context::Added {
                    return Err(reader.refuse(syntax, format_args!("{name}() can only be added to the other terms")));
                }
                if name == "offset" { self.add_offset(syntax, arguments) } else { self.add_strata(syntax, arguments) }?;
                Ok(Terms::default())
            }
            Node::Name(_) | Node::Call(..) => {
                let variable = reader.variable(syntax)?;
                if matches!(self.response, Response::Plain(label) if label.key() == variable.key()) {
                    return Err(reader.refuse(syntax, format_args!("{} is the response", quoted(&variable.name))));
                }
                Terms::of([self.number(variable)])
            }
            _ => Err(reader.refuse(
                syntax,
                format_args!("{} is no term; write arithmetic inside I()", quoted(&syntax.to_string())),
            )),
        }
    }

    fn chain(&mut self, first: &Syntax, links: &[Link], context: Context) -> Result<Terms> {
        let is_known = |link: &&Link| {
            matches!(link.operator, Operator::Plus | Operator::Minus | Operator::Times | Operator::Colon)
        };
        if let Some(Link { place, operator, .. }) = links.iter().find(|link| !is_known(link)) {
            let what =
                format_args!("`{operator}` is not known between terms; write arithmetic and comparisons inside I()");
            return Err(place.error(self.reader.text, what));
        }
        let is_sum = matches!(links[0].operator, Operator::Plus | Operator::Minus);
        let context = if is_sum { context } else { Context::Multiplied };
        let mut terms = self.terms(first, context)?;
        for Link { place, operator, operand } in links {
            let others =
                self.terms(operand, if *operator == Operator::Minus { context.after_minus() } else { context })?;
            let joined = match operator {
                Operator::Plus => terms.with(others),
                Operator::Minus => Ok(terms.without(&others)),
                Operator::Times => terms.crossed(others),
                _ => terms.interacting(&others),
            };
            terms = joined.map_err(|error| place.error(self.reader.text, error))?;
        }
        Ok(terms)
    }

    fn number(&mut self, variable: Variable) -> usize {
        let place = *self.places.entry(variable.key()).or_insert(self.variables.len());
        match self.variables.get_mut(place) {
            Some(known) => known.is_named |= variable.is_named,
            None => self.variables.push(variable),
        }
        place
    }

    fn add_offset(&mut self, call: &Syntax, arguments: &[Argument]) -> Result<()> {
        let value = self.reader.expression(self.reader.only_argument(call, arguments)?)?;
        let offset = Variable { name: call.to_string(), value, form: Form::Plain, is_named: true };
        if self.offsets.iter().all(|known| known.key() != offset.key()) {
            self.offsets.push(offset);
        }
        Ok(())
    }

    fn add_strata(&mut self, call: &Syntax, arguments: &[Argument]) -> Result<()> {
        if !self.response.is_survival() || arguments.is_empty() || arguments.iter().any(|one| one.name.is_some()) {
            return Err(self
                .reader
                .refuse(call, "strata() takes columns, and is for a formula with Surv() on its left"));
        }
        arguments.iter().try_for_each(|one| self.reader.expression(&one.value).map(|value| self.strata.push(value)))
    }
}
