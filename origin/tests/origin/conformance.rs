//! What every table format must do. A new format joins with a `Subject` and a line at the end.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use hangar_origin::seam::{DataFile, Mask, TableOptions};
use hangar_origin::{OriginError, Origins, Snapshot};
use hangar_testkit::write_parquet;

use crate::ledger::{self, Ledger, Row, SPLIT_ROWS};
use crate::support::{Lake, assert_names};
use crate::text;

/// Writes tables of one format, with the columns `id` and `v`.
trait Subject {
    fn options(&self) -> TableOptions;

    /// Adds a file of this name to the table, or replaces it.
    fn write(&self, table: &Path, name: &str, rows: &[Row]);
}

/// A format that deletes rows and leaves their file as it is.
trait Deleting: Subject {
    fn delete(&self, table: &Path, name: &str, positions: &[usize]);
}

/// A format that can read other values from the same file.
trait Configurable: Subject {
    fn other_options(&self) -> TableOptions;
}

struct Table<S> {
    subject: S,
    lake: Lake,
}

fn origins() -> Origins {
    let origins = Origins::new();
    origins.register_format(Arc::new(Ledger));
    origins
}

fn sample(ids: std::ops::Range<i64>) -> Vec<Row> {
    ids.map(|id| (id, (id % 7 != 0).then_some(id * 31 % 1000)))
        .collect()
}

fn rows_in(batches: impl IntoIterator<Item = RecordBatch>) -> Vec<Row> {
    let mut rows = Vec::new();
    for batch in batches {
        let [id, v] = [0, 1].map(|at| batch.column(at).as_primitive::<Int64Type>());
        rows.extend(id.values().iter().copied().zip(v));
    }
    rows
}

async fn split_rows(
    origins: &Origins,
    table: &Snapshot,
    file: &dyn DataFile,
    split: usize,
) -> Vec<Row> {
    let bytes = origins.fetch_split(file, split, table.file_schema().fields());
    rows_in(
        bytes
            .await
            .unwrap()
            .decode(4096, 0..usize::MAX)
            .map(Result::unwrap),
    )
}

impl<S: Subject> Table<S> {
    /// The files `a`, of more than one split, and `b`.
    fn new(subject: S) -> Self {
        let mut lake = Lake::new();
        lake.origins = origins();
        subject.write(&lake.path("t"), "a", &sample(0..25_000));
        subject.write(&lake.path("t"), "b", &sample(25_000..25_100));
        Self { subject, lake }
    }

    async fn snapshot_by(&self, origins: &Origins, options: &TableOptions) -> Arc<Snapshot> {
        let location = self.lake.location("t");
        origins
            .snapshot_with(&location, options, Duration::ZERO)
            .await
            .unwrap()
    }

    async fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot_by(&self.lake.origins, &self.subject.options())
            .await
    }

    /// Reads as a worker does, knowing only each file's reference and mask.
    async fn rows(&self, snapshot: &Snapshot) -> Vec<Row> {
        let (worker, mut live) = (origins(), Vec::new());
        for file in snapshot.table_files() {
            let opened = worker.open_data(file.data.file_ref()).await.unwrap();
            assert_eq!(opened.file_ref(), file.data.file_ref());
            assert_eq!(opened.splits(), file.data.splits());
            let mut rows = Vec::new();
            for split in 0..opened.splits() {
                let part = split_rows(&worker, snapshot, &*opened, split).await;
                assert_eq!(part.len(), file.data.rows(split));
                rows.extend(part);
            }
            let is_live = |at: &usize| file.mask.as_ref().is_none_or(|it| it.live().value(*at));
            live.extend((0..rows.len()).filter(is_live).map(|at| rows[at]));
        }
        live
    }
}

fn references(snapshot: &Snapshot) -> Vec<&hangar_origin::FileRef> {
    snapshot
        .table_files()
        .iter()
        .map(|file| file.data.file_ref())
        .collect()
}

async fn any_process_reads_the_rows_that_were_written(subject: impl Subject) {
    let table = Table::new(subject);
    let snapshot = table.snapshot().await;
    assert!(snapshot.is_versioned());
    assert_eq!(table.rows(&snapshot).await, sample(0..25_100));
    let elsewhere = table
        .snapshot_by(&origins(), &table.subject.options())
        .await;
    assert_eq!(elsewhere.fingerprint(), snapshot.fingerprint());
}

