//! A table format for tests, which has nothing of Parquet. `hangar-datafusion`'s tests use it too.
//!
//! `NAME.rows` has a line `id,v` for each row, and `NAME.rows.deleted` the position of each deleted
//! row. The setting `scale` multiplies `v`, so it is part of how a file is decoded.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{Array, Int64Array, RecordBatch};
use arrow::compute::{max, min};
use arrow::datatypes::{DataType, Field, FieldRef};
use futures::future::BoxFuture;
use hangar_origin::seam::*;
use hangar_origin::{ColumnStatistics, FileRef, Location, Result};

pub const NAME: &str = "ledger";
/// More than a block, and not a whole number of a mask's bytes.
pub const SPLIT_ROWS: usize = 20_003;

pub type Row = (i64, Option<i64>);

pub fn write(folder: &Path, name: &str, rows: &[Row]) {
    let line = |(id, v): &Row| format!("{id},{}\n", v.map_or(String::new(), |v| v.to_string()));
    let text: String = rows.iter().map(line).collect();
    std::fs::create_dir_all(folder).unwrap();
    std::fs::write(folder.join(format!("{name}.rows")), text).unwrap();
}

/// Makes `positions` the deleted rows of a file.
pub fn delete(folder: &Path, name: &str, positions: impl IntoIterator<Item = usize>) {
    let lines: Vec<_> = positions.into_iter().map(|it| it.to_string()).collect();
    std::fs::write(
        folder.join(format!("{name}.rows.deleted")),
        lines.join("\n"),
    )
    .unwrap();
}

pub fn batch(rows: &[Row]) -> RecordBatch {
    let id = Int64Array::from_iter_values(rows.iter().map(|row| row.0));
    let v = Int64Array::from_iter(rows.iter().map(|row| row.1));
    let columns = [
        ("id", Arc::new(id) as _, true),
        ("v", Arc::new(v) as _, true),
    ];
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

pub struct Ledger;

impl TableFormat for Ledger {
    fn name(&self) -> &'static str {
        NAME
    }

    fn contents<'a>(
        &'a self,
        stores: &'a Stores,
        location: &'a Location,
        options: &'a TableOptions,
        previous: Option<&'a Contents>,
    ) -> BoxFuture<'a, Result<Option<Contents>>> {
        Box::pin(async move {
            let listing = location.list(stores).await?;
            let last = previous.and_then(|it| it.memo.as_ref()?.downcast_ref::<Listing>());
            if last == Some(&listing) {
                return Ok(None);
            }
            let scale = options.settings.get("scale").map_or("1", String::as_str);
            let mut contents = Contents::default();
            for listed in &listing.files {
                if !listed.relative.ends_with(".rows") {
                    continue;
                }
                let data = self
                    .open(stores, &listed.file.decoded_as(NAME, scale))
                    .await?;
                let name = format!("{}.deleted", listed.relative);
                let mut mask = None;
                if let Some(at) = listing.files.iter().position(|it| it.relative == name) {
                    let text = read(stores, &listing.files[at].file, Purpose::Footer).await?;
                    let positions = text.lines().map(|line| line.parse().unwrap());
                    mask = Some(Mask::deleting(data.total_rows(), positions).unwrap());
                }
                contents.files.push(TableFile::new(data, mask));
            }
            contents.stored = batch(&[]).schema().fields().clone();
            contents.memo = Some(Box::new(listing));
            Ok(Some(contents))
        })
    }

    fn open<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a FileRef,
    ) -> BoxFuture<'a, Result<Arc<dyn DataFile>>> {
        Box::pin(async move {
            stores.settle(file).await?;
            let scale: i64 = file.decoding().unwrap().1.parse().unwrap();
            let row = |line: &str| {
                let (id, v) = line.split_once(',').unwrap();
                (id.parse().unwrap(), v.parse().ok().map(|v: i64| v * scale))
            };
            let text = read(stores, file, Purpose::Footer).await?;
            let rows: Vec<Row> = text.lines().map(row).collect();
            let splits = rows.chunks(SPLIT_ROWS).map(batch).collect();
            Ok(Arc::new(File(file.clone(), splits)) as _)
        })
    }
}

async fn read(stores: &Stores, file: &FileRef, purpose: Purpose) -> Result<String> {
    let whole = 0..file.size;
    let (buffers, _) = stores.read(file, &[whole], purpose).await?;
    Ok(String::from_utf8(buffers[0].to_vec()).unwrap())
}

#[derive(Debug)]
struct File(FileRef, Vec<RecordBatch>);

impl DataFile for File {
    fn file_ref(&self) -> &FileRef {
        &self.0
    }

    fn splits(&self) -> usize {
        self.1.len()
    }

    fn rows(&self, split: usize) -> usize {
        self.1.get(split).map_or(0, RecordBatch::num_rows)
    }

    fn has_column(&self, name: &str) -> bool {
        ["id", "v"].contains(&name)
    }

    fn stored_bytes(&self, split: usize, _name: &str) -> u64 {
        self.rows(split) as u64
    }

    fn statistics(&self, field: &Field) -> ColumnStatistics {
        let columns = self.1.iter().map(|split| {
            let column = split.column_by_name(field.name()).unwrap();
            column.as_any().downcast_ref::<Int64Array>().unwrap()
        });
        let mut known = ColumnStatistics::unknown(&DataType::Int64, self.splits());
        known.min = Arc::new(columns.clone().map(min).collect::<Int64Array>());
        known.max = Arc::new(columns.clone().map(max).collect::<Int64Array>());
        known.null_count = columns.map(|it| Some(it.null_count() as u64)).collect();
        known.min_exact = arrow::compute::is_not_null(&known.min).unwrap();
        known.max_exact = known.min_exact.clone();
        known
    }

    fn fetch<'a>(
        &'a self,
        stores: &'a Stores,
        split: usize,
        fields: &'a [FieldRef],
    ) -> BoxFuture<'a, Result<Arc<dyn SplitBytes>>> {
        Box::pin(async move {
            // The rows are parsed already. Reading again checks the version, and is counted.
            read(stores, &self.0, Purpose::Data).await?;
            let rows = &self.1[split];
            let place = |field: &FieldRef| rows.schema().index_of(field.name()).unwrap();
            let places: Vec<_> = fields.iter().map(place).collect();
            Ok(Arc::new(Fetched(rows.project(&places).unwrap(), self.0.size)) as _)
        })
    }
}

#[derive(Debug)]
struct Fetched(RecordBatch, u64);

impl SplitBytes for Fetched {
    fn origin_bytes(&self) -> u64 {
        self.1
    }

    fn select(&self, keep: &dyn Fn(usize) -> bool) -> Arc<dyn SplitBytes> {
        let kept: Vec<_> = (0..self.0.num_columns()).filter(|it| keep(*it)).collect();
        Arc::new(Self(self.0.project(&kept).unwrap(), self.1))
    }

    fn decode(&self, batch_rows: usize, rows: Range<usize>) -> Batches {
        let (all, end) = (self.0.clone(), rows.end.min(self.0.num_rows()));
        let starts = (rows.start..end).step_by(batch_rows);
        Box::new(starts.map(move |start| Ok(all.slice(start, batch_rows.min(end - start)))))
    }
}
