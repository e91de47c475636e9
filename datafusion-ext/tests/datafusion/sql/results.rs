use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{Float64Array, TimestampSecondArray};
use datafusion::common::ScalarValue;
use datafusion::prelude::{SessionContext, date_part, lit};
use futures::TryStreamExt;
use hangar_datafusion::Reuse::{Exact, Subsumed};
use hangar_datafusion::{Reuse, ScanRequest};
use hangar_testkit::eventually;

use super::fixture::*;

/// How `second` is answered right after `first`. Its rows are checked against an uncached run.
async fn after(lake: &Lake, first: &str, second: &str) -> Option<Reuse> {
    lake.rows("UNCACHE TABLE t").await;
    lake.rows(first).await;
    let (reuse, answer) = reused(&lake.session, second).await;
    let uncached = lake
        .session
        .with_settings([("hangar.result_ttl", "0")])
        .unwrap();
    assert_eq!(
        (None, answer),
        reused(&uncached, second).await,
        "{second} after {first}"
    );
    reuse
}

#[tokio::test]
async fn a_repeated_query_reads_nothing_whatever_its_spaces_and_comments() {
    let lake = Lake::new().await;
    let first = reused(
        &lake.session,
        "SELECT b, sum(a) FROM t GROUP BY b ORDER BY b",
    )
    .await;
    assert_eq!(first.0, None);
    let bytes = lake.hangar.origins().counters().data_bytes;
    let again = "/* panel 7 */ SELECT b,sum( a )\nFROM t GROUP BY b ORDER BY b;";
    assert_eq!(
        reused(&lake.session.fork(), again).await,
        (Some(Exact), first.1)
    );
    assert_eq!(lake.hangar.origins().counters().data_bytes, bytes);
    let listed = "SELECT tables, rows, hits, bytes > 0, ctime <= now() FROM hangar.results";
    assert_eq!(lake.rows(listed).await, ["t|3|1|true|true"]);
}

#[tokio::test]
async fn queries_that_print_alike_are_not_confused() {
    let lake = Lake::new().await;
    assert_eq!(
        after(
            &lake,
            "SELECT 'a''b', max(a) FROM t",
            "SELECT 'a''''b', max(a) FROM t"
        )
        .await,
        None
    );
    let prepared = lake
        .session
        .prepare("SELECT CAST(? AS VARCHAR), max(a) FROM t")
        .await
        .unwrap();
    for (zone, expected) in [
        ("+01:00", "01:00:00+01:00|9"),
        ("+02:00", "02:00:00+02:00|9"),
    ] {
        let value = ScalarValue::TimestampSecond(Some(0), Some(zone.into()));
        let answer = read(lake.session.execute(&prepared, &[value]).await.unwrap()).await;
        assert_eq!(answer, [format!("1970-01-01T{expected}")]);
    }
}

#[tokio::test]
async fn a_narrower_scan_is_filtered_from_a_wider_one_only_when_that_is_sure() {
    let lake = Lake::new().await;
    for (held, wanted, expected) in [
        ("true", "a = 3", Some(Subsumed)),
        ("a > 2", "a > 5", Some(Subsumed)),
        ("a > 2", "5 <= a AND s LIKE '%7'", Some(Subsumed)),
        ("a >= 2", "a > 2", Some(Subsumed)),
        ("a > 2", "a >= 2", None),
        ("a > 2", "b > 2", None),
        ("a > 2", "a > 5 OR b = 0", None),
        ("a > 2", "a > 5 OR a = 3", Some(Subsumed)),
        ("a BETWEEN 2 AND 8", "a IN (2, 3, 5, 8)", Some(Subsumed)),
        ("a BETWEEN 2 AND 8", "a IN (2, 3, 5, 9)", None),
        ("a IN (1, 2, 3, 4, 5)", "a IN (2, 4)", Some(Subsumed)),
        ("a IN (1, 2, 3, 4, 5)", "a = 6", None),
        ("a NOT IN (1, 2, 3, 4)", "a > 4", Some(Subsumed)),
        ("a NOT IN (1, 2, 3, 4)", "a >= 4", None),
        ("a IS NOT NULL", "a < 4", Some(Subsumed)),
        ("a < 4", "a IS NOT NULL", None),
        ("a % 2 = 0", "a % 2 = 0 AND a > 3", Some(Subsumed)),
        ("a % 2 = 0", "a % 4 = 0", None),
        ("a > 2.5", "a > 3.5", Some(Subsumed)),
        ("CAST(a AS VARCHAR) > '10'", "a > 10", None),
        (
            "s >= 'the number is 3'",
            "s = 'the number is 4'",
            Some(Subsumed),
        ),
    ] {
        let scan = |filter| format!("SELECT a, b, s FROM t WHERE {filter}");
        assert_eq!(
            after(&lake, &scan(held), &scan(wanted)).await,
            expected,
            "{wanted} after {held}"
        );
    }
}

