//! A table as one listing found it, and what is worked out from that once for many queries.

mod bounds;
mod facts;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use hangar_origin::seam::{Mask, TableFile};
use hangar_origin::{Location, Snapshot};
use hangar_store::Store;
use parking_lot::Mutex;

pub(crate) use self::bounds::SplitBounds;
use self::facts::ColumnFacts;
use crate::base::error::{Error, Result};
use crate::chunks::{Split, SplitFile, live_rows};

pub(crate) struct TableVersion {
    name: Arc<str>,
    location: Location,
    snapshot: Arc<Snapshot>,
    /// Every row group of every file, in the order of the snapshot.
    splits: Arc<[Split]>,
    /// Without those that are deleted.
    rows: usize,
    positions: HashMap<String, usize>,
    bounds: Vec<OnceLock<Option<SplitBounds>>>,
    facts: Vec<Mutex<Option<ColumnFacts>>>,
}

impl TableVersion {
    pub(crate) fn new(name: &str, location: Location, snapshot: Arc<Snapshot>) -> Self {
        let mut splits = Vec::new();
        for (
            index,
            TableFile {
                data, mask, fault, ..
            },
        ) in snapshot.table_files().iter().enumerate()
        {
            let file = Arc::new(SplitFile {
                reference: data.file_ref().clone(),
                rows: data.total_rows(),
                mask_fingerprint: mask.as_ref().map_or(0, Mask::fingerprint),
                partition_values: snapshot.partition_values(index).to_vec(),
                footer: Some(Arc::clone(data)),
                fault: fault.clone(),
            });
            let mut start = 0_usize;
            for position in 0..data.splits() {
                let rows = start..start.saturating_add(data.rows(position));
                start = rows.end;
                splits.push(Split {
                    file: Arc::clone(&file),
                    row_group: position as u32,
                    rows: rows.len(),
                    mask: mask.as_ref().and_then(|mask| mask.slice(rows)),
                });
            }
        }
        let fields = snapshot.schema().fields().clone();
        Self {
            name: name.into(),
            location,
            rows: live_rows(&splits),
            splits: splits.into(),
            positions: fields
                .iter()
                .map(|field| field.name().clone())
                .zip(0..)
                .collect(),
            bounds: fields.iter().map(|_| OnceLock::new()).collect(),
            facts: fields.iter().map(|_| Mutex::default()).collect(),
            snapshot,
        }
    }

    pub(crate) fn name(&self) -> &Arc<str> {
        &self.name
    }

    pub(crate) fn location(&self) -> &Location {
        &self.location
    }

    pub(crate) fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        self.snapshot.schema()
    }

    pub(crate) fn splits(&self) -> &Arc<[Split]> {
        &self.splits
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    pub(crate) fn position(&self, column: &str) -> Option<usize> {
        self.positions.get(column).copied()
    }

    /// Which of a split's partition values `column` is, if it is not stored in the files.
    pub(crate) fn partition_position(&self, column: usize) -> Option<usize> {
        column.checked_sub(self.schema().fields().len() - self.snapshot.partition_fields().len())
    }

    /// The fields of those `columns` that are stored in the files.
    pub(crate) fn stored_fields(&self, columns: &[impl AsRef<str>]) -> Result<Vec<FieldRef>> {
        let mut fields = Vec::with_capacity(columns.len());
        for name in columns.iter().map(AsRef::as_ref) {
            let column = self.position(name).ok_or_else(|| Error::UnknownColumn {
                table: self.name.to_string(),
                column: name.to_owned(),
            })?;
            if self.partition_position(column).is_none() {
                fields.push(Arc::clone(&self.schema().fields()[column]));
            }
        }
        Ok(fields)
    }

    /// Fails if the files disagree about one of `columns`, or if a split's file cannot be opened.
    pub(crate) fn check_readable(&self, columns: &Schema, splits: &[Split]) -> Result<()> {
        let conflicts =
            (columns.fields().iter()).filter_map(|it| self.snapshot.conflict(it.name()));
        let faults = splits.iter().filter_map(|split| split.file.fault.as_ref());
        match conflicts.chain(faults).next() {
            Some(error) => Err(error.clone().into()),
            None => Ok(()),
        }
    }

    /// The position in [`Self::splits`] of a row group of a file version.
    pub(crate) fn find(&self, url: &str, version: &str, row_group: u32) -> Option<usize> {
        let order = |split: &Split| (&*split.file().url, split.row_group).cmp(&(url, row_group));
        let found = self.splits.binary_search_by(order).ok()?;
        (&*self.splits[found].file().version == version).then_some(found)
    }

    /// What footers and folder names say about `column` in each split.
    pub(crate) fn bounds(&self, column: usize) -> Option<&SplitBounds> {
        self.bounds[column]
            .get_or_init(|| SplitBounds::read(self, column))
            .as_ref()
    }

    /// What footers and the chunks in `store` say about `column` as a whole.
    pub(crate) fn facts(&self, column: usize, store: Option<&Store>) -> ColumnFacts {
        let mut known = self.facts[column].lock();
        match *known {
            Some(facts) if facts.is_current(store) => facts,
            _ => *known.insert(ColumnFacts::gather(self, column, store)),
        }
    }
}

impl fmt::Debug for TableVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.name, self.location)
    }
}
