//! The settings that a message names.
//!
//! A message names a setting by its flag, and holds users' own words only in backquotes or as a path. The text is thus
//! all that an error needs to carry, which it must be: programs match on it, and nodes send it to each other.

/// A message is a sequence of these.
#[derive(Debug, PartialEq)]
pub(crate) enum Piece<'a> {
    Text(&'a str),
    /// A flag without its dashes.
    Setting(&'a str),
}

pub(crate) fn pieces(message: &str) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    let mut text_start = 0;
    let mut is_quoted = false;
    let mut starts_word = true;
    for (place, character) in message.char_indices() {
        if starts_word
            && !is_quoted
            && let Some(name) = flag_at(&message[place..])
        {
            pieces.extend([Piece::Text(&message[text_start..place]), Piece::Setting(name)]);
            text_start = place + "--".len() + name.len();
        }
        // A quotation ends with its line, so that a stray backquote hides no more than that.
        is_quoted = is_quoted != (character == '`') && character != '\n';
        starts_word = character.is_whitespace() || "('".contains(character);
    }
    pieces.push(Piece::Text(&message[text_start..]));
    pieces
}

fn flag_at(text: &str) -> Option<&str> {
    let rest = text.strip_prefix("--")?;
    let is_of_name = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    let (name, after) = rest.split_at(rest.find(|c| !is_of_name(c)).unwrap_or(rest.len()));
    let is_path =
        after.starts_with('/') || after.strip_prefix('.').is_some_and(|end| end.starts_with(char::is_alphanumeric));
    (name.starts_with(|c: char| c.is_ascii_lowercase()) && !is_path).then_some(name)
}

#[cfg(test)]
mod tests {
    use crate::Error;

    #[test]
    fn an_error_lists_its_settings_and_none_of_the_users_words() {
        let text =
            "--seed.csv: /tmp/--l1/a--step: `--rounds` is rare (--min-count); raise --l2, or drop --l2 and --secure.";
        assert_eq!(Error::Input(text.into()).settings(), ["min-count", "l2", "secure"]);
        assert!(Error::Interrupted.settings().is_empty());
    }
}
