//! The part of R's grammar that formulas and conditions are written in. It gives nothing a meaning.

use crate::base::error::{Error, Result, ensure, input};
use crate::base::text::quoted;
use std::fmt;
use winnow::ascii::{digit0, digit1, multispace0};
use winnow::combinator::{alt, delimited, not, opt, preceded, terminated};
use winnow::error::{ContextError, ErrMode};
use winnow::prelude::*;
use winnow::token::{one_of, take_till, take_while};

const MOST_BYTES: usize = 20_000;
/// Of brackets, calls, signs and powers within each other.
const MOST_DEPTH: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operator {
    Tilde,
    Or,
    And,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    Plus,
    Minus,
    Times,
    Over,
    In,
    Colon,
    Power,
    Not,
}

use Operator::*;

/// From the loosest to the tightest, with the longer spellings first. `!` binds between `&` and the comparisons.
const LEVELS: [&[(&str, Operator)]; 8] = [
    &[("~", Tilde)],
    &[("|", Or)],
    &[("&", And)],
    &[("<=", AtMost), (">=", AtLeast), ("==", Equal), ("!=", Unequal), ("<", Less), (">", Greater)],
    &[("+", Plus), ("-", Minus)],
    &[("*", Times), ("/", Over)],
    &[("%in%", In)],
    &[(":", Colon)],
];
const COMPARISONS: usize = 3;

impl fmt::Display for Operator {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let listed = LEVELS.into_iter().flatten().find(|(_, operator)| operator == self);
        f.write_str(listed.map_or(if *self == Power { "^" } else { "!" }, |(spelling, _)| spelling))
    }
}

/// A place in the text, as the bytes from there to its end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Place(usize);

