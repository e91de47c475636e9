use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::Result;
use arrow::array::RecordBatch;
use hangar_datafusion::Fill;
use hangar_testkit::answers::{self, Cell, Rows};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use crate::support::TestNode;

fn read_with_the_crate(path: &Path) -> Result<Rows> {
    let batches = ParquetRecordBatchReader::try_new(File::open(path)?, 8192)?;
    answers::rows(&batches.collect::<Result<Vec<RecordBatch>, _>>()?)
}

async fn read(node: &TestNode, table: &str) -> Rows {
    answers::rows(&node.sql(&format!("SELECT * FROM {table}")).await).unwrap()
}

/// Checks each file against the crate, and returns the readable ones with their rows.
async fn read_cold(node: &TestNode, files: Vec<PathBuf>) -> Vec<(String, PathBuf, Rows)> {
    let mut tables = Vec::new();
    for (number, path) in files.into_iter().enumerate() {
        let (table, name) = (
            format!("t{number}"),
            path.file_name().unwrap().to_str().unwrap(),
        );
        let created = node.create(&table, path.display()).await;
        // The crate refuses this file's footer.
        if name == "dict-page-offset-zero.parquet" {
            let rows = read(node, &table).await;
            assert_eq!(rows.len(), 39);
            tables.push((table, path, rows));
            continue;
        }
        let Ok(expected) = read_with_the_crate(&path) else {
            let error = created
                .err()
                .or(node.try_sql(&format!("SELECT * FROM {table}")).await.err());
            assert!(error.is_some_and(|error| error.contains(name)), "{name}");
            continue;
        };
        created.unwrap();
        let rows = read(node, &table).await;
        match name {
            // The crate wraps this date round.
            "int96_from_spark.parquet" => {
                assert!(rows.contains(&vec![Cell::Text("9999-12-31T03:00:00".into())]))
            }
            // The crate believes the file's total of 0 rows over its row group.
            "repeated_no_annotation.parquet" => assert_eq!(rows.len(), 6),
            _ => answers::compare_rows(expected, rows.clone())
                .unwrap_or_else(|error| panic!("{name}: {error}")),
        }
        tables.push((table, path, rows));
    }
    tables
}

#[tokio::test(flavor = "multi_thread")]
async fn parquet_testing_reads_the_same_cold_warm_and_after_a_restart() {
    let Some(files) = hangar_testkit::parquet_test_files().unwrap() else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    let start = || {
        TestNode::start(Fill::Planned, |config| {
            config.cache_dir = Some(folder.path().join("cache"));
            config.control = hangar_server::Control::Embedded(Some(folder.path().join("state")));
        })
    };
    let mut node = start().await;
    let tables = read_cold(&node, files).await;
    for (table, ..) in &tables {
        node.sql(&format!("CACHE TABLE {table}")).await;
    }
    for state in ["warm", "restarted"] {
        let mut before = node.origin_bytes();
        if state == "restarted" {
            node.stop().await;
            (node, before) = (start().await, 0);
        }
        for (table, path, cold) in &tables {
            let outcome = answers::compare_rows(cold.clone(), read(&node, table).await);
            outcome.unwrap_or_else(|error| panic!("{} {state}: {error}", path.display()));
            assert_eq!(node.origin_bytes(), before, "{} {state}", path.display());
        }
    }
    node.stop().await;
}
