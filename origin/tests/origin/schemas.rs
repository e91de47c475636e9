use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Int8Type, Int32Type, Int64Type};

use crate::support::*;

fn value(text: &str, data_type: &str) -> ArrayRef {
    cast(&StringArray::from(vec![text]), &data_type.parse().unwrap()).unwrap()
}

fn lake_of(a: ArrayRef, b: ArrayRef) -> Lake {
    let lake = Lake::new();
    lake.add("t/first", vec![("c", a)]);
    lake.add("t/second", vec![("c", b)]);
    lake
}

#[tokio::test]
async fn columns_match_by_name_and_missing_ones_are_null() {
    let lake = Lake::new();
    lake.add("t/0", vec![("a", ints(&[1])), ("b", ints(&[2]))]);
    lake.add("t/1", vec![("c", ints(&[5])), ("a", ints(&[3]))]);
    lake.add("t/2", vec![("a", new_empty_array(&DataType::Utf8))]);
    assert_eq!(lake.rows("t").await.unwrap(), ["1|2|-", "3|-|5"]);
    let snapshot = lake.snapshot("t").await.unwrap();
    assert_eq!(
        snapshot
            .schema()
            .fields()
            .iter()
            .map(|field| field.is_nullable())
            .collect::<Vec<_>>(),
        [false, true, true]
    );
}

#[tokio::test]
async fn types_widen_in_either_order_and_keep_their_values() {
    for (a, a_type, b, b_type, widened) in [
        ("-128", "Int8", "9223372036854775807", "Int64", "Int64"),
        ("-1", "Int8", "255", "UInt8", "Int16"),
        (
            "-1",
            "Int64",
            "18446744073709551615",
            "UInt64",
            "Decimal128(20, 0)",
        ),
        ("16777217", "Int32", "0.5", "Float32", "Float64"),
        ("9007199254740992", "Int64", "0.5", "Float64", "Float64"),
        (
            "999.9",
            "Decimal128(4, 1)",
            "0.001",
            "Decimal128(3, 3)",
            "Decimal128(6, 3)",
        ),
        (
            "7",
            "Decimal128(38, 0)",
            "0.5",
            "Decimal128(2, 1)",
            "Decimal256(39, 1)",
        ),
        (
            "2147483647",
            "Int32",
            "0.25",
            "Decimal128(2, 2)",
            "Decimal128(12, 2)",
        ),
        ("a", "LargeUtf8", "b", "Dictionary(Int8, Utf8)", "Utf8View"),
        ("a", "Utf8", "b", "Binary", "BinaryView"),
        (
            "2020-01-01",
            "Date32",
            "2020-01-01T01:02:03.004",
            "Timestamp(ms)",
            "Timestamp(ms)",
        ),
        (
            "2020-01-01T01:00:00",
            "Timestamp(ms)",
            "2020-01-01T02:00:00Z",
            "Timestamp(ns, \"UTC\")",
            "Timestamp(ns, \"UTC\")",
        ),
        (
            "2020-01-01T01:00:00Z",
            "Timestamp(ms, \"Asia/Tokyo\")",
            "2020-01-01T02:00:00Z",
            "Timestamp(ms, \"UTC\")",
            "Timestamp(ms, \"UTC\")",
        ),
        (
            "01:02:03.004",
            "Time32(ms)",
            "01:02:03.000004",
            "Time64(µs)",
            "Time64(µs)",
        ),
    ] {
        for [(a, a_type), (b, b_type)] in [[(a, a_type), (b, b_type)], [(b, b_type), (a, a_type)]] {
            let lake = lake_of(value(a, a_type), value(b, b_type));
            assert_eq!(
                types(&lake.snapshot("t").await.unwrap()),
                [format!("c {widened}")]
            );
            assert_eq!(
                lake.rows("t").await.unwrap(),
                [a, b].map(|text| texts(&value(text, widened)).remove(0))
            );
        }
    }
}

#[tokio::test]
async fn a_true_conflict_names_the_column_and_both_files() {
    for (a, b) in [
        (value("1", "Int64"), value("1", "Utf8")),
        (value("1", "Float64"), value("1", "Decimal128(30, 2)")),
        (
            value("2020-01-01", "Timestamp(ms)"),
            value("2020-01-01", "Timestamp(ms, \"Asia/Tokyo\")"),
        ),
        (
            record(vec![("x", value("1", "Int8"))]),
            record(vec![("x", value("true", "Boolean"))]),
        ),
    ] {
        let lake = lake_of(a, b);
        lake.add("t/between", vec![("c", new_null_array(&DataType::Null, 1))]);
        assert_names(
            lake.rows("t").await.unwrap_err(),
            &["'c'", "t/first", "t/second"],
        );
    }
}

