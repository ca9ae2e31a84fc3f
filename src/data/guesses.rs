/// What reading a file has to say.
#[derive(Clone, Debug, Default)]
pub(crate) struct Guesses {
    pub(crate) notes: Vec<String>,
    /// Of those that changed a value or lost a row.
    pub(crate) warnings: Vec<String>,
}

impl Guesses {
    /// With the file's name before each.
    pub(super) fn of(self, origin: &str) -> Self {
        let named = |texts: Vec<String>| texts.into_iter().map(|text| format!("{origin}: {text}")).collect();
        Self { notes: named(self.notes), warnings: named(self.warnings) }
    }
}
