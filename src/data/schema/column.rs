//! One column of a model.

/// A feature column.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Column {
    /// One feature. `fill`, the mean, stands in for a missing value.
    Number { name: String, fill: f64 },
    /// One feature a level. `fill` is the place of the commonest.
    Category { name: String, levels: Vec<String>, fill: usize },
}

impl Column {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Number { name, .. } | Self::Category { name, .. } => name,
        }
    }

    /// Empty for numbers.
    pub(crate) fn levels(&self) -> &[String] {
        if let Self::Category { levels, .. } = self { levels } else { &[] }
    }

    pub(crate) fn width(&self) -> usize {
        match self {
            Self::Number { .. } => 1,
            Self::Category { levels, .. } => levels.len(),
        }
    }
}
