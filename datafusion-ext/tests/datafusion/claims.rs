//! Plans in which DataFusion would draw a false conclusion from a true bound or order.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringViewArray, TimestampSecondArray};
use arrow::util::pretty::pretty_format_batches;
use datafusion::prelude::SessionConfig;
use hangar_datafusion::Fill;

use crate::fixture::Fixture;

/// `i`, `day` and `ts` ascend; `s` is a number as text; `late` is null in the first row groups.
async fn cached_tables(partitions: usize) -> Fixture {
    let fixture = Fixture::with_config(
        Fill::Planned,
        SessionConfig::new().with_target_partitions(partitions),
    );
    for (table, rows) in [("fact", 120), ("dim", 5)] {
        let integers = |value: fn(i64) -> Option<i64>| {
            Arc::new((0..rows).map(value).collect::<Int64Array>()) as ArrayRef
        };
        let text = StringViewArray::from_iter_values((0..rows).map(|i| (i * 7).to_string()));
        let hours = TimestampSecondArray::from_iter_values((0..rows).map(|i| (20 + i) * 3600));
        let batch = RecordBatch::try_from_iter([
            ("i", integers(Some)),
            ("day", integers(|i| Some(i / 40))),
            ("k", integers(|i| Some(i * 2 % 5))),
            ("late", integers(|i| (i >= 100).then_some(i))),
            ("s", Arc::new(text)),
            ("ts", Arc::new(hours)),
        ]);
        fixture.put(table, &batch.unwrap(), 50).await;
        fixture.cache(table, |_, _| true).await;
    }
    fixture
}

#[tokio::test]
async fn cached_bounds_and_orders_change_no_answer() {
    for partitions in [1, 3] {
        let fixture = cached_tables(partitions).await;
        for sql in [
            "SELECT f.day, d.i FROM fact f JOIN dim d ON f.k = d.i ORDER BY f.day, d.i LIMIT 4",
            "SELECT f.day, d.i, count(*) FROM fact f JOIN dim d ON f.k = d.i GROUP BY f.day, d.i",
            "SELECT min(CAST(s AS INT)), max(CAST(s AS INT)) FROM fact",
            "SELECT min(c), max(c) FROM (SELECT CAST(ts AS TIME) AS c FROM fact)",
            "SELECT CAST(ts AS TIME) AS c FROM fact ORDER BY c LIMIT 30",
            "SELECT CAST(ts AS TIME), count(*) FROM fact GROUP BY 1",
            "SELECT array_agg(s) OVER (ORDER BY i DESC ROWS 2 PRECEDING) FROM fact",
            "SELECT day, count(*) FROM fact GROUP BY day",
            "SELECT day, k FROM fact ORDER BY day, k DESC LIMIT 45",
        ] {
            assert!(fixture.check(sql).await > 0);
        }
    }
}

#[tokio::test]
async fn bounds_still_answer_a_plain_aggregate() {
    let fixture = cached_tables(1).await;
    let plan = fixture
        .text("EXPLAIN SELECT min(i), max(ts), count(late) FROM fact")
        .await;
    assert!(!plan.contains("HangarScanExec"), "{plan}");
}

#[tokio::test]
async fn a_top_k_takes_no_threshold_from_a_later_sort_key() {
    let fixture = cached_tables(1).await;
    // Batches of one row reach the sort before the scan has read on.
    fixture
        .run("SET datafusion.execution.batch_size = 1")
        .await
        .unwrap();
    let answer = fixture
        .text("SELECT late FROM fact ORDER BY late NULLS LAST, late < 5 LIMIT 1")
        .await;
    assert!(answer.contains("| 100 "), "{answer}");
}

#[tokio::test]
async fn a_result_is_not_reused_for_another_table_or_for_an_order_that_it_lacks() {
    let fixture = cached_tables(4).await;
    let session = fixture.hangar.session(Default::default()).unwrap();
    session
        .set("datafusion.execution.target_partitions", "4")
        .unwrap();
    session
        .set("datafusion.execution.batch_size", "64")
        .unwrap();
    for sql in [
        "SELECT a.i FROM fact a LEFT JOIN (SELECT DISTINCT i FROM dim) b ON a.i = b.i ORDER BY 1",
        "SELECT b.i FROM dim b LEFT JOIN (SELECT DISTINCT i FROM fact) a ON a.i = b.i ORDER BY 1",
    ] {
        let expected = fixture
            .oracle
            .sql(sql)
            .await
            .unwrap()
            .collect()
            .await
            .unwrap();
        let actual = session
            .sql(sql)
            .await
            .unwrap()
            .collect_batches()
            .await
            .unwrap();
        hangar_testkit::answers::compare(sql, &expected, &actual).unwrap();
    }
    let shuffled = "SELECT s || 'x', s FROM (SELECT s FROM fact ORDER BY s LIMIT 100)";
    session
        .sql(shuffled)
        .await
        .unwrap()
        .collect_batches()
        .await
        .unwrap();
    let sql = "SELECT s FROM fact ORDER BY s LIMIT 40";
    let actual = session
        .sql(sql)
        .await
        .unwrap()
        .collect_batches()
        .await
        .unwrap();
    assert_eq!(
        pretty_format_batches(&actual).unwrap().to_string(),
        fixture.text(sql).await
    );
}
