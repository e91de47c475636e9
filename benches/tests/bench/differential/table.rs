//! A random partitioned table on disk, and its rows in memory.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int32Type};
use hangar_testkit::write_parquet;
use rand::prelude::*;
use tempfile::TempDir;

pub const WORDS: [&str; 7] = [
    "",
    "a",
    "ab",
    "b%",
    "zebra",
    "élan",
    "a word too long to fit in a view",
];
const FLOATS: [f64; 7] = [
    f64::NAN,
    -f64::NAN,
    -0.0,
    0.0,
    f64::INFINITY,
    f64::NEG_INFINITY,
    0.1,
];
const PARTITIONS: [(&str, Option<&str>); 4] = [
    ("a", Some("a")),
    ("b%25", Some("b%")),
    ("%C3%A9lan", Some("élan")),
    ("__HIVE_DEFAULT_PARTITION__", None),
];

pub struct Table {
    folder: TempDir,
    /// Each file's rows, in the table's types.
    files: BTreeMap<usize, RecordBatch>,
    next_id: i64,
}

impl Table {
    pub fn new(random: &mut StdRng) -> Self {
        let mut table = Self {
            folder: tempfile::tempdir().unwrap(),
            files: BTreeMap::new(),
            next_id: 0,
        };
        for file in 0..random.random_range(1..4) {
            table.write(file, random);
        }
        table
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn rows(&self) -> Vec<RecordBatch> {
        self.files.values().cloned().collect()
    }

    /// Adds, overwrites or deletes a file.
    pub fn change(&mut self, random: &mut StdRng) {
        let file = random.random_range(0..5);
        if file > 0 && random.random_bool(0.3) && self.files.remove(&file).is_some() {
            std::fs::remove_file(self.folder().join(name(file))).unwrap();
        } else {
            self.write(file, random);
        }
    }

    /// File 0 always has every column at full width, which fixes the table's schema.
    fn write(&mut self, file: usize, random: &mut StdRng) {
        let rows = *[1, 70, 3000, 8192, 17_000].choose(random).unwrap();
        let ids = Int64Array::from_iter_values(self.next_id..self.next_id + rows as i64);
        self.next_id += rows as i64;
        let mut whole: Vec<(&str, ArrayRef)> = vec![("id", Arc::new(ids))];
        let mut stored = whole.clone();
        for (name, mut column) in columns(rows, random) {
            let is_narrow = file > 0 && name == "small" && random.random_bool(0.5);
            if file > 0 && random.random_bool(0.1) {
                column = new_null_array(column.data_type(), rows);
            } else {
                stored.push((
                    name,
                    if is_narrow {
                        cast(&column, &DataType::Int16).unwrap()
                    } else {
                        column.clone()
                    },
                ));
            }
            whole.push((name, column));
        }
        stored.shuffle(random);
        let rows_per_group = *[1000, 9000, 100_000].choose(random).unwrap();
        write_parquet(
            self.folder().join(name(file)),
            &RecordBatch::try_from_iter(stored).unwrap(),
            rows_per_group,
        )
        .unwrap();

        whole.push((
            "part",
            Arc::new(StringViewArray::from(vec![PARTITIONS[file % 4].1; rows])),
        ));
        let whole = whole.into_iter().map(|(name, column)| (name, column, true));
        self.files.insert(
            file,
            RecordBatch::try_from_iter_with_nullable(whole).unwrap(),
        );
    }
}

fn name(file: usize) -> String {
    format!("part={}/{file}.parquet", PARTITIONS[file % 4].0)
}

/// Numbers from -50 up, in one of the patterns that encodings tell apart, with some share of nulls.
fn numbers(rows: usize, random: &mut StdRng) -> impl Iterator<Item = Option<i64>> + use<> {
    let nulls = *[0.0, 0.0, 0.02, 0.6, 1.0].choose(random).unwrap();
    let (span, lowest) = (
        *[1, 5, 100, 30_000].choose(random).unwrap(),
        random.random_range(-50..50),
    );
    let mut values: Vec<i64> = (0..rows)
        .map(|_| lowest + random.random_range(0..span))
        .collect();
    if random.random_bool(0.3) {
        values.sort_unstable();
    }
    values
        .into_iter()
        .map(|value| (!random.random_bool(nulls)).then_some(value))
        .collect::<Vec<_>>()
        .into_iter()
}

fn columns(rows: usize, random: &mut StdRng) -> Vec<(&'static str, ArrayRef)> {
    let has_extremes = random.random_bool(0.5);
    let pick = |n: i64, choices: usize| n.rem_euclid(choices as i64) as usize;
    let big = |n: i64| match n % 11 {
        3 if has_extremes => i64::MAX,
        4 if has_extremes => i64::MIN,
        _ => n,
    };
    let float = |n: i64| {
        if has_extremes && n % 3 == 0 {
            FLOATS[pick(n, FLOATS.len())]
        } else {
            n as f64 / 4.0
        }
    };
    let text = |n: i64| format!("{} {n} {}", WORDS[pick(n, 7)], WORDS[pick(n / 7, 7)]);
    macro_rules! column {
        ($array:ty, $convert:expr) => {
            numbers(rows, random)
                .map(|n| n.map($convert))
                .collect::<$array>()
        };
    }
    let lists =
        numbers(rows, random).map(|n| n.map(|n| (0..pick(n, 3)).map(move |_| Some(n as i32))));
    vec![
        (
            "list",
            Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists)),
        ),
        ("small", Arc::new(column!(Int32Array, |n| n as i32))),
        ("big", Arc::new(column!(Int64Array, big))),
        ("natural", Arc::new(column!(UInt32Array, |n| n as u32))),
        ("real", Arc::new(column!(Float64Array, float))),
        (
            "price",
            Arc::new(
                column!(Decimal128Array, |n| i128::from(n) * 25)
                    .with_precision_and_scale(12, 2)
                    .unwrap(),
            ),
        ),
        ("day", Arc::new(column!(Date32Array, |n| n as i32))),
        (
            "moment",
            Arc::new(column!(TimestampMicrosecondArray, |n| n * 86_400_000_000)),
        ),
        ("flag", Arc::new(column!(BooleanArray, |n| n % 2 == 0))),
        (
            "word",
            Arc::new(column!(StringViewArray, |n| WORDS[pick(n, 7)])),
        ),
        ("text", Arc::new(column!(StringViewArray, text))),
    ]
}
