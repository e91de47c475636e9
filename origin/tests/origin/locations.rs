use std::os::unix::fs::symlink;

use hangar_origin::Location;
use object_store::ObjectStoreExt;

use crate::support::*;

fn parse(text: &str) -> Location {
    Location::parse(text).unwrap()
}

#[test]
fn locations_print_in_one_form_that_parses_back() {
    let here = std::env::current_dir().unwrap().join("t/*.parquet");
    for (text, printed) in [
        ("./t/*.parquet", here.to_str().unwrap()),
        ("/no/such//x/../100% [a]/", "/no/such/100% [a]"),
        ("file:///a%20b/c", "/a b/c"),
        ("file:///a%FF", "file:///a%FF"),
        ("S3://bucket/k=a%2Fb/", "s3://bucket/k=a%2Fb/"),
        ("s3://bucket/year=202?/key=1", "s3://bucket/year=202?/key=1"),
        ("gs://bucket", "gs://bucket"),
        (
            "abfss://box@account.dfs.core.windows.net/t",
            "abfss://box@account.dfs.core.windows.net/t",
        ),
        (
            "https://Example.test:443/a b%25.parquet",
            "https://example.test/a%20b%25.parquet",
        ),
        ("http://[::1]:8080/f", "http://[::1]:8080/f"),
    ] {
        assert_eq!(parse(text).to_string(), printed);
        assert_eq!(parse(printed), parse(text));
    }
}

#[test]
fn bad_locations_say_why() {
    for (text, why) in [
        ("", "empty"),
        ("hdfs://host/t", "s3, gs"),
        ("s3:///t", "bucket"),
        ("s3://b/a/../c", "'..'"),
        ("file://t", "file:///"),
    ] {
        assert_names(Location::parse(text).unwrap_err(), &[why]);
    }
}

#[test]
fn credentials_are_refused_and_not_repeated() {
    for text in [
        "s3://key:hunter2@bucket/t",
        "s3://key:hunter2/x@bucket/t",
        "https://hunter2@example.test/f",
        "https://example.test/f?x=hunter2",
        "az://box/t?sv=1&sig=hunter2",
        "ftp://me:hunter2@example.test/f",
    ] {
        let message = Location::parse(text).unwrap_err().to_string();
        assert!(
            message.contains("credentials") && !message.contains("hunter2"),
            "{message}"
        );
    }
}

#[test]
fn containment_sees_through_dots_links_and_globs() {
    let lake = Lake::new();
    for name in ["open/t/f", "open/leaky/f", "open-not/f", "secret/f"] {
        lake.add_ints(name, &[1]);
    }
    symlink(lake.path("secret"), lake.path("open/leaky/out")).unwrap();
    symlink(lake.path("open/t"), lake.path("open/in")).unwrap();
    let allowed = lake.location("open");
    for name in [
        "open/t",
        "open/t/*",
        "open/in",
        "open/not/yet",
        "secret/../open/t",
        "open/leaky/f",
    ] {
        assert!(lake.location(name).is_within(&allowed), "{name}");
    }
    for name in [
        "open-not",
        "open*/f",
        "open/../secret",
        "open/leaky",
        "open/leaky/out/f",
        "open/*/out",
        "open/leaky/out/../open-not",
    ] {
        assert!(!lake.location(name).is_within(&allowed), "{name}");
    }
    let allowed = parse("s3://b/open/");
    assert!(
        parse("s3://b/open").is_within(&allowed) && parse("s3://b/open/*/f").is_within(&allowed)
    );
    for text in [
        "s3://b/open*",
        "s3://b/opened/f",
        "s3://c/open/f",
        "gs://b/open/f",
        "/b/open/f",
    ] {
        assert!(!parse(text).is_within(&allowed), "{text}");
    }
}

#[test]
fn a_location_covers_only_files_that_it_could_list() {
    assert!(
        parse("/t").covers("/t/k=1/f")
            && parse("/t/_f").covers("/t/_f")
            && parse("s3://b/t/*.pq").covers("s3://b/t/f.pq")
    );
    for url in ["/t/../etc/f", "/tt/f", "/t/_temporary/f", "s3://t/f", "t/f"] {
        assert!(!parse("/t").covers(url), "{url}");
    }
    assert!(
        !parse("s3://b/t/*.pq").covers("s3://b/t/f.csv") && !parse("s3://b/t").covers("s3://c/t/f")
    );
}

#[tokio::test]
async fn a_file_put_in_the_store_of_a_folder_joins_its_table() {
    let lake = Lake::new();
    lake.add_ints("50%25 [x]/a", &[1]);
    let (store, prefix) = lake.origins.store_for(&lake.location("50%25 [x]")).unwrap();
    store
        .put(&prefix.join("b.parquet"), file_bytes(2).into())
        .await
        .unwrap();
    assert_eq!(lake.rows("50%25 [x]").await.unwrap(), ["1", "2"]);
    for name in ["50%25 [x]/a", "*/a"] {
        assert_names(
            lake.origins.store_for(&lake.location(name)).unwrap_err(),
            &["only to a folder"],
        );
    }
}
