//! The test kit for tests and benchmarks that are written in Python.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, bail};
use hangar_testkit::{S3Server, tpch};

const USAGE: &str = "usage: hangar-testkit s3 FOLDER | hangar-testkit tpch FOLDER SCALE";

fn main() -> Result<()> {
    let words: Vec<_> = std::env::args().skip(1).collect();
    match Vec::from_iter(words.iter().map(String::as_str))[..] {
        ["s3", folder] => serve_s3(Path::new(folder)),
        ["tpch", folder, scale] => write_tpch(Path::new(folder), scale.parse()?),
        _ => bail!(USAGE),
    }
}

/// Serves `folder` as `s3://lake`, and prints the variables that point a client at it, as JSON.
/// It then answers each line of input with the number of requests so far, until the input ends.
fn serve_s3(folder: &Path) -> Result<()> {
    let server = S3Server::start_over(folder)?;
    let variables = BTreeMap::from_iter(server.env());
    println!("{}", serde_json::to_string(&variables)?);
    for line in std::io::stdin().lines() {
        line?;
        println!("{}", server.requests());
    }
    Ok(())
}

/// Writes the tables that `folder` lacks, and prints the queries as a JSON list.
fn write_tpch(folder: &Path, scale: f64) -> Result<()> {
    tpch::generate(folder, scale)?;
    let queries = Vec::from_iter(tpch::queries_at(scale).into_iter().map(|query| query.sql));
    println!("{}", serde_json::to_string(&queries)?);
    Ok(())
}
