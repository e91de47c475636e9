//! Letter case, repeated names, and expressions that DataFusion names alike.

use hangar_datafusion::ErrorKind::*;
use hangar_datafusion::ScanRequest;

use super::fixture::*;

async fn capitals() -> Lake {
    let lake = Lake::new().await;
    let trips = r#"SELECT v "VendorID", f "Fare", named_struct('userId', u, 'Tags', [named_struct('Key', u)]) "Rider"
                   FROM (VALUES (1, 10, 7), (1, 20, 8), (2, 5, 9)) x(v, f, u)"#;
    lake.create_as("Trips", trips).await;
    let vendors = r#"SELECT * FROM (VALUES (1, 'one'), (3, 'three')) x(vendorid, "Name")"#;
    lake.create_as("vendors", vendors).await;
    let twins = r#"SELECT 1 id, 2 "ID", 3 "Ab", 4 "AB", named_struct('Xy', 5, 'XY', 6) s"#;
    lake.create_as("twins", twins).await;
    lake
}

async fn column_names(lake: &Lake, sql: &str) -> Vec<String> {
    let prepared = lake.session.prepare(sql).await.unwrap();
    let fields = prepared.schema().fields().iter();
    fields.map(|field| field.name().clone()).collect()
}

#[tokio::test]
async fn an_unquoted_name_matches_in_any_case_in_every_clause() {
    let lake = capitals().await;
    lake.assert_answers(&[
        ("SELECT VendorID FROM trips WHERE vendorid > 1 ORDER BY TRIPS.VENDORID", "2"),
        ("SELECT public.trips.fare FROM public.trips ORDER BY 1 LIMIT 1", "5"),
        ("SELECT vendorid, sum(Fare) AS fare FROM trips GROUP BY VendorID HAVING sum(Fare) > 5 ORDER BY sum(fare)", "1|30"),
        ("SELECT -Fare AS fare FROM trips ORDER BY fare", "-20, -10, -5"),
        (r#"SELECT count(*) AS "Total" FROM trips GROUP BY vendorid ORDER BY total"#, "1, 2"),
        ("SELECT count(*) FILTER (WHERE fare > 5) FROM trips GROUP BY ROLLUP (vendorid) ORDER BY 1", "0, 2, 2"),
        ("SELECT DISTINCT ON (vendorid) fare FROM trips ORDER BY vendorid, fare DESC", "20, 5"),
        ("SELECT sum(fare) OVER w FROM trips WINDOW w AS (PARTITION BY vendorid) ORDER BY 1", "5, 30, 30"),
        ("SELECT fare FROM trips QUALIFY row_number() OVER (ORDER BY fare) = 1", "5"),
        ("SELECT name, fare FROM trips t JOIN vendors v ON t.vendorid = v.VendorID ORDER BY fare", "one|10, one|20"),
        ("SELECT vendorid, name FROM trips JOIN vendors USING (VendorID) WHERE fare = 10", "1|one"),
        ("SELECT count(*) FROM trips a JOIN trips b USING (vendorid)", "5"),
        ("SELECT name FROM vendors v WHERE EXISTS (SELECT 1 FROM trips t WHERE t.vendorid = v.vendorid AND name <> '')", "one"),
        ("SELECT fare FROM trips WHERE fare = (SELECT max(fare) FROM trips) OR fare IN (SELECT min(FARE) FROM trips) ORDER BY 1", "5, 20"),
        ("SELECT max(x.fare) FROM (SELECT * FROM trips) x", "20"),
        (r#"WITH "Big" AS (SELECT fare FROM trips WHERE fare > 10) SELECT big.fare FROM big"#, "20"),
        (r#"WITH RECURSIVE r("N") AS (SELECT min(fare) FROM trips UNION ALL SELECT n + 1 FROM r WHERE n < 7) SELECT max(n) FROM r"#, "7"),
        ("SELECT fare FROM trips UNION SELECT vendorid FROM trips ORDER BY FARE LIMIT 2", "1, 2"),
        ("SELECT name, m FROM vendors v, LATERAL (SELECT max(fare) m FROM trips t WHERE t.vendorid = v.vendorid) x ORDER BY m LIMIT 1", "one|20"),
        ("SELECT trips.* EXCLUDE (rider, fare) FROM trips WHERE fare = 5", "2"),
        ("SELECT * EXCEPT (rider) REPLACE (fare * 2 AS fare) FROM trips WHERE fare = 5", "2|10"),
        ("SELECT * REPLACE (0 AS A) FROM t WHERE a = 1", "0|1|the number is 1"),
        ("SELECT * FROM trips |> WHERE fare = 5 |> SELECT vendorid", "2"),
    ])
    .await;
    let names = column_names(&lake, "SELECT vendorid, fare + 1 AS Total FROM trips").await;
    assert_eq!(names, ["VendorID", "total"]);
}

#[tokio::test]
async fn struct_fields_match_in_any_case_and_map_keys_do_not() {
    let lake = capitals().await;
    lake.assert_answers(&[
        (
            "SELECT sum(rider.userid), sum(t.Rider.USERID), sum(rider['userid']) FROM trips t",
            "24|24|24",
        ),
        (
            r#"SELECT count(*) FROM "Trips" WHERE "Rider".userid > 7"#,
            "2",
        ),
        (
            "SELECT max(rider.tags[1].key), min(rider['tags'][1]['KEY']) FROM trips",
            "9|7",
        ),
        (
            "SELECT max(tag.key) FROM (SELECT rider.tags[1] AS tag FROM trips)",
            "9",
        ),
        (
            "SELECT max(tag.key) FROM (SELECT unnest(rider.tags) AS tag FROM trips)",
            "9",
        ),
        (
            "SELECT m['K'], m['k'] FROM (SELECT MAP {'K': fare} m FROM trips WHERE fare = 5)",
            "5|NULL",
        ),
    ])
    .await;
}

#[tokio::test]
async fn the_same_spelling_wins_and_two_other_spellings_are_an_error() {
    let lake = capitals().await;
    lake.assert_answers(&[
        (
            r#"SELECT id, ID, "ID", "Ab", s."XY" FROM twins"#,
            "1|1|2|3|6",
        ),
        // An outer column that is spelled the same comes before an inner one that is only alike.
        (
            "SELECT name FROM vendors WHERE EXISTS (SELECT 1 FROM trips WHERE vendorid = 3)",
            "three",
        ),
    ])
    .await;
    lake.create_as("TRIPS", "SELECT 1 a").await;
    for (sql, naming) in [
        ("SELECT ab FROM twins", r#""Ab" or "AB""#),
        ("SELECT s.xy FROM twins", r#""Xy" or "XY""#),
        ("SELECT 1 FROM trips", r#""TRIPS" or "Trips""#),
        ("DROP TABLE trips", r#""TRIPS" or "Trips""#),
        (r#"SELECT "name" FROM vendors"#, "name"),
        (r#"SELECT rider."userid" FROM "Trips""#, "userid"),
    ] {
        assert_fails(&lake.session, sql, InvalidArgument, naming).await;
    }
    assert_fails(
        &lake.session,
        r#"SELECT 1 FROM "Vendors""#,
        NotFound,
        "Vendors",
    )
    .await;
}

#[tokio::test]
async fn statements_views_and_filters_match_in_any_case() {
    let lake = capitals().await;
    let copy = format!(
        "COPY trips TO '{}/' STORED AS PARQUET PARTITIONED BY (vendorid)",
        lake.location("out")
    );
    lake.assert_answers(&[
        (
            r#"CREATE VIEW "Cheap" AS SELECT vendorid, fare FROM trips WHERE fare < 10"#,
            "",
        ),
        ("SELECT cheap.FARE FROM cheap", "5"),
        (
            "PREPARE p (INT) AS SELECT vendorid FROM trips WHERE fare = $1",
            "",
        ),
        ("EXECUTE p (5)", "2"),
        (&copy, "3"),
        (
            "INSERT INTO vendors (NAME, VendorID) SELECT 'two', vendorid FROM cheap",
            "1",
        ),
        ("SELECT name FROM vendors WHERE vendorid = 2", "two"),
        ("CACHE LAZY TABLE trips", ""),
        (
            "CACHE LAZY SELECT fare FROM trips WHERE Trips.vendorid = 1",
            "",
        ),
        (
            "SELECT table_name, count(*) FROM hangar.layouts GROUP BY 1",
            "Trips|2",
        ),
    ])
    .await;
    assert_eq!(lake.rows("DESCRIBE trips").await.len(), 3);
    assert!(lake.rows("SHOW CREATE TABLE trips").await[0].starts_with("Trips|"));
    assert!(lake.files("out")[0].starts_with("VendorID=1/"));
    let request = ScanRequest::new("Trips")
        .with_columns(["Fare"])
        .with_filter("rider.userid = 9 AND vendorid = 2");
    assert_eq!(
        read(lake.session.scan(&request).await.unwrap()).await,
        ["5"]
    );
    for sql in [
        "REFRESH TABLE trips",
        "UNCACHE TABLE trips",
        "DROP VIEW cheap",
        "DROP TABLE trips",
    ] {
        lake.rows(sql).await;
    }
    assert_fails(&lake.session, r#"SELECT 1 FROM "Trips""#, NotFound, "Trips").await;
}

#[tokio::test]
async fn a_repeated_output_name_gets_a_number() {
    let lake = Lake::new().await;
    lake.create_as("one", "SELECT 1 id").await;
    lake.assert_answers(&[
        ("SELECT *, id, NULL, NULL FROM one", "1|1|NULL|NULL"),
        ("SELECT id, *, one.* FROM one", "1|1|1"),
        (
            "SELECT 1 x, 2 x, id + 1, one.id + 1, count(*), count(*) FROM one GROUP BY id",
            "1|2|2|2|1|1",
        ),
        ("SELECT DISTINCT b, b FROM t ORDER BY b", "0|0, 1|1, 2|2"),
        ("SELECT a, -a AS a FROM t ORDER BY a LIMIT 1", "9|-9"),
        ("SELECT * FROM (SELECT id, id FROM one) x", "1|1"),
        (
            "SELECT id, id FROM one UNION ALL SELECT 2, 2 ORDER BY 1",
            "1|1, 2|2",
        ),
        (
            "SELECT a, b FROM t WHERE a = 5 UNION ALL SELECT b, 0 FROM t WHERE a = 1 ORDER BY 1",
            "1|0, 5|2",
        ),
        (
            "SELECT x.id, y.id FROM one x, one y EXCEPT SELECT 1, 2",
            "1|1",
        ),
        (
            "SELECT (SELECT max(a) FROM t), (SELECT max(a) FROM t WHERE b = 1)",
            "9|7",
        ),
        ("INSERT INTO t SELECT id, id, NULL FROM one", "1"),
        ("CREATE VIEW v AS SELECT id, id FROM one", ""),
        (
            "SELECT * FROM (SELECT count(*) FROM one), (SELECT count(*) FROM one)",
            "1|1",
        ),
        (
            "SELECT * FROM (SELECT id + 0 AS id FROM one) JOIN one USING (id)",
            "1",
        ),
        (r#"SELECT "id:1" FROM v"#, "1"),
    ])
    .await;
    let names = column_names(&lake, "SELECT *, id, NULL, NULL FROM one").await;
    assert_eq!(names, ["id", "id:1", "NULL", "NULL:1"]);
    let names = column_names(&lake, "SELECT x.id, y.id FROM one x, one y").await;
    assert_eq!(names, ["id", "id"]);
}

#[tokio::test]
async fn expressions_that_differ_by_a_cast_or_brackets_are_told_apart() {
    let lake = Lake::new().await;
    lake.create_as(
        "u",
        "SELECT * FROM (VALUES (2, 1.25), (10, 1.75), (10, 2.5)) v(id, x)",
    )
    .await;
    lake.assert_answers(&[
        ("SELECT id, CAST(id AS DOUBLE), TRY_CAST(id AS TEXT) FROM u WHERE id = 2", "2|2.0|2"),
        ("SELECT sum(x), sum(CAST(x AS INT)) FROM u", "5.5|4"),
        ("SELECT count(DISTINCT x) a, count(DISTINCT x::INT) b FROM u", "3|2"),
        ("SELECT sum((id + 1) * 2), sum(id + 1 * 2) FROM u", "50|28"),
        ("SELECT max(id) OVER () a, max(id::TEXT) OVER () b FROM u LIMIT 1", "10|2"),
        ("SELECT unnest([1.5]) a, unnest([1.5]::INT[]) b", "1.5|1"),
        ("SELECT n FROM (SELECT x, count(*) OVER (PARTITION BY x::INT) n FROM (SELECT x * 2 / 2 AS x FROM u)) WHERE x = 1.25", "2"),
        ("SELECT max(id) FROM u HAVING max(id::TEXT) = '2'", "10"),
        ("SELECT x FROM u GROUP BY x, CAST(x AS INT) ORDER BY x", "1.25, 1.75, 2.5"),
        ("SELECT x::INT, count(*) FROM u GROUP BY GROUPING SETS ((x), (x::INT)) ORDER BY 1, 2 LIMIT 2", "1|2, 2|1"),
    ])
    .await;
}

#[tokio::test]
async fn order_by_finds_the_input_that_an_output_is_named_like() {
    let lake = Lake::new().await;
    lake.create_as(
        "u",
        "SELECT * FROM (VALUES (2, 9.5), (10, 9.25), (3, 10.0)) v(id, x)",
    )
    .await;
    let bare = "(SELECT id + 0 AS id, x + 0 AS x FROM u)";
    lake.assert_answers(&[
        ("SELECT CAST(id AS VARCHAR) FROM u ORDER BY id", "2, 3, 10"),
        ("SELECT CAST(id AS VARCHAR) FROM u ORDER BY 1", "10, 2, 3"),
        (
            "SELECT CAST(id AS VARCHAR) AS id FROM u ORDER BY u.id LIMIT 2",
            "2, 3",
        ),
        ("SELECT id AS x FROM u ORDER BY u.x, x", "10, 2, 3"),
        ("SELECT id AS x FROM u ORDER BY u.x * 100 + x", "10, 2, 3"),
        (
            "SELECT CAST(sum(id) AS VARCHAR) FROM u GROUP BY x ORDER BY sum(id)",
            "2, 3, 10",
        ),
        (
            &format!("SELECT CAST(id AS VARCHAR) FROM {bare} ORDER BY id"),
            "2, 3, 10",
        ),
        (
            &format!("SELECT id, x FROM {bare} ORDER BY x::INT::TEXT, id"),
            "3|10.0, 2|9.5, 10|9.25",
        ),
        (
            &format!("SELECT id AS x, x AS id FROM {bare} ORDER BY id LIMIT 1"),
            "10|9.25",
        ),
        (
            "SELECT id, x FROM u WHERE false UNION ALL (SELECT -id, x FROM u ORDER BY id LIMIT 1)",
            "-2|9.5",
        ),
        (
            "SELECT -id AS id FROM (SELECT DISTINCT id FROM u) ORDER BY id LIMIT 1",
            "-10",
        ),
    ])
    .await;
    lake.assert_answers(&[
        (
            "SELECT sum(a) AS a FROM t GROUP BY b ORDER BY sum(a)",
            "12, 15, 18",
        ),
        (
            "SELECT sum(a) AS a FROM t GROUP BY b ORDER BY min(a) + a * 0 DESC",
            "15, 12, 18",
        ),
        (
            "SELECT DISTINCT id::TEXT FROM u ORDER BY id::TEXT",
            "10, 2, 3",
        ),
    ])
    .await;
    let by_all = "SELECT x, CAST(sum(id) AS VARCHAR) FROM u GROUP BY ALL ORDER BY sum(id)";
    assert_eq!(lake.rows(by_all).await, ["9.5|2", "10.0|3", "9.25|10"]);
    let names = column_names(&lake, "SELECT CAST(id AS VARCHAR) FROM u ORDER BY id").await;
    assert_eq!(names, ["u.id"]);
}

#[tokio::test]
async fn the_key_of_using_comes_from_the_side_that_has_the_row() {
    let lake = Lake::new().await;
    lake.create_as("z", "SELECT * FROM (VALUES (1, 'z1'), (2, 'z2')) v(k, p)")
        .await;
    lake.create_as("a", "SELECT * FROM (VALUES (2, 'a2'), (3, 'a3')) v(k, q)")
        .await;
    lake.assert_answers(&[
        (
            "SELECT * FROM z LEFT JOIN a USING (k) ORDER BY k",
            "z1|1|NULL, z2|2|a2",
        ),
        (
            "SELECT * FROM a RIGHT JOIN z USING (k) ORDER BY k",
            "1|NULL|z1, 2|a2|z2",
        ),
        (
            "SELECT k, z.k, a.k FROM z FULL JOIN a USING (k) ORDER BY 1",
            "1|1|NULL, 2|2|2, 3|NULL|3",
        ),
        (
            "SELECT k, count(*) FROM z NATURAL FULL JOIN a WHERE k > 1 GROUP BY k ORDER BY k",
            "2|1, 3|1",
        ),
        (
            "SELECT k, b.q FROM z FULL JOIN a USING (k) JOIN a b USING (k) ORDER BY k",
            "2|a2, 3|a3",
        ),
        (
            "SELECT * FROM z JOIN a b USING (k) JOIN a USING (k)",
            "z2|a2|2|a2",
        ),
    ])
    .await;
    lake.assert_answers(&[
        (
            "SELECT z.k, a.k FROM z LEFT JOIN a USING (k) ORDER BY k",
            "1|NULL, 2|2",
        ),
        (
            "SELECT k, k FROM (SELECT k FROM z) JOIN (SELECT k FROM a) USING (k)",
            "2|2",
        ),
    ])
    .await;
    let unnamed = "SELECT k FROM z RIGHT JOIN (SELECT k, (SELECT 1) FROM a) x USING (k) ORDER BY k";
    assert_eq!(lake.rows(unnamed).await, ["2", "3"]);
    let chain = (0..12).map(|n| format!(" FULL JOIN a a{n} USING (k)"));
    let sql = format!("SELECT sum(k) FROM z{}", chain.collect::<String>());
    assert_eq!(lake.rows(&sql).await, ["6"]);
    let sql = "SELECT sum(k) FROM z FULL JOIN a USING (k)";
    assert_eq!(lake.rows(sql).await, ["6"]);
    assert_eq!(column_names(&lake, sql).await, ["sum(z.k)"]);
}
