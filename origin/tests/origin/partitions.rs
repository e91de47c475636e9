use std::sync::Arc;

use arrow::array::{Int8Array, TimestampSecondArray};

use crate::support::*;

#[tokio::test]
async fn values_take_the_first_type_that_prints_them_as_written() {
    for (values, expected) in [
        (["-3", "12"], "Int64"),
        (["007", "8"], "Utf8View"),
        (["+1", "2"], "Utf8View"),
        (["1", "99999999999999999999"], "Utf8View"),
        (["1999-12-31", "2024-02-29"], "Date32"),
        (["2023-02-29", "2024-02-29"], "Utf8View"),
        (["2024-1-1", "2024-1-2"], "Utf8View"),
        (["false", "true"], "Boolean"),
        (["f", "t"], "Utf8View"),
        (["0.5", "2.0"], "Float64"),
        (["1.10", "1.2"], "Utf8View"),
        (["", "1"], "Utf8View"),
        (["100%", "NULL"], "Utf8View"),
    ] {
        let lake = Lake::new();
        values
            .iter()
            .for_each(|value| lake.add_ints(&format!("t/k={value}/f"), &[0]));
        assert_eq!(
            types(&lake.snapshot("t").await.unwrap())[1],
            format!("k {expected}"),
            "{values:?}"
        );
        assert_eq!(
            lake.rows("t").await.unwrap(),
            values.map(|value| format!("0|{value}"))
        );
    }
}

#[tokio::test]
async fn escapes_nulls_and_uneven_folders_are_understood() {
    let lake = Lake::new();
    lake.add_ints("x=1/t/_a%20b=c%2Fd%3De/k=1/plain/f", &[1]);
    lake.add_ints(
        "x=1/t/k=__HIVE_DEFAULT_PARTITION__/_a%20b=caf%C3%A9/f",
        &[2],
    );
    lake.add_ints("x=1/t/z=3.parquet", &[3]);
    assert_eq!(
        types(&lake.snapshot("x=1/t").await.unwrap()),
        ["n Int64", "_a b Utf8View", "k Int64"]
    );
    assert_eq!(
        lake.rows("x=1/t").await.unwrap(),
        ["1|c/d=e|1", "2|café|-", "3|-|-"]
    );
    assert_eq!(lake.rows("x=1/t/k=*/*/f").await.unwrap(), ["2|-|café"]);
}

#[tokio::test]
async fn a_column_that_every_file_holds_keeps_its_whole_value() {
    let lake = Lake::new();
    lake.add(
        "t/at=1970-01-01/f",
        vec![("at", Arc::new(TimestampSecondArray::from(vec![61])))],
    );
    assert_eq!(lake.rows("t").await.unwrap(), ["1970-01-01T00:01:01"]);
}

#[tokio::test]
async fn a_column_that_some_files_hold_comes_from_the_folders_in_their_type() {
    let lake = Lake::new();
    let with_column = |month: i8| {
        vec![
            ("m", Arc::new(Int8Array::from(vec![month])) as _),
            ("n", ints(&[0])),
        ]
    };
    lake.add("t/m=01/f", with_column(1));
    lake.add_ints("t/m=02/f", &[0]);
    assert_eq!(
        types(&lake.snapshot("t").await.unwrap()),
        ["n Int64", "m Int8"]
    );
    assert_eq!(lake.rows("t").await.unwrap(), ["0|1", "0|2"]);
    lake.add("t/loose", with_column(3));
    assert_names(
        lake.rows("t").await.unwrap_err(),
        &["'m'", "m=02/f", "t/loose"],
    );
}

#[tokio::test]
async fn timestamps_booleans_and_nulls_are_read_as_their_writers_spell_them() {
    let (naive, utc) = ("Timestamp(µs)", "Timestamp(µs, \"UTC\")");
    for (values, data_type, expected) in [
        // pandas and Polars; Spark and DuckDB; Hangar's own INSERT.
        (
            [
                "2026-01-01%2000%3A00%3A00.000000000",
                "9999-12-31%2010%3A11%3A12.500000",
            ],
            naive,
            ["2026-01-01T00:00:00", "9999-12-31T10:11:12.500"],
        ),
        (
            ["2026-01-01 00%3A00%3A00", "2026-01-02%2010%3A11%3A12.5"],
            naive,
            ["2026-01-01T00:00:00", "2026-01-02T10:11:12.500"],
        ),
        (
            ["2026-01-01T01%3A02%3A03", "NaT"],
            naive,
            ["2026-01-01T01:02:03", "-"],
        ),
        (
            ["2026-01-01 00:00:00.000000001", "NULL"],
            "Timestamp(ns)",
            ["2026-01-01T00:00:00.000000001", "-"],
        ),
        (
            [
                "2025-12-31%2023%3A00%3A00.000000Z",
                "2026-01-02%2009%3A11%3A12.5%2B00",
            ],
            utc,
            ["2025-12-31T23:00:00Z", "2026-01-02T09:11:12.500Z"],
        ),
        (
            [
                "2026-01-01%2000%3A00%3A00.000000+01%3A00",
                "2026-01-02 00:00:00-0530",
            ],
            utc,
            ["2025-12-31T23:00:00Z", "2026-01-02T05:30:00Z"],
        ),
        (
            ["2026-01-01 00:00:00", "2026-01-02 00:00:00Z"],
            "Utf8View",
            ["2026-01-01 00:00:00", "2026-01-02 00:00:00Z"],
        ),
        (
            ["2026-01-01 00:00:00", "2026-02-30 00:00:00"],
            "Utf8View",
            ["2026-01-01 00:00:00", "2026-02-30 00:00:00"],
        ),
        (["False", "True"], "Boolean", ["false", "true"]),
        (["<NA>", "TRUE"], "Boolean", ["-", "true"]),
        (["1", "2.5"], "Float64", ["1.0", "2.5"]),
        (["1.0", "1"], "Utf8View", ["1.0", "1"]),
        (["1.0", "nan"], "Float64", ["1.0", "-"]),
        (["10", "NULL"], "Int64", ["10", "-"]),
        (["2026-01-01", "None"], "Date32", ["2026-01-01", "-"]),
        (["None", "Some"], "Utf8View", ["None", "Some"]),
        (["01", "02"], "Utf8View", ["01", "02"]),
    ] {
        let lake = Lake::new();
        for value in values {
            lake.add_ints(&format!("t/k={value}/f"), &[0]);
        }
        let snapshot = lake.snapshot("t").await.unwrap();
        assert_eq!(types(&snapshot)[1], format!("k {data_type}"), "{values:?}");
        assert_eq!(texts(snapshot.partition_column(0)), expected);
    }
}
