//! Stores made from the environment. A test cannot safely change its own, so it runs again in a
//! child whose variables give each cloud a loopback endpoint and static keys.

use std::time::Duration;

use hangar_origin::{Location, Origins};
use hangar_testkit::S3Server;
use tokio::process::Command;

use crate::support::*;
use crate::web::{self, LAST_MODIFIED, Reply, Request};

const IN_CHILD: &str = "HANGAR_TEST_CLOUDS_ON_LOOPBACK";

/// Each object's key and value. A folder's marker has none.
const OBJECTS: [(&str, Option<u8>); 6] = [
    ("f.parquet", Some(7)),
    ("t/_SUCCESS", Some(0)),
    ("t/day=1", None),
    ("t/day=1/f.parquet", Some(1)),
    ("t/day=2/f.parquet", Some(2)),
    ("t2/f.parquet", Some(3)),
];

/// Serves the bucket `box` as both GCS and Azure do, with one object on each page of a listing.
fn answer(request: &Request, objects: &[(&str, Vec<u8>)]) -> Reply {
    let Some(prefix) = request.parameter("prefix") else {
        let path = percent_encoding::percent_decode_str(request.url.path()).decode_utf8_lossy();
        let found = objects
            .iter()
            .position(|(key, _)| path == format!("/box/{key}"));
        return match found {
            Some(at) => Reply::object(request, &objects[at].1, &format!("v{at}")),
            None => Reply::new(404, ""),
        };
    };
    let token = request
        .parameter("marker")
        .or(request.parameter("continuation-token"));
    let rest = token.map_or(0, |token| token.parse().unwrap())..objects.len();
    let mut listed = rest.filter(|at| objects[*at].0.starts_with(&prefix));
    let (at, next) = (listed.next().unwrap(), listed.next());
    let (key, size) = (objects[at].0, objects[at].1.len());
    let next_in = |tag: &str| next.map_or(String::new(), |next| format!("<{tag}>{next}</{tag}>"));
    let page = match request.parameter("restype") {
        Some(_) => format!(
            "<EnumerationResults><Blobs><Blob><Name>{key}</Name><Properties>\
             <Last-Modified>{LAST_MODIFIED}</Last-Modified><Etag>v{at}</Etag>\
             <Content-Length>{size}</Content-Length><Content-Type>a/b</Content-Type>\
             </Properties></Blob></Blobs>{}</EnumerationResults>",
            next_in("NextMarker")
        ),
        None => format!(
            "<ListBucketResult><Contents><Key>{key}</Key><Size>{size}</Size><ETag>\"v{at}\"</ETag>\
             <LastModified>2026-01-01T00:00:00.000Z</LastModified></Contents>{}</ListBucketResult>",
            next_in("NextContinuationToken")
        ),
    };
    Reply::new(200, page)
}

async fn read_from_each_cloud() {
    for root in [
        "s3://lake",
        "s3a://lake",
        "gs://box",
        "az://box",
        "abfss://box@account.dfs.core.windows.net",
    ] {
        for (path, expected) in [
            ("f.parquet", &["7"][..]),
            ("t/", &["1|1", "2|2"]),
            ("t", &["1|1", "2|2"]),
            ("t/*=2/*.parquet", &["2|2"]),
        ] {
            let (origins, table) = (
                Origins::new(),
                Location::parse(&format!("{root}/{path}")).unwrap(),
            );
            let snapshot = origins.snapshot(&table, Duration::ZERO).await.unwrap();
            assert!(snapshot.is_versioned(), "{table}");
            assert_eq!(
                rows_of(&origins, &snapshot).await.unwrap(),
                expected,
                "{table}"
            );
        }
    }
}

#[tokio::test]
async fn each_cloud_is_listed_and_read_through_its_usual_variables() {
    if std::env::var_os(IN_CHILD).is_some() {
        return read_from_each_cloud().await;
    }
    let s3 = S3Server::start().unwrap();
    for (key, value) in OBJECTS {
        value.inspect(|&value| write_ints(s3.folder().join(key), &[value.into()]));
    }
    let objects = OBJECTS.map(|(key, value)| (key, value.map(file_bytes).unwrap_or_default()));
    let endpoint = web::serve(move |request| answer(request, &objects)).await;
    let google_key = format!(
        r#"{{"gcs_base_url":"{endpoint}","disable_oauth":true,"client_email":"","private_key":"","private_key_id":""}}"#
    );
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.arg("clouds::").env_clear().env(IN_CHILD, "1");
    child.envs(s3.env()).env_remove("AWS_ALLOW_HTTP");
    child.envs([
        ("GOOGLE_SERVICE_ACCOUNT_KEY", google_key.as_str()),
        ("AZURE_STORAGE_ENDPOINT", endpoint.as_str()),
        ("AZURE_ALLOW_HTTP", "true"),
        ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "dGVzdA=="),
    ]);
    let output = child.output().await.unwrap();
    assert_names(String::from_utf8_lossy(&output.stdout), &["ok. 1 passed"]);
}
