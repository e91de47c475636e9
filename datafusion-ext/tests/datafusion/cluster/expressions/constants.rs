use arrow::datatypes::{DataType, TimeUnit};

use super::{Tables, filtering, selecting};
use crate::sql::fixture::{rows, try_rows};

const ROWS: &str = "SELECT id, CAST(r AS REAL) r, CAST(d AS DECIMAL(12, 2)) d,
    arrow_cast(t, 'Timestamp(Microsecond, None)') ts, CAST(substr(t, 1, 10) AS DATE) AS day,
    arrow_cast(t, 'Timestamp(Microsecond, Some(\"+05:30\"))') zoned,
    arrow_cast(near, 'Timestamp(Millisecond, None)') ms, CAST(near AS TIMESTAMP) ns,
    arrow_cast(substr(near, 12), 'Time64(Microsecond)') clock
    FROM (VALUES (1, 4.1, '8.20', '2020-01-01 00:00:00', '2020-01-01 10:00:00'),
                 (2, 4.2, '1234567.89', '9999-12-31 00:00:00', '2020-03-01 11:00:00'),
                 (3, NULL, NULL, NULL, NULL),
                 (4, 0.5, '0.07', '0001-02-03 04:05:06', '2020-01-31 10:00:00')) v(id, r, d, t, near)";

