use hangar_datafusion::ErrorKind::*;
use hangar_datafusion::{split_finished_statements, split_statements};
use rand::prelude::*;

use super::fixture::*;

#[test]
fn a_script_is_split_only_at_semicolons_that_end_a_statement() {
    let script =
        "SELECT ';', \"é;\";;\r\n/* ; */ SELECT $$;$$ -- ;\n; -- nothing;\n SELECT 'it''s;' ";
    let expected = [
        "SELECT ';', \"é;\"",
        "/* ; */ SELECT $$;$$ -- ;",
        "-- nothing;\n SELECT 'it''s;'",
    ];
    assert_eq!(split_statements(script), expected);
    assert!(split_statements(" ; -- only a comment").is_empty());
}

#[test]
fn an_open_quote_or_comment_keeps_a_statement_unfinished() {
    for rest in ["SELECT 2", "SELECT 'a;", "/* b;", "\"c;", ""] {
        assert_eq!(
            split_finished_statements(&format!("SELECT 1; {rest}")),
            (vec!["SELECT 1"], rest)
        );
    }
}

#[tokio::test]
async fn a_call_takes_exactly_one_statement() {
    let lake = Lake::new().await;
    assert_eq!(lake.rows("; SELECT 1 ;; -- done").await, ["1"]);
    assert_fails(&lake.session, "-- nothing", InvalidArgument, "no statement").await;
    assert_fails(
        &lake.session,
        "DROP TABLE t; SELECT 1",
        InvalidArgument,
        "one statement",
    )
    .await;
    assert_fails(
        &lake.session,
        "REFRESH TABLE t; SELECT 1",
        InvalidArgument,
        "one statement",
    )
    .await;
    assert_fails(
        &lake.session,
        "SELECT a\nFROM t WHERE )",
        InvalidArgument,
        "Line: 2",
    )
    .await;
    assert_eq!(lake.rows("SELECT count(*) FROM t").await, ["10"]);
}

#[tokio::test]
async fn the_filter_of_a_cache_statement_is_stored_with_its_meaning() {
    let lake = Lake::new().await;
    let control = lake.hangar.control();
    for (typed, stored) in [
        (
            "x.a>1 /* ; */ and\nnot x.s='it''s'",
            "a > 1 AND NOT s = 'it''s'",
        ),
        (
            "x.s = 'é''''' OR\nx . a = 1 -- no more",
            "s = 'é''''' OR\n a = 1",
        ),
        (r"s = '\'''", r"s = '\'''"),
        ("a > - -1", "a > - -1"),
    ] {
        let sql = format!("CACHE LAZY SELECT a\nFROM t x WHERE {typed}\nOPTIONS (priority 1);");
        lake.rows(&sql).await;
        assert_eq!(
            control.state().layouts["t"].rules[0].filter.as_deref(),
            Some(stored)
        );
        control.uncache_table("t").await.unwrap();
    }
}

const SEEDS: [&str; 15] = [
    "CACHE LAZY TABLE t OPTIONS ( 'replicas' = '2' , priority = - 1 )",
    "CACHE SELECT x . a , b FROM t x WHERE x . s >= 'é' OPTIONS ( files '*' )",
    "UNCACHE TABLE IF EXISTS public . t",
    "REFRESH TABLE \"t\" ;",
    "CREATE OR REPLACE EXTERNAL TABLE u STORED AS PARQUET LOCATION 'u' OPTIONS ( heat = off )",
    "CREATE VIEW v ( x ) AS SELECT a FROM t",
    "DROP TABLE IF EXISTS u , v",
    "INSERT INTO t ( a , b ) VALUES ( ? , ? )",
    "SET hangar . max_staleness = '1s'",
    "RESET hangar . result_ttl",
    "SHOW COLUMNS FROM t",
    "SHOW FUNCTIONS LIKE 'a%'",
    "PREPARE p ( INT ) AS SELECT $1 + a FROM t",
    "EXECUTE p ( 1 )",
    "EXPLAIN ANALYZE WITH c AS ( SELECT a [ 1 ] :: INT FROM t ) SELECT * FROM c",
];

const NOISE: [&str; 12] = [
    "'",
    "\"",
    "$",
    "$$",
    "/*",
    "--",
    "\0",
    "\n",
    "💥",
    "99999999999999999999",
    "''",
    "\"\"",
];

/// Only prepares, so that no mutant touches a file.
#[tokio::test]
async fn a_mutated_statement_is_read_or_refused_and_never_panics() {
    let lake = Lake::new().await;
    let words: Vec<_> = SEEDS
        .iter()
        .flat_map(|seed| seed.split(' '))
        .chain(NOISE)
        .collect();
    let mut random = StdRng::seed_from_u64(7);
    let (mut read, mut refused) = (0, 0);
    for _ in 0..5000 {
        let mut mutant: Vec<_> = SEEDS.choose(&mut random).unwrap().split(' ').collect();
        for _ in 0..random.random_range(1..=3) {
            let (at, word) = (
                random.random_range(0..mutant.len()),
                *words.choose(&mut random).unwrap(),
            );
            match random.random_range(0..5) {
                0 => mutant.insert(at, word),
                1 => mutant[at] = word,
                2 => mutant.truncate(at + 1),
                3 => mutant.swap(at, at / 2),
                _ => mutant[at] = "",
            }
        }
        let sql = mutant.join(if random.random_ratio(1, 20) { "" } else { " " });
        assert!(split_statements(&sql).iter().all(|part| sql.contains(part)));
        match lake.session.prepare(&sql).await {
            Ok(_) => read += 1,
            Err(error) => {
                assert_ne!(error.kind(), Internal, "{sql:?}: {error}");
                refused += 1;
            }
        }
    }
    assert!(
        read > 150 && refused > 1500,
        "{read} read, {refused} refused"
    );
}
