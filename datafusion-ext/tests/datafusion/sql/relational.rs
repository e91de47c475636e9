//! Queries that one of DataFusion's rules gets wrong.

use super::fixture::*;

#[tokio::test]
async fn a_key_that_is_not_unique_drops_no_sort_key_group_or_row() {
    let lake = Lake::new().await;
    let hours = "SELECT to_timestamp_micros(h * 3600000000) ts FROM (VALUES (1), (2), (2), (2), (3), (3)) v(h)";
    lake.create_as("u", hours).await;
    let counts = "(SELECT ts, count(*) n FROM u GROUP BY ts) c";
    let pairs = "(SELECT x.b, y.a, count(*) n FROM (SELECT b FROM t GROUP BY b) x JOIN t y ON x.b = y.b GROUP BY x.b, y.a) p";
    let items = "(SELECT b, unnest(l) a FROM (SELECT b, array_agg(a) l FROM t GROUP BY b)) i";
    lake.assert_answers(&[
        ("SELECT count(*) n FROM u GROUP BY ts ORDER BY CAST(ts AS DATE), n DESC", "3, 2, 1"),
        ("SELECT count(*) n FROM u GROUP BY ts ORDER BY CAST(ts AS DATE), n", "1, 2, 3"),
        (&format!("SELECT count(*) FROM {counts} GROUP BY CAST(ts AS DATE), n"), "1, 1, 1"),
        (&format!("SELECT sum(n) FROM {counts} GROUP BY CAST(ts AS DATE)"), "6"),
        (&format!("SELECT count(*) FROM {counts} GROUP BY CAST(ts AS DATE) HAVING sum(n) = 6"), "3"),
        (&format!("SELECT count(*) FROM {counts} GROUP BY CAST(ts AS DATE), ROLLUP (n > 0)"), "3, 3"),
        (&format!("SELECT n FROM {counts} GROUP BY ts ORDER BY n"), "1, 2, 3"),
        (&format!("SELECT a FROM {pairs} ORDER BY b, a DESC LIMIT 4"), "9, 6, 3, 0"),
        (&format!("SELECT count(*) FROM (SELECT DISTINCT b FROM {pairs})"), "3"),
        (&format!("SELECT b, sum(n) FROM {pairs} GROUP BY b ORDER BY b"), "0|4, 1|3, 2|3"),
        (&format!("SELECT count(*) FROM t LEFT JOIN {pairs} ON t.b = p.b"), "34"),
        (&format!("SELECT min(s) FROM (SELECT sum(n) OVER (ORDER BY b) s FROM {pairs})"), "4"),
        (&format!("SELECT a FROM {items} ORDER BY b, a DESC LIMIT 4"), "9, 6, 3, 0"),
        (&format!("SELECT b, count(*) FROM {items} GROUP BY b ORDER BY b"), "0|4, 1|3, 2|3"),
        (&format!("SELECT count(*) FROM (SELECT DISTINCT b FROM {items})"), "3"),
        ("WITH RECURSIVE r AS (SELECT b, 0 n FROM t WHERE b = 0 GROUP BY b UNION ALL SELECT b, n + 1 FROM r WHERE n < 2) SELECT n FROM r ORDER BY b, n DESC", "2, 1, 0"),
    ])
    .await;
}

#[tokio::test]
async fn no_rule_takes_a_column_for_another_of_the_same_name() {
    let lake = Lake::new().await;
    lake.create_as("w", "SELECT a, named_struct('b', b) s FROM t WHERE a = 5")
        .await;
    lake.assert_answers(&[
        ("SELECT a + 1 AS a FROM (SELECT a + 1 AS a FROM (SELECT a + 1 AS a FROM w))", "8"),
        ("SELECT -a AS a FROM (SELECT -a AS a FROM (SELECT -(-a) AS a FROM (SELECT a * 2 AS a FROM w)))", "10"),
        ("SELECT a, s['b'] FROM (SELECT -a AS a, s FROM w LIMIT 10)", "-5|2"),
        ("SELECT p.a, count(*) FROM t p LEFT JOIN t q ON p.a < q.a WHERE coalesce(q.b, 0) < 9 GROUP BY p.a, ROLLUP (q.a) HAVING p.a = 8", "8|1, 8|1"),
        ("SELECT q.a, count(*) FROM t p RIGHT JOIN t q ON p.a < q.a WHERE coalesce(p.b, 0) < 9 GROUP BY q.a, ROLLUP (p.a) HAVING q.a = 1", "1|1, 1|1"),
    ])
    .await;
}

#[tokio::test]
async fn except_all_and_intersect_all_count_copies() {
    let lake = Lake::new().await;
    lake.create_as(
        "l",
        "SELECT * FROM (VALUES (1), (1), (1), (2), (NULL), (NULL)) v(a)",
    )
    .await;
    lake.create_as(
        "r",
        "SELECT CAST(a AS INT) a FROM (VALUES (1), (2), (2), (NULL)) v(a)",
    )
    .await;
    lake.assert_answers(&[
        ("SELECT a FROM l EXCEPT ALL SELECT a FROM r ORDER BY 1", "1, 1, NULL"),
        ("SELECT a FROM l INTERSECT ALL SELECT a FROM r ORDER BY 1", "1, 2, NULL"),
        ("SELECT a FROM r EXCEPT ALL SELECT a FROM l", "2"),
        ("SELECT a FROM l EXCEPT SELECT a FROM r", ""),
        ("SELECT a FROM l EXCEPT ALL SELECT a FROM r EXCEPT ALL SELECT a FROM r", "1"),
        ("SELECT a FROM l EXCEPT ALL (SELECT a FROM l EXCEPT ALL SELECT a FROM r) ORDER BY 1", "1, 2, NULL"),
        ("SELECT DISTINCT a FROM l INTERSECT ALL SELECT a FROM l ORDER BY 1", "1, 2, NULL"),
        ("SELECT a, 'x' FROM l EXCEPT ALL VALUES (1, 'x'), (1, 'y'), (NULL, 'x') ORDER BY 1", "1|x, 1|x, 2|x, NULL|x"),
        ("SELECT (SELECT count(*) FROM (SELECT a FROM l EXCEPT ALL SELECT a FROM r) WHERE a = 1)", "2"),
        ("CREATE VIEW v AS SELECT a FROM r INTERSECT ALL SELECT a FROM l", ""),
        ("SELECT count(*) FROM v", "3"),
        ("SELECT count(*) FROM l WHERE EXISTS (SELECT 1 FROM r WHERE r.a IS NOT DISTINCT FROM l.a)", "6"),
    ])
    .await;
}

