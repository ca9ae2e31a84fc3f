//! Values that are written the same way in a flag and in a file, and help with mistyped ones.

use super::error::{Error, Result, ensure, input};
use serde::de;
use std::{cmp::Ordering, fmt, str::FromStr};

/// "did you mean `x`?" if a choice is near `word`, and otherwise the list of choices.
pub(crate) fn suggest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    let choices: Vec<&str> = choices.into_iter().collect();
    let word = word.to_lowercase();
    let likeness = |choice: &str| {
        let choice = choice.to_lowercase();
        let edits = strsim::damerau_levenshtein(&word, &choice) as f64;
        strsim::jaro_winkler(&word, &choice) + f64::from(edits <= 1.0 && word.len() > 1)
    };
    match choices.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(best) if likeness(best) > 0.75 => format!("did you mean `{best}`?"),
        _ => format!("expected one of {}", listed(&choices, 60)),
    }
}

/// Up to `most` items joined by commas, and how many more there are.
pub(crate) fn listed(items: impl IntoIterator<Item = impl fmt::Display>, most: usize) -> String {
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(most).map(|item| item.to_string()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A piece of the user's text for an error message: short, and with no control characters.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(60).is_some() { "…" } else { "" })
}

/// Text that stays text inside HTML or XML, in an element or a quoted attribute.
pub(crate) fn markup_text(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

/// Splits `kind:arguments`, with the kind in lower case.
pub(crate) fn kind_and_arguments(text: &str) -> (String, &str) {
    let (kind, arguments) = text.split_once(':').unwrap_or((text, ""));
    (kind.trim().to_lowercase().replace('_', "-"), arguments.trim())
}

/// A finite number that satisfies `allowed`, which `wanted` puts in words.
pub(crate) fn number(text: &str, wanted: &str, allowed: impl Fn(f64) -> bool) -> Result<f64> {
    let value = text.trim().parse().ok().filter(|&value: &f64| value.is_finite() && allowed(value));
    value.ok_or_else(|| input!("{} is not {wanted}", quoted(text)))
}

pub(crate) fn positive(text: &str) -> Result<f64> {
    number(text, "a number above 0", |value| value > 0.0)
}

pub(crate) fn probability(text: &str) -> Result<f64> {
    number(text, "a probability above 0 and at most 1", |value| value > 0.0 && value <= 1.0)
}

/// A whole number from 1 to `most`.
pub(crate) fn count(text: &str, most: usize) -> Result<usize> {
    let value = number(text, "a whole number of at least 1", |value| value >= 1.0 && value.fract() == 0.0)?;
    ensure!(value <= most as f64, "{} is above the limit of {most}", quoted(text));
    Ok(value as usize)
}

/// Orders names as people do: `node2` before `node10`.
pub(crate) fn natural_order(a: &str, b: &str) -> Ordering {
    fn pieces(name: &str) -> impl Iterator<Item = (bool, usize, &[u8])> {
        name.as_bytes().chunk_by(|x, y| x.is_ascii_digit() == y.is_ascii_digit()).map(|piece| {
            let digits = piece[0].is_ascii_digit();
            let zeros = piece.iter().take_while(|&&byte| byte == b'0').count();
            (!digits, if digits { piece.len() - zeros } else { 0 }, &piece[zeros..])
        })
    }
    pieces(a).cmp(pieces(b)).then_with(|| a.cmp(b))
}

/// Reads a value from its text. In a file a number or a boolean stands for its own spelling.
pub(crate) fn deserialize<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: FromStr<Err = Error>,
    D: de::Deserializer<'de>,
{
    struct Text;
    impl de::Visitor<'_> for Text {
        type Value = String;
        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a string or a number")
        }
        fn visit_str<E>(self, value: &str) -> Result<String, E> {
            Ok(value.to_owned())
        }
        fn visit_bool<E>(self, value: bool) -> Result<String, E> {
            Ok(value.to_string())
        }
        fn visit_i64<E>(self, value: i64) -> Result<String, E> {
            Ok(value.to_string())
        }
        fn visit_u64<E>(self, value: u64) -> Result<String, E> {
            Ok(value.to_string())
        }
        fn visit_f64<E>(self, value: f64) -> Result<String, E> {
            Ok(value.to_string())
        }
    }
    let text = match deserializer.is_human_readable() {
        true => deserializer.deserialize_any(Text)?,
        false => deserializer.deserialize_str(Text)?,
    };
    text.parse().map_err(de::Error::custom)
}

/// Implements serde for a type through its `Display` and `FromStr`.
macro_rules! spelled {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }
        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $crate::base::spelling::deserialize(deserializer)
            }
        }
    };
}

/// Declares a public enum of plain names, for flags and files alike.
macro_rules! named {
    ($(#[$meta:meta])* $type:ident { $($(#[doc = $doc:literal])* $variant:ident = $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
        #[non_exhaustive]
        #[allow(unreachable_pub, reason = "a few of these enums stay inside the crate")]
        pub enum $type { $($(#[doc = $doc])* #[value(name = $name)] $variant,)* }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str(match self { $(Self::$variant => $name,)* })
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::Error;
            fn from_str(text: &str) -> $crate::Result<Self> {
                use $crate::base::spelling::{quoted, suggest};
                match text.trim().to_lowercase().replace('_', "-").as_str() {
                    $($name => Ok(Self::$variant),)*
                    _ => Err($crate::Error::Input(
                        format!("unknown value {}; {}", quoted(text), suggest(text, [$($name),*])),
                    )),
                }
            }
        }

        $crate::base::spelling::spelled!($type);
    };
}

pub(crate) use {named, spelled};

/// Parses TOML. An error gives the line, and for an unknown key the nearest valid one.
pub(crate) fn parse_toml<T: de::DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let place = error.span().map(|span| format!("line {}: ", line_of(text, span.start)));
        input!("{}{}", place.unwrap_or_default(), explain_toml(&error))
    })
}

pub(crate) fn explain_toml(error: &toml::de::Error) -> String {
    match error.message().strip_prefix("unknown field ") {
        Some(rest) => {
            let mut names = rest.split('`').skip(1).step_by(2);
            let key = names.next().unwrap_or_default();
            format!("unknown key {}; {}", quoted(key), suggest(key, names))
        }
        None => error.message().trim().to_owned(),
    }
}

/// The line, counted from 1, that holds byte `offset`.
pub(crate) fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_sort_as_people_sort_them() {
        let mut names = ["n10", "hub", "10", "n2", "2", "02"];
        names.sort_by(|a, b| natural_order(a, b));
        assert_eq!(names, ["02", "2", "10", "hub", "n2", "n10"]);
    }
}
