//! The queries of each suite, and the data that they read.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use hangar_testkit::tpch::{self, Query};

use crate::args::{Args, Dataset, Suite};

/// The chosen suites that read one set of tables, each with its chosen queries.
pub struct Workload {
    pub dataset: Dataset,
    pub suites: Vec<(Suite, Vec<Query>)>,
}

impl Workload {
    pub fn queries(&self) -> impl Iterator<Item = &Query> {
        self.suites.iter().flat_map(|(_, queries)| queries)
    }

    pub fn reads(&self, table: &str) -> bool {
        let is_break = |letter: char| !letter.is_alphanumeric() && letter != '_';
        let mut words = self.queries().flat_map(|query| query.sql.split(is_break));
        words.any(|word| word.eq_ignore_ascii_case(table))
    }
}

pub fn chosen(args: &Args) -> Result<Vec<Workload>> {
    let is_named = |query: &Query, name: &str| {
        query.name == name || query.name.starts_with(&format!("{name}_"))
    };
    let mut workloads: Vec<Workload> = Vec::new();
    for suite in args.chosen_suites() {
        let (dataset, mut queries) = match suite {
            Suite::Tpch => (Dataset::Tpch, tpch::queries_at(args.scale)),
            Suite::Scan => (Dataset::Tpch, tpch::scan_queries()),
            Suite::Tpcds => (Dataset::Tpcds, shipped("tpcds", "d", 1..=99)?),
            Suite::Clicks => (Dataset::Clicks, shipped("clickbench", "c", 0..=42)?),
        };
        queries.retain(|query| {
            args.queries.is_empty() || args.queries.iter().any(|name| is_named(query, name))
        });
        match workloads.iter_mut().find(|it| it.dataset == dataset) {
            _ if queries.is_empty() => {}
            Some(workload) => workload.suites.push((suite, queries)),
            None => workloads.push(Workload {
                dataset,
                suites: vec![(suite, queries)],
            }),
        }
    }
    for name in &args.queries {
        let mut queries = workloads.iter().flat_map(Workload::queries);
        ensure!(
            queries.any(|query| is_named(query, name)),
            "the chosen suites have no query '{name}'; tpch has q1 to q22, scan s1 to s8, tpcds d1 to d99 and clicks c0 to c42"
        );
    }
    Ok(workloads)
}

/// Queries from the source of `datafusion-distributed`.
fn shipped(folder: &str, prefix: &str, numbers: impl Iterator<Item = u32>) -> Result<Vec<Query>> {
    let folder = testdata()?.join(folder).join("queries");
    let read = |number| {
        let path = folder.join(format!("q{number}.sql"));
        let text = std::fs::read_to_string(&path)
            .with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Query {
            name: format!("{prefix}{number}"),
            sql: text.trim().trim_end_matches(';').to_owned(),
        })
    };
    numbers.map(read).collect()
}

fn testdata() -> Result<PathBuf> {
    const HINT: &str = "cargo could not say where the source of datafusion-distributed is";
    let output = Command::new("cargo")
        .args(["metadata", "--format-version=1", "--locked"])
        .arg("--filter-platform=host-tuple")
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .context(HINT)?;
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout)
        .with_context(|| format!("{HINT}: {}", String::from_utf8_lossy(&output.stderr)))?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let manifest = packages
        .find(|package| package["name"] == "datafusion-distributed")
        .and_then(|package| package["manifest_path"].as_str())
        .context(HINT)?;
    Ok(Path::new(manifest).with_file_name("testdata"))
}
