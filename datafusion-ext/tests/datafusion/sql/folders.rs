//! Tables whose files disagree or cannot all be read, and tables with declared columns.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, StringArray};
use hangar_datafusion::ErrorKind::*;
use hangar_planner::TableSizes;
use hangar_testkit::{Fault, S3Server, write_parquet};

use super::fixture::*;

fn ints(values: &[i64]) -> ArrayRef {
    Arc::new(Int64Array::from(values.to_vec()))
}

fn word(text: &str) -> ArrayRef {
    Arc::new(StringArray::from(vec![text]))
}

fn create(lake: &Lake, columns: &str, partitions: &str) -> String {
    let location = lake.location("u");
    format!(
        "CREATE OR REPLACE EXTERNAL TABLE u {columns} STORED AS PARQUET {partitions} LOCATION '{location}'"
    )
}

#[tokio::test]
async fn a_conflict_fails_only_the_queries_that_use_the_column() {
    let lake = Lake::new().await;
    lake.write(
        "u/0.parquet",
        &batch([("a", ints(&[1])), ("c", ints(&[7]))]),
    );
    lake.write("u/1.parquet", &batch([("a", ints(&[2])), ("c", word("x"))]));
    std::fs::write(lake.path("u/README.md"), "# Notes").unwrap();
    lake.create("u").await;
    assert_eq!(lake.rows("SELECT count(*), sum(a) FROM u").await, ["2|3"]);
    for sql in [
        "SELECT * FROM u",
        "SELECT count(c) FROM u",
        "SELECT a FROM u WHERE c = 7",
    ] {
        assert_fails(&lake.session, sql, InvalidArgument, "1.parquet").await;
    }
    let survey = "SELECT format, files, skipped_files, error LIKE '%''c''%' FROM hangar.tables";
    assert_eq!(
        lake.rows(survey).await,
        ["parquet|1|0|NULL", "parquet|2|1|true"]
    );

    // The plan leaves the column out, so that the others can be cached.
    let table = lake.session.table("u").await.unwrap();
    for file in TableSizes::from_snapshot("u", table.snapshot()).files {
        assert!(matches!(file.splits[0].cached[..], [a, 0] if a > 0));
    }

    lake.rows(&create(&lake, "(c VARCHAR)", "")).await;
    assert_eq!(lake.rows("SELECT * FROM u ORDER BY c").await, ["7", "x"]);
}

#[tokio::test]
async fn an_archived_object_fails_only_the_queries_that_need_it() {
    let (lake, s3) = (Lake::new().await, S3Server::start().unwrap());
    lake.hangar
        .origins()
        .register(S3Server::URL, s3.store().unwrap())
        .unwrap();
    let add = |day| {
        write_parquet(
            s3.folder().join(format!("u/day={day}/f")),
            &numbers(0..10),
            10,
        )
        .unwrap()
    };
    add(1);
    lake.session
        .create_table("u", "s3://lake/u/")
        .await
        .unwrap();
    add(2);
    // The listing, and then the new footer.
    s3.inject(Fault::None, 1);
    s3.inject(Fault::Archived, 1);
    assert_eq!(
        lake.rows("SELECT sum(a) FROM u WHERE day < 2").await,
        ["45"]
    );
    lake.rows("SET hangar.max_staleness = '1h'").await;
    for sql in [
        "SELECT count(*) FROM u",
        "SELECT max(day) FROM u",
        "SELECT a FROM u WHERE day = 1 OR a = 99",
    ] {
        assert_fails(&lake.session, sql, PermissionDenied, "u/day=2/f").await;
    }
    lake.rows("SET hangar.max_staleness = '0s'").await;
    assert_eq!(lake.rows("SELECT count(*) FROM u").await, ["20"]);
}

#[tokio::test]
async fn declared_columns_choose_the_names_order_and_types() {
    let lake = Lake::new().await;
    for (folder, id) in [("Month=01", 1), ("Month=10", 2), ("Month=NULL", 3)] {
        let rows = batch([
            ("VendorID", ints(&[id])),
            ("extra", ints(&[0])),
            ("s", word("x")),
        ]);
        lake.write(&format!("u/{folder}/0.parquet"), &rows);
    }
    lake.rows(&create(&lake, "", "")).await;
    let early = "SELECT count(*) FROM u WHERE \"Month\" < '2'";
    assert_eq!(lake.rows(early).await, ["2"]);
    lake.rows(&create(&lake, "", "PARTITIONED BY (month INT)"))
        .await;
    assert_eq!(lake.rows(early).await, ["1"]);
    assert_eq!(lake.rows("DESCRIBE u").await.len(), 4);

    for (columns, partitions) in [
        (
            "(s VARCHAR, VendorID SMALLINT)",
            "PARTITIONED BY (month INT)",
        ),
        (
            "(month INT, s VARCHAR, VendorID SMALLINT)",
            "PARTITIONED BY (month)",
        ),
    ] {
        lake.rows(&create(&lake, columns, partitions)).await;
        let shown = lake.rows("SHOW CREATE TABLE u").await.remove(0);
        lake.rows("DROP TABLE u").await;
        lake.rows(&shown[shown.find("CREATE").unwrap()..]).await;
        assert_eq!(
            lake.rows("DESCRIBE u").await,
            ["s|Utf8View|YES", "vendorid|Int16|YES", "Month|Int32|YES"]
        );
        assert_eq!(
            lake.rows("SELECT * FROM u ORDER BY 2").await,
            ["x|1|1", "x|2|10", "x|3|NULL"]
        );
    }
    lake.rows("INSERT INTO u VALUES ('y', 4, 1)").await;
    let january = "SELECT sum(vendorid) FROM u WHERE \"Month\" = 1";
    assert_eq!(lake.rows(january).await, ["5"]);
}

#[tokio::test]
async fn what_does_not_fit_a_declaration_is_named() {
    let lake = Lake::new().await;
    lake.write(
        "u/k=1/0.parquet",
        &batch([("a", ints(&[1 << 40])), ("b", ints(&[1]))]),
    );
    for (columns, partitions, naming) in [
        ("(c INT)", "", "\"c\""),
        ("(b DATE)", "", "Int64"),
        ("(a INT, a INT)", "", "twice"),
        ("", "PARTITIONED BY (j INT)", "names j"),
        ("", "PARTITIONED BY (k DATE)", "k=1"),
    ] {
        assert_fails(
            &lake.session,
            &create(&lake, columns, partitions),
            InvalidArgument,
            naming,
        )
        .await;
    }
    lake.rows(&create(&lake, "(a INT, b INT)", "PARTITIONED BY (k INT)"))
        .await;
    assert_fails(
        &lake.session,
        "SELECT max(a) FROM u",
        InvalidArgument,
        "column 'a'",
    )
    .await;
    lake.write("u/k=x/0.parquet", &batch([("b", ints(&[2]))]));
    assert_fails(
        &lake.session,
        "SELECT b FROM u WHERE k = 1",
        InvalidArgument,
        "k=x",
    )
    .await;
    assert_eq!(lake.rows("SELECT sum(b) FROM u").await, ["3"]);
}
