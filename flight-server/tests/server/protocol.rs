//! Plain Flight: descriptors, actions and their status codes.

use arrow_flight::FlightDescriptor;
use futures::TryStreamExt;
use hangar_testkit::{eventually, write_parquet};
use serde_json::json;
use tonic::Code;

use crate::served::*;

#[tokio::test]
async fn a_path_reads_the_whole_table_over_the_same_connection() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let info = client.get_flight_info(path("t")).await.unwrap();
    assert_eq!(info.total_records, ROWS);
    assert_eq!(info.endpoint[0].location, []);
    let batches = get(&mut client, only_ticket(&info)).await.unwrap();
    assert_eq!(sorted_ids(&batches), Vec::from_iter(0..ROWS));
}

#[tokio::test]
async fn a_command_projects_and_filters() {
    let served = Served::start().await;
    let part = command(json!({"table": "t", "columns": ["name"], "filter": "id = 700"}));
    let batches = read(&mut served.client().await, part).await.unwrap();
    assert_eq!(lines(&batches), ["the name of row 700"]);
}

#[tokio::test]
async fn a_poll_has_the_whole_answer_at_once() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let poll = client
        .poll_flight_info(statement("SELECT 7"))
        .await
        .unwrap();
    assert_eq!(poll.flight_descriptor, None);
    let batches = get(&mut client, only_ticket(&poll.info.unwrap()))
        .await
        .unwrap();
    assert_eq!(lines(&batches), ["7"]);
}

#[tokio::test]
async fn bad_descriptors_name_their_fault() {
    use Code::{InvalidArgument, NotFound};
    let served = Served::start().await;
    let mut client = served.client().await;
    for (descriptor, code, cause) in [
        (path("nowhere"), NotFound, "nowhere"),
        (
            FlightDescriptor::new_path(vec![]),
            InvalidArgument,
            "one element",
        ),
        (
            FlightDescriptor::new_cmd("SELECT 1"),
            InvalidArgument,
            "JSON",
        ),
        (FlightDescriptor::default(), InvalidArgument, "JSON"),
        (
            command(json!({"table": "t", "colums": []})),
            InvalidArgument,
            "colums",
        ),
        (
            command(json!({"table": "t", "sql": "SELECT 1"})),
            InvalidArgument,
            "table",
        ),
        (
            command(json!({"table": "t", "columns": ["cost"]})),
            InvalidArgument,
            "cost",
        ),
        (
            command(json!({"table": "t", "filter": "cost > 1"})),
            InvalidArgument,
            "cost",
        ),
        (statement("SELEC 1"), InvalidArgument, "SELEC"),
    ] {
        assert_refused(read(&mut client, descriptor).await, code, cause);
    }
}

#[tokio::test]
async fn a_huge_error_is_cut_to_fit_a_header() {
    let served = Served::start().await;
    let error = read(&mut served.client().await, path(&"é".repeat(50_000)))
        .await
        .unwrap_err();
    assert_eq!(error.code(), Code::NotFound);
    assert!(error.message().len() < 2100);
}

#[tokio::test]
async fn an_error_after_the_first_rows_ends_the_stream_with_its_cause() {
    let served = Served::start().await;
    let late = "SELECT 1 / (value - 100000) FROM generate_series(1, 200000)";
    let error = sql(&mut served.client().await, late).await.unwrap_err();
    assert!(error.message().contains("Divide by zero"), "{error:?}");
}

#[tokio::test]
async fn an_unreadable_table_is_listed_with_its_cause_and_hides_no_other() {
    let served = Served::with_table(&numbered(0..3)).await;
    std::fs::remove_file(served.folder.path().join("more.parquet")).unwrap();
    let mut client = served.client().await;
    let flights: Vec<_> = client
        .list_flights("")
        .await
        .unwrap()
        .try_collect()
        .await
        .unwrap();
    let names: Vec<_> = flights
        .iter()
        .map(|info| info.flight_descriptor.clone())
        .collect();
    assert_eq!(names, [Some(path("more")), Some(path("t"))]);
    assert_refused(
        get(&mut client, only_ticket(&flights[0])).await,
        Code::NotFound,
        "more.parquet",
    );
    let batches = get(&mut client, only_ticket(&flights[1])).await.unwrap();
    assert_eq!(sorted_ids(&batches).len() as i64, ROWS);
}

#[tokio::test]
async fn actions_cache_refresh_and_uncache() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let chunks = "SELECT count(*) FROM hangar.chunks";
    let cached = act(&mut client, "cache", r#"{"table": "t", "columns": ["id"]}"#)
        .await
        .unwrap();
    assert_eq!(
        (&cached["built"], &cached["chunks"]),
        (&json!(10), &json!(10))
    );
    let status = served.status().await;
    assert_eq!((status.nodes.len(), status.tables[0].built), (1, 10));

    write_parquet(served.file("c.parquet"), &numbered(ROWS..ROWS + 1), 100).unwrap();
    act(&mut client, "refresh", r#"{"table": "t"}"#)
        .await
        .unwrap();
    eventually("the new file is cached", async || {
        served.status().await.tables[0].built == 11
    })
    .await;
    act(&mut client, "uncache", r#"{"table": "t"}"#)
        .await
        .unwrap();
    assert_eq!(sql(&mut client, chunks).await.unwrap(), ["0"]);

    assert_refused(
        act(&mut client, "cache", "t").await,
        Code::InvalidArgument,
        "JSON",
    );
    assert_refused(
        act(&mut client, "refresh", r#"{"table": "u"}"#).await,
        Code::NotFound,
        "u",
    );
    assert_refused(
        act(&mut client, "explode", "").await,
        Code::Unimplemented,
        "explode",
    );
    let listed: Vec<_> = client
        .list_actions()
        .await
        .unwrap()
        .try_collect()
        .await
        .unwrap();
    assert!(listed.iter().any(|action| action.r#type == "uncache"));
}
