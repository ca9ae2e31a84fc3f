//! Values that are written the same way in a flag and in a file.

use super::error::{Error, Result, ensure, input};
use super::text::quoted;
use serde::de;
use std::{fmt, str::FromStr};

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
    ($(#[$meta:meta])* $type:ident { $($(#[doc = $doc:literal])* $variant:ident = $name:literal $(| $alias:literal)?,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
        #[non_exhaustive]
        #[allow(unreachable_pub, reason = "a few of these enums stay inside the crate")]
        pub enum $type { $($(#[doc = $doc])* #[value(name = $name $(, alias = $alias)?)] $variant,)* }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str(match self { $(Self::$variant => $name,)* })
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::Error;
            fn from_str(text: &str) -> $crate::Result<Self> {
                use $crate::base::text::{quoted, suggest};
                match text.trim().to_lowercase().replace('_', "-").as_str() {
                    $($name $(| $alias)? => Ok(Self::$variant),)*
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
