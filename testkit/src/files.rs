//! Parquet files for tests.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use arrow::array::RecordBatch;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use tempfile::NamedTempFile;

/// Writes `batch` as Snappy Parquet, making any missing folders. A hidden file is renamed into
/// place, so a reader sees the old file or the new one.
pub fn write_parquet(
    path: impl AsRef<Path>,
    batch: &RecordBatch,
    rows_per_group: usize,
) -> Result<()> {
    let folder = path.as_ref().parent().context("the path has no folder")?;
    std::fs::create_dir_all(folder)?;
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(rows_per_group))
        .build();
    let mut writer = ArrowWriter::try_new(
        NamedTempFile::new_in(folder)?,
        batch.schema(),
        Some(properties),
    )?;
    writer.write(batch)?;
    writer.into_inner()?.persist(path)?;
    Ok(())
}

/// The files of Apache's parquet-testing, from the folder that `PARQUET_TEST_DATA` names.
/// `None`, with a notice on standard error, if it is unset.
pub fn parquet_test_files() -> Result<Option<Vec<PathBuf>>> {
    let Some(folder) = std::env::var_os("PARQUET_TEST_DATA") else {
        // Written directly, as the test harness hides what `eprintln!` prints.
        let notice =
            b"SKIPPED: set PARQUET_TEST_DATA to the data folder of apache/parquet-testing\n";
        std::io::Write::write_all(&mut std::io::stderr(), notice)?;
        return Ok(None);
    };
    let entries = std::fs::read_dir(&folder).context("cannot list PARQUET_TEST_DATA")?;
    let mut files = entries
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    files.retain(|path| {
        path.extension()
            .is_some_and(|extension| extension == "parquet")
    });
    files.sort();
    ensure!(
        !files.is_empty(),
        "PARQUET_TEST_DATA holds no Parquet files"
    );
    Ok(Some(files))
}