#[tokio::test]
async fn a_column_that_was_not_fetched_is_a_miss_and_never_null() {
    let lake = Lake::new().await;
    let held = "SELECT a AS b, upper(s) AS s FROM t WHERE b > 0";
    for (wanted, expected) in [
        ("SELECT b FROM t WHERE b > 0", None),
        ("SELECT s FROM t WHERE b > 0", None),
        ("SELECT a FROM t WHERE b > 1", None),
        ("SELECT a FROM t WHERE b > 0 ORDER BY b, a", None),
        (
            "SELECT a * 2, upper(s) FROM t WHERE b > 0 AND a > 4 ORDER BY a DESC LIMIT 2",
            Some(Subsumed),
        ),
    ] {
        assert_eq!(after(&lake, held, wanted).await, expected, "{wanted}");
    }
}

#[tokio::test]
async fn a_result_that_was_cut_short_serves_only_the_same_rows() {
    let lake = Lake::new().await;
    let top = "SELECT a, b FROM t WHERE a > 1 ORDER BY a DESC LIMIT 4";
    let joined = "SELECT t.a FROM t JOIN t u ON t.a = u.b";
    for (held, wanted, expected) in [
        (
            top,
            "SELECT b FROM t WHERE a > 1 ORDER BY a DESC LIMIT 3",
            Some(Subsumed),
        ),
        (
            top,
            "SELECT b FROM t WHERE a > 1 ORDER BY a DESC LIMIT 5",
            None,
        ),
        (top, "SELECT b FROM t WHERE a > 1 ORDER BY a DESC", None),
        (top, "SELECT b FROM t WHERE a > 1 ORDER BY a LIMIT 3", None),
        (
            top,
            "SELECT b FROM t WHERE a > 1 AND a < 5 ORDER BY a DESC LIMIT 3",
            None,
        ),
        (top, "SELECT b FROM t ORDER BY a DESC LIMIT 3", None),
        (
            "SELECT a FROM t LIMIT 5",
            "SELECT a FROM t LIMIT 2",
            Some(Subsumed),
        ),
        (
            "SELECT a FROM t LIMIT 5",
            "SELECT a FROM t WHERE a > 6 LIMIT 2",
            None,
        ),
        (
            "SELECT a FROM t LIMIT 5 OFFSET 2",
            "SELECT a FROM t LIMIT 2",
            None,
        ),
        (
            "SELECT a FROM (SELECT a FROM t LIMIT 5) WHERE a > 1",
            "SELECT a FROM t WHERE a > 2",
            None,
        ),
        ("SELECT DISTINCT b FROM t", "SELECT b FROM t", None),
        (joined, "SELECT a FROM t WHERE a > 1", None),
        (
            "SELECT a FROM t WHERE a IN (SELECT b FROM t)",
            "SELECT a FROM t WHERE a > 1",
            None,
        ),
    ] {
        assert_eq!(
            after(&lake, held, wanted).await,
            expected,
            "{wanted} after {held}"
        );
    }
}