async fn any_rows_and_columns_of_a_split_decode_alone(subject: impl Subject) {
    let table = Table::new(subject);
    let (snapshot, origins) = (table.snapshot().await, &table.lake.origins);
    let (file, fields) = (
        &*snapshot.table_files()[0].data,
        snapshot.file_schema().fields(),
    );
    let whole = split_rows(origins, &snapshot, file, 0).await;
    let bytes = origins.fetch_split(file, 0, fields).await.unwrap();
    let batches: Vec<_> = bytes.decode(100, 8190..8440).map(Result::unwrap).collect();
    assert!(batches.iter().map(RecordBatch::num_rows).eq([100, 100, 50]));
    assert_eq!(batches[0].schema().fields(), fields);
    let mut second = bytes
        .select(&|position| position == 1)
        .decode(100, 8190..8440);
    assert_eq!(
        second.next().unwrap().unwrap(),
        batches[0].project(&[1]).unwrap()
    );
    assert_eq!(rows_in(batches), whole[8190..8440]);
    assert_eq!(bytes.decode(100, whole.len()..usize::MAX).count(), 0);
}

async fn statistics_are_true(subject: impl Subject) {
    let table = Table::new(subject);
    let snapshot = table.snapshot().await;
    for file in snapshot.table_files() {
        let known = file.data.statistics(snapshot.schema().field(1));
        let [min, max] = [&known.min, &known.max].map(|it| it.as_primitive::<Int64Type>());
        assert_eq!(min.len(), file.data.splits());
        for split in 0..file.data.splits() {
            let rows = split_rows(&table.lake.origins, &snapshot, &*file.data, split).await;
            let values: Vec<_> = rows.iter().filter_map(|row| row.1).collect();
            assert!(min.is_null(split) || values.iter().all(|v| *v >= min.value(split)));
            assert!(max.is_null(split) || values.iter().all(|v| *v <= max.value(split)));
            assert!(!known.min_exact.value(split) || values.contains(&min.value(split)));
            assert!(!known.max_exact.value(split) || values.contains(&max.value(split)));
            let nulls = (rows.len() - values.len()) as u64;
            assert!(known.null_count.is_null(split) || known.null_count.value(split) == nulls);
        }
    }
}

async fn a_write_shows_at_once_and_other_files_keep_their_identity(subject: impl Subject) {
    let table = Table::new(subject);
    let before = table.snapshot().await;
    assert!(Arc::ptr_eq(&before, &table.snapshot().await));
    table
        .subject
        .write(&table.lake.path("t"), "b", &sample(25_000..25_050));
    table
        .subject
        .write(&table.lake.path("t"), "c", &sample(25_050..25_200));
    let after = table.snapshot().await;
    assert_eq!(table.rows(&after).await, sample(0..25_200));
    assert_ne!(before.fingerprint(), after.fingerprint());
    assert_eq!(references(&before)[0], references(&after)[0]);

    // A file that was replaced gives its old rows or an error, and never the new ones.
    let (old, fields) = (
        &*before.table_files()[1].data,
        before.file_schema().fields(),
    );
    match table.lake.origins.fetch_split(old, 0, fields).await {
        Ok(bytes) => assert_eq!(
            rows_in(bytes.decode(4096, 0..usize::MAX).map(Result::unwrap)),
            sample(25_000..25_100)
        ),
        Err(error) => assert!(matches!(error, OriginError::Changed { .. }), "{error}"),
    }
}

async fn a_delete_changes_the_snapshot_and_no_file(subject: impl Deleting) {
    let table = Table::new(subject);
    let mut seen = vec![table.snapshot().await];
    for positions in [[0, 24_999], [1, 24_999]] {
        table.subject.delete(&table.lake.path("t"), "a", &positions);
        let snapshot = table.snapshot().await;
        let mut expected = sample(0..25_100);
        expected.retain(|row| !positions.contains(&(row.0 as usize)));
        assert_eq!(table.rows(&snapshot).await, expected);
        assert_eq!(references(&snapshot), references(&seen[0]));
        assert!(
            seen.iter()
                .all(|it| it.fingerprint() != snapshot.fingerprint())
        );
        seen.push(snapshot);
    }
}

async fn another_decoding_is_another_file(subject: impl Configurable) {
    let table = Table::new(subject);
    let first = table.snapshot().await;
    let second = table
        .snapshot_by(&table.lake.origins, &table.subject.other_options())
        .await;
    assert_ne!(table.rows(&first).await, table.rows(&second).await);
    assert_ne!(
        references(&first)[0].version,
        references(&second)[0].version
    );
    assert_ne!(first.fingerprint(), second.fingerprint());
}

