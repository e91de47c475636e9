//! Tells titles, headers and rows of data apart, by which of their cells are numbers or dates.

use std::collections::HashSet;

use crate::formats::text::syntax::cell::{Cell, Kind};
use crate::formats::text::values::moment::{Moment, Order, time_of_day};
use crate::formats::text::values::number::{Mark, Number, non_finite};
use crate::formats::text::values::{boolean, is_null_word};

/// How far down a header is looked for.
const MAX_TITLE_ROWS: usize = 50;

/// A record of the sample that is not blank.
pub(super) struct Row<'a> {
    pub start: usize,
    pub end: usize,
    pub cells: Vec<Cell<'a>>,
    pub follows_blank: bool,
}

impl Row<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_blank()).count()
    }

    /// Its width without the empty cells at its end.
    pub fn extent(&self) -> usize {
        let last = self.cells.iter().rposition(|cell| !cell.is_blank());
        last.map_or(0, |at| at + 1)
    }

    pub fn typed(&self) -> usize {
        self.cells.iter().filter(|cell| is_typed(cell)).count()
    }

    pub fn has_quotes(&self) -> bool {
        self.cells.iter().any(|cell| cell.kind == Kind::Quoted)
    }
}

fn is_typed(cell: &Cell) -> bool {
    let text = cell.text.trim();
    let orders = [Order::DayFirst, Order::MonthFirst];
    boolean(text).is_some()
        || ([Mark::Point, Mark::Comma].iter()).any(|&mark| Number::read(text, mark).is_some())
        || orders
            .iter()
            .any(|&order| Moment::read(text, order).is_some())
        || time_of_day(text, false).is_some()
}

fn is_missing(cell: &Cell) -> bool {
    let text = cell.text.trim();
    cell.kind == Kind::Null || is_null_word(text) || non_finite(text).is_some()
}

/// Whether the first of `rows` is a header. `None` if nothing shows it, as when all is text.
pub(super) fn is_header(rows: &[Row]) -> Option<bool> {
    let (first, below) = rows.split_first()?;
    let is_word_above_values = |(at, top): (usize, &Cell)| {
        let cells = below.iter().filter_map(|row| row.cells.get(at));
        let mut values = cells.filter(|cell| !is_missing(cell)).peekable();
        !is_missing(top) && !is_typed(top) && values.peek().is_some() && values.all(is_typed)
    };
    if first.cells.iter().enumerate().any(is_word_above_values) || counts_columns(first, below) {
        return Some(true);
    }
    let is_value_above_values = |(at, top): (usize, &Cell)| {
        let cells = below.iter().filter_map(|row| row.cells.get(at));
        let (typed, words): (Vec<_>, Vec<_>) =
            (cells.filter(|cell| !is_missing(cell))).partition(|cell| is_typed(cell));
        is_typed(top) && typed.len() >= words.len()
    };
    // A name does not come again in its own column, unless the whole header does.
    let is_other_row = |row: &&Row| {
        !(row.cells.iter().map(|it| &it.text)).eq(first.cells.iter().map(|it| &it.text))
    };
    let others = Vec::from_iter(below.iter().filter(is_other_row));
    let recurs = |(at, top): (usize, &Cell)| {
        let cells = others.iter().filter_map(|row| row.cells.get(at));
        !is_missing(top) && cells.filter(|cell| cell.text == top.text).count() > 1
    };
    let mut tops = first.cells.iter().enumerate();
    tops.any(|top| is_value_above_values(top) || recurs(top))
        .then_some(false)
}

/// Whether the numbers in a row name columns, as in `country,2024,2025`: they rise in even steps
/// from a year or from 0, and no row below does the like.
fn counts_columns(first: &Row, below: &[Row]) -> bool {
    let counts = |row: &Row| {
        let typed = row.cells.iter().filter(|cell| is_typed(cell));
        let numbers: Option<Vec<u16>> = typed.map(|cell| cell.text.trim().parse().ok()).collect();
        let numbers = numbers.unwrap_or_default();
        let rises_by = |step| {
            numbers
                .windows(2)
                .all(|it| it[0].checked_add(step) == Some(it[1]))
        };
        match numbers[..] {
            [1800..=2100, _, ..] => [1, 5, 10].into_iter().any(rises_by),
            [0, _, _, ..] => rises_by(1),
            _ => false,
        }
    };
    let begins_alike = |row: &Row| row.cells.first().is_some_and(|it| it.text == "1");
    counts(first) && !below.iter().any(counts) && !below.first().is_some_and(begins_alike)
}

/// How many of `rows` are titles and notes above a table that is `width` wide. Rows are passed
/// over only if a header follows them, so that a short row of data is never taken for a title.
pub(super) fn title_rows(rows: &[Row], width: usize) -> usize {
    let extent = rows.iter().map(Row::extent).filter(|&it| it <= width).max();
    let is_full = |row: &Row| row.cells.len() == width && row.filled() * 2 > extent.unwrap_or(0);
    let is_comment = |row: &Row| row.cells[0].text.starts_with('#');
    let could_head = |at: usize| is_full(&rows[at]) && is_header(&rows[at..]) != Some(false);
    let first_full = rows.iter().take(MAX_TITLE_ROWS).position(is_full);
    let Some(mut at) = first_full else {
        return 0;
    };
    // Notes such as `Exported,today` can be as wide as a narrow table. A blank row ends them.
    let after_blank = (at + 1..rows.len().min(MAX_TITLE_ROWS)).find(|&it| rows[it].follows_blank);
    if let Some(later) = after_blank
        && is_header(&rows[at..later]) != Some(true)
        && is_full(&rows[later])
        && rows[later].typed() == 0
        && is_header(&rows[later..]) == Some(true)
        && rows[..later]
            .iter()
            .all(|row| row.extent() <= 2 && !is_typed(&row.cells[0]))
    {
        at = later;
    }
    let above = &rows[..at];
    let is_marked_off = rows[at].follows_blank
        || is_header(&rows[at..]) == Some(true)
        || above.iter().all(is_comment)
        || (width > 2 && above.iter().all(|row| row.cells.len() == 1));
    if could_head(at) && is_marked_off {
        at
    } else {
        0
    }
}

/// A name for each cell of a header: none is empty, and no two differ only in case.
pub(super) fn names<'a>(header: impl Iterator<Item = &'a str> + Clone) -> Vec<String> {
    let written: HashSet<_> = header.clone().map(|it| it.trim().to_lowercase()).collect();
    let mut taken = HashSet::new();
    let mut names = Vec::new();
    for (at, text) in header.map(str::trim).enumerate() {
        let base = if text.is_empty() {
            format!("column_{}", at + 1)
        } else {
            text.to_owned()
        };
        let (mut name, mut count) = (base.clone(), 1);
        let is_reserved = |name: &str| name != text && written.contains(&name.to_lowercase());
        while is_reserved(&name) || !taken.insert(name.to_lowercase()) {
            // Far repeats jump ahead, or a header of one name would take quadratic time.
            count = if count < 20 {
                count + 1
            } else {
                count.max(at) + 1
            };
            name = format!("{base}_{count}");
        }
        names.push(name);
    }
    names
}
