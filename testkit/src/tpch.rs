//! TPC-H data and queries, and a suite of scans over its `lineitem`.

use std::fs::File;
use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Result, ensure};
use arrow::array::RecordBatchReader;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use tpchgen::distribution::Distributions;
use tpchgen::generators::*;
use tpchgen::text::TextPool;
use tpchgen_arrow::*;

/// The tables, largest first. Each is the folder of that name.
pub const TABLES: [&str; 8] = [
    "lineitem", "orders", "partsupp", "part", "customer", "supplier", "nation", "region",
];

/// DuckDB's row group size, which suits every engine that is compared.
const ROWS_PER_GROUP: usize = 122_880;

/// Each query's validation parameters, and its row limit.
const PARAMETERS: [(&str, Option<usize>); 22] = [
    ("90", None),
    ("15|BRASS|EUROPE", Some(100)),
    ("BUILDING|1995-03-15", Some(10)),
    ("1993-07-01", None),
    ("ASIA|1994-01-01", None),
    ("1994-01-01|0.06|24", None),
    ("FRANCE|GERMANY", None),
    ("BRAZIL|AMERICA|ECONOMY ANODIZED STEEL", None),
    ("green", None),
    ("1993-10-01", Some(20)),
    ("GERMANY|{fraction}", None),
    ("MAIL|SHIP|1994-01-01", None),
    ("special|requests", None),
    ("1995-09-01", None),
    ("1996-01-01", None),
    ("Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9", None),
    ("Brand#23|MED BOX", None),
    ("300", Some(100)),
    ("Brand#12|Brand#23|Brand#34|1|10|20", None),
    ("forest|1994-01-01|CANADA", None),
    ("SAUDI ARABIA", Some(100)),
    ("13|31|23|29|30|18|17", None),
];

/// A named query.
#[derive(Debug, Clone)]
pub struct Query {
    /// Such as `q6` or `s1_range`.
    pub name: String,
    /// One statement, which DataFusion and DuckDB both run.
    pub sql: String,
}

/// The 22 queries at scale factor 1.
pub fn queries() -> Vec<Query> {
    queries_at(1.0)
}

/// The 22 queries. One threshold, in the eleventh, depends on the scale.
pub fn queries_at(scale: f64) -> Vec<Query> {
    let query = |(number, (parameters, limit)): (i32, (&str, Option<usize>))| {
        let template = tpchgen::q_and_a::queries::query(number)?;
        let mut sql = as_one_statement(&template.split_whitespace().collect::<Vec<_>>().join(" "));
        let parameters = parameters.replace("{fraction}", &format!("{:.10}", 0.0001 / scale));
        // Backwards, so that `:1` does not match the start of `:10`.
        for (index, value) in parameters
            .split('|')
            .collect::<Vec<_>>()
            .iter()
            .enumerate()
            .rev()
        {
            sql = sql.replace(&format!(":{}", index + 1), value);
        }
        // As floats, the ends of this range miss the decimals that they name.
        sql = sql
            .replace("0.06 - 0.01 and 0.06 + 0.01", "0.05 and 0.07")
            .replace("day (3)", "day");
        sql.extend(limit.map(|limit| format!(" limit {limit}")));
        Some(Query {
            name: format!("q{number}"),
            sql,
        })
    };
    (1..).zip(PARAMETERS).filter_map(query).collect()
}

/// A view that is created, read and dropped becomes a `with` clause.
fn as_one_statement(template: &str) -> String {
    let statements: Vec<&str> = template.split(';').collect();
    match (
        statements[0].strip_prefix("create view "),
        statements[0].split_once(" as "),
    ) {
        (Some(_), Some((head, body))) => {
            let head = head.replace("create view", "with");
            format!("{head} as ({body}){}", statements[1]).replace(":s", "0")
        }
        _ => statements[0].into(),
    }
}

/// Eight queries that are nearly all scan.
pub fn scan_queries() -> Vec<Query> {
    macro_rules! from_files {
        ($($name:literal),*) => {
            vec![$(Query { name: $name.into(), sql: include_str!(concat!("../scan-queries/", $name, ".sql")).trim().into() }),*]
        };
    }
    from_files!(
        "s1_range",
        "s2_sorted_key",
        "s3_unsorted_key",
        "s4_categories",
        "s5_substring",
        "s6_top_k",
        "s7_group",
        "s8_mostly_pass"
    )
}

/// Writes each table that `folder` lacks, as Snappy Parquet in `folder/<table>/`, with a file
/// for each unit of scale. A table appears whole or not at all.
pub fn generate(folder: impl AsRef<Path>, scale: f64) -> Result<()> {
    ensure!(
        (0.001..=100_000.0).contains(&scale),
        "the scale must be from 0.001 to 100000, not {scale}"
    );
    let folder = folder.as_ref();
    std::fs::create_dir_all(folder)?;
    for table in TABLES
        .into_iter()
        .filter(|table| !folder.join(table).exists())
    {
        let staging = tempfile::tempdir_in(folder)?;
        let parts = if matches!(table, "nation" | "region") {
            1
        } else {
            scale.ceil() as i32
        };
        for part in 1..=parts {
            write(
                &staging.path().join(format!("part-{part:05}.parquet")),
                batches(table, scale, part, parts),
            )?;
        }
        let renamed = std::fs::rename(staging.path(), folder.join(table));
        // Another process may have finished the same table first.
        if !folder.join(table).exists() {
            renamed?;
        }
    }
    Ok(())
}

/// Writes one file of Snappy Parquet.
pub fn write(path: &Path, batches: impl RecordBatchReader) -> Result<()> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(ROWS_PER_GROUP))
        .build();
    let options = ArrowWriterOptions::new()
        .with_properties(properties)
        .with_skip_arrow_metadata(true);
    let mut writer =
        ArrowWriter::try_new_with_options(File::create(path)?, batches.schema(), options)?;
    for batch in batches {
        writer.write(&batch?)?;
    }
    writer.close()?;
    Ok(())
}

fn batches(table: &str, scale: f64, part: i32, parts: i32) -> Box<dyn RecordBatchReader> {
    // The standard 300 MiB of comment text takes seconds to make, which tests need not wait for.
    static SMALL_TEXT: LazyLock<TextPool> =
        LazyLock::new(|| TextPool::new(4 << 20, Distributions::static_default()));
    let text = if scale < 0.1 {
        &*SMALL_TEXT
    } else {
        TextPool::get_or_init_default()
    };
    let words = Distributions::static_default();
    macro_rules! scaled {
        ($arrow:ident, $generator:ident) => {
            Box::new($arrow::new(
                $generator::new_with_distributions_and_text_pool(scale, part, parts, words, text),
            ))
        };
    }
    match table {
        "lineitem" => scaled!(LineItemArrow, LineItemGenerator),
        "orders" => scaled!(OrderArrow, OrderGenerator),
        "partsupp" => Box::new(PartSuppArrow::new(PartSuppGenerator::new_with_text_pool(
            scale, part, parts, text,
        ))),
        "part" => scaled!(PartArrow, PartGenerator),
        "customer" => scaled!(CustomerArrow, CustomerGenerator),
        "supplier" => scaled!(SupplierArrow, SupplierGenerator),
        "nation" => Box::new(NationArrow::new(
            NationGenerator::new_with_distributions_and_text_pool(words, text),
        )),
        _ => Box::new(RegionArrow::new(
            RegionGenerator::new_with_distributions_and_text_pool(words, text),
        )),
    }
}
