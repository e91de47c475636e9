//! Mended names and rules, and Hangar's own functions, in queries that run on several nodes.

use super::harness::{Cluster, Setup, collect};
use super::port::ADMIN_TOKEN;
use crate::sql::fixture::lines;

async fn check(cluster: &Cluster, sql: &str, expected: &str) {
    let node = &cluster.nodes[0];
    assert_eq!(lines(&node.sql(sql).await).join(", "), expected, "{sql}");
    let plan = node.text(&format!("EXPLAIN ANALYZE {sql}")).await;
    assert!(plan.contains("DistributedExec"), "{sql}\n{plan}");
}

#[tokio::test(flavor = "multi_thread")]
async fn mended_rules_hold_on_three_nodes_and_in_an_attached_context() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let (_, outside) = cluster.outsider(ADMIN_TOKEN);
    for (sql, expected) in [
        (
            "SELECT count(*) FROM (SELECT id % 10 FROM events WHERE g <> '' EXCEPT ALL SELECT id % 20 FROM events)",
            "54000",
        ),
        (
            "SELECT count(*) FROM (SELECT g FROM events WHERE g <> '' INTERSECT ALL SELECT g FROM events WHERE id < 700)",
            "700",
        ),
        (
            "SELECT sum(id) FROM events HAVING (SELECT max(id % 5) FROM events) > 4",
            "",
        ),
        (
            "SELECT n FROM (SELECT id % 7 / 10.0 x, min(id) n FROM events GROUP BY 1) ORDER BY CAST(x AS INT), n DESC LIMIT 3",
            "6, 5, 4",
        ),
        (
            "SELECT DISTINCT CASE WHEN id % 3 = 0 THEN 'NaN'::DOUBLE ELSE id END x FROM events ORDER BY x LIMIT 2",
            "1.0, 2.0",
        ),
        (
            "SELECT count(*) FROM events WHERE id * -1.0 IN (0.0, 1.0, 2.0, 3.0, 4.0)",
            "1",
        ),
    ] {
        check(&cluster, sql, expected).await;
        assert_eq!(
            lines(&collect(&outside, sql).await).join(", "),
            expected,
            "{sql}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn mended_names_hold_on_three_nodes() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let sql = r#"SELECT tree, tree, max(n), max(n::TEXT) FROM (SELECT g "Tree", id "N" FROM events) e GROUP BY TREE ORDER BY tree LIMIT 1"#;
    check(&cluster, sql, "ash|ash|107996|99995").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn hangars_functions_run_on_workers() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let sql = r#"SELECT month("at"), strftime("at", '%b'), max(date_diff('day', '2026-01-01', "at")), count_if(id < 10), arg_max(g, id)
                 FROM events WHERE year("at") = 2026 GROUP BY 1, 2 ORDER BY 1"#;
    let rows = "1|Jan|0|5|cedar, 7|Jul|181|5|douglas fir of the coast";
    check(&cluster, sql, rows).await;
    let plan = cluster.nodes[0]
        .text(&format!("EXPLAIN ANALYZE {sql}"))
        .await;
    let stages = plan.split_once("Stage 1").expect(&plan).1;
    assert!(
        stages.contains("strftime") && stages.contains("arg_max"),
        "{plan}"
    );
}
