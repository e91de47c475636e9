//! The functions that Hangar adds. The values are DuckDB's.

use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::SessionContext;
use hangar_datafusion::ErrorKind::InvalidArgument;

use super::fixture::*;

async fn moments() -> Lake {
    let lake = Lake::new().await;
    let row = "SELECT DATE '2021-01-03' d, TIMESTAMP '2024-02-05 03:04:05.123456' ts, \
               arrow_cast('2026-01-01T20:00:00Z', 'Timestamp(Microsecond, Some(\"Asia/Kolkata\"))') z, \
               arrow_cast('9999-12-31T00:00:00', 'Timestamp(Microsecond, None)') far, CAST(NULL AS DATE) nothing";
    lake.create_as("m", row).await;
    lake
}

#[tokio::test]
async fn parts_of_dates_and_times() {
    let lake = moments().await;
    lake.assert_answers(&[
        ("SELECT year(d), quarter(d), month(d), day(d), dayofyear(d), hour(d) FROM m", "2021|1|1|3|3|0"),
        ("SELECT week(d), isoyear(d), yearweek(d), dayofweek(d), isodow(d) FROM m", "53|2020|202053|0|7"),
        ("SELECT decade(d), century(d), millennium(DATE '2000-01-01') FROM m", "202|21|2"),
        ("SELECT hour(ts), minute(ts), second(ts), millisecond(ts), microsecond(ts) FROM m", "3|4|5|5123|5123456"),
        ("SELECT day(z), hour(z), minute(z), year(far), month(nothing), year(NULL) FROM m", "2|1|30|9999|NULL|NULL"),
        ("SELECT dayname(d), monthname(ts), last_day(ts), minute(TIME '10:11:12') FROM m", "Sunday|February|2024-02-29|11"),
        ("SELECT epoch(d), epoch_ms(ts), epoch_ms(1000), epoch(INTERVAL '1 day'), epoch(ts - ts) FROM m", "1609632000.0|1707102245123|1970-01-01T00:00:01|86400.0|0.0"),
        ("SELECT arrow_typeof(year(d)), year('2026-05-06') FROM m WHERE year(d) = 2021 AND year(far) > 2500 AND year(z) = 2026", "Int64|2026"),
    ])
    .await;
    assert_fails(
        &lake.session,
        "SELECT year(1)",
        InvalidArgument,
        "year takes a date",
    )
    .await;
}

#[tokio::test]
async fn date_diff_counts_boundaries_and_date_sub_whole_units() {
    let lake = moments().await;
    let night = "TIMESTAMP '1969-12-31 23:30:00', TIMESTAMP '1970-01-01 00:10:00'";
    lake.assert_answers(&[
        (&format!("SELECT date_diff('year', {night}), date_diff('day', {night}), date_diff('HOURS', {night}), datediff('minute', {night})"), "1|1|1|40"),
        (&format!("SELECT date_sub('year', {night}), date_sub('day', {night}), datesub('minute', {night})"), "0|0|40"),
        ("SELECT date_diff('month', ts, d), date_diff('quarter', d, ts), date_diff('day', d, far), date_diff('day', d, nothing) FROM m", "-37|12|2914266|NULL"),
        ("SELECT date_diff('week', DATE '2026-01-03', DATE '2026-01-05'), date_diff('week', '2026-01-09', '2026-01-01')", "0|-1"),
        ("SELECT date_diff('day', DATE '2026-01-01', z), date_diff('hour', TIME '01:30:00', TIME '03:00:00') FROM m", "1|2"),
        ("SELECT date_sub('month', DATE '2026-01-31', DATE '2026-02-28'), date_sub('month', '2026-02-27', '2026-01-31')", "1|0"),
        ("SELECT date_add(DATE '2026-01-31', INTERVAL '1 month'), date_add(d, 1) FROM m", "2026-02-28T00:00:00|2021-01-04"),
    ])
    .await;
    assert_fails(
        &lake.session,
        "SELECT date_diff('moon', d, d) FROM m",
        InvalidArgument,
        "moon",
    )
    .await;
}

#[tokio::test]
async fn strftime_and_strptime_take_duckdbs_codes() {
    let lake = moments().await;
    lake.assert_answers(&[
        ("SELECT strftime(ts, '%a %-d %b %y %I:%M:%S.%f %p %g %j %%') FROM m", "Mon 5 Feb 24 03:04:05.123456 AM 123 036 %"),
        ("SELECT strftime(d, '%c'), strftime('%x', d), strftime(nothing, '%Y'), strftime(far, '%Y%z') FROM m", "2021-01-03 00:00:00|2021-01-03|NULL|9999+00"),
        ("SELECT strftime(z, '%H:%M%z %Z') FROM m", "01:30+05:30 Asia/Kolkata"),
        ("SELECT strptime('2026-03', '%Y-%m'), strptime('5/1/69 3 PM', '%d/%m/%y %I %p')", "2026-03-01T00:00:00|1969-01-05T15:00:00"),
        ("SELECT strptime('10:11:12.5 +02', '%H:%M:%S.%f %z'), try_strptime('x', '%Y')", "1900-01-01T08:11:12.500|NULL"),
    ])
    .await;
    assert_fails(
        &lake.session,
        "SELECT strftime(d, '%Q') FROM m",
        InvalidArgument,
        "%Q",
    )
    .await;
    assert_fails(
        &lake.session,
        "SELECT strptime(s, '%Y') FROM t",
        InvalidArgument,
        "the number",
    )
    .await;
}

#[tokio::test]
async fn count_if_and_arg_max_as_aggregates_and_windows() {
    let lake = Lake::new().await;
    let gaps = "(VALUES (NULL, 3), ('x', 2), ('y', NULL), ('z', 1)) v(s, n)";
    lake.assert_answers(&[
        ("SELECT count_if(a > 6), countif(a > 99), count_if(NULL), count_if(a > 6) FILTER (WHERE b = 0) FROM t", "3|0|NULL|1"),
        ("SELECT count_if(a > 0), arg_max(a, b) FROM t WHERE a < 0", "NULL|NULL"),
        ("SELECT b, arg_max(s, a), min_by(a, s), count_if(a > 4) FROM t GROUP BY b ORDER BY b", "0|the number is 9|0|2, 1|the number is 7|1|1, 2|the number is 8|2|2"),
        (&format!("SELECT arg_max(s, n), arg_min(s, n) FROM {gaps}"), "x|z"),
        ("SELECT count_if(b = 0) OVER w, arg_max(a, b) OVER w FROM t WHERE a < 6 WINDOW w AS (ORDER BY a ROWS 1 PRECEDING) ORDER BY a", "1|0, 1|1, 0|2, 1|2, 1|4, 0|5"),
        ("SELECT arg_min(a, -b) OVER (ORDER BY a) FROM t WHERE a < 4 ORDER BY a", "0, 1, 2, 2"),
    ])
    .await;
}

#[tokio::test]
async fn a_programs_own_function_keeps_its_name() {
    let (lake, context) = (Lake::new().await, SessionContext::new());
    let number = arrow::datatypes::DataType::Int64;
    let same = std::sync::Arc::new(|args: &[ColumnarValue]| Ok(args[0].clone()));
    context.register_udf(create_udf(
        "year",
        vec![number.clone()],
        number,
        Volatility::Immutable,
        same,
    ));
    lake.hangar.attach(&context).unwrap();
    let rows = context
        .sql("SELECT year(7), month(DATE '2026-05-06')")
        .await
        .unwrap();
    assert_eq!(lines(&rows.collect().await.unwrap()), ["7|5"]);
}
