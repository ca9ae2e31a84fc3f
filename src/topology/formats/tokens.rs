//! The words, strings and marks that DOT and GML are made of.

use crate::base::error::{Error, Result, input};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    Word(String),
    Text(String),
    Edge { directed: bool },
    Mark(char),
}

/// Which characters of a string need care.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Escapes {
    /// DOT: a backslash guards a quote, another backslash or a line end.
    Backslash,
    /// GML: a string ends at the next quote.
    None,
}

pub(super) struct Tokens {
    /// With their lines, last first.
    stack: Vec<(usize, Token)>,
    line: usize,
}

impl Tokens {
    pub(super) fn new(text: &str, escapes: Escapes) -> Result<Self> {
        let mut stack = Vec::new();
        let mut rest = text;
        let mut line = 1;
        while let Some(first) = rest.chars().next() {
            let unclosed = |what| input!("line {line}: {what} is never closed");
            let (length, token) = match first {
                _ if first.is_whitespace() => (first.len_utf8(), None),
                _ if first == '#' || rest.starts_with("//") => (rest.find('\n').unwrap_or(rest.len()), None),
                _ if rest.starts_with("/*") => (rest[2..].find("*/").ok_or_else(|| unclosed("a comment"))? + 4, None),
                _ if rest.starts_with("--") || rest.starts_with("->") => {
                    (2, Some(Token::Edge { directed: rest.starts_with("->") }))
                }
                '"' => string(rest, escapes).ok_or_else(|| unclosed("a string"))?,
                '<' => markup(rest).ok_or_else(|| unclosed("a <label>"))?,
                _ if first == '-' || in_word(first) => {
                    let ends = |&(at, c): &(usize, char)| {
                        let exponent = "+-".contains(c) && rest[..at].ends_with(['e', 'E']) && !first.is_alphabetic();
                        !in_word(c) && !exponent
                    };
                    let length = rest.char_indices().skip(1).find(ends).map_or(rest.len(), |(at, _)| at);
                    (length, Some(Token::Word(rest[..length].to_owned())))
                }
                _ => (first.len_utf8(), Some(Token::Mark(first))),
            };
            stack.extend(token.map(|token| (line, token)));
            line += rest[..length].matches('\n').count();
            rest = &rest[length..];
        }
        stack.reverse();
        Ok(Self { stack, line: 1 })
    }

    pub(super) fn peek(&self) -> Option<&Token> {
        self.stack.last().map(|(_, token)| token)
    }

    pub(super) fn next(&mut self) -> Option<Token> {
        let (line, token) = self.stack.pop()?;
        self.line = line;
        Some(token)
    }

    /// Takes the next token if it is this mark.
    pub(super) fn mark(&mut self, mark: char) -> bool {
        self.peek() == Some(&Token::Mark(mark)) && self.next().is_some()
    }

    /// Takes the next token if it is this word, in any case.
    pub(super) fn keyword(&mut self, keyword: &str) -> bool {
        matches!(self.peek(), Some(Token::Word(word)) if word.eq_ignore_ascii_case(keyword)) && self.next().is_some()
    }

    /// Takes a word or a string.
    pub(super) fn name(&mut self, wanted: &str) -> Result<String> {
        match self.next() {
            Some(Token::Word(name) | Token::Text(name)) => Ok(name),
            _ => Err(self.expected(wanted)),
        }
    }

    pub(super) fn line(&self) -> usize {
        self.line
    }

    pub(super) fn expected(&self, wanted: &str) -> Error {
        input!("line {}: expected {wanted}", self.line)
    }
}

fn in_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '.' || !c.is_ascii() && !c.is_whitespace()
}

fn string(rest: &str, escapes: Escapes) -> Option<(usize, Option<Token>)> {
    let mut text = String::new();
    let mut chars = rest.char_indices().skip(1);
    loop {
        match chars.next()? {
            (at, '"') => return Some((at + 1, Some(Token::Text(text)))),
            (_, '\\') if escapes == Escapes::Backslash => match chars.next()?.1 {
                '\n' => {}
                guarded @ ('"' | '\\') => text.push(guarded),
                other => text.extend(['\\', other]),
            },
            (_, c) => text.push(c),
        }
    }
}

/// DOT's `<…>` string, in which angle brackets nest.
fn markup(rest: &str) -> Option<(usize, Option<Token>)> {
    let mut depth = 0;
    let end = rest.find(|c| {
        depth += i64::from(c == '<') - i64::from(c == '>');
        depth == 0
    })?;
    Some((end + 1, Some(Token::Text(rest[1..end].to_owned()))))
}