#[test]
fn any_part_of_a_mask_survives_the_wire() {
    let mask = Mask::deleting(200, [199, 3, 70, 3]).unwrap();
    assert_eq!(mask.deleted(), 3);
    assert!(mask.slice(4..70).is_none());
    for rows in [0..200, 3..4, 5..133, 71..200] {
        let part = mask.slice(rows.clone()).unwrap();
        let sent = Mask::from_bytes(rows.len(), part.to_bytes()).unwrap();
        assert_eq!(
            (sent.live(), sent.fingerprint()),
            (part.live(), part.fingerprint())
        );
        assert!(Mask::from_bytes(rows.len() + 8, part.to_bytes()).is_none());
    }
    assert_eq!(Mask::deleting(200, [200]).unwrap_err(), 200);
}

#[tokio::test]
async fn plain_parquet_has_the_version_of_its_store_and_any_decoding_is_kept_as_text() {
    let snapshot = Table::new(Parquet).snapshot().await;
    let plain = references(&snapshot)[0];
    assert!(plain.version.starts_with("inode:") && plain.decoding().is_none());
    let decoded = plain.decoded_as("x", "y").decoded_as("c:sv", "é:%3A\n");
    assert_eq!(decoded.decoding(), Some(("c:sv".into(), "é:%3A\n".into())));
    assert!(decoded.is_versioned());
    assert_names(
        origins().open_data(&decoded).await.unwrap_err(),
        &["c:sv", "a.parquet"],
    );
}

struct Parquet;

impl Subject for Parquet {
    fn options(&self) -> TableOptions {
        TableOptions::default()
    }

    fn write(&self, table: &Path, name: &str, rows: &[Row]) {
        let path = table.join(format!("{name}.parquet"));
        write_parquet(path, &ledger::batch(rows), SPLIT_ROWS).unwrap();
    }
}

impl Subject for Ledger {
    fn options(&self) -> TableOptions {
        let mut options = TableOptions::default();
        options.format = Some(ledger::NAME.into());
        options
    }

    fn write(&self, table: &Path, name: &str, rows: &[Row]) {
        ledger::write(table, name, rows);
    }
}

impl Deleting for Ledger {
    fn delete(&self, table: &Path, name: &str, positions: &[usize]) {
        ledger::delete(table, name, positions.iter().copied());
    }
}

impl Configurable for Ledger {
    fn other_options(&self) -> TableOptions {
        let mut options = self.options();
        options.settings.insert("scale".into(), "10".into());
        options
    }
}

struct Csv;

impl Subject for Csv {
    fn options(&self) -> TableOptions {
        text::options("csv", &[("split_bytes", "150000")])
    }

    fn write(&self, table: &Path, name: &str, rows: &[Row]) {
        let line = |(id, v): &Row| format!("{id},{}\n", v.map_or(String::new(), |v| v.to_string()));
        let text = format!("id,v\n{}", String::from_iter(rows.iter().map(line)));
        std::fs::create_dir_all(table).unwrap();
        std::fs::write(table.join(format!("{name}.csv")), text).unwrap();
    }
}

impl Configurable for Csv {
    fn other_options(&self) -> TableOptions {
        text::options("csv", &[("null_value", "31")])
    }
}

struct GzippedJson;

impl Subject for GzippedJson {
    fn options(&self) -> TableOptions {
        text::options("json", &[("split_bytes", "250000")])
    }

    fn write(&self, table: &Path, name: &str, rows: &[Row]) {
        let line = |(id, v): &Row| format!("{}\n", serde_json::json!({"id": id, "v": v}));
        let packed = text::gzip(String::from_iter(rows.iter().map(line)).as_bytes());
        std::fs::create_dir_all(table).unwrap();
        std::fs::write(table.join(format!("{name}.jsonl.gz")), packed).unwrap();
    }
}

/// Runs the checks that all formats share, and those named.
macro_rules! conforms {
    ($module:ident, $subject:ident $(, $more:ident)*) => {
        conforms!(@ $module, $subject,
            any_process_reads_the_rows_that_were_written,
            any_rows_and_columns_of_a_split_decode_alone,
            statistics_are_true,
            a_write_shows_at_once_and_other_files_keep_their_identity
            $(, $more)*);
    };
    (@ $module:ident, $subject:ident, $($check:ident),*) => {
        mod $module {
            $(#[tokio::test]
            async fn $check() {
                super::$check(super::$subject).await;
            })*
        }
    };
}

conforms!(of_parquet, Parquet);
conforms!(of_csv, Csv, another_decoding_is_another_file);
conforms!(of_json, GzippedJson);
conforms!(
    of_ledger,
    Ledger,
    a_delete_changes_the_snapshot_and_no_file,
    another_decoding_is_another_file
);
