//! These run on threads with the default stack of 2 MiB. An overflow ends the whole test program.

use hangar_datafusion::ErrorKind::*;
use hangar_datafusion::ScanRequest;
use hangar_testkit::eventually;

use super::fixture::*;

/// A statement that nests `n` deep, and about the deepest that is accepted.
type Nesting = (fn(usize) -> String, usize);

fn wrap(before: &str, middle: &str, after: &str, n: usize) -> String {
    format!("{}{middle}{}", before.repeat(n), after.repeat(n))
}

fn each(n: usize, part: impl Fn(usize) -> String) -> String {
    (1..=n).map(part).collect()
}

const BRACKETS: [Nesting; 6] = [
    (|n| format!("SELECT {} FROM t", wrap("(", "a", ")", n)), 97),
    (
        |n| format!("SELECT {} FROM t", wrap("abs(", "a", ")", n)),
        97,
    ),
    (|n| format!("SELECT {} FROM t", wrap("- ", "a", "", n)), 97),
    (
        |n| format!("SELECT {} FROM t", wrap("CAST(", "a", " AS INT)", n)),
        16,
    ),
    (
        |n| {
            format!(
                "SELECT {} FROM t",
                wrap("CASE WHEN a > b THEN 1 ELSE ", "a", " END", n)
            )
        },
        90,
    ),
    (|n| format!("SELECT {} FROM t", wrap("[", "a", "]", n)), 97),
];

const CHAINS: [Nesting; 6] = [
    (|n| format!("SELECT a{} FROM t", " + b".repeat(n)), 490),
    (|n| format!("SELECT a{} FROM t", "::INT".repeat(n)), 490),
    (|n| format!("SELECT a{} FROM t", " IS NULL".repeat(n)), 490),
    (|n| format!("SELECT s{} FROM t", " || s".repeat(n)), 490),
    (
        |n| {
            format!(
                "SELECT a FROM t WHERE a = b{}",
                each(n, |i| format!(" OR a > b + {i}"))
            )
        },
        490,
    ),
    (
        |n| {
            format!(
                "SELECT a FROM t WHERE a = b{}",
                each(n, |i| format!(" AND a < b + {i}"))
            )
        },
        490,
    ),
];

const TYPES: [Nesting; 2] = [
    (|n| format!("SELECT NULL::INT{}", "[]".repeat(n)), 124),
    (
        |n| format!("SELECT NULL::{}", wrap("STRUCT<x INT, y ", "INT", " >", n)),
        121,
    ),
];

const PLANS: [Nesting; 6] = [
    (
        |n| wrap("SELECT a + 1 AS a FROM (", "SELECT a FROM t", ")", n),
        47,
    ),
    (
        |n| format!("SELECT 0{}", each(n, |i| format!(" UNION ALL SELECT {i}"))),
        480,
    ),
    (
        |n| format!("SELECT 0{}", each(n, |i| format!(" EXCEPT SELECT {i}"))),
        80,
    ),
    (
        |n| {
            format!(
                "SELECT 1 FROM t{}",
                each(n, |i| format!(" JOIN t t{i} ON t{i}.a = t.a"))
            )
        },
        99,
    ),
    (
        |n| {
            format!(
                "SELECT 0{} FROM t",
                each(n, |i| format!(", rank() OVER (ORDER BY a + {i})"))
            )
        },
        115,
    ),
    (
        |n| {
            let steps = each(n, |i| {
                format!(", c{i} AS (SELECT a + 1 AS a FROM c{} LIMIT 9)", i - 1)
            });
            format!("WITH c0 AS (SELECT a FROM t){steps} SELECT a FROM c{n}")
        },
        70,
    ),
];

