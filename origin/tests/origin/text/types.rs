//! The type of a column, detected or declared.

use arrow::datatypes::{DataType, Field, TimeUnit};

use super::*;

/// A column of these cells beside one of ids, as its type and values.
async fn column(delimiter: &str, cells: &str, settings: Settings<'_>) -> String {
    let rows = cells
        .split('|')
        .map(|cell| format!("1{delimiter}\"{cell}\"\n"));
    let text = format!("id{delimiter}v\n{}", String::from_iter(rows));
    let read = csv(text, settings).await.unwrap();
    let values = Vec::from_iter(read.rows.iter().map(|row| &row[2..]));
    format!("{} {}", &read.columns[1][2..], values.join("|"))
}

#[tokio::test]
async fn a_column_takes_the_first_type_that_loses_nothing() {
    for (cells, expected) in [
        ("1|-2|NA|", "Int64 1|-2|-|-"),
        (
            "9223372036854775807|-9223372036854775808",
            "Int64 9223372036854775807|-9223372036854775808",
        ),
        (
            "1|12345678901234567890",
            "Decimal128(38, 0) 1|12345678901234567890",
        ),
        (
            "1|2.5|1e3|NaN|-inf|.5|+0.25",
            "Float64 1.0|2.5|1000.0|NaN|-inf|0.5|0.25",
        ),
        (
            "0.30000000000000004|1.000000000000000056e-01",
            "Float64 0.30000000000000004|0.1",
        ),
        (
            "9007199254740993|0.5",
            "Decimal128(38, 1) 9007199254740993.0|0.5",
        ),
        (
            "1234567890123456.78|1",
            "Decimal128(38, 2) 1234567890123456.78|1.00",
        ),
        ("-0.0|0.0", "Float64 -0.0|0.0"),
        ("1,234,567|12", "Int64 1234567|12"),
        ("TRUE|false|null", "Boolean true|false|-"),
        (
            "2026-01-31|2026-01-31 12:00:00.5",
            "Timestamp(µs) 2026-01-31T00:00:00|2026-01-31T12:00:00.500",
        ),
        (
            "2026-01-31T12:00:00Z|2026-01-31 12:00+0130",
            "Timestamp(µs, \"UTC\") 2026-01-31T12:00:00Z|2026-01-31T10:30:00Z",
        ),
        (
            "1/31/2026 12:05 AM|2/1/2026 1:00:00 PM",
            "Timestamp(µs) 2026-01-31T00:05:00|2026-02-01T13:00:00",
        ),
        (
            "2026-01-31 00:00:00.000000001",
            "Timestamp(ns) 2026-01-31T00:00:00.000000001",
        ),
        ("01/01/2026|02/02/2026", "Date32 2026-01-01|2026-02-02"),
        ("08:30:00|23:59:59.25", "Time64(µs) 08:30:00|23:59:59.250"),
    ] {
        assert_eq!(column(",", cells, &[]).await, expected);
    }
}

#[tokio::test]
async fn what_no_type_holds_for_certain_stays_as_written() {
    for cells in [
        "007|8",
        "(1)|(2)",
        "$1.50|１２",
        "+4930123|+4930124",
        "1|1e999",
        "1|123456789012345678901234567890123456789",
        "1.50|x|NA",
        "nan|inf",
        "1,234|5,678",
        "1,2|3,4",
        "10.100.200.250",
        "555 123 456",
        "1.2.2026|1.13.2026",
        "03/04/2026|05/06/2026",
        "13/01/2026|01/13/2026",
        "31/01/26",
        "2026-02-30",
        "2026-01-31 12:00:00Z|2026-01-31 12:00:00",
        "9999-01-01 00:00:00.000000001",
        "12:30|1:15",
        "true|1",
    ] {
        assert_eq!(column(",", cells, &[]).await, format!("Utf8View {cells}"));
    }
    assert_eq!(
        column(";", "1.234|5.678", &[]).await,
        "Utf8View 1.234|5.678"
    );
}

