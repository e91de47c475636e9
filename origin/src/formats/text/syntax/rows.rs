//! Rows of either syntax.

use serde::{Deserialize, Serialize};

use super::cell::{Cell, Fault};
use super::csv::dialect::Dialect;
use super::json::keys::Keys;
use super::{csv, json};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Syntax {
    Csv(Dialect),
    Json { in_array: bool },
}

impl Syntax {
    pub fn dialect(&self) -> Option<&Dialect> {
        match self {
            Self::Csv(dialect) => Some(dialect),
            Self::Json { .. } => None,
        }
    }

    /// Where to cut `bytes`, which begin between rows and are followed by more, so that each part
    /// can be read alone. `None` if they hold no whole row.
    pub fn cut(&self, bytes: &[u8], skips: bool) -> Option<usize> {
        match self {
            Self::Csv(dialect) => csv::cut::last_record_end(bytes, dialect),
            Self::Json { in_array } => json::records::last_record_end(bytes, *in_array, skips),
        }
    }
}

enum Records<'a> {
    Csv(csv::records::Records<'a>),
    Json(json::records::Records<'a>),
}

/// The survey and the decoder both read through this, so they agree on what is a row.
pub(crate) struct Rows<'a> {
    records: Records<'a>,
    skips: bool,
    /// How many malformed rows have been passed over.
    pub skipped: u64,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, at: usize, syntax: &'a Syntax, skips: bool) -> Self {
        let records = match syntax {
            Syntax::Csv(dialect) => Records::Csv(csv::records::Records::new(text, at, dialect)),
            Syntax::Json { in_array } => {
                Records::Json(json::records::Records::new(text, at, *in_array))
            }
        };
        Self {
            records,
            skips,
            skipped: 0,
        }
    }

    /// Moves to the next row, if there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool, Fault> {
        loop {
            let read = match &mut self.records {
                Records::Csv(records) => records.row(),
                Records::Json(records) => records.row(),
            };
            match read {
                Err(fault) if self.skips && fault.is_skippable => self.skipped += 1,
                read => return read,
            }
        }
    }

    /// Hands `each` the cells that the row has, with their columns. New keys are added to `keys`.
    #[inline]
    pub fn cells(
        &mut self,
        keys: &mut Keys,
        mut each: impl FnMut(usize, &Cell) -> Result<(), String>,
    ) -> Result<(), Fault> {
        let done = match &mut self.records {
            Records::Csv(records) => {
                (records.cells.iter().enumerate()).try_for_each(|(column, cell)| each(column, cell))
            }
            Records::Json(records) => (records.members(keys)?.iter())
                .try_for_each(|it| it.column.map_or(Ok(()), |column| each(column, &it.value))),
        };
        done.map_err(|reason| Fault::fatal(self.span().0, reason))
    }

    /// Where the row begins and ends.
    #[inline]
    pub fn span(&self) -> (usize, usize) {
        match &self.records {
            Records::Csv(records) => (records.start, records.at),
            Records::Json(records) => (records.start, records.scanner.at),
        }
    }
}
