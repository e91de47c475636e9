//! A table as one listing found it, and what is worked out from that once for many queries.

mod bounds;
mod facts;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::array::ArrayRef;
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use hangar_origin::seam::{Mask, TableFile};
use hangar_origin::{FileRef, Location, Snapshot};
use hangar_store::Store;
use parking_lot::Mutex;

pub(crate) use self::bounds::SplitBounds;
use self::facts::ColumnFacts;
use crate::base::as_of::split_as_of;
use crate::base::error::{Error, Result};
use crate::chunks::{Split, SplitFile, live_rows};

pub(crate) struct TableVersion {
    /// The name, with the point in its history if this is not its latest version.
    key: Arc<str>,
    name: Arc<str>,
    location: Location,
    listed: Arc<Snapshot>,
    /// `listed`, with the files that were open when this was made.
    snapshot: Arc<Snapshot>,
    /// Every row group of every file, in the order of the snapshot. A file that has not been
    /// opened has one placeholder.
    splits: Arc<[Split]>,
    /// Without those that are deleted.
    rows: usize,
    positions: HashMap<String, usize>,
    bounds: Vec<OnceLock<Option<SplitBounds>>>,
    facts: Vec<Mutex<Option<ColumnFacts>>>,
}

impl TableVersion {
    pub(crate) fn new(key: &str, location: Location, snapshot: Arc<Snapshot>) -> Self {
        Self::of_opened(key, location, Arc::clone(&snapshot), snapshot)
    }

    /// The same version, from a snapshot in which more files are open.
    pub(crate) fn with_opened(&self, snapshot: Arc<Snapshot>) -> Self {
        let (location, listed) = (self.location.clone(), Arc::clone(&self.listed));
        Self::of_opened(&self.key, location, listed, snapshot)
    }

    fn of_opened(
        key: &str,
        location: Location,
        listed: Arc<Snapshot>,
        snapshot: Arc<Snapshot>,
    ) -> Self {
        let files = snapshot.table_files().iter().enumerate();
        let splits = files.flat_map(|(at, file)| splits_of(file, snapshot.partition_values(at)));
        let splits: Vec<_> = splits.collect();
        let fields = snapshot.schema().fields().clone();
        Self {
            key: key.into(),
            name: split_as_of(key).0.into(),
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
            listed,
            snapshot,
        }
    }

    /// Whether this is the version that the origin gave as `snapshot`, whatever was opened since.
    pub(crate) fn is_of(&self, snapshot: &Arc<Snapshot>) -> bool {
        Arc::ptr_eq(&self.listed, snapshot)
    }

    pub(crate) fn is_same_listing(&self, other: &Self) -> bool {
        self.is_of(&other.listed)
    }

    /// The positions in the snapshot of the files of those `splits` that are placeholders.
    pub(crate) fn unopened<'a>(&self, splits: impl IntoIterator<Item = &'a Split>) -> Vec<usize> {
        let files = splits
            .into_iter()
            .filter(|it| it.is_placeholder())
            .map(Split::file);
        let position = |file: &FileRef| self.snapshot.find_file(&file.url, &file.version);
        files.filter_map(position).collect()
    }

    pub(crate) fn key(&self) -> &str {
        &self.key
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
        self.snapshot.partition_position(column)
    }

    /// A column as files and chunks know it.
    pub(crate) fn keyed(&self, column: usize) -> &FieldRef {
        &self.snapshot.keyed_fields()[column]
    }

    /// The keyed fields of those `columns` that are stored in the files.
    pub(crate) fn stored_fields(&self, columns: &[impl AsRef<str>]) -> Result<Vec<FieldRef>> {
        let mut fields = Vec::with_capacity(columns.len());
        for name in columns.iter().map(AsRef::as_ref) {
            let column = self.position(name).ok_or_else(|| Error::UnknownColumn {
                table: self.name.to_string(),
                column: name.to_owned(),
            })?;
            if self.partition_position(column).is_none() {
                fields.push(Arc::clone(self.keyed(column)));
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

pub(crate) fn splits_of(file: &TableFile, partition_values: &[ArrayRef]) -> Vec<Split> {
    let TableFile { data, mask, .. } = file;
    let shared = Arc::new(SplitFile {
        reference: data.file_ref().clone(),
        rows: data.total_rows(),
        mask_fingerprint: mask.as_ref().map_or(0, Mask::fingerprint),
        partition_values: partition_values.to_vec(),
        footer: Some(Arc::clone(data)),
        fault: file.fault.clone(),
        is_placeholder: file.is_placeholder,
    });
    let mut start = 0_usize;
    let split = |position: usize| {
        let rows = start..start.saturating_add(data.rows(position));
        start = rows.end;
        Split {
            file: Arc::clone(&shared),
            row_group: position as u32,
            rows: rows.len(),
            mask: mask.as_ref().and_then(|mask| mask.slice(rows)),
        }
    };
    (0..data.splits()).map(split).collect()
}

impl fmt::Debug for TableVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.name, self.location)
    }
}
