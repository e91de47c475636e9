//! Stands in for a file that cannot be opened, such as an archived object.

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef};
use futures::future::BoxFuture;

use super::data_file::{DataFile, SplitBytes};
use super::statistics::ColumnStatistics;
use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::version::FileRef;

/// It claims one row with unknown values, so that only its partition values can rule it out.
#[derive(Debug)]
pub(super) struct Unreadable {
    pub file: FileRef,
    pub fault: OriginError,
}

impl DataFile for Unreadable {
    fn file_ref(&self) -> &FileRef {
        &self.file
    }

    fn splits(&self) -> usize {
        1
    }

    fn rows(&self, split: usize) -> usize {
        usize::from(split == 0)
    }

    fn has_column(&self, _name: &str) -> bool {
        true
    }

    fn stored_bytes(&self, _split: usize, _name: &str) -> u64 {
        0
    }

    fn statistics(&self, field: &Field) -> ColumnStatistics {
        ColumnStatistics::unknown(field.data_type(), 1)
    }

    fn fetch<'a>(
        &'a self,
        _stores: &'a Stores,
        _split: usize,
        _fields: &'a [FieldRef],
    ) -> BoxFuture<'a, Result<Arc<dyn SplitBytes>>> {
        Box::pin(async { Err(self.fault.clone()) })
    }
}
