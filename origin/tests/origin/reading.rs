use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{DataType, Field};
use hangar_origin::{Location, Origins};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::support::*;

#[tokio::test]
async fn batches_are_full_and_hold_the_fields_and_rows_asked_for() {
    let lake = Lake::new();
    let numbers: Vec<i64> = (0..1000).collect();
    lake.add(
        "f",
        vec![
            ("a", ints(&numbers)),
            ("b", ints(&[7; 1000])),
            ("c", ints(&[9; 1000])),
        ],
    );
    let snapshot = lake.snapshot("f").await.unwrap();
    let fields =
        ["c", "absent", "a", "c"].map(|name| Arc::new(Field::new(name, DataType::Int64, true)));
    let file = &snapshot.files()[0];
    let bytes = lake.origins.fetch(file, 0, &fields).await.unwrap();
    for (offset, limit, sizes) in [
        (0, usize::MAX, &[300, 300, 300, 100][..]),
        (250, 310, &[300, 10]),
        (999, 5, &[1]),
        (2000, 5, &[]),
    ] {
        let batches: Vec<RecordBatch> = bytes
            .clone()
            .into_range_reader(300, offset, limit)
            .map(Result::unwrap)
            .collect();
        assert_eq!(
            batches
                .iter()
                .map(RecordBatch::num_rows)
                .collect::<Vec<_>>(),
            sizes
        );
        for (index, batch) in batches.iter().enumerate() {
            let first_row: Vec<String> = batch
                .columns()
                .iter()
                .map(|column| texts(column).remove(0))
                .collect();
            assert_eq!(
                first_row,
                ["9", "-", &(offset + index * 300).to_string(), "9"]
            );
        }
    }
    let nothing = lake.origins.fetch(file, 0, &[]).await.unwrap();
    assert_eq!(nothing.origin_bytes(), 0);
    assert_eq!(
        nothing
            .into_reader(600)
            .map(|batch| batch.unwrap().num_rows())
            .collect::<Vec<_>>(),
        [600, 400]
    );
    assert_names(
        lake.origins.fetch(file, 1, &fields).await.unwrap_err(),
        &["no row group 1"],
    );
}

#[tokio::test]
async fn int96_reaches_past_2262_at_any_depth() {
    let lake = Lake::new();
    let schema = parse_message_type(
        "message m { required int96 at; required group g { required int96 at; } }",
    )
    .unwrap();
    let mut writer = SerializedFileWriter::new(
        File::create(lake.path("f")).unwrap(),
        schema.into(),
        Arc::default(),
    )
    .unwrap();
    let mut group = writer.next_row_group().unwrap();
    let (nanos, julian_day) = (1000, 5_373_484);
    while let Some(mut column) = group.next_column().unwrap() {
        column
            .typed::<Int96Type>()
            .write_batch(&[Int96::from(vec![nanos, 0, julian_day])], None, None)
            .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    writer.close().unwrap();
    assert_eq!(
        lake.rows("f").await.unwrap(),
        ["9999-12-31T00:00:00.000001|{at: 9999-12-31T00:00:00.000001}"]
    );
}

#[tokio::test]
async fn the_files_of_parquet_testing_read_as_the_parquet_crate_reads_them() {
    for path in hangar_testkit::parquet_test_files()
        .unwrap()
        .unwrap_or_default()
    {
        let name = path.file_name().unwrap().to_str().unwrap();
        let (origins, location) = (
            Origins::new(),
            Location::parse(path.to_str().unwrap()).unwrap(),
        );
        let read = || -> Result<Vec<RecordBatch>, Box<dyn std::error::Error>> {
            Ok(ParquetRecordBatchReader::try_new(File::open(&path)?, 8192)?
                .collect::<Result<_, _>>()?)
        };
        // The crate refuses this file's footer.
        if name == "dict-page-offset-zero.parquet" {
            assert_eq!(rows_at(&origins, &location).await.unwrap(), ["1552"; 39]);
            continue;
        }
        let Ok(expected) = read() else {
            assert_names(rows_at(&origins, &location).await.unwrap_err(), &[name]);
            continue;
        };
        let snapshot = origins.snapshot(&location, Duration::ZERO).await.unwrap();
        let (file, mut actual) = (&snapshot.files()[0], Vec::new());
        for group in 0..file.row_groups() {
            let bytes = origins
                .fetch(file, group, snapshot.schema().fields())
                .await
                .unwrap();
            actual.extend(bytes.into_reader(8192).map(Result::unwrap));
        }
        let actual = concat_batches(snapshot.schema(), &actual).unwrap();
        match name {
            // The crate wraps this date round.
            "int96_from_spark.parquet" => {
                assert_eq!(texts(actual.column(0))[2], "9999-12-31T03:00:00")
            }
            // The crate believes the file's total of 0 rows over its row group.
            "repeated_no_annotation.parquet" => {
                assert_eq!(texts(actual.column(0)), ["1", "2", "3", "4", "5", "6"])
            }
            _ if expected.is_empty() => assert_eq!(actual.num_rows(), 0, "{name}"),
            _ => {
                let expected = concat_batches(&expected[0].schema(), &expected).unwrap();
                assert_eq!(actual.num_columns(), expected.num_columns());
                for (actual, expected) in actual.columns().iter().zip(expected.columns()) {
                    assert!(
                        texts(&cast(actual, expected.data_type()).unwrap()) == texts(expected),
                        "{name}"
                    );
                }
            }
        }
    }
}
