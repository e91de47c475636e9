use super::Both;

const OURS: &str = "HangarSharedExec";

#[tokio::test(flavor = "multi_thread")]
async fn a_subplan_that_is_used_twice_is_scanned_once() {
    let both = Both::new().await;
    let with = "WITH g AS (SELECT k, sum(price) s FROM t GROUP BY k)";
    for rest in [
        "SELECT a.k, b.k FROM g a JOIN g b ON a.k = b.k + 1 WHERE a.s < b.s",
        "SELECT k FROM g WHERE s = (SELECT max(s) FROM g)",
        "SELECT k, s FROM g UNION ALL SELECT -k, s FROM g",
        "SELECT -k, count(s) FROM g GROUP BY 1 UNION ALL SELECT k, count(s) OVER (PARTITION BY k) FROM g",
        "SELECT k, max(s) FROM (SELECT * FROM g UNION ALL SELECT * FROM g) GROUP BY k",
    ] {
        let sql = format!("{with} {rest}");
        assert!(both.check(&sql, OURS).await > 0);
        assert_eq!(
            both.explain(&sql, true)
                .await
                .matches("HangarScanExec")
                .count(),
            1,
            "{sql}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn subplans_that_differ_in_anything_but_names_are_not_shared() {
    let both = Both::new().await;
    let first = "SELECT k, sum(n) FROM t WHERE word <> 'a' GROUP BY k";
    for (old, new) in [
        ("sum(n)", "sum(DISTINCT n)"),
        ("sum(n)", "sum(n) FILTER (WHERE word > 'b')"),
        ("sum(n)", "sum(tiny)"),
        ("sum(n)", "count(n)"),
        ("FROM t", "FROM u"),
        ("'a'", "'a '"),
        ("word", "text"),
        ("BY k", "BY ROLLUP (k)"),
    ] {
        let sql = format!("{first} UNION ALL {}", first.replace(old, new));
        both.check(&sql, "HangarAggregateExec").await;
        assert!(!both.explain(&sql, true).await.contains(OURS), "{sql}");
    }
    let random = "SELECT k, sum(random()) FROM t GROUP BY k";
    assert!(
        !both
            .explain(&format!("{random} UNION ALL {random}"), true)
            .await
            .contains(OURS)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn copies_that_joins_filter_are_not_taken_for_the_whole() {
    let both = Both::new().await;
    let joined = |n| format!("SELECT g.* FROM g JOIN u ON g.k = u.k WHERE u.n = {n}");
    let with = "WITH g AS (SELECT k, sum(price) s FROM t GROUP BY k)";
    let filtered = format!("{with} {} UNION ALL {}", joined(1), joined(2));
    assert!(both.check(&filtered, "runtime_filters").await > 0);
    assert!(!both.explain(&filtered, true).await.contains(OURS));
    both.check(&format!("{filtered} UNION ALL SELECT * FROM g"), OURS)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn shared_rows_that_outgrow_query_memory_are_spilled() {
    let mut both = Both::new().await;
    (both.memory, both.batch_rows) = (4 << 20, 1000);
    let sql = "WITH g AS (SELECT wide, huge, k, sum(price) s FROM t GROUP BY ALL) \
               SELECT * FROM g UNION ALL SELECT wide, huge, -k, s FROM g";
    both.check_spills(sql, OURS).await;
}
