//! Queries that plain DataFusion gets wrong, so that their answers are written out here.

use super::harness::{Cluster, Setup, collect, text};
use super::port::ADMIN_TOKEN;
use crate::sql::fixture::lines;

/// Checks the rows, in order, from a node and from outside, under either kind of join.
async fn check(cluster: &Cluster, sql: &str, expected: &[&str]) {
    assert_eq!(lines(&cluster.nodes[0].sql(sql).await), expected, "{sql}");
    let (_, outside) = cluster.outsider(ADMIN_TOKEN);
    for setting in [
        "optimizer.prefer_hash_join = true",
        "optimizer.prefer_hash_join = false",
        "execution.target_partitions = 1",
    ] {
        collect(&outside, &format!("SET datafusion.{setting}")).await;
        let answer = lines(&collect(&outside, sql).await);
        assert_eq!(answer, expected, "{sql} with {setting}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn grouping_sets_over_constant_or_equal_keys_give_each_group_once() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let (_, outside) = cluster.outsider(ADMIN_TOKEN);
    for (columns, sets, groups) in [
        ("1 a FROM events WHERE k < 9", "ROLLUP (a)", "2"),
        ("'all' a, g FROM events", "ROLLUP (a, g)", "9"),
        ("1 a, id % 30000 b FROM events", "CUBE (a, b)", "60002"),
        (
            "id % 20000 a, id % 20000 b FROM events",
            "CUBE (a, b)",
            "60001",
        ),
    ] {
        let grouped = format!("SELECT count(*) n FROM (SELECT {columns}) GROUP BY {sets}");
        let sql = format!("SELECT count(n) FROM ({grouped})");
        let plan = text(&collect(&outside, &format!("EXPLAIN {sql}")).await);
        assert!(plan.contains("ClusterExec"), "{plan}");
        check(&cluster, &sql, &[groups]).await;
    }
    let no_table = "SELECT a, b FROM (SELECT 1 a, b FROM (VALUES (1), (2)) v(b)) \
                    GROUP BY CUBE (a, b) ORDER BY a, b LIMIT 3";
    check(&cluster, no_table, &["1|1", "1|2", "1|NULL"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_constant_is_none_on_the_nullable_side_of_a_join() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let sevens = "(SELECT id, 7 c FROM events WHERE id IN (1, 2)) y";
    for joined in [
        format!("events x LEFT JOIN {sevens} ON x.id % 7 = y.id"),
        format!("{sevens} RIGHT JOIN events x ON x.id % 7 = y.id"),
        format!("events x FULL JOIN {sevens} ON x.id % 7 = y.id"),
        format!("events x LEFT JOIN {sevens} ON x.id % 7 BETWEEN y.id AND y.id"),
    ] {
        let groups = format!("SELECT count(*) FROM (SELECT DISTINCT c, x.id % 2000 FROM {joined})");
        check(&cluster, &groups, &["4000"]).await;
        let first = format!("SELECT x.id, c FROM {joined} ORDER BY c, x.id LIMIT 3");
        check(&cluster, &first, &["1|7", "2|7", "8|7"]).await;
    }
    let counted = "SELECT k, c FROM (VALUES (1), (108000)) x(k) \
                   LEFT JOIN (SELECT count(*) c FROM events) y ON k = c ORDER BY c, k";
    check(&cluster, counted, &["108000|108000", "1|NULL"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_join_of_ordered_inputs_is_still_sorted_as_asked() {
    let cluster = Cluster::with_events(Setup::default()).await;
    for (few, many) in [
        (
            "SELECT id, id r FROM events ORDER BY id LIMIT 4",
            "SELECT id - id % 2 h, id n, id % 2 p FROM events ORDER BY h LIMIT 20",
        ),
        (
            "SELECT id, row_number() OVER (ORDER BY id) r FROM events WHERE id < 4",
            "SELECT h, count(*) OVER (ORDER BY h) n, id % 2 p FROM (SELECT id, id - id % 2 h FROM events WHERE id < 20)",
        ),
    ] {
        let sql = format!(
            "SELECT h, y.id FROM ({few}) y JOIN ({many}) x ON p = y.id % 2 AND n + r >= 0 \
             ORDER BY h, y.id LIMIT 4"
        );
        check(&cluster, &sql, &["0|0", "0|1", "0|2", "0|3"]).await;
    }
}
