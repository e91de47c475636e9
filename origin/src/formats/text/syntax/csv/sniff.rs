//! Finds a CSV file's dialect and header, by reading its start with each likely delimiter.

use std::collections::BTreeMap;

use super::dialect::Dialect;
use super::header::{self, Row};
use super::records::Records;
use crate::formats::text::settings::Settings;
use crate::formats::text::syntax::cell::{Cause, Fault, Kind, line_ends, next_line};

const SAMPLE_ROWS: usize = 200;
/// Of two that fit equally well, the earlier is taken.
const DELIMITERS: [u8; 4] = *b",\t;|";

/// What the start of a file shows.
pub(crate) struct Sniffed {
    pub dialect: Dialect,
    pub names: Vec<String>,
    /// Where the first row of data may begin.
    pub start: usize,
}

/// `text` is the start of a file, or all of it. `None` asks for more.
pub(crate) fn sniff(
    text: &str,
    (mut at, is_whole): (usize, bool),
    settings: &Settings,
    usual_delimiter: u8,
) -> Result<Option<Sniffed>, Fault> {
    let bytes = text.as_bytes();
    let declared = match text[at..next_line(bytes, at)]
        .trim_matches(['"', '\r', '\n'])
        .as_bytes()
    {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter] => Some(*delimiter),
        _ => None,
    };
    let skipped = settings
        .skip_rows
        .unwrap_or(0)
        .max(declared.is_some().into());
    for _ in 0..skipped.min(bytes.len()) {
        at = next_line(bytes, at);
    }
    let candidates = match settings.delimiter.or(declared) {
        Some(delimiter) => vec![delimiter],
        None => [&[usual_delimiter][..], &DELIMITERS].concat(),
    };
    let dialects: Vec<_> = (candidates.into_iter())
        .map(|delimiter| dialect(text, at, delimiter, settings))
        .collect();
    let samples = (dialects.iter()).map(|it| Sample::new(text, (at, is_whole), it, settings));
    let best = samples.reduce(|best, next| if next.score > best.score { next } else { best });
    let Some(mut best) = best else {
        return Ok(None);
    };
    if let Some(fault) = best.first_fault.take() {
        let may_mend = !is_whole && fault.cause == Cause::Quoting && !fault.is_skippable;
        return if may_mend { Ok(None) } else { Err(fault) };
    }
    Ok((is_whole || best.rows.len() > 1).then(|| best.conclude(text, settings)))
}

fn dialect(text: &str, at: usize, delimiter: u8, settings: &Settings) -> Dialect {
    let mut dialect = Dialect {
        delimiter,
        quote: settings
            .quote
            .unwrap_or(Some(b'"'))
            .filter(|&it| it != delimiter),
        escape: settings.escape.flatten(),
        trims: settings.trim,
        null_value: settings.null_value.clone().unwrap_or_else(|| "\\N".into()),
        keeps_blank_rows: settings.keeps_blank_rows,
        ..Dialect::default()
    };
    let (mut records, mut spaced) = (Records::new(text, at, &dialect), Vec::new());
    for _ in 0..SAMPLE_ROWS {
        if !matches!(records.record(), Ok(true)) {
            break;
        }
        // After a space, a quote is not yet seen as one, so what follows it says nothing.
        let later = &records.cells[1..];
        let quote = later.iter().position(|cell| cell.text.starts_with(" \""));
        let cells = later.iter().take(quote.map_or(usize::MAX, |at| at + 1));
        let bare = cells.filter(|cell| cell.kind == Kind::Bare);
        spaced.extend(bare.map(|cell| cell.text.starts_with(' ')));
        if quote.is_some() && spaced.len() > 1 {
            break;
        }
    }
    let is_padded = spaced.len() > 1 && !spaced.contains(&false);
    dialect.is_padded = (is_padded || settings.trim) && delimiter != b' ';
    dialect
}

