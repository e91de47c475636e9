//! The `--http` port.

use std::time::Duration;

use hangar_server::ServerConfig;
use hangar_testkit::{eventually, write_parquet};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::served::*;

fn with_http(config: &mut ServerConfig) {
    config.http = Some("127.0.0.1:0".parse().unwrap());
}

/// The status code, and the rest of the response.
async fn http(url: &str, line: &str, token: Option<&str>) -> (u16, String) {
    let mut socket = tokio::net::TcpStream::connect(url.strip_prefix("http://").unwrap())
        .await
        .unwrap();
    let token = token.map(|token| format!("Authorization: Bearer {token}\r\n"));
    let request = format!(
        "{line} HTTP/1.1\r\nHost: h\r\nConnection: close\r\n{}\r\n",
        token.unwrap_or_default()
    );
    socket.write_all(request.as_bytes()).await.unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).await.unwrap();
    (response[9..12].parse().unwrap(), response)
}

#[tokio::test]
async fn only_health_checks_need_no_token() {
    let served = Served::with(|config, _| {
        with_http(config);
        set_tokens(config);
    })
    .await;
    let url = served.server.http_url().unwrap();
    for (line, token, code) in [
        ("GET /healthz", None, 200),
        ("GET /readyz", None, 200),
        ("GET /", None, 401),
        ("GET /metrics", None, 401),
        ("GET /metrics", Some("wrong"), 401),
        ("GET /metrics", Some(READER), 200),
        ("GET /", Some(READER), 200),
        ("GET /other", Some(ADMIN), 404),
        ("POST /", Some(ADMIN), 405),
    ] {
        assert_eq!(
            http(url, line, token).await.0,
            code,
            "{line} with {token:?}"
        );
    }
}

#[tokio::test]
async fn metrics_count_reads_builds_and_queries() {
    let served = Served::with(|config, _| with_http(config)).await;
    let mut client = served.client().await;
    act(&mut client, "cache", r#"{"table": "t"}"#)
        .await
        .unwrap();
    read(&mut client, path("t")).await.unwrap();
    let (_, metrics) = http(served.server.http_url().unwrap(), "GET /metrics", None).await;
    for line in [
        "hangar_chunk_reads_total{source=\"local\"} 20",
        "hangar_chunk_reads_total{source=\"origin\"} 0",
        "hangar_chunks_built_total 20",
        "hangar_splits_built{table=\"t\"} 10",
        "hangar_queries_total{code=\"Ok\"} 1",
        "hangar_query_seconds_count 1",
        "hangar_query_memory_bytes 0",
        "# EOF",
    ] {
        assert!(
            metrics.lines().any(|it| it == line),
            "no {line} in {metrics}"
        );
    }
}

#[tokio::test]
async fn the_page_maps_what_is_cached_and_names_stay_text() {
    let hostile = "<img src=x onerror=\"alert(1)\">";
    let served = Served::with(|config, folder| {
        with_http(config);
        let column = numbered(0..1).column(0).clone();
        let batch = arrow::array::RecordBatch::try_from_iter([(hostile, column)]).unwrap();
        write_parquet(folder.join("<b>.parquet"), &batch, 1).unwrap();
        config.tables.push((
            hostile.into(),
            folder.join("<b>.parquet").display().to_string(),
        ));
    })
    .await;
    act(
        &mut served.client().await,
        "cache",
        r#"{"table": "t", "columns": ["id"]}"#,
    )
    .await
    .unwrap();
    let url = served.server.http_url().unwrap();
    let (_, page) = http(url, "GET /", None).await;
    assert!(page.contains("10 of 10 planned splits built"), "{page}");
    assert_eq!(page.matches(" 100h1V0h-1z").count(), 10, "{page}");
    assert!(page.contains("id: cached in 10 of 10 row groups"), "{page}");
    assert!(page.contains("<h3>&#60;img") && !page.contains("<img") && !page.contains("<b>"));
    let (_, metrics) = http(url, "GET /metrics", None).await;
    assert!(
        metrics.contains(r#"{table="<img src=x onerror=\"alert(1)\">"} 0"#),
        "{metrics}"
    );
}

#[tokio::test]
async fn while_calls_drain_the_node_is_alive_and_not_ready() {
    let served = Served::with(|config, _| with_http(config)).await;
    let url = served.server.http_url().unwrap().to_owned();
    let flight = served.server.url().replace("grpc://", "");
    let mut client = served.client().await;
    let ticket = ticket_for(&mut client, statement(ENDLESS)).await;
    let call = client.do_get(ticket).await.unwrap();
    assert_eq!(http(&url, "GET /readyz", None).await.0, 200);

    let stopping = tokio::spawn(served.server.stop());
    eventually("the Flight port to take no new call", async || {
        let Ok(channel) = tonic::transport::Endpoint::new(format!("http://{flight}"))
            .unwrap()
            .connect()
            .await
        else {
            return true;
        };
        let mut other = arrow_flight::FlightClient::new(channel);
        let status = act(&mut other, "status", "");
        !matches!(
            tokio::time::timeout(Duration::from_secs(1), status).await,
            Ok(Ok(_))
        )
    })
    .await;
    for (line, code) in [
        ("GET /readyz", 503),
        ("GET /healthz", 200),
        ("GET /metrics", 200),
    ] {
        assert_eq!(http(&url, line, None).await.0, code, "{line}");
    }
    drop(call);
    stopping.await.unwrap();
}
