//! Distributed plans give the answers of plain DataFusion.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringViewArray};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::ParquetReadOptions;
use hangar_datafusion::{ErrorKind, Fill};
use hangar_testkit::{tpch, write_parquet};

use super::data::{SPLITS, events};
use super::harness::{Cluster, Setup, collect, counter, text};
use super::port::ADMIN_TOKEN;

const DISTRIBUTED: &[&str] = &[
    "SELECT count(*), count(k), sum(k), avg(k), min(g), max(g) FROM events WHERE k > 10",
    "SELECT count(*) FROM events WHERE g LIKE '%fir%'",
    "SELECT id, g FROM events WHERE k = 17",
    "SELECT id FROM events WHERE k = 17 AND g = 'date'",
    "SELECT count(DISTINCT k), median(k) FROM events",
    "SELECT id % 30000, count(*) FROM events GROUP BY 1 HAVING count(*) > 3",
    "SELECT g, k % 2, sum(id) FROM events GROUP BY ROLLUP (g, k % 2)",
    "SELECT id, k FROM events ORDER BY k DESC, id LIMIT 7 OFFSET 3",
    "SELECT id, g FROM events WHERE k < 3 ORDER BY id",
    "SELECT count(*) FROM (SELECT id FROM events WHERE k > 5 LIMIT 50000)",
    "SELECT g, first_value(id ORDER BY k, id) FROM events GROUP BY g",
    "SELECT s.g, count(*) FROM events e JOIN small s ON e.k = s.id GROUP BY s.g",
    "SELECT count(*), count(e.id) FROM small s LEFT JOIN events e ON e.id = s.k * 100",
    "SELECT count(*), count(e.id), count(s.id) FROM small s FULL JOIN events e ON e.id = s.k * 100",
    "SELECT count(*) FROM small s WHERE EXISTS (SELECT 1 FROM events e WHERE e.id = s.k * 100)",
    "SELECT count(*) FROM small s WHERE NOT EXISTS (SELECT 1 FROM events e WHERE e.id = s.k * 100)",
    "SELECT count(*) FROM events a JOIN events b ON a.id = b.id + 1 WHERE a.k < b.k",
    "SELECT count(*) FROM events e JOIN (SELECT id FROM small WHERE id < 5) s ON e.k < s.id",
    "SELECT count(*), sum(k) FROM events WHERE k > (SELECT avg(k) FROM events)",
    "SELECT g, (SELECT max(id) FROM small) + sum(k) FROM events GROUP BY g",
    "SELECT count(*) FROM events WHERE k > (SELECT k FROM small WHERE id < 0)",
    // A small side is complete in one partition, and must not be split among tasks.
    "SELECT e.id, s.n FROM events e JOIN (SELECT k % 50 AS k, count(*) n FROM small GROUP BY 1) s ON e.id = s.k",
    "SELECT count(*) FROM (SELECT id FROM small LIMIT 100) s, (SELECT id FROM events WHERE k = 1) e",
    "SELECT s.n FROM (SELECT id FROM events WHERE k = 1 AND g = 'ash') e, (SELECT g, count(*) n FROM small GROUP BY g) s",
    "SELECT count(*) FROM (SELECT id FROM events WHERE k > 1 LIMIT 10) a JOIN events b ON a.id = b.id",
    "SELECT max(k) FROM events WHERE id > 5 UNION ALL SELECT count(*) FROM small WHERE k > 5",
];