#[tokio::test]
async fn zeros_and_nan_prove_nothing() {
    let lake = Lake::new().await;
    let floats = vec![Some(-0.0), Some(0.0), Some(f64::NAN), Some(2.0), None];
    lake.write(
        "t/0.parquet",
        &batch([("f", Arc::new(Float64Array::from(floats)))]),
    );
    for (held, wanted, expected) in [
        ("f > 1", "f > 1.5", Some(Subsumed)),
        ("f > -0.0", "f >= 0.0", None),
        ("f <> 0.0", "f = -0.0", None),
        ("f > 1", "f = 'NaN'::DOUBLE", None),
    ] {
        let scan = |filter| format!("SELECT f FROM t WHERE {filter}");
        assert_eq!(
            after(&lake, &scan(held), &scan(wanted)).await,
            expected,
            "{wanted} after {held}"
        );
    }
}

#[tokio::test]
async fn flight_scans_and_sql_answer_each_other() {
    let lake = Lake::new().await;
    let scan = async |filter| {
        let request = ScanRequest::new("t")
            .with_columns(["a"])
            .with_filter(filter);
        let rows = lake.session.scan(&request).await.unwrap();
        (rows.reuse(), read(rows).await.len())
    };
    assert_eq!(scan("a > 4").await, (None, 5));
    assert_eq!(scan("a > 4").await, (Some(Exact), 5));
    assert_eq!(scan("a > 6").await, (Some(Subsumed), 3));
    assert_eq!(
        reused(&lake.session, "SELECT a FROM t WHERE a = 5").await.0,
        Some(Subsumed)
    );
}

#[tokio::test]
async fn now_and_random_are_never_kept() {
    let lake = Lake::new().await;
    lake.rows("CREATE VIEW recent AS SELECT a FROM t WHERE now() > '2000-01-01'")
        .await;
    for sql in [
        "SELECT now(), a FROM t",
        "SELECT a FROM t WHERE current_date > '2000-01-01'",
        "SELECT a FROM t ORDER BY random()",
        "SELECT a FROM t WHERE a > (SELECT random())",
        "SELECT sum(random()) OVER () FROM t",
        "SELECT uuid() FROM t",
        "SELECT a FROM recent",
        "SELECT count(*) FROM t, hangar.nodes",
    ] {
        lake.rows(sql).await;
        assert_eq!(lake.session.result_cache_stats().entries, 0, "{sql}");
    }
}

#[tokio::test]
async fn a_result_does_not_outlive_its_files() {
    let lake = Lake::new().await;
    let check = async |total: &str, count: usize| {
        assert_eq!(
            reused(&lake.session, "SELECT sum(a) FROM t").await,
            (None, vec![total.into()])
        );
        assert_eq!(lake.rows("SELECT a FROM t WHERE a >= 0").await.len(), count);
        assert_eq!(lake.rows("SELECT a FROM t").await.len(), count);
    };
    check("45", 10).await;
    lake.write("t/1.parquet", &numbers(10..12));
    check("66", 12).await;
    lake.write("t/1.parquet", &numbers(20..22));
    check("86", 12).await;
    std::fs::remove_file(lake.path("t/0.parquet")).unwrap();
    check("41", 2).await;
    lake.rows("INSERT INTO t (a) VALUES (1)").await;
    check("42", 3).await;
    lake.rows("DROP TABLE t").await;
    assert_eq!(lake.session.result_cache_stats().bytes, 0);
}

#[tokio::test]
async fn the_time_zone_is_part_of_the_key() {
    let lake = Lake::new().await;
    let instants = TimestampSecondArray::from(vec![0]).with_timezone("UTC");
    lake.write("t/0.parquet", &batch([("at", Arc::new(instants))]));
    let sql = "SELECT count(*) FROM t WHERE t.at > TIMESTAMPTZ '1970-01-01 00:00:00'";
    for (zone, count) in [("+02:00", "1"), ("-02:00", "0")] {
        let session = lake.session.with_settings([("timezone", zone)]).unwrap();
        assert_eq!(reused(&session, sql).await, (None, vec![count.into()]));
    }
}

