use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{DataType, Field};
use hangar_origin::ColumnStatistics;
use parquet::data_type::ByteArray;
use parquet::file::statistics::Statistics;

use crate::damage::rewrite_chunks;
use crate::support::*;

async fn statistics(lake: &Lake, name: &str, data_type: DataType) -> ColumnStatistics {
    lake.snapshot("f").await.unwrap().files()[0].statistics(&Field::new(name, data_type, true))
}

/// The first row group's `min max nulls`.
fn summary(statistics: &ColumnStatistics) -> String {
    [
        texts(&statistics.min),
        texts(&statistics.max),
        texts(&statistics.null_count),
    ]
    .map(|mut it| it.remove(0))
    .join(" ")
}

fn lake_of(column: impl Array + 'static) -> Lake {
    let lake = Lake::new();
    lake.add("f", vec![("c", Arc::new(column))]);
    lake
}

#[tokio::test]
async fn bounds_come_in_the_wider_type_with_a_row_for_each_group() {
    let lake = lake_of(
        (0..1500)
            .map(|n| (n % 500 != 0).then_some(n))
            .collect::<Int32Array>(),
    );
    let found = statistics(&lake, "c", DataType::Int64).await;
    assert_eq!(
        (&found.min, &found.max),
        (&ints(&[1, 1001]), &ints(&[999, 1499]))
    );
    assert_eq!(texts(&found.null_count), ["2", "1"]);
    assert_eq!(
        found.min_exact.true_count() + found.max_exact.true_count(),
        4
    );
    assert_eq!(
        summary(&statistics(&lake, "c", DataType::Utf8View).await),
        "- - 2",
        "text sorts otherwise"
    );
    assert_eq!(
        summary(&statistics(&lake, "absent", DataType::Int64).await),
        "- - 1000"
    );
}

#[tokio::test]
async fn floats_have_no_bounds_as_nan_is_left_out() {
    let lake = lake_of(Float64Array::from(vec![Some(1.0), Some(f64::NAN), None]));
    assert_eq!(
        summary(&statistics(&lake, "c", DataType::Float64).await),
        "- - 1"
    );
}

#[tokio::test]
async fn a_struct_does_not_borrow_the_statistics_of_its_leaf() {
    let leaf: ArrayRef = Arc::new(Int64Array::from(vec![Some(1), None]));
    let record = StructArray::try_from(vec![("x", leaf)]).unwrap();
    let data_type = record.data_type().clone();
    assert_eq!(
        summary(&statistics(&lake_of(record), "c", data_type).await),
        "- - 0"
    );
}

#[tokio::test]
async fn shortened_strings_bound_the_values_and_are_not_exact() {
    let long = "z".repeat(200);
    let found = statistics(
        &lake_of(StringArray::from(vec!["a", &long])),
        "c",
        DataType::Utf8View,
    )
    .await;
    assert!(found.min_exact.value(0) && !found.max_exact.value(0));
    assert!(found.max.as_string_view().value(0) > long.as_str());
}

#[tokio::test]
async fn only_statistics_that_the_format_vouches_for_are_kept() {
    let signed = || lake_of(Int32Array::from(vec![Some(1), None, Some(2)]));
    let unsigned = || lake_of(UInt32Array::from(vec![Some(1), None, Some(2)]));
    let words = || lake_of(StringArray::from(vec![Some("a"), None, Some("b")]));
    let numbers =
        |min, max, nulls, is_old| Statistics::int32(Some(min), Some(max), None, nulls, is_old);
    let bytes = |is_old| {
        Statistics::byte_array(
            Some(ByteArray::from("a")),
            Some(ByteArray::from("b")),
            None,
            Some(1),
            is_old,
        )
    };
    for (lake, written, data_type, expected) in [
        (
            signed(),
            numbers(1, 2, None, false),
            DataType::Int32,
            "1 2 -",
        ),
        (
            signed(),
            numbers(1, 2, Some(4), false),
            DataType::Int32,
            "1 2 -",
        ),
        (
            signed(),
            numbers(2, 1, Some(1), false),
            DataType::Int32,
            "- - 1",
        ),
        (
            signed(),
            numbers(1, 2, Some(1), true),
            DataType::Int32,
            "1 2 1",
        ),
        (
            unsigned(),
            numbers(1, 2, Some(1), true),
            DataType::UInt32,
            "- - 1",
        ),
        (
            unsigned(),
            numbers(1, 2, Some(1), false),
            DataType::UInt32,
            "1 2 1",
        ),
        (words(), bytes(true), DataType::Utf8View, "- - 1"),
        (words(), bytes(false), DataType::Utf8View, "a b 1"),
    ] {
        rewrite_chunks(&lake.path("f"), |chunk| {
            chunk.set_statistics(written.clone())
        });
        assert_eq!(
            summary(&statistics(&lake, "c", data_type).await),
            expected,
            "{written}"
        );
    }
}