impl Place {
    pub(super) fn error(self, text: &str, what: impl fmt::Display) -> Error {
        input!("at character {}: {what}", 1 + text[..text.len() - self.0].chars().count())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Syntax {
    pub(super) place: Place,
    pub(super) node: Node,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Node {
    Number(f64),
    Truth(bool),
    Text(String),
    Name(String),
    Dot,
    Bracketed(Box<Syntax>),
    Signed(Operator, Box<Syntax>),
    /// Operators of one level, taken from the left. Being a list, a long one makes no deep tree.
    Chain(Box<Syntax>, Vec<Link>),
    Call(String, Vec<Argument>),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Link {
    pub(super) place: Place,
    pub(super) operator: Operator,
    pub(super) operand: Syntax,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Argument {
    pub(super) name: Option<String>,
    pub(super) value: Syntax,
}

pub(super) fn parse(text: &str) -> Result<Syntax> {
    ensure!(text.len() <= MOST_BYTES, "it has {} bytes, above the limit of {MOST_BYTES}", text.len());
    let mut rest = text;
    let parsed = terminated(|rest: &mut &str| level(rest, 0, 0), multispace0).parse_next(&mut rest);
    let rest = rest.trim_start();
    let word: String = rest.chars().take(1).chain(rest.chars().skip(1).take_while(|&c| is_in_name(c))).collect();
    let fault = match parsed {
        Ok(syntax) if rest.is_empty() => return Ok(syntax),
        Err(ErrMode::Cut(_)) => format!("it is nested more than {MOST_DEPTH} deep"),
        _ if rest.is_empty() => "it ends too soon; a bracket may be open, or a term missing".to_owned(),
        _ if rest.starts_with(['&', '|']) => "write `&` for and, and `|` for or".to_owned(),
        _ if rest.starts_with('=') => "`=` cannot stand here; `==` compares".to_owned(),
        _ if rest.starts_with(['`', '"', '\'']) && !rest[1..].contains(&rest[..1]) => {
            "this quote is not closed".to_owned()
        }
        _ => format!("{} cannot stand here; put a name with spaces or signs between backticks", quoted(&word)),
    };
    Err(Place(rest.len()).error(text, fault))
}

// The parsers never go back past an operator or a bracket, so their time is linear and a failure's place is exact.

fn here(rest: &mut &str) -> Place {
    *rest = rest.trim_start();
    Place(rest.len())
}

fn sign<'a>(spelling: &'static str) -> impl Parser<&'a str, &'a str, ErrMode<ContextError>> {
    preceded(multispace0, spelling)
}

fn level(rest: &mut &str, tightness: usize, depth: usize) -> ModalResult<Syntax> {
    let Some(operators) = LEVELS.get(tightness) else { return signed(rest, depth) };
    let place = here(rest);
    if tightness == COMPARISONS && opt('!').parse_next(rest)?.is_some() {
        return Ok(Syntax { place, node: Node::Signed(Not, Box::new(level(rest, tightness, deeper(depth)?)?)) });
    }
    let first = level(rest, tightness + 1, depth)?;
    let mut links = Vec::new();
    loop {
        let place = here(rest);
        let Some(&(spelling, operator)) = operators.iter().find(|(spelling, _)| rest.starts_with(spelling)) else {
            break;
        };
        *rest = &rest[spelling.len()..];
        links.push(Link { place, operator, operand: level(rest, tightness + 1, depth)? });
    }
    Ok(if links.is_empty() { first } else { Syntax { place, node: Node::Chain(Box::new(first), links) } })
}

fn deeper(depth: usize) -> ModalResult<usize> {
    if depth < MOST_DEPTH { Ok(depth + 1) } else { Err(ErrMode::Cut(ContextError::new())) }
}

/// A sign binds less tightly than a power, whose exponent may have one too.
fn signed(rest: &mut &str, depth: usize) -> ModalResult<Syntax> {
    let place = here(rest);
    if let Some(operator) = opt(alt(('-'.value(Minus), '+'.value(Plus)))).parse_next(rest)? {
        return Ok(Syntax { place, node: Node::Signed(operator, Box::new(signed(rest, deeper(depth)?)?)) });
    }
    let base = Syntax { place, node: atom(rest, depth)? };
    let at_power = here(rest);
    if opt('^').parse_next(rest)?.is_none() {
        return Ok(base);
    }
    let link = Link { place: at_power, operator: Power, operand: signed(rest, deeper(depth)?)? };
    Ok(Syntax { place, node: Node::Chain(Box::new(base), vec![link]) })
}

fn atom(rest: &mut &str, depth: usize) -> ModalResult<Node> {
    if opt('(').parse_next(rest)?.is_some() {
        let inner = level(rest, 0, deeper(depth)?)?;
        return sign(")").value(Node::Bracketed(Box::new(inner))).parse_next(rest);
    }
    let constant = alt((
        number.map(Node::Number),
        alt((between('"'), between('\''))).map(Node::Text),
        between('`').map(Node::Name),
    ));
    if let Some(node) = opt(constant).parse_next(rest)? {
        return Ok(node);
    }
    let name = name(rest)?;
    if opt(sign("(")).parse_next(rest)?.is_some() {
        return Ok(Node::Call(name.to_owned(), arguments(rest, deeper(depth)?)?));
    }
    Ok(match name {
        "." => Node::Dot,
        "TRUE" | "FALSE" => Node::Truth(name == "TRUE"),
        "Inf" => Node::Number(f64::INFINITY),
        _ => Node::Name(name.to_owned()),
    })
}

fn arguments(rest: &mut &str, depth: usize) -> ModalResult<Vec<Argument>> {
    let mut arguments = Vec::new();
    while opt(sign(")")).parse_next(rest)?.is_none() {
        if !arguments.is_empty() {
            sign(",").parse_next(rest)?;
        }
        let name = opt(delimited(multispace0, name, (sign("="), not('=')))).parse_next(rest)?;
        arguments.push(Argument { name: name.map(str::to_owned), value: level(rest, 0, depth)? });
    }
    Ok(arguments)
}

fn number(rest: &mut &str) -> ModalResult<f64> {
    let digits = alt(((digit1, opt(('.', digit0))).void(), ('.', digit1).void()));
    let exponent = opt((one_of(['e', 'E']), opt(one_of(['+', '-'])), digit1));
    (digits, exponent).take().parse_to().parse_next(rest)
}

fn between<'a>(quote: char) -> impl Parser<&'a str, String, ErrMode<ContextError>> {
    delimited(quote, take_till(0.., quote), quote).map(str::to_owned)
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '.' || c == '_'
}

fn name<'a>(rest: &mut &'a str) -> ModalResult<&'a str> {
    (one_of(|c: char| c.is_alphabetic() || c == '.' || c == '_'), take_while(0.., is_in_name)).take().parse_next(rest)
}

/// As R prints it, so that a term's name does not depend on how it was spaced.
impl fmt::Display for Syntax {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.node {
            Node::Number(number) => f.write_str(&spelled(*number)),
            Node::Truth(truth) => f.write_str(if *truth { "TRUE" } else { "FALSE" }),
            Node::Text(text) => write!(f, "\"{text}\""),
            Node::Name(word) if name.parse(word).is_ok() => f.write_str(word),
            Node::Name(word) => write!(f, "`{word}`"),
            Node::Dot => f.write_str("."),
            Node::Bracketed(inner) => write!(f, "({inner})"),
            Node::Signed(operator, inner) => write!(f, "{operator}{inner}"),
            Node::Chain(first, links) => {
                write!(f, "{first}")?;
                links.iter().try_for_each(|Link { operator, operand, .. }| match operator {
                    Over | Power | Colon => write!(f, "{operator}{operand}"),
                    _ => write!(f, " {operator} {operand}"),
                })
            }
            Node::Call(function, arguments) => {
                let shown = |Argument { name, value }: &Argument| match name {
                    Some(name) => format!("{name} = {value}"),
                    None => value.to_string(),
                };
                write!(f, "{function}({})", arguments.iter().map(shown).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

pub(super) fn spelled(number: f64) -> String {
    match number.abs() {
        f64::INFINITY => number.to_string().replace("inf", "Inf"),
        size if size != 0.0 && !(1e-9..1e15).contains(&size) => format!("{number:e}"),
        _ => number.to_string(),
    }
}
