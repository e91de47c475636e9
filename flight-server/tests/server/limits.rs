//! Many, slow, vanishing and greedy clients.

use std::time::Duration;

use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::{FlightClient, Ticket};
use futures::{StreamExt, TryStreamExt};
use hangar_testkit::eventually;
use serde_json::json;
use tonic::Code;
use tonic::transport::Channel;

use crate::served::*;

const ENDLESS_SCAN: &str = "SELECT * FROM t, generate_series(1, 1000000000000)";

/// Starts a query, and reads no more than its first batch.
async fn begin(client: &mut FlightClient, query: &str) -> FlightRecordBatchStream {
    let ticket = ticket_for(client, statement(query)).await;
    let mut stream = client.do_get(ticket).await.unwrap();
    stream.next().await.unwrap().unwrap();
    stream
}

fn tasks() -> usize {
    tokio::runtime::Handle::current()
        .metrics()
        .num_alive_tasks()
}

/// Once the table is uncached, its bytes count only while some reader still maps them.
async fn assert_nothing_is_left(served: &Served) {
    eventually("no query runs", async || {
        served.status().await.running_queries == 0
    })
    .await;
    sql(&mut served.client().await, "UNCACHE TABLE t")
        .await
        .unwrap();
    let store = served.server.node().hangar().store().unwrap();
    eventually("nothing is mapped", async || {
        store.usage().used_bytes() == 0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn sixty_four_clients_each_get_their_own_answer() {
    let served = Served::start().await;
    let clients = (1..=64).map(async |n: i64| {
        let mut client = served.client().await;
        let sum = sql(
            &mut client,
            &format!("SELECT sum(id) FROM t WHERE id <= {n}"),
        )
        .await;
        assert_eq!(sum.unwrap(), [(n * (n + 1) / 2).to_string()]);
        let part = command(json!({"table": "t", "filter": format!("id >= {}", ROWS - n)}));
        assert_eq!(
            sorted_ids(&read(&mut client, part).await.unwrap()),
            Vec::from_iter(ROWS - n..ROWS)
        );
    });
    futures::future::join_all(clients).await;
}

#[tokio::test]
async fn a_slow_reader_does_not_hold_up_other_calls_on_its_connection() {
    let served = Served::start().await;
    let url = served.server.url().replace("grpc:", "http:");
    let endpoint = Channel::from_shared(url)
        .unwrap()
        .initial_stream_window_size(1 << 16);
    let mut client = FlightClient::new(endpoint.connect().await.unwrap());
    let mut slow = begin(&mut client, ENDLESS).await;
    for _ in 0..20 {
        assert_eq!(
            sql(&mut client, "SELECT count(*) FROM t").await.unwrap(),
            [ROWS.to_string()]
        );
    }
    assert!(slow.next().await.unwrap().is_ok());
}

#[tokio::test]
async fn a_client_that_disconnects_leaves_no_task_or_mapping() {
    let served = Served::start().await;
    let before = tasks();
    let mut client = served.client().await;
    sql(&mut client, "CACHE TABLE t").await.unwrap();
    let stream = begin(&mut client, ENDLESS_SCAN).await;
    assert!(tasks() > before);
    drop((stream, client));
    assert_nothing_is_left(&served).await;
    eventually("its tasks have ended", async || tasks() <= before).await;
}

#[tokio::test]
async fn a_client_that_stalls_loses_its_query_and_is_told_why() {
    let served =
        Served::with(|config, _| config.limits.stall_timeout = Duration::from_millis(200)).await;
    let mut client = served.client().await;
    sql(&mut client, "CACHE TABLE t").await.unwrap();
    let stream = begin(&mut client, ENDLESS_SCAN).await;
    assert_nothing_is_left(&served).await;
    let rest = stream.try_for_each(|_| async { Ok(()) }).await;
    assert_refused(
        rest.map_err(status_of),
        Code::DeadlineExceeded,
        "--stall-timeout",
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_statement_past_the_timeout_is_ended_and_told_why() {
    let served = Served::with(|config, _| {
        config.limits.statement_timeout = Some(Duration::from_millis(300))
    })
    .await;
    let mut client = served.client().await;
    let silent = format!("SELECT sum(value % 2) FROM ({ENDLESS})");
    let insert = format!("INSERT INTO t (id) {silent}");
    // Before its first row, while its rows stream, and in the call that submits it.
    for text in [&silent, ENDLESS_SCAN, &insert] {
        let read_all = async {
            let info = client.get_flight_info(statement(text)).await?;
            let stream = client.do_get(only_ticket(&info)).await?;
            stream.try_for_each(|_| async { Ok(()) }).await
        };
        assert_refused(
            read_all.await.map_err(status_of),
            Code::DeadlineExceeded,
            "300ms (--statement-timeout)",
        );
        eventually("its place is free", async || {
            served.status().await.running_queries == 0
        })
        .await;
    }
    assert_eq!(std::fs::read_dir(served.file("")).unwrap().count(), 2);
}

#[tokio::test]
async fn past_the_limit_a_query_is_refused_until_another_ends() {
    let served = Served::with(|config, _| config.limits.queries = 1).await;
    let (mut first, mut second) = (served.client().await, served.client().await);
    let stream = begin(&mut first, ENDLESS).await;
    assert_refused(
        sql(&mut second, "SELECT 1").await,
        Code::ResourceExhausted,
        "--max-queries",
    );
    drop(stream);
    eventually("its place is free", async || {
        served.status().await.running_queries == 0
    })
    .await;
    assert_eq!(sql(&mut second, "SELECT 1").await.unwrap(), ["1"]);
}

#[tokio::test]
async fn oversized_requests_are_refused_by_their_limit() {
    let served = Served::with(|config, _| config.limits.request_bytes = 2 << 20).await;
    let mut client = served.client().await;
    let ticket = Ticket::new(vec![0; 3 << 20]);
    assert_refused(
        get(&mut client, ticket).await,
        Code::ResourceExhausted,
        "--max-request-size",
    );
    assert_refused(
        sql(&mut client, &" ".repeat(3 << 20)).await,
        Code::OutOfRange,
        "limit is: 2097152",
    );
    let long = format!("SELECT '{}'", "x".repeat(1 << 20));
    assert_refused(
        sql(&mut client, &long).await,
        Code::ResourceExhausted,
        "limit",
    );
}

#[tokio::test]
async fn a_hundred_thousand_brackets_get_an_error_and_the_server_stays_up() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let nest =
        |open: &str, close: &str| format!("{}1{}", open.repeat(100_000), close.repeat(100_000));
    for expression in [
        nest("(", ")"),
        nest("[", "]"),
        nest("NOT ", ""),
        nest("1+", ""),
    ] {
        let filtered = command(json!({"table": "t", "filter": expression}));
        let json =
            arrow_flight::FlightDescriptor::new_cmd(format!("{{\"columns\": {expression}}}"));
        for descriptor in [statement(&format!("SELECT {expression}")), filtered, json] {
            let code = read(&mut client, descriptor).await.unwrap_err().code();
            assert!(
                [Code::InvalidArgument, Code::ResourceExhausted].contains(&code),
                "{code:?}"
            );
        }
    }
    assert_eq!(sql(&mut client, "SELECT 1").await.unwrap(), ["1"]);
}

#[tokio::test]
async fn stopping_lets_a_query_in_progress_finish() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let ticket = ticket_for(
        &mut client,
        statement("SELECT * FROM generate_series(1, 2000000)"),
    )
    .await;
    let stream = client.do_get(ticket).await.unwrap();
    let count = stream.try_fold(0, |rows, batch| async move { Ok(rows + batch.num_rows()) });
    let ((), rows) = tokio::join!(served.server.stop(), count);
    assert_eq!(rows.unwrap(), 2_000_000);
}
