use hangar_datafusion::ErrorKind::*;
use hangar_testkit::eventually;

use super::fixture::*;

#[tokio::test]
async fn inserted_rows_show_at_once_even_to_a_client_that_accepts_old_listings() {
    let lake = Lake::new().await;
    lake.rows("SET hangar.max_staleness = '1h'").await;
    assert_eq!(lake.rows("SELECT count(*) FROM t").await, ["10"]);
    let rows = lake
        .session
        .sql("INSERT INTO t (s, a) VALUES ('x', 100), (NULL, 101)")
        .await
        .unwrap();
    assert_eq!(rows.affected_rows(), Some(2));
    assert_eq!(lake.rows("SELECT count(*) FROM t").await, ["12"]);
    let new = lake.rows("SELECT * FROM t WHERE a >= 100 ORDER BY a").await;
    assert_eq!(new, ["100|NULL|x", "101|NULL|NULL"]);

    assert_eq!(lake.rows("INSERT INTO t SELECT * FROM t").await, ["12"]);
    assert_eq!(
        lake.rows("INSERT INTO t SELECT * FROM t WHERE a < 0").await,
        ["0"]
    );
    assert_eq!(lake.rows("SELECT count(*) FROM t").await, ["24"]);
    assert_eq!(lake.files("t").len(), 3);
}

#[tokio::test]
async fn partition_values_come_back_as_they_went_in_and_stay_in_the_table() {
    let lake = Lake::new().await;
    lake.write("p/day=2026-01-01/key=first/0.parquet", &numbers(0..1));
    lake.create("p").await;
    let keys = [
        "../../out",
        "",
        "a/b=c",
        "50%25",
        "__HIVE_DEFAULT_PARTITION__",
        ".hidden",
        "é *",
    ];
    let values = keys
        .map(|key| format!("(1, '2026-02-03', '{key}')"))
        .join(", ");
    lake.rows(&format!(
        "INSERT INTO p (a, day, key) VALUES {values}, (1, NULL, NULL)"
    ))
    .await;

    let mut expected = keys.map(|key| format!("2026-02-03|{key}")).to_vec();
    expected.sort();
    expected.push("NULL|NULL".to_owned());
    assert_eq!(
        lake.rows("SELECT day, key FROM p WHERE a = 1 ORDER BY key")
            .await,
        expected
    );
    assert_eq!(
        lake.rows("SELECT DISTINCT arrow_typeof(day) FROM p").await,
        ["Date32"]
    );
    assert_eq!(
        lake.files("").len(),
        lake.files("p").len() + lake.files("t").len()
    );
}

#[tokio::test]
async fn an_insert_into_more_partitions_than_can_be_open_loses_no_row() {
    let lake = Lake::new().await;
    lake.write("p/key=0/0.parquet", &numbers(0..1));
    lake.create("p").await;
    lake.rows("INSERT INTO p (a, key) SELECT value, value % 300 FROM range(1, 900)")
        .await;
    let check = "SELECT count(*), count(DISTINCT key), bool_and(a % 300 = key) FROM p";
    assert_eq!(lake.rows(check).await, ["900|300|true"]);
}

#[tokio::test]
async fn an_insert_that_fails_late_leaves_no_file() {
    let lake = Lake::new().await;
    lake.write("p/key=0/0.parquet", &numbers(0..1));
    lake.create("p").await;
    lake.rows("SET datafusion.execution.target_partitions = 1")
        .await;
    // So many partitions that some files are whole by the time of the error.
    let sql = "INSERT INTO p (a, key) SELECT 1 / (9000 - value), value / 30 FROM range(10000)";
    assert_fails(&lake.session, sql, InvalidArgument, "zero").await;
    assert_eq!(lake.files("p"), ["key=0/0.parquet"]);
}

#[tokio::test]
async fn an_insert_that_cannot_place_one_file_takes_back_the_others() {
    let lake = Lake::new().await;
    lake.write("p/key=0/0.parquet", &numbers(0..1));
    lake.create("p").await;
    std::fs::write(lake.path("p/key=2"), "").unwrap();
    let sql = "INSERT INTO p (a, key) VALUES (1, 1), (2, 2), (3, 3)";
    assert_fails(&lake.session, sql, Unavailable, "key=2").await;
    assert_eq!(lake.files("p"), ["key=0/0.parquet", "key=2"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cancelled_insert_shows_no_row_and_leaves_no_file() {
    let lake = Lake::new().await;
    lake.write("p/key=0/0.parquet", &numbers(0..1));
    lake.create("p").await;
    let session = lake.session.clone();
    let endless = "INSERT INTO p (a, key) SELECT value, value / 30 % 300 FROM range(1000000000000)";
    let insert = tokio::spawn(async move { session.sql(endless).await });
    eventually("a file is staged", async || lake.files("p").len() > 1).await;
    assert_eq!(lake.rows("SELECT count(*) FROM p").await, ["1"]);
    insert.abort();
    assert!(insert.await.unwrap_err().is_cancelled());
    eventually("the staged files are gone", async || {
        lake.files("p").len() == 1
    })
    .await;
}

#[tokio::test]
async fn only_appending_to_a_folder_is_possible() {
    let lake = Lake::new().await;
    lake.session
        .create_table("one", &lake.location("t/0.parquet"))
        .await
        .unwrap();
    lake.session
        .create_table("some", &lake.location("t/*.parquet"))
        .await
        .unwrap();
    for (sql, kind, naming) in [
        (
            "INSERT INTO one (a) VALUES (1)",
            InvalidArgument,
            "not a folder",
        ),
        (
            "INSERT INTO \"some\" (a) VALUES (1)",
            InvalidArgument,
            "not a folder",
        ),
        ("INSERT INTO t (a) VALUES ('many')", InvalidArgument, "many"),
        ("INSERT OVERWRITE t SELECT * FROM t", Unsupported, "appends"),
        ("DELETE FROM t", Unsupported, "does not run"),
        ("UPDATE t SET a = 1", Unsupported, "does not run"),
    ] {
        assert_fails(&lake.session, sql, kind, naming).await;
    }
    assert_eq!(lake.files("t"), ["0.parquet"]);
}
