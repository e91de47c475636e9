//! The same files must be chosen on disk and in a bucket.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;

use hangar_origin::{Location, OriginError, Origins, Result};
use hangar_testkit::S3Server;

use crate::support::*;

async fn both_ways(lake: &Lake, name: &str) -> [Result<Vec<String>>; 2] {
    let server = S3Server::start_over(&lake.path("")).unwrap();
    let origins = Origins::new();
    origins
        .register(S3Server::URL, server.store().unwrap())
        .unwrap();
    let remote = Location::parse(&format!("{}/{name}", S3Server::URL)).unwrap();
    [lake.rows(name).await, rows_at(&origins, &remote).await]
}

async fn assert_rows(lake: &Lake, name: &str, expected: &[&str]) {
    for rows in both_ways(lake, name).await {
        assert_eq!(rows.unwrap(), expected, "{name}");
    }
}

fn lake_of(names: &[&str]) -> Lake {
    let lake = Lake::new();
    for (value, name) in (0..).zip(names) {
        lake.add_ints(name, &[value]);
    }
    lake
}

#[tokio::test]
async fn any_file_name_is_read_in_a_folder_and_alone() {
    let names = [
        "t/000000_0",
        "t/100%.PARQUET",
        "t/a b+c#d.parq",
        "t/a%20b",
        "t/f1.parquet",
        "t/f[1].parquet",
        "t/x [/y",
        "t/日本?.pq",
    ];
    let lake = lake_of(&names);
    assert_rows(&lake, "t", &["0", "1", "2", "3", "4", "5", "6", "7"]).await;
    for (value, name) in names.iter().enumerate() {
        assert_rows(&lake, name, &[&value.to_string()]).await;
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_name_that_is_not_utf8_is_read() {
    let lake = Lake::new();
    write_ints(
        lake.path("t").join(OsStr::from_bytes(b"caf\xe9 100%")),
        &[7],
    );
    assert_eq!(lake.rows("t").await.unwrap(), ["7"]);
    assert!(
        lake.location("t")
            .covers(&lake.snapshot("t").await.unwrap().files()[0].file_ref().url)
    );
}

#[tokio::test]
async fn what_jobs_leave_behind_is_passed_over() {
    let lake = lake_of(&[
        "_t/deep/er/f",
        "_t/_temporary/0/f",
        "_t/.hidden",
        "_t/f._COPYING_",
        "_t/f.parquet#1",
        "_t2/f",
    ]);
    lake.add_ints("_t/no-rows", &[]);
    lake.add_bytes("_t/no-bytes.parquet", b"");
    for name in ["_t/_SUCCESS", "_t/f.crc", "_t/deep_$folder$"] {
        lake.add_bytes(name, b"marker");
    }
    assert_rows(&lake, "_t", &["0"]).await;
}

#[tokio::test]
async fn globs_match_a_name_at_a_time() {
    let lake = lake_of(&[
        "t [1]/a.pq",
        "t [1]/b.csv",
        "t [1]/d1/c.pq",
        "t [1]/d2/e/f.pq",
        "t [1]/_x/g.pq",
        "t 1/h.pq",
    ]);
    for (glob, expected) in [
        ("*.pq", &["0"][..]),
        ("**/*.pq", &["0", "2", "3"]),
        ("*/*.pq", &["2"]),
        ("d?", &["2", "3"]),
        ("d[2-9]/**", &["3"]),
        ("_*/*", &["4"]),
    ] {
        assert_rows(&lake, &format!("t [1]/{glob}"), expected).await;
    }
}

#[tokio::test]
async fn a_folder_may_be_named_like_a_file() {
    assert_rows(
        &lake_of(&["t.parquet/part-0", "t.parquet/part-1"]),
        "t.parquet",
        &["0", "1"],
    )
    .await;
}

#[tokio::test]
async fn a_location_with_nothing_to_read_is_named() {
    let lake = lake_of(&["t/f"]);
    for name in ["missing", "missing.parquet", "t/*.orc", "missing/*"] {
        for outcome in both_ways(&lake, name).await {
            let error = outcome.unwrap_err();
            assert!(
                matches!(
                    error,
                    OriginError::NotFound { .. } | OriginError::NoFiles { .. }
                ),
                "{error}"
            );
            assert_names(error, &[name.trim_end_matches("/*")]);
        }
    }
}

#[tokio::test]
async fn tables_with_a_log_are_refused_by_name_from_any_of_their_folders() {
    for (log, format) in [
        ("_delta_log/0.json", "Delta"),
        ("metadata/1-a.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
    ] {
        let lake = lake_of(&["db/t/data/k=1/f"]);
        lake.add_bytes(&format!("db/t/{log}"), b"{}");
        for name in ["db", "db/t", "db/t/**/f", "db/t/data", "db/t/data/k=1"] {
            for outcome in both_ways(&lake, name).await {
                assert_names(outcome.unwrap_err(), &[format]);
            }
        }
        assert_rows(&lake, "db/t/data/k=1/f", &["0"]).await;
    }
    assert_rows(&lake_of(&["t/metadata/f"]), "t", &["0"]).await;
}

#[tokio::test]
async fn links_are_followed_but_not_in_circles() {
    let lake = lake_of(&["t/a", "elsewhere/b", "other/c"]);
    symlink(lake.path("elsewhere/b"), lake.path("t/b")).unwrap();
    symlink(lake.path("other"), lake.path("t/c")).unwrap();
    symlink(lake.path("t"), lake.path("t/again")).unwrap();
    assert_eq!(lake.rows("t").await.unwrap(), ["0", "1", "2"]);
    std::fs::remove_file(lake.path("elsewhere/b")).unwrap();
    assert_names(
        lake.rows("t").await.unwrap_err(),
        &["t/b", "does not exist"],
    );
}
