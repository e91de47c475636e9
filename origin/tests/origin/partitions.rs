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
