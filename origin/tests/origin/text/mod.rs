//! CSV and JSON tables.

mod dialects;
mod json;
mod limits;
mod splits;
mod tables;
mod types;

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use hangar_origin::seam::TableOptions;
use hangar_origin::{Origins, Result, Snapshot};

use crate::support::{Lake, assert_names, texts, types};

pub type Settings<'a> = &'a [(&'a str, &'a str)];

pub fn options(format: &str, settings: Settings) -> TableOptions {
    let mut options = TableOptions::default();
    options.format = Some(format.into());
    options.settings = settings
        .iter()
        .map(|&(name, value)| (name.into(), value.into()))
        .collect();
    options
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// A table as it was read: `name Type` for each column, and `a|b|-` for each row.
#[derive(Debug, PartialEq)]
struct Read {
    columns: Vec<String>,
    rows: Vec<String>,
}

async fn snapshot(lake: &Lake, name: &str, options: &TableOptions) -> Result<Arc<Snapshot>> {
    let location = lake.location(name);
    lake.origins
        .snapshot_with(&location, options, Duration::ZERO)
        .await
}

/// Opens each file from its reference alone, as a worker does.
async fn batches(origins: &Origins, table: &Snapshot) -> Result<Vec<RecordBatch>> {
    let mut batches = Vec::new();
    for file in table.table_files() {
        let file = origins.open_data(file.data.file_ref()).await?;
        for split in 0..file.splits() {
            let bytes = origins
                .fetch_split(&*file, split, table.file_schema().fields())
                .await?;
            batches.extend(
                bytes
                    .decode(1000, 0..usize::MAX)
                    .collect::<Result<Vec<_>>>()?,
            );
        }
    }
    Ok(batches)
}

async fn read_table(lake: &Lake, name: &str, options: &TableOptions) -> Result<Read> {
    let table = snapshot(lake, name, options).await?;
    let mut rows = Vec::new();
    for batch in batches(&lake.origins, &table).await? {
        let columns = Vec::from_iter(batch.columns().iter().map(|column| texts(column)));
        let row = |row: usize| Vec::from_iter(columns.iter().map(|it| it[row].as_str())).join("|");
        rows.extend((0..batch.num_rows()).map(row));
    }
    Ok(Read {
        columns: types(&table),
        rows,
    })
}

async fn read_with(bytes: impl AsRef<[u8]>, options: &TableOptions) -> Result<Read> {
    let lake = Lake::new();
    lake.add_bytes("data", bytes.as_ref());
    read_table(&lake, "data", options).await
}

async fn csv(bytes: impl AsRef<[u8]>, settings: Settings<'_>) -> Result<Read> {
    read_with(bytes, &options("csv", settings)).await
}

async fn json(bytes: impl AsRef<[u8]>, settings: Settings<'_>) -> Result<Read> {
    read_with(bytes, &options("json", settings)).await
}

#[track_caller]
fn assert_read(read: Result<Read>, columns: &str, rows: &[&str]) {
    let read = read.unwrap();
    assert_eq!(read.columns.join(", "), columns);
    assert_eq!(read.rows, rows);
}

#[track_caller]
fn assert_refused(read: Result<Read>, words: &[&str]) {
    assert_names(read.unwrap_err(), words);
}