async fn table() -> Tables {
    Tables::new(&[("t", 1, ROWS)]).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_number_meets_a_float_or_a_decimal_as_it_was_written() {
    let conditions = [
        ("r = 4.2", "2"),
        ("4.2 <= r", "2"),
        ("r > 4.1", "2"),
        ("r <> 4.2", "1 4"),
        ("r BETWEEN 4.1 AND 4.2", "1 2"),
        ("r IN (4.2, 7, 8.5, 9.1)", "2"),
        ("r NOT IN (4.1, 4.2)", "4"),
        ("r IS NOT DISTINCT FROM 4.2", "2"),
        ("CASE r WHEN 4.2 THEN true END", "2"),
        ("nullif(r, 4.2) IS NULL", "2 3"),
        ("coalesce(r, 0.0) = 4.2", "2"),
        ("r = 4.2000000001", ""),
        ("CAST(r AS DOUBLE) = 4.2", ""),
        ("r = CAST(4.2 AS DOUBLE)", ""),
        ("d = 8.2", "1"),
        ("d <= 8.2", "1 4"),
        ("d IN (8.2, 1234567.89)", "1 2"),
        ("d = 8.1 + 0.1", "1"),
        ("d BETWEEN 0.06 - 0.01 AND 0.06 + 0.01", "4"),
        ("d = 8.201", ""),
    ];
    table().await.check(&filtering("t", &conditions)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn any_year_can_be_compared() {
    let conditions = [
        ("ts = '9999-12-31'", "2"),
        ("ts < TIMESTAMP '9999-12-31 00:00:00'", "1 4"),
        ("ts = DATE '9999-12-31'", "2"),
        ("ts <= '9999-12-31 23:59:59.999999999'", "1 2 4"),
        ("ts > '2021-01-01'", "2"),
        ("ts > now()", "2"),
        ("ts BETWEEN '0001-01-01' AND now()", "1 4"),
        ("ts NOT BETWEEN '2000-01-01' AND '9999-12-31'", "4"),
        (
            "ts IN ('9999-12-31', '2020-01-01', '2021-01-01', '2022-01-01')",
            "1 2",
        ),
        ("CASE ts WHEN '9999-12-31' THEN true END", "2"),
        ("zoned = '9999-12-31'", "2"),
        ("zoned > now()", "2"),
        ("day > now()", "2"),
        ("day < now() - INTERVAL '1 day'", "1 4"),
        ("now() BETWEEN ms AND day", "2"),
        ("day = ts", "1 2"),
        ("day > ns", "2"),
        ("ns < ts", "2"),
        ("ns < '9999-12-31'", "1 2 4"),
        ("ns > '0001-01-01'", "1 2 4"),
        ("ns <> '9999-12-31'", "1 2 4"),
        ("extract(year FROM ns) < 9999", "1 2 4"),
        ("extract(year FROM ts) = 9999", "2"),
        ("CAST(day AS TIMESTAMP) > '2021-01-01'", "2"),
        ("day >= (SELECT max(ts) FROM t)", "2"),
        ("ts IN (SELECT day FROM t)", "1 2"),
        (
            "id IN (SELECT id FROM t JOIN (SELECT day ts FROM t) days USING (ts))",
            "1 2",
        ),
        ("extract(day FROM ts - now()) > 0", "2"),
        ("coalesce(ts, '9999-12-31') > now()", "2 3"),
        ("coalesce(day, '9999-12-31') = '9999-12-31'", "2 3"),
        ("date_trunc('month', day) = '9999-12-01'", "2"),
    ];
    table().await.check(&filtering("t", &conditions)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_constant_between_two_ticks_is_not_cut() {
    let conditions = [
        ("ms = '2020-01-01 10:00:00.0005'", ""),
        ("ms <> '2020-01-01 10:00:00.0005'", "1 2 4"),
        ("ms >= '2020-01-01 10:00:00.0005'", "2 4"),
        ("ms < '2020-01-01 10:00:00.0005'", "1"),
        (
            "ms NOT IN ('2020-01-01 10:00:00.0005', '2020-03-01 11:00:00')",
            "1 4",
        ),
        ("ms IS DISTINCT FROM '2020-01-01 10:00:00.0005'", "1 2 3 4"),
        ("day >= TIMESTAMP '2020-01-01 12:00:00'", "2"),
        ("clock > TIME '10:30:00'", "2"),
        ("clock BETWEEN TIME '09:00:00' AND TIME '10:00:00'", "1 4"),
        ("clock IN (TIME '11:00:00', TIME '12:00:00')", "2"),
        ("clock >= '10:00:00.0000005'", "2"),
    ];
    table().await.check(&filtering("t", &conditions)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_duration_meets_an_interval_by_its_length() {
    let conditions = [
        (
            "ms - TIMESTAMP '2020-01-01 10:00:00' > INTERVAL '30 days'",
            "2",
        ),
        (
            "ms - TIMESTAMP '2020-01-01 10:00:00' = INTERVAL '30 days'",
            "4",
        ),
        (
            "INTERVAL '1 month' >= ms - TIMESTAMP '2020-01-01 10:00:00'",
            "1 4",
        ),
        (
            "ms - ts BETWEEN INTERVAL '1 hour' AND INTERVAL '1 day'",
            "1",
        ),
        ("ms - ts IN (INTERVAL '10 hours', INTERVAL '1 day')", "1"),
        ("ms - ts > '30 days'", "4"),
        (
            "id = 2 AND greatest(ms - TIMESTAMP '2020-01-01 11:00:00', INTERVAL '30 days') = INTERVAL '60 days'",
            "2",
        ),
        ("ts - ms > INTERVAL '1000 years'", "2"),
        ("ts - now() > INTERVAL '30 days'", "2"),
        (
            "ms - ts > CASE id WHEN 1 THEN INTERVAL '1 hour' ELSE INTERVAL '1 day' END",
            "1 4",
        ),
    ];
    table().await.check(&filtering("t", &conditions)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn date_functions_take_any_year() {
    let tables = table().await;
    let mut cases = selecting(
        "t WHERE id <> 3 ORDER BY id",
        &[
            (
                "date_trunc('month', ts)",
                "2020-01-01T00:00:00 9999-12-01T00:00:00 0001-02-01T00:00:00",
            ),
            (
                "date_trunc('week', ts)",
                "2019-12-30T00:00:00 9999-12-27T00:00:00 0001-01-29T00:00:00",
            ),
            (
                "date_trunc('year', zoned)",
                "2020-01-01T00:00:00+05:30 9999-01-01T00:00:00+05:30 0001-01-01T00:00:00+05:30",
            ),
            (
                "date_bin(INTERVAL '7 days', ts)",
                "2019-12-26T00:00:00 9999-12-30T00:00:00 0001-02-01T00:00:00",
            ),
            (
                "date_bin(INTERVAL '3 months', ts)",
                "2020-01-01T00:00:00 9999-10-01T00:00:00 0001-01-01T00:00:00",
            ),
            (
                "CAST(date_trunc('year', day) AS DATE)",
                "2020-01-01 9999-01-01 0001-01-01",
            ),
            (
                "CAST(extract(epoch FROM ts - ms) AS BIGINT)",
                "-36000 251819154000 -63713195694",
            ),
            (
                "date_trunc('year', day)",
                "error: exceeds the representable",
            ),
        ],
    );
    cases.extend(selecting(
        "t",
        &[
            ("count(DISTINCT date_trunc('month', ts))", "3"),
            ("count(DISTINCT date_trunc('month', day))", "3"),
            ("max(date_trunc('month', day))", "9999-12-01T00:00:00"),
            ("max(CAST(day AS TIMESTAMP))", "9999-12-31T00:00:00"),
            (
                "max(date_trunc('month', TIMESTAMP '9999-12-31'))",
                "9999-12-01T00:00:00",
            ),
            (
                "min(CASE id WHEN 3 THEN DATE '0001-01-01' ELSE ts END)",
                "0001-01-01T00:00:00",
            ),
        ],
    ));
    let list =
        "SELECT max(v) FROM (VALUES (TIMESTAMP '2020-01-01'), (TIMESTAMP '9999-12-31')) l(v)";
    cases.push((list.to_owned(), "9999-12-31T00:00:00"));
    let years = "SELECT date_trunc('year', day) y FROM t WHERE id > 1 GROUP BY y";
    cases.push((format!("SELECT count(y) FROM ({years})"), "2"));
    tables.check(&cases).await;

    let near = "SELECT date_trunc('year', day) FROM t WHERE id = 1";
    let answer = tables.cluster.nodes[0].sql(near).await;
    let nanos = DataType::Timestamp(TimeUnit::Nanosecond, None);
    assert_eq!(*answer[0].column(0).data_type(), nanos);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_far_constant_is_written_only_where_it_fits() {
    let micros = "SELECT arrow_cast('2020-01-01', 'Timestamp(Microsecond, None)') v";
    let nanos = "SELECT TIMESTAMP '2020-01-01' v";
    let tables = Tables::new(&[("micros", 1, micros), ("nanos", 1, nanos)]).await;
    let session = &tables.cluster.nodes[0].session;
    for source in [
        "VALUES (TIMESTAMP '9999-12-31')",
        "SELECT TIMESTAMP '9999-12-31'",
    ] {
        rows(session, &format!("INSERT INTO micros {source}")).await;
        let refused = try_rows(session, &format!("INSERT INTO nanos {source}")).await;
        let error = refused.unwrap_err().to_string();
        assert!(error.contains("overflow"), "{error}");
    }
    let far = "SELECT count(*) FROM micros WHERE v = '9999-12-31'";
    assert_eq!(rows(session, far).await, ["2"]);
    assert_eq!(rows(session, "SELECT count(*) FROM nanos").await, ["1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fitted_constant_prunes_splits_and_leaves_the_column_bare() {
    let tables = table().await;
    let table = tables.cluster.nodes[0].session.table("t").await.unwrap();
    // Footers give no bounds for floats, so only the row of nulls is ruled out.
    for (condition, kept) in [
        ("r = 4.2", 3),
        ("d = 1234567.89", 1),
        ("ts = '9999-12-31'", 1),
        ("day > now()", 1),
        ("-id = -2", 1),
    ] {
        let splits = hangar_datafusion::splits_matching(&table, condition).unwrap();
        assert_eq!(splits.len(), kept, "{condition}");
        let sql = format!("SELECT id FROM t WHERE {condition}");
        let plan = tables.plan(&sql).await;
        assert!(!plan.contains("CAST"), "{plan}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_timestamp_with_no_zone_meets_an_instant_in_the_sessions_zone() {
    let tables = table().await;
    let session = &tables.cluster.nodes[0].session;
    rows(session, "SET timezone = 'America/New_York'").await;
    for instant in ["2020-01-01 10:00:00", "2020-01-01 15:00:00Z"] {
        let sql = format!("SELECT id FROM t WHERE ms = TIMESTAMPTZ '{instant}'");
        assert_eq!(rows(session, &sql).await, ["1"], "{sql}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_far_row_changes_nothing_for_a_query_that_leaves_it_out() {
    let tables = table().await;
    for value in [
        "avg(ts - TIMESTAMP '2019-01-01')",
        "CAST(CAST(day AS TIMESTAMP) AS BIGINT)",
        "CAST(ts - day AS VARCHAR)",
        "arrow_typeof(date_trunc('month', day))",
        "date_trunc('month', day), ts - day",
    ] {
        let sql = format!("SELECT {value} FROM t WHERE id = 1");
        tables.cluster.check(&sql).await;
    }
}