/// These have a part that must see every row, or that would change on its way to another node, and
/// may run in one process.
const ANYWHERE: &[&str] = &[
    "SELECT count(*) FROM small WHERE id NOT IN (SELECT k FROM events)",
    "SELECT count(*) FROM events WHERE k NOT IN (SELECT id FROM small)",
    "SELECT sum(n) FROM (SELECT k AS n FROM events UNION ALL SELECT count(*) FROM small GROUP BY g)",
    "SELECT count(*) FROM (SELECT k FROM events WHERE k > 0 UNION ALL (SELECT k FROM small LIMIT 5))",
    "SELECT max(r) FROM (SELECT row_number() OVER (ORDER BY k) r FROM events)",
    "SELECT id, r FROM (SELECT id, rank() OVER (PARTITION BY g ORDER BY k, id) r FROM events) WHERE r < 3",
    "SELECT sum(z) FROM (SELECT count(*) FILTER (WHERE g = 'ash') OVER (PARTITION BY k) z FROM events WHERE k < 200)",
    "SELECT count(z) FROM (SELECT lag(k) IGNORE NULLS OVER (PARTITION BY g ORDER BY id) z FROM events WHERE g = 'ash')",
    "SELECT count(*) FROM (SELECT id FROM events WHERE k > 1 LIMIT 4294967296 OFFSET 10)",
    "SELECT count(*) FROM events WHERE g = 'ash' GROUP BY GROUPING SETS (())",
    "SELECT count(*) FROM events WHERE arrow_cast(CAST(k AS REAL), 'Float16') = arrow_cast(2.0, 'Float16')",
    "SELECT count(*) FROM events WHERE arrow_cast(arrow_cast(CAST(k AS REAL), 'Float16'), 'Dictionary(Int32, Float16)') = arrow_cast(arrow_cast(2.0, 'Float16'), 'Dictionary(Int32, Float16)')",
    "SELECT count(*) FROM events WHERE arrow_metadata(with_metadata(k, 'a', 'b'), 'a') = 'b'",
    "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r JOIN events ON id = n WHERE n < 3) SELECT * FROM r",
];

