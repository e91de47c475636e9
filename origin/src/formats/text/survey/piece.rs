//! Looks at every cell of one piece of a file. Pieces are looked at in parallel.

use xxhash_rust::xxh3::xxh3_64;

use crate::formats::text::columns::shape::Shape;
use crate::formats::text::columns::tally::Tally;
use crate::formats::text::settings::Settings;
use crate::formats::text::syntax::cell::{Cause, Fault, line_ends};
use crate::formats::text::syntax::csv::records::Records;
use crate::formats::text::syntax::json::keys::Keys;
use crate::formats::text::syntax::rows::{Rows, Syntax};
use crate::formats::text::values::number::{Mark, Number};

const TOTALS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];

#[derive(Default)]
pub(super) struct Piece {
    pub length: u64,
    pub line_ends: u64,
    pub rows: usize,
    pub skipped_rows: u64,
    /// Its own columns, which for JSON differ from piece to piece.
    pub keys: Keys,
    pub columns: Vec<(Shape, Tally)>,
    pub is_ascii: bool,
    /// If its last row looks like totals: where that begins, and the line ends before it.
    pub totals: Option<(u64, u64)>,
    pub hash: Option<u64>,
}

pub(super) fn as_text(bytes: &[u8]) -> Result<&str, Fault> {
    str::from_utf8(bytes)
        .map_err(|error| Fault::fatal(error.valid_up_to(), "").because(Cause::Encoding))
}

impl Piece {
    pub fn survey(
        bytes: &[u8],
        syntax: &Syntax,
        settings: &Settings,
        is_hashed: bool,
    ) -> Result<Self, Fault> {
        let text = as_text(bytes)?;
        let mut piece = Self {
            length: bytes.len() as u64,
            line_ends: line_ends(bytes),
            is_ascii: bytes.is_ascii(),
            hash: is_hashed.then(|| xxh3_64(bytes)),
            ..Self::default()
        };
        let (mut rows, mut last) = (Rows::new(text, 0, syntax, settings.skips_malformed), None);
        let columns = &mut piece.columns;
        while rows.advance()? {
            rows.cells(&mut piece.keys, |column, cell| {
                if column >= columns.len() {
                    columns.resize_with(column + 1, Default::default);
                }
                let (shape, tally) = &mut columns[column];
                shape.add(cell, tally, settings, 0);
                Ok(())
            })?;
            piece.rows += 1;
            last = Some(rows.span().0);
        }
        piece.skipped_rows = rows.skipped;
        let totals = last.filter(|&at| is_totals(text, at, syntax, settings));
        piece.totals = totals.map(|at| (at as u64, line_ends(&bytes[..at])));
        Ok(piece)
    }
}

/// A word such as `Total`, and then only numbers and gaps. A row with no gap may well be data.
fn is_totals(text: &str, at: usize, syntax: &Syntax, settings: &Settings) -> bool {
    let Some(dialect) = syntax.dialect() else {
        return false;
    };
    let mut records = Records::new(text, at, dialect);
    drop(records.record());
    let mut filled = records
        .cells
        .iter()
        .map(|cell| cell.text.trim())
        .filter(|it| !it.is_empty());
    let label = filled.next().unwrap_or_default().trim_end_matches(':');
    let sums = filled.clone().count();
    let is_number = |text| {
        [Mark::Point, Mark::Comma]
            .iter()
            .any(|&it| Number::read(text, it).is_some())
    };
    TOTALS.iter().any(|word| label.eq_ignore_ascii_case(word))
        && sums > 0
        && filled.all(is_number)
        && (sums + 1 < dialect.least_width || settings.skips_totals == Some(true))
}
