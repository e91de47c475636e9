//! Tables of several shapes, and their real size in the store. The benchmark shares this file.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::*;
use arrow::datatypes::Float32Type;
use hangar_origin::{Location, Origins};
use hangar_planner::TableSizes;
use hangar_store::{BLOCK_ROWS, ChunkBuilder};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use rand::Rng;
use rand::rngs::StdRng;

#[derive(Default)]
pub struct ColumnSizes {
    pub name: String,
    pub real: u64,
    pub estimated: u64,
    pub uncompressed: u64,
    pub compressed: u64,
}

fn column<A: Array + FromIterator<Option<T>> + 'static, T>(
    rows: usize,
    seed: u64,
    value: impl Fn(&mut StdRng, i64) -> Option<T>,
) -> ArrayRef {
    let rng = &mut crate::scenario::rng(seed);
    Arc::new((0..rows as i64).map(|row| value(rng, row)).collect::<A>())
}

/// Small numbers far more often than large ones.
fn skewed(rng: &mut StdRng, most: f64) -> i64 {
    most.powf(rng.random()) as i64
}

pub fn tables(rows: usize) -> [(&'static str, RecordBatch); 3] {
    const START: i64 = 1_767_225_600;
    let text = |seed, value: fn(&mut StdRng, i64) -> Option<String>| {
        column::<StringArray, _>(rows, seed, value)
    };
    let whole = |seed, value: fn(&mut StdRng, i64) -> Option<i64>| {
        column::<Int64Array, _>(rows, seed, value)
    };
    let float = |seed, value: fn(&mut StdRng, i64) -> Option<f64>| {
        column::<Float64Array, _>(rows, seed, value)
    };
    let web_log = [
        (
            "time",
            column::<TimestampMicrosecondArray, _>(rows, 0, |_, row| {
                Some((START + row / 3) * 1_000_000)
            }),
        ),
        ("user", whole(1, |rng, _| Some(skewed(rng, 1e7)))),
        (
            "request",
            text(2, |rng, _| Some(format!("{:032x}", rng.random::<u128>()))),
        ),
        (
            "url",
            text(3, |rng, _| {
                Some(format!(
                    "https://shop.example/item/{}?page={}",
                    skewed(rng, 1e6),
                    skewed(rng, 50.0)
                ))
            }),
        ),
        (
            "agent",
            text(4, |rng, _| {
                Some(format!(
                    "Mozilla/5.0 (X11; Linux x86_64) Browser/{}",
                    skewed(rng, 300.0)
                ))
            }),
        ),
        (
            "error",
            text(5, |rng, row| {
                rng.random_bool(0.02)
                    .then(|| format!("request {row} timed out"))
            }),
        ),
        (
            "is_bot",
            column::<BooleanArray, _>(rows, 6, |rng, _| Some(rng.random_bool(0.1))),
        ),
    ];
    let sensors = [
        ("device", whole(0, |_, row| Some(row / 500))),
        (
            "celsius",
            float(1, |rng, _| {
                Some(f64::from(rng.random_range(-1234..4567)) / 100.0)
            }),
        ),
        ("noise", float(2, |rng, _| Some(rng.random()))),
        (
            "battery",
            whole(3, |rng, _| {
                rng.random_bool(0.7).then(|| rng.random_range(0..=100))
            }),
        ),
        ("checksum", whole(4, |rng, _| Some(rng.random()))),
        ("version", whole(5, |_, _| Some(7))),
    ];
    let rng = &mut crate::scenario::rng(0);
    let vectors = (0..rows).map(|_| Some((0..8).map(|_| Some(rng.random())).collect::<Vec<_>>()));
    let mut tags = ListBuilder::new(StringBuilder::new());
    (0..rows).for_each(|row| {
        tags.append_value((0..row % 4).map(|tag| Some(format!("tag-{}", (row + tag) % 90))))
    });
    let nested: [(_, ArrayRef); 3] = [
        (
            "vector",
            Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(vectors)),
        ),
        ("tags", Arc::new(tags.finish())),
        (
            "hash",
            column::<BinaryArray, _>(rows, 1, |rng, _| Some(rng.random::<[u8; 20]>())),
        ),
    ];
    [
        ("web log", RecordBatch::try_from_iter(web_log).unwrap()),
        ("sensors", RecordBatch::try_from_iter(sensors).unwrap()),
        ("nested", RecordBatch::try_from_iter(nested).unwrap()),
    ]
}

pub fn write_and_measure(
    batches: &[RecordBatch],
    row_group_rows: usize,
    codec: Compression,
) -> Vec<ColumnSizes> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("table.parquet");
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(row_group_rows));
    let properties = Some(properties.set_compression(codec).build());
    let file = std::fs::File::create(&path).unwrap();
    let mut writer = ArrowWriter::try_new(file, batches[0].schema(), properties).unwrap();
    batches
        .iter()
        .for_each(|batch| writer.write(batch).unwrap());
    writer.close().unwrap();
    measure(path.to_str().unwrap())
}

/// Estimates a table from its footers, and builds every chunk of it.
pub fn measure(location: &str) -> Vec<ColumnSizes> {
    let (runtime, origins) = (tokio::runtime::Runtime::new().unwrap(), Origins::new());
    let snapshot = runtime
        .block_on(origins.snapshot(&Location::parse(location).unwrap(), Duration::ZERO))
        .unwrap();
    let table = TableSizes::from_snapshot("t", &snapshot);
    let columns = snapshot
        .file_schema()
        .fields()
        .iter()
        .enumerate()
        .map(|(at, field)| {
            let mut sizes = ColumnSizes {
                name: field.name().clone(),
                ..Default::default()
            };
            for (file, described) in snapshot.files().iter().zip(&table.files) {
                for (row_group, split) in described
                    .splits
                    .iter()
                    .enumerate()
                    .filter(|(_, split)| split.cached[at] > 0)
                {
                    let bytes = runtime.block_on(origins.fetch(
                        file,
                        row_group,
                        std::slice::from_ref(field),
                    ));
                    let mut chunk = ChunkBuilder::new(field.data_type().clone());
                    for batch in bytes.unwrap().into_reader(BLOCK_ROWS) {
                        chunk.push(batch.unwrap().column(0)).unwrap();
                    }
                    sizes.real += chunk.finish().unwrap().byte_len() as u64;
                    sizes.estimated += split.cached[at];
                    sizes.compressed += split.origin[at];
                    for leaf in file.column_chunks(row_group, field.name()) {
                        sizes.uncompressed += leaf.uncompressed_size() as u64;
                    }
                }
            }
            sizes
        });
    columns.collect()
}
