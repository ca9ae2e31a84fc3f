//! Text for people: lists, quotations, suggestions and the order of names.

use std::{cmp::Ordering, fmt};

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

/// [`quoted`], where the reader must see all of it.
pub(crate) fn quoted_whole(text: &str) -> String {
    format!("`{}`", text.replace(char::is_control, "\u{fffd}"))
}

/// Text that stays text inside HTML or XML, in an element or a quoted attribute.
pub(crate) fn markup_text(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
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
