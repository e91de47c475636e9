//! A plan that is kept for the next run of a query never changes an answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::datatypes::DataType::Int64;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::SessionContext;
use futures::future::join_all;

use super::fixture::*;

async fn lake() -> Lake {
    Lake::with(|options, _| options.results.budget_bytes = 0).await
}

#[tokio::test]
async fn a_query_is_optimized_once_until_its_table_or_settings_change() {
    let (lake, folded) = (lake().await, Arc::new(AtomicUsize::new(0)));
    let counted = Arc::clone(&folded);
    // The optimizer calls it, since its argument is a constant.
    let body = move |arguments: &[ColumnarValue]| {
        counted.fetch_add(1, Relaxed);
        Ok(arguments[0].clone())
    };
    let context = SessionContext::new();
    context.register_udf(create_udf(
        "same",
        vec![Int64],
        Int64,
        Volatility::Immutable,
        Arc::new(body),
    ));
    let session = lake.hangar.attach(&context).unwrap();
    session.set("hangar.result_ttl", "0s").unwrap();
    let run = async || {
        let before = folded.load(Relaxed);
        let answer = rows(&session, "SELECT count(*) FROM t WHERE a >= same(5)").await;
        (answer.concat(), folded.load(Relaxed) > before)
    };
    assert_eq!(
        [run().await, run().await],
        [("5".into(), true), ("5".into(), false)]
    );
    lake.write("t/1.parquet", &numbers(10..12));
    assert_eq!(
        [run().await, run().await],
        [("7".into(), true), ("7".into(), false)]
    );
    session.set("hangar.accelerate", "false").unwrap();
    assert_eq!(run().await, ("7".into(), true));
}

#[tokio::test(flavor = "multi_thread")]
async fn runs_of_one_plan_share_no_state_in_turn_at_once_or_cut_short() {
    let lake = lake().await;
    lake.write("t/1.parquet", &numbers(10..70_000));
    for accelerate in ["true", "false"] {
        lake.session.set("hangar.accelerate", accelerate).unwrap();
        for (sql, expected) in [
            ("SELECT a FROM t ORDER BY -a LIMIT 1", "69999"),
            ("SELECT min(a) FROM t WHERE a % 7 = 3", "3"),
            (
                "SELECT count(*) FROM t x LEFT JOIN t y ON x.a = y.a * 2 WHERE y.a IS NULL",
                "35000",
            ),
            (
                "SELECT count(*) FROM (SELECT a % 5000 FROM t GROUP BY 1)",
                "5000",
            ),
            (
                "SELECT count(*) FROM t WHERE a > (SELECT avg(a) FROM t)",
                "35000",
            ),
            (
                "WITH RECURSIVE r(n) AS (SELECT min(a) FROM t UNION ALL SELECT n + 1 FROM r WHERE n < 3) SELECT sum(n) FROM r",
                "6",
            ),
        ] {
            for _ in 0..2 {
                assert_eq!(lake.rows(sql).await, [expected], "{sql}");
            }
            futures::FutureExt::now_or_never(lake.rows(sql));
            for answer in join_all((0..3).map(|_| lake.rows(sql))).await {
                assert_eq!(answer, [expected], "{sql}");
            }
        }
    }
}

#[tokio::test]
async fn the_time_is_that_of_each_run() {
    let lake = lake().await;
    let sql = "SELECT now() FROM t LIMIT 1";
    assert_ne!(lake.rows(sql).await, lake.rows(sql).await);
}
