use rand::seq::IndexedRandom;
use rand::{SeedableRng, rngs::StdRng};

use super::{Both, some_of};

const OURS: &str = "HangarWindowExec";
const CALLS: &[&str] = &[
    "count(x)",
    "count(*)",
    "sum(n)",
    "sum(price)",
    "sum(x)",
    "avg(price)",
    "avg(n)",
    "min(edge)",
    "max(huge)",
    "max(day)",
    "min(flag)",
    "rank()",
    "dense_rank()",
];

#[tokio::test(flavor = "multi_thread")]
async fn random_windows_give_the_same_values() {
    let (mut both, mut random) = (Both::new().await, StdRng::seed_from_u64(5));
    for round in 0..36 {
        both.vary(&mut random);
        let partition = ["k", "city, flag", "x", "tiny"]
            .choose(&mut random)
            .unwrap();
        let order = some_of(&mut random, &["n", "x DESC", "word NULLS FIRST", "huge"], 2);
        let (window, own) = match round % 6 {
            0 => (format!("PARTITION BY {partition}"), ""),
            1 => (format!("ORDER BY {order}"), ""),
            2 => (
                format!("PARTITION BY {partition} ORDER BY {order}, id ROWS UNBOUNDED PRECEDING"),
                ", row_number() OVER w",
            ),
            3 => (
                format!("PARTITION BY {partition} ORDER BY {order} GROUPS UNBOUNDED PRECEDING"),
                "",
            ),
            _ => (format!("PARTITION BY {partition} ORDER BY {order}"), ""),
        };
        let calls = some_of(&mut random, CALLS, 3).replace(',', " OVER w,");
        let filter = if round == 35 {
            "n * n = 7"
        } else {
            "id % 8 = 1"
        };
        let sql =
            format!("SELECT id, {calls} OVER w{own} FROM t WHERE {filter} WINDOW w AS ({window})");
        both.check(&sql, OURS).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn other_windows_are_left_to_datafusion() {
    let both = Both::new().await;
    for call in [
        "sum(n) FILTER (WHERE flag) OVER (ORDER BY k)",
        "count(DISTINCT n) OVER (PARTITION BY flag)",
        "sum(n) OVER (ORDER BY id ROWS 2 PRECEDING)",
        "sum(n) OVER (ORDER BY id ROWS BETWEEN UNBOUNDED PRECEDING AND 1 FOLLOWING)",
        "min(x) OVER (ORDER BY k)",
        "percent_rank() OVER (ORDER BY k)",
    ] {
        let sql = format!("SELECT id, {call} FROM u");
        both.check(&sql, "WindowAggExec").await;
        assert!(!both.explain(&sql, true).await.contains(OURS), "{sql}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_running_sum_that_overflows_is_an_error() {
    let sql = "SELECT sum(edge) OVER (ORDER BY id) FROM u WHERE edge > 0";
    Both::new().await.check_fails(sql, "overflow").await;
}
