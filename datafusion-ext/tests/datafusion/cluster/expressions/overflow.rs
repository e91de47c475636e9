use super::{Tables, filtering, selecting};
use crate::sql::fixture::{rows, try_rows};

const OVERFLOW: &str = "error: overflow";

/// `swing` overflows on the way to its total, and `g` splits the rows in halves.
const ROWS: &str = "SELECT id, id % 2 g, CAST(n AS INT) n, CAST(n / 500 AS TINYINT) tiny,
    CAST(id AS INT UNSIGNED) u, big, swing, CAST(wide AS DECIMAL(38, 0)) wide,
    arrow_cast(big, 'Duration(Nanosecond)') span
    FROM (VALUES
    (1, 50000, 4611686018427387904, 9223372036854775807, '60000000000000000000000000000000000000'),
    (2, 60000, 4611686018427387905, 9223372036854775807, '60000000000000000000000000000000000001'),
    (3, NULL, 4611686018427387906, -9223372036854775808, '60000000000000000000000000000000000002'),
    (4, 2, NULL, -9223372036854775800, NULL)) v(id, n, big, swing, wide)";

async fn table() -> Tables {
    Tables::new(&[("t", 1, ROWS)]).await
}

#[tokio::test(flavor = "multi_thread")]
async fn arithmetic_that_does_not_fit_is_an_error() {
    let mut cases = selecting(
        "t ORDER BY id",
        &[
            ("n * n", OVERFLOW),
            ("tiny + tiny", OVERFLOW),
            ("big + big", OVERFLOW),
            ("swing - 1", OVERFLOW),
            ("-swing", OVERFLOW),
            ("u - CAST(2 AS INT UNSIGNED)", OVERFLOW),
            ("wide + wide", OVERFLOW),
            ("DATE '2026-01-01' + big", OVERFLOW),
            ("9223372036854775807 + 1", OVERFLOW),
            ("CASE WHEN true THEN 4611686018427387904 END * 2", OVERFLOW),
            ("CAST(n AS BIGINT) * n", "2500000000 3600000000 NULL 4"),
            (
                "n + n, -n, arrow_typeof(n + n)",
                "100000|-50000|Int32 120000|-60000|Int32 NULL|NULL|Int32 4|-2|Int32",
            ),
            ("big - big + id", "1 2 3 NULL"),
            (
                "CASE WHEN id > 9 THEN 9223372036854775807 + 1 ELSE 0 END",
                "0 0 0 0",
            ),
        ],
    );
    cases.extend(filtering(
        "t",
        &[("n * n > 0", OVERFLOW), ("id * 2 > 6", "4")],
    ));
    cases.extend(selecting(
        "(SELECT 4611686018427387904 c)",
        &[("c * 2", OVERFLOW)],
    ));
    cases.extend(selecting(
        "t a JOIN t b ON a.big * 2 = b.big",
        &[("count(*)", OVERFLOW)],
    ));
    table().await.check(&cases).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sum_fails_only_if_its_total_does_not_fit() {
    let mut cases = selecting(
        "t",
        &[
            ("sum(big)", OVERFLOW),
            ("sum(DISTINCT big)", OVERFLOW),
            ("sum(DISTINCT big), count(DISTINCT id)", OVERFLOW),
            ("sum(big), count(DISTINCT g)", OVERFLOW),
            (
                "sum(CAST(big AS BIGINT UNSIGNED) * CAST(2 AS BIGINT UNSIGNED))",
                OVERFLOW,
            ),
            ("sum(wide)", OVERFLOW),
            ("sum(wide) FILTER (WHERE id < 3)", OVERFLOW),
            ("sum(span)", OVERFLOW),
            (
                "sum(n + 4611686018427387904), sum(n + 4611686018427387905)",
                OVERFLOW,
            ),
            ("sum(n + 1), sum(n + 2)", "110005|110008"),
            ("sum(swing)", "6"),
            (
                "sum(DISTINCT swing), count(DISTINCT id)",
                "-9223372036854775801|4",
            ),
            (
                "sum(big) FILTER (WHERE id = 1), sum(big) FILTER (WHERE id = 4)",
                "4611686018427387904|NULL",
            ),
            (
                "CAST(avg(span) AS BIGINT), arrow_typeof(avg(span))",
                "4611686018427387905|Duration(ns)",
            ),
        ],
    );
    cases.extend(selecting(
        "t GROUP BY g ORDER BY g",
        &[
            ("sum(big)", OVERFLOW),
            ("sum(wide)", OVERFLOW),
            ("sum(DISTINCT big), count(DISTINCT id)", OVERFLOW),
            ("sum(swing)", "7 -1"),
            ("sum(big) FILTER (WHERE id > 2)", "NULL 4611686018427387906"),
        ],
    ));
    cases.extend(selecting(
        "t GROUP BY ROLLUP (id / 9)",
        &[("sum(swing)", "6 6")],
    ));
    cases.extend(selecting(
        "t ORDER BY id",
        &[
            ("sum(big) OVER ()", OVERFLOW),
            ("sum(big) OVER (ORDER BY id)", OVERFLOW),
            ("sum(big) OVER (ORDER BY id ROWS 1 PRECEDING)", OVERFLOW),
            ("sum(swing) OVER ()", "6 6 6 6"),
            (
                "sum(big) OVER (ORDER BY id ROWS CURRENT ROW)",
                "4611686018427387904 4611686018427387905 4611686018427387906 NULL",
            ),
            (
                "sum(DISTINCT id / 2) OVER (ORDER BY id ROWS 2 PRECEDING)",
                "0 1 1 3",
            ),
            (
                "CAST(avg(span) OVER (PARTITION BY g) AS BIGINT) % 10",
                "5 5 5 5",
            ),
        ],
    ));
    table().await.check(&cases).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn workers_check_too() {
    let many = "SELECT value id, value % 3 g, 200000000000000 + value big FROM range(108000)";
    let tables = Tables::new(&[("t", 9000, many)]).await;
    let cases = [
        ("SELECT sum(big) FROM t", OVERFLOW),
        ("SELECT max(big * id) FROM t", OVERFLOW),
        (
            "SELECT sum(big) / 1000000000000000 FROM t GROUP BY g",
            "7200 7200 7200",
        ),
        (
            "SELECT sum(CASE WHEN id < 54000 THEN big ELSE -big END) FROM t",
            "-2916000000",
        ),
        (
            "SELECT count(sum) FROM (SELECT sum(big) sum FROM t GROUP BY id)",
            "108000",
        ),
    ];
    tables.check(&cases).await;
    for (sql, _) in cases {
        let plan = tables.plan_outside(sql).await;
        assert!(plan.contains("ClusterExec"), "{plan}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn known_bounds_spare_the_check_and_names_stay() {
    let tables = table().await;
    for (value, is_checked) in [("n * n", true), ("n + n", false), ("id * id * 1000", false)] {
        let sql = format!("SELECT {value} FROM (SELECT * FROM t JOIN (SELECT 1 id) USING (id))");
        let plan = tables.plan(&sql).await;
        assert_eq!(plan.contains("checked_"), is_checked, "{plan}");
    }
    let sql = "SELECT big - big, -big, sum(big - id) FROM t GROUP BY big - big, -big";
    let names = |batches: &[arrow::array::RecordBatch]| batches[0].schema().fields().clone();
    let plain = super::collect(&tables.cluster.oracle, sql).await;
    assert_eq!(
        names(&tables.cluster.nodes[0].sql(sql).await),
        names(&plain)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_kept_plan_does_not_count_on_old_bounds() {
    let tables = Tables::new(&[("t", 1, "SELECT 1 n")]).await;
    let kept = tables.outside.sql("SELECT n * n FROM t").await.unwrap();
    let session = &tables.cluster.nodes[0].session;
    rows(session, "PREPARE square AS SELECT n * n + $1 FROM t").await;
    assert_eq!(rows(session, "EXECUTE square (1)").await, ["2"]);
    let argument = try_rows(session, "EXECUTE square (9223372036854775807 + 1)").await;

    rows(session, "INSERT INTO t VALUES (5000000000)").await;
    for error in [
        argument.unwrap_err().to_string(),
        kept.collect().await.unwrap_err().to_string(),
        try_rows(session, "EXECUTE square (1)")
            .await
            .unwrap_err()
            .to_string(),
    ] {
        assert!(error.contains("overflow"), "{error}");
    }
}