/// The first rows of a file as one dialect reads them, without titles.
struct Sample<'a> {
    dialect: &'a Dialect,
    rows: Vec<Row<'a>>,
    /// Why not even the first record can be read.
    first_fault: Option<Fault>,
    /// In thousandths: the rows that are as wide as the first, and the cells that are not text.
    score: (usize, usize),
}

impl<'a> Sample<'a> {
    fn new(
        text: &'a str,
        (at, is_whole): (usize, bool),
        dialect: &'a Dialect,
        settings: &Settings,
    ) -> Self {
        let mut records = Records::new(text, at, dialect);
        let (mut rows, mut faults, mut first_fault) = (Vec::new(), 0, None);
        let mut follows_blank = false;
        while rows.len() + faults < SAMPLE_ROWS {
            match records.record() {
                Ok(false) => break,
                Err(fault) if rows.is_empty() => {
                    first_fault = Some(fault);
                    break;
                }
                _ if !is_whole && records.at == text.len() => break,
                Err(_) => faults += 1,
                Ok(true) if records.cells.iter().all(|it| it.is_blank()) => follows_blank = true,
                Ok(true) => rows.push(Row {
                    start: records.start,
                    end: records.at,
                    cells: records.cells.clone(),
                    follows_blank: std::mem::take(&mut follows_blank),
                }),
            }
        }
        if settings.skip_rows.is_none() && settings.header != Some(false) {
            rows.drain(..header::title_rows(&rows, usual_width(&rows)));
        }
        let width = rows.first().map_or(0, |row| row.cells.len());
        let fits = |row: &&Row| row.cells.len() >= rows[0].extent() && row.extent() <= width;
        let share = |part: usize, whole: usize| part * 1000 / whole.max(1);
        let cells = rows.iter().map(|row| row.cells.len()).sum();
        let typed = share(rows.iter().map(Row::typed).sum(), cells);
        let regular = share(rows.iter().filter(fits).count(), rows.len() + faults);
        // Any file is one column by a delimiter that it lacks. That counts only if the column
        // holds values, such as `1,5`, and then it is still the last resort.
        let is_values =
            rows.len() > 1 && rows[1..].iter().all(|row| row.typed() == row.cells.len());
        let score = match width {
            0 | 1 => (usize::from(is_values && regular == 1000), 0),
            _ => (regular + 1, typed),
        };
        Self {
            dialect,
            rows,
            first_fault,
            score,
        }
    }

    fn conclude(self, text: &str, settings: &Settings) -> Sniffed {
        let mut dialect = self.dialect.clone();
        let Some(first) = self.rows.first() else {
            let (names, start) = (Vec::new(), text.len());
            return Sniffed {
                dialect,
                names,
                start,
            };
        };
        let is_header = settings.header.or_else(|| header::is_header(&self.rows));
        dialect.has_header = is_header.unwrap_or(true);
        dialect.header_is_assumed = is_header.is_none();
        dialect.skipped_lines = line_ends(&text.as_bytes()[..first.start]);
        dialect.starts_quoted = first.has_quotes();
        let mut cells = self.rows.iter().flat_map(|row| &row.cells);
        dialect.quotes_all = cells.all(|cell| cell.kind == Kind::Quoted);
        dialect.width = first.cells.len();
        dialect.least_width = if dialect.has_header {
            first.extent()
        } else {
            dialect.width
        };
        let written =
            (first.cells.iter()).map(|it| if dialect.has_header { &*it.text } else { "" });
        Sniffed {
            names: header::names(written),
            start: if dialect.has_header {
                first.end
            } else {
                first.start
            },
            dialect,
        }
    }
}

/// The width that most rows have.
fn usual_width(rows: &[Row]) -> usize {
    let mut counts = BTreeMap::new();
    // Titles can outnumber the rows of a short table, so later rows count for more.
    for (at, row) in rows.iter().enumerate() {
        *counts.entry(row.cells.len()).or_insert(0) += at + 1;
    }
    let commonest = counts.into_iter().max_by_key(|&(_, count)| count);
    commonest.map_or(0, |(width, _)| width)
}
