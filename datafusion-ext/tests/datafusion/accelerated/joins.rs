use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::StdRng};

use super::Both;

const OURS: &str = "HangarHashJoinExec";
/// Unique, repeated, spread far apart, and of each type.
const KEYS: &[&str] = &[
    "a.id = b.id",
    "a.k = b.id",
    "a.k = b.k",
    "a.wide = b.wide",
    "a.text = b.text",
    "a.price = b.price",
    "a.day = b.day AND a.city = b.city",
    "a.k = b.k AND a.edge = b.edge AND a.huge = b.huge",
    "a.id = b.visit AND a.flag = b.flag",
    "a.n = b.n AND a.tiny = b.tiny AND a.word = b.word",
    "(a.n IS NOT DISTINCT FROM b.n) AND (a.city IS NOT DISTINCT FROM b.city)",
];
const FILTERS: &[&str] = &["", "", "AND a.price < b.price", "AND a.x <> b.x"];
const SIDES: &[&str] = &[
    "u",
    "(SELECT * FROM t WHERE id % 8 = 1)",
    "(SELECT * FROM u WHERE n * n = 7)",
];

#[tokio::test(flavor = "multi_thread")]
async fn random_joins_of_every_kind_give_the_same_rows() {
    let (mut both, mut random) = (Both::new().await, StdRng::seed_from_u64(4));
    let mut rows = 0;
    for round in 0..98 {
        both.vary(&mut random);
        let on = format!(
            "{} {}",
            KEYS.choose(&mut random).unwrap(),
            FILTERS.choose(&mut random).unwrap()
        );
        let mut sides = [SIDES[0], SIDES[[0, 1, 1, 1, 2][random.random_range(0..5)]]];
        sides.rotate_left(random.random_range(0..2));
        let [a, b] = sides;
        let exists = format!("EXISTS (SELECT 1 FROM {b} b WHERE {on})");
        let sql = match round % 7 {
            kind @ 0..4 => {
                let kind = ["INNER", "LEFT", "RIGHT", "FULL"][kind];
                format!("SELECT a.id, a.city, b.id, b.x FROM {a} a {kind} JOIN {b} b ON {on}")
            }
            4 => format!("SELECT a.id, a.text FROM {a} a WHERE {exists}"),
            5 => format!("SELECT a.id, a.text FROM {a} a WHERE NOT {exists}"),
            _ => format!("SELECT a.id, a.text FROM {a} a WHERE a.n = 3 OR {exists}"),
        };
        // Beside a filter, DataFusion does not take keys that match on nulls for keys.
        rows += both
            .check(
                &sql,
                if on.contains("DISTINCT") {
                    "Join"
                } else {
                    OURS
                },
            )
            .await;
    }
    assert!(rows > 50_000, "{rows}");
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_keep_the_order_of_the_probing_side() {
    let both = Both::new().await;
    for kind in ["JOIN", "LEFT JOIN"] {
        let sorted = "(SELECT id, k FROM t ORDER BY id DESC LIMIT 20000)";
        let sql = format!(
            "SELECT a.id, b.id FROM {sorted} a {kind} u b ON a.k = b.visit ORDER BY a.id DESC"
        );
        assert!(both.check(&sql, OURS).await > 1000);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outer_join_is_made_inner_only_below_a_join_that_drops_its_nulls() {
    let both = Both::new().await;
    for (above, is_inner) in [
        ("JOIN u c ON b.k = c.id", true),
        ("LEFT SEMI JOIN u c ON b.k = c.id", true),
        ("JOIN u c ON a.k = c.id", false),
        ("JOIN u c ON coalesce(b.k, 1) = c.id", false),
        ("JOIN u c ON b.k IS NOT DISTINCT FROM c.k", false),
        ("LEFT ANTI JOIN u c ON b.k = c.id", false),
    ] {
        let sql =
            format!("SELECT a.id, b.id FROM t a LEFT JOIN u b ON a.k = b.id AND b.flag {above}");
        assert!(both.check(&sql, OURS).await > 0, "{sql}");
        let plan = both.explain(&sql, true).await;
        assert_eq!(!plan.contains("Left Join"), is_inner, "{plan}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_build_side_larger_than_query_memory_is_refused_by_name() {
    let mut both = Both::new().await;
    both.memory = 100_000;
    let sql = "SELECT max(a.text), max(b.text) FROM t a JOIN t b ON a.id = b.id";
    let error = both.run(sql, true).await.unwrap_err().to_string();
    assert!(error.contains("Resources exhausted"), "{error}");
}
