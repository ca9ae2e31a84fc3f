use super::cell::folded;
use crate::base::error::{Error, Result};
use crate::base::spelling::spelled;

/// A label, a column's name or position, or several of them separated by commas.
///
/// One that holds a comma stands in double quotes, as in CSV. A list puts them there:
///
/// ```
/// let columns: peeropt::Words = ["age, years", "bmi"].into();
/// assert_eq!(columns.to_string(), r#""age, years",bmi"#);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Words(String);

impl Words {
    /// `a=x,b=y` is two, and `a=x,y` one.
    pub(crate) fn assignments(&self) -> Vec<String> {
        let text = self.to_string();
        match text.split(',').all(|part| part.contains('=')) {
            true => text.split(',').map(str::to_owned).collect(),
            false => vec![text],
        }
    }

    /// All of it, as one word.
    pub(crate) fn whole(&self) -> String {
        match quoted_word(&self.0) {
            Some((word, "")) => word,
            _ => self.0.clone(),
        }
    }

    pub(crate) fn each(&self) -> Vec<String> {
        let mut words = Vec::new();
        let mut rest = self.0.as_str();
        while !rest.is_empty() {
            let (word, after) = quoted_word(rest).unwrap_or_else(|| {
                let (word, after) = rest.split_once(',').unwrap_or((rest, ""));
                (word.trim().to_owned(), after)
            });
            words.push(word);
            rest = after.trim_start();
        }
        words.retain(|word| !word.is_empty());
        words
    }

    /// [`Self::each`], where a comma belongs to a name if that is how one of the `names` is spelled, quoted or not.
    pub(super) fn among(&self, names: &[String]) -> Vec<String> {
        let tight = |name: &str| name.split(',').map(folded).collect::<Vec<_>>().join(",");
        let with_commas: Vec<&String> = names.iter().filter(|name| name.contains(',')).collect();
        let named = |parts: &[String]| with_commas.iter().find(|name| tight(name) == tight(&parts.join(","))).copied();
        let most_parts = with_commas.iter().map(|name| name.split(',').count()).max().unwrap_or(0);
        let words = self.each();
        let mut found = Vec::new();
        let mut rest = &words[..];
        while !rest.is_empty() {
            let longest =
                (1..=rest.len().min(most_parts)).rev().find_map(|parts| Some((parts, named(&rest[..parts])?)));
            match longest {
                Some((_, name)) => found.push(name.clone()),
                None => found.extend(rest[0].split(',').map(|word| word.trim().to_owned())),
            }
            rest = &rest[longest.map_or(1, |(parts, _)| parts)..];
        }
        found
    }
}

/// The word in double quotes that `text` starts with, and what follows its comma.
fn quoted_word(text: &str) -> Option<(String, &str)> {
    let mut word = String::new();
    let mut rest = text.strip_prefix('"')?;
    loop {
        let (part, after) = rest.split_once('"')?;
        word.push_str(part);
        let Some(after) = after.strip_prefix('"') else {
            let after = after.trim_start();
            return if after.is_empty() { Some((word, "")) } else { Some((word, after.strip_prefix(',')?)) };
        };
        word.push('"');
        rest = after;
    }
}

impl<S: AsRef<str>> FromIterator<S> for Words {
    fn from_iter<I: IntoIterator<Item = S>>(words: I) -> Self {
        let spell = |word: S| match word.as_ref().trim() {
            word if word.contains(',') || word.starts_with('"') => format!("\"{}\"", word.replace('"', "\"\"")),
            word => word.to_owned(),
        };
        Self(words.into_iter().map(spell).collect::<Vec<_>>().join(","))
    }
}

impl<const N: usize> From<[&str; N]> for Words {
    fn from(words: [&str; N]) -> Self {
        words.into_iter().collect()
    }
}

impl From<&str> for Words {
    fn from(text: &str) -> Self {
        Self(text.trim().to_owned())
    }
}

impl std::str::FromStr for Words {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        Ok(text.into())
    }
}

impl std::fmt::Display for Words {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

spelled!(Words);