#[tokio::test(flavor = "multi_thread")]
async fn every_shape_of_query_has_the_answer_of_one_process() {
    let cluster = Cluster::with_events(Setup::default()).await;
    cluster.create("small", &events(0..3000), 1000).await;
    cluster.cache("small", |split| vec![split]).await;
    let (_, outside) = cluster.outsider(ADMIN_TOKEN);
    for sql in DISTRIBUTED {
        cluster.check_distributed(sql).await;
    }
    for sql in ANYWHERE {
        cluster.check(sql).await;
    }
    // From outside no task skips the codec.
    for sql in DISTRIBUTED.iter().chain(ANYWHERE) {
        cluster.agree(sql, &collect(&outside, sql).await).await;
    }
    assert_eq!(cluster.reads()[2], 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn tpch_has_the_answers_of_one_process() {
    const SCALE: f64 = 0.05;
    let cluster = Cluster::start(Setup {
        fill: Fill::Planned,
        ..Setup::default()
    })
    .await;
    tpch::generate(cluster.folder(""), SCALE).unwrap();
    for table in tpch::TABLES {
        cluster.define(table).await;
        let folder = cluster.folder(table).display().to_string();
        cluster
            .oracle
            .register_parquet(table, &folder, ParquetReadOptions::default())
            .await
            .unwrap();
        cluster
            .plan(table, |split| vec![(split + table.len()) % 3])
            .await;
    }
    for query in tpch::queries_at(SCALE) {
        let calls = || {
            cluster
                .nodes
                .iter()
                .map(|node| node.worker_calls())
                .sum::<usize>()
        };
        let before = calls();
        cluster.check(&query.sql).await;
        if query.sql.contains("lineitem") {
            assert!(calls() > before, "{} was not distributed", query.name);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sorted_table_stays_sorted_within_each_task() {
    let cluster = Cluster::with_events(Setup::default()).await;
    // With all of a column at hand, the first node knows that it ascends.
    let hangar = &cluster.nodes[0].hangar;
    let table = hangar.table("events", Default::default()).await.unwrap();
    for split in table.splits() {
        hangar.build(&table, split, &["id"]).await.unwrap();
    }
    let plan = cluster
        .check_distributed("SELECT id, k FROM events WHERE k < 500 ORDER BY id")
        .await;
    assert!(!plan.contains("SortExec"), "{plan}");
    cluster
        .check("SELECT count(*), sum(n) FROM (SELECT id, sum(k) n FROM events GROUP BY id)")
        .await;
    cluster.nodes[0]
        .session
        .set("datafusion.optimizer.prefer_existing_sort", "true")
        .unwrap();
    cluster
        .check("SELECT id, sum(k) FROM events WHERE k < 500 GROUP BY id ORDER BY id")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn partition_values_reach_the_workers() {
    let cluster = Cluster::start(Setup::default()).await;
    let mut expected = Vec::new();
    for (index, (folder, value)) in [
        ("a", Some("a")),
        ("b%2Fc", Some("b/c")),
        ("__HIVE_DEFAULT_PARTITION__", None),
    ]
    .into_iter()
    .enumerate()
    {
        let rows = events(0..24_000 + index as i64).project(&[1]).unwrap();
        write_parquet(
            cluster
                .folder("parts")
                .join(format!("p={folder}/0.parquet")),
            &rows,
            12_000,
        )
        .unwrap();
        let p = Arc::new(StringViewArray::from(vec![value; rows.num_rows()])) as ArrayRef;
        expected.push(
            RecordBatch::try_from_iter_with_nullable([
                ("k", Arc::clone(rows.column(0)), true),
                ("p", p, true),
            ])
            .unwrap(),
        );
    }
    cluster.expect("parts", expected);
    cluster.define("parts").await;
    cluster.cache("parts", |split| vec![split % 3]).await;
    cluster
        .check_distributed("SELECT p, count(*), sum(k) FROM parts GROUP BY p")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_time_zone_of_the_session_reaches_the_workers() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let sql = "SELECT to_unixtime(to_timestamp(at)), count(*) FROM events GROUP BY 1";
    let in_utc = collect(&cluster.oracle, &format!("{sql} ORDER BY 1")).await;
    collect(&cluster.oracle, "SET TIME ZONE = 'America/New_York'").await;
    assert_ne!(
        collect(&cluster.oracle, &format!("{sql} ORDER BY 1")).await,
        in_utc
    );
    cluster.nodes[0]
        .sql("SET TIME ZONE = 'America/New_York'")
        .await;
    cluster.check_distributed(sql).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn explain_analyze_sums_the_counters_of_all_tasks_and_ends_under_a_limit() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let analyze = async |sql: &str| {
        cluster.nodes[0]
            .text(&format!("EXPLAIN ANALYZE {sql}"))
            .await
    };
    let plan = analyze("SELECT g, sum(k) FROM events GROUP BY g").await;
    assert_eq!(counter(&plan, "chunks_local"), cluster.reads()[0], "{plan}");
    assert!(cluster.reads()[0] >= 2 * SPLITS as u64);
    for sql in [
        "SELECT id FROM events WHERE k > 5 LIMIT 1",
        "SELECT id, count(*) FROM events WHERE k > 5 GROUP BY id LIMIT 1",
        // The build side is empty, so the tasks of the other are never started.
        "SELECT * FROM (SELECT id FROM events WHERE k = 1 AND g = 'date') a JOIN (SELECT id FROM events GROUP BY id, k) b USING (id) LIMIT 1",
    ] {
        let plan = analyze(sql).await;
        assert!(
            plan.contains("DistributedExec") && counter(&plan, "retries") == 0,
            "{plan}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_keys_of_a_join_filter_the_scan_on_each_worker() {
    let cluster = Cluster::with_events(Setup::default()).await;
    cluster.create("few", &events(50_000..50_005), 10).await;
    let plan = cluster
        .check_distributed("SELECT sum(e.k) FROM events e JOIN few ON e.id = few.id")
        .await;
    let scan = plan
        .lines()
        .find(|line| line.contains("table=events"))
        .unwrap();
    assert_eq!(counter(scan, "output_rows"), 5, "{plan}");
}

#[tokio::test(flavor = "multi_thread")]
async fn what_only_the_program_has_stays_in_the_program() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let (_, outside) = cluster.outsider(ADMIN_TOKEN);
    // The workers have a function of this name, which means something else.
    let seven =
        Arc::new(|_: &[ColumnarValue]| Ok(ColumnarValue::Scalar(ScalarValue::Int64(Some(7)))));
    let own_abs = create_udf(
        "abs",
        vec![DataType::Int64],
        DataType::Int64,
        Volatility::Immutable,
        seven,
    );
    for context in [&outside, &cluster.oracle] {
        context.register_udf(own_abs.clone());
        context.register_batch("mine", events(0..7)).unwrap();
    }
    for (sql, distributed) in [
        ("SELECT sum(abs(k)) FROM events", false),
        ("SELECT count(*) FROM events WHERE abs(k) = 7", false),
        (
            "SELECT g, abs(sum(k)) + count(*) FROM events GROUP BY g",
            true,
        ),
        (
            "SELECT mine.id, total FROM mine JOIN (SELECT g, sum(k) total FROM events GROUP BY g) USING (g)",
            true,
        ),
    ] {
        cluster.agree(sql, &collect(&outside, sql).await).await;
        let plan = text(&collect(&outside, &format!("EXPLAIN ANALYZE {sql}")).await);
        assert_eq!(plan.contains("DistributedExec"), distributed, "{plan}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_error_on_a_worker_keeps_its_kind_and_names_the_node() {
    let cluster = Cluster::with_events(Setup::default()).await;
    // Only the second split, which the second node holds, has this row.
    let error = cluster.nodes[0]
        .session
        .sql("SELECT sum(k / (id - 10000)) FROM events")
        .await
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidArgument, "{error}");
    assert!(
        error.to_string().contains("Divide by zero") && error.to_string().ends_with("(on node n1)"),
        "{error}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn tasks_are_held_to_the_query_memory_of_their_node() {
    let cluster = Cluster::with_events(Setup {
        query_memory: 200_000,
        ..Setup::default()
    })
    .await;
    let (_, outside) = cluster.outsider(ADMIN_TOKEN);
    let joined = outside
        .sql("SELECT count(a.g) FROM events a JOIN events b ON a.id = b.id")
        .await
        .unwrap();
    let error = hangar_datafusion::SqlError::from(joined.collect().await.unwrap_err());
    assert!(
        error.kind() == ErrorKind::ResourceExhausted && error.to_string().contains("(on node n"),
        "{error}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plan_too_deep_to_send_is_run_here() {
    let cluster = Cluster::with_events(Setup::default()).await;
    cluster.create("small", &events(0..10), 10).await;
    let sum = format!("SELECT sum(k{}) FROM events", " + id - id".repeat(50));
    assert!(
        !cluster.nodes[0]
            .text(&format!("EXPLAIN {sum}"))
            .await
            .contains("ClusterExec")
    );
    let total = cluster.nodes[0].sql(&sum).await;
    cluster.agree("SELECT sum(k) FROM events", &total).await;

    let joins: String = (0..40)
        .map(|n| format!(" LEFT JOIN small s{n} ON s{n}.id = e.k"))
        .collect();
    let count = cluster.nodes[0]
        .sql(&format!("SELECT count(s39.id) FROM events e{joins}"))
        .await;
    cluster
        .agree("SELECT count(*) FROM events WHERE k < 10", &count)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn workers_use_hangars_operators_unless_the_session_turns_them_off() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let sql = "SELECT a.g, count(DISTINCT b.k), avg(a.k) FROM events a JOIN events b ON a.id = b.id + 1 GROUP BY a.g";
    // A worker's nodes are shown under the sender's names, with their own metrics.
    for (accelerate, has_stock_metrics) in [("true", false), ("false", true)] {
        cluster.nodes[0]
            .sql(&format!("SET hangar.accelerate = {accelerate}"))
            .await;
        let plan = cluster.check_distributed(sql).await;
        for (operator, metric) in [
            ("HashJoinExec", "build_time"),
            ("mode=Partial", "reduction_factor"),
        ] {
            let line = plan.lines().find(|line| line.contains(operator)).unwrap();
            assert!(line.contains("output_rows="), "{plan}");
            assert_eq!(line.contains(metric), has_stock_metrics, "{plan}");
        }
    }
}
