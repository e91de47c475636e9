use super::{Tables, filtering, selecting};

/// Row 1 fails whatever can: `a / b`, `CAST(s AS INT)` and `big * 4`. `good` has the other ids.
const TABLES: [(&str, usize, &str); 2] = [
    (
        "t",
        2,
        "SELECT * FROM (VALUES (1, 4, 0, 'none', 4611686018427387904), (2, 4, 2, '2', 1),
            (3, 4, 4, '3', 2), (4, 4, NULL, NULL, NULL)) v(id, a, b, s, big)",
    ),
    ("good", 2, "SELECT value k, 2 two FROM range(2, 5)"),
];

#[tokio::test(flavor = "multi_thread")]
async fn a_branch_sees_only_the_rows_that_take_it() {
    let mut cases = selecting(
        "t ORDER BY id",
        &[
            (
                "CASE WHEN b <> 0 THEN a / b > 1 ELSE false END",
                "false true false false",
            ),
            (
                "CASE WHEN b = 0 THEN false WHEN a / b > 1 THEN true END",
                "false true NULL NULL",
            ),
            (
                "CASE WHEN b = 0 THEN 'z' WHEN a / b > 1 THEN 'y' END = 'y'",
                "false true NULL NULL",
            ),
            (
                "CASE WHEN s ~ '^[0-9]+$' THEN CAST(s AS INT) > 2 END",
                "NULL false true NULL",
            ),
            (
                "CASE WHEN big < 9 THEN big * 4 > 4 END",
                "NULL false true NULL",
            ),
            (
                "coalesce(nullif(b = 0, false), a / b > 1)",
                "true true false NULL",
            ),
            (
                "b <> 0 AND a / b > 1, b = 0 OR a / b > 1",
                "false|true true|true false|false NULL|NULL",
            ),
            (
                "b <> 0 AND a / coalesce(b, 1) > 9",
                "false false false false",
            ),
            (
                "CASE WHEN id > 9 THEN CAST('' AS INT) ELSE 0 END",
                "0 0 0 0",
            ),
            (
                "CASE WHEN id > 3 THEN CAST('' AS INT) ELSE 0 END",
                "error: Cannot cast",
            ),
            (
                "sum(a / b) FILTER (WHERE b <> 0) OVER (ORDER BY id)",
                "NULL 2 3 3",
            ),
            (
                "CASE WHEN a > 0 THEN a / b > 1 END",
                "error: Divide by zero",
            ),
        ],
    );
    let filtered = "sum(a / b) FILTER (WHERE b <> 0), max(a / b) FILTER (WHERE b > 0)";
    cases.extend(selecting("t", &[(filtered, "3|2")]));
    let first = "first_value(id ORDER BY a / b) FILTER (WHERE b <> 0)";
    cases.extend(selecting(
        "t GROUP BY a",
        &[(filtered, "3|2"), (first, "3")],
    ));
    Tables::new(&TABLES).await.check(&cases).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_condition_sees_only_the_rows_that_earlier_ones_pass() {
    let tables = Tables::new(&TABLES).await;
    let conditions = [
        (
            "a = 99 OR CASE WHEN b <> 0 THEN a / b > 1 ELSE false END",
            "2",
        ),
        ("b = 0 OR a / b > 1", "1 2"),
        ("b > 0 AND b > -1 AND a / b > 1", "2"),
        ("length(s) = 1 AND CAST(s AS INT) > 2", "3"),
        ("abs(b) > 0 AND a / b BETWEEN 2 AND 3", "2"),
        ("big < 9 AND big * 4 > 4", "3"),
        ("(b = 2 AND a / b > 1) OR (b = 4 AND a / b > 1)", "2"),
        ("NOT (b = 0 OR a / b > 1)", "3"),
        ("b > (SELECT min(b) FROM t) AND a / b > 1", "2"),
        ("id IN (SELECT k FROM good) AND a / b > 1", "2"),
        (
            "EXISTS (SELECT 1 FROM good WHERE k = id) AND big * 4 > 4",
            "3",
        ),
        ("b = 0 OR a / b IN (SELECT k FROM good)", "1 2"),
        (
            "CASE WHEN b <> 0 THEN a / b IN (SELECT k FROM good) END",
            "2",
        ),
        ("a > 0 AND a / b > 1", "error: Divide by zero"),
    ];
    let mut cases = Vec::new();
    for from in ["t", "(SELECT * FROM t ORDER BY id LIMIT 9)"] {
        cases.extend(filtering(from, &conditions));
    }
    tables.check(&cases).await;
    // The result cache now holds the whole table, and answers from that.
    tables.cluster.nodes[0].sql("SELECT * FROM t").await;
    let narrowed = [("b = 0 OR a / b > 1 OR id = 7", "1 2")];
    tables.check(&filtering("t", &narrowed)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_that_may_fail_moves_below_what_removes_its_rows() {
    let cases = [
        ("SELECT id FROM t JOIN good ON id = k WHERE a / b > 1", "2"),
        (
            "SELECT id FROM t JOIN good ON id = k AND CAST(s AS INT) > 2",
            "3",
        ),
        (
            "SELECT id FROM t, good WHERE id = k AND big * 4 BETWEEN 5 AND 9",
            "3",
        ),
        (
            "SELECT id FROM t JOIN good ON id = k WHERE a / b = two",
            "2",
        ),
        ("SELECT k FROM good JOIN t ON k = b WHERE 4 / k = 2", "2"),
        (
            "SELECT count(id) FROM good LEFT JOIN t ON id = k AND a / b > 1",
            "1",
        ),
        (
            "SELECT count(k) FROM t LEFT JOIN good ON b <> 0 AND CAST(s AS INT) = k",
            "2",
        ),
        (
            "SELECT count(k) FROM t LEFT JOIN good ON big < 9 AND big * 4 = k",
            "1",
        ),
        (
            "SELECT count(k) FROM t LEFT JOIN good ON b <> 0 AND a / b < k",
            "5",
        ),
        (
            "SELECT count(*) FROM t JOIN good ON b * two > 0 AND a / b < k",
            "5",
        ),
        (
            "SELECT count(*) FROM t JOIN good ON CAST(s AS INT) = k",
            "error: Cannot cast",
        ),
        (
            "SELECT k FROM good WHERE EXISTS (SELECT 1 FROM t WHERE id = k AND a / b > 1)",
            "2",
        ),
        (
            "SELECT b FROM t GROUP BY b HAVING min(id) > 1 AND 4 / b > 1",
            "2",
        ),
        (
            "SELECT b, 4 / b FROM (SELECT b, min(id) m, max(a) x FROM t GROUP BY b) WHERE b * m > x * 2",
            "4|1",
        ),
        (
            "SELECT m, x / b FROM (SELECT b, min(id) m, max(a) x FROM t GROUP BY b) WHERE m = 2",
            "2|2",
        ),
        (
            "SELECT id, a / b FROM (SELECT * FROM t ORDER BY id DESC LIMIT 2) ORDER BY id DESC",
            "4|NULL 3|1",
        ),
        (
            "SELECT id FROM (SELECT *, rank() OVER (ORDER BY id) r FROM t) WHERE r > 1 AND a / b > 1",
            "2",
        ),
        (
            "SELECT id FROM (SELECT id, a / b r FROM t WHERE s LIKE '_') WHERE r > 1",
            "2",
        ),
        (
            "SELECT id FROM (SELECT * FROM t ORDER BY id LIMIT 9) JOIN good ON id = k WHERE a > 0 AND a / b > 1",
            "2",
        ),
        (
            "SELECT v FROM (SELECT 'n' kind, '7' v UNION ALL SELECT 's', 'x') WHERE kind = 'n' AND CAST(v AS INT) > 0",
            "7",
        ),
        (
            "SELECT id FROM t JOIN good ON id = k - 1 WHERE a / b > 1",
            "error: Divide by zero",
        ),
    ];
    Tables::new(&TABLES).await.check(&cases).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn join_order_and_runtime_filters_expose_no_rows() {
    let tables = Tables::new(&[
        (
            "a",
            400,
            "SELECT value id, value k, value % 2 t FROM range(1000)",
        ),
        ("nonzero", 400, "SELECT value id FROM range(1, 1000, 2)"),
        ("b", 9, "SELECT value k, 5 v FROM range(2)"),
        ("dim", 9, "SELECT 1 k"),
        ("hits", 40, "SELECT value % 2 + 1 k, 1 n FROM range(100)"),
        (
            "sales",
            9,
            "SELECT CAST(value AS INT) k, value * 100 v FROM range(1, 3)",
        ),
    ]);
    let guarded = "SELECT count(*) FROM a JOIN nonzero z ON a.id = z.id JOIN b ON";
    let both = "SELECT k, 0 v, n FROM hits UNION ALL SELECT k, v, 0 FROM sales";
    let ratios = format!("SELECT k, sum(v) / sum(n) r FROM ({both}) GROUP BY k");
    let cases = [
        (format!("{guarded} a.k = b.k AND b.v / a.t > 0"), "1"),
        (format!("{guarded} a.k = b.k WHERE b.v / a.t > 0"), "1"),
        (format!("{guarded} a.k / a.t = b.k"), "1"),
        (
            format!("SELECT k, r FROM dim JOIN ({ratios}) x USING (k)"),
            "1|2",
        ),
    ];
    tables.await.check(&cases).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_condition_that_stays_above_a_join_still_prunes_and_filters_the_scan() {
    let tables = Tables::new(&TABLES).await;
    for sql in [
        "SELECT k FROM good JOIN t ON id = k WHERE CAST(id AS DECIMAL(3, 1)) > CAST(2.5 AS DECIMAL(3, 1))",
        "SELECT id FROM t WHERE id = 4 OR (id = 3 AND a / b > 0)",
    ] {
        let plan = tables.plan(sql).await;
        let mut scans = plan.lines().filter(|line| line.contains("HangarScanExec"));
        let scan = scans.find(|line| line.contains("scan_hint"));
        assert!(scan.is_some_and(|line| line.contains("splits=1")), "{plan}");
    }
}
