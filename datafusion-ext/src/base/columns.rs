//! Turns a list of structs into a batch, so that each column's name, type and value are written
//! in one place.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use arrow::array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray,
    TimestampMicrosecondArray,
};
use datafusion::common::Result;

pub(crate) struct Columns<'a, Row> {
    rows: &'a [Row],
    columns: Vec<(&'static str, ArrayRef, bool)>,
}

impl<'a, Row> Columns<'a, Row> {
    pub fn of(rows: &'a [Row]) -> Self {
        Self {
            rows,
            columns: Vec::new(),
        }
    }

    pub fn text<Text: AsRef<str>>(
        self,
        name: &'static str,
        value: impl Fn(&'a Row) -> Option<Text>,
    ) -> Self {
        let values: StringArray = self.rows.iter().map(value).collect();
        self.add(name, Arc::new(values))
    }

    /// Signed, since JDBC has no unsigned types and users subtract these.
    pub fn count(self, name: &'static str, value: impl Fn(&Row) -> Option<u64>) -> Self {
        self.integer(name, |row| {
            value(row).map(|count| count.try_into().unwrap_or(i64::MAX))
        })
    }

    pub fn integer(self, name: &'static str, value: impl Fn(&Row) -> Option<i64>) -> Self {
        let values: Int64Array = self.rows.iter().map(value).collect();
        self.add(name, Arc::new(values))
    }

    pub fn fraction(self, name: &'static str, value: impl Fn(&Row) -> Option<f64>) -> Self {
        let values: Float64Array = self.rows.iter().map(value).collect();
        self.add(name, Arc::new(values))
    }

    pub fn flag(self, name: &'static str, value: impl Fn(&Row) -> bool) -> Self {
        let values: BooleanArray = self.rows.iter().map(|row| Some(value(row))).collect();
        self.add(name, Arc::new(values))
    }

    pub fn time(self, name: &'static str, value: impl Fn(&Row) -> Option<SystemTime>) -> Self {
        let micros = |row| {
            value(row)?
                .duration_since(UNIX_EPOCH)
                .ok()?
                .as_micros()
                .try_into()
                .ok()
        };
        let values: Vec<Option<i64>> = self.rows.iter().map(micros).collect();
        self.add(
            name,
            Arc::new(TimestampMicrosecondArray::from(values).with_timezone("UTC")),
        )
    }

    pub fn finish(self) -> Result<RecordBatch> {
        Ok(RecordBatch::try_from_iter_with_nullable(self.columns)?)
    }

    fn add(mut self, name: &'static str, values: ArrayRef) -> Self {
        self.columns.push((name, values, true));
        self
    }
}