#[tokio::test]
async fn a_value_that_the_wider_type_would_change_is_an_error() {
    for (a, b) in [
        (value("9007199254740993", "Int64"), value("0.5", "Float64")),
        (
            value("9999-01-01", "Timestamp(ms)"),
            value("2020-01-01", "Timestamp(ns)"),
        ),
    ] {
        assert_names(
            lake_of(a, b).rows("t").await.unwrap_err(),
            &["'c'", "t/first"],
        );
    }
}

fn record(fields: Vec<(&str, ArrayRef)>) -> ArrayRef {
    Arc::new(StructArray::try_from(fields).unwrap())
}

#[tokio::test]
async fn nested_fields_match_by_name_and_widen() {
    let small = ListArray::from_iter_primitive::<Int8Type, _, _>([Some([Some(1), None])]);
    let large = LargeListArray::from_iter_primitive::<Int64Type, _, _>([Some([Some(1 << 40)])]);
    let pair =
        FixedSizeListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(7), Some(8)])], 2);
    let map = |values: ArrayRef| {
        Arc::new(MapArray::new_from_strings(["k"].into_iter(), &values, &[0, 1]).unwrap())
            as ArrayRef
    };
    let lake = lake_of(
        record(vec![
            ("xs", Arc::new(small)),
            ("old", value("o", "Utf8")),
            ("m", map(value("1", "Int8"))),
        ]),
        record(vec![
            ("m", map(value("300", "Int32"))),
            ("new", ints(&[5])),
            ("xs", Arc::new(large)),
        ]),
    );
    lake.add("t/third", vec![("c", record(vec![("xs", Arc::new(pair))]))]);
    assert_eq!(
        lake.rows("t").await.unwrap(),
        [
            "{xs: [1, -], old: o, m: {k: 1}, new: -}",
            "{xs: [1099511627776], old: -, m: {k: 300}, new: 5}",
            "{xs: [7, 8], old: -, m: -, new: -}"
        ]
    );
}

#[tokio::test]
async fn one_file_serves_tables_of_different_types_but_never_a_narrower_value() {
    let lake = Lake::new();
    lake.add("f", vec![("c", value("1.5", "Float32"))]);
    let snapshot = lake.snapshot("f").await.unwrap();
    let read_as = async |data_type| {
        let bytes = lake
            .origins
            .fetch(
                &snapshot.files()[0],
                0,
                &[Arc::new(Field::new("c", data_type, true))],
            )
            .await;
        bytes.unwrap().into_reader(10).next().unwrap()
    };
    assert_eq!(
        read_as(DataType::Float64).await.unwrap().column(0),
        &value("1.5", "Float64")
    );
    assert_names(
        read_as(DataType::Int64).await.unwrap_err(),
        &["'c'", "would change"],
    );
}

#[tokio::test]
async fn two_columns_of_one_name_are_refused() {
    let lake = Lake::new();
    lake.add("f", vec![("c", ints(&[1])), ("c", ints(&[2]))]);
    assert_names(
        lake.rows("f").await.unwrap_err(),
        &["two columns named 'c'"],
    );
}

#[tokio::test]
async fn a_field_of_a_later_parquet_neither_hides_a_deep_schema_nor_spoils_a_sound_one() {
    // In Thrift: field 99 as a double, a list of one number, a map of one pair, and a UUID.
    let later_fields: [&[u8]; 4] = [
        b"\x07\xc6\x0112345678",
        b"\x09\xc6\x01\x15\x02",
        b"\x0b\xc6\x01\x01\x58\x02\x01a",
        b"\x0d\xc6\x010123456789abcdef",
    ];
    let file = |later: &[u8], groups: u8| {
        let mut footer = [b"\x15\x02", later, b"\x09\x04\xfc", &[groups + 1]].concat();
        // Required groups named `g` with one child each, around an INT32 named `n`.
        footer.extend(b"\x35\x00\x18\x01g\x15\x02\x00".repeat(groups.into()));
        footer.extend(b"\x15\x02\x25\x00\x18\x01n\x00");
        // No rows, and no row groups.
        footer.extend(b"\x16\x00\x19\x0c\x00");
        let length = (footer.len() as u32).to_le_bytes();
        [b"PAR1", &footer[..], &length, b"PAR1"].concat()
    };
    for later in later_fields {
        let lake = Lake::new();
        lake.add_bytes("sound", &file(later, 1));
        assert_eq!(types(&lake.snapshot("sound").await.unwrap()), ["n Int32"]);
        lake.add_bytes("deep", &file(later, 120));
        assert_names(
            lake.snapshot("deep").await.unwrap_err(),
            &["nested more than"],
        );
    }
}
