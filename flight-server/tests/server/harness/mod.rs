//! Real `hangar serve` processes and a real etcd, on loopback.

mod cluster;

use std::fs::File;
use std::path::Path;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
pub use hangar_testkit::{Client, PATIENCE, Serve, eventually};
use hangar_testkit::{Launch, tpch, write_parquet};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

pub use self::cluster::Cluster;

/// The binary of this build, unless `HANGAR_BIN` names another.
pub fn launch() -> Launch {
    let binary = std::env::var_os("HANGAR_BIN");
    Launch::new(binary.unwrap_or_else(|| env!("CARGO_BIN_EXE_hangar").into()))
}

pub fn serve(flags: &[impl AsRef<str>]) -> Serve {
    launch().flags(flags).start().unwrap()
}

/// Writes TPC-H under `folder`, in row groups small enough to spread over a few nodes.
pub fn small_tpch(folder: &Path, scale: f64, rows_per_group: usize) {
    tpch::generate(folder, scale).unwrap();
    for table in tpch::TABLES {
        for file in folder.join(table).read_dir().unwrap().collect::<Vec<_>>() {
            let path = file.unwrap().path();
            let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(&path).unwrap());
            let batches = reader.unwrap().build().unwrap();
            let batches: Vec<RecordBatch> = batches.map(Result::unwrap).collect();
            let whole = concat_batches(&batches[0].schema(), &batches).unwrap();
            write_parquet(&path, &whole, rows_per_group).unwrap();
        }
    }
}

/// Columns `id`, counting from `first`, and `a` to `d`, which no encoding shrinks.
pub fn noise(first: i64, rows: usize) -> RecordBatch {
    use arrow::array::{ArrayRef, Int64Array};
    let column = |value: &dyn Fn(i64) -> i64| -> ArrayRef {
        std::sync::Arc::new(Int64Array::from_iter_values(
            (first..).take(rows).map(value),
        ))
    };
    let scrambled = |salt: u64| {
        column(&move |id| {
            let mixed = (id as u64 * 4 + salt).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (mixed ^ (mixed >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9) as i64
        })
    };
    let noise = ["a", "b", "c", "d"].into_iter().zip((0..).map(scrambled));
    RecordBatch::try_from_iter([("id", column(&|id| id))].into_iter().chain(noise)).unwrap()
}
