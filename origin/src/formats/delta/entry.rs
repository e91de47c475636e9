//! What an `add` action says of its file.

use std::sync::Arc;

use arrow::datatypes::Field;
use futures::future::BoxFuture;

use super::bounds::Statistics;
use super::columns::Columns;
use super::vectors::Vector;
use crate::error::Result;
use crate::formats::logged::entry::{LogBounds, LogEntry};
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::mask::Mask;
use crate::stores::access::Stores;

#[derive(Debug)]
pub(super) struct Added {
    pub columns: Arc<Columns>,
    /// JSON, or empty.
    pub statistics: Box<str>,
    pub vector: Option<Vector>,
}

impl LogEntry for Added {
    fn bounds(&self, column: &Field) -> LogBounds {
        let name = self.columns.physical_names.get(column.name());
        name.map(|name| Statistics::parse(&self.statistics).of_column(name, column.data_type()))
            .unwrap_or_default()
    }

    fn deletes(&self) -> Option<u128> {
        self.vector.as_ref().map(Vector::identity)
    }

    fn mask<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a dyn DataFile,
    ) -> BoxFuture<'a, Result<Option<Mask>>> {
        Box::pin(async move {
            match &self.vector {
                Some(vector) => vector.read(stores, file).await.map(Some),
                None => Ok(None),
            }
        })
    }
}
