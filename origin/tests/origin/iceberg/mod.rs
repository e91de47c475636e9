//! Iceberg tables that Spark and pyiceberg wrote, and catalogs on loopback.

mod catalog;
mod damage;
mod freshness;
mod reading;
mod rest;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use arrow::array::{Array, RecordBatch};
use hangar_origin::seam::{AsOf, TableOptions, relabel};
use hangar_origin::{Location, Origins, Result, Snapshot};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::Value;

use crate::support::{Lake, texts};

fn fixture(name: &str) -> PathBuf {
    static TABLES: LazyLock<PathBuf> = LazyLock::new(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("iceberg-tables");
        drop(std::fs::remove_dir_all(&folder));
        std::fs::create_dir_all(&folder).unwrap();
        let archive = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../testdata/lake-tables.tar.xz"
        );
        let unpacked = Command::new("tar")
            .args(["-xf", archive, "-C"])
            .arg(&folder)
            .status();
        assert!(unpacked.unwrap().success());
        folder
    });
    TABLES.join(name)
}

fn copy(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        let to = to.join(entry.file_name());
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to),
            false => std::fs::write(to, std::fs::read(entry.path()).unwrap()).unwrap(),
        }
    }
}

/// A lake with a copy of a fixture as `t`.
fn lake_with(name: &str) -> Lake {
    let lake = Lake::new();
    copy(&fixture(name), &lake.path("t"));
    lake
}

/// The files of a table, at any depth, whose names end so.
fn files(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for path in folder.read_dir().unwrap().map(|it| it.unwrap().path()) {
        if path.is_dir() {
            found.extend(files(&path, ending));
        } else if path.to_str().unwrap().ends_with(ending) {
            found.push(path);
        }
    }
    found.sort();
    found
}

fn newest_metadata(table: &Path) -> (PathBuf, Value) {
    let all = files(table, ".metadata.json").into_iter();
    let path = all
        .max_by_key(|it| (it.as_os_str().len(), it.clone()))
        .unwrap();
    let metadata = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    (path, metadata)
}

fn edit_metadata(table: &Path, edit: impl FnOnce(&mut Value)) {
    let (path, mut metadata) = newest_metadata(table);
    edit(&mut metadata);
    std::fs::write(path, metadata.to_string()).unwrap();
}

async fn snapshot(origins: &Origins, at: &Location, as_of: Option<AsOf>) -> Result<Arc<Snapshot>> {
    let mut options = TableOptions::default();
    options.as_of = as_of;
    origins.snapshot_with(at, &options, Duration::ZERO).await
}

async fn read(origins: &Origins, at: &Location) -> Result<Vec<String>> {
    live_rows(origins, &snapshot(origins, at, None).await?).await
}

/// The rows that are not deleted, as sorted lines.
async fn live_rows(origins: &Origins, snapshot: &Arc<Snapshot>) -> Result<Vec<String>> {
    let all = 0..snapshot.table_files().len();
    let snapshot = origins.open_files(snapshot, all).await?;
    let mut rows = Vec::new();
    for file in snapshot.table_files() {
        let mut held = Vec::new();
        for split in 0..file.data.splits() {
            let bytes = origins
                .fetch_split(&*file.data, split, snapshot.keyed_fields())
                .await?;
            for batch in bytes.decode(8192, 0..file.data.rows(split)) {
                let (batch, schema) = (batch?, snapshot.schema());
                let columns = batch.columns().iter().zip(schema.fields());
                let shown = columns.map(|(it, field)| relabel(it, field.data_type()).unwrap());
                held.extend(lines(
                    &RecordBatch::try_new(schema.clone(), shown.collect()).unwrap(),
                ));
            }
        }
        let is_live = |row| file.mask.as_ref().is_none_or(|mask| mask.live().value(row));
        rows.extend(
            held.into_iter()
                .enumerate()
                .filter(|it| is_live(it.0))
                .map(|it| it.1),
        );
    }
    rows.sort();
    Ok(rows)
}

/// The writer's own read of a fixture, or of `NAME@SNAPSHOT`.
fn expected(name: &str) -> Vec<String> {
    let file = std::fs::File::open(fixture(&format!("{name}.expected.parquet"))).unwrap();
    let batches = ParquetRecordBatchReaderBuilder::try_new(file)
        .unwrap()
        .build()
        .unwrap();
    let mut rows: Vec<_> = batches.flat_map(|batch| lines(&batch.unwrap())).collect();
    rows.sort();
    rows
}

fn lines(batch: &RecordBatch) -> Vec<String> {
    let (schema, columns) = (batch.schema(), batch.columns().iter());
    let columns: Vec<_> = schema
        .fields()
        .iter()
        .zip(columns.map(|it| texts(it)))
        .collect();
    let line = |row: usize| {
        let cells = columns
            .iter()
            .map(|(field, texts)| format!("{}={}", field.name(), texts[row]));
        cells.collect::<Vec<_>>().join("|")
    };
    (0..batch.num_rows()).map(line).collect()
}
