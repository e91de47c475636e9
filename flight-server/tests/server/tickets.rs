//! Tickets pin what they read, travel between nodes, and survive any damage.

use arrow::datatypes as arrow_schema;
use arrow_flight::Ticket;
use hangar_server::{Server, ServerConfig};
use hangar_testkit::write_parquet;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::json;
use tonic::Code;

use crate::served::*;

#[tokio::test]
async fn a_ticket_reads_the_files_that_it_was_issued_for_or_fails() {
    let served = Served::start().await;
    let mut client = served.client().await;
    sql(&mut client, "CACHE TABLE t").await.unwrap();
    let ticket = ticket_for(&mut client, path("t")).await;

    write_parquet(served.file("c.parquet"), &numbered(ROWS..ROWS + 5), 100).unwrap();
    let batches = get(&mut client, ticket.clone()).await.unwrap();
    assert_eq!(sorted_ids(&batches), Vec::from_iter(0..ROWS));

    write_parquet(served.file("a.parquet"), &numbered(-500..0), 100).unwrap();
    assert_refused(
        get(&mut client, ticket.clone()).await,
        Code::Aborted,
        "a.parquet has changed",
    );
    std::fs::remove_file(served.file("a.parquet")).unwrap();
    assert_refused(get(&mut client, ticket).await, Code::Aborted, "has gone");
}

#[tokio::test]
async fn a_ticket_whose_schema_has_changed_fails() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let scan = ticket_for(&mut client, path("t")).await;
    let query = ticket_for(&mut client, statement("SELECT * FROM t")).await;
    let wider = arrow::array::record_batch!(("id", Int64, [5]), ("extra", Int32, [1])).unwrap();
    write_parquet(served.file("c.parquet"), &wider, 100).unwrap();
    for ticket in [scan, query] {
        assert_refused(get(&mut client, ticket).await, Code::Aborted, "schema");
    }
}

#[tokio::test]
async fn another_node_answers_a_ticket_under_its_settings_despite_an_older_listing() {
    let served = Served::start().await;
    let mut config = ServerConfig::default();
    config.listen.port = 0;
    config.tables = vec![("t".into(), served.file("").display().to_string())];
    let other = Served {
        server: Server::start(config, small_node()).await.unwrap(),
        folder: tempfile::tempdir().unwrap(),
    };
    let (mut issuer, mut answerer) = (served.client().await, other.client().await);
    answerer.add_header("hangar-max-staleness", "1h").unwrap();
    read(&mut answerer, path("t")).await.unwrap();

    write_parquet(served.file("c.parquet"), &numbered(ROWS..ROWS + 5), 100).unwrap();
    let batches = get(&mut answerer, ticket_for(&mut issuer, path("t")).await)
        .await
        .unwrap();
    assert_eq!(sorted_ids(&batches), Vec::from_iter(0..ROWS + 5));

    sql(&mut issuer, "SET TIME ZONE '+09:00'").await.unwrap();
    let zoned = ticket_for(
        &mut issuer,
        statement("SELECT '2026-01-01T00:00:00Z'::TIMESTAMPTZ"),
    )
    .await;
    let batches = get(&mut answerer, zoned).await.unwrap();
    assert_eq!(lines(&batches), ["2026-01-01T09:00:00+09:00"]);
}

#[tokio::test]
async fn a_command_runs_once_however_often_its_ticket_is_read() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let ticket = ticket_for(&mut client, statement("INSERT INTO t VALUES (-1, 'new')")).await;
    for _ in 0..2 {
        assert_eq!(
            lines(&get(&mut client, ticket.clone()).await.unwrap()),
            ["1"]
        );
    }
    assert_eq!(
        sql(&mut client, "SELECT count(*) FROM t WHERE id < 0")
            .await
            .unwrap(),
        ["1"]
    );
}

#[tokio::test]
async fn a_forged_ticket_cannot_run_a_command() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let mut bytes = ticket_for(&mut client, statement("SELECT 12345"))
        .await
        .ticket
        .to_vec();
    let at = bytes
        .windows(6)
        .position(|window| window == b"SELECT")
        .unwrap();
    bytes[at..at + 12].copy_from_slice(b"DROP TABLE t");
    assert_refused(
        get(&mut client, Ticket::new(bytes)).await,
        Code::PermissionDenied,
        "read-only",
    );
}

#[tokio::test]
async fn a_ticket_of_a_newer_format_is_refused_by_name() {
    let served = Served::start().await;
    let mut client = served.client().await;
    assert_refused(
        get(&mut client, Ticket::new("HGT\x02")).await,
        Code::InvalidArgument,
        "format 2",
    );
    assert_refused(
        get(&mut client, Ticket::new("t")).await,
        Code::InvalidArgument,
        "not a ticket",
    );
}

#[tokio::test]
async fn damaged_tickets_get_an_error_or_real_rows_and_never_crash_a_call() {
    let served = Served::start().await;
    let mut client = served.client().await;
    sql(&mut client, "SET hangar.result_ttl = '1s'")
        .await
        .unwrap();
    let scan = command(json!({"table": "t", "columns": ["id"], "filter": "id % 9 = 0"}));
    let mut originals = Vec::new();
    for descriptor in [
        scan,
        statement("SELECT max(name) FROM t"),
        statement("CACHE TABLE t"),
    ] {
        originals.push(ticket_for(&mut client, descriptor).await);
    }
    let mut sql_client = served.sql_client().await;
    originals.push(only_ticket(
        &sql_client.get_tables(Default::default()).await.unwrap(),
    ));
    let mut prepared = sql_client
        .prepare("SELECT ?, ?".into(), None)
        .await
        .unwrap();
    let values = arrow::array::record_batch!(("a", Float64, [1.5]), ("b", Utf8, ["x"]));
    prepared.set_parameters(values.unwrap()).unwrap();
    originals.push(only_ticket(&prepared.execute().await.unwrap()));

    let mut random = StdRng::seed_from_u64(6);
    let mut refused = 0;
    for round in 0..2000 {
        let mut bytes = originals[round % originals.len()].ticket.to_vec();
        for _ in 0..random.random_range(1..=2) {
            let at = random.random_range(0..bytes.len());
            match random.random_range(0..6) {
                0 => bytes.truncate(at + 1),
                1 => bytes.insert(at, random.random()),
                2 => bytes.extend_from_within(at..),
                3 => bytes[at] = random.random(),
                _ => bytes[at] ^= 1 << random.random_range(0..8),
            }
        }
        match get(&mut client, Ticket::new(bytes.clone())).await {
            Ok(batches) if round % originals.len() == 0 => {
                let ids = sorted_ids(&batches);
                assert!(ids.is_sorted_by(|a, b| a < b), "{bytes:?} repeats a row");
            }
            Ok(_) => {}
            Err(status) => {
                assert!(
                    ![Code::Internal, Code::Unknown].contains(&status.code()),
                    "{bytes:?}: {status:?}"
                );
                refused += 1;
            }
        }
    }
    assert!(refused > 1000, "only {refused} were refused");
    for ticket in originals {
        assert!(!get(&mut client, ticket).await.unwrap().is_empty());
    }
}
