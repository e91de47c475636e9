//! Estimated sizes against the chunks that the store really builds.

use arrow::array::RecordBatch;
use arrow::error::ArrowError;
use hangar_planner::format_size;
use parquet::basic::Compression;
use tpchgen::generators::*;
use tpchgen_arrow::*;

use crate::shapes::{self, ColumnSizes};

const SCALE: f64 = 0.1;
const ROW_GROUP_ROWS: usize = 131_072;

fn collect(batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>) -> Vec<RecordBatch> {
    batches.map(Result::unwrap).collect()
}

/// Prints a row per table, and a line per column on standard error.
fn report(name: &str, columns: &[ColumnSizes]) {
    let error = |guess: u64, real: u64| 100.0 * (guess as f64 / real.max(1) as f64 - 1.0);
    for ColumnSizes {
        name,
        real,
        estimated,
        ..
    } in columns
    {
        eprintln!(
            "    {name}: {real} bytes, estimate {:+.0}%",
            error(*estimated, *real)
        );
    }
    let sum = |size: fn(&ColumnSizes) -> u64| columns.iter().map(size).sum::<u64>();
    let real = sum(|column| column.real);
    println!(
        "| {name} | {} | {:+.0}% | {:.0}% | {:+.0}% | {:+.0}% |",
        format_size(real),
        error(sum(|column| column.estimated), real),
        100.0 * sum(|column| column.estimated.abs_diff(column.real)) as f64 / real.max(1) as f64,
        error(sum(|column| column.uncompressed), real),
        error(sum(|column| column.compressed), real),
    );
}

pub fn run(locations: &[&str]) {
    println!(
        "| Table | Cached | Estimate | Summed over columns, unsigned | Parquet uncompressed | Parquet compressed |"
    );
    println!("|---|---|---|---|---|---|");
    for location in locations {
        report(location, &shapes::measure(location));
    }
    if !locations.is_empty() {
        return;
    }
    let tables = [
        (
            "lineitem",
            collect(LineItemArrow::new(LineItemGenerator::new(SCALE, 1, 1))),
        ),
        (
            "orders",
            collect(OrderArrow::new(OrderGenerator::new(SCALE, 1, 1))),
        ),
        (
            "partsupp",
            collect(PartSuppArrow::new(PartSuppGenerator::new(SCALE, 1, 1))),
        ),
        (
            "customer",
            collect(CustomerArrow::new(CustomerGenerator::new(SCALE, 1, 1))),
        ),
        (
            "part",
            collect(PartArrow::new(PartGenerator::new(SCALE, 1, 1))),
        ),
    ];
    let others = shapes::tables(2 * ROW_GROUP_ROWS).map(|(name, batch)| (name, vec![batch]));
    for (name, batches) in tables.into_iter().chain(others) {
        for (codec, compression) in [
            ("snappy", Compression::SNAPPY),
            ("zstd", Compression::ZSTD(Default::default())),
        ] {
            report(
                &format!("{name}, {codec}"),
                &shapes::write_and_measure(&batches, ROW_GROUP_ROWS, compression),
            );
        }
    }
}
