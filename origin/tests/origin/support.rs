use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Array, ArrayRef, Int64Array, RecordBatch};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use hangar_origin::{Location, Origins, Result, Snapshot};
use hangar_testkit::write_parquet;
use tempfile::TempDir;

/// A folder, and origins to read it with.
pub struct Lake {
    folder: TempDir,
    pub origins: Origins,
}

impl Lake {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            origins: Origins::new(),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn location(&self, name: &str) -> Location {
        Location::parse(self.path(name).to_str().unwrap()).unwrap()
    }

    pub fn add(&self, name: &str, columns: Vec<(&str, ArrayRef)>) {
        write_parquet(
            self.path(name),
            &RecordBatch::try_from_iter(columns).unwrap(),
            1000,
        )
        .unwrap();
    }

    pub fn add_ints(&self, name: &str, values: &[i64]) {
        write_ints(self.path(name), values);
    }

    pub fn add_bytes(&self, name: &str, bytes: &[u8]) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub async fn snapshot(&self, name: &str) -> Result<Arc<Snapshot>> {
        self.origins
            .snapshot(&self.location(name), Duration::ZERO)
            .await
    }

    pub async fn rows(&self, name: &str) -> Result<Vec<String>> {
        rows_at(&self.origins, &self.location(name)).await
    }
}

pub fn ints(values: &[i64]) -> ArrayRef {
    Arc::new(Int64Array::from(values.to_vec()))
}

pub fn write_ints(path: impl AsRef<Path>, values: &[i64]) {
    write_parquet(
        path,
        &RecordBatch::try_from_iter([("n", ints(values))]).unwrap(),
        1000,
    )
    .unwrap();
}

/// A Parquet file of one value. All have the same length.
pub fn file_bytes(value: u8) -> Vec<u8> {
    let lake = Lake::new();
    lake.add_ints("f", &[value.into()]);
    std::fs::read(lake.path("f")).unwrap()
}

pub async fn rows_at(origins: &Origins, location: &Location) -> Result<Vec<String>> {
    rows_of(origins, &*origins.snapshot(location, Duration::ZERO).await?).await
}

/// Each row as `a|b|c`, partition values included.
pub async fn rows_of(origins: &Origins, snapshot: &Snapshot) -> Result<Vec<String>> {
    let mut rows = Vec::new();
    for (index, file) in snapshot.files().iter().enumerate() {
        let partitions: Vec<String> = snapshot
            .partition_values(index)
            .iter()
            .flat_map(|value| texts(value))
            .collect();
        for group in 0..file.row_groups() {
            for batch in origins
                .fetch(file, group, snapshot.file_schema().fields())
                .await?
                .into_reader(8192)
            {
                let batch = batch?;
                let columns: Vec<_> = batch.columns().iter().map(|column| texts(column)).collect();
                for row in 0..batch.num_rows() {
                    let cells = columns
                        .iter()
                        .map(|column| column[row].clone())
                        .chain(partitions.clone());
                    rows.push(cells.collect::<Vec<_>>().join("|"));
                }
            }
        }
    }
    Ok(rows)
}

pub fn texts(array: &dyn Array) -> Vec<String> {
    let formatter = ArrayFormatter::try_new(array, &FormatOptions::new().with_null("-")).unwrap();
    (0..array.len())
        .map(|row| formatter.value(row).to_string())
        .collect()
}

pub fn types(snapshot: &Snapshot) -> Vec<String> {
    snapshot
        .schema()
        .fields()
        .iter()
        .map(|field| format!("{} {}", field.name(), field.data_type()))
        .collect()
}

#[track_caller]
pub fn assert_names(error: impl ToString, words: &[&str]) {
    let message = error.to_string();
    for word in words {
        assert!(message.contains(word), "'{word}' is not in: {message}");
    }
}
