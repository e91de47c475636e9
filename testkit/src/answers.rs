//! Compares the answers of two engines by value, whatever their types and batches.

use std::cmp::Ordering;

use anyhow::{Context, Result, bail, ensure};
use arrow::array::{Array, RecordBatch};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use serde::Deserialize;

pub use crate::order::with_ties_broken;
use crate::order::{Order, order_of};

/// Floats summed in another order differ by far less than this fraction.
const FLOAT_TOLERANCE: f64 = 1e-9;

/// One value of an answer.
#[derive(Debug, Clone, PartialEq, Deserialize)]
pub enum Cell {
    /// SQL's null.
    Null,
    /// An integer or a decimal, as printed.
    Exact(String),
    /// A float.
    Float(f64),
    /// Anything else, as Arrow prints it.
    Text(String),
}

/// An answer, row by row.
pub type Rows = Vec<Vec<Cell>>;

/// The values of `batches`.
pub fn rows(batches: &[RecordBatch]) -> Result<Rows> {
    let mut rows = Vec::new();
    for batch in batches {
        let first = rows.len();
        rows.resize(first + batch.num_rows(), Vec::new());
        for column in batch.columns() {
            let formatter =
                ArrayFormatter::try_new(column, &FormatOptions::new().with_null("NULL"))?;
            let nulls = column.logical_nulls();
            for (index, row) in rows[first..].iter_mut().enumerate() {
                // Dates beyond the calendar print as an error that still holds their value.
                let text = formatter.value(index).to_string();
                row.push(match column.data_type() {
                    _ if nulls.as_ref().is_some_and(|nulls| nulls.is_null(index)) => Cell::Null,
                    number if number.is_floating() => Cell::Float(text.parse()?),
                    number if number.is_numeric() => Cell::Exact(text),
                    _ => Cell::Text(text),
                });
            }
        }
    }
    Ok(rows)
}

/// Fails with the first difference, unless both are the same answer to `sql`.
pub fn compare(sql: &str, expected: &[RecordBatch], actual: &[RecordBatch]) -> Result<()> {
    compare_answers(sql, rows(expected)?, rows(actual)?)
}

/// [`compare`], for rows. With `ORDER BY`, only rows that tie may change places.
pub fn compare_answers(sql: &str, expected: Rows, actual: Rows) -> Result<()> {
    match order_of(sql)? {
        Order::Hidden => compare_in_order(&expected, &actual)?,
        _ => compare_sort_keys(sql, &expected, &actual)?,
    }
    compare_rows(expected, actual)
}

/// Compares the number of rows, and the columns that the answer is sorted by, if it shows them all.
pub fn compare_sort_keys(sql: &str, expected: &Rows, actual: &Rows) -> Result<()> {
    let columns = match order_of(sql)? {
        Order::By(columns) => columns,
        Order::Any | Order::Hidden => Vec::new(),
    };
    let key = |row: &Vec<Cell>| {
        let cells = columns.iter().filter_map(|&at| row.get(at).cloned());
        cells.collect()
    };
    let keys = |rows: &Rows| rows.iter().map(key).collect();
    compare_in_order(&keys(expected), &keys(actual)).context("in the sort keys")
}

/// Fails with the first difference, unless both hold the same rows in some order.
pub fn compare_rows(mut expected: Rows, mut actual: Rows) -> Result<()> {
    for rows in [&mut expected, &mut actual] {
        rows.sort_by(|a, b| {
            a.iter()
                .zip(b)
                .map(|(a, b)| a.order(b))
                .find(|order| order.is_ne())
                .unwrap_or(Ordering::Equal)
        });
    }
    compare_in_order(&expected, &actual)
}

/// Fails with the first difference, unless both hold the same rows in the same order.
pub fn compare_in_order(expected: &Rows, actual: &Rows) -> Result<()> {
    ensure!(
        expected.len() == actual.len(),
        "expected {} rows but got {}",
        expected.len(),
        actual.len()
    );
    for (index, (expected, actual)) in expected.iter().zip(actual).enumerate() {
        if expected.len() != actual.len()
            || !expected.iter().zip(actual).all(|(a, b)| a.agrees_with(b))
        {
            bail!("row {index}: expected {expected:?} but got {actual:?}");
        }
    }
    Ok(())
}

impl Cell {
    fn agrees_with(&self, other: &Self) -> bool {
        let close = |a: f64, b: f64, slack: f64| {
            let difference = (a - b).abs();
            let is_near =
                difference.is_finite() && difference <= slack.max(FLOAT_TOLERANCE * a.abs());
            a == b || (a.is_nan() && b.is_nan()) || is_near
        };
        match (self, other) {
            (Self::Exact(a), Self::Exact(b)) => {
                without_trailing_zeros(a) == without_trailing_zeros(b)
            }
            (Self::Float(a), Self::Float(b)) => close(*a, *b, 0.0),
            // One engine cuts a quotient off at the decimal's last place, and the other does not.
            (Self::Exact(decimal), Self::Float(float))
            | (Self::Float(float), Self::Exact(decimal)) => {
                let last_place = decimal
                    .split_once('.')
                    .map_or(0.0, |(_, places)| 0.1f64.powi(places.len() as i32));
                decimal
                    .parse()
                    .is_ok_and(|decimal| close(decimal, *float, last_place))
            }
            _ => self == other,
        }
    }

    fn order(&self, other: &Self) -> Ordering {
        let ((a_rank, a_number, a_text), (b_rank, b_number, b_text)) =
            (self.sort_key(), other.sort_key());
        a_rank
            .cmp(&b_rank)
            .then(a_number.total_cmp(&b_number))
            .then(a_text.cmp(b_text))
    }

    fn sort_key(&self) -> (u8, f64, &str) {
        match self {
            Self::Null => (0, 0.0, ""),
            Self::Exact(text) => (
                1,
                text.parse().unwrap_or_default(),
                without_trailing_zeros(text),
            ),
            // Rounded, so that the noise in a sum does not decide the order.
            Self::Float(float) => (1, f64::from(*float as f32) + 0.0, ""),
            Self::Text(text) => (2, 0.0, text),
        }
    }
}

fn without_trailing_zeros(number: &str) -> &str {
    if number.contains('.') {
        number.trim_end_matches('0').trim_end_matches('.')
    } else {
        number
    }
}