#[tokio::test]
async fn a_condition_with_no_column_stays_above_a_total() {
    let lake = Lake::new().await;
    lake.assert_answers(&[
        ("SELECT count(*) FROM t HAVING (SELECT max(a) FROM t) > 100", ""),
        ("SELECT count(*) FROM t HAVING (SELECT max(a) FROM t) > 1", "10"),
        ("SELECT n FROM (SELECT count(*) n FROM t) WHERE (SELECT false) AND n >= 0", ""),
        ("SELECT b FROM t GROUP BY ROLLUP (b) HAVING (SELECT false)", ""),
        ("SELECT count(*) FROM t HAVING CASE WHEN count(*) = 1 THEN false END", ""),
        ("SELECT count(*) FROM t LEFT ANTI JOIN (SELECT count(*) c FROM t) u ON a = c AND 9 = 1", "10"),
        ("SELECT count(*) FROM (SELECT a c FROM t UNION ALL SELECT 1 FROM t HAVING count(*) >= 0) WHERE c <> 1", "9"),
        ("SELECT count(*) FROM t HAVING random() > 2", ""),
        // Whichever groups are picked, each is whole.
        ("SELECT count(*) FROM (SELECT count(*) n FROM range(1000) GROUP BY value % 10 HAVING random() < 0.5) WHERE n <> 100", "0"),
    ])
    .await;
}

#[tokio::test]
async fn nan_and_negative_zero_are_values_like_others() {
    let lake = Lake::new().await;
    let floats = "SELECT CAST(x AS DOUBLE) x, CAST(x AS FLOAT) f FROM (VALUES ('NaN'), ('NaN'), ('1'), ('-0.0'), ('NaN')) v(x)";
    lake.create_as("u", floats).await;
    lake.assert_answers(&[
        (
            "SELECT DISTINCT x FROM u WHERE x <> 0 ORDER BY x LIMIT 1",
            "1.0",
        ),
        (
            "SELECT DISTINCT f FROM u ORDER BY f DESC LIMIT 2",
            "NaN, 1.0",
        ),
        (
            "SELECT max(b) m FROM u, t GROUP BY x ORDER BY m DESC NULLS LAST LIMIT 1",
            "2",
        ),
        (
            "SELECT b, count(*) OVER () FROM (SELECT DISTINCT b FROM t) ORDER BY b LIMIT 1",
            "0|3",
        ),
        (
            "SELECT -0.0 IN (0.0, 2.0, 3.0, 4.0, 5.0), 0.0 NOT IN (-0.0, 2, 3, 4, 5)",
            "true|false",
        ),
        ("SELECT count(*) FROM u WHERE x IN (0, 2, 3, 4, 5)", "1"),
        ("SELECT count(*) FROM u WHERE f IN (0, 2, 3, 4, 5)", "1"),
        (
            "SELECT count(*) FROM u WHERE x NOT IN (0.0, 2, 3, 4, 5)",
            "4",
        ),
        (
            "SELECT count(*) FROM u WHERE x = 0 OR x = 2 OR x = 3 OR x = 4 OR x = 5",
            "1",
        ),
        ("SELECT count(*) FROM u WHERE 0.0 IN (x, 2, 3, 4, 5)", "1"),
    ])
    .await;
}

#[tokio::test]
async fn joins_that_are_off_by_default_give_the_same_rows() {
    let lake = Lake::new().await;
    lake.create_as("l", "SELECT * FROM (VALUES (1), (5), (NULL)) v(x)")
        .await;
    lake.create_as("r", "SELECT * FROM (VALUES (0), (3), (NULL)) v(y)")
        .await;
    lake.assert_answers(&[
        ("SET datafusion.execution.target_partitions = 3", ""),
        ("SET datafusion.optimizer.enable_piecewise_merge_join = true", ""),
        ("SELECT x, y FROM l FULL JOIN r ON x < y ORDER BY x, y", "1|3, 5|NULL, NULL|0, NULL|NULL, NULL|NULL"),
        ("SELECT x, y FROM l RIGHT JOIN r ON x < y ORDER BY x, y", "1|3, NULL|0, NULL|NULL"),
        ("SELECT x, y FROM l JOIN r ON x >= y ORDER BY x, y", "1|0, 5|0, 5|3"),
        ("SELECT count(*) FROM l FULL JOIN r ON x < 2", "5"),
        ("SET datafusion.optimizer.prefer_hash_join = false", ""),
        ("SELECT count(*) FROM t p JOIN t q ON p.b = q.b AND p.a < q.a JOIN t o ON o.b = q.b", "42"),
        ("SELECT count(*) FROM t p LEFT JOIN t q ON p.b = q.b AND p.s < q.s JOIN t o ON o.b = p.b AND o.b >= q.b", "42"),
        ("SELECT sum(p.b + q.b) FROM t p JOIN t q ON p.b = q.b AND p.a < q.a", "18"),
    ])
    .await;
}
