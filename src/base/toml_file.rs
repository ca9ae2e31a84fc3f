//! Parsing TOML, with errors that a person can act on.

use super::error::{Result, input};
use super::text::{line_of, quoted, suggest};
use serde::de;

/// Parses TOML. An error gives the line, and for an unknown key the nearest valid one.
pub(crate) fn parse_toml<T: de::DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let place = error.span().map(|span| format!("line {}: ", line_of(text, span.start)));
        input!("{}{}", place.unwrap_or_default(), explain_toml(&error))
    })
}

fn explain_toml(error: &toml::de::Error) -> String {
    match error.message().strip_prefix("unknown field ") {
        Some(rest) => {
            let mut names = rest.split('`').skip(1).step_by(2);
            let key = names.next().unwrap_or_default();
            format!("unknown key {}; {}", quoted(key), suggest(key, names))
        }
        None => error.message().trim().to_owned(),
    }
}