#[tokio::test]
async fn constants_that_differ_only_in_time_zone_are_not_confused() {
    let lake = Lake::new().await;
    let hour = |zone: &str| {
        format!(
            "date_part('hour', arrow_cast(0, 'Timestamp(s, \"{zone}\")') \
             + arrow_cast(a, 'Duration(s)'))"
        )
    };
    let (west, east) = (hour("+01:00"), hour("+09:00"));
    for (first, second, reuse) in [
        (
            format!("SELECT {west} FROM t"),
            format!("SELECT {east} FROM t"),
            None,
        ),
        (
            format!("SELECT a FROM t WHERE {west} = 1"),
            format!("SELECT a FROM t WHERE {east} = 1"),
            None,
        ),
        (
            format!("SELECT a, {west} FROM t"),
            format!("SELECT {east} FROM t"),
            Some(Subsumed),
        ),
        (
            format!("SELECT b, {west} FROM t"),
            format!("SELECT {west} FROM t"),
            Some(Subsumed),
        ),
    ] {
        assert_eq!(after(&lake, &first, &second).await, reuse, "{second}");
    }

    let context = SessionContext::new();
    let session = lake.hangar.attach(&context).unwrap();
    let midnight = |zone: &str| ScalarValue::TimestampSecond(Some(0), Some(zone.into()));
    for (time, expected) in [
        (midnight("+01:00"), "1"),
        (midnight("+09:00"), "9"),
        (ScalarValue::TimestampSecond(Some(7200), None), "2"),
        (ScalarValue::TimestampMillisecond(Some(7200), None), "0"),
    ] {
        let hour = date_part(lit("hour"), lit(time)).alias("h");
        let view = context.table("t").await.unwrap().select([hour]).unwrap();
        context.deregister_table("v").unwrap();
        context.register_table("v", view.into_view()).unwrap();
        for reuse in [None, Some(Exact)] {
            let answer = reused(&session, "SELECT max(h) FROM v, t").await;
            assert_eq!(answer, (reuse, vec![expected.into()]));
        }
    }
}

#[tokio::test]
async fn a_query_that_reads_the_name_of_a_column_is_not_answered_from_a_wider_one() {
    let lake = Lake::new().await;
    let by_name = "SELECT b FROM t WHERE arrow_field(a)['name'] = 'a'";
    assert_eq!(after(&lake, "SELECT * FROM t", by_name).await, None);
}

#[tokio::test]
async fn clients_with_different_ttls_get_a_hit_and_a_miss_on_one_entry() {
    let lake = Lake::new().await;
    let client = |ttl| {
        lake.session
            .with_settings([("hangar.result_ttl", ttl)])
            .unwrap()
    };
    for (first, then, hit) in [
        ("SELECT sum(a) FROM t", "SELECT sum(a) FROM t", Exact),
        ("SELECT a FROM t", "SELECT a FROM t WHERE a > 5", Subsumed),
    ] {
        lake.rows(first).await;
        let kept = Instant::now();
        eventually("the entry is 5 ms old", async || {
            kept.elapsed() > Duration::from_millis(5)
        })
        .await;
        assert_eq!(reused(&client("1h"), then).await.0, Some(hit));
        assert_eq!(reused(&client("5ms"), then).await.0, None);
    }
}

#[tokio::test]
async fn retention_grows_to_the_longest_ttl_asked_for_up_to_its_cap() {
    let lake =
        Lake::with(|options, _| options.results.max_retention = Duration::from_secs(3600)).await;
    let minutes = "SELECT (to_unixtime(expires) - to_unixtime(ctime)) / 60 FROM hangar.results";
    for (ttl, expected) in [
        ("1m", "5"),
        ("20m", "20"),
        ("1m", "20"),
        ("9000years", "60"),
    ] {
        let client = lake
            .session
            .with_settings([("hangar.result_ttl", ttl)])
            .unwrap();
        rows(&client, "SELECT sum(a) FROM t").await;
        assert_eq!(lake.rows(minutes).await, [expected], "{ttl}");
    }

    let lake =
        Lake::with(|options, _| options.results.max_retention = Duration::from_millis(5)).await;
    lake.rows("SELECT sum(a) FROM t").await;
    eventually("the entry expires", async || {
        lake.rows(minutes).await.is_empty()
    })
    .await;
    assert_eq!(reused(&lake.session, "SELECT sum(a) FROM t").await.0, None);
}

