//! What the manifests say of one data file: its bounds, its partition and its deletes.

use std::fmt;
use std::sync::Arc;

use arrow::array::Array;
use arrow::datatypes::Field;
use futures::future::BoxFuture;

use super::columns::Columns;
use super::deletes::{self, DeleteFile};
use super::spec::literal::Literal;
use super::spec::manifest::Entry;
use super::spec::transform::{Transform, bucket};
use crate::error::Result;
use crate::formats::logged::entry::{LogBounds, LogEntry};
use crate::formats::parquet::table::ParquetFolder;
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::mask::Mask;
use crate::stores::access::Stores;

pub(super) struct DataEntry {
    pub entry: Arc<Entry>,
    pub deletes: Vec<Arc<DeleteFile>>,
    pub columns: Arc<Columns>,
    pub parquet: Arc<ParquetFolder>,
}

impl DataEntry {
    /// Each transform of the column `id` that partitions the file, and its value there.
    fn partitions(&self, id: i32) -> impl Iterator<Item = (Transform, Option<&Literal>)> {
        let spec = self.columns.spec(&self.entry).unwrap_or_default().iter();
        spec.filter(move |field| field.source_id == Some(id) && field.transform.keeps_nulls())
            .filter_map(|it| Some((it.transform, self.entry.partition_value(it.field_id)?)))
    }
}

impl LogEntry for DataEntry {
    fn bounds(&self, column: &Field) -> LogBounds {
        let Some((id, kind)) = self.columns.primitive(column) else {
            return LogBounds::default();
        };
        let recorded = self.entry.bounds(id).map(|it| Literal::bound(it?, kind));
        let mut all = vec![recorded];
        let mut nulls = self.entry.nulls(id).filter(|_| kind.counts_nulls());
        for (transform, value) in self.partitions(id) {
            nulls = Some(value.map_or(self.entry.rows, |_| 0));
            all.extend(value.map(|value| transform.bounds(value, kind)));
        }
        let tightest = |side: usize| {
            let mut bounds: Vec<_> = all.iter().filter_map(|it| it[side].as_ref()).collect();
            bounds.sort_unstable_by(|a, b| if side == 0 { b.cmp(a) } else { a.cmp(b) });
            bounds.iter().find_map(|bound| bound.to_array(kind))
        };
        LogBounds {
            min: tightest(0),
            max: tightest(1),
            nulls,
        }
    }

    fn may_hold(&self, column: &Field, values: &dyn Array) -> bool {
        let Some((id, kind)) = self.columns.primitive(column) else {
            return true;
        };
        self.partitions(id).all(|partition| {
            let (Transform::Bucket(count), Some(own)) = partition else {
                return true;
            };
            let may_be_here = |value| bucket(value, kind, count).is_none_or(|it| it == *own);
            let values = Literal::all_of(values, kind);
            values.as_ref().is_none_or(|it| it.iter().any(may_be_here))
        })
    }

    fn deletes(&self) -> Option<u128> {
        let identities = self.deletes.iter().map(|file| file.identity);
        identities.reduce(u128::wrapping_add)
    }

    fn mask<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a dyn DataFile,
    ) -> BoxFuture<'a, Result<Option<Mask>>> {
        let reader = deletes::Reader {
            stores,
            parquet: &self.parquet,
            columns: &self.columns,
        };
        Box::pin(async move { Ok(Some(reader.mask(&self.entry, file, &self.deletes).await?)) })
    }
}

impl fmt::Debug for DataEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DataEntry").field(&self.entry.path).finish()
    }
}
