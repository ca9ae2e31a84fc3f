use crate::kernel::prefetch;

/// All records of a text file, which may differ in length. Their cells are trimmed, and have decimal points.
#[derive(Debug, Default, serde::Serialize)]
pub(crate) struct Records {
    /// Each cell, and one byte after it.
    text: String,
    cell_ends: Vec<usize>,
    record_ends: Vec<usize>,
    #[serde(skip)]
    lines: Vec<usize>,
    /// The lines that hold nothing, which are no records.
    #[serde(skip)]
    pub(crate) empty_lines: Vec<EmptyLine>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct EmptyLine {
    pub(crate) line: usize,
    /// It has delimiters or quotes, and so is a row of empty cells whatever the table's width.
    pub(crate) has_cells: bool,
}

impl Records {
    /// Of a text whose every line is a record, and whose cells end at these places and need no trimming.
    pub(crate) fn of_lines(text: String, cell_ends: Vec<usize>, record_ends: Vec<usize>) -> Self {
        Self { text, cell_ends, lines: (1..=record_ends.len()).collect(), record_ends, empty_lines: Vec::new() }
    }

    pub(crate) fn push<S: AsRef<str>>(&mut self, line: usize, cells: impl IntoIterator<Item = S>) {
        for cell in cells {
            self.text.push_str(cell.as_ref());
            self.cell_ends.push(self.text.len());
            self.text.push('\n');
        }
        self.record_ends.push(self.cell_ends.len());
        self.lines.push(line);
    }

    pub(crate) fn append(&mut self, other: &Self) {
        let cells = self.cell_ends.len();
        self.record_ends.extend(other.record_ends.iter().map(|end| cells + end));
        self.cell_ends.extend(other.cell_ends.iter().map(|end| self.text.len() + end));
        self.text.push_str(&other.text);
        self.lines.extend_from_slice(&other.lines);
        self.empty_lines.extend_from_slice(&other.empty_lines);
    }

    pub(crate) fn push_empty(&mut self, line: usize, has_cells: bool) {
        self.empty_lines.push(EmptyLine { line, has_cells });
    }

    /// Gives one record an empty first cell.
    pub(crate) fn indent(&mut self, record: usize) {
        let first = Self::span(&self.record_ends, record).start;
        let start = self.start_of(first);
        self.text.insert(start, '\n');
        self.cell_ends[first..].iter_mut().for_each(|end| *end += 1);
        self.cell_ends.insert(first, start);
        self.record_ends[record..].iter_mut().for_each(|end| *end += 1);
    }

    pub(crate) fn len(&self) -> usize {
        self.lines.len()
    }

    pub(crate) fn line(&self, record: usize) -> usize {
        self.lines[record]
    }

    #[inline]
    fn span(ends: &[usize], item: usize) -> std::ops::Range<usize> {
        item.checked_sub(1).map_or(0, |before| ends[before])..ends[item]
    }

    #[inline]
    fn start_of(&self, cell: usize) -> usize {
        cell.checked_sub(1).map_or(0, |before| self.cell_ends[before] + 1)
    }

    #[inline]
    fn text_of(&self, cell: usize) -> &str {
        &self.text[self.start_of(cell)..self.cell_ends[cell]]
    }

    #[inline]
    pub(crate) fn cells(&self, record: usize) -> impl ExactSizeIterator<Item = &str> + DoubleEndedIterator {
        Self::span(&self.record_ends, record).map(|cell| self.text_of(cell))
    }

    /// Asks for one record's text, and for where the cells of a `later` one are. A shard's records lie far apart.
    #[inline]
    pub(crate) fn prefetch(&self, record: usize, later: usize) {
        prefetch(&self.cell_ends[Self::span(&self.record_ends, later)]);
        if let Some(&start) = self.cell_ends.get(Self::span(&self.record_ends, record).start) {
            prefetch(&self.text.as_bytes()[start..self.text.len().min(start + 128)]);
        }
    }

    /// Empty past the end of the record.
    #[inline]
    pub(crate) fn cell(&self, record: usize, column: usize) -> &str {
        let cell = Self::span(&self.record_ends, record).nth(column);
        cell.map_or("", |cell| self.text_of(cell))
    }
}
