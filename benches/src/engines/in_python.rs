//! DuckDB and chDB, each in a Python process that lives for the run and times each query itself.

use anyhow::{Context, Result, ensure};

use crate::data::Data;
use crate::process::cores;
use crate::python::Python;

fn start(engine: &str, data: &Data) -> Result<Python> {
    ensure!(data.s3.is_none(), "{engine} is not run against S3");
    let hint = || {
        format!(
            "this needs python3 on PATH with {engine} and pyarrow: see benches/README.md, or leave it out with --engines"
        )
    };
    let mut child = Python::start(include_str!("child.py"), &[engine]).with_context(hint)?;
    child.run("SELECT 1").with_context(hint)?;
    Ok(child)
}

fn files(data: &Data, table: &str) -> String {
    format!("'{}*.parquet'", data.location(table).replace('\'', "''"))
}

/// `relation` is `VIEW` to read the files for each query, or `TABLE` to load them.
pub fn duckdb(data: &Data, relation: &str) -> Result<Python> {
    let mut duckdb = start("duckdb", data)?;
    duckdb.run(&format!("SET threads = {}", cores()))?;
    // So that the same text means what it does to DataFusion.
    duckdb.run("SET default_null_order = 'NULLS_LAST_ON_ASC_FIRST_ON_DESC'")?;
    duckdb.run("CREATE MACRO to_timestamp_seconds(x) AS make_timestamp(x * 1000000)")?;
    for table in &data.tables {
        let files = files(data, table);
        duckdb.run(&format!(
            "CREATE {relation} {table} AS FROM read_parquet({files})"
        ))?;
    }
    Ok(duckdb)
}

/// ClickHouse, with its tables uncompressed in memory.
pub fn chdb(data: &Data) -> Result<Python> {
    let mut chdb = start("chdb", data)?;
    for setting in [
        &format!("max_threads = {}", cores()),
        "schema_inference_make_columns_nullable = 'auto'",
        "use_query_condition_cache = 0",
    ] {
        chdb.run(&format!("SET {setting}"))?;
    }
    chdb.run("CREATE FUNCTION to_timestamp_seconds AS x -> toDateTime64(x, 0, 'UTC')")?;
    for table in &data.tables {
        let files = files(data, table);
        chdb.run(&format!(
            "CREATE TABLE {table} ENGINE = Memory AS SELECT * FROM file({files}, Parquet)"
        ))?;
    }
    Ok(chdb)
}
