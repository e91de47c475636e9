//! CSV and JSON tables, paths in `FROM`, and `CREATE TABLE … AS SELECT`.

use hangar_datafusion::ErrorKind::{
    AlreadyExists, InvalidArgument, NotFound, PermissionDenied, Unsupported,
};
use hangar_datafusion::{Access, ScanRequest};
use hangar_origin::Location;

use super::fixture::{Lake, assert_fails};

fn save(lake: &Lake, name: &str, text: &str) -> String {
    std::fs::create_dir_all(lake.path(name).parent().unwrap()).unwrap();
    std::fs::write(lake.path(name), text).unwrap();
    lake.location(name)
}

#[tokio::test]
async fn a_text_table_shows_what_was_detected_as_a_statement_that_makes_it_again() {
    let lake = Lake::new().await;
    save(
        &lake,
        "u/m=1/a.csv",
        "Sales\n\nid;day;fee\n1;03/04/2026;1,5\n2;05/06/2026;NA\n",
    );
    lake.create("u").await;
    let shown = lake.rows("SHOW CREATE TABLE u").await.remove(0);
    for part in [
        "STORED AS CSV",
        "'delimiter' = ';'",
        "'skip_rows' = '2'",
        "\"day\"",
        "date_format",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
    lake.rows(&shown[2..].replace("TABLE u", "TABLE v")).await;
    let rows = "1|03/04/2026|1.5|1, 2|05/06/2026|NULL|1";
    lake.assert_answers(&[
        ("SELECT * FROM u ORDER BY id", rows),
        ("SELECT * FROM v ORDER BY id", rows),
        (
            "SELECT count(*), count(fee), min(id), max(id) FROM u WHERE m = 1",
            "2|1|1|2",
        ),
        (
            "DESCRIBE u",
            "id|Int64|YES, day|Utf8View|YES, fee|Float64|YES, m|Int64|YES",
        ),
    ])
    .await;
    assert_fails(
        &lake.session,
        "INSERT INTO u SELECT * FROM v",
        Unsupported,
        "csv",
    )
    .await;
}

#[tokio::test]
async fn options_and_columns_are_declared_and_checked() {
    let lake = Lake::new().await;
    let file = save(&lake, "a.txt", "007;03/04/2026\noops\n8;05/06/2026\n");
    let create = |columns: &str, options: &str| {
        format!(
            "CREATE OR REPLACE EXTERNAL TABLE u {columns} STORED AS CSV LOCATION '{file}' OPTIONS ({options})"
        )
    };
    let options = "'format.delimiter' ';', 'date_format' = '%d/%m/%Y', 'heat' = 'off'";
    let skipping = format!("{options}, 'malformed_rows' = 'skip'");
    lake.rows(&create("(id BIGINT, day DATE)", &skipping)).await;
    lake.assert_answers(&[
        ("SELECT * FROM u ORDER BY id", "7|2026-04-03, 8|2026-06-05"),
        (
            "SELECT format, rows, skipped_rows FROM hangar.tables WHERE table_name = 'u'",
            "csv|2|1",
        ),
    ])
    .await;
    let lines = save(&lake, "b.log", "{\"a\":1}\n");
    for (sql, naming) in [
        (create("", options), "a.txt, line 2"),
        (
            create("", "'secret' = 'x'"),
            "unknown table option \"secret\"",
        ),
        (create("", "'stored_as' = 'json'"), "unknown table option"),
        (create("(id INT)", &skipping), "2 columns"),
        (create("(column_1 INT, typo INT)", &skipping), "typo"),
        (
            format!("CREATE EXTERNAL TABLE j (typo INT) STORED AS JSON LOCATION '{lines}'"),
            "typo",
        ),
        (
            format!("CREATE EXTERNAL TABLE j STORED AS PARQUET LOCATION '{file}'"),
            "as Parquet",
        ),
    ] {
        assert_fails(&lake.session, &sql, InvalidArgument, naming).await;
    }
}

#[tokio::test]
async fn a_parquet_table_never_becomes_a_table_of_its_manifest() {
    let lake = Lake::new().await;
    save(&lake, "t/manifest.json", "{\"files\":1}");
    lake.session
        .create_table("u", &lake.location("t"))
        .await
        .unwrap();
    assert_eq!(lake.rows("SELECT count(*) FROM u").await, ["10"]);
    std::fs::remove_file(lake.path("t/0.parquet")).unwrap();
    assert_eq!(lake.rows("SELECT count(*) FROM u").await, ["0"]);
}

#[tokio::test]
async fn a_path_is_a_table_for_one_query() {
    let lake = Lake::new().await;
    let (file, folder) = (
        save(&lake, "My Names.csv", "B,Name\n1,one\n2,two\n"),
        lake.location("t"),
    );
    let join = format!(
        "SELECT name, sum(t.a) FROM '{folder}/*.parquet' JOIN '{file}' n USING (b) GROUP BY 1 ORDER BY 1"
    );
    lake.rows(&format!("CREATE VIEW v AS SELECT count(*) FROM '{file}'"))
        .await;
    lake.rows(&format!(
        "COPY '{file}' TO '{}'",
        lake.location("copy.parquet")
    ))
    .await;
    lake.assert_answers(&[
        (&join, "one|12, two|15"),
        (
            &format!("DESCRIBE '{file}'"),
            "B|Int64|YES, Name|Utf8View|YES",
        ),
        (
            &format!("SELECT count(*) FROM '{}'", lake.location("copy.parquet")),
            "2",
        ),
        ("SELECT * FROM v", "2"),
        // As before there were paths.
        ("SELECT count(*) FROM 't'", "10"),
    ])
    .await;
    save(&lake, "My Names.csv", "B,Name\n0,none\n");
    lake.assert_answers(&[(&join, "none|18"), ("SELECT * FROM v", "1")])
        .await;
    assert_fails(
        &lake.session,
        &format!("SELECT * FROM '{file}x'"),
        NotFound,
        "Names.csvx",
    )
    .await;
}

#[tokio::test]
async fn a_path_needs_the_right_to_define_a_table_there() {
    let lake = Lake::with(|options, folder| {
        let allowed =
            ["t", "open"].map(|name| Location::parse(folder.join(name).to_str().unwrap()));
        options.allowed_locations = Some(allowed.map(Result::unwrap).into());
    })
    .await;
    let (open, closed) = (
        save(&lake, "open/a.csv", "a\n1\n"),
        save(&lake, "closed.csv", "a\n2\n"),
    );
    let (admin, reader) = (
        &lake.session,
        &lake.session.fork().with_access(Access::ReadOnly),
    );
    let query = format!("SELECT * FROM '{open}'");
    assert_eq!(lake.rows(&query).await, ["1"]);
    let prepared = admin.prepare(&query).await.unwrap();
    assert_eq!(
        reader.execute(&prepared, &[]).await.err().unwrap().kind(),
        PermissionDenied
    );
    for sql in [
        query.clone(),
        format!("DESCRIBE '{open}'"),
        format!("EXPLAIN {query}"),
    ] {
        assert_fails(reader, &sql, PermissionDenied, "read-only").await;
    }
    assert_fails(reader, &query.replace('\'', "\""), NotFound, "a.csv").await;
    assert_eq!(
        reader
            .scan(&ScanRequest::new(&open))
            .await
            .err()
            .unwrap()
            .kind(),
        NotFound
    );
    for sql in [
        format!("SELECT 1 WHERE 2 IN (SELECT a FROM '{closed}')"),
        format!("SELECT * FROM '{}'", lake.location("open/../closed.csv")),
        format!(
            "CREATE TABLE u LOCATION '{}' AS SELECT 1",
            lake.location("out")
        ),
    ] {
        assert_fails(admin, &sql, PermissionDenied, "--allow-location").await;
    }
    assert_fails(
        admin,
        &format!("CREATE VIEW v AS {query}"),
        PermissionDenied,
        "a view",
    )
    .await;
}

#[tokio::test]
async fn create_table_as_writes_parquet_and_defines_the_table() {
    let lake = Lake::new().await;
    let create = |name: &str, query: &str| {
        format!(
            "CREATE TABLE {name} LOCATION '{}/' AS {query}",
            lake.location(name)
        )
    };
    let again = create("u", "SELECT 1").replace("TABLE", "TABLE IF NOT EXISTS");
    lake.assert_answers(&[
        (
            &create("u", "SELECT a, s, 1 AS one FROM t WHERE b = 1"),
            "3",
        ),
        ("INSERT INTO u VALUES (100, 'x', NULL)", "1"),
        (&again, "0"),
        (
            "SELECT sum(a), count(one), min(s) FROM u",
            "112|3|the number is 1",
        ),
        (&create("none", "SELECT a FROM t WHERE a < 0"), "0"),
        ("DESCRIBE none", "a|Int64|YES"),
    ])
    .await;
    let over_files = create("u", "SELECT 1").replace("TABLE u", "TABLE w");
    for (sql, kind, naming) in [
        (create("u", "SELECT 1"), AlreadyExists, "already exists"),
        (over_files, AlreadyExists, "not empty"),
        (
            create("w", "SELECT 1 / (a - 5) FROM t"),
            InvalidArgument,
            "zero",
        ),
        (
            create("w", "SELECT 1").replace("TABLE w", "TABLE w (a INT)"),
            Unsupported,
            "no other clause",
        ),
        ("CREATE TABLE w AS SELECT 1".into(), Unsupported, "LOCATION"),
    ] {
        assert_fails(&lake.session, &sql, kind, naming).await;
    }
    assert_eq!(lake.rows(&create("w", "SELECT 7")).await, ["1"]);
    assert_eq!(lake.files("w").len(), 1);
}
