use datafusion::prelude::SessionConfig;
use hangar_datafusion::Fill;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::fixture::Fixture;
use crate::random_rows::{condition, rows};

const TABLES: [(&str, usize); 3] = [("small", 12), ("medium", 60), ("large", 300)];

async fn tables(config: SessionConfig, random: &mut StdRng) -> Fixture {
    let fixture = Fixture::with_config(Fill::Planned, config);
    for (table, count) in TABLES {
        fixture.put(table, &rows(random, count, 70), 50).await;
        fixture.cache(table, |group, _| group != 1).await;
    }
    fixture
}

/// Every table has the same column names, which is what trips filters that go by name.
fn random_join(random: &mut StdRng) -> String {
    let source = |random: &mut StdRng, alias: &str| {
        let (table, count) = *TABLES.choose(random).unwrap();
        let filter = condition(random, table, count);
        match random.random_range(0..6) {
            0 => format!(
                "(SELECT k, count(*) AS id, max(n) AS n, min(wide) AS wide, min(text) AS text FROM {table} GROUP BY k) {alias}"
            ),
            1 => format!("(SELECT * FROM {table} UNION ALL SELECT * FROM small) {alias}"),
            2 => format!("(SELECT * FROM {table} ORDER BY id DESC LIMIT 20) {alias}"),
            3 => format!("(SELECT * FROM {table} WHERE {filter}) {alias}"),
            _ => format!("{table} {alias}"),
        }
    };
    let on = |random: &mut StdRng, new: &str, earlier: &[&str]| {
        let (a, b) = (
            *earlier.choose(random).unwrap(),
            *earlier.choose(random).unwrap(),
        );
        let (left, right) = (
            *["id", "k", "n"].choose(random).unwrap(),
            *["id", "k"].choose(random).unwrap(),
        );
        match random.random_range(0..9) {
            0 => format!("{a}.wide = {new}.wide"),
            1 => format!("{a}.text = {new}.text"),
            2 => format!("{a}.k = {new}.k AND {b}.{left} = {new}.{right}"),
            3 => format!("{a}.{left} = {new}.{right} AND {b}.n < {new}.n"),
            4 => format!("{a}.{left} + {b}.id = {new}.{right}"),
            5 => format!("({a}.k IS NOT DISTINCT FROM {new}.k)"),
            _ => format!("{a}.{left} = {new}.{right}"),
        }
    };
    let aliases = &["a", "b", "c", "d"][..random.random_range(2..5)];
    let mut from = source(random, "a");
    for (index, alias) in aliases.iter().enumerate().skip(1) {
        let kind = ["INNER", "INNER", "INNER", "INNER", "LEFT", "RIGHT", "FULL"]
            .choose(random)
            .unwrap();
        from += &format!(
            " {kind} JOIN {} ON {}",
            source(random, alias),
            on(random, alias, &aliases[..index])
        );
    }
    let not = ["", "NOT"].choose(random).unwrap();
    let filter = match random.random_range(0..4) {
        0 => format!(
            "WHERE {not} EXISTS (SELECT 1 FROM {} WHERE {})",
            source(random, "e"),
            on(random, "e", aliases)
        ),
        1 => format!(
            "WHERE b.k {not} IN (SELECT e.id FROM {})",
            source(random, "e")
        ),
        _ => String::new(),
    };
    let ids: Vec<_> = aliases.iter().map(|alias| format!("{alias}.id")).collect();
    match random.random_bool(0.25) {
        true => format!(
            "SELECT b.k, {0} FROM {from} {filter} ORDER BY b.k DESC, {0} LIMIT 9",
            ids.join(", ")
        ),
        false => format!("SELECT {}, b.k FROM {from} {filter}", ids.join(", ")),
    }
}

/// Plain DataFusion lets `IS NOT DISTINCT FROM` decide whether the keys of other joins match on null.
fn spell_out_nulls(sql: &str) -> String {
    let pairs = "abcd"
        .chars()
        .flat_map(|a| "bcde".chars().map(move |b| (a, b)));
    pairs.fold(sql.to_owned(), |sql, (a, b)| {
        let spelled = format!("{a}.k = {b}.k OR ({a}.k IS NULL AND {b}.k IS NULL)");
        sql.replace(&format!("{a}.k IS NOT DISTINCT FROM {b}.k"), &spelled)
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn random_joins_equal_a_memtable_with_shared_and_with_partitioned_hash_tables() {
    let mut random = StdRng::seed_from_u64(7);
    let shared = SessionConfig::new().with_target_partitions(2);
    let partitioned = SessionConfig::new().with_target_partitions(5).set_usize(
        "datafusion.optimizer.hash_join_single_partition_threshold_rows",
        0,
    );
    for config in [shared, partitioned] {
        let fixture = tables(config, &mut random).await;
        let mut answered = 0;
        for _ in 0..300 {
            let sql = random_join(&mut random);
            answered += usize::from(fixture.check_against(&sql, &spell_out_nulls(&sql)).await > 0);
        }
        assert!(answered > 120, "only {answered} joins had rows");
    }
}

#[tokio::test]
async fn the_filtered_side_is_built_first_and_its_keys_reach_scans_under_joins_and_aggregates() {
    let fixture = tables(SessionConfig::new(), &mut StdRng::seed_from_u64(1)).await;
    let sql = "SELECT l.id, g.mean, s.n FROM large l JOIN (SELECT k, avg(n) AS mean FROM large GROUP BY k) g ON l.k = g.k \
               JOIN small s ON s.id = l.k WHERE s.n < 30 AND l.n > g.mean";
    assert!(fixture.check(sql).await > 0);
    let plan = fixture.text(&format!("EXPLAIN {sql}")).await;
    let scans: Vec<_> = plan
        .lines()
        .filter(|line| line.contains("HangarScanExec"))
        .collect();
    assert!(scans[0].contains("table=small"), "{plan}");
    assert!(
        scans[1..]
            .iter()
            .all(|scan| scan.contains("k in join keys")),
        "{plan}"
    );
}

#[tokio::test]
async fn a_recursive_query_does_not_reuse_the_keys_of_its_last_round() {
    let fixture = tables(SessionConfig::new(), &mut StdRng::seed_from_u64(1)).await;
    let sql = "WITH RECURSIVE walk AS (SELECT id FROM small WHERE id = 0 \
               UNION ALL SELECT l.id FROM (SELECT id + 1 AS next FROM walk) w JOIN large l ON l.id = w.next WHERE l.id < 20) \
               SELECT id FROM walk";
    assert_eq!(fixture.check(sql).await, 20);
}