#[tokio::test]
async fn a_cancelled_or_failed_result_is_not_kept() {
    let lake = Lake::new().await;
    lake.write("t/0.parquet", &numbers(0..30_000));
    lake.rows("SET datafusion.execution.target_partitions = 1")
        .await;
    let mut rows = lake.session.sql("SELECT a FROM t").await.unwrap();
    assert!(rows.try_next().await.unwrap().unwrap().num_rows() < 30_000);
    assert!(lake.session.result_cache_stats().recording_bytes > 0);
    drop(rows);
    assert!(
        try_rows(&lake.session, "SELECT 1 / (a - 29999) FROM t")
            .await
            .is_err()
    );

    let stats = lake.session.result_cache_stats();
    assert_eq!((stats.entries, stats.recording_bytes), (0, 0));
    let (reuse, all) = reused(&lake.session, "SELECT a FROM t").await;
    assert_eq!((reuse, all.len()), (None, 30_000));
}

#[tokio::test]
async fn an_entry_evicted_during_its_replay_gives_each_row_once() {
    let lake = Lake::with(|options, _| options.results.budget_bytes = 400_000).await;
    lake.write("t/0.parquet", &numbers(0..30_000));
    let sql = "SELECT a FROM t ORDER BY a";
    let expected = lake.rows(sql).await;
    let mut replay = lake.session.sql(sql).await.unwrap();
    assert_eq!(replay.reuse(), Some(Exact));
    let mut seen = lines(&[replay.try_next().await.unwrap().unwrap()]);
    assert!(seen.len() < expected.len());

    lake.rows("SELECT b FROM t").await;
    let stats = lake.session.result_cache_stats();
    assert!(stats.entries == 1 && stats.bytes <= 400_000, "{stats:?}");
    seen.extend(read(replay).await);
    assert_eq!(seen, expected);
    assert_eq!(reused(&lake.session, sql).await.0, None);
}

#[tokio::test]
async fn a_result_past_the_cap_just_streams() {
    let lake = Lake::with(|options, _| options.results.entry_bytes = 100_000).await;
    lake.write("t/0.parquet", &numbers(0..30_000));
    let expected: Vec<_> = (0..30_000).map(|a| a.to_string()).collect();
    for _ in 0..2 {
        assert_eq!(
            reused(&lake.session, "SELECT a FROM t ORDER BY a").await,
            (None, expected.clone())
        );
    }
    let stats = lake.session.result_cache_stats();
    assert_eq!((stats.entries, stats.recording_bytes), (0, 0));
}

#[tokio::test]
async fn a_small_slice_of_large_buffers_takes_little_room() {
    let lake = Lake::new().await;
    lake.write("t/0.parquet", &numbers(0..8000));
    let sql = "SELECT a, s, [s], {'s': s}, MAP {'k': s}, arrow_cast(a % 2, 'Dictionary(Int8, Int64)') \
               FROM t LIMIT 2 OFFSET 50";
    assert_eq!(after(&lake, sql, sql).await, Some(Exact));
    assert!(lake.session.result_cache_stats().bytes < 8000);
}

#[tokio::test]
async fn explain_analyze_says_when_a_result_is_reused() {
    let lake = Lake::new().await;
    let line = async |sql: &str| {
        lake.rows(&format!("EXPLAIN ANALYZE {sql}"))
            .await
            .pop()
            .unwrap()
    };
    assert_eq!(line("SELECT a FROM t").await, "Result Cache|miss");
    lake.rows("SELECT a FROM t").await;
    assert!(
        line("SELECT a FROM t")
            .await
            .contains("reused: the result of the same query")
    );
    assert!(
        line("SELECT a FROM t WHERE a > 1")
            .await
            .contains("reused: the result of a wider query")
    );
    assert!(
        line("SELECT random() FROM t")
            .await
            .contains("not kept: it calls a function")
    );
    lake.rows("SET hangar.result_ttl = 0").await;
    assert!(
        line("SELECT a FROM t")
            .await
            .starts_with("Plan with Metrics")
    );
}