async fn check_up_to_the_limit(nestings: &[Nesting]) {
    let lake = Lake::new().await;
    for &(statement, deepest) in nestings {
        assert!(!lake.rows(&statement(deepest)).await.is_empty());
        let past = statement(deepest + deepest / 8 + 1);
        assert_fails(&lake.session, &past, ResourceExhausted, "nesting limit").await;
        assert_fails(
            &lake.session,
            &statement(100_000),
            ResourceExhausted,
            "limit",
        )
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn brackets_work_up_to_a_limit_and_are_refused_past_it() {
    check_up_to_the_limit(&BRACKETS).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn chains_of_operators_work_up_to_a_limit_and_are_refused_past_it() {
    check_up_to_the_limit(&CHAINS).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nested_types_work_up_to_a_limit_and_are_refused_past_it() {
    check_up_to_the_limit(&TYPES).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn deep_plans_work_up_to_a_limit_and_are_refused_past_it() {
    check_up_to_the_limit(&PLANS).await;
}

#[tokio::test]
async fn a_deep_filter_or_view_works_and_reads_one_listing() {
    let lake = Lake::new().await;
    let filter = format!("a{} = 1", " + b".repeat(450));
    let scan = ScanRequest::new("t").with_filter(filter.replace("= 1", "= 451"));
    assert_eq!(read(lake.session.scan(&scan).await.unwrap()).await.len(), 1);
    lake.rows(&format!(
        "CREATE VIEW v AS SELECT a FROM t WHERE NOT ({filter})"
    ))
    .await;
    let listings = lake.hangar.origins().counters().listings;
    assert_eq!(
        lake.rows("SELECT count(*) FROM v JOIN t USING (a)").await,
        ["10"]
    );
    assert_eq!(lake.hangar.origins().counters().listings, listings + 1);
}

#[tokio::test]
async fn endless_nestings_that_never_work_get_an_error() {
    let lake = Lake::with(|options, _| options.limits.sql_bytes = 64 << 20).await;
    for n in [15, 99, 120, 490, 1900, 3900, 100_000] {
        for sql in [
            "(".repeat(n),
            wrap("EXPLAIN ", "SELECT 1", "", n),
            wrap("DESCRIBE ", "SELECT 1", "", n),
            wrap("PREPARE p AS ", "SELECT 1", "", n),
            wrap("IF true THEN ", "SELECT 1", "; END IF", n),
            format!("SELECT {}", wrap("INTERVAL ", ")", "", n)),
            format!("SELECT {}", wrap("CAST(", ",", "", n)),
            format!("SELECT {}", wrap("CASE - ", ")", "", n)),
            format!("SELECT NULL::{}", wrap("ARRAY<", ")", "", n)),
            format!("SELECT a{} FROM t", ".a".repeat(n)),
            format!("SELECT a{} FROM t", "[1]".repeat(n)),
            format!("SELECT a{} )", " + a".repeat(n)),
            format!("SET x = 1{}", " + 1".repeat(n)),
            format!("DELETE FROM t WHERE a{}", " + a".repeat(n)),
            format!(
                "SELECT * FROM t{}",
                " PIVOT (sum(a) FOR b IN (1))".repeat(n)
            ),
            format!(
                "SELECT * FROM t MATCH_RECOGNIZE (PATTERN (a{}))",
                " | a".repeat(n)
            ),
        ] {
            assert!(try_rows(&lake.session, &sql).await.is_err(), "{sql:.100}");
        }
    }
    for filter in [
        wrap("(", "a > 1", ")", 100_000),
        format!("true{}", " OR true".repeat(100_000)),
    ] {
        let error = lake
            .session
            .scan(&ScanRequest::new("t").with_filter(filter))
            .await
            .unwrap_err();
        assert_eq!(error.kind(), ResourceExhausted);
    }
}

#[tokio::test]
async fn tables_that_double_at_each_step_are_refused() {
    let lake = Lake::new().await;
    let twice = |name: &str| format!("SELECT a FROM {name} UNION ALL SELECT a FROM {name}");
    let steps = each(40, |i| {
        format!(", c{i} AS ({})", twice(&format!("c{}", i - 1)))
    });
    let sql = format!("WITH c0 AS (SELECT a FROM t){steps} SELECT * FROM c40");
    assert_fails(&lake.session, &sql, ResourceExhausted, "limit").await;

    lake.rows("CREATE VIEW v0 AS SELECT a FROM t").await;
    for i in 1.. {
        let sql = format!("CREATE VIEW v{i} AS {}", twice(&format!("v{}", i - 1)));
        if let Err(error) = lake.session.sql(&sql).await {
            assert_eq!(
                (error.kind(), i > 8),
                (ResourceExhausted, true),
                "{i}: {error}"
            );
            break;
        }
    }
}

#[tokio::test]
async fn long_flat_statements_run_up_to_the_length_limit() {
    let lake = Lake::new().await;
    let list = format!(
        "SELECT count(*) FROM t WHERE a IN (0{})",
        each(20_000, |i| format!(", -{i}"))
    );
    assert_eq!(lake.rows(&list).await, ["1"]);
    let branches = each(1000, |i| format!(" WHEN t.a = {i} THEN {i}"));
    assert_eq!(
        lake.rows(&format!("SELECT sum(CASE{branches} END) FROM t"))
            .await,
        ["45"]
    );

    let padded = |bytes: usize| format!("SELECT 1 --{}", "x".repeat(bytes - 11));
    assert_eq!(lake.rows(&padded(1 << 20)).await, ["1"]);
    assert_fails(
        &lake.session,
        &padded((1 << 20) + 1),
        ResourceExhausted,
        "SQL length",
    )
    .await;
    let error = lake
        .session
        .sql(&format!("SELECT {}", "é".repeat(100_000)))
        .await
        .unwrap_err();
    assert!(error.to_string().len() < 2100);
}

#[tokio::test]
async fn a_sort_spills_past_the_query_memory_and_a_join_is_refused() {
    let lake = Lake::with(|options, folder| {
        options.limits.query_memory = Some(4 << 20);
        options.limits.spill_dir = Some(folder.join("spill"));
        let execution = &mut options.config.options_mut().execution;
        execution.sort_spill_reservation_bytes = 1 << 20;
        execution.target_partitions = 1;
    })
    .await;
    let sort = "SELECT value * 7919 % 1000003 AS v FROM range(1, 1000003) ORDER BY v";
    let analysis = lake.rows(&format!("EXPLAIN ANALYZE {sort}")).await.concat();
    assert!(
        analysis.contains("spill_count=") && !analysis.contains("spill_count=0"),
        "{analysis}"
    );
    let last = lake.rows(&format!("{sort} OFFSET 1000000")).await;
    assert_eq!(last, ["1000001", "1000002"]);

    let join = "SELECT count(*) FROM range(2000000) x JOIN range(2000000) y USING (value)";
    assert_fails(
        &lake.session.fork(),
        join,
        ResourceExhausted,
        "query memory",
    )
    .await;
    let pool = lake.session.state().runtime_env().memory_pool.clone();
    eventually("the memory is given back", async || pool.reserved() == 0).await;
    assert!(lake.files("spill").is_empty());
}
