use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::ScalarValue;
use hangar_datafusion::ErrorKind::*;
use hangar_datafusion::StatementKind;

use super::fixture::*;

fn types(schema: &SchemaRef) -> Vec<DataType> {
    schema
        .fields()
        .iter()
        .map(|field| field.data_type().clone())
        .collect()
}

#[tokio::test]
async fn each_run_binds_its_own_values_and_sees_the_present_files() {
    let lake = Lake::new().await;
    for sql in [
        "SELECT a FROM t WHERE a > ? AND s <> ? ORDER BY a",
        "SELECT a FROM t WHERE s <> $2 AND a > $1 ORDER BY a",
    ] {
        lake.write("t/0.parquet", &numbers(0..10));
        let prepared = lake.session.prepare(sql).await.unwrap();
        assert_eq!(
            types(prepared.parameters()),
            [DataType::Int64, DataType::Utf8View]
        );
        assert_eq!(types(prepared.schema()), [DataType::Int64]);
        let run = async |least: ScalarValue, text: &str| {
            read(
                lake.session
                    .execute(&prepared, &[least, text.into()])
                    .await
                    .unwrap(),
            )
            .await
        };
        assert_eq!(run(7i64.into(), "' OR ''='").await, ["8", "9"]);
        assert_eq!(run(6i32.into(), "the number is 9").await, ["7", "8"]);
        assert_eq!(run(8.5.into(), "").await, ["9"]);
        assert!(run(ScalarValue::Int64(None), "").await.is_empty());
        lake.write("t/0.parquet", &numbers(20..21));
        assert_eq!(run(8.5.into(), "").await, ["20"]);
    }
}

#[tokio::test]
async fn the_advertised_types_are_those_of_the_rows() {
    let lake = Lake::new().await;
    for (sql, values) in [
        ("SELECT a FROM t UNION ALL SELECT 0.5", vec![]),
        (
            "SELECT ?, a FROM t LIMIT ?",
            vec!["text".into(), ScalarValue::from(1i32)],
        ),
        (
            "INSERT INTO t (a) VALUES (?)",
            vec![ScalarValue::from(1i32)],
        ),
        ("EXPLAIN ANALYZE SELECT a FROM t", vec![]),
        ("SHOW hangar.result_ttl", vec![]),
        ("DESCRIBE t", vec![]),
        ("CACHE LAZY TABLE t", vec![]),
    ] {
        let prepared = lake.session.prepare(sql).await.unwrap();
        let schema = lake
            .session
            .result_schema(&prepared, &values)
            .await
            .unwrap();
        let rows = lake.session.execute(&prepared, &values).await.unwrap();
        assert_eq!(types(&schema), types(rows.schema()), "{sql}");
    }
}

#[tokio::test]
async fn preparing_changes_nothing_and_says_what_running_would() {
    let lake = Lake::new().await;
    for (sql, kind) in [
        ("SELECT 1", StatementKind::Query),
        ("SET hangar.result_ttl = '1s'", StatementKind::Session),
        ("INSERT INTO t (a) VALUES (1)", StatementKind::Command),
        ("CACHE TABLE t", StatementKind::Command),
        ("DROP TABLE t", StatementKind::Command),
    ] {
        assert_eq!(
            lake.session.prepare(sql).await.unwrap().kind(),
            kind,
            "{sql}"
        );
    }
    assert_eq!(lake.rows("SELECT count(*) FROM t").await, ["10"]);
    assert!(lake.session.settings().is_empty());
    assert!(lake.hangar.control().state().layouts.is_empty());
}

#[tokio::test]
async fn wrong_parameters_are_refused() {
    let lake = Lake::new().await;
    for (sql, naming) in [
        ("SELECT ?", "has 1 parameters, and was given 0"),
        ("SELECT ?, $1", "not both"),
        ("SELECT $0", "$0"),
        ("INSERT INTO t (a) VALUES ($99999999999)", "$99999999999"),
    ] {
        assert_fails(&lake.session, sql, InvalidArgument, naming).await;
    }
}

#[tokio::test]
async fn a_named_statement_belongs_to_its_session() {
    let lake = Lake::new().await;
    lake.rows("PREPARE over (BIGINT) AS SELECT count(*) FROM t WHERE a > $1")
        .await;
    assert_eq!(lake.rows("EXECUTE over (2 + 3)").await, ["4"]);
    assert_eq!(lake.rows("EXECUTE over ('7')").await, ["2"]);
    assert_fails(&lake.session.fork(), "EXECUTE over (1)", NotFound, "over").await;
    assert_fails(
        &lake.session,
        "PREPARE over AS SELECT 1",
        AlreadyExists,
        "over",
    )
    .await;
    lake.rows("DEALLOCATE over").await;
    assert_fails(&lake.session, "EXECUTE over (1)", NotFound, "over").await;

    for number in 0..256 {
        lake.rows(&format!("PREPARE p{number} AS SELECT 1")).await;
    }
    assert_fails(
        &lake.session,
        "PREPARE more AS SELECT 1",
        ResourceExhausted,
        "256",
    )
    .await;
}