#[tokio::test]
async fn an_option_or_another_column_settles_what_is_ambiguous() {
    for (cells, setting, expected) in [
        ("1,234", ("decimal_separator", ","), "Float64 1.234"),
        ("1,234", ("decimal_separator", "."), "Int64 1234"),
        (
            "03/04/2026",
            ("date_format", "%d/%m/%Y"),
            "Date32 2026-04-03",
        ),
        ("03/04/26", ("date_format", "%m/%d/%y"), "Date32 2026-03-04"),
        (
            "03/04/2026 10:00",
            ("date_format", "%m/%d/%Y"),
            "Timestamp(µs) 2026-03-04T10:00:00",
        ),
        (
            "20260304 1015",
            ("timestamp_format", "%Y%m%d %H%M"),
            "Timestamp(µs) 2026-03-04T10:15:00",
        ),
    ] {
        assert_eq!(column(";", cells, &[setting]).await, expected);
    }
    let read = csv("a;b;c\n1,5;1,234;1.234\n", &[]).await;
    assert_read(read, "a Float64, b Float64, c Int64", &["1.5|1.234|1234"]);

    let lake = Lake::new();
    lake.add_bytes("t.csv", b"day;n\n03/04/2026;1,234\n");
    let table = snapshot(&lake, "t.csv", &options("csv", &[]))
        .await
        .unwrap();
    let expected = [("day", "date_format"), ("n", "decimal_separator")];
    assert_eq!(table.ambiguous_columns(), expected.into());
    assert_eq!(table.detected_options()["delimiter"], ";");
}

#[tokio::test]
async fn dates_of_every_age_read_as_they_print() {
    let days = (-719_528..2_932_897).step_by(997).chain(10_900..11_400);
    let dates = texts(&arrow::array::Date32Array::from_iter_values(days));
    let read = csv(format!("day\n{}", dates.join("\n")), &[])
        .await
        .unwrap();
    assert_eq!((&*read.columns[0], read.rows), ("day Date32", dates));
}

#[tokio::test]
async fn a_type_that_fails_late_is_widened() {
    let text = format!(
        "a,b,c\n{}2.5,x,13/04/2026\n",
        "1,1.50,03/04/2026\n".repeat(30_000)
    );
    let read = csv(text, &[("split_bytes", "50000")]).await.unwrap();
    assert_eq!(read.columns, ["a Float64", "b Utf8View", "c Date32"]);
    assert_eq!(
        [&read.rows[0], &read.rows[30_000]],
        ["1.0|1.50|2026-04-03", "2.5|x|2026-04-13"]
    );
}

async fn declared(text: &str, columns: &[(&str, DataType)]) -> Result<Read> {
    let mut options = options("csv", &[]);
    options.columns = columns
        .iter()
        .map(|(name, to)| Field::new(*name, to.clone(), true))
        .collect();
    read_with(text, &options).await
}

#[tokio::test]
async fn declared_columns_are_found_by_name_or_else_by_position() {
    use DataType::*;
    let columns = [("n", Int16), ("price", Decimal128(5, 2))];
    let expected = "n Int16, price Decimal128(5, 2)";
    for text in [
        "Price,x,N\n1.5,a,007\n",
        "7,1.50\n",
        "a,b\n7.0,1.5\n",
        "7,1.5,\n",
    ] {
        assert_read(declared(text, &columns).await, expected, &["7|1.50"]);
    }
    assert_refused(
        declared("1,2,3\n", &columns).await,
        &["3 columns", "2 that are declared"],
    );
    let words = [("x", Utf8View), ("y", Utf8View)];
    assert_refused(declared("a,b\nc,d\n", &words).await, &["'header'"]);
    let columns = [
        ("at", Timestamp(TimeUnit::Nanosecond, None)),
        ("ok", Boolean),
    ];
    let read = declared("at,ok\n9999-12-31,Y\n", &columns).await;
    assert_read(
        read,
        "at Timestamp(µs), ok Boolean",
        &["9999-12-31T00:00:00|true"],
    );
}

#[tokio::test]
async fn a_value_that_a_declared_type_would_change_is_an_error() {
    use DataType::*;
    for (to, value, cause) in [
        (Int8, "128", "Int8"),
        (UInt32, "-1", "UInt32"),
        (Int64, "1.5", "Int64"),
        (Decimal128(5, 2), "1.2345", "Decimal128"),
        (Decimal128(5, 2), "1000", "Decimal128"),
        (Date32, "2026-01-31 12:00:00", "Date32"),
        (Date32, "03/04/2026", "date_format"),
        (Float64, "\"1,234\"", "decimal_separator"),
    ] {
        let read = declared(&format!("id,v\n1,\n2,{value}\n"), &[("v", to)]).await;
        assert_refused(read, &["line 3", "\"v\"", value, cause]);
    }
}
