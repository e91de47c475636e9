use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::StdRng};

use super::{Both, ROWS, some_of};
use crate::random_rows::condition;

const OURS: &str = "HangarAggregateExec";
const KEYS: &[&str] = &[
    "k",
    "wide",
    "n",
    "word",
    "text",
    "day",
    "price",
    "flag",
    "edge",
    "tiny",
    "huge",
    "city",
    "upper(city)",
    "n % 7",
    "arrow_cast(word, 'LargeUtf8')",
    "CAST(id % 5 AS INT UNSIGNED)",
];
const CALLS: &[&str] = &[
    "count(*)",
    "count(x)",
    "sum(n)",
    "sum(price * n)",
    "avg(price)",
    "avg(n)",
    "sum(x)",
    "min(x)",
    "max(x)",
    "min(text)",
    "max(edge)",
    "min(huge)",
    "bool_and(flag)",
    "count(DISTINCT word)",
    "count(DISTINCT edge)",
    "count(DISTINCT k) FILTER (WHERE flag)",
    "sum(DISTINCT n)",
    "sum(n) FILTER (WHERE price > 10)",
    "median(n)",
    "bit_xor(k)",
];

/// Few rows that depend on every row of `groups`, whose columns are `count` in number.
fn sampled(groups: &str, count: usize) -> String {
    let names: Vec<_> = (0..count).map(|column| format!("c{column}")).collect();
    let texts = names
        .iter()
        .map(|it| format!("coalesce(CAST({it} AS VARCHAR), '?')"));
    let row = format!("md5(concat_ws('|', {}))", Vec::from_iter(texts).join(", "));
    format!(
        "SELECT count(*), bit_xor(ascii(h) * 65536 + ascii(substr(h, 2)) * 256 + ascii(substr(h, 3))), min(h), max(h) \
         FROM (SELECT {row} h FROM ({groups}) g({}))",
        names.join(", ")
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn random_groupings_give_the_same_groups() {
    let (mut both, mut random) = (Both::new().await, StdRng::seed_from_u64(2));
    for _ in 0..40 {
        both.vary(&mut random);
        let count = random.random_range(1..4);
        let keys = Vec::from_iter(KEYS.choose_multiple(&mut random, count).copied()).join(", ");
        let calls = Vec::from_iter(CALLS.choose_multiple(&mut random, 3).copied()).join(", ");
        let filter = match random.random_range(0..3) {
            0 => format!("WHERE {}", condition(&mut random, "t", ROWS)),
            _ => String::new(),
        };
        let groups = format!("SELECT {keys}, {calls} FROM t {filter} GROUP BY {keys}");
        both.check(&sampled(&groups, count + 3), OURS).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn grouping_sets_roll_up_from_the_finest_groups_even_with_no_rows() {
    let (mut both, mut random) = (Both::new().await, StdRng::seed_from_u64(3));
    for round in 0..12 {
        both.vary(&mut random);
        let sets = [
            "ROLLUP (city, n, flag)",
            "CUBE (city, n, flag)",
            "GROUPING SETS ((city), (city), (n, flag), ())",
        ][round % 3];
        let filter = ["id >= 0", "id % 2 = 3"][round % 2];
        let calls = some_of(&mut random, CALLS, 3);
        let sql = format!(
            "SELECT city, n, flag, grouping(n), {calls} FROM t WHERE {filter} GROUP BY {sets}"
        );
        assert!(both.check(&sql, OURS).await > 0, "{sql}");
    }
    both.partitions = 2;
    both.check(
        "SELECT n, count(*) FROM t GROUP BY ROLLUP (n)",
        "mode=Finest",
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn strings_that_joins_repeat_are_grouped_by_their_numbers() {
    let (mut both, mut random) = (Both::new().await, StdRng::seed_from_u64(6));
    let keys = [
        "a.city",
        "a.text",
        "b.word",
        "t.city",
        "t.flag",
        "lower(a.word)",
    ];
    for round in 0..16 {
        both.vary(&mut random);
        let kind = ["JOIN", "LEFT JOIN", "FULL JOIN"][round % 3];
        let from =
            format!("t {kind} u a ON t.k = a.k {kind} u b ON t.n = b.id AND t.word <> b.word");
        let filter = if round % 8 == 7 {
            "t.n * t.n = 7"
        } else {
            "true"
        };
        let keys = some_of(&mut random, &keys, 3);
        let sets = [keys.clone(), format!("ROLLUP ({keys})")][round % 2].clone();
        let calls = "count(*), sum(t.id), avg(CAST(t.id AS DECIMAL(9, 2))), count(b.word)";
        both.check(
            &format!("SELECT {keys}, {calls} FROM {from} WHERE {filter} GROUP BY {sets}"),
            OURS,
        )
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_few_groups_add_up_small_and_huge_values_exactly() {
    let both = Both::new().await;
    for value in [
        "id - 9000",
        "coalesce(price, 0)",
        "coalesce(huge, 0) % 100000000000000000000",
        "coalesce(edge, 0) / 70000",
    ] {
        both.check(
            &format!("SELECT city, sum({value}), avg({value}), count({value}) FROM t GROUP BY 1"),
            OURS,
        )
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_ascends_is_grouped_in_runs_and_keeps_its_order() {
    let mut both = Both::new().await;
    for batch_rows in [100, 8192] {
        both.batch_rows = batch_rows;
        for rest in [
            "GROUP BY 1 ORDER BY 1",
            "WHERE n > 47 GROUP BY 1",
            "WHERE n * n = 7 GROUP BY 1",
        ] {
            let sql = format!(
                "SELECT visit, count(*), sum(price), min(text), count(DISTINCT n) FROM t {rest}"
            );
            both.check(&sql, "mode=Runs").await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn groups_are_where_an_operator_above_expects_them() {
    let both = Both::new().await;
    for sql in [
        "SELECT count(*), sum(c) FROM (SELECT text, sum(c) c FROM (SELECT text, count(*) c FROM t GROUP BY 1 \
         UNION ALL SELECT text, sum(n) FROM t WHERE flag GROUP BY 1) GROUP BY 1)",
        "SELECT k, sum(count(*)) OVER (PARTITION BY k) FROM t GROUP BY k",
    ] {
        both.check(sql, "mode=Whole").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sum_that_overflows_is_an_error() {
    let both = Both::new().await;
    both.check_fails(
        "SELECT flag, sum(edge) FROM t WHERE edge > 0 GROUP BY 1",
        "overflow",
    )
    .await;
    both.check_fails("SELECT sum(edge) FROM t WHERE edge > 0", "overflow")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn groups_that_outgrow_query_memory_are_spilled() {
    let mut both = Both::new().await;
    both.batch_rows = 1000;
    for (partitions, mebibytes, first, keys) in [
        (1, 6, "text", "text, k"),
        (2, 5, "id", "id, k"),
        (2, 8, "id", "ROLLUP (id, k)"),
    ] {
        (both.partitions, both.memory) = (partitions, mebibytes << 20);
        let calls = "count(*), avg(price), count(DISTINCT n), max(huge)";
        let groups = format!("SELECT {first}, k, {calls} FROM t GROUP BY {keys}");
        both.check_spills(&groups, OURS).await;
    }
}
