//! A data file as its log describes it, and once it is open, as its footer does too.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, Scalar, UInt64Array};
use arrow::compute::kernels::zip::zip;
use arrow::datatypes::{Field, FieldRef};
use futures::future::BoxFuture;

use super::entry::LogEntry;
use crate::error::{OriginError, Result};
use crate::formats::seam::data_file::{DataFile, SplitBytes};
use crate::formats::seam::statistics::ColumnStatistics;
use crate::stores::access::Stores;
use crate::stores::version::FileRef;

#[derive(Debug)]
pub(super) struct Described {
    pub file: FileRef,
    /// Never 0: a placeholder with no rows would be passed over unseen.
    pub rows: Option<u64>,
    pub entry: Arc<dyn LogEntry>,
    /// Without it, this is a placeholder: one split, which cannot be read.
    pub opened: Option<Arc<dyn DataFile>>,
}

impl DataFile for Described {
    fn file_ref(&self) -> &FileRef {
        self.opened.as_ref().map_or(&self.file, |it| it.file_ref())
    }

    fn splits(&self) -> usize {
        self.opened.as_ref().map_or(1, |it| it.splits())
    }

    fn rows(&self, split: usize) -> usize {
        match &self.opened {
            Some(opened) => opened.rows(split),
            None if split == 0 => self.rows.unwrap_or(1) as usize,
            None => 0,
        }
    }

    fn has_column(&self, name: &str) -> bool {
        self.opened.as_ref().is_none_or(|it| it.has_column(name))
    }

    fn stored_bytes(&self, split: usize, name: &str) -> u64 {
        (self.opened.as_ref()).map_or(0, |it| it.stored_bytes(split, name))
    }

    /// The log's bounds stand where the footer has none, as with Spark's INT96 timestamps.
    fn statistics(&self, field: &Field) -> ColumnStatistics {
        let mut known = match &self.opened {
            Some(opened) => opened.statistics(field),
            None => ColumnStatistics::unknown(field.data_type(), 1),
        };
        let is_whole = known.min.null_count() == 0 && known.max.null_count() == 0;
        if is_whole || field.data_type().is_nested() {
            return known;
        }
        let logged = self.entry.bounds(field);
        let lacks_values = |split: usize| {
            known.null_count.is_valid(split)
                && known.null_count.value(split) == self.rows(split) as u64
        };
        let fill = |own: &ArrayRef, bound: Option<ArrayRef>| {
            // The bounds of floats leave out NaN.
            let bound = bound.filter(|it| it.len() == 1 && !it.data_type().is_floating())?;
            let gaps = (0..own.len()).map(|split| Some(own.is_null(split) && !lacks_values(split)));
            zip(&BooleanArray::from_iter(gaps), &Scalar::new(bound), own).ok()
        };
        let (min, max) = (fill(&known.min, logged.min), fill(&known.max, logged.max));
        known.min = min.unwrap_or(known.min);
        known.max = max.unwrap_or(known.max);
        if let (None, Some(rows)) = (&self.opened, self.rows) {
            known.null_count = UInt64Array::from(vec![logged.nulls.filter(|it| *it <= rows)]);
        }
        known
    }

    fn may_hold(&self, field: &Field, values: &dyn Array) -> bool {
        self.entry.may_hold(field, values)
    }

    fn underlying<'a>(&'a self, name: &'a str) -> Option<(&'a dyn DataFile, &'a str)> {
        let opened = self.opened.as_deref()?;
        opened.underlying(name).or(Some((opened, name)))
    }

    fn fetch<'a>(
        &'a self,
        stores: &'a Stores,
        split: usize,
        fields: &'a [FieldRef],
    ) -> BoxFuture<'a, Result<Arc<dyn SplitBytes>>> {
        match &self.opened {
            Some(opened) => opened.fetch(stores, split, fields),
            None => Box::pin(async {
                Err(OriginError::unavailable(
                    &self.file.url,
                    "it has not been opened",
                ))
            }),
        }
    }
}
