use hangar_datafusion::Fill;
use hangar_origin::Origins;
use hangar_testkit::S3Server;
use hangar_testkit::lakes::{self, Lake};

use crate::support::TestNode;

async fn check(node: &TestNode, lake: &Lake, location: String) -> Vec<String> {
    let mut failures = Vec::new();
    let created = node.create("t", &location).await;
    for state in ["cold", "cached"] {
        if state == "cached" && lake.cases.iter().all(|case| case.error.is_none()) {
            failures.extend(
                node.try_sql("CACHE TABLE t")
                    .await
                    .err()
                    .map(|error| format!("{location}: {error}")),
            );
        }
        let before = node.origin_bytes();
        for case in &lake.cases {
            let outcome = match &created {
                Ok(()) => node.try_sql(&case.sql).await,
                Err(refusal) => Err(refusal.clone()),
            };
            failures.extend(
                case.check(outcome)
                    .err()
                    .map(|error| format!("{location}, {state}: {error:#}")),
            );
        }
        if state == "cached" && node.origin_bytes() > before {
            failures.push(format!("{location}: a cached query read the origin"));
        }
    }
    node.sql("DROP TABLE IF EXISTS t").await;
    failures
}

/// `HANGAR_TEST_LAKES` may name another folder of lakes, with a `cases.json` of the same form.
#[tokio::test(flavor = "multi_thread")]
async fn every_lake_gives_its_answers_cold_and_cached_from_disk_and_s3() {
    let written = tempfile::tempdir().unwrap();
    let lakes = match std::env::var_os("HANGAR_TEST_LAKES") {
        Some(folder) => lakes::read(folder.as_ref()).unwrap(),
        None => lakes::write(written.path()).unwrap(),
    };
    let server = S3Server::start_over(lakes[0].folder.parent().unwrap()).unwrap();
    let origins = Origins::new();
    origins
        .register(S3Server::URL, server.store().unwrap())
        .unwrap();
    let node = TestNode::start(Fill::Planned, |config| config.origins = Some(origins)).await;
    let mut failures = Vec::new();
    for lake in &lakes {
        failures.extend(check(&node, lake, lake.folder.display().to_string()).await);
        failures.extend(check(&node, lake, format!("{}/{}/", S3Server::URL, lake.name)).await);
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    node.stop().await;
}
