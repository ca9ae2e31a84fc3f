use super::indexed::Indexed;
use super::table::Table;

/// What a file, or a program, gives.
#[derive(Clone, Debug)]
pub(crate) enum Content {
    Indexed(Indexed),
    Table(Table),
}
